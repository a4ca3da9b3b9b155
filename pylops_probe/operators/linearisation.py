"""From a user's unknown to velocity, and from the shots' images back to that unknown."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Array, free_cells
from ..imaging import Imaging, condition
from ..model import Model
from ..storage.base import Storage
from ..wave import acoustic, sample
from . import memory
from .accuracy import Spots
from .arguments import check_parameter, check_storage
from .job import Job, Outcome
from .report import Report


class Linearisation:
    """The options that a Jacobian and a misfit share."""

    def __init__(
        self,
        model: Model,
        dtype: str,
        storage: Storage | None,
        parameter: str,
        imaging: Imaging,
        mask: Any = None,
    ) -> None:
        self.storage, self.parameter = check_storage(storage), check_parameter(parameter)
        self.condition = condition(imaging, model, dtype)
        self.dims = model.shape if self.condition is None else self.condition.dims
        self.mask = None if mask is None else free_cells(mask, model.shape)
        self._shape = model.shape

    def check_gradient(self) -> None:
        """Refuse a condition whose image could not update the model."""
        if self.dims != self._shape:
            raise ValueError(
                "Offset gathers are not shaped like a gradient; use them with rtm, lsrtm or F.jacobian."
            )

    def job(self, job: Job, shots: Sequence[int], draw: int) -> Job:
        """Add these options to a modelling job."""
        job = replace(job, storage=self.storage, condition=self.condition, draw=draw)
        if not self.storage._probed:
            return job
        mesh = job.geometry.scheme.mesh
        sources = mesh.locate(job.geometry.survey.sources[sorted(shots)] - job.geometry.origin)
        cells = sample.draw(mesh, sources, np.random.default_rng(draw), self.mask)
        scale = self.scale(job, job.vp[cells.model_index].astype(float))
        return replace(job, sample=cells._replace(weights=cells.weights * scale**2))

    def scale(self, job: Job, vp: Array) -> Array:
        """The force for each unit of the tapped field and of the parameter, in cells of velocity `vp`."""
        scale = acoustic.sensitivity(vp, job.geometry.scheme.mesh, job.geometry.scheme.dt, job.field)
        if self.parameter == "squared_slowness":
            scale *= vp * vp * vp / -2
        return scale

    def total(self, job: Job, outcomes: Iterable[Outcome]) -> tuple[Array, Report]:
        """Sum the shots' images as they come, into one in the parameter."""
        image = np.zeros(self.dims, job.vp.dtype)
        illumination = np.zeros_like(job.vp) if job.illumination else None
        spots: list[Array] = [] if job.sample is None else [np.zeros(len(job.sample.cells)) for _ in range(2)]
        nbytes = rank = 0
        for outcome in outcomes:
            if outcome.image is not None:
                image[outcome.image.cells] += outcome.image.values
                if outcome.image.spots is not None:
                    _add_spots(job, spots, outcome.image.spots)
            if illumination is not None and outcome.energy is not None:
                illumination[outcome.energy[0]] += outcome.energy[1]
            nbytes, rank = max(nbytes, outcome.nbytes), max(rank, outcome.rank or 0)
            del outcome  # or it would stay through the next shot's sweeps
        image *= self.scale(job, job.vp)
        if self.mask is not None:
            image *= self.mask
        error = None if job.sample is None else job.sample.error(*spots)
        peak = nbytes + memory.shared_bytes(job)
        return image, Report(error=error, peak_bytes=peak, rank=rank or None, illumination=illumination)


def _add_spots(job: Job, sums: list[Array], spots: Spots) -> None:
    assert job.sample is not None
    inside = spots.zone.holds(job.sample.sites)
    for total, values in zip(sums, (spots.exact, spots.probed), strict=True):
        total += job.sample.fold(inside, values)
