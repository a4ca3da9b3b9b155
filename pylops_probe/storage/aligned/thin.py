"""Thin aligned probes: 16-bit coefficients, which are kept only in some columns; see `stores.thin`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ...propagation.arrivals import first_arrivals
from ...propagation.shot import PlannedShot, Shot
from ..probed import last_steps, monitor_bytes
from ..protocol import StorageTask
from ..stores.snapshots import rows_at
from ..stores.thin import ThinProbes, delay_dtype, thin_store
from .pilot import Basis, lag_count

_ROWS_PER_STRIDE = 12  # of the table of vectors, between which the kernel interpolates
_FEWEST_BITS, _MOST_BITS = 2, 6  # of a delay within a row


class _Ticks(NamedTuple):
    """The unit of time that delays count. A step has `rows` of the table, and a row ``2 ** bits`` ticks."""

    rows: int
    bits: int

    @property
    def per_step(self) -> int:
        return self.rows << self.bits


def _ticks(shot: PlannedShot, task: StorageTask) -> _Ticks:
    """Choose ticks so that a delay fits in 16 bits if it can.

    Rounding a delay adds noise from cell to cell, so an image that will be differentiated gets the finest.
    """
    rows = math.ceil(_ROWS_PER_STRIDE / shot.time.stride)
    spare_bits = 16 - (shot.time.nsteps * rows).bit_length()
    if spare_bits < _FEWEST_BITS or task.differentiated:
        return _Ticks(rows, _MOST_BITS)
    return _Ticks(rows, min(spare_bits, _MOST_BITS))


@dataclass(frozen=True)
class Thin:
    """`columns` holds the kept indices along each lateral axis, counted from the corner of the task's box."""

    rank: int
    columns: Sequence[Array]

    def nbytes(self, shot: PlannedShot, task: StorageTask) -> int:
        ticks, nodes = _ticks(shot, task), task.box.shape[0] * math.prod(map(len, self.columns))
        table_rows = lag_count(shot, self.rank) * shot.time.stride * ticks.rows + 2
        coefficients, norms, table = 2 * self.rank * nodes, 4 * nodes, 4 * self.rank * table_rows
        times = (task.box.size + nodes) * delay_dtype(shot.time.nsteps * ticks.per_step).itemsize
        return len(task.quantities) * (coefficients + norms + table) + times + monitor_bytes(shot, task)

    def new_store(self, shot: Shot, task: StorageTask, basis: Basis) -> ThinProbes:
        box, nsteps, ticks = task.box, shot.time.nsteps, _ticks(shot, task)
        dtype = delay_dtype(nsteps * ticks.per_step)
        delays = first_arrivals(shot, box)
        delays *= ticks.per_step
        np.rint(delays.clip(0, nsteps * ticks.per_step, out=delays), out=delays)
        delays = delays.astype(dtype)

        lateral = (columns + corner for columns, corner in zip(self.columns, box.lo[1:], strict=True))
        last = last_steps(shot, [box.indices[0], *lateral]).astype(dtype) * dtype.type(ticks.per_step)
        steps = shot.time.stored_steps(at_nyquist=True)
        times = rows_at(steps, nsteps, steps * ticks.per_step)
        table = basis.table(self.rank, ticks.rows, "float32")
        return thin_store(
            task.quantities, box, times, table, ticks.bits, delays, last, self.columns, shot.dtype
        )
