"""Optimal checkpointing."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import checkpoint_schedules as schedules

from .._checks import Array, whole_number
from ..propagation.propagator import State
from ..propagation.shot import PlannedShot, Shot
from .hooks import Record, SnapshotHook
from .protocol import RecordingTask, SourceWavefield, Storage, StorageTask, Traits, recording_hook
from .recomputed import PIECE, Recomputed, piece_store, pieces


class _Revolve(Recomputed):
    """Follows a binomial schedule whose steps are pieces. It can go backward once."""

    def start(self, shot: Shot, request: RecordingTask, count: int) -> Array:
        """Run the schedule to the end of the record, and return the traces."""
        self._pieces = pieces(shot.time.nsteps)
        self._schedule = schedules.MultistageCheckpointSchedule(len(self._pieces), count, 0)
        self._states: dict[int, State] = {}
        self._sweep, self._local = shot.forward(), shot.local
        self._tap = recording_hook(shot, request, self)
        for action in self._schedule:
            if isinstance(action, schedules.EndForward):
                break
            self._forward(action, always_tapped=request.illumination)
        self._tap = SnapshotHook(Record(), self.store)
        return self._sweep.traces.copy()

    def _forward(self, action: schedules.Forward, always_tapped: bool = False) -> None:
        if action.write_ics:
            self._states[action.n0] = self._sweep.save()
        if action.write_adj_deps and not self._local:
            self.store.values.fill(0)  # a condition would read what a later, larger box left behind
        tap = self._tap if action.write_adj_deps or always_tapped else None
        self._sweep.advance(self._pieces[action.n1 - 1].stop, tap)

    def _backward(self, shot: Shot) -> Iterator[range]:
        for action in self._schedule:
            if isinstance(action, schedules.Forward):
                self._forward(action)
            elif isinstance(action, schedules.Reverse):
                yield self._pieces[action.n0]
            elif isinstance(action, schedules.Copy):
                self._sweep.restore(self._states[action.n])
            elif isinstance(action, schedules.Move):
                self._sweep.restore(self._states.pop(action.n))


@dataclass(frozen=True)
class Checkpointing(Storage):
    """Keep a few states of the sweep, and compute the steps between them again.

    The schedule is the optimal binomial one (Griewank and Walther's Revolve), from the
    ``checkpoint_schedules`` package. The gradient is that of `FullStorage`, to rounding.

    Parameters
    ----------
    n : int
        Number of checkpoints, of two fields each. Fewer cost more sweeps.
    """

    n: int
    _traits: ClassVar[Traits] = Traits(at_nyquist=False, reusable=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole_number(self.n, "n, the number of checkpoints,"))

    def _nbytes(self, shot: PlannedShot, need: StorageTask) -> int:
        states = min(self.n, len(pieces(shot.time.nsteps)))
        return states * shot.propagation_bytes(2) + shot.propagation_bytes(3) + PIECE * need.field_bytes(shot)

    def _record(self, shot: Shot, request: RecordingTask) -> tuple[SourceWavefield, Array]:
        background = _Revolve(piece_store(shot, request), held=self._nbytes(shot, request))
        return background, background.start(shot, request, self.n)
