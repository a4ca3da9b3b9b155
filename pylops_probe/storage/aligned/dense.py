"""Dense aligned probes: `rank` coefficients in every cell, in the wavefield's own precision."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ...propagation.arrivals import first_arrivals
from ...propagation.shot import PlannedShot, Shot
from ..probed import last_steps, probed_bytes
from ..protocol import StorageTask
from ..stores.dense import DenseProbes, probed_store, step_numbers
from .pilot import Basis


def windows(shot: Shot, task: StorageTask) -> tuple[Array, Array]:
    """Return the steps of each cell's first arrival, and the last steps at which the cells matter."""
    first = step_numbers(first_arrivals(shot, task.box), shot.time.nsteps)
    return first, last_steps(shot, task.box.indices)


@dataclass(frozen=True)
class Dense:
    rank: int

    def nbytes(self, shot: PlannedShot, task: StorageTask) -> int:
        return probed_bytes(shot, task, self.rank)

    def new_store(self, shot: Shot, task: StorageTask, basis: Basis) -> DenseProbes:
        table, nsteps = basis.table(self.rank), shot.time.nsteps
        first, last = windows(shot, task)
        # A cell need not be visited once its vectors have ended. The inner minimum keeps within 16 bits.
        duration = min(table.shape[1] - 1, nsteps)
        np.minimum(last, np.minimum(first, nsteps - duration) + duration, out=last)
        steps = shot.time.stored_steps(at_nyquist=True)
        return probed_store(task.quantities, task.box, nsteps, steps, table, first, last, aligned=True)
