"""A grid whose rows follow the ground, for elastic waves under topography.

Each column keeps its number of cells, which are squeezed between the surface and the model's bottom. In rows
of the model's own grid, row ζ of column x lies at ::

    z = s(x) + ζ J(x),        J = 1 - s / H

where s is the surface, H the last row, and J the *height* of the column's cells. So row 0 is the surface, and
the rows level out toward the bottom, where the PML needs them flat. Derivatives become ::

    ∂/∂z = (1 / J) ∂/∂ζ,        ∂/∂x at one depth = ∂/∂x along a row - s'(x) (1 - ζ / H) ∂/∂z
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.ndimage import correlate1d

from .._checks import Array
from .box import Box
from .mesh import HALO, VECTOR, Mesh
from .staggering import difference_weights, interpolation_weights
from .topography import Topography

_PADDING = 4 * HALO + 2 * VECTOR  # columns beyond the mesh, which an array's halo may cover
_ORDER = 8


def _neighbours(rows: Array, count: int) -> tuple[Array, Array]:
    """Return the row above each fractional one, and the fraction of the way to the next."""
    above = np.minimum(rows.astype(int), count - 2)
    return above, rows - above


def between_rows(values: Array, rows: Array) -> Array:
    """Interpolate along the first axis, at fractional `rows` that broadcast against the other axes."""
    above, fraction = _neighbours(rows, len(values))
    upper, lower = (np.take_along_axis(values, index, 0) for index in (above, above + 1))
    return ((1 - fraction) * upper + fraction * lower).astype(values.dtype)


class Terrain(Topography):
    """A `Topography` that the mesh's rows follow. In 3D it must be level."""

    def __init__(self, mesh: Mesh, rows: Array) -> None:
        super().__init__(mesh, rows)
        self._last_row = mesh.cells[0] - 1
        self._line = np.array(rows, float).reshape(len(rows), -1)[:, 0]
        self.sloping = bool(np.ptp(rows) > 0)

    @cached_property
    def _surface(self) -> Array:
        """s in all columns. Beyond the model it levels out gently, since a kink would reflect ground roll."""
        cells, line = self._mesh.pml_cells, self._line
        steps = np.clip(1 - np.arange(cells + _PADDING) / (0.75 * cells), 0, None)
        ends = []
        for edge, inner in ((line[0], line[1]), (line[-1], line[-2])):
            rise = np.cumsum(steps) * (edge - inner)
            room = (self._last_row - edge) / 4
            ends.append(edge + room * np.tanh(rise / room))
        return np.concatenate([ends[0][::-1], line, ends[1]])

    def _staggered(self, weights: Array, sign: int, values: Array, to_half: bool) -> Array:
        both_sides = np.r_[sign * weights[::-1], weights]
        return correlate1d(values, both_sides, mode="nearest", origin=-int(to_half))

    def _surface_at(self, half: bool) -> Array:
        if not half:
            return self._surface
        return self._staggered(interpolation_weights(_ORDER), 1, self._surface, to_half=True)

    def heights(self, columns: Array, half: bool = False) -> Array:
        """Return J in some columns of the mesh, or halfway to the next ones."""
        return 1 - self._surface_at(half)[columns + _PADDING] / self._last_row

    def slopes(self, columns: Array, half: bool = False) -> Array:
        """Return s' in rows a column, by the same difference that the wave equation takes."""
        slopes = self._staggered(difference_weights(_ORDER), -1, self._surface_at(not half), to_half=half)
        return slopes[columns + _PADDING]

    def steepness_left(self, rows: Array) -> Array:
        """Return ``1 - ζ / H``: how much of the surface's slope some rows have."""
        return np.clip(1 - rows / self._last_row, 0, 1)

    def _model_surface(self, columns: Array) -> Array:
        """Return s at fractional columns of the mesh. Beyond the model, that of its edge goes on."""
        return np.interp(columns - self._mesh.interior.lo[-1], np.arange(len(self._line)), self._line)

    def row_at(self, depths: Array, columns: Array) -> Array:
        """Return the ζ of points, from their fractional row z and column. Those in the air get 0."""
        surface = self._model_surface(columns)
        return np.maximum(depths - surface, 0) / (1 - surface / self._last_row)

    def depth_at(self, rows: Array, columns: Array) -> Array:
        """Invert `row_at`."""
        return rows + self._model_surface(columns) * self.steepness_left(rows)

    def _node_depths(self, box: Box) -> Array:
        """Return the fractional row of `box` in which each of its nodes lies."""
        rows, *_, columns = np.ix_(*box.indices)
        return self.depth_at(rows, columns) - box.lo[0]

    def at_nodes(self, values: Array, box: Box) -> Array:
        """Interpolate values in the cells of `box`, which has whole columns, to the nodes of this grid."""
        return between_rows(values, self._node_depths(box))

    def at_nodes_transposed(self, values: Array, box: Box) -> Array:
        """Apply the transpose of `at_nodes`."""
        result, lateral = np.zeros_like(values), np.ix_(*map(np.arange, values.shape[1:]))
        for row, above, fraction in zip(
            values, *_neighbours(self._node_depths(box), len(values)), strict=True
        ):
            result[(above, *lateral)] += (1 - fraction) * row
            result[(above + 1, *lateral)] += fraction * row
        return result

    def in_cells(self, values: Array, box: Box) -> Array:
        """Interpolate values at the nodes of `box` back to its cells. Those in the air get zero."""
        depths, *_, columns = np.ix_(*box.indices)
        rows = np.minimum(self.row_at(depths, columns), depths) - box.lo[0]
        return between_rows(values, rows) * (depths >= self._model_surface(columns))
