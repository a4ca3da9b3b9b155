"""Rebuilding the wavefield backward from the model's edges."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._checks import Array
from .._grids import on_last_axes
from ..grid.box import Box
from ..grid.mesh import Mesh
from ..propagation.propagator import Propagation
from ..propagation.shot import PlannedShot, Shot
from .hooks import Record, SnapshotHook
from .protocol import RecordingTask, SourceWavefield, Storage, StorageTask, Traits, recording_hook
from .recomputed import PIECE, Recomputed, piece_store, pieces


def _faces(mesh: Mesh) -> list[Box]:
    """Return the strips of the PML that the stencil reads from inside the model."""
    inside, reach, faces = mesh.interior & mesh.updated, mesh.space_order // 2, []
    for axis, (lo, hi) in enumerate(zip(*mesh.interior, strict=True)):
        starts = [hi, lo - reach] if lo > 0 else [hi]  # there is none above a free surface
        for start in starts:
            face_lo, face_hi = list(inside.lo), list(inside.hi)
            face_lo[axis], face_hi[axis] = start, start + reach
            faces.append(Box(tuple(face_lo), tuple(face_hi)))
    return faces


class _Reversed(Recomputed):
    """Keeps the last two time levels, and the faces at every step.

    Nothing is damped inside the model, so there the same update also steps backward:
    ``u[n-1] = 2 u[n] - u[n+1] + K Δu[n]``.
    """

    def run_forward(self, shot: Shot, task: RecordingTask) -> Array:
        """Run the source wavefield, and return the receivers' traces."""
        # What leaves a shrinking box could not be brought back, so this takes the whole grid.
        propagation = shot.forward(shot.whole_grid)
        hook = recording_hook(shot, task, self) if task.illumination else None
        leading = propagation.nsteps, len(shot.scheme.equation.fields.wavefields)
        self._faces = [face.within(propagation.box) for face in _faces(shot.mesh)]
        self._histories = [np.empty((*leading, *face.shape), shot.dtype) for face in self._faces]
        for step in range(propagation.nsteps):
            for face, history in zip(self._faces, self._histories, strict=True):
                history[step] = propagation.level()[on_last_axes(face.slices)]
            propagation.advance(step + 1, hook)
        self._last_levels = propagation.level().copy(), propagation.level(-1).copy()
        return propagation.traces

    def _backward(self, shot: Shot) -> Iterator[range]:
        domain = shot.domain(shot.whole_grid)
        propagation = Propagation(domain, (shot.source, shot.signal), reverse=True, stored=True)
        propagation.level(-1)[...], propagation.level()[...] = self._last_levels
        hook = SnapshotHook(Record(), self.store)
        for piece in reversed(pieces(propagation.nsteps)):
            for step in reversed(piece):
                # The PML is not run backward, but the faces shield the model from it.
                for face, history in zip(self._faces, self._histories, strict=True):
                    propagation.level()[on_last_axes(face.slices)] = history[step]
                propagation.advance(propagation.nsteps - step, hook)
            yield piece


@dataclass(frozen=True)
class BoundarySaving(Storage):
    """Keep the wavefield around the model's edges, and rebuild it backward in time.

    It costs one more propagation. The gradient is that of `FullStorage`, to rounding, in every cell but the
    outermost: the absorbing layer cannot be run backward, so the edge cells lack its share.
    """

    _traits: ClassVar[Traits] = Traits(at_nyquist=False, reverses=True)

    def _covers_pml(self, shot: PlannedShot) -> bool:
        return False

    def _nbytes(self, shot: PlannedShot, task: StorageTask) -> int:
        faces = sum(face.size for face in _faces(shot.mesh)) * len(shot.scheme.equation.fields.wavefields)
        history = faces * shot.time.nsteps * shot.itemsize
        # The last two levels, and the three and the coefficients of the propagation that goes back.
        return history + shot.propagation_bytes(6, shot.whole_grid) + PIECE * task.snapshot_bytes(shot)

    def _record(self, shot: Shot, task: RecordingTask) -> tuple[SourceWavefield, Array]:
        source = _Reversed(piece_store(shot, task), held=self._nbytes(shot, task))
        return source, source.run_forward(shot, task)
