"""Reading a stored wavefield back as snapshots."""

from __future__ import annotations

from dataclasses import replace

from .._checks import Array
from ..compiler.buffers import zeros
from ..compiler.call import Call
from ..grid.active_cells import ActiveCells
from ..propagation.medium import Domain
from ..propagation.propagator import tile_arguments
from .hooks import Expand, SnapshotHook
from .stores.snapshots import StoredWavefield


class Expansion:
    """Reads a store back, one snapshot at a time."""

    def __init__(self, domain: Domain, store: StoredWavefield) -> None:
        self._store = store
        if store.rank:
            self._snapshot = zeros((len(store.fields), *store.zone.shape), domain.scheme.dtype)
            tap, scheme = SnapshotHook(Expand(), store, self._snapshot), domain.scheme
            region = ActiveCells.standing(scheme.mesh, store.zone, len(store.rows), not scheme.offload)
            arguments = tile_arguments(domain, region, store.zone, False)
            arguments |= tap.arguments(store.zone, store.zone, domain.threads)
            self._call = Call(replace(domain.loop, tap=tap.code, moves=False), arguments | {"levels": 1})

    def __call__(self, step: int) -> Array:
        """The fields at `step`, shape (fields, *zone.shape), valid until the next call."""
        if not self._store.rank:
            return self._store.values[:, self._store.rows[step]]
        self._snapshot.fill(0)
        self._call.run(step, step + 1)
        return self._snapshot
