"""What a sweep writes to and reads from: the wavefield's history, whole or probed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from .box import Box
from .buffers import aligned, zeros


@dataclass(frozen=True)
class Probing:
    """Probing vectors, and the steps between which each cell is probed.

    At step n, a cell with ``first <= n <= last`` uses ``table[n]``, or ``table[n - first]`` if the probes
    are `aligned`.
    """

    table: Array  # (nsteps, rank)
    first: Array  # shaped like the zone
    last: Array
    aligned: bool

    def reduce(self, traces: Array, cells: tuple[Array, ...], stride: int) -> Array:
        """Probe the traces of some cells as a sweep would: (nsamples, ncells) to (ncells, rank)."""
        first, steps = self.first[cells].astype(int), stride * np.arange(len(traces))[:, None]
        live = np.pad(traces * ((first <= steps) & (steps <= self.last[cells])), ((0, 1), (0, 0)))
        skipped, phases = np.divmod(-first * self.aligned, stride)
        live = np.take_along_axis(live, np.minimum(steps // stride - skipped, len(traces)), axis=0)
        reduced = np.empty((len(first), self.table.shape[1]))
        for phase in np.unique(phases):
            vectors = self.table[phase::stride]
            reduced[phases == phase] = live[: len(vectors), phases == phase].T @ vectors
        return reduced

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_realigned(state))


@dataclass(frozen=True)
class Store:
    """The history of a field on `zone`.

    `rows` gives each step's row, or -1 for steps that are passed over. Without `probing`, `stack` is
    (nrows, *zone.shape) and holds snapshots. With it, `stack` is (*zone.shape, rank).
    """

    zone: Box
    rows: Array
    stack: Array
    probing: Probing | None = None

    @property
    def nbytes(self) -> int:
        probing = () if self.probing is None else (self.probing.table, self.probing.first, self.probing.last)
        return sum(array.nbytes for array in (self.stack, *probing))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_realigned(state))


def _realigned(state: dict[str, Any]) -> dict[str, Any]:
    """Pickle does not keep the alignment that kernels need."""
    return {name: aligned(v, v.dtype) if isinstance(v, np.ndarray) else v for name, v in state.items()}


def snapshot_store(zone: Box, nsteps: int, steps: Array, slots: int, dtype: str) -> Store:
    """An empty store for snapshots at `steps`, which take `slots` slots in turn."""
    rows = np.full(nsteps, -1)
    rows[steps] = np.arange(len(steps)) % slots
    return Store(zone, rows, zeros((slots, *zone.shape), dtype))


def probed_store(zone: Box, nsteps: int, steps: Array, probing: Probing) -> Store:
    """An empty store for probing at `steps`."""
    rows = np.full(nsteps, -1)
    rows[steps] = steps
    return Store(zone, rows, zeros((*zone.shape, probing.table.shape[1]), probing.table.dtype), probing)


def window_dtype(nsteps: int) -> np.dtype[Any]:
    """The smallest integers that number the steps."""
    return np.dtype("int16" if nsteps < 2**15 - 1 else "int32")


def step_numbers(steps: Array, nsteps: int) -> Array:
    """Round steps, in place, for `Probing.first` or `Probing.last`."""
    np.rint(np.clip(steps, 0, nsteps, out=steps), out=steps)
    return aligned(steps, window_dtype(nsteps))
