"""What an inversion records."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from .._checks import Array
from ..model import Model
from .evidence.verdict import Verdict


@dataclass(frozen=True, kw_only=True)
class Iteration:
    """The record of one iteration.

    Attributes
    ----------
    misfit : float
        The misfit before the update, on `shots`.
    misfit_after : float or None
        The misfit after it, on the same shots and in the same band. `Adam` does not compute it.
    shots : tuple of int or None
        The shots used. A solver on its own gives None for all of them; `fwi` always lists them.
    step : float
        Largest change of any cell, in the units of the unknown (`fwi`: m/s). 0 if no step helped.
    trials : int
        Number of models that the line search tried, or that `Adam` checked.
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
    misfit_after: float | None
    shots: tuple[int, ...] | None
    step: float
    trials: int
    error: float | None
    seconds: float
    frequency: float | None = None
    peak_bytes: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class TraceFit:
    """How the start and the result of `fwi` fit the data: in the full band, on the model's own grid.

    Traces are as the misfit sees them, after the data operator and with estimated wavelets.

    Attributes
    ----------
    explained_before, explained_after : float
        One less the residual's energy over the data's, on `shots`. It is 1 for a perfect fit, and negative
        for one that is worse than silence.
    shots : tuple of int
        Up to five, spread over those that were inverted.
    shot : int
        The middle one, whose traces follow.
    observed, before, after : numpy.ndarray, shape (nreceivers, nt)
        Its data, and those modelled in the start and in the result.
    """

    explained_before: float
    explained_after: float
    shots: tuple[int, ...]
    shot: int
    observed: Array = field(repr=False)
    before: Array = field(repr=False)
    after: Array = field(repr=False)


def percent(share: float) -> str:
    """A share of the data explained, with the digits that tell it from a perfect fit."""
    return "none" if share <= 0 else f"{math.floor(share * 1e4) / 1e4:.2%}"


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
        With ``estimate_wavelet=True``, each shot's (nt,) estimate in the final model and the last band;
        else empty. A callback gets the latest of those that the current band has used.
    fit : TraceFit or None
        Observed against modelled traces, before and after. A callback gets None.
    model : Model
        The starting model with all the inverted properties in it.
    verdict : Verdict or None
        Whether that model can be trusted, and why. A callback gets None.
    """

    vp: Array = field(repr=False)
    history: tuple[Iteration, ...]
    wavelets: dict[int, Array] = field(repr=False)
    fit: TraceFit | None = None
    model: Model | None = None
    verdict: Verdict | None = None

    def __repr__(self) -> str:
        return f"FWIResult(vp={self.vp.min():g}..{self.vp.max():g} m/s, iterations={len(self.history)})"
