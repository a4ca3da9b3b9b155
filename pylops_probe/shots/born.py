"""Born modelling and migration of one shot: a matched pair, for any storage and imaging condition.

Images here are the equation's products, (images, *dims) of them; `Linearisation` makes gradients of those.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from ..compiler.buffers import zeros
from ..imaging import Condition
from ..kernels.equation import BUOYANCY, Products, names_in
from ..propagation.propagator import Propagation
from ..propagation.shot import Shot, Stations
from ..storage.expansion import Expansion
from ..storage.hooks import Correlate, MonitorTraces, Record, Scatter, SnapshotHook
from ..storage.protocol import SourceWavefield, new_monitor_traces
from ..storage.stores.dense import DenseProbes
from ..storage.stores.snapshots import StoredWavefield


class MonitorValues(NamedTuple):
    """At a shot's watched cells: its images, unprobed and probed, and its illumination."""

    exact: Array
    probed: Array
    energy: Array


class Migrated(NamedTuple):
    cells: tuple[Any, ...]  # where `images` belong in the whole ones
    images: Array
    spots: MonitorValues | None
    nbytes: int  # that the backward pass held beside the background


def _user(field: Array) -> Array:
    return np.ascontiguousarray(field.T)


def _reduced(store: StoredWavefield) -> bool:
    """Whether spatial operators commute with the probing (the paper's equation 5)."""
    return isinstance(store, DenseProbes) and not store.aligned


def scales_points(shot: Shot, images: tuple[Products, ...]) -> int | None:
    """Which of the images, if any, is that of the buoyancy. Sources and geophones have it as a factor."""
    products = shot.scheme.equation.images.get(BUOYANCY)
    return images.index(products) if products in images else None


@dataclass(frozen=True)
class BornPair:
    """Forms `images` from a background of `shot`: cell by cell, or through a condition."""

    shot: Shot
    background: SourceWavefield
    images: tuple[Products, ...]
    condition: Condition | None
    at_nyquist: bool

    def migrate(self, gather: Array) -> Migrated:
        """Propagation a (nreceivers, nt) gather backward against the background."""
        shot, store, source = self.shot, self.background.store, self.background.monitor
        buoyancy = scales_points(shot, self.images)
        sweep, peak = shot.adjoint(gather, self.at_nyquist, recorded=buoyancy is not None)
        monitor = source and new_monitor_traces(shot, names_in(self.images, 1), source.cells)
        sites: Any = (
            slice(None),
            *store.zone.pick(source.cells if source else np.zeros((0, shot.mesh.ndim), int)),
        )
        if self.condition is None:
            images = zeros((len(self.images), *store.zone.shape), shot.dtype)
            tap = SnapshotHook(Correlate(self.images), store, images, monitor)
            for piece in self.background.pieces(shot, reverse=True):
                sweep.advance(sweep.nsteps - piece.start, tap)
            probed, nbytes = images[sites].astype(float), 0
        else:
            images, probed = np.zeros((len(self.images), *self.condition.dims), shot.dtype), np.zeros(1)
            adjoint = self._for_readings()
            for u, w in self._field_pairs(sweep, adjoint, monitor):
                for number, a, b in self._terms():
                    self.condition.correlate(_user(u[a]), _user(w[b]), images[number])
                if source and monitor:
                    here = source._replace(traces=u[sites][:, None])
                    there = monitor._replace(traces=w[sites][:, None])
                    probed = probed + here.correlated(there, self.images)
            nbytes = adjoint.values.nbytes * (1 if _reduced(store) else 4)
        nbytes += sweep.nbytes + images.nbytes + (monitor.traces.nbytes if monitor else 0)
        at_sources = sweep.traces
        del sweep
        scale, spots = peak * shot.amplitude * shot.time.steps_between(self.at_nyquist), None
        if source and monitor:
            energy = source.energy * shot.amplitude**2 * shot.time.stride
            spots = MonitorValues(source.correlated(monitor, self.images) * scale, probed * scale, energy)
        images *= scale
        if buoyancy is not None:
            heard = np.einsum("ts,ts->s", at_sources, shot.signal) * (peak * shot.amplitude)
            recorded = np.einsum("rt,rt->r", gather, self._geophone_traces())
            for stations, values in (
                (shot.acquisition.sources, heard),
                (shot.acquisition.receivers, recorded),
            ):
                inside, index = self._cells(stations)
                np.add.at(images[buoyancy], index, values[inside])
        cells, images = ((), images) if self.condition else shot.mesh.fold(images, store.zone)
        return Migrated(cells, images, spots, nbytes)

    def demigrate(self, images: Array) -> tuple[Array, int]:
        """The transpose of `migrate`: a (nreceivers, nt) gather, and the bytes held beside the background."""
        shot, store, direct = self.shot, self.background.store, np.zeros((), self.shot.dtype)
        if self.condition is None:
            weights = zeros((len(images), *store.zone.shape), shot.dtype)
            for image, out in zip(images, weights, strict=True) if store.zone.size else ():
                shot.mesh.extend(image, store.zone, out)
            gains = None
            if (buoyancy := scales_points(shot, self.images)) is not None:
                gains = self._at(shot.acquisition.sources, weights[buoyancy]) / shot.time.steps_between(
                    self.at_nyquist
                )
                direct = (
                    self._at(shot.acquisition.receivers, weights[buoyancy])[:, None] * self._geophone_traces()
                )
            sweep, tap, nbytes = shot.scattered(gains), SnapshotHook(Scatter(self.images), store, weights), 0
            for piece in self.background.pieces(shot, reverse=False):
                sweep.advance(piece.stop, tap)
        else:
            forces, weights = self._for_readings(), np.ones((1, *store.zone.shape), shot.dtype)
            tap = SnapshotHook(Scatter((tuple((name, name) for name in forces.fields),)), forces, weights)
            sweep = shot.scattered()
            if _reduced(store):
                for probe in range(store.rank):
                    self._scatter(self.condition, store.values[..., probe], images, forces.values[..., probe])
            else:
                for step, u in self._snapshots(reverse=False):
                    self._scatter(self.condition, u, images, forces.values[:, 0])
                    sweep.advance(step + 1, tap)
            sweep.advance(sweep.nsteps, tap)
            nbytes = forces.values.nbytes
        gather = shot.gather(sweep.traces, self.at_nyquist, shot.time.steps_between(self.at_nyquist))
        gather += direct
        return gather, nbytes + sweep.nbytes + weights.nbytes

    def _cells(self, stations: Stations) -> tuple[Array, tuple[Array, ...]]:
        """Which stations lie in the zone, and an index of the cells nearest to those."""
        zone, cells = self.background.store.zone, np.rint(stations.positions).astype(int)
        return zone.holds(cells), zone.pick(cells[zone.holds(cells)])

    def _at(self, stations: Stations, image: Array) -> Array:
        (inside, index), values = self._cells(stations), np.zeros(len(stations.positions), image.dtype)
        values[inside] = image[index]
        return values

    def _geophone_traces(self) -> Array:
        """The modelled gather, with zeros for pressure."""
        geophones, gather = self.shot.acquisition.receivers.directed[:, None], self.background.gather
        if not geophones.any():
            return np.broadcast_to(geophones, (len(geophones), self.shot.time.data.size))
        return geophones * (self.shot.model()[0] if gather is None else gather)

    def _terms(self) -> Iterator[tuple[int, int, int]]:
        """For each product, the numbers of its image, its stored field and its reading."""
        stored, readings = self.background.store.fields, names_in(self.images, 1)
        return (
            (n, stored.index(a), readings.index(b)) for n, each in enumerate(self.images) for a, b in each
        )

    def _for_readings(self) -> StoredWavefield:
        """A store for the readings: with the background's probes if they commute, else of one slot."""
        store, fields, dtype = self.background.store, names_in(self.images, 1), self.shot.dtype
        if isinstance(store, DenseProbes) and _reduced(store):
            stack = zeros((len(fields), *store.values.shape[1:]), dtype)
            return replace(store, fields=fields, values=stack, table=store.table[[0] * len(fields)])
        return StoredWavefield(
            fields, store.zone, np.minimum(store.rows, 0), zeros((len(fields), 1, *store.zone.shape), dtype)
        )

    def _snapshots(self, reverse: bool) -> Iterator[tuple[int, Array]]:
        """Each stored step, with the background's fields there."""
        shot, store = self.shot, self.background.store
        expand = Expansion(shot.domain(shot.receiver_cells), store)
        for piece in self.background.pieces(shot, reverse):
            for step in reversed(piece) if reverse else piece:
                if store.rows[step] >= 0:
                    yield step, expand(step)

    def _field_pairs(
        self, sweep: Propagation, adjoint: StoredWavefield, monitor: MonitorTraces | None
    ) -> Iterator[tuple[Array, Array]]:
        """Run the adjoint `sweep`, and yield both sides' fields: for each probe, or at each stored step."""
        store, tap = self.background.store, SnapshotHook(Record(), adjoint, monitor=monitor)
        if _reduced(store):
            sweep.advance(sweep.nsteps, tap)
            yield from ((store.values[..., probe], adjoint.values[..., probe]) for probe in range(store.rank))
            return
        for step, u in self._snapshots(reverse=True):
            adjoint.values.fill(0)
            sweep.advance(sweep.nsteps - step, tap)
            yield u, adjoint.values[:, 0]

    def _scatter(self, condition: Condition, fields: Array, images: Array, forces: Array) -> None:
        forces.fill(0)
        for number, a, b in self._terms():
            forces[b] += condition.scatter(_user(fields[a]), images[number]).T
