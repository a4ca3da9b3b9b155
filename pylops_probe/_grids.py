"""Small operations on arrays that lie on a grid."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ._checks import Array

if TYPE_CHECKING:
    from scipy.sparse import sparray, spmatrix


def along(matrix: sparray | spmatrix, values: Array, axis: int) -> Array:
    """Apply a sparse matrix along one axis."""
    moved = np.moveaxis(values, axis, 0)
    result = matrix.astype(values.dtype, copy=False) @ moved.reshape(len(moved), -1)
    return np.moveaxis(result.reshape(-1, *moved.shape[1:]), 0, axis)


@functools.lru_cache(maxsize=16)
def _gaussian(count: int, spread: float, truncate: float, dtype: np.dtype[Any]) -> sparray:
    from scipy import sparse  # the command line starts without SciPy

    offsets = np.arange(-(reach := int(truncate * spread + 0.5)), reach + 1)
    weights = np.exp(-0.5 * (offsets / spread) ** 2)
    cells = (np.arange(count)[:, None] + offsets) % (2 * count)
    mirrored = np.minimum(cells, 2 * count - 1 - cells)
    entries = (
        np.tile(weights / weights.sum(), count),
        (np.arange(count).repeat(len(offsets)), mirrored.ravel()),
    )
    return sparse.csr_array(entries, (count, count)).astype(dtype)


def smoothed(values: Array, spreads: Iterable[float], truncate: float = 4.0) -> Array:
    """Do as `scipy.ndimage.gaussian_filter`, in half its time. `spreads` has an entry for each axis."""
    result = values
    # The first axis comes last, which leaves the result in C order.
    for axis, spread in reversed(list(enumerate(spreads))):
        if truncate * spread >= 0.5:
            result = along(_gaussian(values.shape[axis], float(spread), truncate, values.dtype), result, axis)
    return values.copy() if result is values else np.ascontiguousarray(result)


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
