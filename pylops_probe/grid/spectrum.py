"""Frequencies that describe a wavelet."""

from __future__ import annotations

import numpy as np
from scipy import fft

from .._checks import Array
from .resample import roll_off

# The gradient's spectrum goes as |f W(f)|² for a wavelet W. This fraction of it lies above the band.
_TAIL = 1e-5


def frequency_below(wavelet: Array, dt: float, share: float) -> float:
    """Return the frequency in Hz below which `share` of the gradient's spectrum lies."""
    size = fft.next_fast_len(max(4 * len(wavelet), 1024), real=True)
    frequency = fft.rfftfreq(size, dt)
    # A wavelet that the record's end cuts off is not broadband for that.
    taper = roll_off(np.arange(len(wavelet)), 0.8 * len(wavelet), len(wavelet))
    faded = wavelet / np.abs(wavelet).max() * taper
    total = np.cumsum((frequency * np.abs(fft.rfft(faded, size))) ** 2)
    return float(frequency[np.searchsorted(total, share * total[-1])])


def dominant_frequency(wavelet: Array, dt: float) -> float:
    """Return the frequency in Hz at which the amplitude spectrum peaks, leaving out a constant offset."""
    size = fft.next_fast_len(max(4 * len(wavelet), 2**16), real=True)
    frequency = fft.rfftfreq(size, dt)
    within = frequency >= frequency_below(wavelet, dt, _TAIL)
    return float(frequency[np.argmax(np.abs(fft.rfft(wavelet, size)) * within)])


def centre_of_traces(traces: Array, dt: float) -> float:
    """Return the frequency in Hz that halves the power of some traces, leaving out their floor of noise."""
    size = fft.next_fast_len(max(traces.shape[1], 256), real=True)
    scaled = (traces - traces.mean(axis=1, keepdims=True)) / (np.abs(traces).max() or 1.0)
    power = np.sum(np.abs(fft.rfft(scaled, size)) ** 2, axis=0, dtype=float)
    total = np.cumsum(np.maximum(power - max(np.median(power), 0.02 * power.max()), 0))
    return float(fft.rfftfreq(size, dt)[np.searchsorted(total, total[-1] / 2)])


def bandwidth(wavelet: Array, dt: float) -> float:
    """Return the highest frequency that matters, in Hz.

    For a Ricker wavelet, that is about three times the peak frequency.
    """
    return frequency_below(wavelet, dt, 1 - _TAIL)
