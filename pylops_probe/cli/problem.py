"""Turning a job's model, survey and data into the library's objects."""

from __future__ import annotations

import importlib
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..fitting.cutting import cut_records
from ..fitting.line_source import to_line_source
from ..io import Shots
from ..operators.modeling import Modeling
from ..storage.protocol import Storage
from ..survey import LazyData
from .jobfile import JobFile, only
from .model_table import job_model
from .schema.solvers import STORAGES
from .survey_tables import job_shots, job_survey


@dataclass(frozen=True)
class Problem:
    """The modelling operator, and the observed traces if they were read."""

    F: Modeling
    data: LazyData | None
    shots: Shots | None = None

    @property
    def observed(self) -> LazyData:
        """The traces of a job that was set up with its [data]."""
        assert self.data is not None
        return self.data


def problem(job: JobFile, *, observed: bool = True, executor: Executor | None = None) -> Problem:
    """Set up a job with the geometry of its [data] if `observed`, else that of its [survey]."""
    shots = job_shots(job) if observed else None
    survey, model = job_survey(job, shots), job_model(job, shots)
    data: LazyData | None = shots.data if shots else None
    settings = job.get("modeling")
    if data is not None and "end" in job.get("data"):
        with job.table("data") as table:
            data, survey = cut_records(data, survey, table["end"])
    if "picks" in job and model.surface is not None:
        settings.setdefault("free_surface", True)
    if bounds := job.get("fwi").get("bounds"):
        speeds = [row[-1] for row in bounds] if np.ndim(bounds) == 2 else bounds
        settings.setdefault("vmax", max(*speeds, float(model.vp.max())))
    try:
        F = Modeling(model, survey, executor=executor, **settings)
    except ValueError as error:
        raise ValueError(f"{job.path}: {error}") from error
    if data is not None and "line_source" in job:
        with job.table("line_source") as table:
            data = to_line_source(data, F.survey, **table)
    return Problem(F, data, shots)


def make_storage(kind: str, **settings: Any) -> Storage:
    """The storage that a job calls `kind`."""
    name, keys = STORAGES[kind]
    only(settings, keys, f'kind = "{kind}"')
    if kind not in ("aligned", "packed") and keys and keys[0] not in settings:
        raise ValueError(f'kind = "{kind}" needs {keys[0]}.')
    return getattr(importlib.import_module("pylops_probe"), name)(**settings)


def storage(job: JobFile) -> Storage | None:
    """The job's storage; None if it leaves the choice to us."""
    if not job.get("storage"):
        return None
    with job.table("storage") as table:
        return make_storage(table.pop("kind", "aligned"), **table)
