"""Probing matrices, of shape (samples, rank), in plain NumPy."""

from __future__ import annotations

import numpy as np

from .._checks import Array


def rademacher(samples: int, rank: int, rng: np.random.Generator) -> Array:
    """Random signs, scaled so that ``Z Zᵀ`` is the identity on average."""
    return rng.choice([-1.0, 1.0], (samples, rank)) / np.sqrt(rank)


def gaussian(samples: int, rank: int, rng: np.random.Generator) -> Array:
    """Normal numbers, scaled so that ``Z Zᵀ`` is the identity on average."""
    return rng.standard_normal((samples, rank)) / np.sqrt(rank)


def sketch(gather: Array, rank: int, rng: np.random.Generator) -> Array:
    """``D Dᵀ Z`` for a (ntraces, nt) gather ``Dᵀ``, as orthonormal columns and zeros beyond its rank."""
    traces = gather.astype(float) / (np.abs(gather).max() or 1.0)
    left, strength, _ = np.linalg.svd(traces.T @ (traces @ rademacher(gather.shape[1], rank, rng)), False)
    # Directions at the level of rounding would change with the data's scale.
    left = left * (strength > 1e-11 * strength[0])
    return np.pad(left, ((0, 0), (0, rank - left.shape[1])))


def with_early_pulses(gather: Array, wavelet: Array, arrival: float, period: float) -> Array:
    """Stand in for a direct wave that was muted or subtracted; any other gather is returned as it is.

    The source's wave passes a reflector long before the echo is recorded, so probes made from echoes alone
    would miss it. The direct wave is due `arrival` samples after the wavelet, whose `period` is in samples.
    """
    peak = np.abs(gather).max()
    if not (peak and wavelet.any()):
        return gather
    gather = gather / peak
    energy = np.einsum("ij,ij->j", gather, gather, dtype=float)
    silence = _onset(energy) - _onset(wavelet**2) - arrival
    if silence < period:
        return gather
    samples = np.arange(len(wavelet))
    delays = np.arange(arrival, arrival + silence, period / 8)
    pulses = np.array([np.interp(samples - delay, samples, wavelet, 0, 0) for delay in delays])
    # As strong, sample for sample, as the data are where they are strong.
    level = (energy @ energy) / energy.sum()
    return np.vstack([gather, pulses * np.sqrt(level * period / 8 / (wavelet @ wavelet))])


def _onset(energy: Array) -> int:
    total = np.cumsum(energy)
    return int(np.searchsorted(total, 0.01 * total[-1]))


def orthonormal(columns: Array, rng: np.random.Generator) -> Array:
    """An orthonormal basis of the columns' range, filled up at random where columns are zero."""
    return np.linalg.qr(np.where(columns.any(axis=0), columns, rng.standard_normal(columns.shape)))[0]


def with_random_rest(basis: Array, rank: int, rng: np.random.Generator) -> Array:
    """Add random probes of the space that an orthonormal `basis` misses, up to `rank`."""
    rest = rademacher(len(basis), rank - basis.shape[1], rng)
    return np.hstack([basis, rest - basis @ (basis.T @ rest)])


def fourier(source: Array, rank: int, rng: np.random.Generator) -> Array:
    """Orthonormal cosines and sines at distinct frequencies, drawn by the amplitude spectrum of `source`."""
    samples = len(source)
    bins = np.arange(1, (samples + 1) // 2)
    amplitude = np.abs(np.fft.rfft(source.astype(float)))[bins]
    amplitude += 1e-6 * (amplitude.max() or 1.0)
    # Gumbel's trick draws without replacement, and rounding in the amplitudes cannot reorder the draw.
    chosen = bins[np.argsort(-np.log(amplitude) - rng.gumbel(size=len(bins)))[: rank // 2]]
    phase = 2 * np.pi * np.outer(np.arange(samples), chosen) / samples
    return np.hstack([np.cos(phase), np.sin(phase)]) * np.sqrt(2 / samples)
