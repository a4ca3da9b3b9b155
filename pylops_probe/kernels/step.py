"""One time step inside a kernel: its loops over boxes of active cells, and over sources or receivers.

The tables that these loops read by name are filled in `propagation.propagator`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from devito.symbolics import IntDiv
from sympy import Eq, Expr, factor_terms

from ..compiler.code import Code, Role
from ..grid.mesh import HALO
from .cell import Cell
from .equation import Equation


class ActiveBox(NamedTuple):
    """One row of a `TileOrder`: a box of cells that is visited in this step.

    Attributes
    ----------
    thread
        The thread that has it.
    kind
        Which axes the PML damps in it, as an index into `grid.active_cells.kinds`.
    live
        0 if its fields are held at zero, and 1 if they are updated. For an equation with several passes it is
        2 during the first segment in which they are updated.
    slab
        The part of the PML whose memory variables it uses.
    lo, hi
        Its corners, as indices into the wavefields.
    """

    thread: Expr
    kind: Expr
    live: Expr
    slab: Expr
    lo: tuple[Expr, ...]
    hi: tuple[Expr, ...]


class Step:
    """The time step that a propagation takes after `count` others.

    Its `number` is that on the forward time axis, so it counts down in an adjoint propagation. Steps are
    grouped in segments, within which the active cells stay the same.
    """

    def __init__(self, code: Code, equation: Equation, ndim: int, space_order: int, count: Expr) -> None:
        self.code, self.equation, self.ndim, self.space_order = code, equation, ndim, space_order
        origin, direction, levels = (code.scalar(name, int) for name in ("origin", "direction", "levels"))
        self.number = code.let("step", origin + direction * count, int)
        self._segment = code.let("segment", IntDiv(self.number, code.scalar("segment_length", int)), int)
        # The time levels lie in a ring buffer. Adding its length keeps C's remainder from being negative.
        turn = code.let("turn", count + levels, int)
        self._slots = {level: code.let("slot", (turn + level) % levels, int) for level in (-1, 0, 1)}

    @property
    def progress_in_segment(self) -> Expr:
        """Zero at the first step that the propagation takes in a segment, and at least 2 at the others."""
        # Going forward this is 2 n. Going backward it is 2 (n + 1), as a segment is entered at its end.
        twice = 2 * self.number + 1 - self.code.scalar("direction", int)
        return twice % (2 * self.code.scalar("segment_length", int))

    def cell(
        self, index: Sequence[Expr], damped: tuple[int, ...] | None = None, pml_states: Iterable[Expr] = ()
    ) -> Cell:
        """Return the cell at `index`. Unless `damped` says otherwise, it may lie anywhere in the PML."""
        damped = tuple(range(self.ndim)) if damped is None else damped
        wavefields = self.equation.fields.wavefields
        return Cell(
            self.code, self.space_order, wavefields, self._slots, tuple(index), damped, iter(pml_states)
        )

    def integer(self, name: str, *index: Expr) -> Expr:
        """Return a variable that holds an element of the integer table `name`."""
        return self.code.let(name, self.code.array(name, *index, dtype=int), int)

    @contextmanager
    def active_boxes(self, role: Role = "parts") -> Iterator[ActiveBox]:
        """Loop over this step's boxes. By default the threads share them."""
        code, ndim = self.code, self.ndim
        with code.loop("thread", 0, code.scalar("threads", int), role) as thread:
            begin = self.integer("starts", self._segment, thread)
            end = self.integer("starts", self._segment, thread + 1)
            with code.loop("box", begin, end) as box:
                row = [self.integer("boxes", box, column) for column in range(3 + 2 * ndim)]
                kind, live, slab, *corners = row
                yield ActiveBox(thread, kind, live, slab, tuple(corners[:ndim]), tuple(corners[ndim:]))

    @contextmanager
    def cells(
        self, lo: Sequence[Expr], hi: Sequence[Expr], roles: tuple[Role, Role] = ("cells", "lanes")
    ) -> Iterator[tuple[Expr, ...]]:
        """Loop over the indices of a box. `roles` are those of the outer loops and of the innermost one."""
        outer, innermost = roles
        with ExitStack() as loops:
            index = []
            for axis, (start, stop) in enumerate(zip(lo, hi, strict=True)):
                role = innermost if axis == len(lo) - 1 else outer
                index.append(loops.enter_context(self.code.loop("at", start, stop, role)))
            yield tuple(index)

    @contextmanager
    def stations(self, name: str, in_strips: bool = False) -> Iterator[Station]:
        """Loop over the stencils of ``"source"`` or ``"receiver"`` stations whose cells are all active.

        They are either all `in_strips`, or none is. The other loop is then empty.
        """
        count = self.code.scalar(f"{name}_strips" if in_strips else f"{name}_count", int)
        with self.code.loop(name, 0, count, "points") as number:
            first = self.integer(f"{name}_windows", number, 0)
            last = self.integer(f"{name}_windows", number, 1)
            with self.code.when(first <= self.number, self.number <= last):
                yield Station(self, name, number)


@dataclass(frozen=True)
class Station:
    """One interpolation stencil of a source or a receiver; see `grid.points`.

    Its weight is a product of three: one for the component, one for the cell and one for the time sample.
    """

    step: Step
    name: str
    number: Expr

    def component_weights(self) -> dict[str, Expr]:
        """Return the weight of each of the equation's components."""
        code, weights = self.step.code, {}
        for column, component in enumerate(self.step.equation.fields.components):
            weight = code.array(f"{self.name}_component_weights", self.number, column)
            weights[component] = code.let("component_weight", weight)
        return weights

    @contextmanager
    def samples(self, traces: str) -> Iterator[tuple[Expr, Expr]]:
        """Loop over the samples of its trace, in the array `traces`, that this step counts toward.

        Gives the sample and its weight.
        """
        code, now = self.step.code, self.step.number
        first_row = self.step.integer(f"{self.name}_rows", now)
        trace = self.step.integer(f"{self.name}_owners", self.number)
        with code.loop("sample", 0, code.scalar(f"{self.name}_span", int)) as lag:
            sample = code.array(traces, first_row + lag, trace)
            yield sample, code.array(f"{self.name}_time_weights", now, lag)

    @contextmanager
    def columns(self) -> Iterator[tuple[Expr, Expr]]:
        """Loop over the columns of a strip, as one SIMD vector. Gives the column, and a place for its sum."""
        with self.step.code.loop("column", 0, HALO, "vector") as column:
            yield column, self.step.code.array(f"{self.name}_sums", self.number, column)

    @contextmanager
    def cells_by_column(self) -> Iterator[tuple[Cell, Expr, Expr]]:
        """Loop over the cells of a strip. Gives the cell, its weight, and the place for its column's sum."""
        code, ((top, left), (rows, _)) = self.step.code, self._corner_and_widths()
        with code.loop("row", 0, rows) as row:
            weight = code.let("weight", code.array(f"{self.name}_weights", self.number, 0, row))
            with self.columns() as (column, total):
                yield self.step.cell((top + row, left + column)), weight, total

    @contextmanager
    def samples_by_column(self, traces: str) -> Iterator[tuple[Expr, Expr, Expr]]:
        """Do as `samples` for each column of a strip, and also give the place for that column's sum."""
        with self.samples(traces) as (sample, time_weight):
            (row, first_trace), weight = sample.indices, self.step.code.let("weight", time_weight)
            with self.columns() as (column, total):
                yield self.step.code.array(traces, row, first_trace + column), weight, total

    def _corner_and_widths(self) -> tuple[list[Expr], list[Expr]]:
        corner, widths = (
            [self.step.integer(f"{self.name}_{table}", self.number, axis) for axis in range(self.step.ndim)]
            for table in ("corners", "widths")
        )
        return corner, widths

    def _at(self, corner: Sequence[Expr], offsets: Sequence[Expr]) -> tuple[Cell, Expr]:
        """Return a cell of the stencil, and its weight."""
        code = self.step.code
        factors = (code.array(f"{self.name}_weights", self.number, *at) for at in enumerate(offsets))
        return self.step.cell([a + b for a, b in zip(corner, offsets, strict=True)]), math.prod(factors)

    def for_each_cell(self, write: Callable[[Cell, Expr], None]) -> None:
        """Loop over the cells of its stencil. `write` gets the cell and its weight.

        Rows of the full width get a loop of their own, whose fixed length makes it one SIMD vector.
        """
        step, (corner, (*outer, row)) = self.step, self._corner_and_widths()
        for condition, width in ((Eq(row, HALO), HALO), (row < HALO, row)):
            role: Role = "vector" if width is HALO else "serial"
            with (
                step.code.when(condition),
                step.cells([0] * step.ndim, [*outer, width], ("serial", role)) as at,
            ):
                write(*self._at(corner, at))

    def weighted_sum(self, value: Callable[[Cell], Expr]) -> Expr:
        """Return a variable that holds the sum of `value` times the weight, over the cells of its stencil."""
        step, code, (corner, widths) = self.step, self.step.code, self._corner_and_widths()
        total, area = code.let("total", 0), code.let("area", widths[-2] * widths[-1], int)

        def term(*offsets: Expr) -> Expr:
            cell, weight = self._at(corner, offsets)
            return weight * value(cell)

        with code.when(area < HALO**2), step.cells([0] * step.ndim, widths, ("serial", "serial")) as offsets:
            code.set(total, total + term(*offsets))
        # In a plane of the full size, each SIMD lane sums a column. The lanes are then added only once.
        planes = step.cells([0] * (step.ndim - 2), widths[:-2], ("serial", "serial"))
        with code.when(Eq(area, HALO**2)), planes as plane:
            columns = code.sum(
                "plane", HALO, lambda x: factor_terms(sum(term(*plane, y, x) for y in range(HALO)))
            )
            code.set(total, total + columns)
        return total
