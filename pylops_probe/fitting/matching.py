"""The matching filter that estimates a shot's wavelet."""

from __future__ import annotations

import numpy as np
from scipy import fft

from .._checks import Array

# Damping of the matching filter, as a fraction of the synthetic's mean spectral power.
_WATER_LEVEL = 1e-4


class Match:
    """The Wiener filter that best turns a synthetic gather s into an observed one d.

    At each frequency it is ::

        f = Σ_traces conj(s) d / (Σ_traces |s|² + water level)
    """

    def __init__(self, synthetic: Array, observed: Array) -> None:
        self._synthetic, self._nt = synthetic.copy(), synthetic.shape[-1]
        self._nfft = fft.next_fast_len(2 * self._nt, real=True)
        self._s, self._d = fft.rfft(synthetic, self._nfft), fft.rfft(observed, self._nfft)
        self._power = (np.abs(self._s) ** 2).sum(axis=0) + _WATER_LEVEL * (synthetic**2).sum()
        self._power[self._power == 0] = np.inf
        self._filter = (self._s.conj() * self._d).sum(axis=0) / self._power

    def _circular(self, traces: Array) -> Array:
        return fft.irfft(self._filter * fft.rfft(traces, self._nfft), self._nfft)

    def apply(self, traces: Array) -> Array:
        return self._circular(traces)[..., : self._nt]

    def apply_with_negative_times(self, traces: Array) -> Array:
        """Return the filtered traces at samples -nt to nt - 1, since the filter need not be causal."""
        return self._circular(traces).take(np.arange(-self._nt, self._nt), axis=-1)

    def vjp(self, derivative: Array) -> Array:
        """Turn a derivative in the filtered synthetic into one in the synthetic.

        The filter is optimal only for undamped least squares, so its own change with the synthetic is
        included.
        """
        g = fft.rfft(derivative, self._nfft)
        through_numerator = (g.conj() * self._s).sum(axis=0) / self._power
        through_power = 2 * (through_numerator * self._filter).real
        spectrum = self._filter.conj() * g + through_numerator * self._d - through_power * self._s
        through_water_level = _WATER_LEVEL * fft.irfft(through_power, self._nfft)[0]
        return fft.irfft(spectrum, self._nfft)[:, : self._nt] - through_water_level * self._synthetic
