"""Where a single trace's signal begins."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from .._checks import Array, real_array
from ..picks import Picks
from ..survey import LazyData

_HIGH_PASS, _LOW_PASS = 0.2, 4.0  # times the dominant frequency
_SAMPLES_IN_PERIOD = 100  # more are averaged away
_QUIETEST = 1e-3  # of a trace's peak: the least that its noise is taken to be
_ABOVE_NOISE = 2.0
_AIC_FLOOR = 0.03  # the same for the range of the window in which an onset is sought
_AFTER = 0.3  # periods, by which that window goes beyond the expected onset
_SPECTRUM_TRACES = 600


@dataclass(frozen=True)
class Records:
    """Traces whose rows are those of `traces`, read one shot at a time. Their first sample is at `t0`."""

    data: Array | LazyData
    traces: Picks
    dt: float
    t0: float

    @functools.cached_property
    def rows(self) -> list[slice]:
        ends = np.cumsum(np.bincount(self.traces.shots)).tolist()
        return [slice(start, stop) for start, stop in zip([0, *ends], ends, strict=False)]

    def read(self, shot: int) -> Array:
        """Return a gather without the recorder's constant offset."""
        gather = real_array(self.data[self.rows[shot]], f"The data of shot {shot}", float)
        return gather - np.median(gather[:, :40], axis=1, keepdims=True)

    @functools.cached_property
    def period(self) -> float:
        """The dominant period in s: that which halves the power when all traces are equally strong."""
        size, power = fft.next_fast_len(2 * self.data.shape[1], real=True), 0.0
        shots = range(0, len(self.rows), max(len(self.rows) // 10, 1))
        for gather in map(self.read, shots):
            gather = gather[:: max(len(gather) * len(shots) // _SPECTRUM_TRACES, 1)]
            spectra = np.abs(fft.rfft(gather - gather.mean(axis=1, keepdims=True), size)) ** 2
            spectra = spectra[spectra.any(axis=1)]
            power = power + np.sum(spectra / spectra.sum(axis=1, keepdims=True), axis=0)
        if not np.any(power):
            raise ValueError("The traces are all zero, so there is nothing to pick.")
        # White noise would pull the halfway point toward the Nyquist frequency.
        total = np.cumsum(np.maximum(power - np.median(power), 0))
        return float(1 / fft.rfftfreq(size, self.dt)[max(np.searchsorted(total, total[-1] / 2), 4)])

    def gather(self, shot: int) -> Gather:
        """Return a shot's traces, low-passed for picking."""
        values, corner = self.read(shot), _LOW_PASS / self.period
        if corner < 0.45 / self.dt and values.shape[1] > 12:
            values = signal.sosfiltfilt(signal.butter(2, corner, fs=1 / self.dt, output="sos"), values)
        skip = max(int(self.period / self.dt / _SAMPLES_IN_PERIOD), 1)
        return Gather(values[:, ::skip], self.dt * skip, self.t0, max(round(self.period / self.dt / skip), 3))


@dataclass(frozen=True)
class Gather:
    """Filtered traces, whose dominant period is `period` samples."""

    values: Array
    dt: float
    t0: float
    period: int

    def sample(self, times: Array) -> Array:
        """Return the samples nearest to some times, within the record."""
        return (
            np.rint((np.nan_to_num(times) - self.t0) / self.dt).astype(int).clip(0, self.values.shape[1] - 1)
        )

    @functools.cached_property
    def _energy(self) -> Array:
        """The squared samples, without slow drift.

        The filter is causal, since any other would ring ahead of the first break. It weakens the first lobe,
        so `onsets` does without it.
        """
        high_pass = signal.butter(2, _HIGH_PASS / self.period, "highpass", fs=1.0, output="sos")
        return signal.sosfilt(high_pass, self.values) ** 2

    @functools.cached_property
    def scores(self) -> Array:
        """At each sample, the log of the ratio of the RMS amplitudes after and before it.

        The windows are the next third of a period and the last two periods.
        """
        energy = self._energy / np.maximum(self._energy.max(axis=1, keepdims=True), 1e-300)
        short = max(self.period // 3, 1)
        sums, now = np.pad(np.cumsum(energy, axis=1), ((0, 0), (1, 0))), np.arange(energy.shape[1])
        after = (sums[:, np.minimum(now + short, len(now))] - sums[:, now]) / short
        # Before the record there is taken to be what its first samples hold.
        start, least, first = np.maximum(now - 6 * short, 0), max(short // 2, 1), max(short // 4, 1)
        before = sums[:, now] - sums[:, start] + np.maximum(least - now, 0) * sums[:, [first]] / first
        before /= np.maximum(now - start, least)
        return 0.5 * np.log((after + _QUIETEST**2) / (before + _QUIETEST**2))

    def rise(self, times: Array) -> Array:
        """Return the factor by which each trace's amplitude rises at its time."""
        return np.exp(self.scores[np.arange(len(times)), self.sample(times)])

    def has_signal(self, times: Array) -> Array:
        """Return which traces are clearly stronger after their time in `times` than before it.

        The period after that time is compared with the four periods before.
        """
        lags = np.arange(self.values.shape[1]) - self.sample(times)[:, None]
        before, after = (
            np.sum(self._energy, axis=1, where=window) / np.maximum(window.sum(axis=1), 1)
            for window in ((lags < 0) & (lags >= -4 * self.period), (lags >= 0) & (lags < self.period))
        )
        return after > _ABOVE_NOISE**2 * before

    def onsets(self, near: Array, reach: float = 1.0) -> Array:
        """Return the time at which each trace's signal begins, at most `reach` periods before `near`.

        That is where Akaike's criterion best splits a window into noise, and signal about the noise's level.
        """
        result = np.full(len(near), np.nan)
        for row, (trace, centre) in enumerate(zip(self.values, self.sample(near), strict=True)):
            start = max(centre - self.period, 0)
            window = trace[start : centre + max(round(_AFTER * self.period), 3)]
            if len(window) < 6 or not np.ptp(window):
                continue
            window = window / np.ptp(window)
            count, sums, squares = np.arange(2, len(window) - 2), np.cumsum(window), np.cumsum(window**2)
            level, rest = sums[count - 1] / count, len(window) - count
            noise = squares[count - 1] / count - level**2
            arrival = (
                squares[-1] - squares[count - 1] - 2 * level * (sums[-1] - sums[count - 1])
            ) / rest + level**2
            criterion = count * np.log(noise + _AIC_FLOOR**2) + rest * np.log(arrival + _AIC_FLOOR**2)
            criterion[start + count < centre - reach * self.period] = np.inf
            result[row] = self.t0 + self.dt * (start + count[criterion.argmin()])
        return result
