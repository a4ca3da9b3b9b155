"""First-arrival times from a shot's source."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy import sparse

from .._checks import Array
from .._grids import along
from .box import Box
from .shot import Shot

# Cells between the nodes of the eikonal solve. Times vary smoothly, and an error only costs a little rank.
_COARSE = 4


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


def first_arrivals(shot: Shot, zone: Box) -> Array:
    """Traveltimes in steps to the cells of `zone`, from the equation's eikonal on a coarser grid."""
    mesh, source = shot.mesh, shot.acquisition.source[0]
    spacing = np.array(mesh.spacing) / min(mesh.spacing)
    side = np.maximum(np.rint(_COARSE / spacing), 1).astype(int)
    nearest = np.rint(source).astype(int)
    # The nodes pass through the source's cell, and reach just beyond the zone.
    before = np.maximum(-((zone.lo - nearest) // side), 1)
    after = np.maximum(-((nearest + 1 - zone.hi) // side), 1)
    nodes = [c + s * np.arange(-a, b + 1) for c, s, a, b in zip(nearest, side, before, after, strict=True)]
    properties = {
        name: _at_nodes(shot, values, nodes, side, name == "vp")
        for name, values in shot.medium.properties.items()
    }
    mean_slowness = shot.scheme.equation.mean_slowness(
        properties, side * np.array(mesh.spacing), before.tolist()
    )
    mean_slowness *= min(mesh.spacing) / shot.clock.dt

    cells, times = zone.indices, mean_slowness.astype(np.float32)
    for axis in reversed(range(mesh.ndim)):
        times = along(_spline((cells[axis] - nodes[axis][0]) / side[axis], len(nodes[axis])), times, axis)
    offsets = np.ix_(
        *(((c - x) * h).astype(np.float32) for c, x, h in zip(cells, source, spacing, strict=True))
    )
    distance = functools.reduce(np.add, (offset**2 for offset in offsets))
    times *= np.sqrt(distance, out=distance)
    return times
