"""Snapshot hooks: what a propagation does with a stored wavefield.

A hook runs after each step at which the stored wavefield has a snapshot.

There are four actions. With a the stored quantities of the source wavefield, and b the propagation's own:

============  =====================================  ==============================
`Record`      ``store(a)``                           in the source wavefield
`Correlate`   ``image += Σ a b``                     in the adjoint wavefield
`Scatter`     ``force on b += image a``              in Born modelling
`Expand`      ``image = a``                          with no propagation at all
============  =====================================  ==============================

Each writes statements for the kernel. How a is packed and unpacked is left to the store's `Layout`.
"""

from __future__ import annotations

import collections
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from sympy import Expr

from .._checks import Array
from ..compiler.call import Arguments
from ..grid.box import Box
from ..kernels.cell import Cell
from ..kernels.quantities import (
    Combination,
    Correlation,
    Difference,
    Quantity,
    WeightedSum,
    adjoint_quantities,
)
from ..kernels.step import Step
from .stores.snapshots import Index, Layout, StoredWavefield, Visit


def _cell_at(step: Step, index: Index) -> Cell:
    """Return the cell at an index that counts from the corner of the store's box."""
    return step.cell([at + step.code.scalar(f"store_corner{axis}", int) for axis, at in enumerate(index)])


def _apply_forces(step: Step, cell: Cell, forces: Mapping[str, Expr]) -> None:
    for element, value in step.equation.increments(cell, forces):
        step.code.set(element, element + value)


def _differences_in(quantity: Quantity, cell: Cell) -> Mapping[Difference, Expr]:
    """Return the differences that a quantity is made of, if any, with their weights."""
    if isinstance(quantity, Combination):
        return quantity.terms(cell)
    return {quantity: 1} if isinstance(quantity, Difference) else {}


def _spread(step: Step, cell: Cell, differences: Sequence[Difference], sign: int) -> None:
    """Apply the forces that lie in the scratch fields of some differences."""
    forces: dict[str, Expr] = collections.defaultdict(int)
    for difference in differences:
        forces[difference.component] += sign * difference.transposed(cell)
    if forces:
        _apply_forces(step, cell, forces)


@contextmanager
def _live_cells(step: Step) -> Iterator[Cell]:
    with step.active_boxes() as box, step.code.when(box.live > 0), step.cells(box.lo, box.hi) as index:
        yield step.cell(index)


class Action(Protocol):
    """One of the four actions. It is part of the key under which a kernel is cached."""

    def write(self, visit: Visit, layout: Layout, stored: tuple[Quantity, ...]) -> None:
        """Write the statements for one box of cells. `stored` are the quantities that the store holds."""


@dataclass(frozen=True)
class Record:
    """Put the quantities into the store.

    With `illumination`, also add the first one's square to the image.
    """

    illumination: bool = False

    def write(self, visit: Visit, layout: Layout, stored: tuple[Quantity, ...]) -> None:
        step, code = visit.step, visit.step.code

        def values(index: Index) -> list[Expr]:
            cell = _cell_at(step, index)
            return [quantity.read(cell) for quantity in stored]

        if self.illumination:
            with step.cells(visit.lo, visit.hi) as index:
                value, image = code.let("value", values(index)[0]), code.array("images", 0, *index)
                code.set(image, image + value**2)
        layout.write(visit, values)


@dataclass(frozen=True)
class Correlate:
    """``image += Σ_products a b`` for each correlation: one term of its sum over time."""

    correlations: tuple[Correlation, ...]

    def write(self, visit: Visit, layout: Layout, stored: tuple[Quantity, ...]) -> None:
        def correlate(index: Index, values: Sequence[Expr]) -> None:
            code, cell = visit.step.code, _cell_at(visit.step, index)
            value_of = dict(zip(stored, values, strict=True))
            for number, correlation in enumerate(self.correlations):
                image = code.array("images", number, *index)
                terms = (value_of[source] * adjoint.read(cell) for source, adjoint in correlation.products)
                code.set(image, image + sum(terms))

        layout.read(visit, len(stored), correlate)


@dataclass(frozen=True)
class Scatter:
    """The transpose of `Correlate`: apply the force ``image a`` where that would read b."""

    correlations: tuple[Correlation, ...]

    def write(self, visit: Visit, layout: Layout, stored: tuple[Quantity, ...]) -> None:
        def scatter(index: Index, values: Sequence[Expr]) -> None:
            code, cell = visit.step.code, _cell_at(visit.step, index)
            value_of = dict(zip(stored, values, strict=True))
            on_quantities: dict[Quantity, Expr] = collections.defaultdict(int)
            for number, correlation in enumerate(self.correlations):
                for source, adjoint in correlation.products:
                    on_quantities[adjoint] += value_of[source] * code.array("images", number, *index)
            on_fields: dict[str, Expr] = collections.defaultdict(int)
            on_scratch: dict[str, Expr] = collections.defaultdict(int)
            for quantity, force in on_quantities.items():
                for difference, weight in _differences_in(quantity, cell).items():
                    on_scratch[difference.scratch] += weight * force
                if isinstance(quantity, WeightedSum):
                    for name, weight in quantity.weights(cell).items():
                        on_fields[name] += weight * force
            for name, force in on_scratch.items():
                code.set(cell.value(name), cell.value(name) + force)
            _apply_forces(visit.step, cell, on_fields)

        layout.read(visit, len(stored), scatter)

    @contextmanager
    def passes_for_differences(self, step: Step) -> Iterator[None]:
        """Surround `write` with the two passes that a force on a `Difference` needs.

        The first clears its scratch field. The second spreads what `write` left there over the neighbours.
        A scratch field that receivers will read cannot be cleared. Instead, the first pass takes back the
        forces that the second will spread once more.
        """
        quantities = adjoint_quantities(self.correlations)
        if not any(isinstance(quantity, Difference | Combination) for quantity in quantities):
            yield
            return
        with _live_cells(step) as cell:
            differences = list({key: 0 for quantity in quantities for key in _differences_in(quantity, cell)})
            for difference in differences:
                if not difference.scratch_is_recorded:
                    step.code.set(cell.value(difference.scratch), 0)
            _spread(step, cell, [one for one in differences if one.scratch_is_recorded], -1)
        yield
        with _live_cells(step) as cell:
            _spread(step, cell, differences, 1)


@dataclass(frozen=True)
class Expand:
    """Write each stored quantity to an image of its own."""

    def write(self, visit: Visit, layout: Layout, stored: tuple[Quantity, ...]) -> None:
        def expand(index: Index, values: Sequence[Expr]) -> None:
            for number, value in enumerate(values):
                visit.step.code.set(visit.step.code.array("images", number, *index), value)

        layout.read(visit, len(stored), expand)


class MonitorTraces(NamedTuple):
    """The exact history of some quantities in n monitor cells, against which a lossy store is checked.

    `cells` has the shape (n, ndim), and `traces` (quantities, snapshots, n). Snapshots take its rows in turn.
    Traces of 16 bits come with `scales`, shape (quantities, snapshots, 1), by which they must be multiplied.
    """

    quantities: tuple[Quantity, ...]
    cells: Array
    traces: Array
    scales: Array | None = None

    @property
    def nbytes(self) -> int:
        return self.traces.nbytes + (0 if self.scales is None else self.scales.nbytes)

    def _of(self, quantity: Quantity) -> Array:
        number = self.quantities.index(quantity)
        return self.traces[number] if self.scales is None else self.traces[number] * self.scales[number]

    def correlated(self, adjoint: MonitorTraces, correlations: Sequence[Correlation]) -> Array:
        """Return the correlations with an adjoint wavefield's traces, shape (correlations, n)."""
        images = [
            sum(np.einsum("t...,t...->...", self._of(a), adjoint._of(b)) for a, b in correlation.products)
            for correlation in correlations
        ]
        return np.array(images, float)

    @property
    def illumination(self) -> Array:
        """The first quantity's squares, summed over time, shape (n,)."""
        traces = self._of(self.quantities[0])
        return np.einsum("tc,tc->c", traces, traces).astype(float)


@dataclass(frozen=True)
class _HookCode:
    """The statements of a `SnapshotHook`."""

    action: Action
    layout: Layout
    stored: tuple[Quantity, ...]
    monitored: tuple[Quantity, ...]

    def write(self, step: Step) -> None:
        row = step.integer("rows", step.number)
        with step.code.when(row >= 0):
            scatters = self.action if isinstance(self.action, Scatter) else None
            with (
                scatters.passes_for_differences(step) if scatters else nullcontext(),
                self.layout.visits(step, row, len(self.stored), isinstance(self.action, Record)) as visit,
            ):
                self.action.write(visit, self.layout, self.stored)
            if self.monitored:
                self._record_monitor_cells(step)

    def _record_monitor_cells(self, step: Step) -> None:
        code, snapshot = step.code, step.integer("snapshot_numbers", step.number)
        with code.loop("monitor", 0, code.scalar("monitor_count", int), "cells") as monitor:
            cell = step.cell([step.integer("monitor_cells", monitor, axis) for axis in range(step.ndim)])
            ever_active = step.integer("monitor_cells", monitor, step.ndim)
            with code.when(ever_active > 0):
                for number, quantity in enumerate(self.monitored):
                    code.set(code.array("monitor_traces", number, snapshot, monitor), quantity.read(cell))


@dataclass(frozen=True)
class SnapshotHook:
    """An action with its arrays: a store, the `images` (n, *store.box.shape) if it has any, and a monitor."""

    action: Action
    store: StoredWavefield
    images: Array | None = None
    monitor: MonitorTraces | None = None

    @property
    def code(self) -> _HookCode:
        monitored = self.monitor.quantities if self.monitor else ()
        return _HookCode(self.action, self.store.layout, self.store.quantities, monitored)

    def arguments(self, allocated: Box, active: Box, threads: int) -> Arguments:
        arguments, box = self.store.arguments(threads), self.store.box.within(allocated)
        for axis, (corner, size) in enumerate(zip(box.lo, box.shape, strict=True)):
            arguments |= {f"store_corner{axis}": corner, f"store_size{axis}": size}
        if self.images is not None:
            arguments["images"] = self.images
        if self.monitor:
            cells = np.column_stack([self.monitor.cells - allocated.lo, active.holds(self.monitor.cells)])
            numbers = np.cumsum(self.store.rows >= 0, dtype=np.int32) - 1
            arguments |= {
                "monitor_cells": np.ascontiguousarray(cells, np.int32),
                "monitor_count": len(cells),
                "monitor_traces": self.monitor.traces,
                "snapshot_numbers": numbers % self.monitor.traces.shape[1],
            }
        return arguments
