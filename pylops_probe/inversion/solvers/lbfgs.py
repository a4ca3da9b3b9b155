"""Projected, preconditioned L-BFGS."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pylops
import pyproximal
from numpy.typing import ArrayLike

from ..._checks import Array, whole_number
from ..constraints.projection import box_of
from .adam import brightness
from .descent import Batches, dot, largest
from .search import Search, SearchState

# Darker cells, relative to the brightest, gain no more: one gradient says little about them.
_FLOOR = 1e-2
# Wider than Adam's, since a single gradient has reflectors and zero crossings.
_SPREAD = 8.0


@dataclass
class LBFGSState(SearchState):
    """The latest steps and the changes of the gradient over them, oldest first."""

    moves: list[Array] = field(default_factory=list)
    changes: list[Array] = field(default_factory=list)
    weights: Array | None = None


class LBFGS(Search):
    """Minimise a misfit over a convex set by limited-memory BFGS, in the model's precision.

    Parameters
    ----------
    Op : Misfit
        Or any object with ``value_and_grad(x)``, as for `SPG`.
    callbacks : list of pylops.optimization.callback.Callbacks, optional
        As for `SPG`.

    Attributes
    ----------
    iiter, cost, history, state
        As for `SPG`.

    Notes
    -----
    Cells that a bound holds are left out of the quasi-Newton direction, whose end is projected on the
    set. The search backtracks from there until the misfit falls, so the run cannot diverge. If the
    projection spoils the direction or a search fails, the pairs are dropped and the next trial is a scaled
    gradient step. On unchanged shots an iteration usually costs one gradient; a new batch costs one more,
    since both gradients of a pair come from the same shots and probes.
    """

    def setup(
        self,
        x0: ArrayLike,
        *,
        constraint: pyproximal.ProxOperator | None = None,
        niter: int | None = None,
        batches: Batches | None = None,
        mask: ArrayLike | None = None,
        scaling: ArrayLike | None = None,
        preconditioner: pylops.LinearOperator | None = None,
        first_step: float = 0.02,
        max_step: float | None = None,
        pairs: int = 5,
        show: bool = False,
    ) -> Array:
        """Prepare a run, without evaluating the misfit.

        Parameters
        ----------
        x0, constraint, niter, batches, mask, preconditioner, first_step, max_step, show
            As for `SPG.setup`.
        scaling : array_like, optional
            Positive weights on the gradient, shaped like `x0`. For a 2D or 3D model the default is one over
            the first gradient's smoothed magnitude, which evens out the illumination.
        pairs : int, optional
            Steps that are remembered. Each takes two arrays of the model's size.

        Returns
        -------
        numpy.ndarray
            A copy of `x0`, projected on the set: float32 if it was so, else float64.
        """
        self._pairs = whole_number(pairs, "pairs")
        self._prepare_search(first_step, max_step, 1, 6)
        self.state = LBFGSState(draw=getattr(self.Op, "draw", 0))
        return self._prepare(x0, True, constraint, niter, batches, mask, scaling, preconditioner, show)

    def step(self, x: Array, show: bool = False) -> Array:
        """Do one iteration.

        Parameters
        ----------
        x : numpy.ndarray
            What `setup` or the last `step` returned. It is updated in place.
        show : bool, optional
            Print a line.

        Returns
        -------
        numpy.ndarray
            `x`.
        """
        x[...] = self._iterate(x, show)
        return x

    def _weights(self) -> Array | None:
        return self.state.weights if self._scaling is None else self._scaling

    def _metric(self, field: Array, smooth: bool = True) -> Array:
        """The first guess of the inverse Hessian, up to its scale. It overwrites `field`."""
        weights = self._weights()
        root = 1.0 if weights is None else np.sqrt(weights)
        field *= root
        field = self._preconditioned(field) if smooth else field
        field *= root
        return field

    def _target(self, x: Array, gradient: Array, size: float) -> Array | None:
        state, (low, high) = self.state, box_of(self._constraint, x.shape)
        slack = np.abs(np.spacing(x))
        loose = ~np.where(gradient > 0, x - slack <= low, x + slack >= high)
        del slack
        if not (gradient * loose).any():
            return None
        if self._weights() is None and len(self._grid) > 1:
            power = np.square(gradient * loose / largest(gradient))
            state.weights = np.reciprocal(brightness(power, self._grid, _SPREAD, _FLOOR))
        # Only the last try, a diagonally scaled gradient, is sure to go down after the projection.
        for newton, smooth in ((True, True), (False, True), (False, False))[bool(state.failures) :]:
            if not newton:
                state.moves, state.changes = [], []
            target = self._ascent(gradient * loose, size, smooth)
            target *= loose
            self._projected(np.subtract(x, target, out=target), x, self._weights())
            if dot(gradient, target - x) < 0:
                return target
        return None

    def _ascent(self, q: Array, size: float, smooth: bool) -> Array:
        """Nocedal's two-loop recursion."""
        state = self.state
        pairs = [(s, y, dot(s, y)) for s, y in zip(state.moves, state.changes, strict=True)]
        alphas = []
        for s, y, curvature in reversed(pairs):
            alphas.append(dot(s, q) / curvature)
            q -= alphas[-1] * y
        q = self._metric(q, smooth)
        state.length = state.length or self._first_step * size / (largest(q) or 1.0)
        q *= state.length
        for (s, y, curvature), alpha in zip(pairs, reversed(alphas), strict=True):
            q += (alpha - dot(y, q) / curvature) * s
        return q

    def _learn(self, moved: Array, change: Array, fraction: float) -> None:
        state, curvature = self.state, dot(moved, change)
        if curvature > 1e-6 * np.sqrt(dot(moved, moved) * dot(change, change)):
            state.moves = [*state.moves, moved][-self._pairs :]
            state.changes = [*state.changes, change][-self._pairs :]
            state.length = curvature / (dot(change, self._metric(change.copy())) or np.inf)
        else:  # the misfit does not curve up here, so longer steps are safe
            state.length *= 4 * fraction

    def _arrays_held(self) -> int:
        return 2 * self._pairs + 10
