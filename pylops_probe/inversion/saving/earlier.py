"""The inputs of a saved run, as the release that began it read them; see `_releases`."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np

from ..._checks import Array, user_level
from ..._releases import origin_of, reading_as, reading_release
from ...operators.misfit import Misfit
from ...operators.modeling import Modeling
from ...survey import LazyData, Survey
from ..bands.continuation import low_band
from ..history import Iteration
from ..settings import Settings
from .archive import changed_inputs, release_of
from .fingerprint import Inputs

_SAME_MISFIT = 0.05  # it allows for a band's coarser grid, and for release 1's absorbing layer


def _same_traces(a: Array | LazyData, b: Array | LazyData, survey: Survey) -> bool:
    if tuple(a.shape) != tuple(b.shape):
        return False
    return all(np.array_equal(a[rows], b[rows]) for rows in map(survey.rows, range(survey.nshots)))


def forgiving_rounding(
    saved: Inputs, now: Inputs, first: Iteration, settings: Settings, data: Array | LazyData
) -> Inputs:
    """Return the `saved` inputs, with today's wavelet if that seems to differ only by rounding.

    Releases 1 and 2 saved a digest of every bit, and NumPy's exp rounds otherwise with AVX-512 than without.
    So a Ricker wavelet is known on another processor only by the misfit of the run's `first` iteration.
    """
    if now["release"] >= 3 or changed_inputs(saved, now) != ["wavelet"]:
        return saved
    F, data, weights = low_band(
        settings.F, data, settings.data_operator, first.frequency, realign=settings.mode.realigns
    )
    fit = settings.fit
    misfit = Misfit(F, data, loss=settings.loss, data_operator=weights, estimate_wavelet=fit.estimate_wavelet)
    ratio = misfit.value(F.model.vp, shots=first.shots) / first.misfit if first.misfit else np.inf
    if abs(ratio - 1) > _SAME_MISFIT:
        return saved
    warnings.warn(
        "The wavelet is not the saved run's to the last bit, as happens on another kind of processor. It "
        f"gives the start's misfit within {abs(ratio - 1):.1%}, so the run goes on. If you changed it, start "
        "afresh.",
        stacklevel=user_level(),
    )
    return saved | {"wavelet": now["wavelet"]}


def as_read_then(F: Modeling, data: Array | LazyData, path: Path) -> tuple[Modeling, Array | LazyData]:
    """Read the files behind `F` and `data` again, if an earlier release began the run at `path`.

    The data are replaced only if they are still exactly what their file holds.
    """
    origin = origin_of(F)
    if origin is None or (release := release_of(path)) == reading_release():
        return F, data
    with warnings.catch_warnings(action="ignore"):  # the user has seen them
        unchanged = origin.traces is not None and _same_traces(origin.traces(), data, F.survey)
        with reading_as(release):
            return origin.remake(), origin.traces() if origin.traces and unchanged else data
