"""The matching filter that estimates a shot's wavelet."""

from __future__ import annotations

import numpy as np
from scipy import fft

from .._checks import Array

# Damping of the matching filter, as a fraction of the synthetic's mean spectral power.
_WATER_LEVEL = 1e-4


class Match:
    """The filter that best turns one gather into another, frequency by frequency."""

    def __init__(self, synthetic: Array, observed: Array) -> None:
        self._synthetic, self._nt = synthetic.copy(), synthetic.shape[-1]
        self._nfft = fft.next_fast_len(2 * self._nt, real=True)
        self._s, self._d = fft.rfft(synthetic, self._nfft), fft.rfft(observed, self._nfft)
        self._power = (np.abs(self._s) ** 2).sum(axis=0) + _WATER_LEVEL * (synthetic**2).sum()
        self._power[self._power == 0] = np.inf
        self._filter = (self._s.conj() * self._d).sum(axis=0) / self._power

    def apply(self, traces: Array) -> Array:
        return fft.irfft(self._filter * fft.rfft(traces, self._nfft), self._nfft)[..., : self._nt]

    def pull_back(self, derivative: Array) -> Array:
        """Turn a derivative in the filtered synthetic into one in the synthetic.

        The filter is optimal only for undamped least squares, so its own change is included.
        """
        g = fft.rfft(derivative, self._nfft)
        pull = (g.conj() * self._s).sum(axis=0) / self._power
        shrink = 2 * (pull * self._filter).real
        spectrum = self._filter.conj() * g + pull * self._d - shrink * self._s
        damping = _WATER_LEVEL * fft.irfft(shrink, self._nfft)[0]
        return fft.irfft(spectrum, self._nfft)[:, : self._nt] - damping * self._synthetic
