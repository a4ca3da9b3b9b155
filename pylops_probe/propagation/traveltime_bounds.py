"""Where and when a shot's wave matters.

A cell affects the data and the gradient only after the wave can have come from the source, and while
it can still get to a receiver before the record ends. Both times are bounded from below by shortest
paths between blocks of cells, each taken at its highest speed.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import ConvexHull

from .._checks import Array
from ..grid.active_cells import ActiveCells, least_within, tile_edges
from ..grid.box import Box
from .medium import Medium

_BLOCK = {2: 6, 3: 10}  # cells along a block's side
# Cells around those that matter. They hold a point's footprint, and the weak precursors that stencils send
# ahead of the front, which a Taylor test in double precision would see from afar.
_MARGIN = {"float32": 4, "float64": 18}
_SHORTCUT = 1.06  # the most by which the graph's paths beat a straight line
_CACHED_BLOCKS = 30_000


def upsample(coarse: Array, positions: list[Array]) -> Array:
    """Interpolate linearly at fractional indices, given for each axis."""
    for axis in range(coarse.ndim - 1, -1, -1):
        at = np.clip(positions[axis], 0, coarse.shape[axis] - 1)
        below = at.astype(int)
        slope = np.diff(coarse, axis=axis, append=coarse.take([-1], axis=axis)).take(below, axis=axis)
        slope *= (at - below).astype(coarse.dtype).reshape((-1,) + (1,) * (coarse.ndim - 1 - axis))
        slope += coarse.take(below, axis=axis)
        coarse = slope
    return coarse


class _Graph(NamedTuple):
    starts: Array  # of each block's edges
    heads: Array
    lengths: Array


def _graph(shape: tuple[int, ...], size: tuple[float, ...]) -> _Graph:
    """Edges from each block to those within two; shortened, so that no path beats a straight line."""
    moves = np.array([m for m in itertools.product(range(-2, 3), repeat=len(shape)) if math.gcd(*m) == 1])
    lengths = np.linalg.norm(moves * size, axis=1)
    lengths *= -ConvexHull(moves * size / lengths[:, None]).equations[:, -1].max()
    padded = np.pad(np.arange(math.prod(shape), dtype=np.int32).reshape(shape), 2, constant_values=-1)
    views = [
        padded[tuple(slice(2 + m, 2 + m + n) for m, n in zip(move, shape, strict=True))] for move in moves
    ]
    heads = np.stack(views, axis=-1).reshape(-1, len(moves))
    real = heads >= 0
    starts = np.concatenate([[0], np.cumsum(real.sum(axis=1))]).astype(np.int32)
    return _Graph(starts, heads[real], np.broadcast_to(lengths.astype(np.float32), heads.shape)[real])


_small_graph = functools.lru_cache(maxsize=4)(_graph)


class Blocks:
    """The cells of `window`, and a few more, in blocks: for lower bounds on traveltimes in steps."""

    def __init__(self, medium: Medium, window: Box) -> None:
        mesh = medium.scheme.mesh
        spacing = np.array(mesh.spacing) / min(mesh.spacing)
        self.side = np.maximum(np.rint(_BLOCK[mesh.ndim] / spacing), 1).astype(int)
        self._size = self.side * spacing
        # Whole blocks of the mesh, so that times do not depend on the window.
        lo, hi = window.lo // self.side * self.side, -(np.negative(window.hi) // self.side) * self.side
        self.box = Box(tuple(lo.tolist()), tuple(hi.tolist())) & mesh.whole
        cells = mesh.nearest(self.box)
        speed = medium.speed(cells)
        for axis in reversed(range(mesh.ndim)):
            starts = np.arange(lo[axis], hi[axis], self.side[axis]) - mesh.interior.lo[axis] - cells.lo[axis]
            picks = (
                speed[(slice(None),) * axis + ((starts + k).clip(0, cells.shape[axis] - 1),)]
                for k in range(self.side[axis])
            )
            speed = functools.reduce(np.maximum, picks)
        self._slowness = np.ascontiguousarray(min(mesh.spacing) / medium.scheme.dt / speed, np.float32)
        self.slack = float(np.linalg.norm(self._size)) / 2 * self._slowness  # from a centre to a corner

    def centres(self, positions: Array) -> Array:
        """Fractional block indices of fractional cell indices, shape (..., ndim)."""
        return (positions - self.box.lo - (self.side - 1) / 2) / self.side

    def times(self, *point_sets: Array) -> list[Array]:
        """For each set of points, the fewest steps from any of them to the centre of each block."""
        shape, slowness = self._slowness.shape, self._slowness.ravel()
        graph = (_small_graph if slowness.size < _CACHED_BLOCKS else _graph)(shape, tuple(self._size))
        cost = (np.repeat(slowness, np.diff(graph.starts)) + slowness[graph.heads]) * graph.lengths / 2
        # Each set is one more node, joined to the blocks around its points.
        heads, costs = zip(*map(self._joins, point_sets), strict=True)
        starts = np.append(graph.starts, graph.starts[-1] + np.cumsum([len(h) for h in heads]))
        entries = (np.concatenate([cost, *costs], dtype=float), np.concatenate([graph.heads, *heads]), starts)
        matrix = sparse.csr_matrix(entries, shape=(len(starts) - 1,) * 2)
        times = dijkstra(matrix, indices=slowness.size + np.arange(len(point_sets)))[:, : slowness.size]
        return [row.reshape(shape).clip(max=1e9).astype(np.float32) for row in times]

    def _joins(self, positions: Array) -> tuple[Array, Array]:
        shape = self._slowness.shape
        at = self.centres(positions[self.box.holds(positions)])[:, None]
        around = np.floor(at) + list(itertools.product((0, 1), repeat=len(shape)))
        around = np.clip(around, 0, np.array(shape) - 1).astype(int)
        blocks = np.ravel_multi_index(tuple(np.moveaxis(around, -1, 0)), shape)
        slowness = self._slowness.ravel()[blocks].min(axis=1, keepdims=True)
        best = np.full(self._slowness.size, np.inf)
        np.minimum.at(best, blocks, np.linalg.norm((around - at) * self._size, axis=-1) * slowness + 1e-9)
        joined = np.flatnonzero(best < np.inf)
        return joined.astype(np.int32), best[joined]


def window(medium: Medium, sources: Array, receivers: Array, steps: int, both: bool) -> Box:
    """A box around all that the fastest wave reaches from `both` sources and receivers, or from either."""
    scheme, mesh = medium.scheme, medium.scheme.mesh
    path = _SHORTCUT * medium.fastest * scheme.dt * steps / np.array(mesh.spacing) + 4 * _BLOCK[mesh.ndim]
    (s0, s1), (r0, r1) = ((points.min(axis=0), points.max(axis=0)) for points in (sources, receivers))
    lo, hi = np.minimum(s0, r0) - path, np.maximum(s1, r1) + path
    if both:
        lo, hi = np.clip((s0 + r0 - path) / 2, s0 - path, s0), np.clip((s1 + r1 + path) / 2, s1, s1 + path)
    return (
        Box(*(tuple(end.astype(int).tolist()) for end in (lo, hi))).grown(_MARGIN[scheme.dtype]) & mesh.whole
    )


class TraveltimeBounds:
    """The first and last step at which each block's centre matters to a shot with these `active` steps.

    If it is `local`, only the blocks that matter at some step are sure to be known.
    """

    def __init__(
        self, medium: Medium, sources: Array, receivers: Array, nsteps: int, active: range, local: bool = True
    ) -> None:
        self._scheme, self._nsteps, self._source = medium.scheme, nsteps, sources[0].astype(int)
        self._blocks = Blocks(medium, window(medium, sources, receivers, len(active), local))
        from_source, to_receivers = self._blocks.times(sources, receivers)
        self.first, self.last = active.start + from_source, active.stop - 1 - to_receivers

    def region(self, *, grows: bool = True, shrinks: bool = True) -> ActiveCells:
        """The moving box. It `grows` with the wave and `shrinks` toward the receivers, or holds that side."""
        blocks, mesh = self._blocks, self._scheme.mesh
        first = self.first - blocks.slack if grows else np.zeros_like(self.first)
        last = self.last + blocks.slack if shrinks else np.full_like(self.last, self._nsteps)
        never = first > last
        first[never], last[never] = np.inf, -np.inf
        edges, margin = tile_edges(mesh, blocks.box), _MARGIN[self._scheme.dtype] + mesh.space_order // 6 - 1
        margin = max(margin, _MARGIN["float32"])
        near = [
            ((each[:-1] - margin - corner) // side, (each[1:] - 1 + margin - corner) // side)
            for each, corner, side in zip(edges, blocks.box.lo, blocks.side, strict=True)
        ]
        first, last = least_within(first, near), -least_within(-last, near)
        # A region is never empty, though no receiver may be in reach.
        own = tuple(
            max(np.searchsorted(e, at, "right") - 1, 0) for e, at in zip(edges, self._source, strict=True)
        )
        first[own], last[own] = (
            min(first[own], self._nsteps - 1),
            max(last[own], min(first[own], self._nsteps - 1), 0),
        )
        return ActiveCells(mesh, edges, first, last, self._nsteps)

    def on(self, times: Array, cells: Sequence[Array]) -> Array:
        """`first` or `last` at the cells with these indices along each axis."""
        blocks = self._blocks
        centres = np.add(blocks.box.lo, (blocks.side - 1) / 2)
        return upsample(
            times, [(at - c) / side for at, c, side in zip(cells, centres, blocks.side, strict=True)]
        )
