"""What is sent to a worker for one shot, and what comes back."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, real_array
from ..imaging import Condition
from ..storage.base import Background, Request, Storage
from ..wave.medium import Medium
from ..wave.sample import Sample
from ..wave.shot import Shot
from . import born
from .datafit import DataFit, Fit, warn_if_empty
from .geometry import Geometry


class Task(NamedTuple):
    """One shot's own inputs."""

    shot: int
    observed: Array | None = None  # None if the worker reads it, or if there are no data
    vector: Array | None = None  # a gather to migrate, or a wavelet
    background: Background | None = None
    keep: int = 0  # send the background back if it takes no more bytes than this


class Outcome(NamedTuple):
    """One shot's results."""

    nbytes: int
    gather: Array | None = None
    image: born.Image | None = None
    fit: Fit | None = None
    energy: tuple[tuple[slice, ...], Array] | None = None
    background: Background | None = None
    rank: int | None = None


@dataclass(frozen=True)
class Job:
    """A velocity model, and how its shots are to be treated."""

    geometry: Geometry
    vp: Array
    threads: int
    storage: Storage | None = None
    condition: Condition | None = None
    draw: int = 0
    sample: Sample | None = None
    illumination: bool = False
    lazy_data: Any = None
    image: Array | None = None  # what `demigrate` scatters from
    fit: DataFit | None = None
    prepare: Callable[[int], Any] | None = None  # shot -> operator on the gather that `migrate_data` takes
    subtract: bool = False

    @cached_property
    def medium(self) -> Medium:
        return Medium(self.geometry.scheme, self.vp, self.threads)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "medium"}

    def shot(self, index: int) -> Shot:
        return Shot(self.medium, self.geometry.acquisition(index), self.panels)

    @property
    def panels(self) -> int:
        return 0 if self.condition is None else math.prod(self.condition.dims) // self.vp.size

    def observed(self, task: Task) -> Array:
        if task.observed is not None:
            return task.observed
        rows = self.geometry.survey.rows(task.shot)
        gather = real_array(self.lazy_data[rows], f"The data of shot {task.shot}")
        if self.fit is not None:
            warn_if_empty(task.shot, gather)
        return gather

    @property
    def field(self) -> str:
        return "scattering" if self.condition is None else self.condition.field

    def record(
        self, shot: Shot, task: Task, adjoint_source: Callable[[Array], Array] | None = None
    ) -> tuple[Background, Array]:
        assert self.storage is not None
        observed = self.observed(task) if self.storage._needs_data else None
        request = Request(self.field, self.draw, observed, self.sample, self.illumination, adjoint_source)
        return self.storage._record(shot, request)


def with_data(job: Job, data: Any) -> Job:
    """Lazy data travel with the job, so that each worker reads its own shots."""
    return replace(job, lazy_data=None if isinstance(data, np.ndarray) else data)


def tasks(job: Job, data: Any, shots: Sequence[int]) -> Iterator[Task]:
    """A task for each shot, with its observed gather if that is in memory."""
    rows = job.geometry.survey.rows
    return (Task(i, data[rows(i)] if isinstance(data, np.ndarray) else None) for i in shots)
