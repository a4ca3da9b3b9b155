"""Rebuilding the wavefield backward from the model's edges."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._checks import Array
from ..grid.box import Box
from ..grid.mesh import Mesh
from ..propagation.propagator import Propagation
from ..propagation.shot import PlannedShot, Shot
from .hooks import Record, SnapshotHook
from .protocol import RecordingTask, SourceWavefield, Storage, StorageTask, Traits, recording_hook
from .recomputed import PIECE, Recomputed, piece_store, pieces


def _faces(mesh: Mesh) -> list[Box]:
    """The cells of the layer that the stencil reads from inside the model."""
    inside, half, faces = mesh.interior & mesh.updated, mesh.space_order // 2, []
    for axis, (lo, hi) in enumerate(zip(*mesh.interior, strict=True)):
        for ends in [(hi, hi + half)] + [(lo - half, lo)] * (lo > 0):
            lo_hi = ((*old[:axis], new, *old[axis + 1 :]) for old, new in zip(inside, ends, strict=True))
            faces.append(Box(*lo_hi))
    return faces


class _Reversed(Recomputed):
    """The last two levels, and the faces at every step. Inside the model nothing is damped."""

    def start(self, shot: Shot, request: RecordingTask) -> Array:
        """Propagation forward, and return the traces."""
        # What leaves a shrinking box could not be brought back, so this takes the whole grid.
        sweep = shot.forward(shot.whole_grid)
        tap = recording_hook(shot, request, self) if request.illumination else None
        count = len(shot.scheme.equation.stepped)
        self._history: list[tuple[Any, Array]] = [
            (
                (..., *face.within(sweep.frame).slices),
                np.empty((sweep.nsteps, count, *face.shape), shot.dtype),
            )
            for face in _faces(shot.mesh)
        ]
        for step in range(sweep.nsteps):
            for cells, saved in self._history:
                saved[step] = sweep.level()[cells]
            sweep.advance(step + 1, tap)
        self._last = sweep.level().copy(), sweep.level(-1).copy()
        return sweep.traces

    def _backward(self, shot: Shot) -> Iterator[range]:
        sweep = Propagation(
            shot.domain(shot.whole_grid), (shot.source, shot.signal), reverse=True, probed=True
        )
        sweep.level(-1)[...], sweep.level()[...] = self._last
        tap = SnapshotHook(Record(), self.store)
        for piece in reversed(pieces(sweep.nsteps)):
            for step in reversed(piece):
                # The layer is not run backward, but the faces shield the model from it.
                for cells, saved in self._history:
                    sweep.level()[cells] = saved[step]
                sweep.advance(sweep.nsteps - step, tap)
            yield piece


@dataclass(frozen=True)
class BoundarySaving(Storage):
    """Keep the wavefield around the model's edges, and rebuild it backward in time.

    It costs one more sweep. The gradient is that of `FullStorage`, to rounding, in every cell but the
    outermost: the absorbing layer cannot be run backward, so the edge cells lack its share.
    """

    _traits: ClassVar[Traits] = Traits(at_nyquist=False, reverses=True)

    def _covers_pml(self, shot: PlannedShot) -> bool:
        return False

    def _nbytes(self, shot: PlannedShot, need: StorageTask) -> int:
        faces = sum(face.size for face in _faces(shot.mesh)) * len(shot.scheme.equation.stepped)
        history = faces * shot.time.nsteps * np.dtype(shot.dtype).itemsize
        # The last two levels, and the three and the coefficients of the sweep that goes back.
        return history + shot.propagation_bytes(6, shot.whole_grid) + PIECE * need.field_bytes(shot)

    def _record(self, shot: Shot, request: RecordingTask) -> tuple[SourceWavefield, Array]:
        background = _Reversed(piece_store(shot, request), held=self._nbytes(shot, request))
        return background, background.start(shot, request)
