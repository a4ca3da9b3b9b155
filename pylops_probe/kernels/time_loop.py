"""The time loop: one step of any equation, followed at chosen steps by a tap.

The wave operator is symmetric in space, so the adjoint sweep is this same loop with its steps reversed.
Every size, bound and coefficient is an argument: only another `TimeLoop` calls for a new kernel.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from devito.symbolics import IntDiv
from sympy import Eq, Min

from ..compiler.code import Code
from ..compiler.target import Target
from ..grid.active_cells import kinds
from ..grid.mesh import VECTOR
from .equation import Equation
from .step import ActiveBox, Step


class TapCode(Protocol):
    def write(self, step: Step) -> None: ...


@dataclass(frozen=True)
class TimeLoop:
    """All that is fixed when a kernel is built."""

    equation: Equation
    ndim: int
    space_order: int
    target: Target
    tap: TapCode | None = None
    moves: bool = True  # False for a loop that only taps

    def write(self, code: Code) -> None:
        with code.loop("count", code.scalar("start", int), code.scalar("stop", int)) as count:
            step = Step(code, self.equation, self.ndim, self.space_order, count)
            numbers = [itertools.count() for _ in kinds(self.ndim)]  # of the layer's states
            for stage in range(len(self.equation.carried) * self.moves):
                with step.parts() as part:
                    _update(step, part, stage, numbers)
            if self.moves:
                _inject(step)
            if self.tap is not None:
                self.tap.write(step)
            if self.moves:
                _sample(step)
                _mirror(step)


def _update(step: Step, part: ActiveBox, stage: int, numbers: list[itertools.count[int]]) -> None:
    code, equation = step.code, step.equation
    last = stage == len(equation.carried) - 1
    # What a pass hands on joins two steps, so the transpose is exact only if a tile is live in both.
    settled = [] if last else [step.in_segment + 2 > part.live]
    for kind, damped in enumerate(kinds(step.ndim)):
        with code.when(Eq(part.kind, kind), *settled):
            # A slab's states lie one after another, each laid out as its cells are.
            columns = range(step.ndim + 1) if damped else ()
            layout = [
                code.let("layout", code.array("slabs", part.slab, k, dtype="i8"), "i8") for k in columns
            ]
            with _vectors(step, part) as (index, ahead):
                states = (_state(code, layout, index, number) for number in numbers[kind])
                equation.update(cell := step.cell(index, damped, states), stage)
                ahead += cell.used
    with code.when(Eq(part.live, 0)), step.cells(part.lo, part.hi) as index:
        cell = step.cell(index)
        levels = [cell.level(name, 1) for name in equation.stepped if last]
        for place in [*levels, *map(cell.value, equation.carried[stage])]:
            code.set(place, 0)


@contextmanager
def _vectors(step: Step, part: ActiveBox) -> Iterator[tuple[tuple[Any, ...], list[Any]]]:
    """Loops over a box. In 3D, the elements put in the list are fetched for the next plane as it goes.

    That halves the time of a large model, whose many streams defeat the processor's own guesses.
    """
    code, used = step.code, list[Any]()
    if code.target.offload:
        with step.cells(part.lo, part.hi) as index:
            yield index, used
        return
    count = IntDiv(part.hi[-1] - part.lo[-1], VECTOR)
    with step.cells((*part.lo[:-1], 0), (*part.hi[:-1], count), ("serial", "serial")) as (*row, vector):
        first = code.let("first", part.lo[-1] + VECTOR * vector, int)
        with code.loop("lane", 0, VECTOR, "lanes") as lane:
            yield (*row, first + lane), used
        # Of each stream, the element that is furthest down.
        streams = {
            each.subs(row[0], row[0] - by): each for by, each in sorted(used, key=lambda pair: pair[0])
        }
        for element in streams.values() if step.ndim == 3 else ():
            code.prefetch(element.subs({row[0]: row[0] + 1, lane: 0}))


def _state(code: Code, layout: list[Any], index: tuple[Any, ...], number: int) -> Any:
    origin, size, *strides = layout
    return code.array("states", origin + number * size + np.dot(strides, index[:-1]) + index[-1])


def _inject(step: Step) -> None:
    code, equation = step.code, step.equation
    with step.points("source") as point:
        signal = code.let("signal", 0)
        with point.samples("signal") as (sample, share):
            code.set(signal, signal + share * sample)
        shares = {name: code.let("force", share * signal) for name, share in point.shares().items()}
        with point.footprint("vector") as (cell, weight):
            forces = {name: share * weight for name, share in shares.items()}
            # On a processor the points come in turn, so overlaps sum alike on any number of threads.
            for place, value in equation.drive(cell, forces):
                code.add(place, value)


def _sample(step: Step) -> None:
    code = step.code
    with step.points("receiver") as point:
        total, shares = code.let("total", 0), point.shares()
        with point.footprint("serial") as (cell, weight):
            value = sum(share * step.equation.read(cell, name) for name, share in shares.items())
            code.set(total, total + weight * value)
        with point.samples("traces") as (sample, share):
            code.add(sample, share * total)


def _mirror(step: Step) -> None:
    """Reflect the newest level about a free surface, with the opposite sign."""
    code = step.code
    surface = code.scalar("surface", int)
    with code.when(code.scalar("mirrored", int) > 0), step.parts("serial") as part:
        bottom = code.let("bottom", Min(part.hi[0], surface + step.space_order // 2), int)
        with step.cells(part.lo, (bottom, *part.hi[1:])) as (row, *across):
            for name in step.equation.stepped:
                image, original = (step.cell((each, *across)) for each in (2 * surface - row, row))
                code.set(image.level(name, 1), -original.level(name, 1))
