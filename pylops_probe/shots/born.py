"""Migration and Born modelling of one shot. Each is the exact transpose of the other, for any storage.

Migration runs the adjoint wavefield of a gather backward in time, and forms for each correlation ::

    image(x) = Σ_t Σ_products a(x, t) b(x, t)

where a is a stored quantity of the source wavefield, and b one of the adjoint wavefield. In plain acoustics
that is ``Σ_t ü w``. Born modelling injects ``image(x) a(x, t)`` as a force, and records what it scatters.

These images are not yet gradients: `operators.linearisation` multiplies their sum over shots by the
equation's factors.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._grids import on_last_axes
from ..compiler.buffers import zeros
from ..grid.staggering import halfway, halfway_transposed
from ..grid.terrain import Terrain
from ..kernels.quantities import Correlation, adjoint_quantities
from ..propagation.medium import Stations
from ..propagation.propagator import Propagation
from ..propagation.shot import Shot
from ..storage.hooks import Correlate, MonitorTraces, Scatter, SnapshotHook
from ..storage.protocol import SourceWavefield, new_monitor_traces
from .images import MonitorValues, Patch
from .modelling import Modelled


class Migrated(NamedTuple):
    images: Patch
    monitored: MonitorValues | None  # if the storage is lossy
    nbytes: int  # that the adjoint propagation held beside the source wavefield


class Correlated(NamedTuple):
    """Images as a kernel leaves them, before any scaling."""

    images: Array
    at_monitor_cells: Array
    extra_bytes: int


@dataclass(frozen=True)
class BornPair:
    """Migration and Born modelling against the stored `source` wavefield, with products formed cell by cell.

    `at_nyquist` says whether that has a snapshot only at the Nyquist sampling, or at every step.
    """

    shot: Shot
    source: SourceWavefield
    correlations: tuple[Correlation, ...]
    at_nyquist: bool

    @property
    def _stride(self) -> int:
        """The number of time steps that each snapshot stands for in a sum over time."""
        return self.shot.time.steps_between(self.at_nyquist)

    # Migration

    def migrate(self, gather: Array) -> Migrated:
        """Return the images of a (nreceivers, nt) gather."""
        shot, station_image = self.shot, self._station_image
        adjoint, peak = shot.adjoint(gather, self.at_nyquist, recorded=station_image is not None)
        monitor = self._new_adjoint_monitor()
        images, at_monitor_cells, nbytes = self._correlate(adjoint, monitor)
        nbytes += adjoint.nbytes + images.nbytes + (monitor.traces.nbytes if monitor else 0)
        adjoint_at_sources = adjoint.traces
        del adjoint  # frees its wavefield

        # Both wavefields ran with signals of unit size.
        scale = peak * shot.amplitude
        images *= scale * self._stride
        monitored = self._monitor_values(monitor, at_monitor_cells, scale * self._stride)
        if station_image is not None:
            self._add_station_terms(images[station_image], gather, adjoint_at_sources, scale)
        return Migrated(self._on_model(images), monitored, nbytes)

    def _correlate(self, adjoint: Propagation, monitor: MonitorTraces | None) -> Correlated:
        """Run the adjoint wavefield, and add its products with the source wavefield at each snapshot."""
        store = self.source.store
        images = zeros((len(self.correlations), *store.box.shape), self.shot.dtype)
        hook = SnapshotHook(Correlate(self.correlations), store, images, monitor)
        for steps in self.source.pieces(self.shot, reverse=True):
            adjoint.advance(adjoint.nsteps - steps.start, hook)
        return Correlated(images, self._at_monitor_cells(images).astype(float), 0)

    def _on_model(self, images: Array) -> Patch:
        """Apply the transpose of `_on_mesh`: add the PML's part to the model's edge cells, among others."""
        box, terrain = self.source.store.box, self.shot.scheme.topography
        for image, correlation in zip(images, self.correlations, strict=True):
            if correlation.between and box.size:
                image[...] = halfway_transposed(image, correlation.between)
            if isinstance(terrain, Terrain) and correlation.products:
                image[...] = terrain.at_nodes_transposed(image, box)
        return Patch(*self.shot.mesh.fold(images, box))

    def _on_mesh(self, images: Array) -> Array:
        """Move images from the model's cells to where the equation has their coefficients."""
        box, terrain = self.source.store.box, self.shot.scheme.topography
        result = zeros((len(images), *box.shape), self.shot.dtype)
        for image, correlation, out in (
            zip(images, self.correlations, result, strict=True) if box.size else ()
        ):
            self.shot.mesh.extend(image, box, out)
            if isinstance(terrain, Terrain) and correlation.products:
                out[...] = terrain.at_nodes(out, box)
            if correlation.between:
                out[...] = halfway(out, correlation.between)
        return result

    # The estimate of the error; see `storage.monitor_cells`

    def _new_adjoint_monitor(self) -> MonitorTraces | None:
        if self.source.monitor is None:
            return None
        return new_monitor_traces(self.shot, adjoint_quantities(self.correlations), self.source.monitor.cells)

    def _at_monitor_cells(self, arrays: Array) -> Array:
        """Pick the monitor cells from arrays of shape (n, *store.box.shape)."""
        monitor = self.source.monitor
        cells = monitor.cells if monitor else np.zeros((0, self.shot.mesh.ndim), int)
        return arrays[on_last_axes(self.source.store.box.pick(cells))]

    def _monitor_values(
        self, adjoint: MonitorTraces | None, probed: Array, scale: float
    ) -> MonitorValues | None:
        source = self.source.monitor
        if source is None or adjoint is None:
            return None
        illumination = source.illumination * self.shot.amplitude**2 * self._stride
        return MonitorValues(
            scale * source.correlated(adjoint, self.correlations), scale * probed, illumination
        )

    # Born modelling

    def scatter(self, images: Array) -> Modelled:
        """Apply the transpose of `migrate`. The bytes are those held beside the source wavefield."""
        shot, store, station_image = self.shot, self.source.store, self._station_image
        on_mesh = self._on_mesh(images)
        source_gains = None
        if station_image is not None:
            source_gains = self._at_stations(shot.acquisition.sources, on_mesh[station_image]) / self._stride

        scattered = shot.scattered(source_gains)
        hook = SnapshotHook(Scatter(self.correlations), store, on_mesh)
        for steps in self.source.pieces(shot, reverse=False):
            scattered.advance(steps.stop, hook)
        gather = shot.gather(scattered.traces, self.at_nyquist, self._stride)

        if station_image is not None:
            receiver_gains = self._at_stations(shot.acquisition.receivers, on_mesh[station_image])
            gather += receiver_gains[:, None] * self._modelled_data()
        return Modelled(gather, scattered.nbytes + on_mesh.nbytes)

    # Stations. The buoyancy in its cell is a factor of a source's strength and of a geophone's trace, so a
    # change of it there changes the data directly, and not only by scattering.

    @property
    def _station_image(self) -> int | None:
        """The number of the correlation that belongs to that coefficient, if one is formed."""
        return next((k for k, image in enumerate(self.correlations) if image.scales_stations), None)

    def _add_station_terms(
        self, image: Array, gather: Array, adjoint_at_sources: Array, scale: float
    ) -> None:
        """Add ``Σ_t wavelet w`` in the cell of each scaled source, and ``Σ_t gather data`` for a receiver."""
        acquisition = self.shot.acquisition
        of_sources = np.einsum("ts,ts->s", adjoint_at_sources, self.shot.signal) * scale
        of_receivers = np.einsum("rt,rt->r", gather, self._modelled_data())
        for stations, terms in ((acquisition.sources, of_sources), (acquisition.receivers, of_receivers)):
            inside, index = self._nearest_cells(stations)
            np.add.at(image, index, terms[inside])

    def _nearest_cells(self, stations: Stations) -> tuple[Array, tuple[Array, ...]]:
        """Return which stations are scaled and lie in the imaged box, and their nearest cells' index."""
        box, cells = self.source.store.box, np.rint(stations.positions).astype(int)
        inside = box.holds(cells) & stations.scaled
        return inside, box.pick(cells[inside])

    def _at_stations(self, stations: Stations, image: Array) -> Array:
        inside, index = self._nearest_cells(stations)
        values = np.zeros(len(inside), image.dtype)
        values[inside] = image[index]
        return values

    def _modelled_data(self) -> Array:
        """Return the modelled gather; or zeros, if no receiver is scaled and it is not needed."""
        scaled = self.shot.acquisition.receivers.scaled
        if not scaled.any():
            return np.broadcast_to(False, (len(scaled), self.shot.time.data.size))
        return self.shot.model()[0] if self.source.gather is None else self.source.gather
