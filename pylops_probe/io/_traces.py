"""An array of traces that stays on disk."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._checks import Array
from .._wording import phrase
from ._findings import Findings


class TraceFile(Protocol):
    """A picklable description of a file of traces."""

    @property
    def path(self) -> Path: ...
    @property
    def nt(self) -> int: ...
    @property
    def ntraces(self) -> int: ...
    def read(self, traces: Array) -> Array: ...


def check_lengths(files: Sequence[TraceFile], findings: Findings) -> None:
    """Refuse files whose traces differ in length."""
    if other := next((file for file in files if file.nt != files[0].nt), None):
        raise findings.fatal(
            f"{files[0].path.name} has {files[0].nt} samples a trace and {other.path.name} has {other.nt}. "
            "Read them separately, or cut them to one length."
        )


def fingerprint(path: Path) -> tuple[int, int, int]:
    """Size, time and a checksum of both ends: the same on every machine that mounts the file."""
    status = path.stat()
    with path.open("rb") as file:
        head = file.read(4096)
        file.seek(max(0, status.st_size - 4096))
        return status.st_size, status.st_mtime_ns, zlib.crc32(head + file.read())


class Traces:
    """A read-only float32 array of shape (ntraces, nt) whose rows are read when they are indexed.

    `numbers` gives each row's trace, counted through all `files`, or -1 for a row of zeros. `gains`
    has a factor for each of the files' traces, or one for all.
    """

    ndim = 2
    dtype = np.dtype("float32")

    def __init__(self, files: Sequence[TraceFile], numbers: Array, gains: ArrayLike = 1.0) -> None:
        factors = np.atleast_1d(gains).astype("f4")
        self._gains = factors if np.ptp(factors) else factors[:1].copy()
        self.shape = (len(numbers), files[0].nt)
        self._files = tuple(files)
        self._prints = tuple(fingerprint(file.path) for file in files)
        self._bounds = np.cumsum([0] + [file.ntraces for file in files])
        # Only runs of consecutive traces are kept, so a sorted file pickles in a few bytes.
        kind = np.min_scalar_type(-int(self._bounds[-1]) - 1)
        starts = np.flatnonzero(np.r_[True, (np.diff(numbers) != 1) | (numbers[:-1] < 0)])
        self._starts, self._firsts = starts.astype(kind), numbers[starts].astype(kind)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Array]:
        for first in range(0, len(self), 256):
            yield from self[first : first + 256]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("Traces on disk cannot become an array without a copy.")
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any) -> Any:
        keys = key if isinstance(key, tuple) else (key,)
        if not keys or keys[0] is None or keys[0] is Ellipsis:
            return self[:][key]
        if isinstance(keys[0], slice):
            return self._read(np.arange(*keys[0].indices(len(self))))[(slice(None), *keys[1:])]
        rows = np.asarray(keys[0])
        if rows.dtype == bool:
            if rows.ndim != 1:
                return self[:][key]
            if len(rows) != len(self):
                raise IndexError(f"A mask of {len(rows)} values cannot index {len(self)} traces.")
            rows = np.flatnonzero(rows)
        if rows.size and (rows.dtype.kind not in "iu" or rows.min() < -len(self) or rows.max() >= len(self)):
            raise IndexError(
                f"Trace indices must be whole numbers within the {len(self)} traces, got {keys[0]!r}."
            )
        wanted, places = np.unique(rows.astype(int) % len(self), return_inverse=True)
        return self._read(wanted)[(places.reshape(rows.shape), *keys[1:])]

    def __repr__(self) -> str:
        return f"Traces(shape={self.shape}, files={len(self._files)})"

    def _read(self, rows: Array) -> Array:
        run = np.searchsorted(self._starts, rows.astype(self._starts.dtype), "right") - 1
        numbers = rows - self._starts[run] + self._firsts[run]
        order = np.argsort(numbers, kind="stable")
        edges = np.searchsorted(numbers[order], self._bounds)
        out = np.zeros((len(rows), self.shape[1]), "f4")
        step = max(1, (1 << 20) // self.shape[1])
        for index in np.flatnonzero(np.diff(edges)).tolist():
            self._check(index)
            for first in range(edges[index], edges[index + 1], step):
                places = order[first : min(first + step, edges[index + 1])]
                out[places] = self._files[index].read(numbers[places] - self._bounds[index])
            self._check(index)
        if len(self._gains) > 1 or self._gains[0] != 1:
            out *= self._gains.take(numbers, mode="clip")[:, None]
        return out

    def _check(self, index: int) -> None:
        path = self._files[index].path
        if not path.exists():
            raise FileNotFoundError(f"{path} is gone, or this machine does not see it under that path.")
        if fingerprint(path) != self._prints[index]:
            fix = phrase(python="Call read_shots again", job="Run the command again")
            raise ValueError(f"{path} has changed since it was opened. {fix}.")
