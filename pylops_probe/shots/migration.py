"""The work on one shot that needs its source wavefield again: migration, and Born modelling."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from .._checks import Array
from ..grid.terrain import Terrain
from ..imaging import Recipe
from ..kernels.quantities import Correlation
from ..parallel.tree import TaskOutput
from ..propagation.medium import Medium
from ..propagation.shot import PlannedShot, Shot
from ..storage.monitor_cells import MonitorCells, most_monitor_cells
from ..storage.protocol import RecordingTask, SourceWavefield, Storage, StorageTask
from ..storage.recomputed import Recomputed, piece_store
from . import modelling
from .born import BornPair
from .conditioned import ConditionedPair
from .images import Image, MonitorValues, Patch
from .modelling import Modelled
from .observed import Observed, ShotTask
from .sizes import working_bytes


class Reuse(NamedTuple):
    """A shot's source wavefield from an earlier call.

    Without one, a new one is sent back if it fits in `room`.
    """

    source: SourceWavefield | None = None
    room: int = 0  # bytes


@dataclass(frozen=True)
class Migration:
    """All that a worker needs to image any shot of a survey in one medium."""

    medium: Medium
    observed: Observed
    storage: Storage
    recipe: Recipe
    correlations: tuple[Correlation, ...]
    monitor_cells: MonitorCells
    draw: int
    illumination: bool = False

    def migrate_residual(self, task: ShotTask, adjoint_source: Callable[[Array], Array]) -> Image:
        """Model a shot, and migrate what `adjoint_source` makes of its gather.

        That is one shot's gradient.
        """
        shot = self.shot(task.shot)
        source, traces = self._record(shot, task, adjoint_source)
        gather = shot.gather(traces)
        del traces
        gather = adjoint_source(gather)
        return self._image(shot, source, gather)

    def shot(self, index: int) -> Shot:
        return modelling.shot_of(self.medium, self.observed.survey, index, self.recipe.pointwise)

    @property
    def reads_a_window(self) -> bool:
        """Whether a shot reads only the part of the model that its waves reach."""
        return self.recipe.pointwise and not self.storage._traits.reverses

    def storage_task(self, shot: PlannedShot, with_pml: bool | None = None) -> StorageTask:
        """Return what must be stored for a shot. By default the storage says whether the PML is imaged."""
        if with_pml is None:
            with_pml = self.storage._covers_pml(shot)
        differentiated = bool(self.recipe.inverse_scattering)
        box = shot.imaged_box(with_pml and not differentiated)
        traits = self.storage._traits
        monitor_count = traits.lossy * most_monitor_cells(shot.mesh, traits.few_monitor_cells, differentiated)
        other_bytes = working_bytes(shot, box, monitor_count, self.correlations, self.recipe.condition)
        return StorageTask(self.correlations, box, differentiated, monitor_count, other_bytes)

    def _record(
        self, shot: Shot, task: ShotTask, adjoint_source: Callable[[Array], Array] | None = None
    ) -> tuple[SourceWavefield, Array]:
        """Run the source wavefield into the storage. Also return the receivers' traces."""
        recording = RecordingTask(
            **vars(self.storage_task(shot)),
            draw=self.draw,
            monitor_cells=self.monitor_cells,
            illumination=self.illumination,
            observed=functools.partial(self.observed.read, task),
            adjoint_source=adjoint_source or functools.partial(_noise, shot, self.draw),
        )
        source, traces = self.storage._record(shot, recording)
        scales_stations = any(correlation.scales_stations for correlation in self.correlations)
        if scales_stations and shot.acquisition.receivers.scaled.any():
            source.gather = shot.gather(traces)
        return source, traces

    def _pair(self, shot: Shot, source: SourceWavefield, at_nyquist: bool) -> BornPair:
        if self.recipe.condition is None:
            return BornPair(shot, source, self.correlations, at_nyquist)
        return ConditionedPair(shot, source, self.correlations, at_nyquist, self.recipe.condition)

    def _image(self, shot: Shot, source: SourceWavefield, gather: Array) -> Image:
        """Run the adjoint wavefield of a gather against the source wavefield."""
        images, monitored, nbytes = self._pair(shot, source, self.storage._traits.at_nyquist).migrate(gather)
        if monitored is not None:
            sample, box = self.monitor_cells, source.store.box
            exact, probed = sample.fold(box, monitored.exact), sample.fold(box, monitored.probed)
            monitored = MonitorValues(exact, probed, sample.pick(box, monitored.illumination))
        nbytes = max(nbytes, shot.propagation_bytes(4)) + source.nbytes + shot.trace_bytes
        illumination = self._illumination(shot, source)
        return Image(images, illumination, monitored, source.store.rank, nbytes, source.storage_bytes)

    def _illumination(self, shot: Shot, source: SourceWavefield) -> Patch | None:
        """Return the time integral of the squared source wavefield, in the model's cells and in SI units."""
        if source.illumination is None:
            return None
        box, dt = source.store.box, shot.time.dt
        in_model = box & shot.mesh.interior
        unit = shot.amplitude / dt ** source.store.quantities[0].derivatives
        scale = unit**2 * dt * shot.time.steps_between(self.storage._traits.at_nyquist)
        squares = source.illumination[0]
        if isinstance(shot.scheme.topography, Terrain):
            squares = shot.scheme.topography.in_cells(squares, box)
        values = np.multiply(squares[in_model.within(box).slices].T, scale)
        return Patch(in_model.within(shot.mesh.interior).slices[::-1], values)

    # The tasks of a Jacobian, which keeps source wavefields from one call to the next.

    def model(self, task: ShotTask, reuse: Reuse) -> TaskOutput:
        """Model the shot's data, and keep its source wavefield if there is room."""
        shot = self.shot(task.shot)
        if (
            not self.storage._traits.reusable
            or self.storage._nbytes(shot, self.storage_task(shot)) > reuse.room
        ):
            return TaskOutput(modelling.model(self.medium, self.observed.survey, task.shot))
        source, traces = self._record(shot, task)
        return TaskOutput(Modelled(shot.gather(traces), 0), kept=self._to_keep(source, reuse))

    def migrate(self, task: ShotTask, reuse: Reuse, gather: Array) -> TaskOutput:
        """Migrate a gather, with probes that do not depend on it. The result is the bytes that were held."""
        shot = self.shot(task.shot)
        source = reuse.source or self._record(shot, task)[0]
        image = self._image(shot, source, gather)
        return TaskOutput(image.nbytes, image, self._to_keep(source, reuse))

    def illuminate(self, task: ShotTask, reuse: Reuse) -> TaskOutput:
        """Give the shot's illumination, from its kept source wavefield if that has it."""
        shot, source = self.shot(task.shot), reuse.source
        if source is None or source.illumination is None:
            source = replace(self, illumination=True)._record(shot, task)[0]
        return TaskOutput(
            None, Image(illumination=self._illumination(shot, source)), self._to_keep(source, reuse)
        )

    def scatter(self, images: Array, task: ShotTask, reuse: Reuse) -> TaskOutput:
        """Do Born modelling with the stored source wavefield: the transpose of `migrate`."""
        at_nyquist = self.storage._traits.at_nyquist
        if reuse.source is None and not at_nyquist:
            return self.scatter_exactly(images, task, reuse)  # the same result, with nothing stored
        shot = self.shot(task.shot)
        source = reuse.source or self._record(shot, task)[0]
        data = _born_data(self._pair(shot, source, at_nyquist), images)
        return TaskOutput(data, kept=self._to_keep(source, reuse))

    def scatter_exactly(self, images: Array, task: ShotTask, reuse: Reuse) -> TaskOutput:
        """Do Born modelling with the true source wavefield at every step, which is computed alongside."""
        shot = self.shot(task.shot)
        # With a storage that has every step, this must stay the transpose of `migrate`, PML or not.
        with_pml = self.storage._traits.at_nyquist or self.storage._covers_pml(shot)
        store = piece_store(shot, self.storage_task(shot, with_pml))
        source = Recomputed(store, held=store.nbytes + shot.propagation_bytes(3))
        return TaskOutput(_born_data(self._pair(shot, source, at_nyquist=False), images))

    def _to_keep(self, source: SourceWavefield, reuse: Reuse) -> SourceWavefield | None:
        is_new = source is not reuse.source
        return source if is_new and self.storage._traits.reusable and source.nbytes <= reuse.room else None


def _born_data(pair: BornPair, images: Array) -> Modelled:
    gather, nbytes = pair.scatter(images)
    return Modelled(gather, nbytes + pair.source.nbytes + pair.shot.trace_bytes)


def _noise(shot: Shot, draw: int, gather: Array) -> Array:
    """Return noise in the wavelet's band, to choose probes by where they must not depend on the gather."""
    noise = np.random.default_rng([draw, shot.acquisition.index]).standard_normal(gather.shape)
    wavelet = shot.acquisition.wavelets[[shot.acquisition.first_source]]
    return fftconvolve(noise, wavelet, axes=1)[:, : gather.shape[1]]
