"""A survey in one model, and the modelling of its shots."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from .._checks import Array
from ..propagation.medium import Medium
from ..propagation.shot import Shot
from .geometry import Geometry


class Traces(NamedTuple):
    """A gather, shape (nreceivers, nt), and the most bytes that making it held."""

    gather: Array
    nbytes: int


@dataclass(frozen=True)
class Scene:
    geometry: Geometry
    medium: Medium

    def shot(self, index: int, local: bool = True) -> Shot:
        return Shot(self.medium, self.geometry.acquisition(index), local)

    def model(self, index: int) -> Traces:
        return Traces(*self.shot(index).model())

    def from_wavelet(self, index: int, wavelets: Array) -> Traces:
        """`model`, as a linear map of the wavelets, shape (sources, nt)."""
        acquisition = replace(self.geometry.acquisition(index), wavelets=wavelets, fixed_wavelet=False)
        return Traces(*Shot(self.medium, acquisition).model())

    def to_wavelet(self, index: int, gather: Array) -> Array:
        """The transpose of `from_wavelet`."""
        acquisition = replace(self.geometry.acquisition(index), fixed_wavelet=False)
        return Shot(self.medium, acquisition).to_wavelet(gather)
