"""How a kernel writes to a store and reads from it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from . import acoustic
from .box import Box
from .buffers import aligned, zeros
from .call import Call, loop_bounds
from .kernels import Variant
from .medium import Medium
from .store import Store


class Watch(NamedTuple):
    """Cells, shape (n, ndim), whose values at each tapped step go to `traces`, shape (ntapped, n)."""

    cells: Array
    traces: Array


@dataclass(frozen=True)
class Tap:
    """What a sweep does with a store at the store's steps.

    - "record": put `field` into the store, and add its square to `image` if there is one.
    - "correlate": add the stored field times the sweep's own to `image`.
    - "drive": use the stored field times `image` as a source.
    - "expand": write the stored field to `image`; see `Expansion`.
    """

    action: str
    store: Store
    image: Array | None = None
    field: str = "scattering"
    watch: Watch | None = None

    def variant(self, base: Variant) -> Variant:
        energy, probing = self.action == "record" and self.image is not None, self.store.probing
        base = replace(base, action=self.action, energy=energy)
        if probing is None:
            return base
        return replace(base, rank=probing.table.shape[1], window_dtype=probing.first.dtype.name)

    def arguments(self, reverse: bool) -> dict[str, Any]:
        store, order = self.store, slice(None, None, -1 if reverse else 1)
        watch = self.watch or Watch(np.zeros((0, len(store.zone.lo))), zeros((1, 1), store.stack.dtype))
        arguments = {
            "rows": aligned(store.rows[order], np.int32),
            "stack": store.stack,
            "image": self.image,
            "watch_rows": aligned((np.cumsum(store.rows >= 0) - 1)[order], np.int32),
            "watch_cells": aligned(watch.cells, np.int32),
            "watched": watch.traces,
            **loop_bounds("watchp", 0, len(watch.cells)),
            **{f"field{i}": weight for i, weight in enumerate(acoustic.FIELDS[self.field])},
        }
        if store.probing is not None:
            folded = store.stack.reshape((*store.stack.shape[:-2], math.prod(store.stack.shape[-2:])))
            arguments |= vars(store.probing) | {"table": store.probing.table.ravel(), "folded": folded}
        return arguments

    def placement(self, box: Box, frame: Box) -> dict[str, int]:
        """The tap's loops over `box`, while the field is held on `frame`."""
        zone = self.store.zone
        loops = (box & zone).within(frame if self.action == "drive" else zone)
        arguments = {f"start{axis}": start for axis, start in enumerate(zone.within(frame).lo)}
        for axis, (lo, hi) in enumerate(zip(*loops, strict=True)):
            arguments |= loop_bounds(f"tap{axis}", lo, hi)
        return arguments


class Expansion:
    """Reads a store back, one snapshot at a time."""

    def __init__(self, medium: Medium, store: Store) -> None:
        self._store = store
        if store.probing is not None:
            self._snapshot = zeros(store.zone.shape, medium.dtype)
            tap = Tap("expand", store, self._snapshot)
            self._call = Call(tap.variant(medium.variant))
            self._call.set(medium.arguments | tap.arguments(False) | tap.placement(store.zone, store.zone))

    def __call__(self, step: int) -> Array:
        """The field at `step` on the store's zone, valid until the next call."""
        if self._store.probing is None:
            return self._store.stack[self._store.rows[step]]
        self._snapshot.fill(0)
        self._call.run(step, step + 1)
        return self._snapshot
