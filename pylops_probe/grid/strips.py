"""A dense line of receivers in 2D, recorded as the columns of the grid that lie under it.

A receiver interpolates the wavefield u as ``Σ_x b[x] Σ_z a[z] u[z, x]``, with weights ``a`` along depth and
``b`` along x. All receivers at one depth have the same ``a``, so the inner sum is needed only once for each
column. The compiled time loop records it in *strips* of `WIDTH` neighbouring columns, as one SIMD
vector. The outer sum is then a sparse matrix, applied once to the finished traces.

A *stencil* here is one such patch of weights, of at most `WIDTH` = 8 cells each way; see `points.Points`.
A geophone has one for each axis that it points along.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._cache import remembered
from .._checks import Array
from .points import WIDTH, Points
from .time_axis import decimation

# Every column's trace must be held and resampled, so there may be only this many for each receiver.
_MOST_COLUMNS = 1.5


class Strips(NamedTuple):
    """What the time loop records in place of the receivers, and how their traces follow from that.

    Attributes
    ----------
    columns : Points
        It has one stencil for each strip. Strip i writes the traces ``owners[i] : owners[i] + WIDTH``.
    to_receivers : sparse array, shape (receivers, columns)
        The weights along x. Its arrays are shared with a cache, and so are read-only.
    """

    columns: Points
    to_receivers: sparse.csr_array


def strips(receivers: Points, dtype: str) -> Strips | None:
    """Return the strips that stand for the receivers, or None if those would have too many columns.

    That is so where the receivers are few, far apart, or each at its own depth. The caller makes sure that
    the model is 2D and that its equation has a single component; see `Scheme.strips`.
    """
    tables = _cached_tables(
        receivers.size,
        receivers.owners,
        receivers.component_weights[:, 0],
        receivers.corners,
        receivers.widths,
        receivers.weights,
        dtype,
    )
    if tables is None:
        return None
    columns, matrix = tables
    to_receivers = sparse.csr_array(matrix, shape=(receivers.size, columns.size))
    return Strips(columns._replace(times=receivers.times), to_receivers)


@remembered
def _cached_tables(
    nreceivers: int, owners: Array, factors: Array, corners: Array, widths: Array, weights: Array, dtype: str
) -> tuple[Points, tuple[Array, Array, Array]] | None:
    """Return `Strips.columns`, and the three arrays of `Strips.to_receivers` in the CSR layout.

    The arguments are those of `Points`, whose axes are (z, x), taken apart because the cache needs plain
    arrays. `factors` are the `component_weights`: one number for each stencil.
    """
    # Stencils with the same rows and the same weights along depth form a group, which can share strips.
    along_depth = np.column_stack([corners[:, 0], widths[:, 0], weights[:, 0]])
    as_bytes = along_depth.view(f"V{along_depth[0].nbytes}").ravel()  # far quicker to sort than rows
    _, first_of_group, group_of = np.unique(as_bytes, return_index=True, return_inverse=True)
    ngroups = len(first_of_group)

    # Each weight along x lies in one block of `WIDTH` columns, and a group has a strip in each block that it
    # meets. The time loop skips cells that the wave has not reached in whole blocks too, so it never has to
    # skip a part of a strip.
    stencil, offset = np.nonzero(np.arange(WIDTH) < widths[:, 1, None])
    block, column_in_block = np.divmod(corners[stencil, 1] + offset, WIDTH)
    keys, strip = np.unique(block * ngroups + group_of[stencil], return_inverse=True)
    nstrips = len(keys)
    if WIDTH * nstrips > _MOST_COLUMNS * nreceivers:
        return None

    # A strip takes its weights along depth from any one stencil of its group.
    block_of_strip, group_of_strip = np.divmod(keys, ngroups)
    template = first_of_group[group_of_strip]
    columns = Points(
        size=WIDTH * nstrips,
        times=decimation(1),  # a placeholder, which `strips` replaces
        owners=WIDTH * np.arange(nstrips),
        component_weights=np.ones((nstrips, 1)),
        corners=np.column_stack([corners[template, 0], WIDTH * block_of_strip]),
        widths=np.column_stack([widths[template, 0], np.full(nstrips, WIDTH)]),
        weights=np.stack([weights[template, 0], np.ones((nstrips, WIDTH))], axis=1),
        in_strips=True,
    )
    values = (factors[stencil] * weights[stencil, 1, offset]).astype(dtype)
    entries = values, (owners[stencil], WIDTH * strip + column_in_block)
    matrix = sparse.csr_array(entries, shape=(nreceivers, columns.size))
    return columns, (matrix.data, matrix.indices, matrix.indptr)
