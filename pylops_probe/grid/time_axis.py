"""The internal time axis of a shot, and the maps between it and the data's.

Leapfrog stepping treats the frequency ``f`` as if it were ``sin(π f dt) / (π dt)``. The maps undo that
(Koene et al. 2018, doi 10.1093/gji/ggx563), so the step can be as large as stability allows.

There are four samplings in time:

- that of the user's wavelets and data;
- the time steps;
- the *recording*, at which the kernel writes receivers' traces: every few steps, but finer than the data;
- the *Nyquist sampling*, at which the source wavefield is stored or probed: every `stride`-th step.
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
    """A filter from the time steps to a trace: step n is added to the samples from ``rows[n]`` on.

    ``weights[n]`` holds its weight in each of them.
    """

    rows: Array
    weights: Array

    @property
    def size(self) -> int:
        """The number of samples in a trace."""
        return int(self.rows[-1]) + self.weights.shape[1]


def decimation(nsteps: int, factor: int = 1) -> Decimation:
    """Return a cubic B-spline filter to every `factor`-th step.

    Sample m is at ``m factor - 2 (factor - 1)``.
    """
    steps = np.arange(nsteps)
    rows = (steps + factor - 1) // factor
    spline = functools.reduce(np.convolve, [np.ones(factor) / factor] * _SPLINE)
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
        """The steps between two samples of the Nyquist sampling."""
        return max(int(1 / (_SAMPLES_PER_PERIOD * self.band * self.dt)), 1)

    @cached_property
    def _margin(self) -> int:
        """The steps before time zero."""
        return math.ceil(_MARGIN * max(self.data.step / self.dt, 3))

    @property
    def start(self) -> float:
        return -self._margin * self.dt

    @cached_property
    def _recorded(self) -> int:
        """The steps up to the record's end."""
        return self._margin + math.ceil(self.data.end / self.dt)

    @cached_property
    def _stop_band(self) -> float:
        """The lowest frequency that the Nyquist sampling folds onto the band."""
        return 1 / (self.stride * self.dt) - self.band

    @cached_property
    def nsteps(self) -> int:
        """All steps. Those after the record's end let the anti-alias filter ring out."""
        ringing = 1.25 / (self._stop_band - self.band) / self.dt if self.stride > 1 else 0
        # A record shorter than a period gains nothing from waiting for the filter.
        return self._recorded + max(self._margin, min(math.ceil(ringing), 2 * self._recorded))

    def steps_that_matter(self, wavelet: Array) -> range:
        """Return the steps from the earliest onset of any wavelet to the record's end.

        The steps that the filters need beyond that span are included.
        """
        onset = int(np.argmax((np.abs(wavelet) > _ONSET * np.abs(wavelet).max()).any(axis=0)))
        # A wavelet that starts abruptly rings through the whole margin before it.
        first = self._margin + int((onset - 4) * self.data.step / self.dt) if onset > 2 else 0
        stop = max(self._recorded + self._margin, (self._recorded + 2 * self.nsteps) // 3)
        return range(max(first, 0), stop)

    def steps_between(self, at_nyquist: bool) -> int:
        """Return the steps from one stored or probed snapshot to the next."""
        return self.stride if at_nyquist else 1

    def stored_steps(self, at_nyquist: bool) -> Array:
        """Return the steps at which the wavefield is stored or probed."""
        return np.arange(0, self.nsteps, self.steps_between(at_nyquist))

    @property
    def samples(self) -> int:
        """The number of snapshots at the Nyquist sampling."""
        return math.ceil(self.nsteps / self.stride)

    def to_nyquist_sampling(self, traces: Array, summed: bool = False, lag: float = 0.0) -> Array:
        """Low-pass traces of shape (nt, n) on the data's axis, and return them at the Nyquist sampling.

        It applies the transpose of `to_data`, with the same options.
        """
        steps = self.stored_steps(at_nyquist=True)
        rows, weights = self.recording.rows[steps], self.recording.weights[steps]
        recorded = self.to_data_transposed(traces, True, summed, lag)[
            rows[:, None] + np.arange(weights.shape[1])
        ]
        return np.einsum("tk,tkn->tn", weights, recorded)

    def _passband(self, frequency: Array) -> Array:
        """Return a low-pass to the frequencies that both the data and the steps can carry."""
        nyquist, radians = 0.5 / self.data.step, 2 * np.pi * self.dt * frequency
        return roll_off(frequency, 0.8 * nyquist, nyquist) * roll_off(radians, 1.1, 1.6)

    def _true(self, frequency: Array) -> Array:
        """Return the physical frequency that a frequency of the stepped wavefield stands for."""
        return np.sin(np.pi * self.dt * frequency) / (np.pi * self.dt)

    def _stepped(self, frequency: Array) -> Array:
        """Invert `_true`."""
        return np.arcsin(np.pi * self.dt * frequency) / (np.pi * self.dt)

    @cached_property
    def source(self) -> Resampler:
        """From the wavelet to the steps' sources."""
        wavelet, steps = self.data._replace(start=0.0), Sampling(self.start, self.dt, self.nsteps)
        return Resampler(wavelet, steps, self._true, lambda f: self._passband(self._true(f)), 1.0, self.dtype)

    @cached_property
    def _factor(self) -> int:
        """The steps between two samples of the recording."""
        return max(int(self.data.step / self.dt / _OVERSAMPLING), 1)

    @cached_property
    def recording(self) -> Decimation:
        """From the steps to the receivers' traces, which need not be much finer than the data."""
        return decimation(self.nsteps, self._factor)

    def to_data(self, traces: Array, at_nyquist: bool, summed: bool, lag: float) -> Array:
        """Return recorded traces, as columns, on the data's axis. See `receivers` for the options."""
        return self.receivers(at_nyquist, summed, lag).forward(
            np.cumsum(traces, axis=0) if summed else traces
        )

    def to_data_transposed(self, data: Array, at_nyquist: bool, summed: bool, lag: float) -> Array:
        """Apply the transpose of `to_data`."""
        traces = self.receivers(at_nyquist, summed, lag).adjoint(data)
        return np.cumsum(traces[::-1], axis=0)[::-1] if summed else traces

    def receivers(self, at_nyquist: bool, summed: bool = False, lag: float = 0.0) -> Resampler:
        """Return the map from recorded traces to data.

        With `at_nyquist` it removes the frequencies that the Nyquist sampling would alias. If the traces come
        `summed`, as by ``np.cumsum``, the data are their integral over time in s. `lag` is the steps by which
        they are late.
        """
        return self._resamplers(at_nyquist and self.stride > 1, summed, lag)

    @cached_property
    def _resamplers(self) -> Callable[[bool, bool, float], Resampler]:
        return functools.cache(self._resampler)

    def _resampler(self, anti_alias: bool, summed: bool, lag: float) -> Resampler:
        end = self.nsteps if anti_alias else self._recorded + self._margin
        factor, delay = self._factor, _SPLINE * (self._factor - 1) // 2

        def response(f: Array) -> Array:
            """Undo the smoothing of the recording's B-spline, and the running sum's error as an integral."""
            passed = self._passband(f) * (roll_off(f, self.band, self._stop_band) if anti_alias else 1)
            turns = self._stepped(f * (passed > 0)) * self.dt
            smoothing = np.sinc(factor * turns) / np.sinc(turns)
            integral = self.dt * factor * smoothing * np.exp(-1j * np.pi * factor * turns) if summed else 1
            return passed * integral / smoothing**_SPLINE

        rows = Sampling(self.start + self.dt * (1 - delay - lag), self.dt * factor, self.recording.size)
        taper = roll_off(np.arange(rows.size) * factor - delay, (self._recorded + end) / 2, end)
        return Resampler(rows, self.data, self._stepped, response, taper, self.dtype)


@functools.lru_cache(maxsize=8)
def shared(time: TimeAxis) -> TimeAxis:
    """Return the first time axis that equals this one, since its maps may already be built."""
    return time
