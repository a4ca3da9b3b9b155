"""A linear map between two time axes that may also warp frequency, with its exact transpose.

Warping needs a trace's spectrum at frequencies between those of its FFT. That is a non-uniform FFT, done here
by gridding: divide the trace by the transform of a short Kaiser-Bessel window, take an oversampled FFT, and
interpolate that with the window.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse
from scipy.special import i0

from .._checks import Array

# Kaiser-Bessel gridding on a twice oversampled spectrum: accurate to about 1e-7.
_WIDTH = 8
_BETA = np.pi * np.sqrt((0.75 * _WIDTH) ** 2 - 0.8)
# Warping delays the highest passed frequency by up to 0.7 of its time; this keeps it from wrapping round.
_PERIOD = 1.75
_SAMPLES_AT_ONCE = 2**18


class Sampling(NamedTuple):
    """Evenly spaced times, in s."""

    start: float
    step: float
    size: int

    @property
    def end(self) -> float:
        return self.start + self.step * (self.size - 1)


def roll_off(x: Array, start: float, stop: float) -> Array:
    """Return one up to `start`, zero from `stop` on, and a squared cosine between."""
    return np.where(x < stop, np.cos(np.pi / 2 * np.clip((x - start) / (stop - start), 0, 1)) ** 2, 0)


class Resampler:
    """Maps traces x on the axis `source` to traces y on the axis `target`.

    Their spectra are related by ``Y(f) = response(f) X(warp(f))``.

    Traces are columns, and frequencies are in Hz. `taper` multiplies x first.
    """

    def __init__(
        self,
        source: Sampling,
        target: Sampling,
        warp: Callable[[Array], Array],
        response: Callable[[Array], Array],
        taper: Array | float,
        dtype: str,
    ) -> None:
        span = max(source.end, target.end) - min(source.start, target.start)
        self._source, self._target, self._dtype = source, target, np.dtype(dtype)
        self._size_in = 2 * fft.next_fast_len(source.size + _WIDTH, real=True)
        self._size_out = 2 * fft.next_fast_len(int(_PERIOD * span / target.step / 2) + 32, real=True)

        # Each output frequency is a weighted sum of the input's `bins` around the warped one.
        frequency = fft.rfftfreq(self._size_out, target.step)[:-1]
        gain = response(frequency)
        frequency = frequency[: np.flatnonzero(gain)[-1] + 1]
        warped, middle = warp(frequency), source.size // 2
        position = warped * source.step * self._size_in
        bins = np.floor(position).astype(int)[:, None] + np.arange(1 - _WIDTH // 2, 1 + _WIDTH // 2)
        kernel = i0(_BETA * np.sqrt(np.maximum(1 - (2 * (bins - position[:, None]) / _WIDTH) ** 2, 0)))
        turns = frequency * target.start - warped * (source.start + middle * source.step)
        phase = np.exp(2j * np.pi * (turns[:, None] + bins * middle / self._size_in))
        values = kernel * phase * (gain[: len(frequency), None] * source.step / target.step / i0(_BETA))

        # Bins beyond either end of a real signal's spectrum are conjugates of bins within it.
        self._edge = _WIDTH // 2
        self._bins = int(bins.max()) + 1
        rows = np.repeat(np.arange(len(frequency)), _WIDTH)
        entries = (
            values.ravel().astype(np.result_type(dtype, np.complex64)),
            (rows, bins.ravel() + self._edge),
        )
        self._matrix = sparse.csr_array(entries, shape=(len(frequency), self._bins + self._edge))
        self._transpose = self._matrix.conj().T.tocsr()
        wrapped = np.arange(-self._edge, self._bins) % self._size_in
        self._mirrored = np.flatnonzero(wrapped > self._size_in // 2)
        self._taken = np.minimum(wrapped, self._size_in - wrapped)

        # One over the window's transform.
        root = np.sqrt(_BETA**2 - (np.pi * _WIDTH * (np.arange(source.size) - middle) / self._size_in) ** 2)
        self._scale = (taper * i0(_BETA) * root / (_WIDTH * np.sinh(root))).astype(dtype)[:, None]

    def forward(self, x: Array) -> Array:
        """Resample traces of shape (source.size, n) to (target.size, n)."""
        return self._in_chunks(self._forward, x, self._target.size)

    def adjoint(self, y: Array) -> Array:
        """Apply the transpose of `forward`."""
        return self._in_chunks(self._adjoint, y, self._source.size)

    def _in_chunks(self, apply: Callable[[Array], Array], traces: Array, count: int) -> Array:
        out = np.empty((count, traces.shape[1]), self._dtype)
        width = max(_SAMPLES_AT_ONCE // max(self._size_in, self._size_out), 8)
        for start in range(0, traces.shape[1], width):
            chunk = slice(start, start + width)
            out[:, chunk] = apply(traces[:, chunk].astype(self._dtype, copy=False))
        return out

    def _forward(self, x: Array) -> Array:
        spectrum = fft.rfft(x * self._scale, self._size_in, axis=0)[self._taken]
        spectrum[self._mirrored] = spectrum[self._mirrored].conj()
        return fft.irfft(self._matrix @ spectrum, self._size_out, axis=0)[: self._target.size]

    def _adjoint(self, y: Array) -> Array:
        spectrum = fft.rfft(y, self._size_out, axis=0)[: self._matrix.shape[0]]
        spectrum[0] /= 2
        gridded = self._transpose @ spectrum
        nyquist = self._size_in // 2
        spectrum = gridded[self._edge : self._edge + nyquist + 1]
        spectrum[self._taken[self._mirrored[: self._edge]]] += gridded[: self._edge].conj()
        spectrum[self._taken[self._mirrored[self._edge :]]] += gridded[self._mirrored[self._edge :]].conj()
        spectrum[::nyquist] *= 2
        x = fft.irfft(spectrum, self._size_in, axis=0)[: self._source.size]
        return x * (self._scale * (self._size_in / self._size_out))
