"""One shot's pressure in the whole model, at chosen times."""

from __future__ import annotations

import numpy as np

from .._checks import Array
from ..grid.terrain import Terrain
from ..propagation.shot import Shot
from ..storage.hooks import Record, SnapshotHook
from ..storage.stores.snapshots import snapshot_store

MARGIN = 12  # samples to either side, over which a time between two samples is interpolated
_HELD = 8  # snapshots at once


def snapshots(shot: Shot, times: Array) -> Array:
    """Return the pressure at `times` in s, shape (times, *model). The record must go `MARGIN` samples beyond.

    A trace's sample is a weighted sum over the time steps, which also removes the time dispersion. The same
    weights are applied here to every cell.
    """
    data, steps = shot.time.data, shot.time.stored_steps(at_nyquist=True)
    lags = np.arange(data.size)[:, None] - times / data.step
    sincs = np.sinc(lags) * np.cos(np.pi / 2 * np.clip(lags / MARGIN, -1, 1)) ** 2
    fields, terrain = shot.scheme.equation.fields, shot.scheme.topography
    hydrophone = fields.pressure_stations
    in_time = shot.time.to_nyquist_sampling(sincs, hydrophone.receiver_sums, hydrophone.lag)
    # A kernel's rates count steps.
    in_time *= shot.amplitude * shot.time.stride / (shot.time.dt if hydrophone.receiver_sums else 1)

    result = np.zeros((len(times), *shot.mesh.cells[::-1]), shot.dtype)
    box = shot.source_cells.box & shot.mesh.interior
    store = snapshot_store((fields.pressure,), box, shot.time.nsteps, steps, _HELD, shot.dtype)
    propagation, hook = shot.forward(recorded=False), SnapshotHook(Record(), store)
    for first in range(0, len(steps), _HELD):
        some = slice(first, first + _HELD)
        propagation.advance(steps[some][-1] + 1, hook)
        pressure = store.values[0, : len(steps[some])]
        if isinstance(terrain, Terrain):
            pressure = np.array([terrain.in_cells(values, box) for values in pressure])
        for snapshot, weights in zip(result, in_time[some].T.astype(shot.dtype), strict=True):
            snapshot.T[box.within(shot.mesh.interior).slices] += np.tensordot(weights, pressure, 1)
    return result
