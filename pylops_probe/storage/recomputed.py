"""Backgrounds that are computed again, a few steps at a time, instead of being kept."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from ..wave.shot import Shot
from ..wave.store import Store, snapshot_store
from ..wave.tap import Record, Tap
from .protocol import Background, Need

# Steps that are recomputed at a time: more would save Python calls and cost as many fields.
PIECE = 4


@dataclass
class Streamed(Background):
    """Every step, computed again as it is needed. Subclasses can also go in reverse."""

    held: int = 0  # all that it needs for that, in bytes

    @property
    def nbytes(self) -> int:
        return self.held

    def pieces(self, shot: Shot, reverse: bool) -> Iterator[range]:
        if reverse:
            yield from self._backward(shot)
            return
        sweep, tap = shot.forward(recorded=False), Tap(Record(), self.store)
        for piece in pieces(sweep.nsteps):
            sweep.advance(piece.stop, tap)
            yield piece

    def _backward(self, shot: Shot) -> Iterator[range]:
        raise TypeError("A streamed wavefield only goes forward.")


def pieces(nsteps: int) -> list[range]:
    """All steps, in runs that fill a `piece_store`."""
    return [range(start, min(start + PIECE, nsteps)) for start in range(0, nsteps, PIECE)]


def piece_store(shot: Shot, need: Need) -> Store:
    """A store for one of `pieces` at a time."""
    clock = shot.clock
    return snapshot_store(need.fields, need.zone, clock.nsteps, clock.tapped(False), PIECE, shot.dtype)
