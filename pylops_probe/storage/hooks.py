"""What a sweep does with a store, at the store's steps."""

from __future__ import annotations

import collections
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from sympy import Max, Min

from .._checks import Array
from ..grid.box import Box
from ..kernels.cell import Cell
from ..kernels.equation import Products, names_in
from ..kernels.step import Step
from .stores.snapshots import Index, Layout, StoredWavefield, Visit


def _cell(step: Step, index: Index) -> Cell:
    """The cell at an index of the store's zone."""
    return step.cell([each + step.code.scalar(f"zone{axis}", int) for axis, each in enumerate(index)])


def _values(step: Step, cell: Cell, names: Sequence[str]) -> list[Any]:
    return [step.equation.read(cell, name) for name in names]


def _push(step: Step, cell: Cell, forces: Mapping[str, Any]) -> None:
    for place, value in step.equation.drive(cell, forces):
        step.code.set(place, place + value)


@contextmanager
def _live_cells(step: Step) -> Iterator[Cell]:
    with step.parts() as part, step.code.when(part.live > 0), step.cells(part.lo, part.hi) as index:
        yield step.cell(index)


class Action(Protocol):
    def write(self, visit: Visit, layout: Layout, fields: tuple[str, ...]) -> None: ...


@dataclass(frozen=True)
class Record:
    """Put the fields into the store. With `energy`, add the first one's square to the one image."""

    energy: bool = False

    def write(self, visit: Visit, layout: Layout, fields: tuple[str, ...]) -> None:
        step, code = visit.step, visit.step.code
        if self.energy:
            with step.cells(visit.lo, visit.hi) as index:
                value = code.let("value", _values(step, _cell(step, index), fields)[0])
                code.set(code.array("images", 0, *index), code.array("images", 0, *index) + value**2)
        layout.write(visit, lambda index: _values(step, _cell(step, index), fields))


@dataclass(frozen=True)
class Correlate:
    """Add to each image its products of the stored fields with the sweep's own."""

    images: tuple[Products, ...]

    def write(self, visit: Visit, layout: Layout, fields: tuple[str, ...]) -> None:
        def use(index: Index, stored: Sequence[Any]) -> None:
            code, cell = visit.step.code, _cell(visit.step, index)
            for number, products in enumerate(self.images):
                image = code.array("images", number, *index)
                terms = (stored[fields.index(a)] * visit.step.equation.read(cell, b) for a, b in products)
                code.set(image, image + sum(terms))

        layout.read(visit, len(fields), use)


@dataclass(frozen=True)
class Scatter:
    """The transpose of `Correlate`: force the sweep's fields with the stored ones times the images."""

    images: tuple[Products, ...]

    def write(self, visit: Visit, layout: Layout, fields: tuple[str, ...]) -> None:
        def use(index: Index, stored: Sequence[Any]) -> None:
            code, equation = visit.step.code, visit.step.equation
            cell, forces = _cell(visit.step, index), collections.defaultdict[str, Any](int)
            for number, products in enumerate(self.images):
                for a, b in products:
                    forces[b] += stored[fields.index(a)] * code.array("images", number, *index)
            for slope in [name for name in forces if name in equation.slopes]:
                code.set(cell.value(equation.slopes[slope]), forces.pop(slope))
            _push(visit.step, cell, forces)

        layout.read(visit, len(fields), use)

    @contextmanager
    def relayed(self, step: Step) -> Iterator[None]:
        """Around `write`: forces on slopes reach other cells, so they take a pass of their own."""
        slopes = step.equation.slopes
        if needed := any(name in slopes for name in names_in(self.images, 1)):
            with _live_cells(step) as cell:
                for name in slopes.values():
                    step.code.set(cell.value(name), 0)
        yield
        if needed:
            with _live_cells(step) as cell:
                _push(step, cell, step.equation.relay(cell))


@dataclass(frozen=True)
class Expand:
    """Write each stored field to its image."""

    def write(self, visit: Visit, layout: Layout, fields: tuple[str, ...]) -> None:
        def use(index: Index, stored: Sequence[Any]) -> None:
            for number, value in enumerate(stored):
                visit.step.code.set(visit.step.code.array("images", number, *index), value)

        layout.read(visit, len(fields), use)


class MonitorTraces(NamedTuple):
    """The `fields` in some cells, shape (n, ndim), as `traces` of shape (fields, stored steps, n)."""

    fields: tuple[str, ...]
    cells: Array
    traces: Array

    def correlated(self, adjoint: MonitorTraces, images: Sequence[Products]) -> Array:
        """The images at the cells, shape (images, n)."""
        u, w = (dict(zip(each.fields, each.traces, strict=True)) for each in (self, adjoint))
        return np.array(
            [sum(np.einsum("t...,t...->...", u[a], w[b]) for a, b in each) for each in images], float
        )

    @property
    def energy(self) -> Array:
        """The first field's summed squares, shape (n,)."""
        return np.einsum("tc,tc->c", self.traces[0], self.traces[0]).astype(float)


@dataclass(frozen=True)
class _Code:
    action: Action
    layout: Layout
    fields: tuple[str, ...]
    watched: tuple[str, ...]

    def write(self, step: Step) -> None:
        code, axes = step.code, range(step.ndim)
        row = step.integer("rows", step.number)
        with code.when(row >= 0):
            around = self.action.relayed(step) if isinstance(self.action, Scatter) else nullcontext()
            with around, step.parts() as part, code.when(part.live > 0):
                corner, size = ([code.scalar(f"{name}{a}", int) for a in axes] for name in ("zone", "size"))
                lo = tuple(code.let("lo", Max(part.lo[a] - corner[a], 0), int) for a in axes)
                hi = tuple(code.let("hi", Min(part.hi[a] - corner[a], size[a]), int) for a in axes)
                with code.when(*(lo[a] < hi[a] for a in axes)):
                    self.action.write(Visit(step, part.thread, row, lo, hi), self.layout, self.fields)
            if self.watched:
                sample = step.integer("samples", step.number)
                with code.loop("site", 0, code.scalar("site_count", int), "cells") as site:
                    cell = step.cell([step.integer("sites", site, axis) for axis in axes])
                    with code.when(step.integer("sites", site, step.ndim) > 0):
                        for number, value in enumerate(_values(step, cell, self.watched)):
                            code.set(code.array("watched", number, sample, site), value)


@dataclass(frozen=True)
class SnapshotHook:
    """An action on a store, with its `images` of shape (n, *zone.shape) if it takes any."""

    action: Action
    store: StoredWavefield
    images: Array | None = None
    monitor: MonitorTraces | None = None

    @property
    def code(self) -> _Code:
        return _Code(
            self.action, self.store.layout, self.store.fields, self.monitor.fields if self.monitor else ()
        )

    def arguments(self, frame: Box, stepped: Box, threads: int) -> dict[str, Any]:
        """For a sweep whose fields are held on `frame`, and are zero beyond `stepped`."""
        store, zone = self.store, self.store.zone.within(frame)
        arguments = store.arguments(threads) | {"images": self.images}
        for axis, (corner, size) in enumerate(zip(zone.lo, zone.shape, strict=True)):
            arguments |= {f"zone{axis}": corner, f"size{axis}": size}
        if self.monitor:
            sites = np.c_[self.monitor.cells - frame.lo, stepped.holds(self.monitor.cells)]
            arguments |= {"sites": np.ascontiguousarray(sites, np.int32), "site_count": len(sites)}
            arguments |= {
                "samples": np.cumsum(store.rows >= 0, dtype=np.int32) - 1,
                "watched": self.monitor.traces,
            }
        return arguments
