"""Frequencies that describe a wavelet."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft

from .._checks import Array
from .resample import roll_off

# The gradient's spectrum goes as |f W(f)|² for a wavelet W. This fraction of it lies above the band.
_TAIL = 1e-5
# `Waves` are summed in this many bins, each 4 % wider than the last, which end at the wavelet's bandwidth.
_BINS, _BIN_RATIO = 128, 1.04


def _amplitude_spectrum(wavelet: Array, dt: float, fewest_samples: int = 1024) -> tuple[Array, Array]:
    """Return frequencies in Hz, and the amplitudes of a wavelet that is scaled to a peak of one."""
    size = fft.next_fast_len(max(4 * len(wavelet), fewest_samples), real=True)
    # A wavelet that the record's end cuts off is not broadband for that.
    taper = roll_off(np.arange(len(wavelet)), 0.8 * len(wavelet), len(wavelet))
    faded = wavelet / np.abs(wavelet).max() * taper
    return fft.rfftfreq(size, dt), np.abs(fft.rfft(faded, size))


def frequency_below(wavelet: Array, dt: float, share: float) -> float:
    """Return the frequency in Hz below which `share` of the gradient's spectrum lies."""
    frequency, amplitude = _amplitude_spectrum(wavelet, dt)
    total = np.cumsum((frequency * amplitude) ** 2)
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


class Waves(NamedTuple):
    """A wavelet's spectrum in space, at one velocity. Stencils are fitted to it.

    Attributes
    ----------
    wavenumbers : tuple of float
        In radians per m, rising.
    amplitudes : tuple of float
        Their squares add up to one.
    dominant_wavelength : float
        In m. Half of the energy is in longer waves.
    """

    wavenumbers: tuple[float, ...]
    amplitudes: tuple[float, ...]
    dominant_wavelength: float


def waves_of(wavelet: Array, dt: float, velocity: float) -> Waves:
    """Return the waves that a wavelet makes at a velocity in m/s."""
    frequency, amplitude = _amplitude_spectrum(wavelet.astype(float), dt, 2**14)
    edges = max(bandwidth(wavelet, dt), frequency[1]) * _BIN_RATIO ** np.arange(-_BINS, 1)
    energy_below = np.interp(edges, frequency, np.cumsum(amplitude**2))
    share_below = (energy_below - energy_below[0]) / (energy_below[-1] - energy_below[0])
    wavenumbers = 2 * np.pi * np.sqrt(edges[1:] * edges[:-1]) / velocity
    dominant_wavelength = velocity / float(np.interp(0.5, share_below, edges))
    amplitudes = np.sqrt(np.maximum(np.diff(share_below), 0))
    return Waves(tuple(wavenumbers.tolist()), tuple(amplitudes.tolist()), dominant_wavelength)
