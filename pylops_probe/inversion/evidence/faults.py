"""Single shots and channels that are reversed, clipped, late or mis-scaled.

A wrong model spoils neighbouring shots and traces alike. So each is compared with the others, and not only
with its modelled traces.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from ..._checks import Array
from ..._wording import listed
from .survey import Evidence
from .traces import peak_lags

_LATE = 0.15  # in periods
_SHOT_GAIN, _CHANNEL_GAIN = 1.6, 2.5  # beyond which an amplitude is wrong
_NEIGHBOURS = 7  # a trace is in the middle of these
_ALIKE = 0.6  # the least correlation at which neighbours can judge a trace


class Fault(NamedTuple):
    """What is wrong, such as "of reversed polarity", and the share of the residual that it holds."""

    subject: str
    text: str
    residual: float = 0.0


def _timing(lag: float) -> str:
    return f"{'late' if lag > 0 else 'early'} by {1e3 * abs(lag):.3g} ms"


def _scaling(gain: float, others: str) -> str:
    return f"mis-scaled, at {gain:.2g} times the amplitude of {others}"


def shot_faults(evidence: Evidence) -> Iterator[Fault]:
    """Yield the shots that differ from the others. It takes three to tell which one is odd."""
    live = {shot: own for shot, own in evidence.by_shot.items() if own.strength}
    for shot in evidence.by_shot.keys() - live.keys():
        yield Fault(f"Shot {shot}", "dead, or wholly muted")
    if len(live) < 3:
        return
    signatures = np.array([own.signature for own in live.values()], float)
    usual = fft.rfft(np.median(signatures, axis=0))
    correlations = fft.irfft(fft.rfft(signatures) * usual.conj())
    is_reversed = -correlations.min(axis=1) > correlations.max(axis=1)
    correlations[is_reversed] *= -1
    lags = evidence.survey.dt * peak_lags(correlations, evidence.survey.nt - 2)
    gains = np.array([own.strength for own in live.values()])
    for shot, turned, lag, gain in zip(live, is_reversed, lags, gains / np.median(gains), strict=True):
        if turned:
            yield Fault(f"Shot {shot}", "of reversed polarity")
        if abs(lag) * evidence.frequency > _LATE:
            yield Fault(f"Shot {shot}", _timing(lag))
        if not 1 / _SHOT_GAIN < gain < _SHOT_GAIN:
            yield Fault(f"Shot {shot}", _scaling(gain, "the other shots"))


def _odd_traces(traces: Array, components: Array, frequency: float) -> Iterator[tuple[int, str, float]]:
    """Yield the index, the kind of fault and its size, for the odd traces of one gather."""
    for index in np.flatnonzero(traces["clipped"] & traces["live"]):
        yield int(index), "clipped", 0.0
    for component in np.unique(components):
        rows = np.flatnonzero(
            traces["live"] & (traces["gain"] > 0) & (traces["windows"] > 0) & (components == component)
        )
        if len(rows) < _NEIGHBOURS:
            continue
        own = traces[rows]
        usual = {
            name: median_filter(own[name], _NEIGHBOURS, mode="mirror")
            for name in ("lag", "correlation", "gain")
        }
        lags, gains = own["lag"] - usual["lag"], own["gain"] / usual["gain"]
        for index in np.flatnonzero(usual["correlation"] > _ALIKE):
            # A delay of half a period correlates almost as badly as a reversal does.
            if own["correlation"][index] < -0.85 * usual["correlation"][index]:
                yield rows[index], "reversed", 0.0
            elif abs(lags[index]) * frequency > _LATE:
                yield rows[index], "late" if lags[index] > 0 else "early", float(lags[index])
            elif not (own["clipped"][index] or 1 / _CHANNEL_GAIN < gains[index] < _CHANNEL_GAIN):
                yield rows[index], "scaled", float(gains[index])


def _described(kind: str, size: float) -> str:
    if kind in ("late", "early"):
        return _timing(size)
    if kind == "scaled":
        return _scaling(size, "its neighbours")
    return "of reversed polarity" if kind == "reversed" else kind


def trace_faults(evidence: Evidence) -> tuple[list[Fault], list[Fault]]:
    """Return the channels that are wrong in most shots, and the other wrong traces, shot by shot.

    A channel is a trace's index in its gather, or else a receiver's position.
    """
    survey, total = evidence.survey, sum(own.whole.residual for own in evidence.by_shot.values()) or 1.0
    odd: list[_Odd] = []
    for shot, own in evidence.by_shot.items():
        directions = survey.receiver_direction
        components = np.zeros(len(own.traces), int)
        if directions is not None:
            components = np.unique(directions[survey.rows(shot)], axis=0, return_inverse=True)[1].ravel()
        for index, kind, size in _odd_traces(own.traces, components, evidence.frequency):
            share = own.traces["residual"][index] * own.whole.observed / total
            odd.append(
                _Odd(
                    shot,
                    int(index),
                    tuple(survey.receivers[shot][index].round(1).tolist()),
                    kind,
                    size,
                    share,
                )
            )

    channels = []
    for by_position in (False, True):
        groups: dict[tuple[object, str], list[_Odd]] = defaultdict(list)
        for trace in odd:
            groups[trace.position if by_position else trace.channel, trace.kind].append(trace)
        for (place, kind), group in groups.items():
            if len(group) < 2 or 2 * len(group) < (count := _shots_with(evidence, group[0], by_position)):
                continue
            position = ", ".join(f"{x:.10g}" for x in group[0].position)
            subject = f"The receiver at ({position}) m" if by_position else f"Channel {place}"
            size = float(np.median([trace.size for trace in group]))
            text = f"{_described(kind, size)} in {len(group)} of {count} shots"
            channels.append(Fault(subject, text, sum(trace.residual for trace in group)))
            odd = [trace for trace in odd if trace not in group]

    in_shots: dict[tuple[int, str], list[_Odd]] = defaultdict(list)
    for trace in odd:
        in_shots[trace.shot, trace.kind].append(trace)
    singles = [
        Fault(
            f"In shot {shot}, {listed('channel', [trace.channel for trace in group])}",
            _described(kind, float(np.median([trace.size for trace in group]))),
            sum(trace.residual for trace in group),
        )
        for (shot, kind), group in in_shots.items()
    ]
    return channels, singles


class _Odd(NamedTuple):
    shot: int
    channel: int
    position: tuple[float, ...]
    kind: str
    size: float
    residual: float


def _shots_with(evidence: Evidence, trace: _Odd, by_position: bool) -> int:
    """Count the shots that have a trace's channel."""
    spreads = [evidence.survey.receivers[shot] for shot in evidence.by_shot]
    if by_position:
        return sum(bool((spread.round(1) == trace.position).all(axis=1).any()) for spread in spreads)
    return sum(trace.channel < len(spread) for spread in spreads)
