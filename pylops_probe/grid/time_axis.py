"""The internal time axis of a shot, and the maps between it and the data's.

Leapfrog stepping treats the frequency ``f`` as if it were ``sin(π f dt) / (π dt)``. The maps undo that
(Koene et al. 2018, doi 10.1093/gji/ggx563), so the step can be as large as stability allows.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .resample import Resampler, Sampling, roll_off

# Probed fields are sampled this many times in the band's shortest period: Nyquist's 2, and room
# for the low-pass to roll off.
_SAMPLES_PER_PERIOD = 2.45
# Data samples simulated before and after the record, for the resampling filters.
_MARGIN = 8
# Of the receivers' traces: the order of their filter, and their rate over the data's.
_SPLINE, _OVERSAMPLING = 4, 1.5
_ONSET = 1e-3  # of the wavelet's peak


class Decimation(NamedTuple):
    """Step n counts toward the rows of a trace from ``rows[n]`` on, by ``weights[n]``."""

    rows: Array
    weights: Array

    @property
    def size(self) -> int:
        """The rows of a trace."""
        return int(self.rows[-1]) + self.weights.shape[1]


def decimation(nsteps: int, factor: int = 1) -> Decimation:
    """To every `factor`-th step, by a cubic B-spline. Row m is at step ``m factor - 2 (factor - 1)``."""
    steps = np.arange(nsteps)
    rows, spline = -(-steps // factor), functools.reduce(np.convolve, [np.ones(factor) / factor] * _SPLINE)
    lags = (rows[:, None] + np.arange(_SPLINE if factor > 1 else 1)) * factor - steps[:, None]
    return Decimation(rows, np.pad(spline, (0, _SPLINE))[lags])


@dataclass(frozen=True)
class TimeAxis:
    """Steps of `dt` that cover the record `data`, for a wavelet that reaches `band` Hz.

    Step n takes the sources at ``start + n dt`` and gives the field one `dt` later.
    """

    dt: float
    data: Sampling
    band: float
    dtype: str

    @cached_property
    def stride(self) -> int:
        """Steps between two samples of the probed field."""
        return max(int(1 / (_SAMPLES_PER_PERIOD * self.band * self.dt)), 1)

    @cached_property
    def _margin(self) -> int:
        return math.ceil(_MARGIN * max(self.data.step / self.dt, 3))

    @property
    def start(self) -> float:
        return -self._margin * self.dt

    @cached_property
    def _recorded(self) -> int:
        return self._margin + math.ceil(self.data.end / self.dt)

    @cached_property
    def _stop_band(self) -> float:
        """The lowest frequency that the stride folds onto the band."""
        return 1 / (self.stride * self.dt) - self.band

    @cached_property
    def nsteps(self) -> int:
        ringing = 1.25 / (self._stop_band - self.band) / self.dt if self.stride > 1 else 0
        # A record shorter than a period gains nothing from waiting for the filter.
        return self._recorded + max(self._margin, min(math.ceil(ringing), 2 * self._recorded))

    def active(self, wavelet: Array) -> range:
        """The steps from the onset of any wavelet to the record's end, and what the filters need beyond."""
        onset = int(np.argmax((np.abs(wavelet) > _ONSET * np.abs(wavelet).max()).any(axis=0)))
        # A wavelet that starts abruptly rings through the whole margin before it.
        first = self._margin + int((onset - 4) * self.data.step / self.dt) if onset > 2 else 0
        return range(
            max(first, 0), max(self._recorded + self._margin, (self._recorded + 2 * self.nsteps) // 3)
        )

    def steps_between(self, at_nyquist: bool) -> int:
        """Steps from one stored or probed field to the next."""
        return self.stride if at_nyquist else 1

    def stored_steps(self, at_nyquist: bool) -> Array:
        """The steps at which the field is stored or probed."""
        return np.arange(0, self.nsteps, self.steps_between(at_nyquist))

    @property
    def samples(self) -> int:
        """The number of steps at the stride."""
        return -(-self.nsteps // self.stride)

    def to_nyquist_sampling(self, traces: Array) -> Array:
        """Traces of shape (nt, n) on the data's axis, low-passed and sampled at the stride."""
        rows, weights = (each[self.stored_steps(True)] for each in self.recording)
        recorded = self.receivers(True).adjoint(traces)[rows[:, None] + np.arange(weights.shape[1])]
        return np.einsum("tk,tkn->tn", weights, recorded)

    def _passband(self, frequency: Array) -> Array:
        """What both time axes can carry."""
        nyquist, radians = 0.5 / self.data.step, 2 * np.pi * self.dt * frequency
        return roll_off(frequency, 0.8 * nyquist, nyquist) * roll_off(radians, 1.1, 1.6)

    def _true(self, frequency: Array) -> Array:
        return np.sin(np.pi * self.dt * frequency) / (np.pi * self.dt)

    def _stepped(self, frequency: Array) -> Array:
        return np.arcsin(np.pi * self.dt * frequency) / (np.pi * self.dt)

    @cached_property
    def source(self) -> Resampler:
        """From the wavelet to the steps' sources."""
        wavelet, steps = self.data._replace(start=0.0), Sampling(self.start, self.dt, self.nsteps)
        return Resampler(wavelet, steps, self._true, lambda f: self._passband(self._true(f)), 1.0, self.dtype)

    @cached_property
    def _factor(self) -> int:
        return max(int(self.data.step / self.dt / _OVERSAMPLING), 1)

    @cached_property
    def recording(self) -> Decimation:
        """From the steps to the receivers' traces, which need not be much finer than the data."""
        return decimation(self.nsteps, self._factor)

    def receivers(self, at_nyquist: bool, summed: bool = False) -> Resampler:
        """From the traces of `recording` to the data; low-passed if they meet a field kept at the stride.

        If they come `summed` over their rows so far, the data are their integral in s.
        """
        return self._resamplers(at_nyquist and self.stride > 1, summed)

    @cached_property
    def _resamplers(self) -> Callable[[bool, bool], Resampler]:
        return functools.cache(self._to_data)

    def _to_data(self, low: bool, summed: bool) -> Resampler:
        end, stop = (self.nsteps, self._stop_band) if low else (self._recorded + self._margin, np.inf)
        factor, delay = self._factor, _SPLINE * (self._factor - 1) // 2

        def response(f: Array) -> Array:
            passed = self._passband(f) * (roll_off(f, self.band, stop) if stop < np.inf else 1)
            turns = self._stepped(f * (passed > 0)) * self.dt
            smoothing = np.sinc(factor * turns) / np.sinc(turns)
            integral = self.dt * factor * smoothing * np.exp(-1j * np.pi * factor * turns) if summed else 1
            return passed * integral / smoothing**_SPLINE

        rows = Sampling(self.start + self.dt * (1 - delay), self.dt * factor, self.recording.size)
        taper = roll_off(np.arange(rows.size) * factor - delay, (self._recorded + end) / 2, end)
        return Resampler(rows, self.data, self._stepped, response, taper, self.dtype)


@functools.lru_cache(maxsize=8)
def shared(time: TimeAxis) -> TimeAxis:
    """The first equal time, whose maps may already be built."""
    return time
