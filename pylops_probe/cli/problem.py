"""A job's model, survey, data and storage as the library's objects."""

from __future__ import annotations

import importlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, check_limit
from ..fitting.line_source import to_line_source
from ..io import Shots, read_model, read_shots
from ..model import Model
from ..operators.modeling import Modeling
from ..rock.properties import OPTIONAL_ARRAYS
from ..storage.protocol import Storage
from ..survey import Survey, altered
from .jobfile import JobFile, one_of, only
from .points import with_positions
from .properties import with_properties
from .schema.solvers import STORAGES
from .wavelet import wavelet


@dataclass(frozen=True)
class Problem:
    """The modelling operator, and the observed traces if they were read."""

    F: Modeling
    data: Any


class _Shortened:
    """Lazy data without their last samples."""

    def __init__(self, data: Any, nt: int) -> None:
        self._data, self.shape, self.dtype = data, (data.shape[0], nt), data.dtype

    def __getitem__(self, rows: Any) -> Array:
        return self._data[rows][..., : self.shape[1]]


def _cut(survey: Survey, data: Any, end: float) -> tuple[Survey, Any]:
    nt = int(np.sum(survey.times <= end + survey.dt / 2))
    if not 2 <= nt < survey.nt:
        raise ValueError(
            f"end = {end:g} s is not within the record, {survey.t0:g} to {survey.times[-1]:g} s."
        )
    if np.abs(survey.wavelet[..., nt:]).max() > 0.1 * np.abs(survey.wavelet).max():
        raise ValueError(f"end = {end:g} s would cut the wavelet short; give a later one.")
    return altered(survey, wavelet=survey.wavelet[..., :nt]), _Shortened(data, nt)


def problem(job: JobFile, *, observed: bool = True, executor: Any = None) -> Problem:
    """Set up a job with the geometry of its [data] if `observed`, else that of its [survey]."""
    shots = None
    if observed:
        with job.table("data", needed=True) as table:
            table.pop("end", None)
            shots = read_shots(table.pop("file"), **with_positions(table))
    survey, model = _survey(job, shots), _model(job, shots)
    data, settings = shots.data if shots else None, job.get("modeling")
    if shots and "end" in job.get("data"):
        with job.table("data") as table:
            survey, data = _cut(survey, data, table["end"])
    if bounds := job.get("fwi").get("bounds"):
        speeds = [row[-1] for row in bounds] if np.ndim(bounds) == 2 else bounds
        settings.setdefault("vmax", max(*speeds, float(model.vp.max())))
    try:
        F = Modeling(model, survey, executor=executor, **settings)
    except ValueError as error:
        raise ValueError(f"{job.path}: {error}") from error
    if shots and "line_source" in job:
        with job.table("line_source") as table:
            data = to_line_source(data, F.survey, **table)
    return Problem(F, data)


def _survey(job: JobFile, shots: Shots | None) -> Survey:
    if shots:
        with job.table("wavelet", needed=True) as table:
            return shots.survey(wavelet(table, len(shots.sources), shots.data.shape[1], shots.dt))
    with job.table("survey", needed=True) as table:
        check_limit(table["nt"], "samples in a trace", "nt")
        geometry = with_positions(table)
    with job.table("wavelet", needed=True) as table:
        pulse = wavelet(table, len(geometry["sources"]), geometry.pop("nt"), geometry["dt"])
    with job.table("survey"):
        return Survey(wavelet=pulse, **geometry)


def _model(job: JobFile, shots: Shots | None) -> Model:
    with job.table("model", needed=True) as table:
        regrid = table.pop("regrid", None)
        if table.get("line") == "data":
            if not (shots and shots.line):
                raise ValueError('line = "data" needs a [data] table whose shots lie on a line on the map.')
            table["line"] = shots.line
        others = {name: table.pop(name) for name in OPTIONAL_ARRAYS if name in table}
        reading = {key: value for key, value in table.items() if key != "file"}
        model = (
            _layered(table) if one_of(table, "file", "vp") == "vp" else read_model(table["file"], **reading)
        )
        model = with_properties(model, others, table, job)
        if model.surface is not None and isinstance(table.get("vp"), list):
            below = np.linspace(*model.extent[-1], model.shape[-1]) - model.surface[..., None]
            model = model.replace(vp=np.interp(below, *np.transpose(table["vp"])).astype("f4"))
        try:
            return model.regrid(**regrid) if regrid else model
        except ValueError as error:
            raise ValueError(f"regrid: {error}") from error


def _layered(table: dict[str, Any]) -> Model:
    only(table, ("vp", "shape", "spacing", "origin", "line"), "a model given by vp")
    if missing := [key for key in ("shape", "spacing") if key not in table]:
        raise ValueError(f"vp needs {' and '.join(missing)} beside it.")
    shape, place = table["shape"], (table["spacing"], table.get("origin", 0.0))
    check_limit(math.prod(shape), "cells", "shape", 16)
    depths, speeds = np.transpose(table["vp"] if isinstance(table["vp"], list) else [[0, table["vp"]]])
    if (np.diff(depths) < 0).any():
        raise ValueError("vp is a list of [depth, velocity], whose depths must not decrease.")
    grid = Model(np.full([2] * len(shape), 1500.0), *place)
    z = grid.origin[-1] + grid.spacing[-1] * np.arange(shape[-1])
    return Model(
        np.broadcast_to(np.interp(z, depths, speeds).astype("f4"), shape), *place, line=table.get("line")
    )


def make_storage(kind: str, **settings: Any) -> Storage:
    """The storage that a job calls `kind`."""
    name, keys = STORAGES[kind]
    only(settings, keys, f'kind = "{kind}"')
    if kind != "aligned" and keys and keys[0] not in settings:
        raise ValueError(f'kind = "{kind}" needs {keys[0]}.')
    return getattr(importlib.import_module("pylops_probe"), name)(**settings)


def storage(job: JobFile) -> Storage:
    """The job's storage."""
    with job.table("storage") as table:
        return make_storage(table.pop("kind", "aligned"), **table)
