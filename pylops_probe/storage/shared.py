"""Probes that are the same in every cell (Louboutin and Herrmann 2021, doi 10.1190/segam2021-3584072.1)."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._checks import Array, whole_number
from ..compiler.buffers import zeros
from ..grid.box import Box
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
        The number of probing vectors. Each takes the memory of one copy of the model.
    seed : int, optional
        Each shot's probes are drawn from (seed, draw, shot).
    edges : bool, optional
        Whether to probe the absorbing layer too, whose share belongs to the gradient in the model's
        outermost cells. By default it is probed, except in 3D models of over a million cells.
    """


@dataclass(frozen=True, repr=False)
class _Shared(Probed):
    """The gradient in a cell is ``(Qᵀü)·(Qᵀw)``, for the adjoint wavefield w and one matrix Q."""

    rank: int
    _traits: ClassVar[Traits] = Traits(lossy=True, shared=True)
    _least_rank: ClassVar[int] = 1
    _complete: ClassVar[bool] = True  # whether as many probes as samples lose nothing

    def __init_subclass__(cls) -> None:
        cls.__doc__ = f"{cls.__doc__ or ''}".rstrip() + "\n" + _PARAMETERS

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "rank", whole_number(self.rank, "rank", self._least_rank))

    @abstractmethod
    def _basis(self, shot: Shot, task: RecordingTask, rng: np.random.Generator) -> Array:
        """Return Q, shape (samples at the Nyquist sampling, rank)."""

    def _nbytes(self, shot: PlannedShot, task: StorageTask) -> int:
        return probed_bytes(shot, task, min(self.rank, shot.time.samples) if self._complete else self.rank)

    def _record(self, shot: Shot, task: RecordingTask) -> tuple[SourceWavefield, Array]:
        box, nsteps, steps = task.box, shot.time.nsteps, shot.time.stored_steps(at_nyquist=True)
        if self._complete and self.rank >= len(steps):
            return record_snapshots(shot, task)
        table = zeros((len(task.quantities), nsteps, self.rank), shot.dtype)
        table[:, steps] = self._basis(shot, task, self._generator(shot, task))
        first, last = _first_steps(shot, box), last_steps(shot, box.indices)
        store = probed_store(task.quantities, box, nsteps, steps, table, first, last, aligned=False)
        return record_into(shot, task, store)


def _first_steps(shot: Shot, box: Box) -> Array:
    """Return the step before which the source's wave cannot be in each cell."""
    if not shot.pointwise:
        return step_numbers(np.zeros(box.shape, np.float32), shot.time.nsteps)
    bounds = shot.traveltime_bounds
    return step_numbers(bounds.in_cells(bounds.first, box.indices), shot.time.nsteps)


def _data_range(shot: Shot, task: RecordingTask, rank: int, rng: np.random.Generator) -> Array:
    """Return ``qr(D Dᵀ Z)`` for the observed gather D and random signs Z, at the Nyquist sampling."""
    data, wavelet = shot.time.data, shot.acquisition.wavelets[shot.acquisition.first_source]
    arrival = (shot.direct_time - data.start) / data.step
    period = 3 / (shot.time.band * data.step)  # the band of a Ricker wavelet ends at thrice its peak
    gather = shared_basis.with_early_pulses(task.observed(), wavelet, arrival, period)
    return shared_basis.orthonormal(
        shot.time.to_nyquist_sampling(shared_basis.sketch(gather, rank, rng)), rng
    )


@dataclass(frozen=True, repr=False)
class QRProbes(_Shared):
    """The paper's probes: an orthonormal basis ``qr(D Dᵀ Z)`` from each shot's observed data ``D``.

    The estimate is a projection, so it is biased; it becomes exact as the rank grows. Where the data lack
    the direct wave, delayed wavelets stand in for it, so that the probes span the early times too.
    """

    _traits: ClassVar[Traits] = Traits(lossy=True, shared=True, needs_data=True)

    def _basis(self, shot: Shot, task: RecordingTask, rng: np.random.Generator) -> Array:
        return _data_range(shot, task, self.rank, rng)


@dataclass(frozen=True, repr=False)
class RademacherProbes(_Shared):
    """Random probes of ±1. Unbiased: the error falls as one over the root of rank times draws."""

    _complete: ClassVar[bool] = False

    def _basis(self, shot: Shot, task: RecordingTask, rng: np.random.Generator) -> Array:
        return shared_basis.rademacher(shot.time.samples, self.rank, rng)


@dataclass(frozen=True, repr=False)
class GaussianProbes(_Shared):
    """Random normal probes. Unbiased: the error falls as one over the root of rank times draws."""

    _complete: ClassVar[bool] = False

    def _basis(self, shot: Shot, task: RecordingTask, rng: np.random.Generator) -> Array:
        return shared_basis.gaussian(shot.time.samples, self.rank, rng)


@dataclass(frozen=True, repr=False)
class HutchPPProbes(_Shared):
    """Hutch++: half the rank as in `QRProbes`, and random probes for what those miss. Unbiased."""

    _traits: ClassVar[Traits] = Traits(lossy=True, shared=True, needs_data=True)
    _least_rank: ClassVar[int] = 2

    def _basis(self, shot: Shot, task: RecordingTask, rng: np.random.Generator) -> Array:
        return shared_basis.with_random_rest(_data_range(shot, task, self.rank // 2, rng), self.rank, rng)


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
                f"FourierProbes keeps two probes for each frequency: use an even rank, not {self.rank}."
            )

    def _basis(self, shot: Shot, task: RecordingTask, rng: np.random.Generator) -> Array:
        return shared_basis.fourier(
            shot.signal[shot.time.stored_steps(at_nyquist=True), shot.acquisition.first_source],
            self.rank,
            rng,
        )
