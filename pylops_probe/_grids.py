"""Small operations on arrays that lie on a grid."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ._checks import Array

if TYPE_CHECKING:
    from scipy.sparse import sparray, spmatrix


def along(matrix: sparray | spmatrix, values: Array, axis: int) -> Array:
    """Apply a sparse matrix along one axis."""
    moved = np.moveaxis(values, axis, 0)
    result = matrix.astype(values.dtype) @ moved.reshape(len(moved), -1)
    return np.moveaxis(result.reshape(-1, *moved.shape[1:]), 0, axis)


def on_last_axes(index: Iterable[slice | Array]) -> tuple[Any, ...]:
    """Return ``(..., *index)``, which applies an index of cells to each grid in a stack of them."""
    return (..., *index)


def planes(*arrays: Array) -> Iterable[tuple[Array, ...]]:
    """Walk through 3D arrays together, one plane ``array[:, j, :]`` at a time. A 2D array is a single plane.

    A plane fits in the processor's cache, so copying between transposed arrays is much faster this way.
    """
    if arrays[0].ndim != 3:
        return [arrays]
    return zip(*(array.swapaxes(0, 1) for array in arrays), strict=True)
