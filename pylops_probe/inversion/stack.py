"""Several unknowns of an FWI run, scaled so that a solver can treat them alike."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._checks import Array
from ..model import Model
from ..operators.misfit import Misfit
from ..operators.modeling import Modeling, engine_of
from ..rock.parameters import VELOCITY_PARAMETERS
from .constraints.projection import OrderedBox
from .objective import Objective
from .unknown import Speed, Unknown, checked_bounds

# What a step changes each by, where it would double the velocity; for density, relative to its mean.
# They are held back, since the data tell less of them, and what they take up the velocity lacks.
_STRIDES = {"density": 0.5, "epsilon": 0.7, "delta": 0.7}


def _usual_bounds(name: str, properties: Mapping[str, Array]) -> tuple[float, float]:
    low, high = float(properties[name].min()), float(properties[name].max())
    if name == "density":
        return 0.8 * low, 1.25 * high
    return min(low, 0.0 if name == "epsilon" else -0.1), max(float(properties["epsilon"].max()) + 0.1, 0.3)


def by_name(bounds: Any, names: Sequence[str]) -> dict[str, Any]:
    """From a mapping, a pair for each unknown, or one pair, which is the velocity's."""
    if isinstance(bounds, tuple | list) and all(isinstance(each, tuple | list) for each in bounds):
        bounds = dict(zip(names, bounds, strict=True)) if len(bounds) == len(names) else bounds
    if not isinstance(bounds, Mapping):
        bounds = (
            {}
            if bounds is None
            else {next((name for name in names if name in VELOCITY_PARAMETERS), names[0]): bounds}
        )
    known = {"velocity" if name in VELOCITY_PARAMETERS else name for name in names}
    bounds = {"velocity" if name in VELOCITY_PARAMETERS else name: pair for name, pair in bounds.items()}
    if stray := set(bounds) - known:
        raise ValueError(f"bounds are given for {stray.pop()!r}, but the unknowns are {', '.join(names)}.")
    return bounds


class Stack(Unknown):
    """Several properties along a first axis. The others are shifted and scaled to the size of the speed."""

    parameter: tuple[str, ...]

    def __init__(self, F: Modeling, names: tuple[str, ...], bounds: Any, mask: ArrayLike | None) -> None:
        engine, bounds = engine_of(F), by_name(bounds, names)
        self.parameter, self._model, self._own = names, F.model, engine.properties
        name = next((name for name in names if name in VELOCITY_PARAMETERS), "velocity")
        self._speed = speed = Speed(F, name, bounds.get("velocity"), mask, None)
        self.cells, self.power = speed.cells, speed.power
        self.free = np.broadcast_to(self.cells, (len(names), *F.model.shape))
        self._size = float(speed.start(float).mean(where=self.cells))
        self._limits, self._scales = dict[str, list[Array]](), dict[str, tuple[float, float]]()
        completed = engine.complete(self._own)
        for name in (name for name in names if name not in VELOCITY_PARAMETERS):
            usual = _usual_bounds(name, completed)
            self._limits[name] = list(checked_bounds(F, name, bounds.get(name), usual, self.cells))
            centre = float(self._own[name].mean(where=self.cells, dtype=float)) * (name == "density")
            self._scales[name] = centre, _STRIDES[name] * (centre or 1) / self._size / self.power
        self._keep_order()
        ends = [
            [self._scaled(name, limit) for limit in self._limits[name]]
            if name in self._limits
            else speed.ends
            for name in names
        ]
        lower, upper = (
            np.stack(np.broadcast_arrays(*side, np.zeros((1,) * F.model.ndim))[:-1])
            for side in zip(*ends, strict=True)
        )
        both = {"epsilon", "delta"} <= set(names)
        self.constraint = OrderedBox(
            lower, upper, (names.index("delta"), names.index("epsilon")) if both else None
        )
        self.ranges = {
            name: (min(low.min(), self._own[name].min()), max(high.max(), self._own[name].max()))
            for name, (low, high) in self._limits.items()
        }
        self.limits = [*speed.limits, *(limit for pair in self._limits.values() for limit in pair)]

    def _keep_order(self) -> None:
        """Narrow the bounds to where ``delta <= epsilon`` can hold."""
        if not {"epsilon", "delta"} & set(self._limits):
            return
        epsilon, delta = (self._limits.get(name) or [self._own[name]] * 2 for name in ("epsilon", "delta"))
        if (delta[0] > epsilon[1] + 1e-6).any():
            raise ValueError(
                "The bounds leave no values with delta <= epsilon, without which waves grow. Widen them."
            )
        epsilon[0], delta[1] = np.maximum(epsilon[0], delta[0]), np.minimum(delta[1], epsilon[1])

    def _scaled(self, name: str, values: Array) -> Array:
        centre, unit = self._scales[name]
        return self._size + (values - centre) / unit

    def start(self, dtype: DTypeLike) -> Array:
        parts = [
            self._scaled(name, self._own[name]) if name in self._scales else self._speed.start(dtype)
            for name in self.parameter
        ]
        return np.array(parts, dtype)

    def shares(self, dtype: DTypeLike) -> Array:
        own = self._speed.shares(dtype)
        return np.array(
            [np.full_like(own, self._size) if name in self._scales else own for name in self.parameter]
        )

    def physical(self, x: Array) -> Array:
        """In each parameter's own unit, with bounds and fixed cells exact."""
        values = dict(zip(self.parameter, result := x.copy(), strict=True))
        for name, (centre, unit) in self._scales.items():
            np.clip(centre + (values[name] - self._size) * unit, *self._limits[name], out=values[name])
            np.copyto(values[name], self._own[name], where=~self.cells)
        if {"epsilon", "delta"} <= set(values):
            np.minimum(values["delta"], values["epsilon"], out=values["delta"])
        return result

    def velocity(self, x: Array) -> Array:
        if self._speed.parameter not in self.parameter:
            return self._model.vp.copy()
        return self._speed.velocity(x[self.parameter.index(self._speed.parameter)])

    def watched(self, x: Array) -> Array:
        return self.velocity(x) if self._speed.parameter in self.parameter else x.copy()

    def model(self, x: Array) -> Model:
        values = dict(zip(self.parameter, self.physical(x), strict=True))
        others = {name: np.where(self.cells, values[name], self._own[name]) for name in self._scales}
        return self._model.replace(vp=self.velocity(x), **others)

    def objective(self, misfit: Misfit | Objective) -> Objective:
        units = [self._scales[name][1] if name in self._scales else 1.0 for name in self.parameter]
        return _Scaled(misfit, self, np.reshape(units, (-1, *(1,) * self._model.ndim)))


class _Scaled(Objective):
    """A misfit of the physical values, as one of the solver's."""

    _stacked = True  # for the solvers

    def __init__(self, misfit: Misfit | Objective, stack: Stack, units: Array) -> None:
        super().__init__(misfit, stack.free.shape)
        self._stack, self._units = stack, units

    def _inward(self, x: Array) -> Array:
        return self._stack.physical(x)

    def _outward(self, x: Array, point: Array, gradient: Array) -> Array:
        gradient *= self._units
        return gradient
