"""A store of aligned probes whose coefficients have 16 bits, and are kept only in some columns.

Aligning takes the wave's phase out, so the coefficients vary slowly from column to column. The cells that
keep them are the *nodes*. To read a cell, the coefficients are interpolated to it by a cubic, and the vectors
are shifted by its own delay. The inner loops are in ``thin.c``.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sympy import Expr

from ..._checks import Array
from ...compiler.buffers import zeros
from ...compiler.call import Arguments
from ...compiler.code import Code
from ...grid.box import Box
from ...kernels.quantities import Quantity
from ...kernels.step import Step
from .snapshots import Index, Layout, StoredWavefield, Visit

NEIGHBOURS = 4  # nodes of the cubic
_CHUNK = 16  # cells that thin.c handles at once


@dataclass(frozen=True)
class _Thin(Layout):
    rank: int
    delay_dtype: str

    def _include(self, code: Code) -> None:
        macros = {
            "RANK": self.rank,
            "REAL": {"float32": "float", "float64": "double"}[code.target.dtype],
            "DELAY": f"{self.delay_dtype}_t",
        }
        code.prelude += [f"#define {name} {value}" for name, value in macros.items()]
        code.prelude.append(Path(__file__).with_suffix(".c").read_text(encoding="utf-8"))

    def write(self, visit: Visit, values: Callable[[Index], Sequence[Expr]]) -> None:
        """For each line of nodes along x, gather their values and lags, and let ``thin_add`` add them in."""
        step, code = visit.step, visit.step.code
        self._include(code)
        lo, hi = _in_nodes(step, visit.lo), _in_nodes(step, visit.hi)
        zero_lag = code.scalar("zero_lag", int)
        with step.cells(lo[:-1], hi[:-1], ("serial", "serial")) as line:
            row = (line[0], *(step.integer("nodes1", node) for node in line[1:]))
            with code.loop("node", lo[-1], hi[-1]) as node:
                index = (*row, step.integer(f"nodes{step.ndim - 1}", node))
                lag = code.let("lag", visit.row - code.array("delays", *index, dtype=self.delay_dtype), int)
                last = code.array("last", *line, node, dtype=self.delay_dtype)
                quantities = values(index)
                gathered = [code.array("row_values", visit.thread, k, node) for k in range(len(quantities))]
                code.set(code.array("lags", visit.thread, node, dtype=int), zero_lag)
                for element in gathered:
                    code.set(element, 0)
                with code.when(lag >= 0, lag < zero_lag, visit.row <= last):
                    code.set(code.array("lags", visit.thread, node), lag)
                    for element, value in zip(gathered, quantities, strict=True):
                        code.set(element, value)
            for k in range(len(gathered)):
                code.call(
                    "thin_add",
                    code.array("values", k, *line, 0, 0, dtype="u4"),
                    code.array("norms", k, *line, 0, dtype="f4"),
                    lo[-1],
                    hi[-1],
                    code.array("row_values", visit.thread, k, 0),
                    code.array("lags", visit.thread, 0),
                    code.array("table", k, 0, 0, dtype="f4"),
                    code.scalar("shift", int),
                )

    def read(self, visit: Visit, count: int, use: Callable[[Index, Sequence[Expr]], None]) -> None:
        """For each row of cells along x, let ``thin_row`` rebuild the quantities from the nodes around it."""
        step, code, in_3d = visit.step, visit.step.code, visit.step.ndim == 3
        self._include(code)
        with step.cells(visit.lo[:-1], visit.hi[:-1], ("serial", "serial")) as row:
            first_line = (row[0], *(step.integer("starts1", y) for y in row[1:]))
            second_line = (row[0], *(node + 1 for node in first_line[1:]))
            for k in range(count):
                code.call(
                    "thin_row",
                    code.array("row_values", visit.thread, k, 0),
                    visit.lo[-1],
                    visit.hi[-1],
                    code.array("values", k, *first_line, 0, 0, dtype="u4"),
                    code.array("norms", k, *first_line, 0, dtype="f4"),
                    NEIGHBOURS if in_3d else 1,
                    code.scalar("nodes_in_line", int),
                    code.array("cubic_weights1", row[1] if in_3d else 0, 0, dtype="f4"),
                    code.array(f"starts{step.ndim - 1}", 0, dtype=int),
                    code.array("difference_weights", 0, 0, dtype="f4"),
                    code.array("delays", *row, 0, dtype=self.delay_dtype),
                    code.array("last", *second_line, 0, dtype=self.delay_dtype),
                    visit.row,
                    code.array("table", k, 0, 0, dtype="f4"),
                    code.scalar("zero_lag", int),
                    code.scalar("shift", int),
                )
            with code.loop("at", visit.lo[-1], visit.hi[-1], "lanes") as x:
                use((*row, x), [code.array("row_values", visit.thread, k, x) for k in range(count)])


def _in_nodes(step: Step, corner: Index) -> Index:
    """Return a box's corner with its lateral indices counted in nodes instead of cells."""
    return corner[0], *(step.integer(f"nodes_before{axis}", corner[axis]) for axis in range(1, step.ndim))


@dataclass(frozen=True)
class ThinProbes(StoredWavefield):
    """Probe coefficients of a wavefield, packed two to each 32-bit word of `values`.

    `values` has the shape (quantities, nz, *nodes, rank / 2).

    `rows`, `delays` and `last` are times in *ticks*, which are a fraction of a step.

    Attributes
    ----------
    norms : numpy.ndarray
        Of each quantity's trace at each node. The coefficients are fractions of it.
    table : numpy.ndarray, shape (quantities, rows, rank)
        The probing vectors. A row lasts ``2 ** shift`` ticks, and the last two are zero.
    delays : numpy.ndarray
        The first arrival in each cell of the box.
    last : numpy.ndarray
        The last time at which each node matters.
    nodes : tuple of numpy.ndarray
        The box's columns that are kept, along each lateral axis.
    """

    norms: Array
    table: Array
    shift: int
    delays: Array
    last: Array
    nodes: tuple[Array, ...]
    dtype: str

    @property
    def layout(self) -> Layout:
        return _Thin(self.rank, self.delays.dtype.name)

    @property
    def rank(self) -> int:
        return int(self.table.shape[-1])

    def arguments(self, threads: int) -> Arguments:
        arguments = super().arguments(threads)
        for axis, (nodes, count) in enumerate(zip(self.nodes, self.box.shape[1:], strict=True), start=1):
            starts, weights = _cubics(nodes, count)
            arguments[f"nodes{axis}"] = nodes.astype(np.int32)
            arguments[f"nodes_before{axis}"] = np.searchsorted(nodes, np.arange(count + 1)).astype(np.int32)
            arguments[f"starts{axis}"] = starts.astype(np.int32)
            arguments[f"cubic_weights{axis}"] = weights.astype(np.float32)
        # Along x, the cubic is taken as the second node plus weighted differences between the four.
        difference_weights = [0, 1, 1] - weights.cumsum(axis=1)[:, :3]
        row_values = zeros((threads, len(self.quantities), self.box.shape[-1] + _CHUNK), self.dtype)
        return arguments | {
            "difference_weights": np.ascontiguousarray(difference_weights, np.float32),
            "zero_lag": (self.table.shape[1] - 2) << self.shift,
            "nodes_in_line": len(self.nodes[-1]),
            "row_values": row_values,
            "lags": np.zeros(row_values[:, 0].shape, np.int32),
        }


def _cubics(nodes: Array, count: int) -> tuple[Array, Array]:
    """Return, for each of `count` cells, the first of the four nodes around it and their Lagrange weights."""
    cells = np.arange(count)
    starts = (np.searchsorted(nodes, cells, "right") - NEIGHBOURS // 2).clip(0, len(nodes) - NEIGHBOURS)
    around, weights = nodes[starts[:, None] + np.arange(NEIGHBOURS)], np.ones((count, NEIGHBOURS))
    for shift in range(1, NEIGHBOURS):
        other = np.roll(around, shift, axis=1)
        weights *= (cells[:, None] - other) / (around - other)
    return starts, weights


def delay_dtype(ticks: int) -> np.dtype[np.integer]:
    """Return the smallest integer type that counts this many ticks."""
    return np.dtype("uint16" if ticks < 2**16 else "int32")


def thin_store(
    quantities: tuple[Quantity, ...],
    box: Box,
    rows: Array,
    table: Array,
    shift: int,
    delays: Array,
    last: Array,
    nodes: Sequence[Array],
    dtype: str,
) -> ThinProbes:
    """Return an empty store."""
    values = zeros((len(quantities), *last.shape, table.shape[-1] // 2), np.uint32)
    norms = zeros(values.shape[:-1], np.float32)
    return ThinProbes(quantities, box, rows, values, norms, table, shift, delays, last, tuple(nodes), dtype)
