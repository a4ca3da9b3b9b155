"""Optimal checkpointing."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import checkpoint_schedules as schedules

from .._checks import Array, whole_number
from ..propagation.propagator import Checkpoint
from ..propagation.shot import PlannedShot, Shot
from .hooks import Record, SnapshotHook
from .protocol import RecordingTask, SourceWavefield, Storage, StorageTask, Traits, recording_hook
from .recomputed import PIECE, Recomputed, piece_store, pieces


class _Revolve(Recomputed):
    """Follows a binomial schedule, in which one step is a piece of a few time steps.

    It can go backward once.
    """

    def run_forward(self, shot: Shot, task: RecordingTask, count: int) -> Array:
        """Run the schedule to the end of the record, and return the traces."""
        self._pieces = pieces(shot.time.nsteps)
        self._schedule = schedules.MultistageCheckpointSchedule(len(self._pieces), count, 0)
        self._checkpoints: dict[int, Checkpoint] = {}
        self._propagation, self._pointwise = shot.forward(), shot.pointwise
        self._hook = recording_hook(shot, task, self)
        for action in self._schedule:
            if isinstance(action, schedules.EndForward):
                break
            self._forward(action, always_hooked=task.illumination)
        self._hook = SnapshotHook(Record(), self.store)
        return self._propagation.traces.copy()

    def _forward(self, action: schedules.Forward, always_hooked: bool = False) -> None:
        """Advance as the schedule says. It may ask for a checkpoint first, and for the piece to be stored."""
        if action.write_ics:
            self._checkpoints[action.n0] = self._propagation.save()
        if action.write_adj_deps and not self._pointwise:
            self.store.values.fill(0)  # a condition would read what a later, larger box left behind
        hook = self._hook if action.write_adj_deps or always_hooked else None
        self._propagation.advance(self._pieces[action.n1 - 1].stop, hook)

    def _backward(self, shot: Shot) -> Iterator[range]:
        for action in self._schedule:
            if isinstance(action, schedules.Forward):
                self._forward(action)
            elif isinstance(action, schedules.Reverse):
                yield self._pieces[action.n0]
            elif isinstance(action, schedules.Copy):
                self._propagation.restore(self._checkpoints[action.n])
            elif isinstance(action, schedules.Move):
                self._propagation.restore(self._checkpoints.pop(action.n))


@dataclass(frozen=True)
class Checkpointing(Storage):
    """Keep a few states of the propagation, and compute the steps between them again.

    The schedule is the optimal binomial one (Griewank and Walther's Revolve), from the
    ``checkpoint_schedules`` package. The gradient is that of `FullStorage`, to rounding.

    Parameters
    ----------
    n : int
        Number of checkpoints, of two copies of the model each. Fewer cost more propagations.
    """

    n: int
    _traits: ClassVar[Traits] = Traits(at_nyquist=False, reusable=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole_number(self.n, "n, the number of checkpoints,"))

    def _nbytes(self, shot: PlannedShot, task: StorageTask) -> int:
        states = min(self.n, len(pieces(shot.time.nsteps)))
        return (
            states * shot.propagation_bytes(2) + shot.propagation_bytes(3) + PIECE * task.snapshot_bytes(shot)
        )

    def _record(self, shot: Shot, task: RecordingTask) -> tuple[SourceWavefield, Array]:
        source = _Revolve(piece_store(shot, task), held=self._nbytes(shot, task))
        return source, source.run_forward(shot, task, self.n)
