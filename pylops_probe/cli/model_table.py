"""Reading a job's [model] table."""

from __future__ import annotations

from ..io import Shots, read_model
from ..layers import layered_model
from ..model import Model
from ..rock.properties import OPTIONAL_ARRAYS
from .jobfile import JobFile, Table, one_of, only
from .properties import with_properties


def job_model(job: JobFile, shots: Shots | None) -> Model:
    """Return the job's model. `shots` are those of its [data], if they were read."""
    with job.table("model", needed=True) as table:
        regrid = table.pop("regrid", None)
        if table.get("line") == "data":
            if not (shots and shots.line):
                raise ValueError('line = "data" needs a [data] table whose shots lie on a line on the map.')
            table["line"] = shots.line
        properties = {name: table.pop(name) for name in OPTIONAL_ARRAYS if name in table}
        if one_of(table, "file", "vp") == "vp":
            model = _layered(table, properties, job)
        else:
            reading = {key: value for key, value in table.items() if key != "file"}
            model = with_properties(read_model(table["file"], **reading), properties, table, job)
        try:
            return model.regrid(**regrid) if regrid else model
        except ValueError as error:
            raise ValueError(f"regrid: {error}") from error


def _layered(table: Table, properties: Table, job: JobFile) -> Model:
    """Return the model of a table that gives `vp` as a constant or a profile."""
    only(table, ("vp", "shape", "spacing", "origin", "line"), "a model given by vp")
    missing = [key for key in ("shape", "spacing") if key not in table]
    if missing:
        raise ValueError(f"vp needs {' and '.join(missing)} beside it.")
    # The surface is read onto the model's grid, so the layers can follow it only in a second step.
    model = with_properties(layered_model(**table), properties, table, job)
    if model.surface is None:
        return model
    return model.replace(vp=layered_model(**table, surface=model.surface).vp)
