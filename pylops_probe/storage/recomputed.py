"""Backgrounds that are computed again, a few steps at a time, instead of being kept."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from ..propagation.shot import Shot
from .hooks import Record, SnapshotHook
from .protocol import SourceWavefield, StorageTask
from .stores.snapshots import StoredWavefield, snapshot_store

# Steps that are recomputed at a time: more would save Python calls and cost as many fields.
PIECE = 4


@dataclass
class Recomputed(SourceWavefield):
    """Every step, computed again as it is needed. Subclasses can also go in reverse."""

    held: int = 0  # all that it needs for that, in bytes

    @property
    def nbytes(self) -> int:
        return self.held

    def pieces(self, shot: Shot, reverse: bool) -> Iterator[range]:
        if reverse:
            yield from self._backward(shot)
            return
        sweep, tap = shot.forward(recorded=False), SnapshotHook(Record(), self.store)
        for piece in pieces(sweep.nsteps):
            sweep.advance(piece.stop, tap)
            yield piece

    def _backward(self, shot: Shot) -> Iterator[range]:
        raise TypeError("A streamed wavefield only goes forward.")


def pieces(nsteps: int) -> list[range]:
    """All steps, in runs that fill a `piece_store`."""
    return [range(start, min(start + PIECE, nsteps)) for start in range(0, nsteps, PIECE)]


def piece_store(shot: Shot, need: StorageTask) -> StoredWavefield:
    """A store for one of `pieces` at a time."""
    time = shot.time
    return snapshot_store(need.fields, need.zone, time.nsteps, time.stored_steps(False), PIECE, shot.dtype)
