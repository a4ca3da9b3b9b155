"""A store of aligned probes whose coefficients have 16 bits, and are kept only in some columns.

Aligning takes the wave's phase out, so the coefficients vary slowly from column to column. They are
interpolated to each cell, and expanded with that cell's own delay.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import Array
from ...compiler.buffers import zeros
from ...compiler.code import Code
from ...grid.box import Box
from .snapshots import Index, Layout, StoredWavefield, Visit

NEIGHBOURS = 4  # nodes of the cubic


@dataclass(frozen=True)
class _Thin:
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

    def write(self, visit: Visit, values: Callable[[Index], Sequence[Any]]) -> None:
        step, code = visit.step, visit.step.code
        self._include(code)
        lateral = range(1, step.ndim)
        lo, hi = (
            (end[0], *(step.integer(f"before{a}", end[a]) for a in lateral)) for end in (visit.lo, visit.hi)
        )
        zero = code.scalar("zero", int)
        with step.cells(lo[:-1], hi[:-1], ("serial", "serial")) as line:
            row = (line[0], *(step.integer("nodes1", each) for each in line[1:]))
            with code.loop("node", lo[-1], hi[-1]) as node:
                index = (*row, step.integer(f"nodes{step.ndim - 1}", node))
                lag = code.let("lag", visit.row - code.array("delays", *index, dtype=self.delay_dtype), int)
                last = code.array("last", *line, node, dtype=self.delay_dtype)
                fields = values(index)
                found = [code.array("row_values", visit.thread, field, node) for field in range(len(fields))]
                code.set(code.array("lags", visit.thread, node, dtype=int), zero)
                for place in found:
                    code.set(place, 0)
                with code.when(lag >= 0, lag < zero, visit.row <= last):
                    code.set(code.array("lags", visit.thread, node), lag)
                    for place, value in zip(found, fields, strict=True):
                        code.set(place, value)
            for field in range(len(found)):
                stack = code.array("values", field, *line, 0, 0, dtype="u4")
                norms = code.array("norms", field, *line, 0, dtype="f4")
                signal = code.array("row_values", visit.thread, field, 0), code.array("lags", visit.thread, 0)
                table = code.array("table", field, 0, 0, dtype="f4"), code.scalar("shift", int)
                code.call("thin_add", stack, norms, lo[-1], hi[-1], *signal, *table)

    def read(self, visit: Visit, count: int, use: Callable[[Index, Sequence[Any]], None]) -> None:
        step, code, along = visit.step, visit.step.code, visit.step.ndim - 1
        self._include(code)
        with step.cells(visit.lo[:-1], visit.hi[:-1], ("serial", "serial")) as row:
            line = (row[0], *(step.integer("starts1", each) for each in row[1:]))
            cubics = (
                NEIGHBOURS if along > 1 else 1,
                code.scalar("line_nodes", int),
                code.array("shares1", row[1] if along > 1 else 0, 0, dtype="f4"),
                code.array(f"starts{along}", 0, dtype=int),
                code.array("step_shares", 0, 0, dtype="f4"),
            )
            times = (
                code.array("delays", *row, 0, dtype=self.delay_dtype),
                code.array("last", line[0], *(each + 1 for each in line[1:]), 0, dtype=self.delay_dtype),
                visit.row,
            )
            units = code.scalar("zero", int), code.scalar("shift", int)
            for field in range(count):
                out = code.array("row_values", visit.thread, field, 0), visit.lo[-1], visit.hi[-1]
                stack = code.array("values", field, *line, 0, 0, dtype="u4")
                norms = code.array("norms", field, *line, 0, dtype="f4")
                table = code.array("table", field, 0, 0, dtype="f4")
                code.call("thin_row", *out, stack, norms, *cubics, *times, table, *units)
            with code.loop("at", visit.lo[-1], visit.hi[-1], "lanes") as x:
                use((*row, x), [code.array("row_values", visit.thread, field, x) for field in range(count)])


@dataclass(frozen=True)
class ThinProbes(StoredWavefield):
    """`values` is (fields, depths, *nodes, rank / 2) words, and `table` (fields, rows, rank) is interpolated.

    Its last two rows are zero. `rows`, `delays` and `last` count one unit of time, a fraction of a step.
    """

    norms: Array  # of each field's trace at each node
    table: Array
    shift: int  # a row of the table lasts ``2 ** shift`` units
    delays: Array  # on the zone
    last: Array  # on the nodes
    nodes: tuple[Array, ...]  # the zone's columns that are kept, along each lateral axis
    dtype: str

    @property
    def layout(self) -> Layout:
        return _Thin(self.rank, self.delays.dtype.name)

    @property
    def rank(self) -> int:
        return int(self.table.shape[-1])

    def arguments(self, threads: int) -> dict[str, Any]:
        arguments = super().arguments(threads)
        for axis, (nodes, count) in enumerate(zip(self.nodes, self.zone.shape[1:], strict=True), 1):
            starts, shares = _cubics(nodes, count)
            before = np.searchsorted(nodes, np.arange(count + 1))
            for name, table in (("nodes", nodes), ("before", before), ("starts", starts)):
                arguments[f"{name}{axis}"] = table.astype(np.int32)
            arguments[f"shares{axis}"] = shares.astype(np.float32)
        # Along a row, the cubic is taken as a node plus shares of the steps between nodes.
        arguments["step_shares"] = np.ascontiguousarray([0, 1, 1] - shares.cumsum(axis=1)[:, :3], np.float32)
        rows = zeros((threads, len(self.fields), self.zone.shape[-1] + 16), self.dtype)
        sizes = {"zero": self.table.shape[1] - 2 << self.shift, "line_nodes": len(self.nodes[-1])}
        return arguments | sizes | {"row_values": rows, "lags": np.zeros(rows[:, 0].shape, np.int32)}


def _cubics(nodes: Array, count: int) -> tuple[Array, Array]:
    """For each of `count` cells, the first of the nodes around it and Lagrange's weights on those."""
    cells = np.arange(count)
    starts = (np.searchsorted(nodes, cells, "right") - NEIGHBOURS // 2).clip(0, len(nodes) - NEIGHBOURS)
    around, shares = nodes[starts[:, None] + np.arange(NEIGHBOURS)], np.ones((count, NEIGHBOURS))
    for shift in range(1, NEIGHBOURS):
        other = np.roll(around, shift, axis=1)
        shares *= (cells[:, None] - other) / (around - other)
    return starts, shares


def delay_dtype(units: int) -> np.dtype[Any]:
    return np.dtype("uint16" if units < 2**16 else "int32")


def thin_store(
    fields: tuple[str, ...],
    zone: Box,
    rows: Array,
    table: Array,
    shift: int,
    delays: Array,
    last: Array,
    nodes: Sequence[Array],
    dtype: str,
) -> ThinProbes:
    """An empty store."""
    stack = zeros((len(fields), *last.shape, table.shape[-1] // 2), np.uint32)
    norms = zeros(stack.shape[:-1], np.float32)
    return ThinProbes(fields, zone, rows, stack, norms, table, shift, delays, last, tuple(nodes), dtype)
