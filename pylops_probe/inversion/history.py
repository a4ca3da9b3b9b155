"""What an inversion records."""

from __future__ import annotations

from dataclasses import dataclass, field

from .._checks import Array


@dataclass(frozen=True, kw_only=True)
class Iteration:
    """The record of one iteration.

    Attributes
    ----------
    misfit, misfit_after : float
        The misfit before and after the update, both on `shots` and in the same frequency band.
    shots : tuple of int or None
        The shots used. `SPG` gives None for all of them; `fwi` always lists them.
    step : float
        Largest change of any cell, in the units of the unknown (`fwi`: m/s). 0 if no step helped.
    trials : int
        Number of models that the line search tried.
    error : float or None
        Estimated relative error of the gradient, where the storage gives one.
    seconds : float
        Wall time.
    frequency : float or None
        Corner of the low-pass filter in Hz, or None for the full band.
    peak_bytes : int or None
        Peak memory that the gradient reported.
    """

    misfit: float
    misfit_after: float
    shots: tuple[int, ...] | None
    step: float
    trials: int
    error: float | None
    seconds: float
    frequency: float | None = None
    peak_bytes: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class FWIResult:
    """What `fwi` returns.

    Attributes
    ----------
    vp : numpy.ndarray
        Velocity in m/s, with the starting model's shape and dtype.
    history : tuple of Iteration
        One record for each iteration, those before a resume included.
    wavelets : dict of int to numpy.ndarray
        With ``estimate_wavelet=True``, the latest (nt,) estimate of each shot used; else empty.
    """

    vp: Array = field(repr=False)
    history: tuple[Iteration, ...]
    wavelets: dict[int, Array] = field(repr=False)

    def __repr__(self) -> str:
        return f"FWIResult(vp={self.vp.min():g}..{self.vp.max():g} m/s, iterations={len(self.history)})"
