"""Setting up FWI of land records from their first-break picks.

Acoustic waves cannot fit ground roll, so only a short window after each pick is inverted. A wavelet that is
estimated anew for each model would take up its shot's delay, and let the model drift from the picks. So the
wavelets are estimated once, and frozen, and a penalty holds the picks.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pylops
from scipy import fft

from .._checks import Array, real_array
from ..fitting.data_operator import DataOperator
from ..fitting.filters import BandPass, ShotOperator, ramp
from ..operators.modeling import Modeling
from ..picking.faults import delay_along
from ..picking.onsets import Records
from ..picks import Picks, changed, check_picks, offsets_of, on_traces, unpicked
from ..survey import LazyData, Survey, altered
from ..traveltime.tomography import usable_rows
from .bands.continuation import then
from .frozen_wavelets import frozen_wavelets, smooth_pulse

# In dominant periods: the window before and after a pick, and its taper.
_BEFORE, _AFTER, _TAPER = 0.25, 0.75, 0.25
_HIGHEST = 2.5  # times the dominant frequency
# Slow arrivals, such as ground roll and the air wave, are taken to be up to this many times as fast as the
# top soil.
_GROUND_ROLL = 2.2
_MOST_CUT = 0.5  # of the picked traces


class Windowed(NamedTuple):
    """The problem that `fwi` solves in place of the user's, and a line that describes it."""

    F: Modeling
    data: Array | LazyData
    data_operator: DataOperator
    picks: Picks
    period: float
    summary: str


class _Corrected:
    """Traces without their trigger errors and reversals, cut to `nt` samples as their rows are read."""

    def __init__(self, data: Array | LazyData, shifts: Array, signs: Array, nt: int) -> None:
        self._data, self._shifts, self._signs, self.shape = data, shifts, signs, (data.shape[0], nt)

    def __getitem__(self, rows: slice, /) -> Array:
        traces, shifts = real_array(self._data[rows], "data", float), self._shifts[rows]
        traces = (traces - traces.mean(axis=1, keepdims=True)) * self._signs[rows, None]
        if shifts.any():
            size = fft.next_fast_len(traces.shape[1] + int(np.abs(shifts).max()) + 1, real=True)
            traces = fft.irfft(
                fft.rfft(traces, size) * np.exp(2j * np.pi * np.outer(shifts, fft.rfftfreq(size))), size
            )
        return traces[:, : self.shape[1]]


class _Window(ShotOperator):
    """Keep some time around each trace's arrival, and nothing of a trace whose arrival is NaN."""

    def __init__(self, survey: Survey, arrivals: Array, period: float) -> None:
        super().__init__(survey, "f8")
        self._arrivals, self._period = arrivals, period

    def _for_shot(self, shot: int) -> pylops.LinearOperator:
        late = (self._survey.times - self._arrivals[self._survey.rows(shot), None]) / self._period
        return pylops.Diagonal(
            np.nan_to_num(ramp(late + _BEFORE + _TAPER, _TAPER) * ramp(_AFTER + _TAPER - late, _TAPER))
        )


def on_survey(picks: Picks, survey: Survey) -> Picks:
    """Return the picks with a row for each of the survey's traces, in its coordinates."""
    return on_traces(check_picks(picks), unpicked(survey.sources, survey.receivers, survey.line))


def windowed(
    F: Modeling, data: Array | LazyData, picks: Picks, shots: Sequence[int], operator: DataOperator | None
) -> Windowed:
    """Return the problem that the picks set for these shots.

    The user's data `operator` acts after the window.
    """
    survey, picks = F.survey, on_survey(picks, F.survey)
    used = usable_rows(picks)
    records = Records(data, picks, survey.dt, survey.t0)
    if picks.shot_delays is None:
        delays = [
            delay_along(records.gather(shot), picks.times[rows]) for shot, rows in enumerate(records.rows)
        ]
        picks = changed(picks, shot_delays=delays)
    assert picks.shot_delays is not None
    # A trace without a pick may be noisy, and is left out.
    period, offsets, arrivals = records.period, offsets_of(picks), np.where(used, picks.times, np.nan)
    if np.nanmedian(arrivals) > survey.times[-1]:
        raise ValueError(f"Most picks lie after the records' end, {survey.times[-1]:g} s. Check their unit.")
    end = np.nanmax(arrivals) + (_AFTER + _TAPER + 0.5) * period
    nt = min(int((end - survey.t0) / survey.dt) + 2, survey.nt)
    corrected = _Corrected(
        data, picks.shot_delays[picks.shots] / survey.dt, np.where(picks.reversed, -1.0, 1.0), nt
    )
    traces: Array | LazyData = corrected[:] if isinstance(data, np.ndarray) else corrected

    short = altered(survey, wavelet=smooth_pulse(nt, period / survey.dt))  # until the wavelets are known
    low_pass = BandPass(short, high=min(_HIGHEST / period, 0.4 / survey.dt), order=4)
    safe = _clear_of_ground_roll(offsets[used], picks.times[used], period)
    # The filter hides the wavelets' highest frequencies, for which the grid may be too coarse.
    with warnings.catch_warnings(action="ignore"):
        window = _Window(short, arrivals, period) @ low_pass
        wavelets, nearest = frozen_wavelets(F.replace(survey=short), traces, shots, window, period, safe)
        G = F.replace(survey=altered(short, wavelet=wavelets))
    arrivals = np.where(offsets >= nearest, arrivals, np.nan)
    summary = (
        f"The picks set a window of {1e3 * (_BEFORE + _AFTER) * period:.3g} ms on "
        f"{np.isfinite(arrivals).sum()} traces, from {nearest:.3g} m of offset on. Trigger errors taken out: "
        f"{np.count_nonzero(picks.shot_delays)}. Each shot's wavelet is estimated once, and frozen"
    )
    return Windowed(
        G, traces, then(_Window(short, arrivals, period) @ low_pass, operator, short), picks, period, summary
    )


def _clear_of_ground_roll(offsets: Array, times: Array, period: float) -> float:
    """Return the offset from which the window ends before the ground roll comes."""
    slowest = float(np.quantile(offsets / times, 0.02))
    too_near = offsets / (_GROUND_ROLL * slowest) < times + _AFTER * period
    return float(np.quantile(offsets, min(too_near.mean(), _MOST_CUT)))
