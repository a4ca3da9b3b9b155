"""A free surface that runs between the cells."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.ndimage import map_coordinates

from .._checks import Array
from ..rock.air import THINNEST
from .box import Box
from .mesh import Mesh


class Topography:
    """The ground's surface on a mesh, as a fractional row in each column.

    Distances are measured along the surface's normal. They count the smallest spacing, and are positive in
    the ground.
    """

    def __init__(self, mesh: Mesh, rows: Array) -> None:
        """`rows` is the surface's fractional row in each column of the model, in the user's order."""
        self._mesh, self._rows = mesh, np.array(rows.T, float) + mesh.interior.lo[0]
        self.spacing = np.array(mesh.spacing) / min(mesh.spacing)

    @cached_property
    def _normals(self) -> Array:
        """The unit normal in each column, which points into the ground."""
        dips = [
            np.gradient(self._rows, axis=axis) * self.spacing[0] / step
            for axis, step in enumerate(self.spacing[1:])
        ]
        normals = np.array([np.ones_like(self._rows), *np.negative(dips)])
        return normals / np.linalg.norm(normals, axis=0)

    def _at(self, lateral: Sequence[Array] | Array) -> tuple[Array, Array]:
        """Return the surface's row in the columns with these indices, and the distance that each row adds."""
        axes = zip(lateral, self._mesh.interior.lo[1:], self._rows.shape, strict=True)
        columns = tuple(np.clip(at - lo, 0, count - 1) for at, lo, count in axes)
        return self._rows[columns], self.spacing[0] * self._normals[0][columns]

    def on(self, box: Box) -> Array:
        """Return the distance from the surface of each cell in `box`."""
        down, *lateral = np.ix_(*box.indices)
        rows, step = self._at(lateral)
        return (down - rows) * step

    def columns(self, lateral: Sequence[Array] | Array) -> tuple[Array, Array]:
        """Return the surface's fractional row and the first row of ground, in the columns `lateral`."""
        rows, step = self._at(lateral)
        return rows, np.floor(rows + THINNEST / step).astype(int) + 1

    def under(self, positions: Array) -> tuple[Array, Array]:
        """Return the surface's fractional row and its normal, in the columns of points of shape (n, ndim)."""
        columns = (positions - self._mesh.interior.lo)[:, 1:].T
        rows, *normal = (
            map_coordinates(grid, columns, order=1, mode="nearest") for grid in (self._rows, *self._normals)
        )
        return rows, np.transpose(normal / np.linalg.norm(normal, axis=0))

    @cached_property
    def _tops(self) -> Array:
        """The first row of ground in each column, in the user's order."""
        interior = self._mesh.interior
        tops = self.columns(np.ix_(*interior.indices[1:]))[1] - interior.lo[0]
        return np.minimum(tops, interior.shape[0] - 1).T[..., None]

    @property
    def air(self) -> Array:
        """The model's cells in which nothing moves, in the user's order."""
        return np.arange(self._mesh.cells[0]) < self._tops

    def filled(self, values: Array) -> Array:
        """Return a property of the model with each column's top ground going on into the air."""
        return np.where(self.air, np.take_along_axis(values, self._tops, -1), values)

    def fold(self, image: Array) -> None:
        """Apply the transpose of `filled`, in place."""
        air = self.air
        total = np.take_along_axis(image, self._tops, -1) + image.sum(axis=-1, keepdims=True, where=air)
        image[air] = 0
        np.put_along_axis(image, self._tops, total, -1)
