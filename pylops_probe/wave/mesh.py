"""The computational grid: the model's cells and the absorbing layer around them.

Within `wave` and `storage`, axes run in reverse, (z, x) or (z, y, x): surveys are wider than deep,
and the stencil is fastest on long rows. `Mesh` converts to and from the user's order.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks import Array
from .box import Box

# Zero cells around the field in memory: half the widest stencil, and a whole sinc footprint.
HALO = 8


@dataclass(frozen=True)
class Mesh:
    """A padded grid. `cells` and `spacing` are the model's, in reversed order."""

    cells: tuple[int, ...]
    spacing: tuple[float, ...]
    space_order: int
    free_surface: bool
    layer: int

    @property
    def ndim(self) -> int:
        return len(self.cells)

    @cached_property
    def interior(self) -> Box:
        """The model's own cells."""
        lo = (0 if self.free_surface else self.layer,) + (self.layer,) * (self.ndim - 1)
        return Box(lo, tuple(a + n for a, n in zip(lo, self.cells, strict=True)))

    @cached_property
    def whole(self) -> Box:
        """All cells."""
        return Box((0,) * self.ndim, tuple(b + self.layer for b in self.interior.hi))

    @cached_property
    def stepped(self) -> Box:
        """All cells but a free surface, where the field stays zero."""
        return Box((int(self.free_surface), *self.whole.lo[1:]), self.whole.hi)

    def nearest(self, box: Box) -> Box:
        """The model cells, counted from the model's corner, whose velocity the cells of `box` take."""
        lo, hi = box.within(self.interior)
        return Box(
            tuple(min(max(a, 0), n - 1) for a, n in zip(lo, self.cells, strict=True)),
            tuple(min(max(b, 1), n) for b, n in zip(hi, self.cells, strict=True)),
        )

    def extend(self, array: Array, box: Box, out: Array) -> Array:
        """Fill `out` with an array in the user's order on `box`, repeating edge cells into the layer."""
        local = box.within(self.interior)
        index = [np.clip(np.arange(a, b), 0, n - 1) for a, b, n in zip(*local, self.cells, strict=True)]
        part = array.T[self.nearest(box).slices]
        for axis in range(self.ndim - 1, 0, -1):
            part = part.take(index[axis] - index[axis][0], axis=axis)
        return part.astype(out.dtype, copy=False).take(index[0] - index[0][0], axis=0, out=out, mode="clip")

    def fold(self, array: Array, box: Box) -> tuple[tuple[slice, ...], Array]:
        """The transpose of `extend`: where `array` lands in the model, and a view of it. Overwrites it."""
        local, nearest = box.within(self.interior), self.nearest(box)
        for axis in range(self.ndim):
            array = np.moveaxis(array, axis, 0)
            start = min(max(-local.lo[axis], 0), len(array) - 1)
            stop = start + nearest.shape[axis]
            array[start] += array[:start].sum(axis=0)
            array[stop - 1] += array[stop:].sum(axis=0)
            array = np.moveaxis(array[start:stop], 0, axis)
        return nearest.slices[::-1], array.T

    def locate(self, offsets: Array) -> Array:
        """Fractional cell indices of points given in m from the model's corner, in the user's order."""
        return offsets[:, ::-1] / self.spacing + self.interior.lo
