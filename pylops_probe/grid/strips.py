"""A dense line of receivers in 2D, recorded as the columns of the grid that lie under it.

A receiver reads ``Σ_x b[x] Σ_z a[z] u[z, x]``. All receivers at one depth have the same ``a``, so the inner
sum is needed only once for each column. The kernel takes it in *strips* of neighbouring columns, each of
which is one SIMD vector. The outer sum is then a sparse matrix, applied once to the finished traces.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._cache import remembered
from .._checks import Array
from .points import WIDTH, Points
from .time_axis import decimation

# With more columns than this for each receiver, their traces cost more than the kernel saves.
_MOST_COLUMNS = 1.5


class Strips(NamedTuple):
    """Each stencil of `columns` is a strip, which owns `WIDTH` traces from its `owners` entry on."""

    columns: Points
    to_receivers: sparse.csr_array  # (receivers, columns)


def strips(receivers: Points, dtype: str) -> Strips | None:
    """Return the strips that stand for receivers of a single component, unless they are too far apart."""
    count, times, owners, component_weights, corners, widths, weights, _ = receivers
    tables = _tables(count, owners, component_weights[:, 0], corners, widths, weights, dtype)
    if tables is None:
        return None
    columns, matrix = tables
    return Strips(columns._replace(times=times), sparse.csr_array(matrix, shape=(count, columns.size)))


@remembered
def _tables(
    count: int, owners: Array, gains: Array, corners: Array, widths: Array, weights: Array, dtype: str
) -> tuple[Points, tuple[Array, Array, Array]] | None:
    """Return the strips without their times, and the arrays of the matrix in the CSR layout."""
    along_depth = np.column_stack([corners[:, 0], widths[:, 0], weights[:, 0]])
    rows_as_bytes = along_depth.view(f"V{along_depth[0].nbytes}").ravel()  # far quicker to sort than rows
    _, example, depth_of = np.unique(rows_as_bytes, return_index=True, return_inverse=True)
    stencil, offset = np.nonzero(np.arange(WIDTH) < widths[:, 1:])
    # Strips begin at multiples of their width, as the tiles of active cells do, so none lies in two tiles.
    place, within = np.divmod(corners[stencil, 1] + offset, WIDTH)
    keys, strip = np.unique(place * len(example) + depth_of[stencil], return_inverse=True)
    size = len(keys)
    if WIDTH * size > _MOST_COLUMNS * count:
        return None

    places, depths = np.divmod(keys, len(example))
    like = example[depths]
    columns = Points(
        size=WIDTH * size,
        times=decimation(1),
        owners=WIDTH * np.arange(size),
        component_weights=np.ones((size, 1)),
        corners=np.column_stack([corners[like, 0], WIDTH * places]),
        widths=np.column_stack([widths[like, 0], np.full(size, WIDTH)]),
        weights=np.stack([weights[like, 0], np.ones((size, WIDTH))], axis=1),
        in_strips=True,
    )
    values = (gains[stencil] * weights[stencil, 1, offset]).astype(dtype)
    entries = values, (owners[stencil], WIDTH * strip + within)
    matrix = sparse.csr_array(entries, shape=(count, columns.size))
    return columns, (matrix.data, matrix.indices, matrix.indptr)
