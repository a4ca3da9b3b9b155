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

import numpy as np

from .._checks import Array
from . import gardner

Values = Mapping[str, Array]


class Map(ABC):
    """A differentiable function from named arrays to named arrays. It never changes its arguments."""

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
        self.maps = maps

    def _inputs(self, values: Values) -> list[Values]:
        """Return the input of each map. The last map's output is not needed for a derivative."""
        inputs = [values]
        for link in self.maps[:-1]:
            inputs.append(link.forward(inputs[-1]))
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
