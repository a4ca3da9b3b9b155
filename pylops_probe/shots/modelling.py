"""Modelling one shot of a survey."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from .._checks import Array
from ..propagation.medium import Medium
from ..propagation.shot import Shot
from ..survey import Survey
from .acquisition import acquisition_of


class Modelled(NamedTuple):
    """A gather, shape (nreceivers, nt), and the most bytes that making it held."""

    gather: Array
    nbytes: int


def shot_of(medium: Medium, survey: Survey, index: int, pointwise: bool = True) -> Shot:
    return Shot(medium, acquisition_of(medium.scheme, survey, index), pointwise)


def model(medium: Medium, survey: Survey, index: int) -> Modelled:
    return Modelled(*shot_of(medium, survey, index).model())


def from_wavelet(medium: Medium, survey: Survey, index: int, wavelets: Array) -> Modelled:
    """Do as `model`, but as a linear map of other wavelets, shape (sources, nt)."""
    acquisition = replace(
        acquisition_of(medium.scheme, survey, index), wavelets=wavelets, fixed_wavelet=False
    )
    return Modelled(*Shot(medium, acquisition).model())


def to_wavelet(medium: Medium, survey: Survey, index: int, gather: Array) -> Array:
    """Apply the transpose of `from_wavelet`."""
    acquisition = replace(acquisition_of(medium.scheme, survey, index), fixed_wavelet=False)
    return Shot(medium, acquisition).to_wavelet(gather)
