"""Probes that are the same in every cell (Louboutin and Herrmann 2021, doi 10.1190/segam2021-3584072.1)."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._checks import Array, whole_number
from ..compiler.buffers import zeros
from ..propagation.shot import PlannedShot, Shot
from . import shared_basis
from .probed import Probed, last_steps, probed_bytes
from .protocol import RecordingTask, SourceWavefield, StorageTask, Traits, record_into
from .snapshots import record_snapshots
from .stores.dense import probed_store, step_numbers

_PARAMETERS = """
    Parameters
    ----------
    rank : int
        Number of real fields kept.
    seed : int, optional
        Each shot's probes are drawn from (seed, draw, shot).
    edges : bool, optional
        Whether to probe the absorbing layer too, whose share belongs to the gradient in the model's
        outermost cells. By default it is probed, except in 3D models of over a million cells.
    """


@dataclass(frozen=True, repr=False)
class _Shared(Probed):
    """The gradient in a cell is ``(Qᵀü)·(Qᵀv)``, with one matrix Q for all cells."""

    rank: int
    _traits: ClassVar[Traits] = Traits(probed=True, shared=True)
    _least_rank: ClassVar[int] = 1
    _complete: ClassVar[bool] = True  # whether as many probes as samples lose nothing

    def __init_subclass__(cls) -> None:
        cls.__doc__ = f"{cls.__doc__ or ''}".rstrip() + "\n" + _PARAMETERS

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "rank", whole_number(self.rank, "rank", self._least_rank))

    @abstractmethod
    def _basis(self, shot: Shot, request: RecordingTask, rng: np.random.Generator) -> Array:
        """Q, shape (samples at the stride, rank)."""

    def _nbytes(self, shot: PlannedShot, need: StorageTask) -> int:
        return probed_bytes(shot, need, min(self.rank, shot.time.samples) if self._complete else self.rank)

    def _record(self, shot: Shot, request: RecordingTask) -> tuple[SourceWavefield, Array]:
        zone, nsteps, steps = request.zone, shot.time.nsteps, shot.time.stored_steps(True)
        if self._complete and self.rank >= len(steps):
            return record_snapshots(shot, request)
        table = zeros((len(request.fields), nsteps, self.rank), shot.dtype)
        table[:, steps] = self._basis(shot, request, self._generator(shot, request))
        first = (
            shot.traveltime_bounds.on(shot.traveltime_bounds.first, zone.indices)
            if shot.local
            else np.zeros(zone.shape, "f4")
        )
        windows = step_numbers(first, nsteps), last_steps(shot, zone.indices)
        del first
        return record_into(
            shot, request, probed_store(request.fields, zone, nsteps, steps, table, *windows, False)
        )


def _data_range(shot: Shot, request: RecordingTask, rank: int, rng: np.random.Generator) -> Array:
    where, data = shot.acquisition, shot.time.data
    arrival = (shot.direct_time - data.start) / data.step
    period = 3 / (shot.time.band * data.step)  # the band of a Ricker wavelet ends at thrice its peak
    sketch = shared_basis.sketch(
        shared_basis.with_early_pulses(request.observed(), where.wavelets[where.lead], arrival, period),
        rank,
        rng,
    )
    return shared_basis.orthonormal(shot.time.to_nyquist_sampling(sketch), rng)


@dataclass(frozen=True, repr=False)
class QRProbes(_Shared):
    """The paper's probes: an orthonormal basis ``qr(D Dᵀ Z)`` from each shot's observed data ``D``.

    The estimate is a projection, so it is biased; it becomes exact as the rank grows. Where the data lack
    the direct wave, delayed wavelets stand in for it, so that the probes span the early times too.
    """

    _traits: ClassVar[Traits] = Traits(probed=True, shared=True, needs_data=True)

    def _basis(self, shot: Shot, request: RecordingTask, rng: np.random.Generator) -> Array:
        return _data_range(shot, request, self.rank, rng)


@dataclass(frozen=True, repr=False)
class RademacherProbes(_Shared):
    """Random probes of ±1. Unbiased: the error falls as one over the root of rank times draws."""

    _complete: ClassVar[bool] = False

    def _basis(self, shot: Shot, request: RecordingTask, rng: np.random.Generator) -> Array:
        return shared_basis.rademacher(shot.time.samples, self.rank, rng)


@dataclass(frozen=True, repr=False)
class GaussianProbes(_Shared):
    """Random normal probes. Unbiased: the error falls as one over the root of rank times draws."""

    _complete: ClassVar[bool] = False

    def _basis(self, shot: Shot, request: RecordingTask, rng: np.random.Generator) -> Array:
        return shared_basis.gaussian(shot.time.samples, self.rank, rng)


@dataclass(frozen=True, repr=False)
class HutchPPProbes(_Shared):
    """Hutch++: half the rank as in `QRProbes`, and random probes for what those miss. Unbiased."""

    _traits: ClassVar[Traits] = Traits(probed=True, shared=True, needs_data=True)
    _least_rank: ClassVar[int] = 2

    def _basis(self, shot: Shot, request: RecordingTask, rng: np.random.Generator) -> Array:
        return shared_basis.with_random_rest(_data_range(shot, request, self.rank // 2, rng), self.rank, rng)


@dataclass(frozen=True, repr=False)
class FourierProbes(_Shared):
    """An on-the-fly DFT at ``rank / 2`` frequencies, drawn from the source's spectrum.

    The rank must be even. The estimate is a projection on those frequencies, so it is biased.
    """

    _least_rank: ClassVar[int] = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rank % 2:
            raise ValueError(
                f"FourierProbes keeps two fields a frequency: use an even rank, not {self.rank}."
            )

    def _basis(self, shot: Shot, request: RecordingTask, rng: np.random.Generator) -> Array:
        return shared_basis.fourier(
            shot.signal[shot.time.stored_steps(True), shot.acquisition.lead], self.rank, rng
        )
