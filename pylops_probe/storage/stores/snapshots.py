"""What a sweep writes to and reads from: the history of some fields. Here it is kept as snapshots."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._checks import Array
from ...compiler.buffers import zeros
from ...grid.box import Box
from ...kernels.step import Step

Index = tuple[Any, ...]


class Visit(NamedTuple):
    """Inside a kernel, the cells from `lo` to `hi` of a store's zone, at a step that uses its `row`."""

    step: Step
    thread: Any
    row: Any
    lo: Index
    hi: Index


class Layout(Protocol):
    """How kernels reach a kind of store. It is part of their key."""

    def write(self, visit: Visit, values: Callable[[Index], Sequence[Any]]) -> None:
        """StoredWavefield each field's value in each cell."""

    def read(self, visit: Visit, count: int, use: Callable[[Index, Sequence[Any]], None]) -> None:
        """Use the values of the `count` fields in each cell, unless they are known to be zero."""


@dataclass(frozen=True)
class _Snapshots:
    def write(self, visit: Visit, values: Callable[[Index], Sequence[Any]]) -> None:
        code = visit.step.code
        with visit.step.cells(visit.lo, visit.hi) as index:
            for field, value in enumerate(values(index)):
                code.set(code.array("values", field, visit.row, *index), value)

    def read(self, visit: Visit, count: int, use: Callable[[Index, Sequence[Any]], None]) -> None:
        with visit.step.cells(visit.lo, visit.hi) as index:
            use(index, [visit.step.code.array("values", field, visit.row, *index) for field in range(count)])


@dataclass(frozen=True)
class StoredWavefield:
    """The history of `fields` on `zone`, in a `values` of shape (fields, rows, *zone.shape)."""

    fields: tuple[str, ...]
    zone: Box
    rows: Array  # for each step; -1 for those that are passed over
    values: Array

    @property
    def layout(self) -> Layout:
        return _Snapshots()

    @property
    def rank(self) -> int:
        """The number of probes; 0 if nothing is probed."""
        return 0

    def arguments(self, threads: int) -> dict[str, Any]:
        return dict(vars(self))

    @property
    def nbytes(self) -> int:
        return (
            sum(each.nbytes for each in vars(self).values() if isinstance(each, np.ndarray))
            - self.rows.nbytes
        )


def rows_at(steps: Array, nsteps: int, rows: Array) -> Array:
    """A `StoredWavefield.rows` that gives `steps` these `rows`."""
    result = np.full(nsteps, -1, np.int32)
    result[steps] = rows
    return result


def snapshot_store(
    fields: tuple[str, ...], zone: Box, nsteps: int, steps: Array, slots: int, dtype: str
) -> StoredWavefield:
    """An empty store for snapshots at `steps`, which take `slots` slots in turn."""
    rows = rows_at(steps, nsteps, np.arange(len(steps)) % slots)
    return StoredWavefield(fields, zone, rows, zeros((len(fields), slots, *zone.shape), dtype))
