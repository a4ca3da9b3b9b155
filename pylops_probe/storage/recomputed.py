"""Backgrounds that are computed again, a few steps at a time, instead of being kept."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from ..wave.box import Box
from ..wave.shot import Shot
from ..wave.store import Store, snapshot_store
from ..wave.tap import Tap
from .base import Background

# Steps that are recomputed at a time: more would save Python calls and cost as many fields.
PIECE = 4


@dataclass
class Streamed(Background):
    """Every step, computed again as it is needed. Subclasses can also go in reverse."""

    held: int | None = None  # a subclass's bytes, with all that it needs to go back

    @property
    def nbytes(self) -> int:
        return super().nbytes if self.held is None else self.held

    def pieces(self, shot: Shot, reverse: bool) -> Iterator[range]:
        if reverse:
            yield from self._backward(shot)
            return
        sweep, tap = shot.forward(recorded=False), Tap("record", self.store, field=self.field)
        for piece in pieces(sweep.nsteps):
            sweep.advance(piece.stop, tap)
            yield piece

    def _backward(self, shot: Shot) -> Iterator[range]:
        raise TypeError("A streamed wavefield only goes forward.")


def pieces(nsteps: int) -> list[range]:
    """All steps, in runs that fill a `piece_store`."""
    return [range(start, min(start + PIECE, nsteps)) for start in range(0, nsteps, PIECE)]


def piece_store(shot: Shot, zone: Box) -> Store:
    """A store for one of `pieces` at a time."""
    return snapshot_store(zone, shot.clock.nsteps, shot.clock.tapped(False), PIECE, shot.dtype)
