"""The computational grid: the model's cells and the absorbing layer around them.

Within `wave` and `storage`, axes run in reverse, (z, x) or (z, y, x): surveys are wider than deep,
and the stencil is fastest on long rows. `Mesh` converts to and from the user's order.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks import Array
from .._grids import planes
from .box import Box

# Half the widest stencil, and a whole sinc footprint.
HALO = 8
VECTOR = 16  # cells


@dataclass(frozen=True)
class Mesh:
    """A padded grid. `cells` and `spacing` are the model's, in reversed order."""

    cells: tuple[int, ...]
    spacing: tuple[float, ...]
    space_order: int
    free_surface: bool  # on the top row, as a mirror
    pml_cells: int
    buffer: int = 0  # the layer's inner cells, which do not damp
    has_topography: bool = False  # whether there is a free surface as a `Topography`

    @property
    def reflects(self) -> bool:
        return self.free_surface or self.has_topography

    @property
    def ndim(self) -> int:
        return len(self.cells)

    @cached_property
    def interior(self) -> Box:
        """The model's own cells."""
        lo = (0 if self.free_surface else self.pml_cells,) + (self.pml_cells,) * (self.ndim - 1)
        return Box(lo, tuple(a + n for a, n in zip(lo, self.cells, strict=True)))

    @cached_property
    def undamped(self) -> Box:
        """Those, and the buffer."""
        return self.interior.grown(self.buffer)

    @cached_property
    def whole(self) -> Box:
        """All cells."""
        return Box((0,) * self.ndim, tuple(b + self.pml_cells for b in self.interior.hi))

    @cached_property
    def updated(self) -> Box:
        """All cells but a free surface, in rows that are filled up to whole vectors. Those stay zero."""
        *outer, row = self.whole.hi
        return Box((int(self.free_surface), *self.whole.lo[1:]), (*outer, row + -row % VECTOR))

    def nearest(self, box: Box) -> Box:
        """The model cells, counted from the model's corner, whose velocity the cells of `box` take."""
        lo, hi = box.within(self.interior)
        return Box(
            tuple(min(max(a, 0), n - 1) for a, n in zip(lo, self.cells, strict=True)),
            tuple(min(max(b, 1), n) for b, n in zip(hi, self.cells, strict=True)),
        )

    def extend(self, array: Array, box: Box, out: Array) -> Array:
        """Fill `out` with an array in the user's order on `box`, repeating edge cells beyond the model."""
        nearest = self.nearest(box)
        cut = self._landing(box)
        for into, plane in planes(out[cut.slices], array.T[nearest.slices]):
            into[...] = plane
        for axis in range(self.ndim - 1, -1, -1):
            side = np.moveaxis(out[cut.slices[:axis]], axis, 0)
            side[: cut.lo[axis]], side[cut.hi[axis] :] = side[cut.lo[axis]], side[cut.hi[axis] - 1]
        return out

    def _landing(self, box: Box) -> Box:
        """Where the cells of `nearest` lie in an array on `box`."""
        lo = np.clip(np.negative(box.within(self.interior).lo), 0, np.subtract(box.shape, 1))
        return Box(tuple(lo.tolist()), tuple((lo + self.nearest(box).shape).tolist()))

    def fold(self, array: Array, box: Box) -> tuple[tuple[slice, ...], Array]:
        """The transpose of `extend`: where `array` lands in the model, and a view of it. Overwrites it.

        Leading axes are kept.
        """
        for axis, (start, stop) in enumerate(zip(*self._landing(box), strict=True), -self.ndim):
            array = np.moveaxis(array, axis, 0)
            array[start] += array[:start].sum(axis=0)
            array[stop - 1] += array[stop:].sum(axis=0)
            array = np.moveaxis(array[start:stop], 0, axis)
        return self.nearest(box).slices[::-1], array.swapaxes(-1, -self.ndim)

    def locate(self, offsets: Array) -> Array:
        """Fractional cell indices of points given in m from the model's corner, in the user's order."""
        return offsets[:, ::-1] / self.spacing + self.interior.lo
