"""Probes that follow the wave: one basis, delayed in each cell to the first arrival there."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.signal import fftconvolve

from .._checks import Array, byte_count, format_bytes, positive, whole_number
from ..wave.arrivals import first_arrivals
from ..wave.box import Box, hull
from ..wave.buffers import zeros
from ..wave.reach import Reach
from ..wave.shot import Outline, Shot
from ..wave.store import Probing, probed_store, snapshot_store, step_numbers
from ..wave.sweep import Sweep
from ..wave.tap import Tap, Watch
from . import aligned_basis
from .base import Background, Request, field_bytes, record_into
from .probed import Probed, empty_table, last_steps, probed_bytes
from .snapshots import record_snapshots

_DEFAULT_RANK = 32
# Each rank has its own kernel, so `tol` and `memory` choose among these.
_RANKS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
_SAFETY = 0.75  # of `tol`, since the error is estimated from a sample
_LAGS = 512  # samples after the first arrival that the basis spans: some 70 periods
_PILOT_CELLS = 1000


@dataclass(frozen=True, repr=False)
class AlignedProbes(Probed):
    """Probes that are delayed, in each cell, to the first arrival of the source's wave.

    The rank then goes to the shape of the wave and its later arrivals, not to when it comes. The basis is
    built from the wavelet. With a free surface it also learns the multiples, from a pilot sweep near each
    source. The estimate is a projection, so it is biased; it becomes exact as the rank grows.

    Parameters
    ----------
    rank : int, optional
        Number of real fields kept. The default, 32, is safe on rough models; 8 does for smooth ones.
    tol : float, optional
        Instead of `rank`: give each shot the lowest rank whose estimated relative error is below this.
        It costs two more sweeps. A Jacobian must not depend on its input, so it chooses for noise.
    memory : int or str, optional
        Instead of `rank`, or as a limit for `tol`: bytes such as ``"2GB"`` for one shot's whole gradient.
        If `Snapshots` fit, they are used. An illumination that is gathered alongside is not counted.
    seed : int, optional
        The pilot's cells are drawn from (seed, draw, shot).
    edges : bool, optional
        Whether to probe the absorbing layer too, whose share belongs to the gradient in the model's
        outermost cells. By default it is probed, except in 3D models of over a million cells.
    """

    rank: int | None = None
    tol: float | None = field(default=None, kw_only=True)
    memory: int | str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tol is None and self.memory is None:
            rank = _DEFAULT_RANK if self.rank is None else whole_number(self.rank, "rank")
            object.__setattr__(self, "rank", rank)
        elif self.rank is not None:
            raise ValueError("Give either a rank, or tol and memory to have it chosen; not both.")
        if self.tol is not None and positive(self.tol, "tol") >= 1:
            raise ValueError(f"tol is a relative error below 1, such as 0.05; got {self.tol}.")
        if self.memory is not None:
            object.__setattr__(self, "memory", byte_count(self.memory, "memory"))

    def _highest_rank(self, shot: Outline, zone: Box) -> int | None:
        """The most probes that may be used; None if snapshots may."""
        samples = shot.clock.samples
        if self.rank is not None:
            return self.rank if self.rank < samples else None
        if self.memory is None:
            return None
        spare = int(self.memory) - shot.working_bytes(zone)
        if samples * field_bytes(shot, zone) <= spare:
            return None
        affordable = [rank for rank in _RANKS if rank < samples and probed_bytes(shot, zone, rank) <= spare]
        if not affordable and isinstance(shot, Shot):
            least = format_bytes(shot.working_bytes(zone) + probed_bytes(shot, zone, 1))
            raise ValueError(
                f"memory={format_bytes(int(self.memory))} is too little: the wavefields and one probe of "
                f"shot {shot.acquisition.index} take {least}. Raise it."
            )
        return max(affordable, default=1)

    def _nbytes(self, shot: Outline, zone: Box) -> int:
        rank, samples = self._highest_rank(shot, zone), shot.clock.samples
        if rank is None and self.tol is not None:
            rank = min(_DEFAULT_RANK, samples)  # the usual case; snapshots are the last resort
        return samples * field_bytes(shot, zone) if rank is None else probed_bytes(shot, zone, rank)

    def _record(self, shot: Shot, request: Request) -> tuple[Background, Array]:
        zone, nsteps = self._zone(shot), shot.clock.nsteps
        rank = self._highest_rank(shot, zone)
        if not zone.size or (rank is None and self.tol is None):
            return record_snapshots(shot, request, zone, True)
        first = step_numbers(first_arrivals(shot, zone), nsteps)
        windows = Probing(empty_table(shot, 0), first, last_steps(shot, zone), aligned=True)
        rng, steps = self._generator(shot, request), shot.clock.tapped(True)
        basis = _Basis(shot, request.field, _pilot(shot, request.field, rng))
        if self.tol is not None:
            ranks = [
                r for r in _RANKS[3 if rank is None or rank > 4 else 0 :] if r <= (rank or len(steps) - 1)
            ]
            rank = _lowest_rank(shot, request, zone, windows, basis, ranks, _SAFETY * self.tol, rng) or rank
        if rank is None:
            return record_snapshots(shot, request, zone, True)
        probing = replace(windows, table=basis.table(rank))
        # A low rank's vectors soon end, and a cell need not be visited after that.
        support = int(np.flatnonzero(probing.table.any(axis=1))[-1])
        np.minimum(windows.last, np.minimum(first, nsteps - support) + support, out=windows.last)
        return record_into(shot, request, probed_store(zone, nsteps, steps, probing))


@dataclass(frozen=True)
class _Basis:
    """Probing tables of any rank for one shot."""

    shot: Shot
    field: str
    pilot: tuple[Array, Array] | None  # traces, and their arrivals

    def table(self, rank: int) -> Array:
        shot, stride = self.shot, self.shot.clock.stride
        lags = min(shot.clock.samples, max(_LAGS, 2 * rank))
        # In the far field a 2D wave has the wavelet's half integral, and a 3D one the wavelet itself.
        derivatives = (2 if self.field == "scattering" else 0) - (0.5 if shot.mesh.ndim == 2 else 0)
        pulse = (shot.signal.astype(float).tobytes(), stride, lags, derivatives)
        if self.pilot is None:
            vectors = _expected_vectors(pulse, rank)
        else:
            covariance = aligned_basis.with_pilot(_expected(pulse), *self.pilot, stride)
            vectors = aligned_basis.leading_vectors(covariance, rank, stride)
        table = empty_table(shot, rank)
        table[: len(vectors)] = vectors[: len(table)]
        return table


_Pulse = tuple[bytes, int, int, float]


@functools.lru_cache(maxsize=2)
def _expected(pulse: _Pulse) -> Array:
    return aligned_basis.expected_covariance(np.frombuffer(pulse[0]), *pulse[1:])


@functools.lru_cache(maxsize=4)
def _expected_vectors(pulse: _Pulse, rank: int) -> Array:
    return aligned_basis.leading_vectors(_expected(pulse), rank, pulse[1])


def _traces(shot: Shot, sweep: Sweep, cells: Array, field: str) -> Array:
    """Run a sweep that stores nothing but the traces of `cells`, at the stride."""
    steps, nowhere = shot.clock.tapped(True), Box(shot.mesh.whole.lo, shot.mesh.whole.lo)
    watch = Watch(cells, zeros((len(steps), len(cells)), shot.dtype))
    store = snapshot_store(nowhere, sweep.nsteps, steps, 1, shot.dtype)
    sweep.advance(sweep.nsteps, Tap("record", store, field=field, watch=watch))
    return watch.traces


def _pilot(shot: Shot, field: str, rng: np.random.Generator) -> tuple[Array, Array] | None:
    """Traces and arrivals at random cells, from a sweep over only the cells whose echo the source hears."""
    if not shot.mesh.free_surface:
        return None  # without surface multiples, pilot traces do no better than the wavelet
    source, nsteps = shot.acquisition.source, shot.clock.nsteps
    segments = Reach(shot.medium.blocks, source, source, nsteps, range(nsteps), "float32").segments()
    zone = hull(segment.box for segment in segments) & shot.mesh.interior
    cells = rng.integers(zone.lo, zone.hi, (16 * _PILOT_CELLS, shot.mesh.ndim))
    arrivals = first_arrivals(shot, zone)[zone.pick(cells)]
    heard = np.flatnonzero(arrivals < 0.43 * nsteps)[:_PILOT_CELLS]
    traces = _traces(shot, shot.forward(shot.placed(segments), recorded=False), cells[heard], field)
    return traces * (shot.clock.tapped(True)[:, None] < nsteps - arrivals[heard]), arrivals[heard]


def _lowest_rank(
    shot: Shot,
    request: Request,
    zone: Box,
    windows: Probing,
    basis: _Basis,
    ranks: list[int],
    tol: float,
    rng: np.random.Generator,
) -> int | None:
    """Sweep both ways for the traces of the sampled cells, and try the ranks on those."""
    sample = request.sample
    if sample is None or not ranks:
        return None
    inside = zone.holds(sample.sites)
    cells, sweep = sample.sites[inside], shot.forward()
    u = _traces(shot, sweep, cells, request.field)
    gather = shot.gather(sweep.traces)
    del sweep
    if request.adjoint_source is None:
        noise = rng.standard_normal(gather.shape)
        gather = fftconvolve(noise, shot.acquisition.wavelet[None], axes=1)[:, : gather.shape[1]]
    else:
        gather = request.adjoint_source(gather)
    v = _traces(shot, shot.adjoint(gather, True)[0], cells, "newest")

    probing, stride = replace(windows, table=basis.table(ranks[-1])), shot.clock.stride
    # The vectors of a lower rank are the first of a higher one's.
    probed = np.cumsum(
        probing.reduce(u, zone.pick(cells), stride) * probing.reduce(v, zone.pick(cells), stride), axis=1
    )
    exact = sample.fold(inside, np.einsum("tc,tc->c", u, v))
    return next((r for r in ranks if sample.error(exact, sample.fold(inside, probed[:, r - 1])) <= tol), None)
