"""Which storage serves where the user names none."""

from __future__ import annotations

import logging
import math
import weakref

import numpy as np

from .._wording import phrase
from ..grid.spectrum import frequency_below
from ..storage.aligned.probes import AlignedProbes
from ..storage.packed import PackedSnapshots
from ..storage.protocol import Storage
from ..storage.snapshots import Snapshots
from ..survey import Survey, strongest_wavelet, wavelet_of
from .engine import Engine

# Aligned probes expect one short pulse in each cell. On Marmousi-II their balanced error doubles when two
# sources are half a wavelength apart, and passes 10 % with a sweep of a dozen periods.
_WIDEST_ARRAY = 0.5  # wavelengths
_LONGEST_SOURCE = 8.0  # periods
# Ground roll hardly depends on vp, so its gradient in that is a small difference of large terms.
_ELASTIC_TOL = 0.025
_SAMPLED_SHOTS = 16  # whose wavelets are looked at

_ANNOUNCED: weakref.WeakSet[Survey] = weakref.WeakSet()


def default_storage(engine: Engine) -> Storage:
    """Return aligned probes; or packed snapshots where those would be poor, and then say so once.

    Elastic waves are always packed: a cell sees P, S and surface waves, which no one traveltime aligns.
    """
    if "vs" in engine.properties:
        return Snapshots() if engine.scheme.offload else PackedSnapshots(tol=_ELASTIC_TOL)
    reason = _why_probes_are_poor(engine)
    if reason is None or engine.scheme.offload:
        return AlignedProbes()
    if engine.survey not in _ANNOUNCED:
        _ANNOUNCED.add(engine.survey)
        name = phrase(python="PackedSnapshots()", job='[storage] kind = "packed"')
        # Nothing is wrong, so this is no Python warning, which a program may have made an error.
        logging.getLogger("pylops_probe").warning(
            "Using %s, as aligned probes are poor where %s.", name, reason
        )
    return PackedSnapshots()


def _why_probes_are_poor(engine: Engine) -> str | None:
    survey = engine.survey
    frequency = frequency_below(strongest_wavelet(survey), survey.dt, 0.5)
    if survey.sources.ndim == 3 and _widest_array(survey) * frequency > _WIDEST_ARRAY * engine.model.vp.min():
        return "a shot's sources are far apart"
    if _longest_source(survey) * frequency > _LONGEST_SOURCE:
        return "a shot's sources fire for a long time"
    return None


def _widest_array(survey: Survey) -> float:
    """Return the largest diagonal, in m, of the box around the sources that fire in one shot."""
    fires = survey.wavelet.any(axis=-1, keepdims=True) if survey.wavelet.ndim == 3 else True
    highest = survey.sources.max(axis=1, where=fires, initial=-np.inf)
    lowest = survey.sources.min(axis=1, where=fires, initial=np.inf)
    return float(np.linalg.norm(np.maximum(highest - lowest, 0), axis=1).max())


def _longest_source(survey: Survey) -> float:
    """Return the longest time, in s, in which a shot spends the middle nine tenths of its energy."""
    samples = 0
    for shot in range(0, survey.nshots, math.ceil(survey.nshots / _SAMPLED_SHOTS)):
        spent = np.cumsum(np.square(np.atleast_2d(wavelet_of(survey, shot))).sum(axis=0))
        start, end = np.searchsorted(spent, np.multiply([0.05, 0.95], spent[-1]))
        samples = max(samples, end - start)
    return samples * survey.dt
