"""The probing vectors of one shot, from its wavelet and, with a free surface, a pilot sweep."""

from __future__ import annotations

import functools

import numpy as np

from .._checks import Array
from ..compiler.buffers import zeros
from ..grid.box import Box
from ..propagation.arrivals import first_arrivals
from ..propagation.medium import Domain
from ..propagation.propagator import Propagation
from ..propagation.shot import Shot
from ..propagation.traveltime_bounds import TraveltimeBounds
from . import aligned_basis
from .hooks import MonitorTraces, Record, SnapshotHook
from .protocol import new_monitor_traces
from .stores.snapshots import snapshot_store

LAGS = 512  # samples after the first arrival that the basis spans: some 70 periods
_PILOT_CELLS, _PILOTED_RANK = 1000, 32

_Pulse = tuple[bytes, int, int, float]


class Basis:
    """Probing tables of any rank for one shot."""

    def __init__(self, shot: Shot, fields: tuple[str, ...], rng: np.random.Generator) -> None:
        self._shot, self._fields, self._rng = shot, fields, rng

    def piloted(self, rank: int) -> bool:
        """Without surface multiples, or with many vectors, pilot traces do no better than the wavelet."""
        return self._shot.mesh.reflects and rank <= _PILOTED_RANK

    @functools.cached_property
    def _pilot(self) -> tuple[Array, Array]:
        return _pilot(self._shot, self._fields, self._rng)

    def table(self, rank: int, rows: int = 1, dtype: str | None = None) -> Array:
        """Shape (fields, lags, rank), with `rows` for each step. The last two are zero."""
        shot, stride = self._shot, self._shot.time.stride
        lags, lead = min(shot.time.samples, max(LAGS, 2 * rank)), shot.acquisition.lead
        signal = shot.signal[:, lead].astype(float).tobytes()
        # In the far field a 2D wave has the wavelet's half integral, and a 3D one the wavelet itself.
        own = int(shot.acquisition.sources.directed[lead]) - (shot.mesh.ndim == 2) / 2
        derivatives = (shot.scheme.equation.derivatives(field) + own for field in self._fields)
        pulses = tuple((signal, stride, lags, each) for each in derivatives)
        form = (stride * rows, dtype or shot.dtype)
        if not self.piloted(rank):
            return _expected_table(pulses, rank, *form)
        traces, arrivals = self._pilot
        pairs = zip(map(_expected, pulses), traces, strict=True)
        return _table([aligned_basis.with_pilot(*pair, arrivals, stride) for pair in pairs], rank, *form)


def _table(covariances: list[Array], rank: int, phases: int, dtype: str) -> Array:
    vectors = [aligned_basis.leading_vectors(each, rank, phases) for each in covariances]
    table = zeros((len(vectors), max(map(len, vectors)) + 2, rank), dtype)
    for rows, own in zip(table, vectors, strict=True):
        rows[: len(own)] = own
    return table


@functools.lru_cache(maxsize=2)
def _expected(pulse: _Pulse) -> Array:
    return aligned_basis.expected_covariance(np.frombuffer(pulse[0]), *pulse[1:])


@functools.lru_cache(maxsize=4)
def _expected_table(pulses: tuple[_Pulse, ...], rank: int, phases: int, dtype: str) -> Array:
    return _table(list(map(_expected, pulses)), rank, phases, dtype)


def watched(shot: Shot, sweep: Propagation, fields: tuple[str, ...], cells: Array) -> MonitorTraces:
    """Run a sweep that stores nothing but the traces of `cells`, at the stride."""
    monitor, nowhere = new_monitor_traces(shot, fields, cells), Box(shot.mesh.whole.lo, shot.mesh.whole.lo)
    store = snapshot_store(fields, nowhere, sweep.nsteps, shot.time.stored_steps(True), 1, shot.dtype)
    sweep.advance(sweep.nsteps, SnapshotHook(Record(), store, monitor=monitor))
    return monitor


def _pilot(shot: Shot, fields: tuple[str, ...], rng: np.random.Generator) -> tuple[Array, Array]:
    """Traces and arrivals at random cells, from a sweep over only the cells whose echo the source hears."""
    source, nsteps = shot.acquisition.sources.positions, shot.time.nsteps
    region = TraveltimeBounds(shot.medium, source, source, nsteps, range(nsteps)).region()
    zone = region.box & shot.mesh.interior
    cells = rng.integers(zone.lo, zone.hi, (16 * _PILOT_CELLS, shot.mesh.ndim))
    arrivals = first_arrivals(shot, zone)[zone.pick(cells)]
    heard = np.flatnonzero(arrivals < 0.43 * nsteps)[:_PILOT_CELLS]
    domain = Domain(shot.medium, shot.followed(lambda: region), source)
    sweep = Propagation(domain, (shot.source, shot.signal), probed=True)
    traces = watched(shot, sweep, fields, cells[heard]).traces
    return traces * (shot.time.stored_steps(True)[:, None] < nsteps - arrivals[heard]), arrivals[heard]
