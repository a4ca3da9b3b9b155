"""A store that keeps `rank` weighted sums over time in every cell.

With the probing vectors q, writing adds ``c[k] += q[k](t) a(t)``, and reading gives
``a(t) ≈ Σ_k q[k](t) c[k]``.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from sympy import Expr

from ..._checks import Array
from ...compiler.buffers import zeros
from ...grid.box import Box
from ...kernels.quantities import Quantity
from .snapshots import Index, Layout, StoredWavefield, Visit, rows_at


@dataclass(frozen=True)
class _Dense(Layout):
    rank: int
    window_dtype: str

    @contextmanager
    def _probed_cells(self, visit: Visit) -> Iterator[tuple[Index, Expr]]:
        """Loop over the cells whose window is open. Gives the index, and the cell's row of the table."""
        code = visit.step.code
        with visit.step.cells(visit.lo, visit.hi, ("cells", "cells")) as index:
            first, last = (
                code.let(name, code.array(name, *index, dtype=self.window_dtype), int)
                for name in ("first", "last")
            )
            with code.when(first <= visit.row, visit.row <= last):
                yield index, code.let("lag", visit.row - code.scalar("aligned", int) * first, int)

    def write(self, visit: Visit, values: Callable[[Index], Sequence[Expr]]) -> None:
        code = visit.step.code
        with self._probed_cells(visit) as (index, lag):
            for field, value in enumerate([code.let("value", value) for value in values(index)]):
                with code.loop("probe", 0, self.rank, "vector") as probe:
                    total = code.array("values", field, *index, probe)
                    code.set(total, total + code.array("table", field, lag, probe) * value)

    def read(self, visit: Visit, count: int, use: Callable[[Index, Sequence[Expr]], None]) -> None:
        code = visit.step.code
        with self._probed_cells(visit) as (index, lag):

            def expanded(field: int) -> Expr:
                return code.sum(
                    "value",
                    self.rank,
                    lambda j: code.array("table", field, lag, j) * code.array("values", field, *index, j),
                )

            use(index, [expanded(field) for field in range(count)])


@dataclass(frozen=True)
class DenseProbes(StoredWavefield):
    """The coefficients are `values`, (quantities, *box.shape, rank).

    `table` has the vectors, (quantities, steps, rank).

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
    quantities: tuple[Quantity, ...],
    box: Box,
    nsteps: int,
    steps: Array,
    table: Array,
    first: Array,
    last: Array,
    aligned: bool,
) -> DenseProbes:
    """Return an empty store for probing at `steps`."""
    values = zeros((len(quantities), *box.shape, table.shape[-1]), table.dtype)
    return DenseProbes(quantities, box, rows_at(steps, nsteps, steps), values, table, first, last, aligned)


def window_dtype(nsteps: int) -> np.dtype[np.integer]:
    """Return the smallest integer type that numbers the steps."""
    return np.dtype("int16" if nsteps < 2**15 - 1 else "int32")


def step_numbers(steps: Array, nsteps: int) -> Array:
    """Round steps for `DenseProbes.first` or `DenseProbes.last`. It overwrites them."""
    return np.rint(np.clip(steps, 0, nsteps, out=steps), out=steps).astype(window_dtype(nsteps), order="C")
