"""Storages that keep the wavefield itself."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from .._checks import Array
from ..propagation.shot import PlannedShot, Shot
from .protocol import RecordingTask, SourceWavefield, Storage, StorageTask, Traits, record_into
from .stores.snapshots import snapshot_store


def record_snapshots(
    shot: Shot, task: RecordingTask, at_nyquist: bool = True
) -> tuple[SourceWavefield, Array]:
    """Keep a snapshot at every step, or at the Nyquist sampling."""
    steps = shot.time.stored_steps(at_nyquist)
    store = snapshot_store(task.quantities, task.box, shot.time.nsteps, steps, len(steps), shot.dtype)
    return record_into(shot, task, store)


class _Stored(Storage):
    def _nbytes(self, shot: PlannedShot, task: StorageTask) -> int:
        return len(shot.time.stored_steps(self._traits.at_nyquist)) * task.snapshot_bytes(shot)

    def _record(self, shot: Shot, task: RecordingTask) -> tuple[SourceWavefield, Array]:
        return record_snapshots(shot, task, self._traits.at_nyquist)


@dataclass(frozen=True)
class FullStorage(_Stored):
    """Keep the wavefield at every time step.

    The gradient is exact to rounding, and the memory is one copy of the model for each step.
    """

    _traits: ClassVar[Traits] = Traits(at_nyquist=False)


@dataclass(frozen=True)
class Snapshots(_Stored):
    """Keep the wavefield at every k-th step, with k from the wavelet's bandwidth.

    The adjoint source is low-passed above that band, so that nothing aliases. The gradient is within
    about 0.1 % of the exact one, and the memory is about seven copies of the model for each period of a
    Ricker wavelet.
    """
