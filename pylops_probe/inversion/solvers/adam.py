"""Adam (Kingma and Ba 2015, arXiv:1412.6980), made for wave-equation misfits."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np
import pylops
import pyproximal
from numpy.typing import ArrayLike

from ..._checks import Array, positive, whole_number
from ..._grids import smoothed
from ..constraints.projection import box_of
from .descent import Batches, Descent, Shots, dot, largest

_MOMENTUM, _MEMORY = 0.8, 0.98
# Smoothed over these cells, the second moment learns the illumination and leaves the reflectors alone.
_SPREAD = 3.0
_FLOOR = 1e-3
_LAST_SHARE = 0.2  # of the first step, once it has decayed
DECAY = 60  # iterations
# Later steps follow an average of gradients, which is shorter than the first.
_OVERSHOOT = 2.0
_LONGEST_WINDOW = 12  # steps between checks, each of which costs half a step
# A check fails if the misfit has grown by the first share, or by the second twice in a row.
_DIVERGED, _SUSPECT = 0.5, 0.05


def brightness(power: Array, grid: tuple[int, ...], spread: float, floor: float) -> Array:
    """Return the root of the smoothed `power`, plus a `floor` relative to its peak, for each unknown."""
    spreads = (0, *(spread * (len(grid) > 1),) * len(grid))
    root = smoothed(power.reshape(-1, *grid), spreads, truncate=3)
    np.sqrt(root, out=root)
    for of_unknown in root:
        of_unknown += floor * (of_unknown.max() or 1.0)
    return root.reshape(power.shape)


@dataclass
class AdamState:
    """All that one iteration hands to the next, besides the model."""

    draw: int = 0
    length: float | None = None  # the step before decay, in the model's units
    limit: float | None = None  # on `length`
    age: int = 0  # iterations, for the decay
    count: int = 0  # gradients in the moments
    unit: float = 0.0  # gradients are divided by this, so that their squares fit float32
    first: Array | None = None
    second: Array | None = None
    # The last model that passed a check, and its misfit on some shots.
    safe: Array | None = None
    safe_shots: Shots = None
    safe_value: float | None = None
    window: int = 1
    since: int = 0
    suspect: bool = False


class Adam(Descent):
    """Minimise a misfit over a convex set by adaptive stochastic steps, at one gradient each.

    Parameters
    ----------
    Op : Misfit
        Or any object with ``value_and_grad(x)``, as for `SPG`. Its ``value(x)`` is used if it has one.
    callbacks : list of pylops.optimization.callback.Callbacks, optional
        As for `SPG`.

    Attributes
    ----------
    cost : list of float
        The misfit before each iteration, on that iteration's shots.
    iiter, history, state
        As for `SPG`.

    Notes
    -----
    A step is the gradient's running mean over the root of its running mean square. In 2D and 3D the latter
    is smoothed over three cells, so dark regions move as fast as bright ones, and reflectors keep their
    contrast. After 1, 2, 4, 8 and then every 12 steps, an earlier batch's misfit is computed again, without
    its gradient. If it has grown, the model goes back to the last one that passed and the step is at
    least halved. The state is three arrays in the model's precision, updated in place.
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
        first_step: float | None = None,
        max_step: float = 0.01,
        decay: int | None = None,
        show: bool = False,
    ) -> Array:
        """Prepare a run, without evaluating the misfit.

        Parameters
        ----------
        x0, constraint, niter, batches, mask, show
            As for `SPG.setup`.
        scaling : array_like, optional
            Positive weights on the step, shaped like `x0`. Only their ratios matter.
        preconditioner : pylops.LinearOperator, optional
            A change of variables ``P``, such as `GaussianSmoothing`: each step is multiplied by ``P Pᵀ``.
        first_step : float, optional
            A typical cell's change in the first step, as a fraction of ``mean(abs(x))``. By default a line
            search on the first batch finds it.
        max_step : float, optional
            The most that this line search may choose, in the same unit.
        decay : int, optional
            Iterations over which the step falls to a fifth. The default is `niter`, or else 60.

        Returns
        -------
        numpy.ndarray
            A copy of `x0`, projected on the set: float32 if it was so, else float64.
        """
        self._first_step = None if first_step is None else positive(first_step, "first_step")
        self._max_step = positive(max_step, "max_step")
        x = self._prepare(x0, True, constraint, niter, batches, mask, scaling, preconditioner, show)
        self._decay = (self.niter or DECAY) if decay is None else whole_number(decay, "decay")
        self._gain = 1.0 if self._scaling is None else 1 / float(self._scaling.mean(dtype=float))
        low, high = box_of(constraint, x.shape)
        if not np.all(low < high):
            # Pinned cells often hold the sources, and must not set the floor of the second moment.
            self._free = np.broadcast_to(low < high, x.shape) & (True if self._free is None else self._free)
        self.state = AdamState(draw=getattr(self.Op, "draw", 0))
        return x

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
        started, state, shots, self._trials = time.perf_counter(), self.state, self._shots(), 0
        value, gradient, error = self._evaluate(x, shots)
        state.draw += 1
        change = 0.0
        if not (np.isfinite(value) and np.isfinite(largest(gradient))):
            if state.safe is None:
                raise ValueError("The misfit or its gradient is not finite in the starting model.")
            change = self._go_back(x)
        elif gradient.any():
            if state.safe_value is None:
                state.safe, state.safe_shots, state.safe_value = _into(state.safe, x), shots, value
            direction = self._direction(gradient, 1 if shots is None else len(shots))
            state.length = state.length or self._first_length(x, value, gradient, direction, shots)
            del gradient
            share = 1 - (1 - _LAST_SHARE) * min(state.age / max(self._decay - 1, 1), 1)
            new = self._moved(x, direction, share * state.length, direction)
            change, x[...] = largest(new - x), new
            del direction, new
            state.since += 1
            if (state.since >= state.window or self.iiter + 1 == self.niter) and not self._passes(x):
                change = self._go_back(x)
        state.age += 1
        self.cost.append(value)
        facts = {"misfit": value, "misfit_after": None, "shots": shots, "error": error}
        self._record(started, show, step=change, trials=self._trials, **facts)
        return x

    def _direction(self, gradient: Array, nshots: int) -> Array:
        """Take a gradient into the moments, and return the way up, of about unit size in each cell."""
        state = self.state
        if not state.count:
            state.unit = largest(gradient) / nshots
            state.first, state.second = np.zeros_like(gradient), np.zeros_like(gradient)
        state.count += 1
        work = gradient / (state.unit * nshots)
        state.first += (1 - _MOMENTUM) * (work - state.first)
        np.square(work, out=work)
        work -= state.second
        work *= 1 - _MEMORY
        state.second += work
        np.divide(state.first, brightness(state.second, self._grid, _SPREAD, _FLOOR), out=work)
        work *= self._gain * (1 - _MEMORY**state.count) ** 0.5 / (1 - _MOMENTUM**state.count)
        work = self._preconditioned(work)
        if self._scaling is not None:
            work *= self._scaling
        return work

    def _moved(self, x: Array, direction: Array, length: float, out: Array | None = None) -> Array:
        new = np.multiply(direction, -length, out=out)
        new += x
        return self._projected(new, x)

    def _value(self, x: Array, shots: Shots) -> float:
        self._trials += 1
        options = {} if shots is None else {"shots": list(shots)}
        if hasattr(self.Op, "value"):
            return float(self.Op.value(x, **options))
        return float(self.Op.value_and_grad(x, **options)[0])

    def _first_length(self, x: Array, value: float, gradient: Array, direction: Array, shots: Shots) -> float:
        """Fit parabolas along the first direction, until one has its minimum near the trial."""
        state, size = self.state, float(np.abs(x).mean(dtype=float)) or 1.0
        if state.limit is None and self._first_step is not None:
            return self._first_step * size
        limit = state.limit or self._max_step * size
        length = limit / _OVERSHOOT
        for _ in range(6):
            trial = self._moved(x, direction, length)
            fall = dot(gradient, x - trial)
            rise = self._value(trial, shots) - value + fall
            del trial
            # The parabola's minimum, as a multiple of this length. A misfit that is not finite gives zero.
            ratio = np.inf if rise <= 0 else float(np.nan_to_num(0.5 * fall / rise))
            length *= max(ratio, 0.1)
            if ratio > 0.4:
                break
        return min(limit, _OVERSHOOT * length)

    def _passes(self, x: Array) -> bool:
        """Return whether the misfit has stayed down on the shots of the last safe model."""
        state = self.state
        growth, size = self._value(x, state.safe_shots) - state.safe_value, abs(state.safe_value)
        state.since, state.window = 0, min(2 * state.window, _LONGEST_WINDOW)
        if growth <= _SUSPECT * size:
            state.safe_value, state.suspect = None, False
            return True
        state.suspect = not state.suspect and growth <= _DIVERGED * size
        return bool(state.suspect)

    def _go_back(self, x: Array) -> float:
        """Return to the safe model and start afresh with a shorter step. Give the largest change."""
        state = self.state
        change, x[...] = largest(x - state.safe), state.safe
        state.limit, state.length = 0.5 * (state.length or state.limit), None
        state.count, state.since, state.window, state.safe_value, state.suspect = 0, 0, 1, None, False
        return change

    def _arrays_held(self) -> int:
        return 10


def _into(buffer: Array | None, x: Array) -> Array:
    if buffer is None:
        return x.copy()
    buffer[...] = x
    return buffer
