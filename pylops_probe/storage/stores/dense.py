"""A store that keeps weighted sums over time in every cell."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._checks import Array
from ...compiler.buffers import zeros
from ...grid.box import Box
from .snapshots import Index, Layout, StoredWavefield, Visit, rows_at


@dataclass(frozen=True)
class _Dense:
    rank: int
    window_dtype: str

    @contextmanager
    def _probed_cells(self, visit: Visit) -> Iterator[tuple[Index, Any]]:
        """Each cell whose window is open, with its row of the table."""
        code = visit.step.code
        with visit.step.cells(visit.lo, visit.hi, ("cells", "cells")) as index:
            first, last = (
                code.let(name, code.array(name, *index, dtype=self.window_dtype), int)
                for name in ("first", "last")
            )
            with code.when(first <= visit.row, visit.row <= last):
                yield index, code.let("lag", visit.row - code.scalar("aligned", int) * first, int)

    def write(self, visit: Visit, values: Callable[[Index], Sequence[Any]]) -> None:
        code = visit.step.code
        with self._probed_cells(visit) as (index, lag):
            for field, value in enumerate([code.let("value", each) for each in values(index)]):
                with code.loop("probe", 0, self.rank, "vector") as probe:
                    total = code.array("values", field, *index, probe)
                    code.set(total, total + code.array("table", field, lag, probe) * value)

    def read(self, visit: Visit, count: int, use: Callable[[Index, Sequence[Any]], None]) -> None:
        code = visit.step.code
        with self._probed_cells(visit) as (index, lag):

            def expanded(field: int) -> Any:
                return code.sum(
                    "value",
                    self.rank,
                    lambda j: code.array("table", field, lag, j) * code.array("values", field, *index, j),
                )

            use(index, [expanded(field) for field in range(count)])


@dataclass(frozen=True)
class DenseProbes(StoredWavefield):
    """`values` is (fields, *zone.shape, rank), and `table` (fields, steps, rank).

    At step n, a cell with ``first <= n <= last`` uses row n of the table, or row ``n - first`` if the probes
    are `aligned`.
    """

    table: Array
    first: Array
    last: Array
    aligned: bool

    @property
    def layout(self) -> Layout:
        return _Dense(self.rank, self.first.dtype.name)

    @property
    def rank(self) -> int:
        return int(self.table.shape[-1])


def probed_store(
    fields: tuple[str, ...],
    zone: Box,
    nsteps: int,
    steps: Array,
    table: Array,
    first: Array,
    last: Array,
    aligned: bool,
) -> DenseProbes:
    """An empty store for probing at `steps`."""
    stack = zeros((len(fields), *zone.shape, table.shape[-1]), table.dtype)
    return DenseProbes(fields, zone, rows_at(steps, nsteps, steps), stack, table, first, last, aligned)


def window_dtype(nsteps: int) -> np.dtype[Any]:
    """The smallest integers that number the steps."""
    return np.dtype("int16" if nsteps < 2**15 - 1 else "int32")


def step_numbers(steps: Array, nsteps: int) -> Array:
    """Round steps for `DenseProbes.first` or `DenseProbes.last`. It overwrites them."""
    return np.rint(np.clip(steps, 0, nsteps, out=steps), out=steps).astype(window_dtype(nsteps), order="C")
