"""Reading a stored wavefield back as snapshots."""

from __future__ import annotations

from dataclasses import replace

from .._checks import Array
from ..compiler.buffers import zeros
from ..compiler.call import Call
from ..grid.active_cells import ActiveCells
from ..propagation.domain import Domain
from ..propagation.propagator import tile_arguments
from .hooks import Expand, SnapshotHook
from .stores.snapshots import StoredWavefield


class Expansion:
    """Reads a store back, one snapshot at a time.

    For a lossy store that takes a kernel, which runs only the hook.
    """

    def __init__(self, domain: Domain, store: StoredWavefield) -> None:
        self._store, scheme, box = store, domain.scheme, store.box
        if store.lossy:
            self._snapshot = zeros((len(store.quantities), *box.shape), scheme.dtype)
            hook = SnapshotHook(Expand(), store, self._snapshot)
            active = ActiveCells.fixed(scheme.mesh, box, len(store.rows), tiled=not scheme.offload)
            arguments = tile_arguments(domain, active, box, reverse=False)
            arguments |= hook.arguments(box, box, domain.threads) | {"levels": 1}
            self._call = Call(replace(domain.loop, hook=hook.code, propagates=False), arguments)

    def __call__(self, step: int) -> Array:
        """Return the snapshot at `step`, shape (quantities, *box.shape). The next call may overwrite it."""
        if not self._store.lossy:
            return self._store.values[:, self._store.rows[step]]
        self._snapshot.fill(0)
        self._call.run(step, step + 1)
        return self._snapshot
