"""The storage protocol: how the source's wavefield reaches the backward pass."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from .._checks import Array
from ..compiler.buffers import zeros
from ..wave.box import Box
from ..wave.equation import Products, names_in
from ..wave.sample import Sample
from ..wave.shot import Outline, Shot
from ..wave.store import Store
from ..wave.tap import Record, Tap, Watch


@dataclass(frozen=True)
class Need:
    """What a storage is to hold for one shot: the fields of `images`, on `zone`."""

    images: tuple[Products, ...]
    zone: Box
    sites: int  # the most cells that are watched
    beside: int  # bytes that the gradient takes without the storage

    @property
    def fields(self) -> tuple[str, ...]:
        return names_in(self.images, 0)

    def field_bytes(self, shot: Outline) -> int:
        """The size of one snapshot of all fields."""
        return len(self.fields) * self.zone.size * np.dtype(shot.dtype).itemsize


@dataclass(frozen=True)
class Request(Need):
    """A need, with what a storage may draw its probes from."""

    draw: int
    sample: Sample  # the cells from which the error is estimated
    illumination: bool
    observed: Callable[[], Array]  # (nreceivers, nt)
    adjoint_source: Callable[[Array], Array]  # from the modelled gather, one like that to be migrated


@dataclass
class Background:
    """The source's wavefield as a storage holds it. It may outlive its `Shot`, and be pickled."""

    store: Store
    watch: Watch | None = None  # of a store that probes
    energy: Array | None = None  # if asked for: the first field's squares summed over the stored steps
    gather: Array | None = None  # the modelled one, if an image depends on it

    @property
    def nbytes(self) -> int:
        watched = 0 if self.watch is None else self.watch.traces.nbytes
        return (
            self.store.nbytes + watched + sum(a.nbytes for a in (self.energy, self.gather) if a is not None)
        )

    def pieces(self, shot: Shot, reverse: bool) -> Iterator[range]:
        """Yield runs of steps, in order or in reverse, while `store` holds each."""
        yield range(shot.clock.nsteps)


def new_watch(shot: Shot, fields: tuple[str, ...], cells: Array) -> Watch:
    """An empty watch, at the stride."""
    return Watch(fields, cells, zeros((len(fields), shot.clock.samples, len(cells)), shot.dtype))


def recording_tap(shot: Shot, request: Request, background: Background) -> Tap:
    """The tap that fills `background`, and gathers what else is requested."""
    store, sites = background.store, request.sample.sites
    if request.illumination:
        background.energy = zeros((1, *store.zone.shape), shot.dtype)
    if store.rank:
        background.watch = new_watch(shot, store.fields, sites[store.zone.holds(sites)])
    return Tap(Record(request.illumination), store, background.energy, background.watch)


def record_into(shot: Shot, request: Request, store: Store) -> tuple[Background, Array]:
    """Fill `store` in one sweep."""
    background, sweep = Background(store), shot.forward()
    sweep.advance(sweep.nsteps, recording_tap(shot, request, background))
    return background, sweep.traces


class Traits(NamedTuple):
    strided: bool = True  # whether it keeps only the steps of the Nyquist stride
    probed: bool = False
    shared: bool = False  # whether all cells have the same probes
    needs_data: bool = False
    reusable: bool = True  # whether a background can be read more than once
    reverses: bool = False  # whether it runs the source's wave backward


class Storage(ABC):
    """A way to get the source's wavefield to the backward pass. Immutable, and the same for all shots."""

    _traits: ClassVar[Traits] = Traits()

    def _covers_layer(self, shot: Outline) -> bool:
        """Whether the absorbing layer, which repeats the edge cells, counts toward their gradient."""
        return True

    @abstractmethod
    def _nbytes(self, shot: Outline, need: Need) -> int:
        """The most that a background takes."""

    @abstractmethod
    def _record(self, shot: Shot, request: Request) -> tuple[Background, Array]:
        """Sweep forward. Return the background, and the sweep's traces at the receivers."""


class Recorder:
    """A storage as the package sees it. Its users see only its options."""

    def __init__(self, storage: Storage) -> None:
        self.storage, self.traits = storage, storage._traits  # noqa: SLF001
        self.covers_layer, self.nbytes = storage._covers_layer, storage._nbytes  # noqa: SLF001
        self.record = storage._record  # noqa: SLF001
