"""Which cells the data see, from traveltimes alone.

With t_s and t_r the first-arrival times from a source and from a receiver, a wave that is scattered in a cell
is recorded at ``t_s + t_r``. The trace sees the cell in one of two ways.

- *By transmission,* if that is within half a period of the trace's own first arrival. The cell then lies
  in the first Fresnel volume, and the data constrain its velocity.
- *By reflection,* if it is before the trace ends, and a gently dipping reflector there would send the wave to
  the receiver. The data then constrain the contrasts, but hardly the velocity between them.
"""

from __future__ import annotations

from collections.abc import Sequence

import eikonalfm
import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from ..._checks import Array
from ...fitting.data_operator import PerShot
from ...fitting.filters import ramp, wavelet_times
from ...model import Model, axes_of
from ...rock.resampling import grid_axes, resampled
from ...survey import LazyData, Survey, distances, sources_of
from ..comparison import a_few, weighted
from ..inputs import read_gather

REFLECTED = 0.5  # the coverage of a cell that only reflections see
# Times are computed on about this many cells, from this many sources and twice as many receivers.
_CELLS, _SOURCES = {2: 4000, 3: 12000}, {2: 16, 3: 24}
_DIPS = (15.0, 45.0)  # in degrees: reflectors up to the first count wholly, and beyond the second not at all
_ENOUGH_FOLD = 0.15  # of the highest number of Fresnel volumes that hold a cell
_FAINTEST_UPDATE = 0.05
_MUTED = 1e-6  # of a trace's peak


def _far_apart(points: Array, most: int) -> Array:
    """Return up to `most` of the points, each as far as it can be from those before."""
    chosen, distance = [0], np.linalg.norm(points - points[0], axis=1)
    while len(chosen) < most and distance.any():
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return points[chosen]


def _last_live_times(traces: Array, survey: Survey) -> Array:
    """Return the time of each trace's last sample that is not muted; for a dead trace, minus infinity."""
    size = np.abs(traces)
    live = size > _MUTED * size.max(axis=1, keepdims=True)
    return np.where(live.any(axis=1), survey.times[-1 - live[:, ::-1].argmax(axis=1)], -np.inf)


class Spread:
    """A survey, thinned to a few sources and receivers that stand for all the others.

    Attributes
    ----------
    sources, receivers : numpy.ndarray, shape (n, ndim)
    listening : numpy.ndarray, shape (sources, receivers)
        The longest traveltime in s that the pair records, or minus infinity if it has no trace.
    """

    def __init__(
        self, survey: Survey, data: Array | LazyData, shots: Sequence[int], weights: PerShot | None
    ) -> None:
        ndim = survey.sources.shape[-1]
        positions = np.concatenate([sources_of(survey, shot) for shot in shots])
        owners = np.repeat(shots, len(positions) // len(shots))
        # A line that is many spreads long needs more of them.
        reach = max(distances(survey, shot).max() for shot in a_few(shots)) or np.inf
        most = round(_SOURCES[ndim] * np.clip(np.ptp(positions, axis=0).max() / (3 * reach), 1, 4))
        self.sources = _far_apart(positions, most)
        source_shots = owners[KDTree(positions).query(self.sources)[1]]
        self.receivers = _far_apart(
            np.concatenate([survey.receivers[shot] for shot in source_shots]), 2 * most
        )
        nearest_receiver, pulse = KDTree(self.receivers), wavelet_times(survey)[1]
        self.listening = np.full((len(self.sources), len(self.receivers)), -np.inf)
        for row, shot in zip(self.listening, source_shots, strict=True):
            traces = weighted(weights and weights(shot), read_gather(data, survey, shot))
            columns = nearest_receiver.query(survey.receivers[shot])[1]
            np.maximum.at(row, columns, _last_live_times(traces, survey) - pulse)


def _without_holes(values: Array) -> Array:
    """Raise each cell to the level that is reached on both sides of it, along any axis.

    The holes lie between the stations that were left out, or are crossed by later arrivals.
    """
    for axis in range(values.ndim):
        forward = np.maximum.accumulate(values, axis)
        backward = np.flip(np.maximum.accumulate(np.flip(values, axis), axis), axis)
        values = np.minimum(forward, backward)
    return values


def coverage(model: Model, spread: Spread, frequency: float) -> Array:
    """Return, for each cell of the model, how well waves of this frequency see it.

    It is 1 where they are transmitted, `REFLECTED` where they are only reflected, and 0 where neither.
    """
    lengths = np.ptp(model.extent, axis=1)
    step = (lengths.prod() / _CELLS[model.ndim]) ** (1 / model.ndim)
    shape = np.clip(np.ceil(lengths / step).astype(int) + 1, 2, model.shape)
    spacing = lengths / (shape - 1)
    axes = grid_axes(model.origin, spacing, shape)
    speed = np.ascontiguousarray(resampled("vp", model.vp, axes_of(model), axes), float)

    def arrivals(point: Array) -> tuple[tuple[int, ...], Array, Array]:
        """Return the node nearest to a point, the times from it, and the rays' directions."""
        node = tuple(np.clip(np.rint((point - model.origin) / spacing), 0, shape - 1).astype(int))
        distance = eikonalfm.distance(speed.shape, spacing, node, indexing="ij")
        times = distance * eikonalfm.factored_fast_marching(speed, node, spacing, 1)
        return node, times.astype("f4"), (np.array(np.gradient(times, *spacing)) * speed).astype("f4")

    nodes, receiver_times, receiver_rays = (
        np.array(part) for part in zip(*map(arrivals, spread.receivers), strict=True)
    )
    period, each_receiver = 1 / frequency, (slice(None), *(None,) * model.ndim)
    fold, reflected = np.zeros((2, *speed.shape))
    for source, listening in zip(spread.sources, spread.listening, strict=True):
        live = np.isfinite(listening)
        _, times, rays = arrivals(source)
        scattered = times + receiver_times[live]
        recorded = ramp((listening[live][each_receiver].astype("f4") - scattered).clip(max=period), period)
        delay = scattered - times[tuple(nodes[live].T)][each_receiver]
        fold += (recorded * (1 - ramp(delay - period / 4, period / 4))).sum(axis=0)
        # The reflector that joins the two rays lies across their bisector.
        bisector = rays + receiver_rays[live]
        dip = np.degrees(np.arctan2(np.linalg.norm(bisector[:, :-1], axis=1), np.abs(bisector[:, -1])))
        mirrors = recorded * ramp(_DIPS[1] - dip, _DIPS[1] - _DIPS[0])
        reflected = np.maximum(reflected, mirrors.max(axis=0, initial=0))
    transmitted = np.minimum(fold / max(_ENOUGH_FOLD * fold.max(), 1), 1)
    seen = np.maximum(_without_holes(transmitted), REFLECTED * _without_holes(reflected))
    return resampled("coverage", gaussian_filter(seen, 1.0).astype("f4"), axes, axes_of(model)).clip(0, 1)


def fading(seen: Array) -> Array:
    """Return weights for the updates: 1 where any wave sees a cell, and little where none does."""
    return np.interp(seen, [0, REFLECTED], [_FAINTEST_UPDATE, 1]).astype(seen.dtype)
