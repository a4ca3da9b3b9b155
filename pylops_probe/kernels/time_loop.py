"""The time loop of any equation. The kernel that `TimeLoop` writes does this::

    for each time step n:
        u[n + 1] = update(u[n], u[n - 1])       in the active cells, in one pass or more
        u[n + 1] += sources at step n
        snapshot hook                           store, correlate or scatter, at the steps that it chooses
        traces += receivers of u[n + 1]
        mirror u[n + 1] about a flat free surface

The wave operator is symmetric in space, so the adjoint wavefield comes from this same loop with its steps
reversed. Every size, bound and coefficient is an argument: only another `TimeLoop` calls for a new kernel.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from sympy import Eq, Expr, Min, Ne

from ..compiler.code import Code
from ..compiler.target import Target
from ..grid.active_cells import kinds
from .cell import Cell
from .equation import Equation
from .step import ActiveBox, Step


class HookCode(Protocol):
    """The statements that a snapshot hook adds to each step. An immutable value."""

    def write(self, step: Step) -> None: ...


@dataclass(frozen=True)
class TimeLoop:
    """All that is fixed when a kernel is built.

    Unless it `propagates`, the loop runs only the hook. `side_lanes` is the number of cells that it updates
    at once in the damped ends of a row. With `strips`, it can also take stations as `grid.strips`.
    """

    equation: Equation
    ndim: int
    space_order: int
    target: Target
    hook: HookCode | None = None
    propagates: bool = True
    side_lanes: int = 8
    strips: bool = False

    def write(self, code: Code) -> None:
        with code.loop("count", code.scalar("start", int), code.scalar("stop", int)) as count:
            step = Step(code, self.equation, self.ndim, self.space_order, count)
            if self.propagates:
                _update_wavefields(step, self.side_lanes)
                _inject_sources(step)
                if self.strips:
                    _inject_strips(step)
            if self.hook is not None:
                self.hook.write(step)
            if self.propagates:
                _sample_receivers(step)
                if self.strips:
                    _sample_strips(step)
                _mirror_free_surface(step)


def _update_wavefields(step: Step, side_lanes: int) -> None:
    """Write the equation's passes over the active cells."""
    # Each kind of box numbers its PML memory variables through all passes.
    state_numbers = [itertools.count() for _ in kinds(step.ndim)]
    for pass_number in range(step.equation.fields.passes):
        with step.active_boxes() as box:
            _update_box(step, box, pass_number, state_numbers, side_lanes)
            _clear_box_if_idle(step, box, pass_number)


def _update_box(
    step: Step, box: ActiveBox, pass_number: int, state_numbers: list[itertools.count[int]], side_lanes: int
) -> None:
    """Write one pass, once for each kind of box, so that cells pay only for the damping that they have."""
    code, equation = step.code, step.equation
    conditions = []
    if pass_number < equation.fields.passes - 1:
        # What an early pass computes joins two steps. The adjoint is the exact transpose only if a tile does
        # that when it is active in both, so it skips this pass in its very first step.
        conditions.append(step.progress_in_segment + 2 > box.live)
    for kind, damped in enumerate(kinds(step.ndim)):
        with code.when(Eq(box.kind, kind), *conditions):
            layout = _pml_layout(step, box) if damped else []
            lanes = side_lanes if step.ndim - 1 in damped else code.target.lanes
            with _vectorised_cells(step, box, lanes) as (index, streams):
                states = (_pml_state(code, layout, index, number) for number in state_numbers[kind])
                cell = step.cell(index, damped, states)
                equation.update(cell, pass_number)
                streams += cell.streams


def _clear_box_if_idle(step: Step, box: ActiveBox, pass_number: int) -> None:
    """Set what a pass writes to zero in a box that is not live, since its neighbours read it."""
    code, fields = step.code, step.equation.fields
    with code.when(Eq(box.live, 0)), step.cells(box.lo, box.hi) as index:
        cell = step.cell(index)
        if pass_number == fields.passes - 1:
            for name in fields.wavefields:
                code.set(cell.wavefield(name, 1), 0)
        for name in fields.auxiliary[pass_number]:
            code.set(cell.value(name), 0)


def _pml_layout(step: Step, box: ActiveBox) -> list[Expr]:
    """Return the offset, the number of cells and the strides of the slab of the PML that holds `box`."""
    code = step.code
    columns = (code.array("slabs", box.slab, column, dtype="i8") for column in range(step.ndim + 1))
    return [code.let("layout", column, "i8") for column in columns]


def _pml_state(code: Code, layout: list[Expr], index: tuple[Expr, ...], number: int) -> Expr:
    """Return a memory variable. Those of a slab lie one after another, each laid out as its cells are."""
    offset, size, *strides = layout
    return code.array("states", offset + number * size + np.dot(strides, index[:-1]) + index[-1])


@contextmanager
def _vectorised_cells(
    step: Step, box: ActiveBox, lanes: int
) -> Iterator[tuple[tuple[Expr, ...], list[tuple[int, Expr]]]]:
    """Loop over a box in whole SIMD vectors. Gives the index, and a list to put `Cell.streams` in.

    In 3D those elements are prefetched for the next depth. That halves the time of a large model, whose many
    streams defeat the processor's own guesses.
    """
    code = step.code
    streams: list[tuple[int, Expr]] = []
    if code.target.offload:
        with step.cells(box.lo, box.hi) as index:
            yield index, streams
        return
    with code.vectors(box.lo, box.hi, lanes) as (*row, first):
        with code.lanes(lanes) as lane:
            yield (*row, first + lane), streams
        if step.ndim == 3:
            depth = row[0]
            for element in _deepest_of_each_array(streams, depth):
                code.prefetch(element.subs({depth: depth + 1, lane: 0}))


def _deepest_of_each_array(streams: list[tuple[int, Expr]], depth: Expr) -> list[Expr]:
    """Return the element furthest down in each array and time level. The others are in the cache already."""
    deepest = {}
    for offset, element in sorted(streams, key=lambda stream: stream[0]):
        at_own_depth = element.subs(depth, depth - offset)
        deepest[at_own_depth] = element
    return list(deepest.values())


def _inject_sources(step: Step) -> None:
    """Apply the force ``component weight * cell weight * Σ time weight * signal`` of each source."""
    code = step.code
    with step.stations("source") as source:
        signal = code.let("signal", 0)
        with source.samples("signal") as (sample, time_weight):
            code.set(signal, signal + time_weight * sample)
        for component, weight in source.component_weights().items():
            inject = functools.partial(_inject, step, component, code.let("force", weight * signal))
            with _if_used(step, weight):
                source.for_each_cell(inject)


def _inject(step: Step, component: str, strength: Expr, cell: Cell, cell_weight: Expr) -> None:
    # On a CPU the sources come in turn, so those that overlap sum alike on any number of threads.
    for element, value in step.equation.increments(cell, {component: strength * cell_weight}):
        step.code.add(element, value)


def _if_used(step: Step, weight: Expr) -> AbstractContextManager[None]:
    """Skip a component on which a stencil has no weight. On a staggered grid that is all but one."""
    return step.code.when(Ne(weight, 0)) if len(step.equation.fields.components) > 1 else nullcontext()


def _sample_receivers(step: Step) -> None:
    """Add ``time weight * Σ cell weight * Σ component weight * component`` to each receiver's trace."""
    code = step.code
    with step.stations("receiver") as receiver:
        total = code.let("total", 0)
        for component, weight in receiver.component_weights().items():
            with _if_used(step, weight):
                value = receiver.weighted_sum(step.equation.fields.components[component].read)
                code.set(total, total + weight * value)
        with receiver.samples("traces") as (sample, time_weight):
            code.add(sample, time_weight * total)


def _inject_strips(step: Step) -> None:
    """Apply the force ``row weight * Σ time weight * signal`` in each column of each strip."""
    code, (component,) = step.code, step.equation.fields.components
    with step.stations("source", in_strips=True) as strip:
        with strip.columns() as (_, signal):
            code.set(signal, 0)
        with strip.samples_by_column("signal") as (sample, time_weight, signal):
            code.add(signal, time_weight * sample)
        with strip.cells_by_column() as (cell, weight, signal):
            _inject(step, component, signal, cell, weight)


def _sample_strips(step: Step) -> None:
    """Add ``time weight * Σ row weight * component`` to the trace of each column of each strip."""
    code, (component,) = step.code, step.equation.fields.components.values()
    with step.stations("receiver", in_strips=True) as strip:
        with strip.columns() as (_, total):
            code.set(total, 0)
        with strip.cells_by_column() as (cell, weight, total):
            code.add(total, weight * component.read(cell))
        with strip.samples_by_column("traces") as (sample, time_weight, total):
            code.add(sample, time_weight * total)


def _mirror_free_surface(step: Step) -> None:
    """Set ``u(-z) = -u(z)`` above a flat free surface, as far as the stencil reaches."""
    code = step.code
    surface = code.scalar("surface", int)
    with code.when(code.scalar("mirrored", int) > 0), step.active_boxes("serial") as box:
        bottom = code.let("bottom", Min(box.hi[0], surface + step.space_order // 2), int)
        with step.cells(box.lo, (bottom, *box.hi[1:])) as (row, *lateral):
            below, above = step.cell((row, *lateral)), step.cell((2 * surface - row, *lateral))
            for name in step.equation.fields.wavefields:
                code.set(above.wavefield(name, 1), -below.wavefield(name, 1))
