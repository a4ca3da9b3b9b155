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
from .migration import Migration, Reuse
from .observed import Observed, ShotTask
from .scene import Scene


class Value(NamedTuple):
    """One shot's misfit."""

    value: float
    wavelet: Array | None  # if it is estimated
    nbytes: int = 0


def gather_to_fit(observed: Observed, ticket: ShotTask) -> Array:
    gather = observed.read(ticket)
    if ticket.gather is None:  # those in memory have been looked at
        warn_if_empty(ticket.shot, gather)
    return gather


def value(scene: Scene, observed: Observed, fit: DataFit, ticket: ShotTask) -> Value:
    """The misfit, in one sweep."""
    gather, modelled = gather_to_fit(observed, ticket), scene.model(ticket.shot)
    found = fit.shot(ticket.shot, modelled.gather, gather)
    return Value(found.value, found.wavelet, modelled.nbytes)


def gradient(migration: Migration, fit: DataFit, ticket: ShotTask) -> TaskOutput:
    """The misfit and its gradient, in two sweeps."""
    observed, values = gather_to_fit(migration.observed, ticket), []

    def adjoint_source(gather: Array) -> Array:
        found = fit.shot(ticket.shot, gather, observed)
        values.append(Value(found.value, found.wavelet))
        return found.adjoint_source

    image = migration.two_sweeps(ShotTask(ticket.shot, observed), adjoint_source)
    return TaskOutput(values[-1], image)


@dataclass(frozen=True)
class Reflections:
    """Observed data, less the modelled ones if `subtract`, under each shot's `weights`."""

    migration: Migration
    weights: PerShot | None
    subtract: bool

    def migrate(self, ticket: ShotTask) -> TaskOutput:
        data, operator = self.migration.observed.read(ticket), self.weights and self.weights(ticket.shot)

        def adjoint_source(modelled: Array) -> Array:
            gather = (data - modelled) * live_traces(data) if self.subtract else data
            return gather if operator is None else operator.matvec(gather.ravel()).reshape(gather.shape)

        return TaskOutput(term=self.migration.two_sweeps(ShotTask(ticket.shot, data), adjoint_source))

    def normal(self, images: Array | None, ticket: ShotTask) -> TaskOutput:
        """Weight the Born data of `images`, or else these data. Give their energy, and migrate them.

        One background serves both sweeps.
        """
        migration, observed = self.migration, self.migration.observed.read(ticket)
        ticket, keeping = ShotTask(ticket.shot, observed), Reuse(room=sys.maxsize)
        gather, background = observed, None
        if images is not None:
            (gather, _), _, background = migration.scatter(images, ticket, keeping)
        elif self.subtract:
            (modelled, _), _, background = migration.model(ticket, keeping)
            gather = observed - modelled
        live, operator = live_traces(observed), self.weights and self.weights(ticket.shot)
        weighted = process(operator, (gather * live).astype(float))
        gather = (
            weighted if operator is None else operator.rmatvec(weighted.ravel()).real.reshape(observed.shape)
        )
        image = migration.migrate(ticket, Reuse(background), gather * live).term
        return TaskOutput(float(np.sum(np.abs(weighted) ** 2)), image)
