"""Migration and Born modelling with an imaging condition that acts on whole fields, such as offset gathers.

Such a condition is applied in NumPy, to pairs of fields: one of the source wavefield and one of the adjoint.
In general there is a pair for each snapshot. But if all cells share their probes Q, an operator in space
commutes with the probing (the paper's equation 5), and there is a pair for each probe::

    Σ_t C(u[t], w[t])  ≈  Σ_k C((Qᵀ u)[k], (Qᵀ w)[k])
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array
from ..compiler.buffers import zeros
from ..imaging import Condition
from ..kernels.quantities import Correlation, Product, adjoint_quantities
from ..propagation.propagator import Propagation
from ..storage.expansion import Expansion
from ..storage.hooks import MonitorTraces, Record, Scatter, SnapshotHook
from ..storage.stores.dense import DenseProbes
from ..storage.stores.snapshots import StoredWavefield
from .born import BornPair, Correlated
from .images import Patch
from .modelling import Modelled


def _in_user_order(field: Array) -> Array:
    return np.ascontiguousarray(field.T)


@dataclass(frozen=True)
class ConditionedPair(BornPair):
    """A `BornPair` whose images have the shape of its `condition`'s."""

    condition: Condition

    @property
    def _shared_probes(self) -> DenseProbes | None:
        """The source wavefield's store, if all its cells have the same probes."""
        store = self.source.store
        return store if isinstance(store, DenseProbes) and not store.aligned else None

    def _products(self) -> Iterator[tuple[int, int, int]]:
        """Yield for each product the numbers of its image, its source quantity and its adjoint quantity."""
        of_source, of_adjoint = self.source.store.quantities, adjoint_quantities(self.correlations)
        for number, correlation in enumerate(self.correlations):
            for source, adjoint in correlation.products:
                yield number, of_source.index(source), of_adjoint.index(adjoint)

    def _new_adjoint_store(self) -> StoredWavefield:
        """Return a store for the adjoint quantities: with the shared probes, or else for one snapshot."""
        store, quantities, dtype = self.source.store, adjoint_quantities(self.correlations), self.shot.dtype
        if probes := self._shared_probes:
            values = zeros((len(quantities), *probes.values.shape[1:]), dtype)
            return replace(
                probes, quantities=quantities, values=values, table=probes.table[[0] * len(quantities)]
            )
        values = zeros((len(quantities), 1, *store.box.shape), dtype)
        return StoredWavefield(quantities, store.box, np.minimum(store.rows, 0), values)

    def _source_snapshots(self, reverse: bool) -> Iterator[tuple[int, Array]]:
        """Yield each step that has a snapshot, with that snapshot."""
        shot, store = self.shot, self.source.store
        snapshot_at = Expansion(shot.domain(shot.receiver_cells), store)
        for steps in self.source.pieces(shot, reverse):
            for step in reversed(steps) if reverse else steps:
                if store.rows[step] >= 0:
                    yield step, snapshot_at(step)

    # Migration

    def _field_pairs(
        self, adjoint: Propagation, store: StoredWavefield, monitor: MonitorTraces | None
    ) -> Iterator[tuple[Array, Array]]:
        """Run the adjoint wavefield into `store`. Yield pairs of fields, each (quantities, *box.shape)."""
        hook = SnapshotHook(Record(), store, monitor=monitor)
        if probes := self._shared_probes:
            adjoint.advance(adjoint.nsteps, hook)
            for probe in range(probes.rank):
                yield probes.values[..., probe], store.values[..., probe]
            return
        for step, snapshot in self._source_snapshots(reverse=True):
            store.values.fill(0)
            adjoint.advance(adjoint.nsteps - step, hook)
            yield snapshot, store.values[:, 0]

    def _correlate(self, adjoint: Propagation, monitor: MonitorTraces | None) -> Correlated:
        images = np.zeros((len(self.correlations), *self.condition.dims), self.shot.dtype)
        store, at_monitor_cells = self._new_adjoint_store(), np.zeros(1)
        for u, w in self._field_pairs(adjoint, store, monitor):
            for number, a, b in self._products():
                self.condition.correlate(_in_user_order(u[a]), _in_user_order(w[b]), images[number])
            if self.source.monitor and monitor:
                # A monitor cell has no neighbours, so the error is that of the plain correlation.
                of_source = self.source.monitor._replace(
                    traces=self._at_monitor_cells(u)[:, None], scales=None
                )
                of_adjoint = monitor._replace(traces=self._at_monitor_cells(w)[:, None])
                at_monitor_cells = at_monitor_cells + of_source.correlated(of_adjoint, self.correlations)
        # A snapshot of each wavefield, and each again in the user's order.
        copies = 1 if self._shared_probes else 4
        return Correlated(images, at_monitor_cells, copies * store.values.nbytes)

    def _on_model(self, images: Array) -> Patch:
        return Patch((), images)

    # Born modelling

    def _fill_forces(self, forces: Array, source_fields: Array, images: Array) -> None:
        forces.fill(0)
        for number, a, b in self._products():
            forces[b] += self.condition.scatter(_in_user_order(source_fields[a]), images[number]).T

    def scatter(self, images: Array) -> Modelled:
        shot, forces = self.shot, self._new_adjoint_store()
        # The store holds the finished forces, so the kernel scatters them by an image of ones.
        ones = np.ones((1, *forces.box.shape), shot.dtype)
        identity = Correlation(tuple(Product(quantity, quantity) for quantity in forces.quantities))
        scattered, hook = shot.scattered(), SnapshotHook(Scatter((identity,)), forces, ones)
        if probes := self._shared_probes:
            for probe in range(probes.rank):
                self._fill_forces(forces.values[..., probe], probes.values[..., probe], images)
        else:
            for step, snapshot in self._source_snapshots(reverse=False):
                self._fill_forces(forces.values[:, 0], snapshot, images)
                scattered.advance(step + 1, hook)
        scattered.advance(scattered.nsteps, hook)
        gather = shot.gather(scattered.traces, self.at_nyquist, self._stride)
        return Modelled(gather, forces.values.nbytes + scattered.nbytes + ones.nbytes)
