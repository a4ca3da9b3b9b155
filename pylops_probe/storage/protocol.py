"""What every storage must do: run the source wavefield forward, and keep it for the adjoint propagation.

A `Storage` is the user's choice of method, and is the same for all shots. For each shot it returns a
`SourceWavefield`, whose arrays lie in one of the `stores`. `snapshots` is the shortest example.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from .._checks import Array
from ..compiler.buffers import zeros
from ..grid.box import Box
from ..kernels.quantities import Correlation, Quantity, source_quantities
from ..propagation.shot import PlannedShot, Shot
from .hooks import MonitorTraces, Record, SnapshotHook
from .monitor_cells import MonitorCells
from .stores.snapshots import StoredWavefield


@dataclass(frozen=True)
class StorageTask:
    """What a storage must hold for one shot.

    Attributes
    ----------
    correlations : tuple of Correlation
        The images that will be formed. Their quantities of the source wavefield must be stored.
    box : Box
        The cells in which they are formed.
    differentiated : bool
        Whether the images will be differentiated in space, which amplifies noise from cell to cell.
    monitor_count : int
        The most cells that are monitored.
    other_bytes : int
        The memory that the gradient takes without the storage.
    """

    correlations: tuple[Correlation, ...]
    box: Box
    differentiated: bool
    monitor_count: int
    other_bytes: int

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return source_quantities(self.correlations)

    def snapshot_bytes(self, shot: PlannedShot) -> int:
        """Return the size of one snapshot of all quantities."""
        return len(self.quantities) * self.box.size * shot.itemsize


@dataclass(frozen=True)
class RecordingTask(StorageTask):
    """A `StorageTask` that is about to run, with all that probes may be drawn from.

    Attributes
    ----------
    draw : int
        Which draw of random probes to use.
    illumination : bool
        Whether to gather the source illumination too.
    observed : callable
        Reads the observed gather, shape (nreceivers, nt).
    adjoint_source : callable
        Turns the modelled gather into one like that which will be migrated.
    """

    draw: int
    monitor_cells: MonitorCells
    illumination: bool
    observed: Callable[[], Array]
    adjoint_source: Callable[[Array], Array]


@dataclass
class SourceWavefield:
    """The source wavefield as a storage holds it. It may outlive its `Shot`, and be pickled."""

    store: StoredWavefield
    monitor: MonitorTraces | None = None  # if the store is lossy
    illumination: Array | None = None  # if asked for: the first quantity's squares, summed over the snapshots
    gather: Array | None = None  # the modelled data, if an image depends on them

    @property
    def nbytes(self) -> int:
        beside = (self.illumination, self.gather)
        return self.storage_bytes + sum(array.nbytes for array in beside if array is not None)

    @property
    def storage_bytes(self) -> int:
        """The part of `nbytes` that depends on the storage."""
        return self.store.nbytes + (self.monitor.nbytes if self.monitor else 0)

    def pieces(self, shot: Shot, reverse: bool) -> Iterator[range]:
        """Yield runs of time steps, in order or in reverse.

        The store holds each until the next is asked for.
        """
        yield range(shot.time.nsteps)


def new_monitor_traces(shot: Shot, quantities: tuple[Quantity, ...], cells: Array) -> MonitorTraces:
    """Return empty traces at the Nyquist sampling."""
    return MonitorTraces(
        quantities, cells, zeros((len(quantities), shot.time.samples, len(cells)), shot.dtype)
    )


def new_illumination(shot: Shot, task: RecordingTask) -> Array | None:
    """Return an empty image for the illumination, if that is asked for."""
    return zeros((1, *task.box.shape), shot.dtype) if task.illumination else None


def recording_hook(shot: Shot, task: RecordingTask, source: SourceWavefield) -> SnapshotHook:
    """Return the hook that fills `source`: its store, and the monitor traces and illumination if needed."""
    store, cells = source.store, task.monitor_cells.mesh_cells
    source.illumination = new_illumination(shot, task)
    if store.lossy:
        source.monitor = new_monitor_traces(shot, store.quantities, cells[store.box.holds(cells)])
    return SnapshotHook(Record(task.illumination), store, source.illumination, source.monitor)


def record_into(shot: Shot, task: RecordingTask, store: StoredWavefield) -> tuple[SourceWavefield, Array]:
    """Fill `store` in one forward propagation. Also return the receivers' traces."""
    source, propagation = SourceWavefield(store), shot.forward()
    propagation.advance(propagation.nsteps, recording_hook(shot, task, source))
    return source, propagation.traces


class Traits(NamedTuple):
    """What the rest of the package must know of a storage."""

    at_nyquist: bool = True  # it keeps the Nyquist sampling, and not every time step
    lossy: bool = False  # it approximates the wavefield, so its error is estimated in monitor cells
    few_monitor_cells: bool = False  # its errors are spread so evenly that a small sample finds them
    offloads: bool = True  # it can run on a device
    shared: bool = False  # all cells have the same probes
    needs_data: bool = False  # it draws its probes from the observed data
    reusable: bool = True  # its source wavefield can be read more than once
    reverses: bool = False  # it runs the source wavefield backward


class Storage(ABC):
    """A way to get the source wavefield to the adjoint propagation. It is immutable.

    The whole package calls these members. They have an underscore only so that users see nothing but a
    storage's options.
    """

    _traits: ClassVar[Traits] = Traits()

    def _covers_pml(self, shot: PlannedShot) -> bool:
        """Return whether the PML is imaged too.

        It repeats the model's edge cells, so it adds to their gradient.
        """
        return True

    @abstractmethod
    def _nbytes(self, shot: PlannedShot, task: StorageTask) -> int:
        """Return the most memory that the result of `_record` takes; or an estimate, if that is unknown."""

    @abstractmethod
    def _record(self, shot: Shot, task: RecordingTask) -> tuple[SourceWavefield, Array]:
        """Run the source wavefield forward. Return it as it is stored, and its traces at the receivers."""
