"""Where and when a wavefield is updated.

The mesh is cut into *tiles*, which are small boxes of cells. The time steps are cut into *segments* of about
a dozen. Each tile is *live* for one run of segments, and the wavefield is exactly zero in it at other times.
A *slab* is a larger box of tiles in all of which the PML damps the same axes.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._cache import remembered
from .._checks import Array
from .box import Box
from .mesh import VECTOR, Mesh

# A tile's cells along z, and the fewest and most along y in 3D: the planes that it reads then stay in the
# cache.
_TILE_DEPTH, _NARROWEST_TILE, _WIDEST_TILE = 8, 12, 24
_SHORTEST_SEGMENT, _MOST_SEGMENTS = 12, 256
# The time that a cell takes in the PML, and if it is only cleared, over that of an ordinary one.
_PML_COST, _CLEARING_COST = 2.0, 0.2
ONLY_CLEARED = -1  # the kind of a box that is not updated

# What a tile does in a segment, in rising order:
# - It is cleared in the segment after its last, since its neighbours still read it.
# - In the PML of a one-pass equation it is awake as soon as a neighbour is live. Its memory variables must
#   sum what that neighbour sends, though its own wavefield is held at zero. That is only what runs ahead of
#   the wave, and is below the rounding of single precision, so only an `exact` order has this state.
# - It is live.
# - An equation of several passes needs to know that it is in its first live segment.
_IDLE, _CLEARED, _AWAKE, _LIVE, _NEWLY_LIVE = range(5)
_STATES = 8  # room for those, in a byte that also holds a slab's number


def kinds(ndim: int) -> list[tuple[int, ...]]:
    """Return the damped axes in each kind of box: none, one in a face of the PML, more where faces meet."""
    return [axes for count in range(ndim + 1) for axes in itertools.combinations(range(ndim), count)]


@remembered
def tile_edges(mesh: Mesh, box: Box) -> list[Array]:
    """Return, for each axis, the cell indices between the mesh's tiles that meet `box`."""
    result = []
    for axis, (start, stop) in enumerate(zip(*mesh.updated, strict=True)):
        if axis == mesh.ndim - 1:
            # Only the vectors that hold damped cells are in a tile of the PML.
            side, cuts = VECTOR, (start, *mesh.undamped_vectors, stop)
        else:
            side = _TILE_DEPTH if axis == 0 else min(max(mesh.cells[1] // 8, _NARROWEST_TILE), _WIDEST_TILE)
            # No tile straddles the start of the damping.
            cuts = (start, max(mesh.undamped.lo[axis], start), mesh.undamped.hi[axis], stop)
        edges = np.unique([edge for a, b in itertools.pairwise(cuts) for edge in (*range(a, b, side), b)])
        first, last = np.searchsorted(edges, box.lo[axis], "right") - 1, np.searchsorted(edges, box.hi[axis])
        result.append(edges[max(first, 0) : last + 1])
    return result


def members(first: Array, last: Array, count: int) -> Array:
    """Return n ranges of indices below `count` as columns. The shorter ones repeat their last index."""
    first, last = first.clip(0, count - 1), last.clip(0, count - 1)
    return np.minimum(first + np.arange((last - first).max(initial=0) + 1)[:, None], last)


def least_within(values: Array, ranges: Sequence[Array]) -> Array:
    """Return the minima over boxes of indices. `ranges` holds their `members` along each axis."""
    for axis, indices in enumerate(ranges):
        values = values.take(indices, axis).min(axis)
    return values


def _damped_tiles(mesh: Mesh, edges: Sequence[Array]) -> list[Array]:
    """Return, for each axis, which tiles meet the cells that the PML damps."""
    undamped = list(zip(*mesh.undamped, strict=True))
    undamped[-1] = mesh.undamped_vectors
    return [(cuts[:-1] < lo) | (cuts[1:] > hi) for cuts, (lo, hi) in zip(edges, undamped, strict=True)]


def _run_edges(flags: Array) -> Array:
    """Return the indices at which runs of equal flags begin, and then the number of flags."""
    return np.flatnonzero(np.r_[True, flags[1:] != flags[:-1], True])


class _Slabs(NamedTuple):
    numbers: Array  # of each tile's slab
    slabs: tuple[tuple[Box, int], ...]
    sizes: tuple[int, ...]
    kinds: Array


@remembered
def _slabs_between(mesh: Mesh, *edges: Array) -> _Slabs:
    damped, ndim = _damped_tiles(mesh, edges), mesh.ndim
    runs = [list(itertools.pairwise(_run_edges(flags))) for flags in damped]
    numbers = np.empty([len(cuts) - 1 for cuts in edges], np.int8)
    slabs: list[tuple[Box, int]] = []
    for spans in itertools.product(*runs):
        tiles = Box(*zip(*spans, strict=True))
        numbers[tiles.slices] = len(slabs)
        lo, hi = (tuple(int(cuts[k]) for cuts, k in zip(edges, end, strict=True)) for end in tiles)
        axes = tuple(axis for axis in range(ndim) if damped[axis][tiles.lo[axis]])
        slabs.append((Box(lo, hi), kinds(ndim).index(axes)))
    sizes = tuple(box.size for box, _ in slabs)
    return _Slabs(numbers, tuple(slabs), sizes, np.array([kind for _, kind in slabs]))


def _tile_of(edges: Array, cells: Array) -> Array:
    return edges.searchsorted(cells, "right") - 1


@remembered
def _tiles_near(edges: Array, reach: int) -> Array:
    """Return the `members` of each tile's neighbourhood along an axis, which reaches this many cells."""
    first, last = _tile_of(edges, edges[:-1] - reach), _tile_of(edges, edges[1:] - 1 + reach)
    return members(first, last, len(edges) - 1)


@remembered
def _tiles_under(lo: Array, hi: Array, *edges: Array) -> tuple[Array, Array]:
    """Return which of some small boxes lie between the edges, and the flat indices of their tiles."""
    inside = Box(tuple(cuts[0] for cuts in edges), tuple(cuts[-1] for cuts in edges))
    held, tiles = inside.holds(lo) & inside.holds(hi - 1), np.zeros((1, 1), int)
    for cuts, first, last in zip(edges, lo[held].T, hi[held].T - 1, strict=True):
        along_axis = members(_tile_of(cuts, first), _tile_of(cuts, last), len(cuts) - 1)
        tiles = np.concatenate(tiles[:, None] * (len(cuts) - 1) + along_axis)
    return held, tiles


class TileOrder(NamedTuple):
    """The boxes that the time loop visits.

    Thread k has ``boxes[starts[s, k] : starts[s, k + 1]]`` in segment s.
    """

    boxes: Array  # each row is an `ActiveBox`: kind, live, slab, lower corner, upper corner
    starts: Array


def _shared_out(boxes: Array, segment_starts: Array, threads: int) -> Array:
    """Return `TileOrder.starts`, such that the threads take about equally long in each segment."""
    if threads == 1:
        return np.column_stack([segment_starts[:-1], segment_starts[1:]]).astype(np.int32)
    kind, (lo, hi) = boxes[:, 0], np.hsplit(boxes[:, 3:], 2)
    cost = np.prod(hi - lo, axis=1) * np.select([kind > 0, kind == 0], [_PML_COST, 1], _CLEARING_COST)
    cost_before = np.r_[0, np.cumsum(cost)]
    at_segment_start = cost_before[segment_starts]
    even_split = np.linspace(at_segment_start[:-1], at_segment_start[1:], threads + 1, axis=1)
    return np.searchsorted(cost_before[:-1] + cost / 2, even_split).astype(np.int32, order="C")


class ActiveCells:
    """The tiles between `edges`, each live from its step in `first` to that in `last`, in whole segments.

    A time level is exactly zero in the tiles that were not live when it was made. A reversed propagation
    through the same cells is then the exact transpose of the forward one, however tight the box is.

    Attributes
    ----------
    box : Box
        Around all tiles that are ever live.
    """

    def __init__(self, mesh: Mesh, edges: Sequence[Array], first: Array, last: Array, nsteps: int) -> None:
        self.mesh, self.nsteps = mesh, nsteps
        moves = first.max() > 0 or last.min() < nsteps - 1
        self.segment_length = max(_SHORTEST_SEGMENT, math.ceil(nsteps / _MOST_SEGMENTS)) if moves else nsteps
        self._segments = math.ceil(nsteps / self.segment_length)

        ever_live = (first <= last) & (first < nsteps) & (last >= 0)
        used = tuple(slice(index.min(), index.max() + 1) for index in np.nonzero(ever_live))
        self._edges = [cuts[tiles.start : tiles.stop + 1] for cuts, tiles in zip(edges, used, strict=True)]
        self.box = Box(
            tuple(int(cuts[0]) for cuts in self._edges), tuple(int(cuts[-1]) for cuts in self._edges)
        )

        def segment_of(steps: Array, if_never_live: int) -> Array:
            segments = steps[used].clip(0, nsteps - 1).astype(int) // self.segment_length
            return np.where(ever_live[used], segments, if_never_live).astype(np.int16)

        self._first, self._last = segment_of(first, self._segments + 1), segment_of(last, -2)
        self._orders: dict[tuple[bool, int, int, bool], TileOrder] = {}

    @classmethod
    def fixed(cls, mesh: Mesh, box: Box, nsteps: int, *, tiled: bool = True) -> ActiveCells:
        """Return a box that is live all the time. Unless it is `tiled`, each slab is a single tile."""
        edges = tile_edges(mesh, box)
        if not tiled:
            damped = _damped_tiles(mesh, edges)
            edges = [cuts[_run_edges(flags)] for cuts, flags in zip(edges, damped, strict=True)]
        first = np.zeros([len(cuts) - 1 for cuts in edges])
        return cls(mesh, edges, first, first + nsteps, nsteps)

    @functools.cached_property
    def _slabs(self) -> _Slabs:
        return _slabs_between(self.mesh, *self._edges)

    @property
    def slabs(self) -> tuple[tuple[Box, int], ...]:
        """Each slab's cells, and its index into `kinds`."""
        return self._slabs.slabs

    @property
    def slab_sizes(self) -> tuple[int, ...]:
        return self._slabs.sizes

    def windows(self, lo: Array, hi: Array) -> Array:
        """Return the first and last step at which all of a small box is live, shape (n, 2).

        `lo` and `hi` are the corners of n boxes. For one that is never live, the first step is after the
        last.
        """
        result = np.full((len(lo), 2), (1, 0), np.int32)
        if len(lo):
            inside, tiles = _tiles_under(lo, hi, *self._edges)
            first, last = self._first.take(tiles).max(axis=0), self._last.take(tiles).min(axis=0)
            result[inside, 0] = self.segment_length * first.astype(int)
            result[inside, 1] = self.segment_length * (last.astype(int) + 1) - 1
        return result

    def _states(self, reverse: bool, passes: int, exact: bool) -> Array:
        """Return the state of each tile in each segment, shape (segments, *tiles)."""
        first, last = self._first, self._last
        now = np.arange(self._segments, dtype=np.int16).reshape(-1, *(1,) * first.ndim)
        if reverse:
            first, last, now = -last, -first, -now
        wakes = first
        if exact and passes == 1:
            # The stencil reaches along the axes alone.
            neighbours = (_tiles_near(cuts, self.mesh.space_order // 2) for cuts in self._edges)
            earliest = [first.take(tiles, axis).min(axis) for axis, tiles in enumerate(neighbours)]
            in_pml = (self._slabs.kinds > 0)[self._slabs.numbers]
            wakes = np.where(in_pml, np.min(earliest, axis=0), first)
        # Each line raises the tiles that meet one more condition to the next state.
        states = ((wakes <= now) & (now <= last + 1)).view(np.int8)
        states += (now <= last) & (states == _CLEARED)
        states += (first <= now) & (states == _AWAKE)
        if passes > 1:
            states += (first == now) & (states == _LIVE)
        return states

    def tile_order(self, reverse: bool, threads: int, passes: int, exact: bool = True) -> TileOrder:
        """Join like tiles along rows into boxes, and share each segment's boxes evenly between threads."""
        key = reverse and self._segments > 1, threads, passes, exact
        if key not in self._orders:
            order = self._new_order(*key)
            if self._segments > 1:  # it is large, and seldom asked for twice
                return order
            self._orders[key] = order
        return self._orders[key]

    def _new_order(self, reverse: bool, threads: int, passes: int, exact: bool) -> TileOrder:
        ndim, states = self.mesh.ndim, self._states(reverse, passes, exact)
        # One byte for each tile's slab and state, and zero if it is idle. Rows of tiles follow one another
        # downward, and then along y. Each has an idle tile at both ends.
        codes = states.view(np.uint8) + _STATES * self._slabs.numbers.view(np.uint8) * (states > _IDLE)
        codes = codes.swapaxes(1, -2)
        padded = np.zeros((*codes.shape[:-1], codes.shape[-1] + 2), np.uint8)
        padded[..., 1:-1] = codes
        flat = padded.ravel()
        changes = np.flatnonzero(flat[1:] != flat[:-1]) + 1
        not_idle = np.flatnonzero(flat[changes])
        run_starts = changes[not_idle]
        run_lengths = changes[not_idle + 1] - run_starts
        row = run_starts // padded.shape[-1]
        # The short boxes at the sides come after the long one, which has fetched their neighbourhood.
        order = np.argsort(row * padded.shape[-1] - run_lengths, kind="stable")
        run_starts, run_lengths = run_starts[order], run_lengths[order]

        slab, state = np.divmod(flat[run_starts], _STATES)
        segment, *outer = np.unravel_index(row, padded.shape[:-1])
        boxes = np.empty((len(row), 3 + 2 * ndim), np.int32)
        boxes[:, 0] = np.where(state == _CLEARED, ONLY_CLEARED, self._slabs.kinds[slab])
        boxes[:, 1], boxes[:, 2] = np.maximum(state, _AWAKE) - _AWAKE, slab
        first_tiles = [*outer[::-1], run_starts - row * padded.shape[-1] - 1]
        for axis, (cuts, first) in enumerate(zip(self._edges, first_tiles, strict=True)):
            boxes[:, 3 + axis] = cuts[first]
            boxes[:, 3 + ndim + axis] = cuts[first + (run_lengths if axis == ndim - 1 else 1)]
        segment_starts = segment.searchsorted(np.arange(self._segments + 1))
        return TileOrder(boxes, _shared_out(boxes, segment_starts, threads))

    @property
    def cell_steps(self) -> int:
        """The number of updates of a cell in one propagation."""
        cells = math.prod(np.ix_(*map(np.diff, self._edges)))
        start = self._first.astype(int) * self.segment_length
        stop = np.minimum((self._last.astype(int) + 1) * self.segment_length, self.nsteps)
        return int(np.sum(cells * (stop - start).clip(0)))
