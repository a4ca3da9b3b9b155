"""The computational grid: the model's cells and the absorbing layer around them.

On a mesh the axes run in reverse, (z, x) or (z, y, x): surveys are wider than deep, and the stencil is
fastest on long rows. That holds in `grid`, `kernels`, `physics`, `propagation` and `storage`. `Mesh.extend`
and `Mesh.fold` convert from and to the user's order.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks import Array
from .._grids import planes
from .box import Box
from .spectrum import Waves

HALO = 8  # cells: half the widest finite difference, and the whole stencil of a source or receiver
VECTOR = 16  # the most cells that a processor updates at once


@dataclass(frozen=True)
class Mesh:
    """The model's grid, padded with the PML. Boxes on it count from the PML's outer corner.

    Attributes
    ----------
    cells, spacing : tuple
        The model's shape, and its spacing in m, with the axes reversed.
    free_surface : bool
        Whether the top row is a flat free surface, about which the wavefield is mirrored.
    pml_cells : int
        The thickness of the padding.
    buffer : int
        How many of its inner cells do not damp.
    has_topography : bool
        Whether a free surface runs between the cells instead; see `Topography`.
    fitted_to : Waves or None
        The slowest waves, if the weights of differences and stations are fitted to them. Otherwise the
        differences have Taylor's weights.
    one_sided_rows : int
        If the top row is a free surface that is not mirrored: how many rows have their own stencils.
    """

    cells: tuple[int, ...]
    spacing: tuple[float, ...]
    space_order: int
    free_surface: bool
    pml_cells: int
    buffer: int = 0
    has_topography: bool = False
    fitted_to: Waves | None = None
    one_sided_rows: int = 0

    @property
    def reflects(self) -> bool:
        """Whether there is a free surface of any kind."""
        return self.free_surface or self.has_topography or self.one_sided_rows > 0

    @property
    def ndim(self) -> int:
        return len(self.cells)

    @property
    def vector(self) -> int:
        """The ends of a row are damped in runs of this many cells. A thin PML would not fill longer ones."""
        is_thin = self.fitted_to is not None and self.pml_cells - self.buffer <= VECTOR // 2
        return VECTOR // 2 if is_thin else VECTOR

    @cached_property
    def interior(self) -> Box:
        """The model's own cells."""
        top = 0 if self.free_surface or self.one_sided_rows else self.pml_cells
        lo = (top,) + (self.pml_cells,) * (self.ndim - 1)
        return Box(lo, tuple(a + n for a, n in zip(lo, self.cells, strict=True)))

    @cached_property
    def undamped(self) -> Box:
        """The model's cells and the buffer. One-sided rows are left to the PML's code, which serves all."""
        lo, hi = self.interior.grown(self.buffer)
        return Box((min(self.one_sided_rows, hi[0]) or lo[0], *lo[1:]), hi)

    @cached_property
    def undamped_vectors(self) -> tuple[int, int]:
        """Where the cells between the damped ends of a row begin and end. They fill whole `VECTOR`s."""
        end = self.undamped.hi[-1] // self.vector * self.vector
        first = min(self.undamped.lo[-1] + -self.undamped.lo[-1] % self.vector, end)
        return first, end - (end - first) % VECTOR

    @cached_property
    def whole(self) -> Box:
        """All cells."""
        return Box((0,) * self.ndim, tuple(b + self.pml_cells for b in self.interior.hi))

    @cached_property
    def updated(self) -> Box:
        """All cells but those of a flat free surface.

        Each row is padded to a whole number of vectors with cells that stay zero.
        """
        *outer, row = self.whole.hi
        return Box((int(self.free_surface), *self.whole.lo[1:]), (*outer, row + -row % self.vector))

    def nearest(self, box: Box) -> Box:
        """Return the model's cells, counted from its own corner, whose properties the cells of `box` take."""
        lo, hi = box.within(self.interior)
        return Box(
            tuple(min(max(a, 0), n - 1) for a, n in zip(lo, self.cells, strict=True)),
            tuple(min(max(b, 1), n) for b, n in zip(hi, self.cells, strict=True)),
        )

    def extend(self, array: Array, box: Box, out: Array) -> Array:
        """Copy a model-shaped array to `out`, which covers `box`. Beyond the model, its edge cells repeat."""
        inner = self._model_within(box)
        for into, plane in planes(out[inner.slices], array.T[self.nearest(box).slices]):
            into[...] = plane
        for axis in reversed(range(self.ndim)):
            lines = np.moveaxis(out[inner.slices[:axis]], axis, 0)
            lines[: inner.lo[axis]] = lines[inner.lo[axis]]
            lines[inner.hi[axis] :] = lines[inner.hi[axis] - 1]
        return out

    def _model_within(self, box: Box) -> Box:
        """Return where the cells of `nearest` lie in an array that covers `box`."""
        lo = np.clip(np.negative(box.within(self.interior).lo), 0, np.subtract(box.shape, 1))
        return Box(tuple(lo.tolist()), tuple((lo + self.nearest(box).shape).tolist()))

    def fold(self, array: Array, box: Box) -> tuple[tuple[slice, ...], Array]:
        """Apply the transpose of `extend`, in place: add the PML's values to the model's edge cells.

        Returns the slices of the model that `array` covers, and its view on them, both in the user's order.
        Leading axes are kept.
        """
        for axis, (start, stop) in enumerate(zip(*self._model_within(box), strict=True), -self.ndim):
            array = np.moveaxis(array, axis, 0)
            array[start] += array[:start].sum(axis=0)
            array[stop - 1] += array[stop:].sum(axis=0)
            array = np.moveaxis(array[start:stop], 0, axis)
        return self.nearest(box).slices[::-1], array.swapaxes(-1, -self.ndim)
