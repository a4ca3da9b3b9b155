"""Where and when a shot's wave matters.

A cell affects the data and the gradient only after the wave can have come from the source, and while
it can still get to a receiver before the record ends. Both times are bounded from below by shortest
paths between blocks of cells, each taken at its highest speed.
"""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import ConvexHull

from .._checks import Array
from .box import Box
from .mesh import Mesh

_BLOCK = {2: 6, 3: 10}  # cells along a block's side
_SEGMENT = {2: 52, 3: 24}  # steps between moves of the box, each of which costs a few steps
# Stencils send weak precursors ahead of the front. A Taylor test in double precision would see them.
_PRECURSOR_CELLS = {"float32": 2, "float64": 16}
_ROW = 8  # rows are whole vectors


class Segment(NamedTuple):
    """Steps up to, but without, `stop` update the cells of `box`, and the field is zero elsewhere."""

    stop: int
    box: Box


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


@functools.lru_cache(maxsize=2)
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


class Blocks:
    """A model in blocks, for lower bounds on traveltimes in steps."""

    def __init__(self, mesh: Mesh, speed: Array) -> None:
        self.mesh = mesh
        spacing = np.array(mesh.spacing) / min(mesh.spacing)
        self.side = np.maximum(np.rint(_BLOCK[mesh.ndim] / spacing), 1).astype(int)
        self._size = self.side * spacing
        for axis, side in enumerate(self.side):
            speed = np.maximum.reduceat(speed, np.arange(0, speed.shape[axis], side), axis=axis)
        self._slowness = 1 / speed
        self.slack = float(np.linalg.norm(self._size)) / 2 * self._slowness  # from a centre to a corner

    def centres(self, positions: Array) -> Array:
        """Fractional block indices of fractional cell indices, shape (..., ndim)."""
        return (positions - (self.side - 1) / 2) / self.side

    def times(self, *point_sets: Array) -> list[Array]:
        """For each set of points, the fewest steps from any of them to the centre of each block."""
        shape, slowness = self._slowness.shape, self._slowness.ravel()
        graph = _graph(shape, tuple(self._size))
        cost = (np.repeat(slowness, np.diff(graph.starts)) + slowness[graph.heads]) * graph.lengths / 2
        # Each set is one more node, joined to the blocks around its points.
        heads, costs = zip(*map(self._joins, point_sets), strict=True)
        starts = np.append(graph.starts, graph.starts[-1] + np.cumsum([len(h) for h in heads]))
        entries = (np.concatenate([cost, *costs], dtype=float), np.concatenate([graph.heads, *heads]), starts)
        matrix = sparse.csr_matrix(entries, shape=(len(starts) - 1,) * 2)
        times = dijkstra(matrix, indices=slowness.size + np.arange(len(point_sets)))[:, : slowness.size]
        return [row.reshape(shape).astype(np.float32) for row in times]

    def _joins(self, positions: Array) -> tuple[Array, Array]:
        shape = self._slowness.shape
        at = self.centres(positions)[:, None]
        around = np.floor(at) + list(itertools.product((0, 1), repeat=len(shape)))
        around = np.clip(around, 0, np.array(shape) - 1).astype(int)
        blocks = np.ravel_multi_index(tuple(np.moveaxis(around, -1, 0)), shape)
        slowness = self._slowness.ravel()[blocks].min(axis=1, keepdims=True)
        best = np.full(self._slowness.size, np.inf)
        np.minimum.at(best, blocks, np.linalg.norm((around - at) * self._size, axis=-1) * slowness + 1e-9)
        joined = np.flatnonzero(best < np.inf)
        return joined.astype(np.int32), best[joined]


class Reach:
    """The first and last step at which each block's centre matters to a shot with these `active` steps."""

    def __init__(
        self, blocks: Blocks, source: Array, receivers: Array, nsteps: int, active: range, dtype: str
    ) -> None:
        self._blocks, self._nsteps, self._source = blocks, nsteps, source[0]
        self._margin = _PRECURSOR_CELLS[dtype] + blocks.mesh.space_order // 4
        from_source, to_receivers = blocks.times(source, receivers)
        self.first, self.last = active.start + from_source, active.stop - 1 - to_receivers
        self._earliest, self._latest = self.first - blocks.slack, self.last + blocks.slack

    def segments(self, *, grows: bool = True, shrinks: bool = True) -> list[Segment]:
        """The moving box. It `grows` with the wave and `shrinks` toward the receivers, or holds that side."""
        length, ndim = _SEGMENT[self.first.ndim], self.first.ndim
        starts = np.arange(0, self._nsteps, length)
        stops = np.append(starts[1:], self._nsteps)
        matters = self._earliest <= self._latest if grows and shrinks else True
        lows, highs = [], []
        for axis in range(ndim):
            live = self._live_slices(
                axis, starts if shrinks else starts - np.inf, stops if grows else stops + np.inf, matters
            )
            centre = int(self._source[axis]) // self._blocks.side[axis]
            lows.append(np.where(live.any(axis=1), live.argmax(axis=1), centre))
            highs.append(np.where(live.any(axis=1), live.shape[1] - live[:, ::-1].argmax(axis=1), centre + 1))
        corners = ((np.transpose(ends) * self._blocks.side).tolist() for ends in (lows, highs))
        result: list[Segment] = []
        for stop, lo, hi in zip(stops.tolist(), *corners, strict=True):
            box = self._padded(Box(lo, hi))
            if result and result[-1].box == box:
                result.pop()
            result.append(Segment(stop, box))
        return result

    def _live_slices(self, axis: int, starts: Any, stops: Any, matters: Any) -> Array:
        """Whether each slice of blocks across `axis` may matter in each segment, shape (segments, slices)."""
        others = tuple(set(range(self.first.ndim)) - {axis})
        first = self._earliest.min(axis=others, where=matters, initial=np.finfo(np.float32).max)
        last = self._latest.max(axis=others, where=matters, initial=np.finfo(np.float32).min)
        return (first <= stops[:, None]) & (last >= starts[:, None])

    def _padded(self, box: Box) -> Box:
        mesh = self._blocks.mesh
        box = box.grown(self._margin) & mesh.stepped
        (top, *between, left), short = box.lo, -box.shape[-1] % _ROW
        right = min(box.hi[-1] + short, mesh.whole.hi[-1])
        left = max(left - short + right - box.hi[-1], 0)
        # Cells within a stencil of a free surface read its mirror image.
        top = 1 if mesh.free_surface and top <= mesh.space_order // 2 else top
        return Box((top, *between, left), (*box.hi[:-1], right))

    def on(self, times: Array, zone: Box) -> Array:
        """`first` or `last` in every cell of `zone`."""
        sides = self._blocks.side
        return upsample(
            times, [(np.arange(a, b) - (s - 1) / 2) / s for a, b, s in zip(*zone, sides, strict=True)]
        )
