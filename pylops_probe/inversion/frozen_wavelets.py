"""Short, causal wavelets that fit the first arrivals, and the offsets at which they do.

Each wavelet is a sum of delayed copies of one smooth pulse. Modelling is linear in the wavelet, so each shot
is modelled once, with that pulse. The weights of the copies then make the traces' mean correlation greatest.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from .._checks import Array
from ..fitting.filters import ShotOperator, for_shot
from ..operators.modeling import Modeling
from ..survey import LazyData, altered, distances
from .comparison import gathers, weighted
from .threads import side_by_side

_PULSE, _WAVELET = 0.5, 1.25  # their lengths, in dominant periods
_DAMPING = 1e-3
_COMMON = 0.1  # the weight of all shots' traces in the fit of each shot's wavelet
_REVERSED = -0.3  # a shot's correlation with the common wavelet
# Near traces are let in group by group, until their correlation is this much lower than that of the far ones.
_NEAR_GROUPS, _WORSE = 6, 0.1


def _pulse_width(period: float) -> float:
    return max(_PULSE * period, 6.0)


def smooth_pulse(nt: int, period: float) -> Array:
    """Return the pulse that the wavelets are made of, for a dominant `period` in samples."""
    return np.sin(np.pi * np.minimum(np.arange(nt) / _pulse_width(period), 1)) ** 4


def frozen_wavelets(
    F: Modeling,
    data: Array | LazyData,
    shots: Sequence[int],
    window: ShotOperator,
    period: float,
    safe: float,
) -> tuple[Array, float]:
    """Return a wavelet for each shot, fitted to the traces from the offset `safe` on.

    Also return the least offset down to which the nearer traces fit about as well.
    """
    survey, samples = F.survey, period / F.survey.dt
    width, pulse = _pulse_width(samples), smooth_pulse(survey.nt, samples)
    lags = np.unique(np.rint(np.arange(0, max(_WAVELET * samples - width, 0) + 1, width / 4)).astype(int))

    def copies(traces: Array) -> list[Array]:
        return [np.pad(traces, [(0, 0)] * (traces.ndim - 1) + [(lag, 0)])[..., : survey.nt] for lag in lags]

    fits = {}
    with side_by_side(F.replace(survey=altered(survey, wavelet=pulse)), len(shots)) as G:
        for shot, modelled, observed in gathers(G, data, shots, None):
            operator = for_shot(window, shot)
            parts = np.array([weighted(operator, copy) for copy in copies(modelled)])
            fits[shot] = _Fit.of(parts, weighted(operator, observed), distances(survey, shot))
    every = _Fit(*map(np.concatenate, zip(*fits.values(), strict=True)))
    far = every.beyond(safe)
    if not len(far.gains):
        raise ValueError(
            "The modelled or the observed traces are zero around the picks. Check the model and time zero."
        )

    common = _best(np.linalg.solve(far.grams.sum(axis=0), far.products.sum(axis=0)), [(1.0, far)])
    weights = np.tile(common * far.gain(common), (survey.nshots, 1))
    for shot, fit in fits.items():
        if len((own := fit.beyond(safe)).gains):
            # A shot of a few traces could fit any wavelet, so all the others' traces count too.
            sign = -1 if own.correlation(common)[0] < _REVERSED else 1
            best = _best(common, [(sign, own), (_COMMON, far)])
            weights[shot] = sign * best * own.gain(best)
    correlations = np.concatenate([fit.correlations(weights[shot]) for shot, fit in fits.items()])
    return weights @ copies(pulse), _nearest_that_fits(every.offsets, correlations, safe)


def _nearest_that_fits(offsets: Array, correlations: Array, safe: float) -> float:
    near = np.flatnonzero(offsets < safe)
    least, nearest = correlations[offsets >= safe].mean() - _WORSE, safe
    for group in np.array_split(near[np.argsort(-offsets[near])], _NEAR_GROUPS):
        if not group.size or correlations[group].mean() < least:
            break
        nearest = float(offsets[group].min())
    return nearest


class _Fit(NamedTuple):
    """What each trace adds to the fit of a wavelet.

    `grams` are the products of the pulses' traces with each other, and `products` those with the observed
    one. `gains` is the ratio of their sizes.
    """

    grams: Array
    products: Array
    gains: Array
    offsets: Array

    @classmethod
    def of(cls, parts: Array, observed: Array, offsets: Array) -> _Fit:
        """`parts` has the shape (pulses, traces, nt). Traces that are zero are left out."""
        norms, sizes = np.linalg.norm(observed, axis=1), np.sqrt(np.sum(parts**2, axis=(0, 2)))
        live = (norms > 0) & (sizes > 0)
        parts, unit = parts[:, live] / sizes[live, None], observed[live] / norms[live, None]
        grams = np.einsum("art,brt->rab", parts, parts) + _DAMPING / len(parts) * np.eye(len(parts))
        return cls(grams, np.einsum("art,rt->ra", parts, unit), norms[live] / sizes[live], offsets[live])

    def beyond(self, offset: float) -> _Fit:
        return _Fit(*(values[self.offsets >= offset] for values in self))

    def correlations(self, weights: Array) -> Array:
        return self.products @ weights / np.sqrt(self.grams @ weights @ weights)

    def correlation(self, weights: Array) -> tuple[float, Array]:
        """Return the traces' mean correlation with these weights of the pulses, and its gradient."""
        pulled = self.grams @ weights
        lengths, along = np.sqrt(pulled @ weights), self.products @ weights
        gradient = self.products / lengths[:, None] - pulled * (along / lengths**3)[:, None]
        return float(np.mean(along / lengths)), gradient.mean(axis=0)

    def gain(self, weights: Array) -> float:
        """Return the factor on the weights that gives the observed amplitudes."""
        return float(np.median(self.gains / np.sqrt(self.grams @ weights @ weights)))


def _best(start: Array, fits: list[tuple[float, _Fit]]) -> Array:
    """Return the weights that make a sum of factors times correlations greatest."""

    def negative(weights: Array) -> tuple[float, Array]:
        terms = [(factor, *fit.correlation(weights)) for factor, fit in fits]
        return -sum(factor * value for factor, value, _ in terms), -np.sum(
            [factor * slope for factor, _, slope in terms], axis=0
        )

    return minimize(negative, start / np.linalg.norm(start), jac=True, method="BFGS").x
