"""Where and when a shot's wave matters, which gives its moving box.

A cell affects the data and the gradient only after the wave can have come from a source, and while it can
still get to a receiver before the record ends. Both traveltimes are bounded from below by shortest paths
(Dijkstra's) between *blocks* of cells, each taken at its highest speed. Times count steps, and lengths the
smallest spacing.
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

from .._cache import remembered
from .._checks import Array
from ..grid.active_cells import ActiveCells, least_within, members, tile_edges
from ..grid.box import Box
from .medium import Medium

_BLOCK_SIDE = {2: 6, 3: 10}  # cells, in 2D and 3D
# Cells around those that matter. They hold a station's stencil, and the weak precursors that finite
# differences send ahead of the front, which a Taylor test in double precision would see from afar.
_MARGIN = {"float32": 4, "float64": 18}
_SHORTCUT = 1.06  # the most by which the graph's paths beat a straight line
_CACHED_BLOCKS = 30_000


def _interpolated(values: Array, positions: list[Array]) -> Array:
    """Interpolate linearly at fractional indices, which are given for each axis."""
    for axis in reversed(range(values.ndim)):
        position = np.clip(positions[axis], 0, values.shape[axis] - 1)
        below = position.astype(int)
        fraction = (position - below).astype(values.dtype).reshape(-1, *[1] * (values.ndim - 1 - axis))
        # In place, since the result has the size of a wavefield.
        result = np.diff(values, axis=axis, append=values.take([-1], axis=axis)).take(below, axis=axis)
        result *= fraction
        result += values.take(below, axis=axis)
        values = result
    return values


class _Graph(NamedTuple):
    """The edges of a graph, in the layout of a CSR matrix."""

    starts: Array  # of each block's edges
    targets: Array  # the block that each edge leads to
    lengths: Array


@remembered
def _moves(block_size: tuple[float, ...]) -> tuple[Array, Array]:
    """Return the moves from a block to those within two blocks of it, and their lengths."""
    neighbourhood = itertools.product(range(-2, 3), repeat=len(block_size))
    moves = np.array([move for move in neighbourhood if math.gcd(*move) == 1])
    lengths = np.linalg.norm(moves * block_size, axis=1)
    # A zigzag of these moves is longer than the straight line. Shorten them all by the worst such ratio.
    directions = moves * block_size / lengths[:, None]
    return moves, lengths * -ConvexHull(directions).equations[:, -1].max()


def _graph(shape: tuple[int, ...], block_size: tuple[float, ...]) -> _Graph:
    """Return edges from each block to those within two blocks of it."""
    moves, lengths = _moves(block_size)
    numbers = np.pad(np.arange(math.prod(shape), dtype=np.int32).reshape(shape), 2, constant_values=-1)
    shifted = [numbers[Box(tuple(2 + move), tuple(2 + move + shape)).slices] for move in moves]
    targets = np.stack(shifted, axis=-1).reshape(-1, len(moves))
    exists = targets >= 0
    starts = np.concatenate([[0], np.cumsum(exists.sum(axis=1))]).astype(np.int32)
    return _Graph(starts, targets[exists], np.broadcast_to(lengths.astype(np.float32), targets.shape)[exists])


_cached_graph = functools.lru_cache(maxsize=4)(_graph)


@remembered
def _blocks_around(positions: Array, box: Box, side: Array, size: Array) -> tuple[Array, Array]:
    """Return the numbers of the blocks around each point in `box`, and the distances to their centres."""
    shape = -(-np.array(box.shape) // side)
    in_blocks = ((positions[box.holds(positions)] - box.lo - (side - 1) / 2) / side)[:, None]
    around = np.floor(in_blocks) + list(itertools.product((0, 1), repeat=len(shape)))
    around = np.clip(around, 0, shape - 1).astype(int)
    numbers = np.ravel_multi_index(tuple(np.moveaxis(around, -1, 0)), tuple(shape))
    return numbers, np.linalg.norm((around - in_blocks) * size, axis=-1)


@remembered
def _cells_in_blocks(first: int, blocks: int, side: int, cells: int) -> Array:
    """Return the `members` of a row of blocks, of which the first begins at the cell `first`."""
    starts = first + side * np.arange(blocks)
    return members(starts, starts + side - 1, cells)


@remembered
def _blocks_near_tiles(edges: Array, margin: int, corner: int, side: int, blocks: int) -> Array:
    """Return the `members` of the blocks that lie within `margin` cells of each tile, along one axis."""
    return members((edges[:-1] - margin - corner) // side, (edges[1:] - 1 + margin - corner) // side, blocks)


class Blocks:
    """The cells of `window`, and a few more, gathered in blocks.

    Attributes
    ----------
    box : Box
        The cells that the blocks cover.
    side : numpy.ndarray
        A block's cells along each axis.
    time_to_corner : numpy.ndarray
        In each block, the traveltime from its centre to its corners.
    """

    def __init__(self, medium: Medium, window: Box) -> None:
        mesh = medium.scheme.mesh
        spacing = np.array(mesh.spacing) / min(mesh.spacing)
        self.side = np.maximum(np.rint(_BLOCK_SIDE[mesh.ndim] / spacing), 1).astype(int)
        self._size = self.side * spacing
        # Whole blocks of the mesh, so that times do not depend on the window.
        lo = window.lo // self.side * self.side
        hi = (window.hi + self.side - 1) // self.side * self.side
        self.box = Box(tuple(lo.tolist()), tuple(hi.tolist())) & mesh.whole

        cells = mesh.nearest(self.box)
        speed = medium.fastest_speed(cells)
        for axis in reversed(range(mesh.ndim)):
            side, first = self.side[axis], lo[axis] - mesh.interior.lo[axis] - cells.lo[axis]
            indices = _cells_in_blocks(first, (hi[axis] - lo[axis]) // side, side, cells.shape[axis])
            # Indexing, unlike `take`, does not first copy a transposed array.
            leading = (slice(None),) * axis
            speed = functools.reduce(np.maximum, (speed[(*leading, index)] for index in indices))
        self._slowness = np.ascontiguousarray(min(mesh.spacing) / medium.scheme.dt / speed, np.float32)
        self.time_to_corner = float(np.linalg.norm(self._size)) / 2 * self._slowness

    def times(self, *point_sets: Array) -> list[Array]:
        """For each set of points, return the least traveltime from any of them to each block's centre."""
        shape, slowness = self._slowness.shape, self._slowness.ravel()
        graph = (_cached_graph if slowness.size < _CACHED_BLOCKS else _graph)(shape, tuple(self._size))
        at_both_ends = np.repeat(slowness, np.diff(graph.starts)) + slowness[graph.targets]
        edge_times = at_both_ends * graph.lengths / 2

        # Each set is one more node of the graph, joined to the blocks around its points.
        joined, join_times = zip(*map(self._joins, point_sets), strict=True)
        starts = np.append(graph.starts, graph.starts[-1] + np.cumsum([len(blocks) for blocks in joined]))
        weights = np.concatenate([edge_times, *join_times], dtype=float)
        targets = np.concatenate([graph.targets, *joined])
        matrix = sparse.csr_matrix((weights, targets, starts), shape=(len(starts) - 1,) * 2)
        times = dijkstra(matrix, indices=slowness.size + np.arange(len(point_sets)))[:, : slowness.size]
        return [row.reshape(shape).clip(max=1e9).astype(np.float32) for row in times]

    def _joins(self, positions: Array) -> tuple[Array, Array]:
        """Return the numbers of the blocks around some points, and the least time to each one's centre."""
        numbers, distances = _blocks_around(positions, self.box, self.side, self._size)
        slowness = self._slowness.ravel()[numbers].min(axis=1, keepdims=True)
        # A time of exactly zero would be no edge at all in a sparse matrix.
        times = distances * slowness + 1e-9
        least = np.full(self._slowness.size, np.inf)
        np.minimum.at(least, numbers.ravel(), times.ravel())
        joined = np.flatnonzero(least < np.inf)
        return joined.astype(np.int32), least[joined]


def reachable_box(medium: Medium, sources: Array, receivers: Array, steps: int, round_trip: bool) -> Box:
    """Return a box around all cells that the fastest wave reaches in `steps`, from sources or receivers.

    With `round_trip`, the way from a source to the cell and on to a receiver must fit in that time.
    """
    scheme, mesh = medium.scheme, medium.scheme.mesh
    path = (
        _SHORTCUT * medium.fastest * scheme.dt * steps / np.array(mesh.spacing) + 4 * _BLOCK_SIDE[mesh.ndim]
    )
    first_source, last_source = sources.min(axis=0), sources.max(axis=0)
    first_receiver, last_receiver = receivers.min(axis=0), receivers.max(axis=0)
    if round_trip:
        lo = np.clip((first_source + first_receiver - path) / 2, first_source - path, first_source)
        hi = np.clip((last_source + last_receiver + path) / 2, last_source, last_source + path)
    else:
        lo = np.minimum(first_source, first_receiver) - path
        hi = np.maximum(last_source, last_receiver) + path
    box = Box(tuple(lo.astype(int).tolist()), tuple(hi.astype(int).tolist()))
    return box.grown(_MARGIN[scheme.dtype]) & mesh.whole


class TraveltimeBounds:
    """The `first` and `last` step at which each block's centre matters to a shot.

    `steps` run from the wavelet's onset to the record's end. With `round_trip`, blocks that no wave can pass
    on its way from a source to a receiver may be left out.
    """

    def __init__(
        self,
        medium: Medium,
        sources: Array,
        receivers: Array,
        nsteps: int,
        steps: range,
        round_trip: bool = True,
    ) -> None:
        self._scheme, self._nsteps, self._source = medium.scheme, nsteps, sources[0].astype(int)
        self._blocks = Blocks(medium, reachable_box(medium, sources, receivers, len(steps), round_trip))
        from_source, to_receivers = self._blocks.times(sources, receivers)
        self.first, self.last = steps.start + from_source, steps.stop - 1 - to_receivers

    def moving_box(self, *, grows: bool = True, shrinks: bool = True) -> ActiveCells:
        """Return the active cells. They may grow with the wave, and shrink toward the receivers."""
        blocks, mesh, final_step = self._blocks, self._scheme.mesh, self._nsteps - 1
        first = self.first - blocks.time_to_corner if grows else np.zeros_like(self.first)
        last = self.last + blocks.time_to_corner if shrinks else np.full_like(self.last, self._nsteps)
        never = first > last
        first[never], last[never] = np.inf, -np.inf

        # A tile is active whenever any block within the margin around it matters.
        edges = tile_edges(mesh, blocks.box)
        margin = max(_MARGIN[self._scheme.dtype] + mesh.space_order // 6 - 1, _MARGIN["float32"])
        nearby_blocks = [
            _blocks_near_tiles(cuts, margin, corner, side, count)
            for cuts, corner, side, count in zip(edges, blocks.box.lo, blocks.side, first.shape, strict=True)
        ]
        first, last = least_within(first, nearby_blocks), -least_within(-last, nearby_blocks)

        # The source's tile is active at some step, even if no receiver is in reach.
        tile = tuple(
            max(np.searchsorted(cuts, cell, "right") - 1, 0)
            for cuts, cell in zip(edges, self._source, strict=True)
        )
        first[tile] = min(first[tile], final_step)
        last[tile] = max(last[tile], first[tile], 0)
        return ActiveCells(mesh, edges, first, last, self._nsteps)

    def in_cells(self, times: Array, cells: Sequence[Array]) -> Array:
        """Interpolate `first` or `last` to a grid of cells, which are given by their indices on each axis."""
        blocks = self._blocks
        first_centre = np.add(blocks.box.lo, (blocks.side - 1) / 2)
        axes = zip(cells, first_centre, blocks.side, strict=True)
        return _interpolated(times, [(indices - centre) / side for indices, centre, side in axes])
