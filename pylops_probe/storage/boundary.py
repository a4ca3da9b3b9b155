"""Rebuilding the wavefield backward from the model's edges."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._checks import Array
from ..wave.box import Box, copy_cells
from ..wave.mesh import HALO, Mesh
from ..wave.reach import Segment
from ..wave.shot import Outline, Shot
from ..wave.sweep import Sweep
from ..wave.tap import Tap
from .base import Background, Request, Storage, field_bytes, recording_tap
from .recomputed import PIECE, Streamed, piece_store, pieces


def _faces(mesh: Mesh) -> list[Box]:
    """The cells of the layer that the stencil reads from inside the model."""
    inside, half, faces = mesh.interior & mesh.stepped, mesh.space_order // 2, []
    for axis, (lo, hi) in enumerate(zip(*mesh.interior, strict=True)):
        for ends in [(hi, hi + half)] + [(lo - half, lo)] * (lo > 0):
            lo_hi = ((*old[:axis], new, *old[axis + 1 :]) for old, new in zip(inside, ends, strict=True))
            faces.append(Box(*lo_hi))
    return faces


class _Reversed(Streamed):
    """The last two levels, and the faces at every step. Inside the model nothing is damped."""

    def start(self, shot: Shot, request: Request) -> Array:
        """Sweep forward, and return the traces."""
        # What leaves a shrinking box could not be brought back, so this takes the whole grid.
        sweep = shot.forward(shot.whole_grid)
        tap = recording_tap(shot, request, self) if request.illumination else None
        self._history = {
            face: np.empty((sweep.nsteps, *face.shape), shot.dtype) for face in _faces(shot.mesh)
        }
        views = [(face.within(sweep.frame).slices, saved) for face, saved in self._history.items()]
        for step in range(sweep.nsteps):
            for cells, saved in views:
                saved[step] = sweep.level()[cells]
            sweep.advance(step + 1, tap)
        self._frame, self._last = sweep.frame, sweep.save()
        self.held = _bytes(shot, self.store.zone)
        return sweep.traces

    def _backward(self, shot: Shot) -> Iterator[range]:
        nsteps, inside = shot.clock.nsteps, shot.mesh.interior & shot.mesh.stepped
        sweep = Sweep(shot.medium, [Segment(nsteps, inside)], shot.source, shot.signal, reverse=True)
        copy_cells(sweep.level(-1), sweep.frame, self._last.now, self._frame, sweep.frame)
        copy_cells(sweep.level(), sweep.frame, self._last.before, self._frame, sweep.frame)
        views = [(face.within(sweep.frame).slices, saved) for face, saved in self._history.items()]
        tap = Tap("record", self.store, field=self.field)
        for piece in reversed(pieces(nsteps)):
            for step in reversed(piece):
                for cells, saved in views:
                    sweep.level()[cells] = saved[step]
                sweep.advance(nsteps - step, tap)
            yield piece


def _bytes(shot: Outline, zone: Box) -> int:
    faces = sum(field_bytes(shot, face) for face in _faces(shot.mesh)) * shot.clock.nsteps
    last, sweep = (field_bytes(shot, box.grown(HALO)) for box in (shot.mesh.whole, shot.mesh.interior))
    return faces + 2 * last + 4 * sweep + PIECE * field_bytes(shot, zone)


@dataclass(frozen=True)
class BoundarySaving(Storage):
    """Keep the wavefield around the model's edges, and rebuild it backward in time.

    It costs one more sweep. The gradient is that of `FullStorage`, to rounding, in every cell but the
    outermost: the absorbing layer cannot be run backward, so the edge cells lack its share.
    """

    _strided: ClassVar[bool] = False

    def _covers_layer(self, shot: Outline) -> bool:
        return False

    def _nbytes(self, shot: Outline, zone: Box) -> int:
        return _bytes(shot, zone)

    def _record(self, shot: Shot, request: Request) -> tuple[Background, Array]:
        background = _Reversed(piece_store(shot, self._zone(shot)), request.field)
        return background, background.start(shot, request)
