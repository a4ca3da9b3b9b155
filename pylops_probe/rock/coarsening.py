"""The map from a model's grid to a coarser one with the same extent, on which a low band's waves can run."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

import numpy as np
from scipy import sparse

from .._checks import Array
from .._grids import along
from .maps import (
    Chain,
    Clipping,
    DeltaBelowEpsilon,
    Map,
    Substitution,
    Values,
    VelocityToSquaredSlowness,
    VpAboveVs,
    without,
)
from .properties import HIGHEST_VS_OVER_VP, ROCK

_LOBES = 3  # of the Lanczos filter


def lanczos(fine: int, coarse: int) -> sparse.csr_array:
    """Return a low-pass filter from `fine` cells to `coarse` cells with the same ends.

    Beyond the ends, the values at the ends are repeated.
    """
    ratio = (fine - 1) / (coarse - 1)
    centres, reach = ratio * np.arange(coarse)[:, None], math.ceil(_LOBES * ratio)
    cells = np.floor(centres).astype(int) + np.arange(-reach, reach + 1)
    distance = (cells - centres) / ratio
    weights = np.sinc(distance) * np.sinc(distance / _LOBES) * (np.abs(distance) < _LOBES)
    weights /= weights.sum(axis=1, keepdims=True)
    rows = np.broadcast_to(np.arange(coarse)[:, None], cells.shape)
    return sparse.csr_array(
        (weights.ravel(), (rows.ravel(), cells.clip(0, fine - 1).ravel())), (coarse, fine)
    )


def _nearest(low_pass: sparse.csr_array) -> sparse.csr_array:
    """Return the matrix that takes the one cell on which a filter has its largest weight."""
    rows = np.arange(low_pass.shape[0])
    return sparse.csr_array((np.ones(len(rows)), (rows, low_pass.argmax(axis=1))), low_pass.shape)


def filtered(values: Array, filters: Sequence[sparse.csr_array]) -> Array:
    """Apply one matrix along each axis."""
    for axis, matrix in enumerate(filters):
        values = along(matrix, values, axis)
    return values


class Filtering(Map):
    """Applies one matrix along each axis of the entry `name`.

    With `no_overshoot`, the result is cut off at the input's own extremes. The derivatives ignore that, as
    those of `Clipping` do.
    """

    constant_derivative = True

    def __init__(self, name: str, filters: Sequence[sparse.csr_array], *, no_overshoot: bool) -> None:
        self.name, self.filters, self.no_overshoot = name, filters, no_overshoot

    def forward(self, values: Values) -> Values:
        fine = values[self.name]
        coarse = filtered(fine, self.filters)
        return {**values, self.name: coarse.clip(fine.min(), fine.max()) if self.no_overshoot else coarse}

    def jvp(self, values: Values, change: Values) -> Values:
        if self.name not in change:
            return change
        return {**change, self.name: filtered(change[self.name], self.filters)}

    def vjp(self, values: Values, gradient: Values) -> Values:
        if self.name not in gradient:
            return gradient
        result = gradient[self.name]
        # The first axis comes last, so that the largest array is made once and in C order.
        for axis in reversed(range(result.ndim)):
            result = along(self.filters[axis].T, result, axis)
        return {**gradient, self.name: result}


class Filling(Map):
    """Continues the top of each column's ground up through the `air`, in every entry.

    A filter then takes nothing but rock into the rock.
    """

    constant_derivative = True

    def __init__(self, air: Array) -> None:
        self._air, self._tops = air, air.sum(axis=-1, keepdims=True)

    def forward(self, values: Values) -> Values:
        return {
            name: np.where(self._air, np.take_along_axis(array, self._tops, -1), array)
            for name, array in values.items()
        }

    def jvp(self, values: Values, change: Values) -> Values:
        return self.forward(change)

    def vjp(self, values: Values, gradient: Values) -> Values:
        return {name: self._folded(array) for name, array in gradient.items()}

    def _folded(self, gradient: Array) -> Array:
        in_air, result = gradient.sum(axis=-1, keepdims=True, where=self._air), gradient * ~self._air
        np.put_along_axis(result, self._tops, np.take_along_axis(result, self._tops, -1) + in_air, -1)
        return result


class Reciprocal(Substitution):
    """Replaces the entry `name` by one over it."""

    def __init__(self, name: str) -> None:
        self.old = self.new = name

    def function(self, old: Array) -> Array:
        return 1 / old

    def derivative(self, old: Array) -> Array:
        return -1 / (old * old)


class TimesDensity(Map):
    """Replaces the entry `old` by ``new = old * density ** power``."""

    def __init__(self, old: str, new: str, power: int) -> None:
        self.old, self.new, self.power = old, new, power

    def _partial_derivatives(self, values: Values) -> dict[str, Array]:
        factor = values["density"] ** self.power
        return {self.old: factor, "density": self.power * values[self.old] * factor / values["density"]}

    def forward(self, values: Values) -> Values:
        return without(values, self.old) | {self.new: values[self.old] * values["density"] ** self.power}

    def jvp(self, values: Values, change: Values) -> Values:
        terms = [
            slope * change[name]
            for name, slope in self._partial_derivatives(values).items()
            if name in change
        ]
        return without(change, self.old) | {self.new: np.sum(terms, axis=0)} if terms else change

    def vjp(self, values: Values, gradient: Values) -> Values:
        if self.new not in gradient:
            return gradient
        result = without(gradient, self.new)
        for name, slope in self._partial_derivatives(values).items():
            result[name] = gradient.get(name, 0) + slope * gradient[self.new]
        return result


def coarsening(names: Collection[str], fine: Sequence[int], coarse: Sequence[int], vmax: float) -> Chain:
    """Return the map of the rock properties `names` from a grid of shape `fine` to one of shape `coarse`.

    In place of the velocity, its result holds the squared slowness. What is filtered is the compliance
    ``1 / (ρ vp²)``, since the wave equation is linear in that. The other properties are averaged as the table
    says. Overshoots at sharp contrasts are cut off, as the time step does not allow for them.
    """
    low_pass = [lanczos(*counts) for counts in zip(fine, coarse, strict=True)]
    others: list[Map] = []
    for name in names:
        if name == "vp":
            continue
        if ROCK[name].averaging == "nearest":
            others.append(Filtering(name, [_nearest(matrix) for matrix in low_pass], no_overshoot=False))
        elif ROCK[name].averaging == "harmonic":
            others += [Reciprocal(name), Filtering(name, low_pass, no_overshoot=True), Reciprocal(name)]
        else:
            others.append(Filtering(name, low_pass, no_overshoot=True))
    if "epsilon" in names:
        others.append(DeltaBelowEpsilon(changes="epsilon"))

    maps: list[Map] = [VelocityToSquaredSlowness()]
    if "density" in names:
        maps += [
            TimesDensity("squared_slowness", "compliance", -1),
            Filtering("compliance", low_pass, no_overshoot=False),
        ]
        maps += [*others, TimesDensity("compliance", "squared_slowness", 1)]
    else:
        maps += [*others, Filtering("squared_slowness", low_pass, no_overshoot=False)]
    if "vs" in names:
        maps.append(VpAboveVs(0.99 * HIGHEST_VS_OVER_VP))
    return Chain(*maps, Clipping("squared_slowness", vmax**-2.0, np.inf))
