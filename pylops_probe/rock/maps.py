"""Changes of variables, each with its derivative. Composing them applies the chain rule.

A map takes named arrays, such as ``{"squared_slowness": m, "density": rho}``, and gives named arrays. It
replaces the entries that concern it, and passes the others through. In a perturbation or a gradient, a
missing name stands for zero.

For example, ``Chain(SquaredSlownessToVelocity(), Gardner(water))`` turns a squared slowness into a velocity
and a density. Its `vjp` turns the gradients in those two into the gradient in the squared slowness.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Literal

import numpy as np

from .._checks import Array
from . import gardner

Values = Mapping[str, Array]


class Map(ABC):
    """A differentiable function from named arrays to named arrays. It never changes its arguments."""

    # Whether `jvp` and `vjp` ignore their `values`. A `Chain` then need not compute those.
    constant_derivative = False

    @abstractmethod
    def forward(self, values: Values) -> Values:
        """Return the outputs for these input values."""

    @abstractmethod
    def jvp(self, values: Values, change: Values) -> Values:
        """Return the Jacobian at the inputs `values` times a `change` of the inputs: that of the outputs."""

    @abstractmethod
    def vjp(self, values: Values, gradient: Values) -> Values:
        """Apply the transpose of `jvp`: from a `gradient` in the outputs, return that in the inputs."""


class Chain(Map):
    """Maps that are applied one after another, from left to right. With none, it is the identity."""

    def __init__(self, *maps: Map) -> None:
        self.maps: list[Map] = []
        for link in maps:
            self.maps += link.maps if isinstance(link, Chain) else [link]

    def _inputs(self, values: Values) -> list[Values]:
        """Return the input of each map, as far as any derivative depends on it."""
        inputs = [values]
        for index, link in enumerate(self.maps[:-1]):
            needed = not all(later.constant_derivative for later in self.maps[index + 1 :])
            inputs.append(link.forward(inputs[-1]) if needed else {})
        return inputs

    def forward(self, values: Values) -> Values:
        for link in self.maps:
            values = link.forward(values)
        return values

    def jvp(self, values: Values, change: Values) -> Values:
        for link, point in zip(self.maps, self._inputs(values), strict=False):
            change = link.jvp(point, change)
        return change

    def vjp(self, values: Values, gradient: Values) -> Values:
        inputs = self._inputs(values)
        for link in reversed(self.maps):
            gradient = link.vjp(inputs.pop(), gradient)
        return gradient


def without(values: Values, name: str) -> dict[str, Array]:
    """Return the entries other than `name`."""
    return {other: array for other, array in values.items() if other != name}


class Substitution(Map):
    """Replaces the entry `old` by the entry `new`, which is a function of it cell by cell."""

    old: str
    new: str

    @abstractmethod
    def function(self, old: Array) -> Array:
        """Return the new values."""

    @abstractmethod
    def derivative(self, old: Array) -> Array | float:
        """Return the derivative of `function` in each cell."""

    def forward(self, values: Values) -> Values:
        return without(values, self.old) | {self.new: self.function(values[self.old])}

    def jvp(self, values: Values, change: Values) -> Values:
        if self.old not in change:
            return change
        return without(change, self.old) | {self.new: self.derivative(values[self.old]) * change[self.old]}

    def vjp(self, values: Values, gradient: Values) -> Values:
        if self.new not in gradient:
            return gradient
        chained = self.derivative(values[self.old]) * gradient[self.new]
        return without(gradient, self.new) | {self.old: chained}


class SquaredSlownessToVelocity(Substitution):
    """``vp = 1 / √m``, from the squared slowness m in s²/m²."""

    old, new = "squared_slowness", "vp"

    def function(self, old: Array) -> Array:
        return 1 / np.sqrt(old)

    def derivative(self, old: Array) -> Array:
        return -0.5 / (old * np.sqrt(old))


class VelocityToSquaredSlowness(Substitution):
    """``m = 1 / vp²``."""

    old, new = "vp", "squared_slowness"

    def function(self, old: Array) -> Array:
        return 1 / old**2

    def derivative(self, old: Array) -> Array:
        return -2 / (old * old * old)


class Scaling(Substitution):
    """Maps a solver's variable, which is near `size`, to the entry `name`.

    The map is ``new = centre + unit (old - size)``.
    """

    def __init__(self, name: str, size: float, centre: float, unit: float) -> None:
        self.old = self.new = name
        self.size, self.centre, self.unit = size, centre, unit

    def function(self, old: Array) -> Array:
        return self.centre + (old - self.size) * self.unit

    def derivative(self, old: Array) -> float:
        return self.unit

    def inverse(self, new: Array) -> Array:
        return self.size + (new - self.centre) / self.unit


class Masking(Substitution):
    """Keeps the entry `name` where `free` is True, and gives it the `fixed` values elsewhere."""

    def __init__(self, name: str, free: Array, fixed: Array) -> None:
        self.old = self.new = name
        self.free, self.fixed = free, fixed

    def function(self, old: Array) -> Array:
        return np.where(self.free, old, self.fixed).astype(old.dtype, copy=False)

    def derivative(self, old: Array) -> Array:
        return self.free


class _Safeguard(Map):
    """Undoes what rounding or a filter's overshoot has carried just beyond a limit.

    Its derivative is taken to be the identity. The true one is zero at the limit, and would keep a cell
    there.
    """

    constant_derivative = True

    def jvp(self, values: Values, change: Values) -> Values:
        return change

    def vjp(self, values: Values, gradient: Values) -> Values:
        return gradient


class Clipping(_Safeguard):
    """Keeps the entry `name` between two bounds."""

    def __init__(self, name: str, lower: Array | float, upper: Array | float) -> None:
        self.name, self.lower, self.upper = name, lower, upper

    def forward(self, values: Values) -> Values:
        array = values[self.name]
        return {**values, self.name: array.clip(self.lower, self.upper).astype(array.dtype, copy=False)}


class DeltaBelowEpsilon(_Safeguard):
    """Keeps ``delta <= epsilon``, by moving the one that it `changes`."""

    def __init__(self, changes: Literal["delta", "epsilon"]) -> None:
        self.changes = changes

    def forward(self, values: Values) -> Values:
        extreme = np.minimum if self.changes == "delta" else np.maximum
        return {**values, self.changes: extreme(values["delta"], values["epsilon"])}


class VpAboveVs(_Safeguard):
    """Keeps ``vs <= ratio * vp``, by lowering the squared slowness."""

    def __init__(self, ratio: float) -> None:
        self.ratio = ratio

    def forward(self, values: Values) -> Values:
        highest = (self.ratio / np.maximum(values["vs"], 1)) ** 2
        return {**values, "squared_slowness": np.minimum(values["squared_slowness"], highest)}


class Gardner(Map):
    """Adds the density that follows the velocity: ``310 vp**0.25``, but 1000 kg/m³ where `water` is True."""

    def __init__(self, water: Array) -> None:
        self.water = water

    def _density_per_velocity(self, vp: Array) -> Array:
        return np.where(self.water, 0, gardner.POWER * gardner.gardner_density(vp, self.water) / vp)

    def forward(self, values: Values) -> Values:
        return {**values, "density": gardner.gardner_density(values["vp"], self.water)}

    def jvp(self, values: Values, change: Values) -> Values:
        if "vp" not in change:
            return change
        return {**change, "density": self._density_per_velocity(values["vp"]) * change["vp"]}

    def vjp(self, values: Values, gradient: Values) -> Values:
        if "density" not in gradient:
            return gradient
        through_density = self._density_per_velocity(values["vp"]) * gradient["density"]
        return without(gradient, "density") | {"vp": gradient.get("vp", 0) + through_density}
