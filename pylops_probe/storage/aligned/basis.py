"""The vectors of aligned probes, in plain NumPy. Time counts steps since a cell's first arrival.

The best few vectors for a family of traces are the leading eigenvectors of their covariance (the
Karhunen-Loève basis). The family here is the source's pulse at the first arrival, and weaker copies after it.
"""

from __future__ import annotations

import numpy as np
from scipy import fft, linalg

from ..._checks import Array

# The arrivals that a cell is expected to see, by their delay after the first in dominant periods:
# the first itself, blurred by traveltime errors; then a short coda and a weak, long one.
_BLUR = 0.125
_CODAS = ((0.025, 1.2), (1.5e-3, 5.0))  # variance relative to the first arrival, and decay time
# The error is the product of what the basis misses of u and of the adjoint field. That field lacks the
# time derivatives, so a basis tilted toward its lower frequencies does better than one for u alone.
_TILT = 0.75
_NEGLIGIBLE = 1e-4  # energy of the vectors' tails that is cut off
_PRIOR_WEIGHT = 0.1  # of the expected arrivals' energy, beside that of pilot traces


def expected_covariance(signal: Array, stride: int, lags: int, derivatives: float) -> Array:
    """Return the covariance of delayed pulses, shape (lags, lags), sampled at every `stride`-th step.

    The pulse is `signal`, differentiated `derivatives` times, which need not be a whole number.
    """
    size = fft.next_fast_len(2 * len(signal), real=True)
    frequency, spectrum = fft.rfftfreq(size)[1:], fft.rfft(signal.astype(float), size)[1:]
    spectrum *= frequency < 0.5 / stride
    power = np.abs(spectrum * np.sqrt(frequency)) ** 2 + 1e-300
    period = power.sum() / (power @ frequency) * 1.2  # for a Ricker wavelet, that of its peak
    shaped = spectrum * 1j**derivatives * frequency ** max(derivatives - _TILT, min(derivatives, 0))
    pulse = fft.irfft(np.append(0, shaped), size)

    delays = np.arange(-min(int(period), len(signal) // 2), lags * stride, max(stride // 2, 1))
    variance = np.exp(-0.5 * (delays / (_BLUR * period)) ** 2)
    for strength, decay in _CODAS:
        variance += strength * np.exp(-np.abs(delays) / (decay * period)) * (delays > 0)
    copies = pulse[(stride * np.arange(lags)[:, None] - delays) % size] * np.sqrt(variance)
    return _unit_trace(copies @ copies.T)


def with_pilot(expected: Array, traces: Array, arrivals: Array, stride: int) -> Array:
    """Blend in the covariance of pilot `traces`.

    They are columns, whose waves came at the steps `arrivals`.
    """
    size = fft.next_fast_len(2 * len(traces), real=True)
    advance = np.exp(2j * np.pi * np.outer(fft.rfftfreq(size), arrivals / stride))
    shifted = fft.irfft(fft.rfft(traces, size, axis=0) * advance, size, axis=0)[: len(expected)]
    norms = np.linalg.norm(shifted, axis=0)
    # Each trace counts alike, but for those that the wave has hardly reached.
    shifted /= np.maximum(norms, 1e-4 * norms.max(initial=0) + 1e-300)
    return _unit_trace(shifted @ shifted.T) + _PRIOR_WEIGHT * expected


def _unit_trace(covariance: Array) -> Array:
    return covariance / (np.trace(covariance) or 1.0)


def leading_vectors(covariance: Array, rank: int, phases: int) -> Array:
    """Return the leading eigenvectors, interpolated to `phases` rows for each lag, as `rank` columns.

    A cell reads every `phases`-th row, from one that depends on its arrival. Each such set of rows is made
    orthonormal, so arrivals need not be rounded to the Nyquist sampling.
    """
    lags = len(covariance)
    vectors = linalg.eigh(covariance, subset_by_index=(lags - rank, lags - 1))[1][:, ::-1]
    fine = fft.irfft(fft.rfft(vectors, 2 * lags, axis=0), 2 * lags * phases, axis=0)
    tail = np.cumsum((vectors**2).sum(axis=1)[::-1])
    lags = max(int((tail > _NEGLIGIBLE).sum()), rank)
    basis, triangle = np.linalg.qr(fine[: lags * phases].reshape(lags, phases, rank).swapaxes(0, 1))
    # With the signs that QR gives, a coefficient could not be interpolated between cells.
    basis *= np.where(np.diagonal(triangle, axis1=1, axis2=2) < 0, -1, 1)[:, None]
    return basis.swapaxes(0, 1).reshape(lags * phases, rank)
