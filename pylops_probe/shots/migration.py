"""The work on one shot that needs its source's wavefield again: migration, and Born modelling."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from .._checks import Array
from ..imaging import Recipe
from ..kernels.equation import Products
from ..parallel.tree import TaskOutput
from ..propagation.shot import PlannedShot, Shot
from ..storage.monitor_cells import MonitorCells, most_monitor_cells
from ..storage.protocol import Recorder, RecordingTask, SourceWavefield, StorageTask
from ..storage.recomputed import Recomputed, piece_store
from .born import BornPair, MonitorValues, scales_points
from .images import Image, Patch
from .observed import Observed, ShotTask
from .scene import Scene, Traces
from .sizes import working_bytes


class Reuse(NamedTuple):
    """A shot's background from an earlier call, or else the bytes within which a new one is sent back."""

    background: SourceWavefield | None = None
    room: int = 0


@dataclass(frozen=True)
class Migration:
    """How the shots of a scene are imaged. Methods that take a `Reuse` return `TaskOutput`."""

    scene: Scene
    recorder: Recorder
    recipe: Recipe
    images: tuple[Products, ...]
    sample: MonitorCells
    draw: int
    observed: Observed
    illumination: bool = False

    @property
    def windowed(self) -> bool:
        """Whether a shot reads only the part of the model that its waves reach."""
        return self.recipe.condition is None and not self.recorder.traits.reverses

    def shot(self, index: int) -> Shot:
        return self.scene.shot(index, self.recipe.condition is None)

    def need(self, shot: PlannedShot, layer: bool | None = None) -> StorageTask:
        layer = self.recorder.covers_pml(shot) if layer is None else layer
        zone = shot.zone(layer and not self.recipe.inverse_scattering)
        sites = most_monitor_cells(shot.mesh) * self.recorder.traits.probed
        return StorageTask(
            self.images,
            zone,
            sites,
            working_bytes(shot, zone, sites, self.images, self.recipe.condition),
        )

    def record(
        self, shot: Shot, ticket: ShotTask, adjoint_source: Callable[[Array], Array] | None = None
    ) -> tuple[SourceWavefield, Array]:
        """Propagation forward, for the background and the traces."""
        request = RecordingTask(
            **vars(self.need(shot)),
            draw=self.draw,
            sample=self.sample,
            illumination=self.illumination,
            observed=functools.partial(self.observed.read, ticket),
            adjoint_source=adjoint_source or functools.partial(_noise, shot, self.draw),
        )
        background, traces = self.recorder.record(shot, request)
        if scales_points(shot, self.images) is not None and shot.acquisition.receivers.directed.any():
            background.gather = shot.gather(traces)
        return background, traces

    def two_sweeps(self, ticket: ShotTask, adjoint_source: Callable[[Array], Array]) -> Image:
        """Migrate what `adjoint_source` makes of the modelled gather."""
        shot = self.shot(ticket.shot)
        background, traces = self.record(shot, ticket, adjoint_source)
        gather = shot.gather(traces)
        del traces
        gather = adjoint_source(gather)
        return self.image(shot, background, gather)

    def image(self, shot: Shot, background: SourceWavefield, gather: Array) -> Image:
        cells, images, spots, nbytes = self._pair(shot, background).migrate(gather)
        if spots is not None:
            fold = functools.partial(self.sample.fold, background.store.zone)
            spots = MonitorValues(fold(spots.exact), fold(spots.probed), fold(spots.energy, layer=False))
        nbytes = max(nbytes, shot.propagation_bytes(4)) + background.nbytes + shot.trace_bytes
        return Image(Patch(cells, images), self._lit(shot, background), spots, background.store.rank, nbytes)

    def model(self, ticket: ShotTask, keeping: Reuse) -> TaskOutput:
        """The shot's data, and from the same sweep its background if that can be kept."""
        shot = self.shot(ticket.shot)
        if not self.recorder.traits.reusable or self.recorder.nbytes(shot, self.need(shot)) > keeping.room:
            return TaskOutput(self.scene.model(ticket.shot))
        background, traces = self.record(shot, ticket)
        return TaskOutput(Traces(shot.gather(traces), 0), kept=self._to_keep(background, keeping))

    def migrate(self, ticket: ShotTask, keeping: Reuse, gather: Array) -> TaskOutput:
        """Against a background that does not depend on `gather`. The result is the bytes held."""
        shot = self.shot(ticket.shot)
        background = keeping.background or self.record(shot, ticket)[0]
        image = self.image(shot, background, gather)
        return TaskOutput(image.nbytes, image, self._to_keep(background, keeping))

    def illuminate(self, ticket: ShotTask, keeping: Reuse) -> TaskOutput:
        """From the kept background, if that has the illumination."""
        shot, background = self.shot(ticket.shot), keeping.background
        if background is None or background.energy is None:
            background = replace(self, illumination=True).record(shot, ticket)[0]
        return TaskOutput(
            None, Image(illumination=self._lit(shot, background)), self._to_keep(background, keeping)
        )

    def scatter(self, images: Array, ticket: ShotTask, keeping: Reuse) -> TaskOutput:
        """The transpose of `migrate`."""
        if keeping.background is None and not self.recorder.traits.at_nyquist:
            return self.scatter_exactly(images, ticket, keeping)  # the same result, with nothing stored
        shot = self.shot(ticket.shot)
        background = keeping.background or self.record(shot, ticket)[0]
        return TaskOutput(
            _scattered(self._pair(shot, background), images), kept=self._to_keep(background, keeping)
        )

    def scatter_exactly(self, images: Array, ticket: ShotTask, keeping: Reuse) -> TaskOutput:
        """Born modelling with the background at every step, computed alongside."""
        shot = self.shot(ticket.shot)
        store = piece_store(shot, self.need(shot, True if self.recorder.traits.at_nyquist else None))
        background = Recomputed(store, held=store.nbytes + shot.propagation_bytes(3))
        return TaskOutput(_scattered(replace(self._pair(shot, background), at_nyquist=False), images))

    def _pair(self, shot: Shot, background: SourceWavefield) -> BornPair:
        return BornPair(shot, background, self.images, self.recipe.condition, self.recorder.traits.at_nyquist)

    def _to_keep(self, background: SourceWavefield, keeping: Reuse) -> SourceWavefield | None:
        fresh = background is not keeping.background
        return (
            background
            if fresh and self.recorder.traits.reusable and background.nbytes <= keeping.room
            else None
        )

    def _lit(self, shot: Shot, background: SourceWavefield) -> Patch | None:
        """The time integral of the squared background, on the model's cells."""
        if background.energy is None:
            return None
        zone, interior, dt = background.store.zone, shot.mesh.interior, shot.time.dt
        unit = shot.amplitude / (1 if background.store.fields[0] == "pressure" else dt**2)
        scale = unit**2 * dt * shot.time.steps_between(self.recorder.traits.at_nyquist)
        energy = np.multiply(background.energy[0][(zone & interior).within(zone).slices].T, scale)
        return Patch((zone & interior).within(interior).slices[::-1], energy)


def _scattered(pair: BornPair, images: Array) -> Traces:
    gather, nbytes = pair.demigrate(images)
    return Traces(gather, nbytes + pair.background.nbytes + pair.shot.trace_bytes)


def _noise(shot: Shot, draw: int, gather: Array) -> Array:
    """A gather in the wavelet's band, for choices that must not depend on the one to be migrated."""
    noise = np.random.default_rng([draw, shot.acquisition.index]).standard_normal(gather.shape)
    wavelet = shot.acquisition.wavelets[[shot.acquisition.lead]]
    return fftconvolve(noise, wavelet, axes=1)[:, : gather.shape[1]]
