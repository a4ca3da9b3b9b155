"""The noise in a gather, from the samples before its first arrivals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d
from scipy.signal.windows import hann

from .._checks import Array
from ..survey import Survey

_ONSET = 1e-3  # of a modelled trace's peak amplitude
# The earth may be faster than the model, and the true wavelet earlier than the survey's. So a trace counts as
# quiet only until this share of the modelled onset's time, less these periods.
_QUIET_SHARE, _QUIET_MARGIN = 0.75, 1.0
_MOST_TRACES = 32
_SMOOTHING = 0.2  # of a frequency, to either side


class Spectra(NamedTuple):
    """Mean powers for one trace, at the `frequencies` of `padded_length` samples. Each sums to an energy."""

    signal: Array
    noise: Array

    @property
    def wiener_gain(self) -> Array:
        """One where the signal rules, and zero where the noise does."""
        total = self.signal + self.noise
        return np.divide(self.signal, total, out=np.ones_like(total), where=total > 0)

    def lowest_clear(self, frequencies: Array) -> float:
        """Return the frequency in Hz from which the signal stands above the noise, up to its peak."""
        is_drowned = self.signal < self.noise
        # Under strong noise, the error of its estimate may exceed the true peak.
        drowned = np.flatnonzero(is_drowned[: np.where(is_drowned, 0, self.signal).argmax()])
        return float(frequencies[drowned[-1]]) if drowned.size else 0.0


def padded_length(survey: Survey) -> int:
    """Return a length for Fourier transforms at which neither filters nor correlations wrap round."""
    return 2 * fft.next_fast_len(survey.nt, real=True)


def frequencies(survey: Survey) -> Array:
    return fft.rfftfreq(padded_length(survey), survey.dt)


def power(traces: Array, size: int) -> Array:
    """Return each trace's power at each frequency, such that its sum is the trace's energy."""
    return np.abs(fft.rfft(traces, size)) ** 2 * (2 / size)


def _quiet_until(modelled: Array, survey: Survey, period: float) -> Array:
    """Return for each trace the time in s up to which it can hold only noise."""
    amplitude = np.abs(modelled)
    begun = amplitude > _ONSET * amplitude.max(axis=1, keepdims=True)
    onsets = survey.times[np.where(begun.any(axis=1), begun.argmax(axis=1), -1)]
    return _QUIET_SHARE * onsets - _QUIET_MARGIN * period


def spectra(modelled: Array, observed: Array, survey: Survey, period: float) -> Spectra:
    """Split a gather's power into signal and noise. The `modelled` traces say when the signal begins.

    If no trace is quiet for a whole `period`, the noise is taken as zero.
    """
    size, live = padded_length(survey), np.flatnonzero(observed.any(axis=1))
    noise = np.zeros(size // 2 + 1)
    if not live.size:
        return Spectra(noise, noise)
    total = power(observed[live[:: -(-len(live) // _MOST_TRACES)]], size).mean(axis=0)
    quiet = np.searchsorted(survey.times, _quiet_until(modelled[live], survey, period))
    length = int(np.quantile(quiet, 0.75))
    if length * survey.dt >= period and length >= 8:
        window = hann(length)
        early = observed[live[quiet >= length][:_MOST_TRACES], :length] * window
        # The median leaves out wild traces. For Gaussian noise it is log 2 of the mean.
        noise = np.median(power(early, size), axis=0) / np.log(2) * survey.nt / np.sum(window**2)
        # The short window blurs the noise's spectrum, so the total is blurred alike.
        total, noise = (_smoothed(values, 0.25 * size / length) for values in (total, noise))
    return Spectra(np.maximum(total - noise, 0), np.minimum(noise, total))


def _smoothed(power: Array, least: float) -> Array:
    """Smooth a spectrum over `least` of its samples, and over a share of each frequency.

    Few traces are quiet, so the estimate at one frequency is rough. Where it fell short, noise would pass for
    signal.
    """
    sums = np.r_[0, np.cumsum(gaussian_filter1d(power, least), dtype=float)]
    index = np.arange(len(power))
    reach = (_SMOOTHING * index).astype(int)
    first, stop = index - reach, np.minimum(index + reach + 1, len(power))
    return (sums[stop] - sums[first]) / (stop - first)


def noise_like(noise: Array, shape: tuple[int, ...]) -> Array:
    """Return random traces with the power `noise`. They are the same at each call."""
    size, nt = 2 * (len(noise) - 1), shape[-1]
    white = np.random.default_rng(0).standard_normal((min(shape[0], _MOST_TRACES), size))
    traces = fft.irfft(fft.rfft(white) * np.sqrt(noise * size / (2 * nt)), size)[:, :nt]
    return traces[np.arange(shape[0]) % len(traces)]
