"""Estimating each shot's wavelet in a given model."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from .._checks import Array, user_level
from ..fitting.data_operator import PerShot
from ..fitting.filters import ramp
from ..fitting.matching import Match
from ..grid.spectrum import frequency_below
from ..operators.modeling import Modeling
from ..survey import LazyData, altered, strongest_wavelet, wavelet_of
from .comparison import Comparison, Products, gathers

# Periods after its peak over which an estimate fades out: time for a bubble, but not for the echoes
# that a smooth model lacks, and that the match would put in the wavelet.
_FADE = (4.0, 6.0)
_LEAST_EXPLAINED = 0.3


def for_migration(
    F: Modeling,
    data: Array | LazyData,
    shots: Sequence[int],
    weights: PerShot | None,
    subtract: bool,
    estimate: bool,
    *,
    scale_matters: bool,
) -> Modeling:
    """Return `F` with the wavelets that the data hold if `estimate`; else check the survey's against them.

    A wrong amplitude merely scales a plain image, so it is warned of only if `scale_matters`.
    """
    if not estimate:
        Comparison(F, data, shots, weights, False).warn_of_amplitude(
            whole=subtract, scale_matters=scale_matters
        )
        return F
    survey, fit = F.survey, Products()
    wavelets = np.array([wavelet_of(survey, shot) for shot in range(survey.nshots)])
    period = 1 / frequency_below(strongest_wavelet(survey), survey.dt, 0.5) / survey.dt
    # Unmuted, since the direct wave is what a migration model predicts.
    for shot, modelled, observed in gathers(F, data, shots, None):
        match = Match(modelled, observed)
        fit.add(match.apply(modelled), observed)
        wavelets[shot] = _faded(match.apply(wavelets[shot]), period)
    if not wavelets[list(shots)].any():
        raise ValueError("No wavelet can be estimated: the data, or the modelled traces, are all zero.")
    if fit.explained < _LEAST_EXPLAINED:
        warnings.warn(
            f"The estimated wavelets explain only {fit.explained:.0%} of the data, and may be wrong. They "
            "are found from the direct wave: give unmuted data that hold it, or the wavelet itself.",
            stacklevel=user_level(),
        )
    return F.replace(survey=altered(survey, wavelet=wavelets))


def _faded(wavelet: Array, period: float) -> Array:
    periods = (np.arange(wavelet.shape[-1]) - np.abs(wavelet).argmax(axis=-1, keepdims=True)) / period
    return wavelet * ramp(_FADE[1] - periods, _FADE[1] - _FADE[0])
