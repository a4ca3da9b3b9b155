"""Spectral projected gradient."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pylops
import pyproximal
from numpy.typing import ArrayLike

from ..._checks import Array, whole_number
from .descent import Batches, dot, largest
from .search import Search, SearchState


@dataclass
class SPGState(SearchState):
    """The search is not monotone, so the best model on the latest shots is kept too."""

    best: Array | None = None
    best_value: float | None = None


class SPG(Search):
    """Minimise a misfit over a convex set by spectral projected gradient.

    Parameters
    ----------
    Op : Misfit
        Or any object with ``value_and_grad(x)``, which also takes ``shots=`` if there are batches.
        If it has a ``draw``, the solver advances that to get new probes.
    callbacks : list of pylops.optimization.callback.Callbacks, optional
        Called around `setup`, `step` and `run`; one whose ``stop`` is true ends the run.

    Attributes
    ----------
    iiter : int
        Iterations done.
    cost : list of float
        The first misfit, then the misfit after each iteration on that iteration's shots.
    history : list of Iteration
    state : object
        All that one iteration hands to the next. It pickles: set it and `iiter` after `setup` to go on.

    Notes
    -----
    An iteration searches from ``x`` towards ``P(x - a g)``, where ``P`` is the projection and ``a`` the
    Barzilai-Borwein length ``sᵀs / sᵀy`` of the last step ``s`` and gradient change ``y``. The search
    and ``y`` use one set of shots and probes. A trial must beat the worst of the last `memory` misfits
    on the same shots, so the search is monotone when batches change. If it fails, the model stays,
    and the next iteration has new probes and a shorter step. No choice depends on the misfit's scale.
    """

    def setup(
        self,
        x0: ArrayLike,
        *,
        constraint: pyproximal.ProxOperator | None = None,
        niter: int | None = None,
        batches: Batches | None = None,
        scaling: ArrayLike | None = None,
        first_step: float = 0.05,
        max_step: float | None = None,
        memory: int = 5,
        trials: int = 5,
        mask: ArrayLike | None = None,
        preconditioner: pylops.LinearOperator | None = None,
        show: bool = False,
    ) -> Array:
        """Prepare a run, without evaluating the misfit.

        Parameters
        ----------
        x0 : array_like
            Starting model, of any shape that the misfit and the constraint take.
        constraint : pyproximal.ProxOperator, optional
            A convex set, such as `pyproximal.Box` or `TVBall`.
        niter : int, optional
            Number of iterations for `run`.
        batches : callable, optional
            Gives the shots of an iteration from its number. The default is all shots.
        scaling : array_like, optional
            Positive weights on the gradient, shaped like `x0`: a diagonal preconditioner.
        first_step, max_step : float, optional
            Largest change of a cell in the first trial, and in any, as fractions of ``mean(abs(x))``.
        memory : int, optional
            Number of past misfits that the line search looks at; 1 makes it monotone.
        trials : int, optional
            Most evaluations in one line search.
        mask : array_like of bool, optional
            True where the model may change. A `TVBall` needs the same mask in its `masked_box`.
        preconditioner : pylops.LinearOperator, optional
            A change of variables ``P``, such as `GaussianSmoothing`: the gradient is multiplied by ``P Pᵀ``.
        show : bool, optional
            Print a log.

        Returns
        -------
        numpy.ndarray
            `x0` projected on the set, in float64.
        """
        self._prepare_search(first_step, max_step, whole_number(memory, "memory"), trials)
        self.state = SPGState(draw=getattr(self.Op, "draw", 0))
        return self._prepare(x0, False, constraint, niter, batches, mask, scaling, preconditioner, show)

    def step(self, x: Array, show: bool = False) -> Array:
        """Do one iteration.

        Parameters
        ----------
        x : numpy.ndarray
            What `setup` or the last `step` returned.
        show : bool, optional
            Print a line.

        Returns
        -------
        numpy.ndarray
            The next model.
        """
        return self._iterate(x, show)

    def _metric(self, field: Array) -> Array:
        if self._scaling is None:
            return self._preconditioned(field)
        if self._preconditioner is None:
            return self._scaling * field
        root = np.sqrt(self._scaling)
        return root * self._preconditioned(root * field)

    def _target(self, x: Array, gradient: Array, size: float) -> Array | None:
        ascent = self._metric(gradient)
        if not ascent.any():
            return None
        self.state.length = self.state.length or self._first_step * size / largest(ascent)
        target = self._projected(x - self.state.length * ascent, x, self._scaling)
        return target if dot(gradient, target - x) < 0 else None

    def _learn(self, moved: Array, change: Array, fraction: float) -> None:
        curvature, spectral = dot(moved, change), 0.0
        if curvature > 0 and self._preconditioner is None:
            spectral = dot(moved, moved if self._scaling is None else moved / self._scaling) / curvature
        elif curvature > 0:  # Barzilai and Borwein's other length needs no inverse
            spectral = curvature / (dot(change, self._metric(change)) or np.inf)
        self.state.length = spectral if 0 < spectral < np.inf else 4 * fraction * self.state.length

    def _reached(self, x: Array, value: float, fresh: bool) -> None:
        if fresh or value <= self.state.best_value:
            self.state.best, self.state.best_value = x.copy(), value

    def _arrays_held(self) -> int:
        return 10
