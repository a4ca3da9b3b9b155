"""What a sweep writes to and reads from: the wavefield's history, whole or probed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from .box import Box
from .jit import aligned, zeros


@dataclass(frozen=True)
class Probing:
    """Probing vectors, and the steps between which each cell is probed.

    At step n, a cell with ``first <= n <= last`` uses ``table[1 + n]``, or ``table[1 + n - first]`` if
    the probes are `aligned`. ``table[0]`` is zero.
    """

    table: Array  # (1 + nsteps, rank)
    first: Array  # shaped like the zone
    last: Array
    aligned: bool

    def vectors(self, steps: Array, cells: tuple[Array, ...]) -> Array:
        """The probing vectors of some cells at `steps`, shape (len(steps), ncells, rank)."""
        first, last, step = self.first[cells].astype(int), self.last[cells], steps[:, None]
        return self.table[np.where((first <= step) & (step <= last), 1 + step - self.aligned * first, 0)]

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


def step_numbers(steps: Array, nsteps: int) -> Array:
    """Round steps, in place, for `Probing.first` or `Probing.last`."""
    np.rint(np.clip(steps, -1, nsteps, out=steps), out=steps)
    return aligned(steps, "int16" if nsteps < 2**15 - 1 else "int32")
