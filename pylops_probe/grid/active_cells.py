"""Where and when a field is stepped: tiles of the mesh, each live for one run of steps."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .box import Box
from .mesh import VECTOR, Mesh

# A tile's cells in depth, and across the rows in 3D: the planes that a strip reads stay in the cache.
_DEPTH, _STRIP = 8, (12, 24)
_SEGMENT, _MOST_SEGMENTS = 12, 256  # steps between changes of the live tiles
_LAYER_COST = 2.0  # of a cell in the layer, against one inside
DEAD = -1  # the kind of a box that is only cleared
# A tile is cleared in the segment after its last. In the layer, whose states sum what neighbours send, it is
# stepped from when the first of those is live, but held at zero. An equation of several passes has no such
# states, and needs to know a tile's first segment instead.
_CLEARED, _AWAKE, _LIVE, _NEW = 1, 2, 3, 4


def kinds(ndim: int) -> list[tuple[int, ...]]:
    """The damped axes in each kind of box: none, a face of the layer, or all where faces meet."""
    return [(), *((axis,) for axis in range(ndim)), tuple(range(ndim))]


def tile_edges(mesh: Mesh, box: Box) -> list[Array]:
    """Along each axis, the boundaries of the mesh's tiles that meet `box`."""
    result = []
    for axis, (start, stop) in enumerate(zip(*mesh.updated, strict=True)):
        if axis < mesh.ndim - 1:
            side = min(max(mesh.cells[1] // 8, _STRIP[0]), _STRIP[1]) if axis else _DEPTH
            cuts = (start, max(mesh.undamped.lo[axis], start), mesh.undamped.hi[axis], stop)
            pieces = [np.r_[a:b:side, b] for a, b in itertools.pairwise(cuts)]
            edges = np.unique(np.concatenate(pieces))
        else:
            edges = np.arange(start, stop + 1, VECTOR)
        first, last = np.searchsorted(edges, box.lo[axis], "right") - 1, np.searchsorted(edges, box.hi[axis])
        result.append(edges[max(first, 0) : last + 1])
    return result


def least_within(values: Array, ranges: Sequence[tuple[Array, Array]]) -> Array:
    """The minima over ranges of indices, given by their first and last along each axis."""
    for axis, ends in enumerate(ranges):
        lo, hi = (end.clip(0, values.shape[axis] - 1) for end in ends)
        picks = (values.take(np.minimum(lo + k, hi), axis) for k in range((hi - lo).max() + 1))
        values = functools.reduce(np.minimum, picks)
    return values


def _damped(mesh: Mesh, edges: Sequence[Array]) -> list[Array]:
    """Along each axis, which tiles meet the layer."""
    return [(e[:-1] < lo) | (e[1:] > hi) for e, lo, hi in zip(edges, *mesh.undamped, strict=True)]


class TileOrder(NamedTuple):
    """The boxes that each segment of steps visits, shared out between threads."""

    boxes: Array  # rows of: kind, `ActiveBox.live`, slab, lower corner, upper corner
    starts: Array  # (segments, threads + 1)


class ActiveCells:
    """Tiles between `edges`, which are live from step `first` to step `last`, or a little longer.

    A level is exactly zero in the tiles that were not live when it was made. The reversed sweep through the
    same region is then the exact transpose, however tight that is.
    """

    def __init__(self, mesh: Mesh, edges: Sequence[Array], first: Array, last: Array, nsteps: int) -> None:
        self.mesh, self.nsteps = mesh, nsteps
        moves = first.max() > 0 or last.min() < nsteps - 1
        self.length = max(_SEGMENT, -(-nsteps // _MOST_SEGMENTS)) if moves else nsteps
        self._count = -(-nsteps // self.length)
        live = (first <= last) & (first < nsteps) & (last >= 0)
        cut = tuple(slice(index.min(), index.max() + 1) for index in np.nonzero(live))
        self._edges = [each[part.start : part.stop + 1] for each, part in zip(edges, cut, strict=True)]
        self.box = Box(*(tuple(int(each[end]) for each in self._edges) for end in (0, -1)))
        first, last = (steps[cut].clip(0, nsteps - 1).astype(int) // self.length for steps in (first, last))
        self._first = np.where(live[cut], first, self._count + 1).astype(np.int16)
        self._last = np.where(live[cut], last, -2).astype(np.int16)

    @classmethod
    def standing(cls, mesh: Mesh, box: Box, nsteps: int, tiled: bool = True) -> ActiveCells:
        """Live all the time. Unless `tiled`, it has the fewest boxes."""
        edges = tile_edges(mesh, box)
        if not tiled:
            flags = _damped(mesh, edges)
            edges = [e[np.r_[True, f[1:] != f[:-1], True]] for e, f in zip(edges, flags, strict=True)]
        first = np.zeros([len(each) - 1 for each in edges])
        return cls(mesh, edges, first, first + nsteps, nsteps)

    @functools.cached_property
    def _slabs(self) -> tuple[Array, list[tuple[Box, int]]]:
        """Each tile's slab, a box of tiles of one kind; and those boxes with their kinds."""
        flags, ndim = _damped(self.mesh, self._edges), self.mesh.ndim
        cuts = [np.flatnonzero(np.r_[True, each[1:] != each[:-1], True]) for each in flags]
        numbers, slabs = np.empty(self._first.shape, np.int8), list[tuple[Box, int]]()
        for spans in itertools.product(*(itertools.pairwise(each) for each in cuts)):
            numbers[tuple(slice(*span) for span in spans)] = len(slabs)
            axes = [axis for axis, span in enumerate(spans) if flags[axis][span[0]]]
            lo, hi = zip(
                *(e[list(span)].tolist() for e, span in zip(self._edges, spans, strict=True)), strict=True
            )
            slabs.append((Box(lo, hi), ndim + 1 if len(axes) > 1 else sum(axis + 1 for axis in axes)))
        return numbers, slabs

    @property
    def slabs(self) -> list[tuple[Box, int]]:
        return self._slabs[1]

    def _tiles(self, axis: int, cells: Array) -> Array:
        return np.searchsorted(self._edges[axis], cells, "right") - 1

    def windows(self, lo: Array, hi: Array) -> Array:
        """For small boxes with corners of shape (n, ndim), the first and last step at which all is live."""
        inside = self.box.holds(lo) & self.box.holds(hi - 1)
        starts, stops = (
            np.array([self._tiles(axis, cells[inside, axis]) for axis in range(self.mesh.ndim)])
            for cells in (lo, hi - 1)
        )
        offsets = np.ndindex(*((stops - starts).max(axis=1, initial=0) + 1))
        tiles = [tuple(np.minimum(starts + np.array(offset)[:, None], stops)) for offset in offsets]
        result = np.full((len(lo), 2), (1, 0), np.int32)
        result[inside, 0] = self.length * np.max([self._first[each] for each in tiles], axis=0).astype(int)
        result[inside, 1] = (
            self.length * (np.min([self._last[each] for each in tiles], axis=0) + np.int32(1)) - 1
        )
        return result

    def _states(self, reverse: bool, passes: int) -> Array:
        """For each segment and tile: 0, or one of `_CLEARED` to `_NEW`."""
        numbers, slabs = self._slabs
        first, last = (-self._last, -self._first) if reverse else (self._first, self._last)
        now = np.arange(self._count, dtype=np.int16).reshape(-1, *(1,) * first.ndim)
        now, half = -now if reverse else now, self.mesh.space_order // 2
        near = [
            (self._tiles(axis, edges[:-1] - half), self._tiles(axis, edges[1:] - 1 + half))
            for axis, edges in enumerate(self._edges)
        ]
        damped = np.array([kind > 0 for _, kind in slabs])[numbers]
        wakes = np.where(damped & (passes == 1), least_within(first, near), first)
        states = ((wakes <= now) & (now <= last + 1)).view(np.int8)
        states += (now <= last) & (states > 0)
        states += (first <= now) & (states > 1)
        if passes > 1:
            states += (first == now) & (states > 2)
        return states

    def tile_order(self, reverse: bool, threads: int, passes: int) -> TileOrder:
        """Runs of like tiles along rows, for each segment."""
        (numbers, slabs), states = self._slabs, self._states(reverse, passes)
        # Strips follow one another downward, and then across.
        codes = (states.view(np.uint8) + 8 * numbers.view(np.uint8) * (states > 0)).swapaxes(1, -2)
        codes = np.pad(codes, [(0, 0)] * (codes.ndim - 1) + [(1, 1)])
        changes = np.flatnonzero(codes.ravel()[1:] != codes.ravel()[:-1]) + 1
        runs = np.flatnonzero(codes.ravel()[changes])
        slab, state = np.divmod(codes.ravel()[changes[runs]].astype(int), 8)
        strip, column = np.divmod(changes[runs], codes.shape[-1])
        segment, *outer = np.unravel_index(strip, codes.shape[:-1])
        spans = [
            *((index, index + 1) for index in outer[::-1]),
            (column - 1, column - 1 + np.diff(changes)[runs]),
        ]
        lo, hi = np.transpose([(e[a], e[b]) for e, (a, b) in zip(self._edges, spans, strict=True)], (1, 0, 2))
        kind = np.where(state == _CLEARED, DEAD, np.array([kind for _, kind in slabs])[slab])
        # The short rows at the sides come after the long ones, which have fetched their neighbourhood.
        order = np.lexsort((lo[-1] - hi[-1], strip))
        boxes = np.ascontiguousarray(
            np.vstack([kind, (state - _AWAKE).clip(0), slab, lo, hi]).T[order], np.int32
        )

        cost = (np.prod(hi - lo, axis=0) * np.select([kind > 0, kind == 0], [_LAYER_COST, 1], 0.2))[order]
        bounds, total = np.searchsorted(segment, np.arange(self._count + 1)), np.r_[0, np.cumsum(cost)]
        shares = np.linspace(total[bounds[:-1]], total[bounds[1:]], threads + 1, axis=1)
        return TileOrder(boxes, np.searchsorted(total[:-1] + cost / 2, shares).astype(np.int32, order="C"))

    @property
    def cell_steps(self) -> int:
        """The updates of cells in a sweep."""
        sizes = math.prod(np.ix_(*map(np.diff, self._edges)))
        steps = (
            np.minimum((self._last.astype(int) + 1) * self.length, self.nsteps)
            - self._first.astype(int) * self.length
        )
        return int(np.sum(sizes * steps.clip(0)))
