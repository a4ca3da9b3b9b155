"""The time loop, written for Devito: one wave step, followed at chosen steps by a tap.

The wave operator is symmetric in space, so the adjoint sweep is this same loop with its sources reversed
in time. Every size, bound and coefficient is an argument: only `Variant` calls for a new kernel.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from devito import (
    ConditionalDimension,
    CustomDimension,
    Dimension,
    Eq,
    Function,
    Ge,
    Grid,
    Inc,
    SpaceDimension,
    TimeFunction,
)
from devito.symbolics import IntDiv
from devito.types import Symbol
from sympy import And

from . import acoustic


@dataclass(frozen=True)
class Variant:
    """All that is fixed when a kernel is built."""

    ndim: int
    space_order: int
    dtype: str
    threaded: bool = False
    offload: str | None = None
    action: str | None = None  # of the tap: "record", "correlate", "drive" or "expand"
    rank: int = 0  # probes held side by side in each cell; 0 for plain snapshots
    window_dtype: str = "int16"
    energy: bool = False  # whether "record" also sums the squared field


class Loop:
    """The Devito symbols of one kernel, and the equations made from them."""

    def __init__(self, variant: Variant) -> None:
        self.variant = variant
        self.axes = range(variant.ndim)
        self.real = np.dtype(variant.dtype).type
        grid = Grid(shape=(4,) * variant.ndim, dtype=self.real, comm=None)
        self.time, self._step, self.cell = grid.time_dim, grid.stepping_dim, grid.dimensions
        self._levels = TimeFunction(name="u", grid=grid, time_order=2, space_order=0, padding=0).indexed
        self._symbols: dict[str, Any] = {}

    def u(self, level: int, cell: Any) -> Any:
        """The field `level` steps after the current one."""
        return self._levels[(self._step + level, *cell)]

    def array(self, name: str, *index: Any, dtype: Any = None) -> Any:
        """An element of the array argument `name`, which has its own shape and no halo."""
        if name not in self._symbols:
            dims = tuple(self._dimension(f"{name}_{n}", i) for n, i in enumerate(index))
            shape, kind = (4,) * len(dims), dtype or self.real
            function = Function(name=name, dimensions=dims, shape=shape, dtype=kind, space_order=0, padding=0)
            self._symbols[name] = function.indexed
        return self._symbols[name][index]

    def _dimension(self, name: str, index: Any) -> Any:
        # Devito tiles a nest only if its arrays are declared on its own dimensions. That suits 3D;
        # in 2D one band of rows for each thread is faster, and foreign dimensions give that.
        loops = [d for d in sympy.sympify(index).free_symbols if isinstance(d, Dimension)]
        if isinstance(index, Dimension) and index not in self.cell:
            return index
        return loops[0] if self.variant.ndim == 3 and loops and loops[0] in self.cell else Dimension(name)

    def scalar(self, name: str, dtype: Any = None) -> Any:
        """The scalar argument `name`."""
        return self._symbols.setdefault(name, Symbol(name=name, dtype=dtype or self.real, is_const=True))

    def nest(self, name: str) -> tuple[Any, ...]:
        """Loops over cells, bounded by the arguments ``{name}{axis}_m`` and ``{name}{axis}_M``."""
        return tuple(SpaceDimension(f"{name}{axis}") for axis in self.axes)

    def when(self, name: str, value: Any) -> Any:
        """The steps at which `value` is not negative."""
        guard = ConditionalDimension(name, parent=self.time, condition=Ge(value, 0))
        return self._symbols.setdefault(name, guard)

    def equations(self) -> list[Any]:
        """The body of the time loop."""
        action = self.variant.action
        if action == "expand":
            return self._tap()
        body = acoustic.update(self) + self._inject()
        if action:
            body += self._tap() + (self._watch() if action != "drive" else [])
        # All of these write the newest level only. Writing another makes Devito split the time loop.
        return body + self._sample() + acoustic.mirror(self)

    def _local(self, name: str, point: Any, axis: int) -> Any:
        """A point's index in the frame. Points beyond the frame land in its halo, where nothing moves."""
        index = self.array(name, point, axis, dtype=np.int32) - self.scalar(f"shift{axis}", np.int32)
        return sympy.Min(sympy.Max(index, 0), self.scalar(f"limit{axis}", np.int32))

    def _points(self, name: str, table: str) -> tuple[Any, list[Any], list[Any]]:
        """A loop over points, the equations that place each in the frame, and its cell."""
        point = Dimension(f"{name}p")
        cell = [Symbol(name=f"{name}_at{a}", dtype=np.int32) for a in self.axes]
        return point, [(cell[a], self._local(table, point, a)) for a in self.axes], cell

    def _footprints(self, name: str) -> tuple[tuple[Any, ...], list[Any], list[Any], Any]:
        """Loops over points and their sinc stencils, their set-up, and each cell with its weight."""
        point, places, corner = self._points(name, f"{name}_corners")
        offsets = [Dimension(f"{name}{a}") for a in self.axes]
        weight = sympy.Mul(*(self.array(f"{name}_weights", point, a, offsets[a]) for a in self.axes))
        setup = [Eq(*place, implicit_dims=(self.time, point)) for place in places]
        return (self.time, point, *offsets), setup, [corner[a] + offsets[a] for a in self.axes], weight

    def _sample(self) -> list[Any]:
        loops, setup, cell, weight = self._footprints("rec")
        total = Symbol(name="sampled", dtype=self.real)
        return [
            *setup,
            Eq(total, 0, implicit_dims=loops[:2]),
            Inc(total, weight * self.u(1, cell), implicit_dims=loops),
            Eq(self.array("traces", *loops[:2]), total, implicit_dims=loops[:2]),
        ]

    def _inject(self) -> list[Any]:
        if self.variant.offload:
            return self._inject_at_once()
        loops, setup, cell, weight = self._footprints("src")
        field, force = self.u(1, cell), weight * self.array("signal", *loops[:2]) * acoustic.gain(self, cell)
        # A serial loop sums overlapping stencils in the same order on any number of threads.
        return [*setup, Eq(field, field + force, implicit_dims=loops)]

    def _inject_at_once(self) -> list[Any]:
        """One loop over all cells of all stencils. Of a nest, Devito leaves the points' loop on the host."""
        loops = (self.time, Dimension("srccell"))
        point, setup, cell, force = loops[1], [], [], sympy.S.One
        offsets = [Symbol(name=f"src_offset{a}", dtype=np.int32) for a in self.axes]
        for axis in reversed(self.axes):
            width, rest = self.scalar(f"src_width{axis}", np.int32), Symbol(f"src_rest{axis}", dtype=np.int32)
            setup += [(rest, IntDiv(point, width)), (offsets[axis], point - rest * width)]
            point = rest
        for axis in self.axes:
            cell.append(Symbol(name=f"src_at{axis}", dtype=np.int32))
            setup.append((cell[axis], self._local("src_corners", point, axis) + offsets[axis]))
            force *= self.array("src_weights", point, axis, offsets[axis])
        force *= self.array("signal", self.time, point) * acoustic.gain(self, cell)
        return [
            *(Eq(*sides, implicit_dims=loops) for sides in setup),
            Inc(self.u(1, cell), force, implicit_dims=loops),
        ]

    def _row(self) -> tuple[Any, Any]:
        """The row of the store that this step uses, and the steps that use one."""
        row = self.array("rows", self.time, dtype=np.int32)
        return row, self.when("tapped", row)

    def _tap(self) -> list[Any]:
        action, nest = self.variant.action, self.nest("tap")
        row, tapped = self._row()
        loops = (self.time, tapped, *nest)
        # Devito runs a nest in parallel only if the array that it writes is indexed without an offset.
        start = [self.scalar(f"start{a}", np.int32) for a in self.axes]
        cell = [nest[a] + (0 if action == "drive" else start[a]) for a in self.axes]
        local = [cell[a] - start[a] for a in self.axes]
        value = Symbol(name="value", dtype=self.real)
        field: Any = acoustic.tapped_field(self, cell) if action == "record" else None
        body = []
        if self.variant.energy:
            energy = self.array("image", *local)
            body.append(Eq(energy, energy + field**2, implicit_dims=loops))
        if not self.variant.rank:
            stored = self.array("stack", row, *local)
            if action == "record":
                return [*body, Eq(stored, field, implicit_dims=loops)]
            return [*body, self._use(stored, cell, local, loops)]

        kind, rank = np.dtype(self.variant.window_dtype).type, self.variant.rank
        first, last = (self.array(name, *local, dtype=kind) for name in ("first", "last"))
        if self.variant.offload:
            # Devito does not send an array to the device if only a condition reads it.
            until = Symbol(name="until", dtype=np.int32)
            body.append(Eq(until, last, implicit_dims=loops))
            last = until
        # The branch also stops GCC from vectorising across cells, which is several times slower.
        live = ConditionalDimension("live", parent=nest[-1], condition=And(Ge(row, first), Ge(last, row)))
        loops = (*loops, live)
        lag = Symbol(name="lag", dtype=np.int32)
        body.append(Eq(lag, rank * (row - self.scalar("aligned", np.int32) * first), implicit_dims=loops))

        if action == "record":
            probe = CustomDimension("probe", symbolic_min=0, symbolic_max=rank - 1)
            stored, weight = self.array("stack", *local, probe), self.array("table", lag + probe)
            body.append(Eq(value, field, implicit_dims=loops))
            return [*body, Eq(stored, stored + weight * value, implicit_dims=(*loops, probe))]
        # Devito mistranslates a summing loop here, so the sum is written out. GCC vectorises it if the rank
        # axis is folded into the last index.
        stack = (self.array("folded", *local[:-1], rank * local[-1] + j) for j in range(rank))
        expanded = sympy.Add(*(self.array("table", lag + j) * stored for j, stored in enumerate(stack)))
        return [*body, Eq(value, expanded, implicit_dims=loops), self._use(value, cell, local, loops)]

    def _use(self, stored: Any, cell: Any, local: Any, loops: tuple[Any, ...]) -> Any:
        """The equation that uses the stored field."""
        image, field = self.array("image", *local), self.u(1, cell)
        if self.variant.action == "expand":
            return Eq(image, stored, implicit_dims=loops)
        if self.variant.action == "correlate":
            return Eq(image, image + stored * field, implicit_dims=loops)
        force = stored * image * acoustic.gain(self, cell)
        if self.variant.offload:
            # Devito takes the assignment for a serial loop, which it would leave on the host.
            return Inc(field, force, implicit_dims=loops)
        return Eq(field, field + force, implicit_dims=loops)

    def _watch(self) -> list[Any]:
        """Keep the whole traces of a few cells."""
        point, places, cell = self._points("watch", "watch_cells")
        field = acoustic.tapped_field(self, cell) if self.variant.action == "record" else self.u(1, cell)
        kept = self.array("watched", self.array("watch_rows", self.time, dtype=np.int32), point)
        loops = (self.time, self._row()[1], point)
        return [Eq(*sides, implicit_dims=loops) for sides in (*places, (kept, field))]
