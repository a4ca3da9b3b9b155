"""A store of snapshots that are compressed as a JPEG picture is.

Each snapshot is cut into *tiles*. A tile's cosine transform is rounded to whole multiples of the step ::

    step = tol (peak now)^¼

where `peak` is the tile's largest mean square so far, and `now` that of the whole snapshot. A wave fills few
of a tile's wavenumbers, so most coefficients round to zero, and those cost next to nothing. The step lies
between one that follows the tile, which would waste bytes on faint precursors, and one for the whole model,
which would lose the deep cells.

No whole snapshot is ever held. A kernel works on one *band* at a time, which is a row of tiles along x. The
inner loops are in ``packed.c``.
"""

from __future__ import annotations

import functools
import itertools
import math
import mmap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from devito.symbolics import IntDiv
from scipy.fft import dct
from sympy import Expr

from ..._checks import Array
from ...compiler.buffers import zeros
from ...compiler.call import Arguments
from ...compiler.code import Code
from ...grid.box import Box
from ...kernels.quantities import Quantity
from ...kernels.step import Step
from .snapshots import Index, Layout, StoredWavefield, Visit, live_parts, rows_at

TILES = {2: (16, 16), 3: (8, 8, 16)}  # cells along (z, x) or (z, y, x)
_MOST_BYTES_PER_CELL = 7  # that a coefficient's codes can take
_SPARE_BYTES = 8  # beyond the end of a stream, since it is read and written in words


def _sides(ndim: int) -> tuple[int, int, int]:
    """Return a tile's cells along z, y and x."""
    nz, *ny, nx = TILES[ndim]
    return nz, math.prod(ny), nx


@functools.cache
def _tables(ndim: int, dtype: str) -> Arguments:
    """Return the matrices of the cosine transforms, and the order in which coefficients are written."""
    sides = _sides(ndim)
    matrices = [dct(np.eye(side), norm="ortho", axis=0) for side in sides]
    squared_wavenumbers = sum(np.ix_(*((np.arange(side) / side) ** 2 for side in sides)))
    order = np.argsort(squared_wavenumbers, axis=None, kind="stable")
    return {
        "cosines": np.concatenate([*matrices, matrices[-1].T], axis=None, dtype=dtype),
        "order": np.concatenate([order, order.argsort()], dtype=np.int32),
    }


def tile_counts(box: Box) -> tuple[int, ...]:
    """Return the number of tiles along each axis. The last ones may stick out of the box."""
    return tuple(math.ceil(n / side) for n, side in zip(box.shape, TILES[len(box.shape)], strict=True))


def band_shape(box: Box) -> tuple[int, ...]:
    """Return the cells of a band. Its rows hold an odd number of tiles, or they would crowd the cache."""
    *across, side = TILES[len(box.shape)]
    return *across, (tile_counts(box)[-1] | 1) * side


def _in_band(visit: Visit, quantity: int, index: Index) -> Expr:
    """Return the element of the thread's band that stands for the cell at `index`."""
    across = (at % side for at, side in zip(index[:-1], TILES[len(index)], strict=False))
    return visit.step.code.array("bands", visit.thread, quantity, *across, index[-1])


@dataclass(frozen=True)
class _Packed(Layout):
    def _include(self, code: Code, ndim: int) -> None:
        macros = dict(zip(("NZ", "NY", "NX"), map(str, _sides(ndim)), strict=True))
        macros["REAL"] = {"float32": "float", "float64": "double"}[code.target.dtype]
        code.prelude += [f"#define {name} {value}" for name, value in macros.items()]
        code.prelude.append(Path(__file__).with_suffix(".c").read_text(encoding="utf-8"))

    @contextmanager
    def visits(self, step: Step, row: Expr, count: int, writes: bool) -> Iterator[Visit]:
        """Give the threads the bands in turn. Each is unpacked before its visits, or packed after them."""
        code, across = step.code, TILES[step.ndim][:-1]
        self._include(code, step.ndim)
        threads, bands, tiles = (code.scalar(name, int) for name in ("threads", "band_count", "band_tiles"))
        for k in range(count) if writes else ():
            code.call("measure_level", _levels(code, k), *_mean_squares(code, k, 0), bands * tiles)
        with (
            code.loop("thread", 0, threads, "parts") as thread,
            code.loop("turn", 0, IntDiv(bands - thread + threads - 1, threads)) as turn,
        ):
            band = code.let("band", turn * threads + thread, int)
            lo = [step.integer("band_corners", band, axis) for axis in range(step.ndim - 1)]
            hi = [start + side for start, side in zip(lo, across, strict=True)]
            for k in () if writes else range(count):
                self._unpack(step, thread, row, band, k)
            with live_parts(step, row, "serial", (lo, hi)) as visit:
                yield visit._replace(thread=thread)
            for k in range(count) if writes else ():
                self._pack(step, thread, row, band, k)

    def _pack(self, step: Step, thread: Expr, row: Expr, band: Expr, quantity: int) -> None:
        code = step.code
        used = code.array("fresh_sizes", thread, dtype="i8")
        code.set(code.array("offsets", row, band, quantity, dtype="i8"), used)
        code.call(
            "pack_band",
            code.array("fresh", thread, 0, dtype="u1"),
            used,
            *_band(step, thread, quantity),
            *_mean_squares(code, quantity, band),
            _levels(code, quantity),
            code.scalar("tol", "f8"),
            code.array("cosines", 0),
            code.array("order", 0, dtype=int),
        )

    def _unpack(self, step: Step, thread: Expr, row: Expr, band: Expr, quantity: int) -> None:
        code = step.code
        code.call(
            "unpack_band",
            code.array("values", 0, dtype="u1"),
            code.array("offsets", row, band, quantity, dtype="i8"),
            *_band(step, thread, quantity),
            code.array("cosines", 0),
            code.array("order", 0, dtype=int),
        )

    def write(self, visit: Visit, values: Callable[[Index], Sequence[Expr]]) -> None:
        with visit.step.cells(visit.lo, visit.hi) as index:
            for quantity, value in enumerate(values(index)):
                visit.step.code.set(_in_band(visit, quantity, index), value)

    def read(self, visit: Visit, count: int, use: Callable[[Index, Sequence[Expr]], None]) -> None:
        with visit.step.cells(visit.lo, visit.hi) as index:
            use(index, [_in_band(visit, quantity, index) for quantity in range(count)])


def _band(step: Step, thread: Expr, quantity: int) -> list[Expr]:
    """Return a band as ``packed.c`` takes it: its first cell, the length of its rows, and its tiles."""
    first_cell = step.code.array("bands", thread, quantity, *[0] * step.ndim)
    return [first_cell, step.code.scalar("band_width", int), step.code.scalar("band_tiles", int)]


def _mean_squares(code: Code, quantity: int, band: Expr) -> list[Expr]:
    return [code.array(name, quantity, band, 0, dtype="f4") for name in ("latest", "peaks")]


def _levels(code: Code, quantity: int) -> Expr:
    return code.array("mean_levels", quantity, 0, dtype="f8")


@dataclass(frozen=True)
class PackedStore(StoredWavefield):
    """Packed snapshots. `values` is the stream of their bytes.

    `offsets`, shape (snapshots, bands, quantities), says where each band begins in that stream.
    """

    offsets: Array
    dtype: str

    @property
    def layout(self) -> Layout:
        return _Packed()

    @property
    def lossy(self) -> bool:
        return True

    def arguments(self, threads: int) -> Arguments:
        *counts, tiles = tile_counts(self.box)
        shape = band_shape(self.box)
        corners = np.array(list(itertools.product(*map(range, counts))), int).reshape(-1, len(counts))
        return {
            **super().arguments(threads),
            **_tables(len(shape), self.dtype),
            "bands": zeros((threads, len(self.quantities), *shape), self.dtype),
            "band_corners": np.ascontiguousarray(corners * shape[:-1], np.int32),
            "band_count": len(corners),
            "band_tiles": tiles,
            "band_width": shape[-1],
        }


@dataclass(frozen=True)
class _FillingStore(PackedStore):
    """A store that is being written, with what only that needs.

    Attributes
    ----------
    fresh, fresh_sizes : numpy.ndarray
        The bytes that each thread has made of the newest snapshots, and their number.
    """

    tol: float
    fresh: Array
    fresh_sizes: Array

    def arguments(self, threads: int) -> Arguments:
        _, bands, quantities = self.offsets.shape
        latest, peaks = np.zeros((2, quantities, bands, tile_counts(self.box)[-1]), np.float32)
        state: Arguments = {
            "tol": self.tol,
            "latest": latest,
            "peaks": peaks,
            "mean_levels": np.zeros((quantities, 2)),
        }
        return super().arguments(threads) | state


class Packer:
    """Collects the snapshots that a propagation records into `store`. Call `collect` after each batch.

    Attributes
    ----------
    size : int
        The bytes of all snapshots so far. Once that is above `room`, they are only counted.
    """

    def __init__(self, empty: PackedStore, tol: float, batch: int, threads: int, room: float) -> None:
        _, bands, quantities = empty.offsets.shape
        cells = math.ceil(bands / threads) * math.prod(band_shape(empty.box))
        most = _MOST_BYTES_PER_CELL * batch * quantities * cells
        # Only the pages that are written take memory, which is about a hundredth of these.
        pages = mmap.mmap(-1, threads * (most + _SPARE_BYTES), flags=mmap.MAP_PRIVATE)
        fresh = np.frombuffer(pages, np.uint8).reshape(threads, -1)
        self.store = _FillingStore(
            **vars(empty), tol=tol, fresh=fresh, fresh_sizes=np.zeros(threads, np.int64)
        )
        self._empty, self._room, self._stream, self.size = empty, room, bytearray(), 0

    def collect(self, snapshots: slice) -> None:
        """Move the newest snapshots' bytes to the stream."""
        store = self.store
        for thread, size in enumerate(store.fresh_sizes.tolist()):
            store.offsets[snapshots, thread :: len(store.fresh)] += self.size
            self.size += size
            if self.size <= self._room:
                self._stream += store.fresh[thread, :size].data
        store.fresh_sizes.fill(0)

    def finished(self) -> PackedStore:
        """Return the store, ready to be read. Its `size` must be within the room."""
        assert self.size <= self._room
        self._stream += bytes(_SPARE_BYTES)
        return replace(self._empty, values=np.frombuffer(self._stream, np.uint8))


def packed_store(
    quantities: tuple[Quantity, ...], box: Box, nsteps: int, steps: Array, dtype: str
) -> PackedStore:
    """Return an empty store for snapshots at `steps`."""
    offsets = np.zeros((len(steps), math.prod(tile_counts(box)[:-1]), len(quantities)), np.int64)
    rows = rows_at(steps, nsteps, np.arange(len(steps)))
    return PackedStore(quantities, box, rows, np.zeros(_SPARE_BYTES, np.uint8), offsets, dtype)


def fixed_bytes(quantities: int, box: Box, snapshots: int) -> int:
    """Return what a store takes beside its snapshots' bytes."""
    return 8 * snapshots * math.prod(tile_counts(box)[:-1]) * quantities + _SPARE_BYTES
