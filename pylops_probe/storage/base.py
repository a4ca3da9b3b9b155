"""The storage protocol: how the source's wavefield reaches the backward pass."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._checks import Array
from ..wave.box import Box
from ..wave.buffers import zeros
from ..wave.sample import Sample
from ..wave.shot import Outline, Shot
from ..wave.store import Store
from ..wave.tap import Tap, Watch


@dataclass(frozen=True)
class Request:
    """What a storage is asked to record for one shot."""

    field: str = "scattering"
    draw: int = 0
    observed: Array | None = None  # (nreceivers, nt)
    sample: Sample | None = None  # the cells from which the error is estimated
    illumination: bool = False
    # The gather that will be migrated, from the modelled one; None if it is not known yet.
    adjoint_source: Callable[[Array], Array] | None = None


@dataclass
class Background:
    """The source's wavefield as a storage holds it. It may outlive its `Shot`, and be pickled."""

    store: Store
    field: str
    watch: Watch | None = None
    energy: Array | None = None  # the squared field summed over the stored steps, on the zone

    @property
    def nbytes(self) -> int:
        watched = 0 if self.watch is None else self.watch.traces.nbytes
        return self.store.nbytes + watched + (0 if self.energy is None else self.energy.nbytes)

    def pieces(self, shot: Shot, reverse: bool) -> Iterator[range]:
        """Yield runs of steps, in order or in reverse, while `store` holds each."""
        yield range(shot.clock.nsteps)


def new_watch(shot: Shot, store: Store, cells: Array) -> Watch:
    """An empty watch on those of `cells` that lie in the store's zone."""
    inside = store.zone.holds(cells)
    return Watch(cells[inside], zeros((int((store.rows >= 0).sum()), int(inside.sum())), shot.dtype))


def recording_tap(shot: Shot, request: Request, background: Background) -> Tap:
    """The tap that fills `background`, and gathers what else is requested."""
    store = background.store
    if request.illumination:
        background.energy = zeros(store.zone.shape, shot.dtype)
    if request.sample is not None and store.probing is not None:
        background.watch = new_watch(shot, store, request.sample.sites)
    return Tap("record", store, background.energy, request.field, background.watch)


def record_into(shot: Shot, request: Request, store: Store) -> tuple[Background, Array]:
    """Fill `store` in one sweep."""
    background = Background(store, request.field)
    sweep = shot.forward()
    sweep.advance(sweep.nsteps, recording_tap(shot, request, background))
    return background, sweep.traces


def field_bytes(shot: Outline, zone: Box) -> int:
    """The size of one field on `zone`."""
    return zone.size * np.dtype(shot.dtype).itemsize


class Storage(ABC):
    """A way to get the source's wavefield to the backward pass. Immutable, and the same for all shots."""

    _strided: ClassVar[bool] = True  # whether it keeps only the steps of the Nyquist stride
    _probed: ClassVar[bool] = False
    _shared: ClassVar[bool] = False  # whether all cells have the same probes
    _needs_data: ClassVar[bool] = False
    _reusable: ClassVar[bool] = True  # whether a background can be read more than once

    def _covers_layer(self, shot: Outline) -> bool:
        """Whether the absorbing layer, which repeats the edge cells, counts toward their gradient."""
        return True

    def _zone(self, shot: Outline) -> Box:
        return shot.zone(self._covers_layer(shot))

    @abstractmethod
    def _nbytes(self, shot: Outline, zone: Box) -> int:
        """The most that a background on `zone` takes."""

    @abstractmethod
    def _record(self, shot: Shot, request: Request) -> tuple[Background, Array]:
        """Sweep forward. Return the background, and the sweep's traces at the receivers."""
