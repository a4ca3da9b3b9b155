"""One run of the time loop, forward or backward, which can be paused, saved and resumed."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from .._cache import remembered
from .._checks import Array
from ..compiler.buffers import zeros
from ..compiler.call import Arguments, Call
from ..grid.active_cells import ActiveCells
from ..grid.box import Box
from ..grid.points import WIDTH, Points, no_points
from ..kernels.time_loop import HookCode
from .domain import Domain, pml_sizes
from .growth import GrowthWatch

_UPDATES_PER_CALL = 10**9  # of cells: about a second, in which Ctrl-C must wait


class Hook(Protocol):
    """Something that a propagation does with its wavefield after each step; see `storage.hooks`."""

    @property
    def code(self) -> HookCode:
        """The statements that it adds to the time loop."""

    def arguments(self, allocated: Box, active: Box, threads: int) -> Arguments:
        """Return what those read, for a wavefield that is held on `allocated` and is zero beyond `active`."""


class Checkpoint(NamedTuple):
    """All that a propagation needs to go on after `step` steps."""

    step: int
    previous_level: Array
    current_level: Array
    auxiliary: Array
    pml_states: Array


def tile_arguments(domain: Domain, active: ActiveCells, allocated: Box, reverse: bool) -> Arguments:
    """Return the tables that lead the time loop through the active cells; `Step` reads them."""
    passes, exact = domain.scheme.equation.fields.passes, domain.scheme.dtype == "float64"
    boxes, starts = active.tile_order(reverse, domain.threads, passes, exact)
    boxes = boxes - np.array((0, 0, 0, *allocated.lo, *allocated.lo), np.int32)
    return {
        "origin": active.nsteps - 1 if reverse else 0,
        "direction": -1 if reverse else 1,
        "boxes": boxes,
        "starts": starts,
        "threads": domain.threads,
        "segment_length": active.segment_length,
    }


def _station_arguments(name: str, points: Points, domain: Domain) -> Arguments:
    """Return the tables of the sources or the receivers; `Station` reads them."""
    dtype = domain.scheme.dtype
    count, strips = (0, len(points.corners)) if points.in_strips else (len(points.corners), 0)
    tables: Arguments = {
        "count": count,
        "strips": strips,
        "sums": np.empty((strips, WIDTH), dtype),
        "owners": points.owners.astype(np.int32),
        "component_weights": np.ascontiguousarray(points.component_weights, dtype),
        "rows": points.times.rows.astype(np.int32),
        "time_weights": points.times.weights.astype(dtype),
        "span": points.times.weights.shape[1],
        "corners": np.ascontiguousarray(points.corners - domain.box.lo, np.int32),
        "widths": np.ascontiguousarray(points.widths, np.int32),
        "weights": np.ascontiguousarray(points.weights, dtype),
        "windows": domain.active.windows(points.corners, points.corners + points.widths),
    }
    return {f"{name}_{key}": table for key, table in tables.items()}


@remembered
def _slab_table(slabs: tuple[tuple[Box, int], ...], sizes: tuple[int, ...], allocated: Box) -> Array:
    """Return where each slab's memory variables lie among all: their offset, number of cells and strides."""
    table, start = [], 0
    for (box, _), size in zip(slabs, sizes, strict=True):
        cells, *strides, _ = np.cumprod((1, *box.shape[::-1]))[::-1]
        first_cell = np.dot([*strides, 1], box.within(allocated).lo)
        table.append([start - first_cell, cells, *strides])
        start += size
    return np.array(table, np.int64)


_no_points = remembered(no_points)


def _pml_arguments(domain: Domain, states: Array, sizes: list[int]) -> Arguments:
    """Return the PML's memory variables, and the table of its slabs."""
    table, start = _slab_table(domain.active.slabs, tuple(sizes[:-1]), domain.box), sum(sizes[:-1])
    arguments: Arguments = {"states": states, "slabs": table}
    side = 2 * domain.scheme.mesh.pml_cells + 1
    corners = states[start:].reshape(-1, side, side, domain.box.shape[-1])  # empty in 2D
    for name, integral in zip(domain.scheme.equation.fields.wavefields, corners, strict=False):
        arguments[f"{name}_corners"] = integral
    return arguments


class Propagation:
    """The fields of an equation, as they move through a domain. They start from rest.

    Parameters
    ----------
    sources : (Points, array), optional
        Where to inject, and the signals as columns. They are in forward time order even if `reverse` is set.
    receivers : Points, optional
        Where to record `traces`, which are in forward time order too.
    reverse : bool, optional
        Run from the last time step to the first, as an adjoint wavefield does.
    stored : bool, optional
        Keep all the time levels that a storage must read. Otherwise the newest overwrites the oldest of two.
    scattered : bool, optional
        Whether a snapshot hook drives it too.

    Attributes
    ----------
    step : int
        The number of steps taken, out of `nsteps`.
    """

    def __init__(
        self,
        domain: Domain,
        sources: tuple[Points, Array] | None = None,
        receivers: Points | None = None,
        *,
        reverse: bool = False,
        stored: bool = False,
        scattered: bool = False,
    ) -> None:
        scheme, active, mesh = domain.scheme, domain.active, domain.scheme.mesh
        fields = scheme.equation.fields
        self._domain, self.box, self.nsteps, self.step = domain, domain.box, active.nsteps, 0
        source_points, signal = sources or (_no_points(mesh), np.zeros((1, 1)))
        receivers = receivers or _no_points(mesh)
        self.traces = zeros((receivers.times.size, receivers.size), scheme.dtype)

        levels = fields.levels_to_store if stored else 2
        self._wavefields = domain.zeros(len(fields.wavefields), levels)
        self._auxiliary = domain.zeros(len(fields.all_auxiliary))
        sizes = pml_sizes(scheme.equation, active)
        self._pml_states = zeros((sum(sizes),), scheme.dtype)

        self._arguments: Arguments = {
            **domain.arguments,
            **dict(zip(fields.wavefields, self._wavefields, strict=True)),
            **dict(zip(fields.all_auxiliary, self._auxiliary, strict=True)),
            **_pml_arguments(domain, self._pml_states, sizes),
            **tile_arguments(domain, active, self.box, reverse),
            **_station_arguments("source", source_points, domain),
            **_station_arguments("receiver", receivers, domain),
            "levels": levels,
            "signal": np.ascontiguousarray(signal, scheme.dtype),
            "traces": self.traces,
            "mirrored": int(mesh.free_surface and self.box.lo[0] < 0),
            "surface": -self.box.lo[0],
        }
        self._watch = None
        if fields.watched:
            # Only a source wavefield is free of sources for a time.
            signal_of_sources = signal if sources and not (reverse or scattered) else None
            watched = (self._auxiliary[fields.all_auxiliary.index(name)] for name in fields.watched)
            self._watch = GrowthWatch(watched, self.nsteps, signal_of_sources)
        self._hook: Hook | None = None
        self._call: Call | None = None

    @property
    def nbytes(self) -> int:
        """The size of the fields, the PML's memory variables and the coefficients."""
        return (
            self._wavefields.nbytes + self._auxiliary.nbytes + self._pml_states.nbytes + self._domain.nbytes
        )

    def level(self, offset: int = 0) -> Array:
        """Return a view of the current (0) or previous (-1) time level, shape (wavefields, *box.shape)."""
        return self._wavefields[:, (self.step + offset) % self._wavefields.shape[1]]

    def save(self) -> Checkpoint:
        """Return a copy of the state."""
        arrays = self.level(-1), self.level(), self._auxiliary, self._pml_states
        return Checkpoint(self.step, *map(np.copy, arrays))

    def restore(self, checkpoint: Checkpoint) -> None:
        """Go back to a saved state."""
        self.step = checkpoint.step
        self.level(1)[...] = 0
        self.level(-1)[...] = checkpoint.previous_level
        self.level()[...] = checkpoint.current_level
        self._auxiliary[...] = checkpoint.auxiliary
        self._pml_states[...] = checkpoint.pml_states

    def advance(self, stop: int, hook: Hook | None = None) -> None:
        """Run the kernel until `stop` steps have been taken in all."""
        domain = self._domain
        if self._call is None or hook is not self._hook:
            loop, arguments = domain.loop, self._arguments
            if hook is not None:
                loop = replace(loop, hook=hook.code)
                arguments = arguments | hook.arguments(self.box, domain.active.box, domain.threads)
            self._hook, self._call = hook, Call(loop, arguments)
        # A device keeps its fields only while one call lasts.
        steps_per_call = self.nsteps if domain.scheme.offload else max(_UPDATES_PER_CALL // self.box.size, 1)
        while self.step < stop:
            end = min(self.step + steps_per_call, stop)
            if self._watch and not domain.scheme.offload:
                end = min([end, *(step for step in self._watch.steps if step > self.step)])
            self._call.run(self.step, end)
            self.step = end
            if self._watch and end in self._watch.steps:
                self._watch.look(end)
