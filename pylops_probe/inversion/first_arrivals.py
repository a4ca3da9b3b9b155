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
from scipy.optimize import minimize

from .._checks import Array, real_array
from ..fitting.data_operator import DataOperator
from ..fitting.filters import BandPass, ShotOperator, for_shot, ramp
from ..operators.modeling import Modeling
from ..picking.faults import delay_along
from ..picking.onsets import Records
from ..picks import Picks, changed, check_picks, offsets_of, on_traces, unpicked
from ..survey import LazyData, Survey, altered
from ..traveltime.tomography import usable_rows
from .bands.continuation import then
from .comparison import gathers, weighted
from .threads import side_by_side

# In dominant periods: the window before and after a pick, its taper, and the wavelets' length.
_BEFORE, _AFTER, _TAPER, _WAVELET = 0.25, 0.75, 0.25, 1.25
_HIGHEST = 2.5  # times the dominant frequency
_PULSE = 0.5  # the length of the pulses that a wavelet is made of, in periods
_DAMPING = 1e-3
_COMMON = 0.1  # the weight of all shots' traces in the fit of each shot's wavelet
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
    period, offsets = records.period, offsets_of(picks)
    nearest = _nearest_offset(offsets[used], picks.times[used], period)
    # A trace without a pick may be noisy, and is left out.
    arrivals = np.where(used & (offsets >= nearest), picks.times, np.nan)
    end = np.nanmax(arrivals) + (_AFTER + _TAPER + 0.5) * period
    if np.nanmin(arrivals) > survey.times[-1]:
        raise ValueError(
            f"The picks begin at {np.nanmin(arrivals):g} s, but the records end at {survey.times[-1]:g} s."
        )
    nt = min(int((end - survey.t0) / survey.dt) + 2, survey.nt)
    signs = np.where(picks.reversed, -1.0, 1.0)
    corrected = _Corrected(data, picks.shot_delays[picks.shots] / survey.dt, signs, nt)
    traces: Array | LazyData = corrected[:] if isinstance(data, np.ndarray) else corrected

    width = max(_PULSE * period / survey.dt, 6.0)
    pulse = np.sin(np.pi * np.minimum(np.arange(nt) / width, 1)) ** 4
    short = altered(survey, wavelet=pulse)
    window = _Window(short, arrivals, period) @ BandPass(
        short, high=min(_HIGHEST / period, 0.4 / survey.dt), order=4
    )
    with warnings.catch_warnings(
        action="ignore"
    ):  # the window's filter hides the pulses' highest frequencies
        wavelets = _frozen_wavelets(F.replace(survey=short), traces, shots, window, width, period)
        G = F.replace(survey=altered(short, wavelet=wavelets))
    summary = (
        f"The picks set a window of {1e3 * (_BEFORE + _AFTER) * period:.3g} ms on "
        f"{np.isfinite(arrivals).sum()} traces from "
        f"{nearest:.3g} m of offset on, {np.count_nonzero(picks.shot_delays)} trigger errors, and a frozen "
        "wavelet for each shot"
    )
    return Windowed(
        G,
        traces,
        then(window, operator, short),
        picks,
        period,
        summary,
    )


def _nearest_offset(offsets: Array, times: Array, period: float) -> float:
    """Return the offset from which the window ends before the ground roll comes."""
    slowest = float(np.quantile(offsets / times, 0.02))
    too_near = offsets / (_GROUND_ROLL * slowest) < times + _AFTER * period
    return float(np.quantile(offsets, min(too_near.mean(), _MOST_CUT)))


def _frozen_wavelets(
    G: Modeling,
    data: Array | LazyData,
    shots: Sequence[int],
    window: ShotOperator,
    width: float,
    period: float,
) -> Array:
    """Return a short, causal wavelet for each shot: the sum of delayed copies of G's pulse that fits it best."""
    survey = G.survey
    lags = np.unique(
        np.rint(np.arange(0, max(_WAVELET * period / survey.dt - width, 0) + 1, width / 4)).astype(int)
    )

    def delayed(traces: Array, lag: int) -> Array:
        return np.pad(traces, [(0, 0)] * (traces.ndim - 1) + [(lag, 0)])[..., : survey.nt]

    fits = {}
    with side_by_side(G, len(shots)) as threaded:
        for shot, modelled, observed in gathers(threaded, data, shots, None):
            operator = for_shot(window, shot)
            parts = np.array([weighted(operator, delayed(modelled, lag)) for lag in lags])
            fits[shot] = _Fit.of(parts, weighted(operator, observed))
    fits = {shot: fit for shot, fit in fits.items() if len(fit.gains)}
    if not fits:
        raise ValueError(
            "The modelled or the observed traces are zero around the picks. Check the model and time zero."
        )

    every = _Fit(*map(np.concatenate, zip(*fits.values(), strict=True)))
    common = _best(np.linalg.solve(every.grams.sum(axis=0), every.products.sum(axis=0)), [(1.0, every)])
    weights = np.tile(common * every.gain(common), (survey.nshots, 1))
    for shot, fit in fits.items():
        # A shot of a few traces could fit any wavelet, so all the others' traces count too.
        sign = -1 if fit.correlation(common)[0] < -0.3 else 1
        own = _best(common, [(sign, fit), (_COMMON, every)])
        weights[shot] = sign * own * fit.gain(own)
    return weights @ [delayed(survey.wavelet, lag) for lag in lags]


class _Fit(NamedTuple):
    """For each trace: the products of the pulses' traces with each other and with the observed one, and its
    gain.
    """

    grams: Array
    products: Array
    gains: Array

    @classmethod
    def of(cls, parts: Array, observed: Array) -> _Fit:
        """`parts` has the shape (pulses, traces, nt). Traces that are zero are left out."""
        norms, sizes = np.linalg.norm(observed, axis=1), np.sqrt(np.sum(parts**2, axis=(0, 2)))
        live = (norms > 0) & (sizes > 0)
        parts, unit = parts[:, live] / sizes[live, None], observed[live] / norms[live, None]
        grams = np.einsum("art,brt->rab", parts, parts) + _DAMPING / len(parts) * np.eye(len(parts))
        return cls(grams, np.einsum("art,rt->ra", parts, unit), norms[live] / sizes[live])

    def correlation(self, weights: Array) -> tuple[float, Array]:
        """Return the traces' mean correlation with these weights of the pulses, and its gradient."""
        pulled = self.grams @ weights
        lengths, along = np.sqrt(pulled @ weights), self.products @ weights
        gradient = self.products / lengths[:, None] - pulled * (along / lengths**3)[:, None]
        return float(np.mean(along / lengths)), gradient.mean(axis=0)

    def gain(self, weights: Array) -> float:
        """Return the factor on the weights that gives the observed amplitudes."""
        return float(np.median(self.gains / np.sqrt(self.grams @ weights @ weights)))


def _best(start: Array, fits: list[tuple[float, _Fit]]) -> Array:
    """Return the weights that make a sum of factors times correlations greatest."""

    def negative(weights: Array) -> tuple[float, Array]:
        terms = [(factor, *fit.correlation(weights)) for factor, fit in fits]
        return -sum(factor * value for factor, value, _ in terms), -np.sum(
            [factor * slope for factor, _, slope in terms], axis=0
        )

    return minimize(negative, start / np.linalg.norm(start), jac=True, method="BFGS").x
