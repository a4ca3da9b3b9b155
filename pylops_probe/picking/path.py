"""The first arrival across a gather, as the best path through its traces' scores."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._checks import Array
from .onsets import Gather

_STATES_IN_PERIOD = 20
_SLOWEST = 120.0  # m/s
_CLEAR_SCORE = 2.0  # a rise of amplitude, by e², that noise does not make
_FAINT_SCORE = 0.9  # one that noise makes on single traces, but not on many in a row
# What the path pays, in scores for each period: for a start that no wave could have, for a step that goes
# back in time or is slower than the mean slowness so far, and for any step forward, which favours the
# earliest arrival.
_ODD_START, _ODD_STEP, _ANY_STEP = 4.0, 8.0, 0.5
_LONGEST_STEP = 8  # periods
_SECTORS = 12  # of azimuth, in an areal spread


def _sides(towards: Array) -> Array:
    """Number the groups of receivers that lie in one direction from the source."""
    centred = towards - towards.mean(axis=0)
    spreads, axes = np.linalg.eigh(centred.T @ centred)
    if towards.shape[1] == 2 or spreads[-2] < 0.01 * spreads[-1]:  # a line, on the ground or in a well
        return (towards @ axes[:, -1] >= 0).astype(int)
    return np.floor(np.arctan2(towards[:, 1], towards[:, 0]) / (2 * np.pi) * _SECTORS).astype(int)


def first_guess(gather: Gather, towards: Array) -> Array:
    """Return a time near each trace's first break.

    `towards` are the vectors from the source to the receivers.
    """
    offsets, sides, times = np.linalg.norm(towards, axis=1), _sides(towards), np.zeros(len(towards))
    width = max(gather.period // _STATES_IN_PERIOD, 1)
    states = gather.scores.shape[1] // width
    scores = gather.scores[:, : states * width].reshape(len(offsets), states, width).max(axis=2)
    # Ground roll may rise more sharply than the first break does, but it comes after a clear arrival.
    earlier = np.pad(np.maximum.accumulate(scores, axis=1), ((0, 0), (_STATES_IN_PERIOD, 0)))[:, :states]
    scores = np.where(earlier > _CLEAR_SCORE, np.minimum(scores, _CLEAR_SCORE), scores)
    state_times = gather.t0 + gather.dt * (width * np.arange(states) + width // 2)
    period = gather.period * gather.dt
    for side in np.unique(sides):
        rows = np.flatnonzero(sides == side)
        rows = rows[np.argsort(offsets[rows], kind="stable")]
        path = _best_path(scores[rows], offsets[rows], state_times, period)
        ahead = _ahead_of(path, scores[rows], state_times, period)
        times[rows] = state_times[_best_path(ahead, offsets[rows], state_times, period)]
    return times


def _ahead_of(path: Array, scores: Array, times: Array, period: float) -> Array:
    """Return scores in which a path's own arrival counts only as a faint one, and later ones not at all.

    In noise, a first break may be too weak to tell on any one trace, so that the best path follows the ground
    roll. With these scores it takes any earlier arrival that many traces show, and otherwise stays.
    """
    periods_later = (times - times[path, None]) / period
    is_own = np.abs(periods_later) <= 0.5
    excess = np.maximum(scores.max(axis=1, keepdims=True, where=is_own, initial=0) - _FAINT_SCORE, 0)
    return np.where(periods_later > 0.5, -_CLEAR_SCORE, scores - excess * is_own)


def _best_path(scores: Array, offsets: Array, times: Array, period: float) -> Array:
    """Return the state of each trace on the best path, by dynamic programming.

    The traces are by growing offset.
    """
    step, nearest = times[1] - times[0], max(offsets[0], 0.01 * offsets[-1], 1e-9)
    total = scores[0] - _ODD_START / period * (
        np.maximum(times - offsets[0] / _SLOWEST, 0) + np.maximum(-times, 0)
    )
    came_from = []
    for score, before, offset in zip(scores[1:], offsets, offsets[1:], strict=False):
        gap = offset - before
        slowest = min(gap / _SLOWEST + period / 2, _LONGEST_STEP * period)
        # Each state looks back over these moves.
        moves = np.arange(int(slowest / step), -int(period / 2 / step) - 1, -1)
        earlier = sliding_window_view(
            np.pad(total, (moves[0], -moves[-1]), constant_values=-np.inf), len(moves)
        )
        delays = step * moves
        expected = gap * np.maximum(times[:, None] - delays, 0) / before if before >= nearest else np.inf
        costs = _ODD_STEP * (
            np.maximum(-delays, 0) + np.maximum(delays - expected, 0)
        ) + _ANY_STEP * np.maximum(delays, 0)
        candidates = earlier - costs / period
        best = candidates.argmax(axis=1)
        came_from.append(np.arange(len(times)) - moves[best])
        total = score + candidates[np.arange(len(times)), best]
    path = [int(total.argmax())]
    for origins in reversed(came_from):
        path.append(int(origins[path[-1]]))
    return np.array(path[::-1])
