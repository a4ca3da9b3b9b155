"""First-arrival times from a shot's sources, by which aligned probes are delayed in each cell.

The eikonal equation is solved on a coarse grid of *nodes*, for the *mean slowness*: the traveltime over the
straight distance. That is smooth even at the source, so it can be interpolated to the cells.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._checks import Array
from .._grids import along
from ..grid.box import Box
from .shot import Shot

# Cells between the nodes. Times vary smoothly, and an error only costs a little accuracy in the probes.
_NODE_SPACING = 4
_MOST_SOLVES = 16  # of the eikonal equation, for a shot with many sources


class _Nodes(NamedTuple):
    """Along each axis: the nodes' cell indices, and the number of cells from one to the next."""

    cells: list[Array]
    spacing: Array


def _mean_around(shot: Shot, values: Array, nodes: _Nodes, harmonic: bool) -> Array:
    """Return the mean of a property over the cells around each node."""
    lo = tuple(int(cells[0] - step) for cells, step in zip(*nodes, strict=True))
    hi = tuple(int(cells[-1] + step) for cells, step in zip(*nodes, strict=True))
    span = shot.mesh.nearest(Box(lo, hi))
    mean = values[span.slices[::-1]].astype(shot.dtype, copy=False)  # still in the user's order of axes
    if harmonic:
        mean = 1 / mean
    for axis in reversed(range(shot.mesh.ndim)):
        centres = nodes.cells[axis] - shot.mesh.interior.lo[axis] - span.lo[axis]
        reach = nodes.spacing[axis] // 2
        neighbours = (mean.take(centres + k, axis=-1 - axis, mode="clip") for k in range(-reach, reach + 1))
        mean = functools.reduce(np.add, neighbours) / int(2 * reach + 1)
    return np.ascontiguousarray(1 / mean.T if harmonic else mean.T, float)


def _spline_matrix(positions: Array, count: int) -> sparse.csr_array:
    """Return the cubic B-spline from `count` nodes to fractional positions.

    Thin probes cannot follow kinks.
    """
    around = np.floor(positions).astype(int)[:, None] + np.arange(-1, 3)
    distance = np.abs(around - positions[:, None])
    weights = ((2 - distance) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
    rows = np.repeat(np.arange(len(positions)), 4)
    columns = around.clip(0, count - 1).ravel()
    return sparse.csr_array((weights.ravel(), (rows, columns)), (len(positions), count))


def _interpolated(values: Array, nodes: _Nodes, box: Box) -> Array:
    for axis in reversed(range(values.ndim)):
        positions = (box.indices[axis] - nodes.cells[axis][0]) / nodes.spacing[axis]
        values = along(_spline_matrix(positions, len(nodes.cells[axis])), values, axis)
    return values


def _distances(cells: Sequence[Array], source: Array, spacing: Array) -> Array:
    """Return the distance from a source to a grid of cells, which are given by their indices on each axis."""
    offsets = [
        ((at - x) * step).astype(np.float32) for at, x, step in zip(cells, source, spacing, strict=True)
    ]
    squares = functools.reduce(np.add, (offset**2 for offset in np.ix_(*offsets)))
    return np.sqrt(squares, out=squares)


def first_arrivals(shot: Shot, box: Box) -> Array:
    """Return the time steps from the first source's firing to the earliest wave in each cell of `box`."""
    mesh, onsets, positions = shot.mesh, shot.acquisition.onsets, shot.acquisition.sources.positions
    spacing = np.array(mesh.spacing) / min(mesh.spacing)
    node_spacing = np.maximum(np.rint(_NODE_SPACING / spacing), 1).astype(int)

    # The nodes pass through the first source's cell. Of the sources nearest to one node, the earliest counts.
    firing = np.argsort(onsets, kind="stable")[: np.isfinite(onsets).sum()]
    anchor = np.rint(positions[firing[0]]).astype(int)
    source_nodes = np.rint((positions[firing] - anchor) / node_spacing).astype(int)
    earliest = np.sort(np.unique(source_nodes, axis=0, return_index=True)[1])
    source_nodes, sources = source_nodes[earliest], positions[firing[earliest]]
    delays = (onsets[firing[earliest]] - onsets[firing[0]]) / shot.time.dt

    # They cover the box, and every source with a node to spare.
    first = np.minimum((box.lo - anchor) // node_spacing, source_nodes.min(axis=0) - 1)
    last = np.maximum(-((anchor + 1 - box.hi) // node_spacing), source_nodes.max(axis=0) + 1)
    axes = zip(anchor, node_spacing, first, last, strict=True)
    nodes = _Nodes([at + step * np.arange(start, stop + 1) for at, step, start, stop in axes], node_spacing)
    properties = {
        name: _mean_around(shot, values, nodes, harmonic=name == "vp")
        for name, values in shot.medium.properties.items()
    }

    def mean_slowness(source_node: Array) -> Array:
        """In time steps over the smallest spacing."""
        index = (source_node - first).tolist()
        slowness = shot.scheme.equation.mean_slowness(properties, node_spacing * mesh.spacing, index)
        return (slowness * (min(mesh.spacing) / shot.time.dt)).astype(np.float32)

    if len(sources) == 1:
        times = _interpolated(mean_slowness(source_nodes[0]), nodes, box)
        times *= _distances(box.indices, sources[0], spacing)
        return times

    # Each of many sources borrows the mean slowness of the nearest one that was solved for.
    solved = source_nodes[np.lexsort(source_nodes.T)][:: math.ceil(len(sources) / _MOST_SOLVES)]
    nearest_solved = KDTree(solved).query(source_nodes)[1]
    times = np.full(properties["vp"].shape, np.inf, np.float32)
    for number, slowness in enumerate(map(mean_slowness, solved)):
        borrowing = nearest_solved == number
        for source, delay in zip(sources[borrowing], delays[borrowing], strict=True):
            np.minimum(times, slowness * _distances(nodes.cells, source, spacing) + delay, out=times)
    return _interpolated(times, nodes, box)
