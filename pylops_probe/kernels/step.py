"""One step inside a kernel: the loops over its boxes, cells and points."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from devito.symbolics import IntDiv

from ..compiler.code import Code, Role
from .cell import Cell
from .equation import Equation


class ActiveBox(NamedTuple):
    """A box of a `TileOrder`, counted from the frame's corner, and the thread that has it."""

    thread: Any
    kind: Any
    live: Any  # 0, 1, or 2 in the first segment of an equation with several passes
    slab: Any
    lo: tuple[Any, ...]
    hi: tuple[Any, ...]


class Step:
    """The step that is taken after `count` others. Its `number` is in forward order."""

    def __init__(self, code: Code, equation: Equation, ndim: int, space_order: int, count: Any) -> None:
        self.code, self.equation, self.ndim, self.space_order = code, equation, ndim, space_order
        origin, direction, levels = (code.scalar(name, int) for name in ("origin", "direction", "levels"))
        self.number = code.let("step", origin + direction * count, int)
        self._segment = code.let("segment", IntDiv(self.number, code.scalar("segment_length", int)), int)
        turn = code.let("turn", count + levels, int)
        self._slots = {level: code.let("slot", (turn + level) % levels, int) for level in (-1, 0, 1)}

    @property
    def in_segment(self) -> Any:
        """Zero at the first step that a sweep takes in a segment."""
        twice = 2 * self.number + 1 - self.code.scalar("direction", int)
        return twice % (2 * self.code.scalar("segment_length", int))

    def cell(
        self, index: Sequence[Any], damped: tuple[int, ...] | None = None, states: Iterable[Any] = ()
    ) -> Cell:
        """By default one that may lie anywhere."""
        damped = tuple(range(self.ndim)) if damped is None else damped
        return Cell(self.code, self.space_order, self._slots, tuple(index), damped, iter(states))

    def integer(self, name: str, *index: Any) -> Any:
        """An element of a table."""
        return self.code.let(name, self.code.array(name, *index, dtype=int), int)

    @contextmanager
    def parts(self, role: Role = "parts") -> Iterator[ActiveBox]:
        code, ndim = self.code, self.ndim
        with code.loop("thread", 0, code.scalar("threads", int), role) as thread:
            begin, end = (self.integer("starts", self._segment, thread + k) for k in (0, 1))
            with code.loop("box", begin, end) as box:
                kind, live, slab, *corners = (self.integer("boxes", box, k) for k in range(3 + 2 * ndim))
                yield ActiveBox(thread, kind, live, slab, tuple(corners[:ndim]), tuple(corners[ndim:]))

    @contextmanager
    def cells(
        self, lo: Sequence[Any], hi: Sequence[Any], roles: tuple[Role, Role] = ("cells", "lanes")
    ) -> Iterator[tuple[Any, ...]]:
        """Loops over a box. `roles` are those of the outer ones and of the innermost."""
        with ExitStack() as loops:
            yield tuple(
                loops.enter_context(self.code.loop("at", start, stop, roles[axis == len(lo) - 1]))
                for axis, (start, stop) in enumerate(zip(lo, hi, strict=True))
            )

    @contextmanager
    def points(self, name: str) -> Iterator[Point]:
        """The points whose cells are all live."""
        with self.code.loop(name, 0, self.code.scalar(f"{name}_count", int), "points") as number:
            first, last = (self.integer(f"{name}_windows", number, k) for k in (0, 1))
            with self.code.when(first <= self.number, self.number <= last):
                yield Point(self, name, number)


@dataclass(frozen=True)
class Point:
    """A stencil of one of the sources or receivers."""

    step: Step
    name: str
    number: Any

    def shares(self) -> dict[str, Any]:
        """The weight of each port."""
        code, ports = self.step.code, enumerate(self.step.equation.ports)
        return {
            port: code.let("share", code.array(f"{self.name}_shares", self.number, k)) for k, port in ports
        }

    @contextmanager
    def samples(self, traces: str) -> Iterator[tuple[Any, Any]]:
        """Each sample of its trace that this step counts toward, with its weight."""
        code, now = self.step.code, self.step.number
        row = self.step.integer(f"{self.name}_rows", now)
        owner = self.step.integer(f"{self.name}_owners", self.number)
        with code.loop("sample", 0, code.scalar(f"{self.name}_span", int)) as k:
            yield code.array(traces, row + k, owner), code.array(f"{self.name}_spread", now, k)

    @contextmanager
    def footprint(self, role: Role) -> Iterator[tuple[Cell, Any]]:
        """Each cell of its stencil, with its weight."""
        step, name, code, axes = self.step, self.name, self.step.code, range(self.step.ndim)
        corner = [step.integer(f"{name}_corners", self.number, axis) for axis in axes]
        widths = [step.integer(f"{name}_widths", self.number, axis) for axis in axes]
        with step.cells([0] * step.ndim, widths, ("serial", role)) as offsets:
            weight = math.prod(
                code.array(f"{name}_weights", self.number, axis, offsets[axis]) for axis in axes
            )
            yield step.cell([corner[axis] + offsets[axis] for axis in axes]), weight
