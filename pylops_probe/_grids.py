"""Small operations on arrays that lie on a grid."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._checks import Array


def along(matrix: Any, values: Array, axis: int) -> Array:
    """Apply a sparse matrix along one axis."""
    moved = np.moveaxis(values, axis, 0)
    result = matrix.astype(values.dtype) @ moved.reshape(len(moved), -1)
    return np.moveaxis(result.reshape(-1, *moved.shape[1:]), 0, axis)


def planes(*arrays: Array) -> Any:
    """The arrays' planes across their middle axis, together. A transposed copy of one stays in the cache."""
    return zip(*(each.swapaxes(0, 1) for each in arrays), strict=True) if arrays[0].ndim == 3 else [arrays]
