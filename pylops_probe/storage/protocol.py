"""The storage protocol: how the source's wavefield reaches the backward pass."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from .._checks import Array
from ..compiler.buffers import zeros
from ..grid.box import Box
from ..kernels.equation import Products, names_in
from ..propagation.shot import PlannedShot, Shot
from .hooks import MonitorTraces, Record, SnapshotHook
from .monitor_cells import MonitorCells
from .stores.snapshots import StoredWavefield


@dataclass(frozen=True)
class StorageTask:
    """What a storage is to hold for one shot: the fields of `images`, on `zone`."""

    images: tuple[Products, ...]
    zone: Box
    sites: int  # the most cells that are watched
    beside: int  # bytes that the gradient takes without the storage

    @property
    def fields(self) -> tuple[str, ...]:
        return names_in(self.images, 0)

    def field_bytes(self, shot: PlannedShot) -> int:
        """The size of one snapshot of all fields."""
        return len(self.fields) * self.zone.size * np.dtype(shot.dtype).itemsize


@dataclass(frozen=True)
class RecordingTask(StorageTask):
    """A need, with what a storage may draw its probes from."""

    draw: int
    sample: MonitorCells  # the cells from which the error is estimated
    illumination: bool
    observed: Callable[[], Array]  # (nreceivers, nt)
    adjoint_source: Callable[[Array], Array]  # from the modelled gather, one like that to be migrated


@dataclass
class SourceWavefield:
    """The source's wavefield as a storage holds it. It may outlive its `Shot`, and be pickled."""

    store: StoredWavefield
    monitor: MonitorTraces | None = None  # of a store that probes
    energy: Array | None = None  # if asked for: the first field's squares summed over the stored steps
    gather: Array | None = None  # the modelled one, if an image depends on it

    @property
    def nbytes(self) -> int:
        watched = 0 if self.monitor is None else self.monitor.traces.nbytes
        return (
            self.store.nbytes + watched + sum(a.nbytes for a in (self.energy, self.gather) if a is not None)
        )

    def pieces(self, shot: Shot, reverse: bool) -> Iterator[range]:
        """Yield runs of steps, in order or in reverse, while `store` holds each."""
        yield range(shot.time.nsteps)


def new_monitor_traces(shot: Shot, fields: tuple[str, ...], cells: Array) -> MonitorTraces:
    """An empty monitor, at the stride."""
    return MonitorTraces(fields, cells, zeros((len(fields), shot.time.samples, len(cells)), shot.dtype))


def recording_hook(shot: Shot, request: RecordingTask, background: SourceWavefield) -> SnapshotHook:
    """The tap that fills `background`, and gathers what else is requested."""
    store, sites = background.store, request.sample.sites
    if request.illumination:
        background.energy = zeros((1, *store.zone.shape), shot.dtype)
    if store.rank:
        background.monitor = new_monitor_traces(shot, store.fields, sites[store.zone.holds(sites)])
    return SnapshotHook(Record(request.illumination), store, background.energy, background.monitor)


def record_into(shot: Shot, request: RecordingTask, store: StoredWavefield) -> tuple[SourceWavefield, Array]:
    """Fill `store` in one sweep."""
    background, sweep = SourceWavefield(store), shot.forward()
    sweep.advance(sweep.nsteps, recording_hook(shot, request, background))
    return background, sweep.traces


class Traits(NamedTuple):
    at_nyquist: bool = True  # whether it keeps only the steps of the Nyquist stride
    probed: bool = False
    shared: bool = False  # whether all cells have the same probes
    needs_data: bool = False
    reusable: bool = True  # whether a background can be read more than once
    reverses: bool = False  # whether it runs the source's wave backward


class Storage(ABC):
    """A way to get the source's wavefield to the backward pass. Immutable, and the same for all shots."""

    _traits: ClassVar[Traits] = Traits()

    def _covers_pml(self, shot: PlannedShot) -> bool:
        """Whether the absorbing layer, which repeats the edge cells, counts toward their gradient."""
        return True

    @abstractmethod
    def _nbytes(self, shot: PlannedShot, need: StorageTask) -> int:
        """The most that a background takes."""

    @abstractmethod
    def _record(self, shot: Shot, request: RecordingTask) -> tuple[SourceWavefield, Array]:
        """Propagation forward. Return the background, and the sweep's traces at the receivers."""


class Recorder:
    """A storage as the package sees it. Its users see only its options."""

    def __init__(self, storage: Storage) -> None:
        self.storage, self.traits = storage, storage._traits  # noqa: SLF001
        self.covers_pml, self.nbytes = storage._covers_pml, storage._nbytes  # noqa: SLF001
        self.record = storage._record  # noqa: SLF001
