"""Source wavefields that are computed again, a few steps at a time, instead of being kept."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from ..propagation.shot import Shot
from .hooks import Record, SnapshotHook
from .protocol import SourceWavefield, StorageTask
from .stores.snapshots import StoredWavefield, snapshot_store

# Steps that are recomputed at a time: more would save Python calls and cost as many snapshots.
PIECE = 4


@dataclass
class Recomputed(SourceWavefield):
    """Every step, computed again as it is needed. Subclasses can also go in reverse."""

    held: int = 0  # all that it needs for that, in bytes

    @property
    def storage_bytes(self) -> int:
        return self.held

    def pieces(self, shot: Shot, reverse: bool) -> Iterator[range]:
        if reverse:
            yield from self._backward(shot)
            return
        propagation, hook = shot.forward(recorded=False), SnapshotHook(Record(), self.store)
        for piece in pieces(propagation.nsteps):
            propagation.advance(piece.stop, hook)
            yield piece

    def _backward(self, shot: Shot) -> Iterator[range]:
        raise TypeError("A wavefield that is computed alongside only goes forward.")


def pieces(nsteps: int) -> list[range]:
    """Return all steps, in runs that fill a `piece_store`."""
    return [range(start, min(start + PIECE, nsteps)) for start in range(0, nsteps, PIECE)]


def piece_store(shot: Shot, task: StorageTask) -> StoredWavefield:
    """Return a store for one of `pieces` at a time."""
    time = shot.time
    return snapshot_store(
        task.quantities, task.box, time.nsteps, time.stored_steps(at_nyquist=False), PIECE, shot.dtype
    )
