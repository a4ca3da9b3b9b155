"""The work on one shot that involves its observed data."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..fitting.data_operator import PerShot, process
from ..fitting.datafit import DataFit, live_traces, warn_if_empty
from ..parallel.tree import TaskOutput
from ..propagation.medium import Medium
from . import modelling
from .migration import Migration, Reuse
from .observed import Observed, ShotTask


class ShotMisfit(NamedTuple):
    value: float
    wavelet: Array | None  # if it is estimated
    nbytes: int = 0


def gather_to_fit(observed: Observed, task: ShotTask) -> Array:
    gather = observed.read(task)
    if task.gather is None:  # those in memory have been looked at
        warn_if_empty(task.shot, gather)
    return gather


def value(medium: Medium, observed: Observed, fit: DataFit, task: ShotTask) -> ShotMisfit:
    """Return one shot's misfit, in one propagation."""
    gather = gather_to_fit(observed, task)
    modelled = modelling.model(medium, observed.survey, task.shot)
    fitted = fit.shot(task.shot, modelled.gather, gather)
    return ShotMisfit(fitted.value, fitted.wavelet, modelled.nbytes)


def gradient(migration: Migration, fit: DataFit, task: ShotTask) -> TaskOutput:
    """Return one shot's misfit and the images of its gradient, in two propagations."""
    observed, misfits = gather_to_fit(migration.observed, task), []

    def adjoint_source(modelled: Array) -> Array:
        """Return the misfit's derivative in the modelled gather; for least squares, the residual."""
        fitted = fit.shot(task.shot, modelled, observed)
        misfits.append(ShotMisfit(fitted.value, fitted.wavelet))
        return fitted.adjoint_source

    image = migration.migrate_residual(ShotTask(task.shot, observed), adjoint_source)
    return TaskOutput(misfits[-1], image)


@dataclass(frozen=True)
class Reflections:
    """The data that RTM migrates: observed, less modelled if `subtract`, and then times `weights`."""

    migration: Migration
    weights: PerShot | None
    subtract: bool

    def migrate(self, task: ShotTask) -> TaskOutput:
        observed, weights = self.migration.observed.read(task), self.weights and self.weights(task.shot)

        def adjoint_source(modelled: Array) -> Array:
            gather = (observed - modelled) * live_traces(observed) if self.subtract else observed
            return gather if weights is None else weights.matvec(gather.ravel()).reshape(gather.shape)

        return TaskOutput(term=self.migration.migrate_residual(ShotTask(task.shot, observed), adjoint_source))

    def normal(self, images: Array | None, task: ShotTask) -> TaskOutput:
        """Give ``|W d|²``, and migrate ``Wᵀ W d``. Here d are the Born data of `images`, or else these data.

        One source wavefield serves both the modelling and the migration.
        """
        migration, observed = self.migration, self.migration.observed.read(task)
        task, keep = ShotTask(task.shot, observed), Reuse(room=sys.maxsize)
        gather, source = observed, None
        if images is not None:
            output = migration.scatter(images, task, keep)
            gather, source = output.result.gather, output.kept
        elif self.subtract:
            output = migration.model(task, keep)
            gather, source = observed - output.result.gather, output.kept
        live, weights = live_traces(observed), self.weights and self.weights(task.shot)
        gather = weighted = process(weights, (gather * live).astype(float))
        if weights is not None:
            gather = weights.rmatvec(weighted.ravel()).real.reshape(observed.shape)
        image = migration.migrate(task, Reuse(source), gather * live).term
        return TaskOutput(float(np.sum(np.abs(weighted) ** 2)), image)
