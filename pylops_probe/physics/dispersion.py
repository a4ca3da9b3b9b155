"""The error that a second difference makes in a trace, and the weights that make it least.

A central second difference multiplies a wave of wavenumber k, in radians a cell, by ``-S(k)``, where ::

    S(k) = Σₘ cₘ (2 sin(k / 2))^(2m),        m = 1 ... order / 2

The true factor is ``-k²``. Taylor's *series* cₘ matches that as k goes to zero. A fitted series keeps
``c₁ = 1``, and spreads its accuracy over the wavenumbers that the wavelet makes.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy.optimize import brentq

from .._checks import Array
from ..grid.spectrum import Waves

_WAVELENGTHS = 30  # the distance after which a trace's error is counted, in dominant wavelengths
# The velocities that a fit serves, over the slowest.
_FASTER = np.array([1.0, 1.15, 1.4, 1.8, 2.4, 3.2])
_ALL_WAVENUMBERS = np.linspace(0, np.pi, 65)[1:]
# How firmly S is held to Taylor's where the wavelet does not decide it, as on a grid that is far too fine.
_PULL = 3e-4
_REWEIGHTINGS = 6


def taylor_series(order: int) -> Array:
    """Return ``cₘ = 2 / (m² C(2m, m))``."""
    return np.array([2 / (m * m * math.comb(2 * m, m)) for m in range(1, order // 2 + 1)])


def _powers(wavenumbers: Array, count: int) -> Array:
    return (2 * np.sin(wavenumbers[..., None] / 2)) ** (2 * np.arange(1, count + 1))


def response(series: Array, wavenumbers: Array) -> Array:
    """Return S(k)."""
    return _powers(wavenumbers, len(series)) @ series


def on_grid(waves: Waves, spacing: float) -> tuple[Array, Array, float]:
    """Return the waves that a fit serves: their wavenumbers in radians a cell, amplitudes, and path in cells.

    They are `waves` at the slowest velocity and at some faster ones, less those that the grid cannot hold.
    """
    wavenumbers = np.outer(spacing / _FASTER, waves.wavenumbers)
    amplitudes = np.broadcast_to(waves.amplitudes, wavenumbers.shape)
    held = wavenumbers < np.pi
    return wavenumbers[held], amplitudes[held], _WAVELENGTHS * waves.dominant_wavelength / spacing


@functools.lru_cache(maxsize=256)
def fitted_series(order: int, waves: Waves, spacing: float) -> Array:
    """Return the series that brings the traces of `waves` nearest to the true ones, by least squares.

    After L cells, a wave's phase is off by ``L (S(k) - k²) / 2k``, which is linear in the series.
    """
    taylor = taylor_series(order)
    wavenumbers, amplitudes, path = on_grid(waves, spacing)
    phase_per_error = path / (2 * wavenumbers)
    taylors_phase = phase_per_error * (response(taylor, wavenumbers) - wavenumbers**2)
    phase_per_change = phase_per_error[:, None] * _powers(wavenumbers, len(taylor))[:, 1:]
    pull = _PULL * _powers(_ALL_WAVENUMBERS, len(taylor))[:, 1:]

    change = np.zeros(len(taylor) - 1)
    for _ in range(_REWEIGHTINGS):
        # A wave that is a radian off is lost already, and must not spoil the fit of the others.
        weights = amplitudes / (1 + (taylors_phase + phase_per_change @ change) ** 2 / 4)
        matrix = np.vstack([weights[:, None] * phase_per_change, pull])
        change = np.linalg.lstsq(matrix, np.r_[-weights * taylors_phase, np.zeros(len(pull))], rcond=None)[0]
    series = taylor + np.r_[0, change]
    # The PML needs the terms after the first to add up to something positive.
    is_sound = (response(np.r_[0, series[1:]], _ALL_WAVENUMBERS) > 0).all()
    return series if is_sound else taylor


def trace_error(series: Array, waves: Waves, spacing: float) -> float:
    """Return the relative L2 error of a trace after 30 dominant wavelengths along an axis.

    It is that at the worst of the velocities. Other directions have less.
    """
    wavenumbers = np.outer(spacing / _FASTER, waves.wavenumbers)
    felt = np.sqrt(response(series, np.minimum(wavenumbers, np.pi)))
    phase = (felt - wavenumbers) * _WAVELENGTHS * waves.dominant_wavelength / spacing
    # A wave that is far out of phase is as wrong as an unrelated one: by √2.
    errors = np.minimum(np.abs(phase), math.sqrt(2)) * waves.amplitudes
    return float(np.linalg.norm(errors, axis=1).max())


def coarsest_spacing(waves: Waves, order: int, error: float = 0.02) -> float:
    """Return the widest spacing in m at which a fitted stencil keeps `trace_error` within `error`."""

    def excess(cells: float) -> float:
        spacing = waves.dominant_wavelength / cells
        return trace_error(fitted_series(order, waves, spacing), waves, spacing) - error

    fewest, most = 2.0, 4.0  # cells a dominant wavelength
    if excess(fewest) < 0:
        return waves.dominant_wavelength / fewest
    while excess(most) > 0:
        fewest, most = most, 2 * most
    return waves.dominant_wavelength / brentq(excess, fewest, most, rtol=1e-3)


def as_good_as_taylor(waves: Waves, order: int, spacing: float) -> float:
    """Return the spacing in m at which a fitted stencil has the error that Taylor's has at `spacing`."""
    return max(coarsest_spacing(waves, order, trace_error(taylor_series(order), waves, spacing)), spacing)
