"""The probing vectors of one shot. They come from its wavelet and, under a free surface, from a *pilot*.

The pilot is a cheap propagation in the cells near the source, whose traces show what the multiples look like.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ...compiler.buffers import zeros
from ...grid.box import Box
from ...kernels.quantities import Quantity
from ...propagation.arrivals import first_arrivals
from ...propagation.propagator import Propagation
from ...propagation.shot import PlannedShot, Shot
from ...propagation.traveltime_bounds import TraveltimeBounds
from ..hooks import MonitorTraces, Record, SnapshotHook
from ..protocol import new_monitor_traces
from ..stores.snapshots import snapshot_store
from . import basis

_LAGS = 512  # snapshots after the first arrival that the vectors span: some 70 periods
_PILOT_CELLS = 1000
_HIGHEST_PILOTED_RANK = 32
_LATEST_PILOT_ARRIVAL = 0.43  # of the record; later cells are active for too short a time


def lag_count(shot: PlannedShot, rank: int) -> int:
    """Return the length of the vectors at the Nyquist sampling."""
    return min(shot.time.samples, max(_LAGS, 2 * rank))


class _Pulse(NamedTuple):
    """The arguments of `basis.expected_covariance`, in a form that can be the key of a cache."""

    signal: bytes
    stride: int
    lags: int
    derivatives: float


class Basis:
    """Makes the tables of probing vectors, of any rank, for one shot."""

    def __init__(self, shot: Shot, quantities: tuple[Quantity, ...], rng: np.random.Generator) -> None:
        self._shot, self._quantities, self._rng = shot, quantities, rng

    def is_piloted(self, rank: int) -> bool:
        """Without surface multiples, or with many vectors, pilot traces do no better than the wavelet."""
        return self._shot.mesh.reflects and rank <= _HIGHEST_PILOTED_RANK

    def table(self, rank: int, rows_per_step: int = 1, dtype: str | None = None) -> Array:
        """Return the vectors, shape (quantities, rows, rank).

        Row 0 is the first arrival; the last two are zero.
        """
        shot, stride, first_source = self._shot, self._shot.time.stride, self._shot.acquisition.first_source
        signal = shot.signal[:, first_source].astype(float).tobytes()
        # Far from the source, a 3D wave has the wavelet's shape and a 2D one that of its half integral. A
        # force differentiates it once.
        of_wave = int(shot.acquisition.sources.directed[first_source]) - (0.5 if shot.mesh.ndim == 2 else 0)
        lags = lag_count(shot, rank)
        pulses = tuple(
            _Pulse(signal, stride, lags, of_wave + stored.derivatives) for stored in self._quantities
        )
        rows_per_snapshot, dtype = stride * rows_per_step, dtype or shot.dtype
        if not self.is_piloted(rank):
            return _table_of_pulses(pulses, rank, rows_per_snapshot, dtype)
        pilot_traces, arrivals = self._pilot
        covariances = [
            basis.with_pilot(_expected_covariance(pulse), traces, arrivals, stride)
            for pulse, traces in zip(pulses, pilot_traces, strict=True)
        ]
        return _table(covariances, rank, rows_per_snapshot, dtype)

    @functools.cached_property
    def _pilot(self) -> tuple[Array, Array]:
        """Traces and first arrivals in random cells, among those whose echo could return to the source."""
        shot, sources, nsteps = self._shot, self._shot.acquisition.sources.positions, self._shot.time.nsteps
        active = TraveltimeBounds(shot.medium, sources, sources, nsteps, range(nsteps)).moving_box()
        box = active.box & shot.mesh.interior
        cells = self._rng.integers(box.lo, box.hi, (16 * _PILOT_CELLS, shot.mesh.ndim))
        arrivals = first_arrivals(shot, box)[box.pick(cells)]
        early = np.flatnonzero(arrivals < _LATEST_PILOT_ARRIVAL * nsteps)[:_PILOT_CELLS]
        domain = shot.new_domain(shot.active_cells(lambda: active))
        propagation = Propagation(domain, (shot.source, shot.signal), stored=True)
        traces = traces_in_cells(shot, propagation, self._quantities, cells[early]).traces
        still_active = shot.time.stored_steps(at_nyquist=True)[:, None] < nsteps - arrivals[early]
        return traces * still_active, arrivals[early]


def _table(covariances: list[Array], rank: int, rows_per_snapshot: int, dtype: str) -> Array:
    vectors = [basis.leading_vectors(covariance, rank, rows_per_snapshot) for covariance in covariances]
    table = zeros((len(vectors), max(map(len, vectors)) + 2, rank), dtype)
    for rows, own in zip(table, vectors, strict=True):
        rows[: len(own)] = own
    return table


@functools.lru_cache(maxsize=2)
def _expected_covariance(pulse: _Pulse) -> Array:
    return basis.expected_covariance(np.frombuffer(pulse.signal), pulse.stride, pulse.lags, pulse.derivatives)


@functools.lru_cache(maxsize=4)
def _table_of_pulses(pulses: tuple[_Pulse, ...], rank: int, rows_per_snapshot: int, dtype: str) -> Array:
    return _table([_expected_covariance(pulse) for pulse in pulses], rank, rows_per_snapshot, dtype)


def traces_in_cells(
    shot: Shot, propagation: Propagation, quantities: tuple[Quantity, ...], cells: Array
) -> MonitorTraces:
    """Run a propagation to its end, and keep nothing but the traces of `cells` at the Nyquist sampling."""
    monitor, no_cells = (
        new_monitor_traces(shot, quantities, cells),
        Box(shot.mesh.whole.lo, shot.mesh.whole.lo),
    )
    steps = shot.time.stored_steps(at_nyquist=True)
    store = snapshot_store(quantities, no_cells, propagation.nsteps, steps, 1, shot.dtype)
    propagation.advance(propagation.nsteps, SnapshotHook(Record(), store, monitor=monitor))
    return monitor
