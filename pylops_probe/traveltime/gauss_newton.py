"""The iterations of tomography.

With m the change of log slowness from the start, r the picks less the model's times, and w Huber's weights,
each step minimises the linearisation of ::

    |w r|² + smoothing * roughness(m)

The smoothing begins high, and is lowered step by step for as long as generalised cross-validation says that
the model predicts better: ``|w r|² / (picks - degrees of freedom)²`` must fall.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pylops

from .._checks import Array
from ..model import Model
from ..parallel import executors
from ..parallel.executors import Executor
from ..picks import Picks
from .eikonal import Paths
from .nodes import Nodes
from .operator import first_arrivals
from .rays import RayJacobian, trace
from .start import cell_positions

_FIRST_SMOOTHING = 1e-3  # of the largest eigenvalue of the linearised problem
_LOWERING = 3.0
_LEAST_GAIN = 0.03  # in the cross-validation's score, for which the smoothing is lowered again
_HUBER = 1.5  # robust standard deviations
_LONGEST_STEP = 0.5  # in log slowness
_MOST_STEPS = 14
_STEP_TOLERANCE, _SCORE_TOLERANCE = 1e-4, 1e-3  # of LSQR
# LSQR iterates until it has multiplied this many entries of the Jacobian, within these limits.
_LSQR_WORK, _LSQR_ITERATIONS = 1e9, (40, 150)


class Grid:
    """The picks in a starting model, on one grid."""

    def __init__(
        self, start: Model, picks: Picks, nodes: Nodes, bounds: tuple[float, float], executor: Executor | None
    ) -> None:
        self.start, self._bounds, self.executor = start, bounds, executor
        self._latest: tuple[Array, Array] | None = None
        self.paths = Paths.in_model(start, picks.sources, picks.receivers)
        self.to_cells = nodes.interpolation(cell_positions(start))
        if self.paths.ground is not None:
            self.to_cells = self.to_cells[self.paths.ground.ravel()]

    def velocity(self, change: Array) -> Array:
        vp = self.start.vp * np.exp(-self.to_cells @ change).reshape(self.start.shape)
        return self.paths.filled(vp.clip(*self._bounds))

    def times(self, change: Array) -> Array:
        """Return the times of all rows. The latest are kept, since the last step's are the result's."""
        if self._latest is None or not np.array_equal(self._latest[0], change):
            self._latest = change, first_arrivals(self.paths, 1 / self.velocity(change), self.executor)
        return self._latest[1]

    def rays(self, change: Array, wanted: Array) -> RayJacobian:
        """Return the times of the wanted rows, with their derivative."""
        work = functools.partial(trace, self.paths, 1 / self.velocity(change), self.to_cells)
        tasks = self.paths.tasks(executors.slots(self.executor), wanted)
        return RayJacobian(list(executors.map_shots(self.executor, work, tasks)))


class Iterate(NamedTuple):
    """A model ``m = smoother @ z``, with the residual of the picks in use and its Jacobian in m."""

    z: Array
    residual: Array
    jacobian: RayJacobian


class Inversion:
    """Fits the `times` of the rows that are `used`.

    Each of the `untimed` masks marks the rows of a shot whose time zero is unknown. Only the differences
    between its times are fitted.
    """

    def __init__(self, nodes: Nodes, times: Array, used: Array, untimed: Iterable[Array] = ()) -> None:
        self._smoother, self._times, self._used = nodes.smoother, times[used], used
        groups = [np.flatnonzero(rows[used]) for rows in untimed]
        self._untimed = [rows for rows in groups if rows.size]
        self._probe = np.random.default_rng(0).choice([-1.0, 1.0], len(self._times))

    def at(self, grid: Grid, z: Array | None = None) -> Iterate:
        z = np.zeros(self._smoother.shape[1]) if z is None else z
        jacobian = grid.rays(self._smoother.matvec(z), self._used)
        return Iterate(z, self._residual(jacobian.times), jacobian)

    def _residual(self, times: Array) -> Array:
        residual = self._times - times
        for rows in self._untimed:
            residual[rows] -= np.median(residual[rows])
        return residual

    def _without_delays(self, weighted: Array, weights: Array) -> Array:
        """Project out of a weighted residual all that delays of the untimed shots could explain."""
        weighted = weighted.copy()
        for rows in self._untimed:
            own = weights[rows]
            weighted[rows] -= own * (own @ weighted[rows]) / (own @ own)
        return weighted

    def _weights(self, residual: Array) -> Array:
        size = np.abs(residual) + 1e-6 * self._times.mean()
        return np.sqrt(np.minimum(1, _HUBER * 1.48 * np.median(size) / size))

    def _operator(self, now: Iterate, weights: Array) -> pylops.LinearOperator:
        jacobian, smoother = now.jacobian, self._smoother

        def forward(z: Array) -> Array:
            return self._without_delays(weights * jacobian.forward(smoother.matvec(z)), weights)

        def adjoint(r: Array) -> Array:
            weighted = weights * self._without_delays(r, weights)
            return smoother.rmatvec(jacobian.transpose(weighted))

        return pylops.FunctionOperator(forward, adjoint, *jacobian.shape)

    def _solved(
        self, now: Iterate, operator: pylops.LinearOperator, right: Array, smoothing: float, tolerance: float
    ) -> Array:
        most = int(np.clip(_LSQR_WORK / now.jacobian.entries, *_LSQR_ITERATIONS))
        return pylops.lsqr(
            operator, right, damp=smoothing**0.5, atol=tolerance, btol=tolerance, niter=most, calc_var=False
        )[0]

    def along_old_rays(self, grid: Grid, z: Array, jacobian: RayJacobian) -> Iterate:
        """Return the iterate at `z` with the Jacobian of an earlier one, which saves tracing the rays."""
        times = grid.times(self._smoother.matvec(z))
        return Iterate(z, self._residual(times[self._used]), jacobian)

    def step(self, grid: Grid, now: Iterate, smoothing: float, *, new_rays: bool = True) -> Iterate:
        """Take one step, and shorten it until the objective falls."""
        weights = self._weights(now.residual)
        operator = self._operator(now, weights)
        right = weights * now.residual + operator.matvec(now.z)
        update = self._solved(now, operator, right, smoothing, _STEP_TOLERANCE) - now.z

        def objective(iterate: Iterate) -> float:
            return float(np.sum((weights * iterate.residual) ** 2) + smoothing * iterate.z @ iterate.z)

        length = min(1.0, _LONGEST_STEP / (np.abs(self._smoother.matvec(update)).max() or 1.0))
        for _ in range(3):
            z = now.z + length * update
            trial = self.at(grid, z) if new_rays else self.along_old_rays(grid, z, now.jacobian)
            if objective(trial) < objective(now):
                return trial
            del trial  # with its Jacobian, before the next is made
            length /= 2.5
        return now

    def _score(self, now: Iterate, smoothing: float) -> float:
        """Return the cross-validation's score.

        The degrees of freedom are a trace, which one random probe estimates.
        """
        weights = self._weights(now.residual)
        operator = self._operator(now, weights)
        fitted = operator.matvec(self._solved(now, operator, self._probe, smoothing, _SCORE_TOLERANCE))
        freedom = self._probe @ fitted
        return float(np.sum((weights * now.residual) ** 2) / max(len(weights) - freedom, 1) ** 2)

    def first_smoothing(self, now: Iterate) -> float:
        operator, z = self._operator(now, self._weights(now.residual)), np.ones(len(now.z))
        for _ in range(10):
            z = operator.rmatvec(operator.matvec(z / np.linalg.norm(z)))
        return _FIRST_SMOOTHING * float(np.linalg.norm(z))

    def search(self, grid: Grid, now: Iterate, least: float = 0.0) -> tuple[Iterate, list[float]]:
        """Lower the smoothing, but not below `least`.

        Return the best model, and the smoothing of each step to it.
        """
        smoothing, best, path = max(self.first_smoothing(now), least), np.inf, []
        for _ in range(_MOST_STEPS):
            trial = self.step(grid, now, smoothing)
            score = np.sum(trial.residual**2) if least else self._score(trial, smoothing)
            if score < best:
                now = trial
                path.append(smoothing)
            if score > (1 - _LEAST_GAIN) * best and len(path) > 3 and (not least or smoothing == least):
                break
            best, smoothing = min(best, score), max(smoothing / _LOWERING, least)
        # A score after one step is too high for a low smoothing, which needs more steps. So end one lower.
        return now, [*path, max(path[-1] / _LOWERING, least)]
