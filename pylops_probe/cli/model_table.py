"""Reading a job's [model] table."""

from __future__ import annotations

from ..io import Shots, read_model
from ..io._grids.grid_reader import surface_of
from ..layers import layered_model
from ..model import Model
from ..rock.properties import OPTIONAL_ROCK
from .jobfile import JobFile, Table, one_of, only
from .properties import job_surface, with_properties


def job_model(job: JobFile, shots: Shots | None) -> Model:
    """Return the job's model. `shots` are those of its [data], if they were read."""
    with job.table("model", needed=True) as table:
        regrid = table.pop("regrid", None)
        if table.get("line") == "data":
            if not (shots and shots.line):
                raise ValueError('line = "data" needs a [data] table whose shots lie on a line on the map.')
            table["line"] = shots.line
        properties = {name: table.pop(name) for name in (*OPTIONAL_ROCK, "vp_vs") if name in table}
        ground = {
            "surface": job_surface(table.pop("surface", None), job),
            "datum": job.get("data").get("datum", 0.0),
        }
        if one_of(table, "file", "vp") == "vp":
            model = _layered(table, ground, shots)
        else:
            model = read_model(table["file"], **{key: table[key] for key in table if key != "file"}, **ground)
        model = with_properties(model, properties, table)
        try:
            return model.regrid(**regrid) if regrid else model
        except ValueError as error:
            raise ValueError(f"regrid: {error}") from error


def _layered(table: Table, ground: Table, shots: Shots | None) -> Model:
    """Return the model of a table that gives `vp` as a constant or a profile."""
    only(table, ("vp", "shape", "spacing", "origin", "line"), "a model given by vp")
    missing = [key for key in ("shape", "spacing") if key not in table]
    if missing:
        raise ValueError(f"vp needs {' and '.join(missing)} beside it.")
    model = layered_model(**table)
    if ground["surface"] is None:
        return model
    # The surface is read onto the model's grid, so the layers can follow it only in a second step. A model
    # that has no line of its own lies along that of the shots.
    surface = surface_of(
        model, ground["surface"], ground["datum"], model.line or (shots.line if shots else None)
    )
    return model.replace(vp=layered_model(**table, surface=surface).vp, surface=surface)
