"""Trigger errors and reversed channels."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from .._checks import Array
from ..picks import Picks, offsets_of, station_spacing
from .onsets import Gather, Records

LEAST_DELAY = 0.25  # in periods; anything less may be the earth's
FEWEST_SHOTS = 3  # that can tell which one is odd
_FEWEST_PAIRS = 3
_AMONG = 2.5  # receiver intervals
# The correlation of a channel's first half period with its neighbours', in most of its shots.
_REVERSED = -0.4


def reciprocal_delays(traces: Picks, times: Array, period: float) -> Array:
    """Return each shot's trigger error in s, or NaN where too few pairs of shots tell.

    A wave takes as long from shot a to shot b as back. So the two records' times differ by the two delays,
    and a shot's median difference from all others is its own.
    """
    count, spacing = traces.shots.max() + 1, station_spacing(traces.receivers[traces.shots == 0])
    sources, offsets = traces.sources[np.unique(traces.shots, return_index=True)[1]], offsets_of(traces)
    at_sources = np.full((count, count), np.nan)
    for shot, row in enumerate(at_sources):
        own = np.flatnonzero((traces.shots == shot) & np.isfinite(times))
        if len(own) > 1:
            distances, nearest = KDTree(traces.receivers[own]).query(sources, 2)
            weights = 1 / (distances + 1e-6 * spacing)
            near = (distances[:, 0] < 1.01 * spacing) & (offsets[own[nearest]].min(axis=1) > spacing)
            row[near] = (np.sum(weights * times[own[nearest]], axis=1) / weights.sum(axis=1))[near]
    differences, delays = at_sources - at_sources.T, np.full(count, np.nan)
    known = np.isfinite(differences).sum(axis=1) >= _FEWEST_PAIRS
    for _ in range(2):  # the second time, the other shots' errors are allowed for
        medians = np.nanmedian(differences[known] + np.nan_to_num(delays), axis=1)
        delays[known] = np.where(np.abs(medians) > LEAST_DELAY * period, medians, 0)
    return delays


def is_among_receivers(traces: Picks) -> Array:
    """Return which shots were fired at most a few receiver intervals from a receiver of any shot."""
    sources = traces.sources[np.unique(traces.shots, return_index=True)[1]]
    distances = KDTree(np.unique(traces.receivers, axis=0)).query(sources)[0]
    return distances < _AMONG * station_spacing(traces.receivers[traces.shots == 0])


def outlying(lags: Array, period: float) -> Array:
    """Return how far each shot's lag is from the usual one, or 0 where the earth may explain that."""
    delays = lags - (np.median(lags) if len(lags) >= FEWEST_SHOTS else 0.0)
    return np.where(np.abs(delays) > LEAST_DELAY * period, delays, 0.0)


def delay_along(gather: Gather, times: Array) -> float:
    """Return the shift in s that puts these first arrivals on the traces' onsets.

    The result is 0 unless the shifted arrivals fit far better than the unshifted ones.
    """
    rows = np.flatnonzero(np.isfinite(times) & gather.values.any(axis=1))
    if len(rows) < 5:
        return 0.0
    nt = gather.values.shape[1]
    samples, shifts = np.rint((times[rows] - gather.t0) / gather.dt).astype(int), np.arange(-nt, nt)
    stack = np.zeros(len(shifts))
    for scores, sample in zip(gather.scores[rows], samples.clip(0, nt), strict=True):
        stack[nt - sample : 2 * nt - sample] += scores / len(rows)
    best = int(stack.argmax())
    unshifted = stack[np.abs(shifts) <= gather.period // 2].max()
    if unshifted > 0.5 * stack[best] or stack[best] < np.log(2):
        return 0.0
    delay = np.nanmedian((gather.onsets(times + gather.dt * shifts[best]) - times)[rows])
    return float(np.nan_to_num(delay))


def likeness(gather: Gather, times: Array, receivers: Array) -> Array:
    """Return how the half period after each pick correlates with that of the eight nearest traces.

    The result is NaN for a trace without a pick.
    """
    result, rows = np.full(len(times), np.nan), np.flatnonzero(np.isfinite(times))
    if len(rows) < 5:
        return result
    samples = (gather.sample(times[rows])[:, None] + np.arange(max(gather.period // 2, 3))).clip(
        max=gather.values.shape[1] - 1
    )
    pulses = gather.values[rows[:, None], samples]
    pulses = pulses - pulses[:, :1]
    pulses /= np.maximum(np.linalg.norm(pulses, axis=1, keepdims=True), 1e-300)
    neighbours = KDTree(receivers[rows]).query(receivers[rows], min(9, len(rows)))[1][:, 1:]
    result[rows] = np.median(np.einsum("rt,rnt->rn", pulses, pulses[neighbours]), axis=1)
    return result


def reversed_channels(records: Records, likenesses: Array) -> Array:
    """Return which traces belong to a geophone, or to a channel of a rolling spread, that is upside down."""
    traces, turned = records.traces, np.zeros(len(likenesses), bool)
    places = np.unique(traces.receivers, axis=0, return_inverse=True)[1].ravel()
    channels = np.concatenate([np.arange(rows.stop - rows.start) for rows in records.rows])
    for groups in (places, channels):
        known = np.isfinite(likenesses) & ~turned
        order = np.flatnonzero(known)[np.argsort(groups[known], kind="stable")]
        for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            if len(rows) >= min(3, len(records.rows)) and np.quantile(likenesses[rows], 0.6) < _REVERSED:
                turned |= groups == groups[rows[0]]
    return turned
