"""Spectral projected gradient."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyproximal
from numpy.typing import ArrayLike
from pylops.optimization.basesolver import Solver
from pylops.optimization.callback import Callbacks

from .._checks import Array, positive, real_array, shaped, whole_number
from .history import Iteration
from .tv import TVBall

Shots = tuple[int, ...] | None

_SUFFICIENT_DECREASE = 1e-4
# A gradient with a larger error is worth two more sweeps with new probes, even on the same shots.
_REUSABLE_ERROR = 0.2
# Failed searches in a row after which the step length is started afresh, and `run` gives up.
_PATIENCE = 3


@dataclass
class Memory:
    """All that one iteration hands to the next, besides the model."""

    length: float | None = None
    draw: int = 0
    failures: int = 0
    shots: Sequence[int] | None = None
    recent: list[float] = field(default_factory=list)
    gradient: Array | None = None
    error: float | None = None
    best: Array | None = None
    best_value: float | None = None


def _dot(a: Array, b: Array) -> float:
    # BLAS would make the last bit depend on its thread count, and a resumed run on the machine's load.
    return float(np.sum(a * b))


class SPG(Solver):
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

    Notes
    -----
    An iteration searches from ``x`` towards ``P(x - a g)``, where ``P`` is the projection and ``a`` the
    Barzilai-Borwein length ``sᵀs / sᵀy`` of the last step ``s`` and gradient change ``y``. The search
    and ``y`` use one set of shots and probes. A trial must beat the worst of the last `memory` misfits
    on the same shots, so the search is monotone when batches change. If it fails, the model stays,
    and the next iteration has new probes and a shorter step. No choice depends on the misfit's scale.
    """

    def __init__(self, Op: Any, callbacks: Sequence[Callbacks] | None = None) -> None:
        if not hasattr(Op, "value_and_grad"):
            raise ValueError("SPG needs an objective with value_and_grad(x), such as a Misfit.")
        super().__init__(Op, callbacks)

    def setup(
        self,
        x0: ArrayLike,
        *,
        constraint: pyproximal.ProxOperator | None = None,
        niter: int | None = None,
        batches: Callable[[int], Sequence[int] | None] | None = None,
        scaling: ArrayLike | None = None,
        first_step: float = 0.05,
        max_step: float | None = None,
        memory: int = 5,
        trials: int = 5,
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
        show : bool, optional
            Print a log.

        Returns
        -------
        numpy.ndarray
            `x0` projected on the set, in float64.
        """
        x = np.array(real_array(x0, "x0"), float)
        if constraint is not None and not hasattr(constraint, "prox"):
            raise ValueError(
                "constraint must be a PyProximal operator, such as pyproximal.Box(lower, upper)."
            )
        if batches is not None and not callable(batches):
            raise ValueError("batches must be a callable that gives an iteration's shots from its number.")
        self._scaling = None if scaling is None else shaped(scaling, "scaling", x.shape, float)
        if self._scaling is not None:
            if self._scaling.min() <= 0:
                raise ValueError("scaling must be above zero everywhere; fix cells with masked_box instead.")
            if not isinstance(constraint, pyproximal.Box | TVBall | None):
                raise ValueError("scaling changes the projection, which only Box and TVBall allow; drop it.")
        self.niter = None if niter is None else whole_number(niter, "niter", 0)
        self._constraint, self._batches, self._size = constraint, batches, x.size
        self._first_step = positive(first_step, "first_step")
        self._max_step = np.inf if max_step is None else positive(max_step, "max_step")
        self._window, self._trials = whole_number(memory, "memory"), whole_number(trials, "trials")
        self._memory = Memory(draw=getattr(self.Op, "draw", 0))
        self.iiter, self.tstart, self._stalled = 0, time.time(), False
        self.cost: list[float] = []
        self.history: list[Iteration] = []
        if show:
            print(f"SPG\n{'-' * 60}\n{'Itn':>6}{'before':>15}{'after':>15}{'step':>15}{'trials':>9}")
        return project(constraint, x)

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
        started, memory = time.perf_counter(), self._memory
        batch = self._batches(self.iiter) if self._batches else None
        shots = None if batch is None else tuple(int(shot) for shot in batch)
        same_shots = shots == (None if memory.shots is None else tuple(memory.shots))
        value, gradient = self._begin(x, shots, same_shots)
        error = memory.error
        new, new_value, trials = self._search(x, value, gradient, shots)
        memory.recent = [*memory.recent, new_value][-self._window :]
        if memory.best_value is None or new_value <= memory.best_value:
            memory.best, memory.best_value = new.copy(), new_value
        self._stalled = self._batches is None and (not trials or memory.failures >= _PATIENCE)

        self.iiter += 1
        self.cost += [new_value] if self.cost else [value, new_value]
        change = float(np.abs(new - x).max())
        peak = getattr(getattr(self.Op, "report", None), "peak_bytes", None)
        self.history.append(
            Iteration(
                misfit=value,
                misfit_after=new_value,
                shots=shots,
                step=change,
                trials=trials,
                error=error,
                seconds=time.perf_counter() - started,
                peak_bytes=peak,
            )
        )
        if show:
            print(f"{self.iiter:6d}{value:15.6e}{new_value:15.6e}{change:15.3e}{trials:9d}")
        return new

    def _evaluate(self, x: Array, shots: Shots) -> tuple[float, Array, float | None]:
        if hasattr(self.Op, "draw"):
            self.Op.draw = self._memory.draw
        value, gradient = self.Op.value_and_grad(x, **({} if shots is None else {"shots": list(shots)}))
        error = getattr(getattr(self.Op, "report", None), "error", None)
        return float(value), np.array(gradient, float).reshape(x.shape), error and float(error)

    def _begin(self, x: Array, shots: Shots, same_shots: bool) -> tuple[float, Array]:
        """Return the misfit and gradient at `x`, from the last iteration where they still serve."""
        memory = self._memory
        doubtful = memory.failures or (memory.error or 0) > _REUSABLE_ERROR
        if memory.gradient is not None and same_shots and not (doubtful and hasattr(self.Op, "draw")):
            return memory.recent[-1], memory.gradient
        memory.draw += memory.gradient is not None
        value, gradient, memory.error = self._evaluate(x, shots)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            raise ValueError(f"The misfit or its gradient is not finite at the start of step {self.iiter}.")
        if not (same_shots and memory.recent):
            memory.recent, memory.best, memory.best_value = [value], x.copy(), value
        memory.shots, memory.gradient = shots, gradient
        return value, gradient

    def _search(self, x: Array, value: float, gradient: Array, shots: Shots) -> tuple[Array, float, int]:
        """Return the next model, its misfit and the number of trials, and set the next step length."""
        memory = self._memory
        scaling = 1.0 if self._scaling is None else self._scaling
        descent, size = -scaling * gradient, float(np.abs(x).mean()) or 1.0
        if not descent.any():
            return x, value, 0
        length = memory.length or self._first_step * size / float(np.abs(descent).max())
        target = project(self._constraint, x + length * descent, self._scaling)
        direction = target - x
        slope = _dot(gradient, direction)
        if slope >= 0:
            # Stationary, as far as this gradient and an iterative projection can tell.
            memory.length = None
            return x, value, 0

        fraction = min(1.0, self._max_step * size / float(np.abs(direction).max()))
        for count in range(1, self._trials + 1):
            # The clip undoes rounding, which could leave the box by a last bit.
            trial = np.clip(x + fraction * direction, np.minimum(x, target), np.maximum(x, target))
            # Most trials are accepted, and asking for the value first would repeat their forward sweep.
            new_value, new_gradient, error = self._evaluate(target if fraction == 1 else trial, shots)
            finite = np.isfinite(new_value) and np.isfinite(new_gradient).all()
            if finite and new_value <= max(memory.recent) + _SUFFICIENT_DECREASE * fraction * slope:
                new = target if fraction == 1 else trial
                moved = new - x
                curvature = _dot(moved, new_gradient - gradient)
                spectral = _dot(moved, moved / scaling) / curvature if curvature > 0 else 0.0
                memory.length = spectral if 0 < spectral < np.inf else 4 * fraction * length
                memory.gradient, memory.error, memory.failures = new_gradient, error, 0
                return new, new_value, count
            rise = new_value - value - fraction * slope if finite else np.inf
            fraction *= float(np.clip(-0.5 * fraction * slope / rise, 0.1, 0.5)) if rise > 0 else 0.5

        memory.failures += 1
        memory.length = 0.1 * length if memory.failures % _PATIENCE else None
        return x, value, self._trials

    def run(self, x: Array, niter: int | None = None, show: bool = False) -> Array:
        """Iterate until `niter` iterations are done in all, a callback stops it, or no step helps.

        Parameters
        ----------
        x : numpy.ndarray
            What `setup` or the last `step` returned.
        niter : int, optional
            The default is the one given to `setup`.
        show : bool, optional
            Print a line for each iteration.

        Returns
        -------
        numpy.ndarray
            The last model.
        """
        niter = whole_number(self.niter if niter is None else niter, "niter", 0)
        while self.iiter < niter:
            x = self.step(x, show)
            self.callback(x)
            if self._stalled or any(getattr(callback, "stop", False) for callback in self.callbacks or ()):
                break
        return x

    def solve(
        self, x0: ArrayLike, *, niter: int = 10, show: bool = False, **options: Any
    ) -> tuple[Array, int, Array]:
        """Set up, run and finalize.

        Parameters
        ----------
        x0, niter, show, **options
            As for `setup`.

        Returns
        -------
        x : numpy.ndarray
            The model of lowest misfit on the last iteration's shots, in float64 and shaped like `x0`.
        iiter : int
            Iterations done.
        cost : numpy.ndarray
            The `cost` attribute.
        """
        x = self.run(self.setup(x0=x0, niter=niter, show=show, **options), niter, show)
        self.finalize(show=show)
        return x if self._memory.best is None else self._memory.best, self.iiter, np.array(self.cost)

    def memory_usage(self, show: bool = False, unit: str = "B") -> float:
        """Return the size of the solver's own arrays after `setup`, in ``B``, ``KB``, ``MB`` or ``GB``."""
        size = 10 * 8 * self._size / 1024 ** ("B", "KB", "MB", "GB").index(unit)
        if show:
            print(f"SPG predicted memory usage: {size:.2f} {unit}")
        return size


def project(constraint: pyproximal.ProxOperator | None, x: Array, scaling: Array | None = None) -> Array:
    """Project on a set, in the metric of a diagonal preconditioner if there is one."""
    if constraint is None:
        return x
    if isinstance(constraint, TVBall):
        return constraint._project(x, scaling)
    return np.asarray(constraint.prox(x, 1.0), float).reshape(x.shape)
