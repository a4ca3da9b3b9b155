"""First-arrival times as an operator."""

from __future__ import annotations

import functools

import numpy as np
import pylops
from numpy.typing import ArrayLike

from .._checks import Array, shaped
from ..model import Model, check_model
from ..operators.real import RealOperator
from ..parallel import executors
from ..parallel.executors import Executor
from ..picks import Picks, along, check_picks
from ..rock.properties import ROCK
from .derivative import Derivative, linearised
from .eikonal import Paths, times_of


class Traveltimes:
    """First-arrival times from each trace's source to its receiver, by the eikonal equation.

    Waves stay under the model's `surface`, if it has one. Stations may lie anywhere between the cells.

    Parameters
    ----------
    model : Model
        Gives the grid, the surface, and the default velocity. It must be isotropic.
    picks : Picks
        Gives the positions. Its times are not used.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the sources, as for `Modeling`.
    """

    def __init__(self, model: Model, picks: Picks, *, executor: Executor | None = None) -> None:
        executors.check_executor(executor)
        self._model, self._executor = check_model(model), executor
        self._paths = paths_in(model, along(check_picks(picks), model.line))

    def __call__(self, vp: ArrayLike | None = None) -> Array:
        """Return the times.

        Parameters
        ----------
        vp : array_like, shaped like the model or flattened, optional
            Velocity in m/s. The default is the model's.

        Returns
        -------
        numpy.ndarray, shape (n,)
            In s, for every row of the picks.
        """
        return first_arrivals(self._paths, 1 / self._velocity(vp), self._executor)

    def jacobian(self, vp: ArrayLike | None = None) -> pylops.LinearOperator:
        """Return the derivative of the times with respect to the velocity.

        It is the derivative of the discrete solver, not that of straight rays.

        Parameters
        ----------
        vp : array_like, shaped like the model or flattened, optional
            Where to linearise, in m/s. The default is the model's.

        Returns
        -------
        pylops.LinearOperator
            From m/s with ``dims`` the model's shape, to s with ``dimsd`` (n,). It holds about 70 bytes for
            each source and cell.
        """
        return TimesJacobian(self._paths, self._velocity(vp), self._executor)

    def _velocity(self, vp: ArrayLike | None) -> Array:
        values = self._paths.filled(
            shaped(self._model.vp if vp is None else vp, "vp", self._model.shape, float)
        )
        ROCK["vp"].check(values, "vp")
        return values


def paths_in(model: Model, picks: Picks) -> Paths:
    """Check that the picks' stations lie in the model, and place them."""
    if picks.sources.shape[1] != model.ndim:
        raise ValueError(f"The picks are in {picks.sources.shape[1]}D, but the model is in {model.ndim}D.")
    if any(values is not None and values.any() for values in (model.epsilon, model.delta)):
        raise ValueError(
            "Traveltimes are computed in isotropic rock only. Give a model without epsilon and delta."
        )
    first, last = np.transpose(model.extent)
    slack = 0.5 * np.array(model.spacing)
    for name, points in (("source", picks.sources), ("receiver", picks.receivers)):
        if (outside := ((points < first - slack) | (points > last + slack)).any(axis=1)).any():
            raise ValueError(
                f"The {name} at {points[outside][0].tolist()} m is outside the model, which spans "
                f"{first.tolist()} to {last.tolist()} m. Check the origin and the datum, and that z points "
                "down."
            )
    return Paths.in_model(model, picks.sources, picks.receivers)


def first_arrivals(
    paths: Paths, slowness: Array, executor: Executor | None, wanted: Array | None = None
) -> Array:
    """Return the times in a filled slowness. Those that are not `wanted` are NaN."""
    times, work = np.full(len(paths.sources), np.nan), functools.partial(times_of, paths, slowness)
    for group in executors.map_shots(executor, work, paths.tasks(executors.slots(executor), wanted)):
        for rows, values in group:
            times[rows] = values
    return times


class TimesJacobian(RealOperator):
    """The derivative at a filled velocity. `times` are those there. Rows that are not `wanted` are zero."""

    def __init__(
        self, paths: Paths, vp: Array, executor: Executor | None, wanted: Array | None = None
    ) -> None:
        self._paths, self._slowness_per_velocity = paths, -1 / vp**2
        self.times = np.zeros(len(paths.sources))
        self._derivatives: list[Derivative] = []
        work = functools.partial(linearised, paths, 1 / vp)
        for group in executors.map_shots(executor, work, paths.tasks(executors.slots(executor), wanted)):
            for times, derivative in group:
                self.times[derivative.window.rows] = times
                self._derivatives.append(derivative)
        super().__init__(dtype=np.dtype(float), dims=paths.shape, dimsd=self.times.shape, name="T")

    def _forward(self, x: Array) -> Array:
        change, times = (
            self._slowness_per_velocity * self._paths.filled(x.reshape(self.dims)),
            np.zeros(self.dimsd),
        )
        for derivative in self._derivatives:
            times[derivative.window.rows] = derivative.forward(self._paths, change)
        return times

    def _backward(self, y: Array) -> Array:
        total = np.zeros(self.dims)
        for derivative in self._derivatives:
            total += derivative.transpose(self._paths, y[derivative.window.rows].astype(float))
        return self._paths.filled_transpose(self._slowness_per_velocity * total)
