"""First-arrival times from a shot's sources."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._checks import Array
from .._grids import along
from ..grid.box import Box
from .shot import Shot

# Cells between the nodes of the eikonal solve. Times vary smoothly, and an error only costs a little rank.
_COARSE, _MOST_SOLVES = 4, 16


def _at_nodes(shot: Shot, values: Array, nodes: list[Array], side: Array, speed: bool) -> Array:
    """A property in the cells around each node: the mean, or for a `speed` that of its inverse."""
    ends = np.array([(each[0] - count, each[-1] + count) for each, count in zip(nodes, side, strict=True)])
    span = shot.mesh.nearest(Box(*map(tuple, ends.T.tolist())))
    part: Any = values[span.slices[::-1]].astype(shot.dtype, copy=False)
    part = 1 / part if speed else part
    for axis in reversed(range(len(nodes))):
        shifts = range(-(side[axis] // 2), side[axis] // 2 + 1)
        around = (nodes[axis] - shot.mesh.interior.lo[axis] - span.lo[axis] + shift for shift in shifts)
        part = sum(part.take(cells, axis=-1 - axis, mode="clip") for cells in around) / len(shifts)
    return np.ascontiguousarray(1 / part.T if speed else part.T, float)


def _spline(positions: Array, count: int) -> sparse.csr_array:
    """From nodes to fractional positions, by a cubic B-spline: thin probes cannot follow kinks."""
    around = np.floor(positions).astype(int)[:, None] + np.arange(-1, 3)
    distance = np.abs(around - positions[:, None])
    weights = ((2 - distance) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
    rows = np.repeat(np.arange(len(positions)), 4)
    return sparse.csr_array(
        (weights.ravel(), (rows, around.clip(0, count - 1).ravel())), (len(positions), count)
    )


def _distances(cells: Sequence[Array], source: Array, spacing: Array) -> Array:
    offsets = np.ix_(
        *(((c - x) * h).astype(np.float32) for c, x, h in zip(cells, source, spacing, strict=True))
    )
    squares = functools.reduce(np.add, (offset**2 for offset in offsets))
    return np.sqrt(squares, out=squares)


def first_arrivals(shot: Shot, zone: Box) -> Array:
    """Steps from the first source's firing to the earliest wave in the cells of `zone`.

    They come from the equation's eikonal, on a coarser grid.
    """
    mesh, where = shot.mesh, shot.acquisition
    spacing = np.array(mesh.spacing) / min(mesh.spacing)
    side = np.maximum(np.rint(_COARSE / spacing), 1).astype(int)
    # The nodes pass through the first source's cell. Each stands for the earliest source around it.
    order = np.argsort(where.onsets, kind="stable")[: np.isfinite(where.onsets).sum()]
    nearest = np.rint(where.sources.positions[order[0]]).astype(int)
    homes = np.rint((where.sources.positions[order] - nearest) / side).astype(int)
    kept = np.sort(np.unique(homes, axis=0, return_index=True)[1])
    homes, sources = homes[kept], where.sources.positions[order[kept]]
    delays = (where.onsets[order[kept]] - where.onsets[order[0]]) / shot.time.dt
    before = np.maximum(-((zone.lo - nearest) // side), 1 - homes.min(axis=0))
    after = np.maximum(-((nearest + 1 - zone.hi) // side), 1 + homes.max(axis=0))
    nodes = [c + s * np.arange(-a, b + 1) for c, s, a, b in zip(nearest, side, before, after, strict=True)]
    properties = {
        name: _at_nodes(shot, values, nodes, side, name == "vp")
        for name, values in shot.medium.properties.items()
    }

    def mean_slowness(home: Array) -> Array:
        mean = shot.scheme.equation.mean_slowness(properties, side * mesh.spacing, (before + home).tolist())
        return (mean * (min(mesh.spacing) / shot.time.dt)).astype(np.float32)

    def in_cells(values: Array) -> Array:
        for axis in reversed(range(mesh.ndim)):
            places = (zone.indices[axis] - nodes[axis][0]) / side[axis]
            values = along(_spline(places, len(nodes[axis])), values, axis)
        return values

    if len(sources) == 1:
        times = in_cells(mean_slowness(homes[0]))
        times *= _distances(zone.indices, sources[0], spacing)
        return times
    # Each of many sources borrows the mean slowness of the nearest one that was solved for.
    solved = homes[np.lexsort(homes.T)][:: -(-len(homes) // _MOST_SOLVES)]
    lenders, times = KDTree(solved).query(homes)[1], np.full(properties["vp"].shape, np.inf, np.float32)
    for number, mean in enumerate(map(mean_slowness, solved)):
        for source, delay in zip(sources[lenders == number], delays[lenders == number], strict=True):
            np.minimum(times, mean * _distances(nodes, source, spacing) + delay, out=times)
    return in_cells(times)
