"""What a sweep does with a store, at the store's steps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from sympy import Eq, Max, Min

from .._checks import Array
from .box import Box
from .cell import Cell
from .equation import Products
from .step import Step
from .store import Index, Layout, Store, Visit


def _cell(step: Step, index: Index) -> Cell:
    """The cell at an index of the store's zone."""
    return step.cell([each + step.code.scalar(f"zone{axis}", int) for axis, each in enumerate(index)])


def _values(step: Step, cell: Cell, names: Sequence[str]) -> list[Any]:
    """Probed fields, or the newest level of stepped ones."""
    equation = step.equation
    return [
        cell.level(name, 1) if name in equation.stepped else equation.probed(cell, name) for name in names
    ]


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
                code.set(image, image + sum(stored[fields.index(a)] * cell.level(b, 1) for a, b in products))

        layout.read(visit, len(fields), use)


@dataclass(frozen=True)
class Drive:
    """The transpose of `Correlate`: force the sweep's fields with the stored ones times the images."""

    images: tuple[Products, ...]

    def write(self, visit: Visit, layout: Layout, fields: tuple[str, ...]) -> None:
        def use(index: Index, stored: Sequence[Any]) -> None:
            code, equation = visit.step.code, visit.step.equation
            forces = dict.fromkeys(equation.stepped, 0)
            for number, products in enumerate(self.images):
                for a, b in products:
                    forces[b] += stored[fields.index(a)] * code.array("images", number, *index)
            for place, value in equation.drive(_cell(visit.step, index), forces):
                code.set(place, place + value)

        layout.read(visit, len(fields), use)


@dataclass(frozen=True)
class Expand:
    """Write each stored field to its image."""

    def write(self, visit: Visit, layout: Layout, fields: tuple[str, ...]) -> None:
        def use(index: Index, stored: Sequence[Any]) -> None:
            for number, value in enumerate(stored):
                visit.step.code.set(visit.step.code.array("images", number, *index), value)

        layout.read(visit, len(fields), use)


class Watch(NamedTuple):
    """Cells, shape (n, ndim), whose `fields` at each tapped step go to `traces`: (fields, ntapped, n)."""

    fields: tuple[str, ...]
    cells: Array
    traces: Array

    def correlated(self, adjoint: Watch, images: Sequence[Products]) -> Array:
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
            with step.parts() as part, code.when(Eq(part.live, 1)):
                corner, size = ([code.scalar(f"{name}{a}", int) for a in axes] for name in ("zone", "size"))
                lo = tuple(code.let("lo", Max(part.lo[a] - corner[a], 0), int) for a in axes)
                hi = tuple(code.let("hi", Min(part.hi[a] - corner[a], size[a]), int) for a in axes)
                with code.when(*(lo[a] < hi[a] for a in axes)):
                    self.action.write(Visit(step, part.thread, row, lo, hi), self.layout, self.fields)
            if self.watched:
                sample = step.integer("samples", step.number)
                with code.loop("site", 0, code.scalar("site_count", int), "cells") as site:
                    cell = step.cell([step.integer("sites", site, axis) for axis in axes])
                    for number, value in enumerate(_values(step, cell, self.watched)):
                        code.set(code.array("watched", number, sample, site), value)


@dataclass(frozen=True)
class Tap:
    """An action on a store, with its `images` of shape (n, *zone.shape) if it takes any."""

    action: Action
    store: Store
    images: Array | None = None
    watch: Watch | None = None

    @property
    def code(self) -> _Code:
        return _Code(
            self.action, self.store.layout, self.store.fields, self.watch.fields if self.watch else ()
        )

    def arguments(self, frame: Box, threads: int) -> dict[str, Any]:
        """For a sweep whose fields are held on `frame`."""
        store, zone = self.store, self.store.zone.within(frame)
        arguments = store.arguments(threads) | {"images": self.images}
        for axis, (corner, size) in enumerate(zip(zone.lo, zone.shape, strict=True)):
            arguments |= {f"zone{axis}": corner, f"size{axis}": size}
        if self.watch:
            # A cell beyond the frame reads its corner, which stays zero.
            sites = (self.watch.cells - frame.lo) * frame.holds(self.watch.cells)[:, None]
            arguments |= {"sites": np.ascontiguousarray(sites, np.int32), "site_count": len(sites)}
            arguments |= {
                "samples": np.cumsum(store.rows >= 0, dtype=np.int32) - 1,
                "watched": self.watch.traces,
            }
        return arguments
