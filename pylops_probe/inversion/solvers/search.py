"""Descent with a line search, on which SPG and L-BFGS stand."""

from __future__ import annotations

import time
from dataclasses import dataclass, field

import numpy as np

from ..._checks import Array, positive, whole_number
from .descent import Descent, Shots, dot, largest

_SUFFICIENT_DECREASE = 1e-4
# A gradient with a larger error is worth two more propagations with new probes, even on the same shots.
_REUSABLE_ERROR = 0.2
# Failed searches in a row after which the step length is started afresh, and `run` gives up.
_PATIENCE = 3


@dataclass
class SearchState:
    """All that one iteration hands to the next, besides the model."""

    length: float | None = None
    draw: int = 0
    failures: int = 0
    shots: Shots = None
    recent: list[float] = field(default_factory=list)
    gradient: Array | None = None
    error: float | None = None


class Search(Descent):
    """Each iteration backtracks from a feasible `_target` toward the model, on one set of shots."""

    def _prepare_search(self, first_step: float, max_step: float | None, window: int, trials: int) -> None:
        self._first_step = positive(first_step, "first_step")
        self._max_step = np.inf if max_step is None else positive(max_step, "max_step")
        self._window, self._trials = window, whole_number(trials, "trials")

    def _target(self, x: Array, gradient: Array, size: float) -> Array | None:
        """The first trial, or None if there is no way down. It sets ``state.length`` if that is None."""
        raise NotImplementedError

    def _learn(self, moved: Array, change: Array, fraction: float) -> None:
        """Take in an accepted step, which went `fraction` of the way, and the gradient's change."""
        raise NotImplementedError

    def _reached(self, x: Array, value: float, fresh: bool) -> None:
        """Note a model; `fresh` if its value cannot be compared with the earlier ones."""

    def _iterate(self, x: Array, show: bool) -> Array:
        started, state, shots = time.perf_counter(), self.state, self._shots()
        value, gradient = self._begin(x, shots)
        error = state.error
        new, new_value, trials = self._search(x, value, gradient, shots)
        state.recent = [*state.recent, new_value][-self._window :]
        self._reached(new, new_value, False)
        self._stalled = self._batches is None and (not trials or state.failures >= _PATIENCE)
        self.cost += [new_value] if self.cost else [value, new_value]
        facts = {"misfit": value, "misfit_after": new_value, "shots": shots, "trials": trials, "error": error}
        self._record(started, show, step=largest(new - x), **facts)
        return new

    def _begin(self, x: Array, shots: Shots) -> tuple[float, Array]:
        """Return the misfit and gradient at `x`, from the last iteration where they still serve."""
        state = self.state
        same_shots = shots == (None if state.shots is None else tuple(state.shots))
        doubtful = state.failures or (state.error or 0) > _REUSABLE_ERROR
        if state.gradient is not None and same_shots and not (doubtful and hasattr(self.Op, "draw")):
            return state.recent[-1], state.gradient
        if state.gradient is not None:
            state.draw += 1
        value, gradient, state.error = self._evaluate(x, shots)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            raise ValueError(f"The misfit or its gradient is not finite at the start of step {self.iiter}.")
        if not (same_shots and state.recent):
            state.recent = [value]
            self._reached(x, value, True)
        state.shots, state.gradient = shots, gradient
        return value, gradient

    def _search(self, x: Array, value: float, gradient: Array, shots: Shots) -> tuple[Array, float, int]:
        """Return the next model, its misfit and the number of trials, and set the next step length."""
        state, size = self.state, float(np.abs(x).mean()) or 1.0
        target = self._target(x, gradient, size) if gradient.any() else None
        if target is None:
            # Stationary, as far as this gradient and an iterative projection can tell.
            state.length = None
            return x, value, 0
        slope, fraction = dot(gradient, target - x), min(1.0, self._max_step * size / largest(target - x))
        for count in range(1, self._trials + 1):
            trial = target if fraction == 1 else _between(x, target, fraction)
            # Most trials are accepted, and asking for the value first would repeat their forward propagation.
            new_value, new_gradient, error = self._evaluate(trial, shots)
            finite = np.isfinite(new_value) and np.isfinite(new_gradient).all()
            if finite and new_value <= max(state.recent) + _SUFFICIENT_DECREASE * fraction * slope:
                self._learn(trial - x, new_gradient - gradient, fraction)
                state.gradient, state.error, state.failures = new_gradient, error, 0
                return trial, new_value, count
            del trial, new_gradient
            rise = new_value - value - fraction * slope if finite else np.inf
            fraction *= float(np.clip(-0.5 * fraction * slope / rise, 0.1, 0.5)) if rise > 0 else 0.5

        state.failures += 1
        state.length = 0.1 * state.length if state.failures % _PATIENCE else None
        return x, value, self._trials


def _between(x: Array, target: Array, fraction: float) -> Array:
    # The clip undoes rounding, which could leave the box by a last bit.
    trial = x + fraction * (target - x)
    return np.clip(trial, np.minimum(x, target), np.maximum(x, target), out=trial)
