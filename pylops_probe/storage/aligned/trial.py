"""Trying probes on the exact traces of the monitor cells, before the gradient is computed."""

from __future__ import annotations

import numpy as np

from ..._checks import Array
from ...kernels.quantities import adjoint_quantities
from ...propagation.shot import Shot
from ..expansion import Expansion
from ..protocol import RecordingTask
from ..stores.snapshots import StoredWavefield
from .pilot import traces_in_cells


class Trial:
    """Runs both wavefields once, keeping only the monitor cells.

    Its errors are the worse of plain and balanced.
    """

    def __init__(self, shot: Shot, task: RecordingTask) -> None:
        self._shot, self._task = shot, task
        cells = task.monitor_cells.mesh_cells[task.box.holds(task.monitor_cells.mesh_cells)]
        forward = shot.forward()
        self._source = traces_in_cells(shot, forward, task.quantities, cells)
        gather = task.adjoint_source(shot.gather(forward.traces))
        del forward
        adjoint, _ = shot.adjoint(gather, at_nyquist=True)
        self._adjoint = traces_in_cells(shot, adjoint, adjoint_quantities(task.correlations), cells)

    def _error(self, traces: Array) -> float:
        """Return the gradient's error with these traces in place of the source wavefield's."""
        task, source, sample = self._task, self._source, self._task.monitor_cells
        exact = source.correlated(self._adjoint, task.correlations)
        probed = source._replace(traces=traces).correlated(self._adjoint, task.correlations)
        illumination = sample.pick(task.box, source.illumination)
        return max(sample.errors(sample.fold(task.box, exact), sample.fold(task.box, probed), illumination))

    def error_of_store(self, store: StoredWavefield) -> float:
        """Return the error of a store that has been filled."""
        shot, index = self._shot, store.box.pick(self._source.cells)
        snapshot_at = Expansion(shot.domain(shot.source_cells), store)
        steps = shot.time.stored_steps(at_nyquist=True)
        snapshots = [[quantity[index] for quantity in snapshot_at(step)] for step in steps]
        return self._error(np.swapaxes(snapshots, 0, 1))

    def errors_of_ranks(self, table: Array, first: Array, last: Array, ranks: list[int]) -> dict[int, float]:
        """Return the errors of dense probes that use the first vectors of `table`, from `first` to `last`."""
        steps = self._shot.time.stored_steps(at_nyquist=True)[:, None]
        index = self._task.box.pick(self._source.cells)
        # The table's last row is zero. It serves before a cell's window, after it, and after the vectors'
        # end.
        lags = np.where((first[index] <= steps) & (steps <= last[index]), steps - first[index], -1)
        lags = np.minimum(lags, table.shape[1] - 1)
        projected, errors = np.zeros_like(self._source.traces), {}
        for rank in range(1, max(ranks) + 1):
            vectors = table[..., rank - 1][:, lags]
            projected += vectors * (vectors * self._source.traces).sum(axis=1, keepdims=True)
            if rank in ranks:
                errors[rank] = self._error(projected)
        return errors
