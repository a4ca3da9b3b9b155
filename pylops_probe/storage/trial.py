"""Trying probes on the whole traces of a few cells, before the gradient is computed."""

from __future__ import annotations

import numpy as np

from .._checks import Array
from ..kernels.equation import names_in
from ..propagation.shot import Shot
from .expansion import Expansion
from .hooks import MonitorTraces
from .pilot import watched
from .protocol import RecordingTask
from .stores.snapshots import StoredWavefield


class Trial:
    """The traces of a request's sample, from a sweep each way. Errors are the worse of plain and balanced."""

    def __init__(self, shot: Shot, request: RecordingTask) -> None:
        self._shot, self._request, sites = shot, request, request.sample.sites
        cells, sweep = sites[request.zone.holds(sites)], shot.forward()
        self._source = watched(shot, sweep, request.fields, cells)
        gather = request.adjoint_source(shot.gather(sweep.traces))
        del sweep
        self._adjoint = watched(shot, shot.adjoint(gather, True)[0], names_in(request.images, 1), cells)

    def _error(self, traces: Array) -> float:
        """With these traces in place of the source's."""
        request, source = self._request, self._source
        exact, probed = (
            request.sample.fold(request.zone, each.correlated(self._adjoint, request.images))
            for each in (source, MonitorTraces(source.fields, source.cells, traces))
        )
        return max(
            request.sample.errors(exact, probed, request.sample.fold(request.zone, source.energy, False))
        )

    def error_of_store(self, store: StoredWavefield) -> float:
        shot, cells = self._shot, store.zone.pick(self._source.cells)
        expand = Expansion(shot.domain(shot.source_cells), store)
        traces = [[field[cells] for field in expand(step)] for step in shot.time.stored_steps(True)]
        return self._error(np.swapaxes(traces, 0, 1))

    def errors_of_ranks(self, table: Array, first: Array, last: Array, ranks: list[int]) -> list[float]:
        """Of dense aligned probes with the first columns of `table`, and these windows on the zone."""
        steps, cells = (
            self._shot.time.stored_steps(True)[:, None],
            self._request.zone.pick(self._source.cells),
        )
        lags = np.where((first[cells] <= steps) & (steps <= last[cells]), steps - first[cells], -1)
        lags = np.minimum(lags, table.shape[1] - 1)  # either end is the row of zeros
        traces, errors = np.zeros_like(self._source.traces), []
        for probe in range(max(ranks)):
            vectors = table[..., probe][:, lags]
            traces += vectors * (vectors * self._source.traces).sum(axis=1, keepdims=True)
            if probe + 1 in ranks:
                errors.append(self._error(traces))
        return errors
