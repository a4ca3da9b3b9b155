"""Water in an elastic model, where vs is zero. It is never averaged with the rock."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._checks import Array
from .maps import Chain, Map, Values, without


def nearest_rows(wanted: Array) -> Array:
    """Return for each cell the nearest row of its column that is `wanted`; its own, if none is."""
    rows = np.arange(wanted.shape[-1], dtype=np.int32)
    far = 2 * len(rows)
    above = np.maximum.accumulate(np.where(wanted, rows, -far), axis=-1)
    below = np.minimum.accumulate(np.where(wanted, rows, far + len(rows))[..., ::-1], axis=-1)[..., ::-1]
    nearest = np.where(below - rows <= rows - above, below, above)
    return np.where(wanted.any(axis=-1, keepdims=True), nearest, rows)


def without_water(vs: Array) -> Array:
    """Return vs with the nearest rock of each column going on through its water."""
    filled = np.take_along_axis(vs, nearest_rows(vs > 0), -1)
    return np.where(filled > 0, filled, vs.max() or 1)


def floor_rows(vs: Array) -> Array:
    """Return the fractional row of the sea floor in each column; -1/2 where rock begins at the top."""
    return np.logical_and.accumulate(vs == 0, axis=-1).sum(axis=-1) - 0.5


class Continuing(Map):
    """Continues the `wanted` cells of each column through the others, in every entry."""

    constant_derivative = True

    def __init__(self, wanted: Array) -> None:
        columns = np.arange(0, wanted.size, wanted.shape[-1]).reshape(*wanted.shape[:-1], 1)
        # A column that has none takes the first that there is.
        self._cells = np.where(
            wanted.any(axis=-1, keepdims=True), columns + nearest_rows(wanted), wanted.argmax()
        )

    def forward(self, values: Values) -> Values:
        return {name: array.take(self._cells) for name, array in values.items()}

    def jvp(self, values: Values, change: Values) -> Values:
        return self.forward(change)

    def vjp(self, values: Values, gradient: Values) -> Values:
        cells, shape = self._cells.ravel(), self._cells.shape
        return {
            name: np.bincount(cells, array.ravel(), len(cells)).reshape(shape).astype(array.dtype)
            for name, array in gradient.items()
        }


class WaterAndRock(Map):
    """Coarsens the water and the rock apart, so that the sea floor stays sharp.

    `in_rock` is on the fine grid. A coarse cell is what the nearest fine one is.
    """

    def __init__(self, in_rock: Array, shape: Sequence[int], of_rock: Map, of_water: Map) -> None:
        self._in_rock = on_coarse_grid(in_rock, shape)
        self._rock, self._water = Chain(Continuing(in_rock), of_rock), Chain(Continuing(~in_rock), of_water)

    def _joined(self, rock: Values, water: Values) -> Values:
        return {name: np.where(self._in_rock, rock[name], water.get(name, 0)) for name in rock}

    def forward(self, values: Values) -> Values:
        return self._joined(self._rock.forward(values), self._water.forward(without(values, "vs")))

    def jvp(self, values: Values, change: Values) -> Values:
        water = self._water.jvp(without(values, "vs"), without(change, "vs"))
        return self._joined(self._rock.jvp(values, change), water)

    def vjp(self, values: Values, gradient: Values) -> Values:
        rock = self._rock.vjp(values, {name: array * self._in_rock for name, array in gradient.items()})
        in_water = {name: array * ~self._in_rock for name, array in without(gradient, "vs").items()}
        water = self._water.vjp(without(values, "vs"), in_water)
        return {name: array + water.get(name, 0) for name, array in rock.items()}


def on_coarse_grid(values: Array, shape: Sequence[int]) -> Array:
    """Return the value of the nearest cell, for each cell of a grid with the same ends."""
    nearest = (
        np.rint(np.linspace(0, old - 1, new)).astype(int)
        for old, new in zip(values.shape, shape, strict=True)
    )
    return values[np.ix_(*nearest)]
