"""One shot's subsurface-offset gathers, at a few places along x.

At a place x, and for each depth z and half-offset h, that is ::

    gather(h, z) = Σ_t a(x - h, z, t) b(x + h, z, t)

with a and b the quantities of the source and the adjoint wavefield that the velocity's gradient multiplies.
Only the vertical plane through the places is stored, so a 3D shot takes no more of this memory than a 2D one.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..fitting.data_operator import PerShot
from ..fitting.datafit import live_traces
from ..grid.box import Box
from ..kernels.quantities import Correlation, adjoint_quantities, source_quantities
from ..propagation.medium import Medium
from ..propagation.shot import PlannedShot, Shot
from ..storage.hooks import Record, SnapshotHook
from ..storage.stores.snapshots import StoredWavefield, snapshot_store
from . import modelling
from .observed import Observed, ShotTask

_ADJOINT_SNAPSHOTS = 32  # that are held at once
_ROWS = 32  # that are correlated at once, out to the same half-offset


class OffsetGathers(NamedTuple):
    """`images` has the shape (correlations, places, z, half-offsets), and `illumination` (places, z)."""

    images: Array
    illumination: Array


@dataclass(frozen=True)
class OffsetMigration:
    """The work on each shot.

    `columns` holds the places' cells in the mesh's order of axes but without z, shape (places, ndim - 1).
    Half-offsets go up to `reaches` cells either way, shape (places, z).
    For `weights` and `subtract`, see `rtm`.
    """

    medium: Medium
    observed: Observed
    weights: PerShot | None
    subtract: bool
    correlations: tuple[Correlation, ...]
    columns: Array
    reaches: Array

    @property
    def reach(self) -> int:
        return int(self.reaches.max())

    @property
    def _box(self) -> Box:
        interior, margin = self.medium.scheme.mesh.interior, np.zeros(self.columns.shape[1], int)
        margin[-1] = self.reach
        lo, hi = self.columns.min(axis=0) - margin, self.columns.max(axis=0) + margin + 1
        return Box((interior.lo[0], *lo.tolist()), (interior.hi[0], *hi.tolist())) & interior

    def nbytes(self, shot: PlannedShot) -> int:
        """Return the most memory that a shot takes."""
        snapshots = len(source_quantities(self.correlations)) * (shot.time.samples + _ADJOINT_SNAPSHOTS)
        return snapshots * self._box.size * shot.itemsize + shot.propagation_bytes(4) + shot.trace_bytes

    def __call__(self, task: ShotTask) -> OffsetGathers:
        shot = modelling.shot_of(self.medium, self.observed.survey, task.shot, pointwise=False)
        shape = len(self.columns), shot.mesh.cells[0]
        result = OffsetGathers(
            np.zeros((len(self.correlations), *shape, 2 * self.reach + 1)), np.zeros(shape)
        )
        box, steps = self._box & shot.source_cells.box, shot.time.stored_steps(at_nyquist=True)
        if not box.size:
            return result
        source = snapshot_store(
            source_quantities(self.correlations), box, shot.time.nsteps, steps, len(steps), shot.dtype
        )
        forward = shot.forward()
        forward.advance(forward.nsteps, SnapshotHook(Record(), source))
        gather = self._reflections(task, shot.gather(forward.traces))
        del forward

        adjoint, peak = shot.adjoint(gather, at_nyquist=True)
        latest = snapshot_store(
            adjoint_quantities(self.correlations),
            box,
            shot.time.nsteps,
            steps,
            _ADJOINT_SNAPSHOTS,
            shot.dtype,
        )
        hook = SnapshotHook(Record(), latest)
        for first in reversed(range(0, len(steps), _ADJOINT_SNAPSHOTS)):
            latest.values.fill(0)
            adjoint.advance(adjoint.nsteps - steps[first], hook)
            self._correlate(shot, source, latest, first, result)
        result.images[...] *= peak * shot.amplitude * shot.time.stride
        result.illumination[...] *= shot.amplitude**2
        return result

    def _reflections(self, task: ShotTask, modelled: Array) -> Array:
        observed, weights = self.observed.read(task), self.weights and self.weights(task.shot)
        gather = (observed - modelled) * live_traces(observed) if self.subtract else observed
        return gather if weights is None else weights.matvec(gather.ravel()).reshape(gather.shape)

    def _correlate(
        self, shot: Shot, source: StoredWavefield, adjoint: StoredWavefield, first: int, result: OffsetGathers
    ) -> None:
        """Add the products of the `adjoint` snapshots with the `source` snapshots from number `first` on."""
        box = source.box
        u = source.values[:, first : first + _ADJOINT_SNAPSHOTS]
        w, first_row = adjoint.values[:, : u.shape[1]], box.within(shot.mesh.interior).lo[0]
        for place, column in enumerate(self.columns - box.lo[1:]):
            if (column < 0).any() or (column >= box.shape[1:]).any():
                continue
            *across, x = column
            lit = u[0][(..., *column)]
            for top in range(0, box.shape[0], _ROWS):
                depths = slice(top, min(top + _ROWS, box.shape[0]))
                rows = slice(first_row + depths.start, first_row + depths.stop)
                reach = min(self.reaches[place, rows].max(), x, box.shape[-1] - 1 - x)
                window = (slice(None), depths, *across, slice(x - reach, x + reach + 1))
                half_offsets = slice(self.reach - reach, self.reach + reach + 1)
                for image, correlation in zip(result.images, self.correlations, strict=True):
                    for of_source, of_adjoint in correlation.products:
                        # NumPy's fast loop needs both factors to run forward in memory.
                        a = u[source.quantities.index(of_source)][window][..., ::-1].copy()
                        b = w[adjoint.quantities.index(of_adjoint)][window]
                        image[place, rows, half_offsets] += np.einsum("tzh,tzh->zh", a, b)
            result.illumination[place, first_row : first_row + box.shape[0]] += np.sum(
                lit**2, axis=0, dtype=float
            )
