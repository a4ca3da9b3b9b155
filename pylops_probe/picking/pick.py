"""The picker."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from tqdm.auto import tqdm

from .._checks import Array, user_level
from .._coordinates import EAST, Line
from .._wording import listed
from ..parallel.executors import Executor, check_executor
from ..picks import Picks, changed, offsets_of, unpicked
from ..survey import LazyData
from ..traveltime.tomography import FEWEST_PICKS, predicted_times
from . import faults
from .onsets import Gather, Records
from .path import first_guess

# The factors by which a trace's amplitude must rise: at a first guess, and at a pick that tomography
# supports.
_CLEAR_RISE, _LEAST_RISE = 2.0, 1.25
# In periods: a pick that is further than the first from the tomogram is made again, and then than the second,
# rejected.
_REPICKED, _REJECTED = 1 / 8, 1 / 5
_WILD = 8.0  # times the picks' median distance from the tomogram, which rejects sooner on a clean line
_REPICK_REACH = 0.25
_ROUNDS = 2


class ShotRecords(Protocol):
    """What `io.read_shots` returns."""

    @property
    def sources(self) -> Array: ...
    @property
    def receivers(self) -> Sequence[Array]: ...
    @property
    def data(self) -> LazyData: ...
    @property
    def dt(self) -> float: ...
    @property
    def t0(self) -> float: ...
    @property
    def line(self) -> Line | None: ...


def pick(shots: ShotRecords, *, executor: Executor | None = None, quiet: bool = False) -> Picks:
    """Pick the first breaks of shot records, and find their trigger errors and reversed channels.

    It follows the rise of energy across each gather, and sharpens each pick on its own trace. Picks that a
    smooth earth cannot explain are then made again, or rejected.

    Parameters
    ----------
    shots : Shots
        From `io.read_shots`, with one component and an impulsive source. They are read one at a time.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the sources of its tomography.
    quiet : bool, optional
        Do not print what was found.

    Returns
    -------
    Picks
        With a row for each trace, and NaN for those that were rejected.
    """
    if not all(hasattr(shots, name) for name in ("sources", "receivers", "data", "dt", "t0")):
        raise ValueError(f"pick takes what pp.io.read_shots returns, got {type(shots).__name__}.")
    check_executor(executor)
    line = EAST if shots.sources.shape[1] == 3 else None if shots.line == EAST else shots.line
    traces = unpicked(shots.sources, list(shots.receivers), line)
    records = Records(shots.data, traces, shots.dt, shots.t0)
    period, towards, away = records.period, traces.receivers - traces.sources, _is_away(traces)
    first = np.concatenate(
        [_first_picks(records.gather(shot), towards[rows]) for shot, rows in enumerate(records.rows)]
    )
    delays = faults.reciprocal_delays(traces, first, period)
    # A shot without reciprocal ones is timed against the tomogram. Beyond the spread, though, its delay
    # could as well be slow ground.
    unchecked, delays = np.isnan(delays), np.nan_to_num(delays)
    untimed = unchecked & faults.is_among_receivers(traces) & (len(delays) >= faults.FEWEST_SHOTS)
    recorded, likeness = first.copy(), np.full(len(first), np.nan)

    def corrected() -> Picks:
        times = recorded - delays[traces.shots]
        return changed(traces, times=np.where(away & (times > 0), times, np.nan), shot_delays=delays)

    for _ in range(_ROUNDS):
        if np.isfinite(corrected().times).sum() < FEWEST_PICKS:
            break
        predicted = predicted_times(corrected(), np.flatnonzero(untimed), executor)
        shifts = np.array([_median_lag(recorded[rows], predicted[rows]) for rows in records.rows])
        delays = np.where(unchecked, faults.outlying(shifts - delays * ~unchecked, period), delays)
        expected = predicted + np.where(untimed, shifts, delays)[traces.shots]
        scatter = np.nanmedian(np.abs(recorded - expected)) / period
        tolerance = np.clip(_WILD * scatter, _REPICKED, _REJECTED) * period
        for shot, rows in enumerate(records.rows):
            gather = records.gather(shot)
            recorded[rows] = _checked_picks(gather, first[rows], expected[rows], period, tolerance)
            # A reversed channel is often rejected, so it is looked at where its pick should be.
            times = np.where(np.isfinite(recorded[rows]), recorded[rows], expected[rows])
            likeness[rows] = faults.likeness(gather, times, traces.receivers[rows])
        untimed &= delays != 0
    return _reported(
        changed(corrected(), reversed=faults.reversed_channels(records, likeness)), period, quiet
    )


def _first_picks(gather: Gather, towards: Array) -> Array:
    times = gather.onsets(first_guess(gather, towards))
    return np.where((gather.rise(times) > _CLEAR_RISE) & gather.has_signal(times), times, np.nan)


def _checked_picks(gather: Gather, first: Array, expected: Array, period: float, tolerance: float) -> Array:
    """Keep the first picks that are near the `expected` times, and pick the other traces again.

    Picks that are still more than `tolerance` s from the expected times are rejected.
    """
    times = np.where(
        np.abs(first - expected) < _REPICKED * period, first, gather.onsets(expected, _REPICK_REACH)
    )
    is_near = np.abs(times - expected) < tolerance
    return np.where(is_near & (gather.rise(times) > _LEAST_RISE) & gather.has_signal(times), times, np.nan)


def _is_away(traces: Picks) -> Array:
    """Return which traces are far enough from their source to have a traveltime."""
    offsets = offsets_of(traces)
    return offsets > 0.02 * np.median(offsets)


def _median_lag(recorded: Array, predicted: Array) -> float:
    """Return by how many s a shot's picks are later than the tomogram's times; 0 if they are too few."""
    differences = (recorded - predicted)[np.isfinite(recorded)]
    return float(np.median(differences)) if len(differences) >= 5 else 0.0


def _reported(picks: Picks, period: float, quiet: bool) -> Picks:
    share = np.isfinite(picks.times).mean()
    if share < 0.5:
        warnings.warn(
            f"Only {share:.0%} of the traces could be picked. Check the positions and time zero, and that "
            "the first arrivals stand above the noise.",
            stacklevel=user_level(),
        )
    lines = [
        f"Picked {np.isfinite(picks.times).sum()} of {len(picks)} traces, and rejected {1 - share:.1%}. "
        f"The dominant period is {1e3 * period:.3g} ms."
    ]
    assert picks.shot_delays is not None
    for shot in np.flatnonzero(picks.shot_delays):
        delay = picks.shot_delays[shot]
        lines.append(
            f"Shot {shot} was triggered {1e3 * abs(delay):.1f} ms {'early' if delay > 0 else 'late'}."
        )
    if picks.reversed.any():
        places = np.unique(picks.receivers[picks.reversed], axis=0)
        lines.append(
            f"The polarity is reversed at {listed('the position', places[:, 0].round(2).tolist())} m along x."
        )
    if not quiet:
        tqdm.write("\n".join(lines))
    return picks
