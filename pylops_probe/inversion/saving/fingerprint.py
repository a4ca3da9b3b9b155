"""A short description of each input of a run, to tell whether a saved state belongs to it."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pylops
from numpy.typing import ArrayLike

from ..._checks import Array
from ...fitting.data_operator import process
from ...fitting.datafit import DataFit
from ...fitting.losses import RobustLoss
from ...imaging import Imaging, SubsurfaceOffsets
from ...model import other_arrays
from ...operators.modeling import Modeling, engine_of
from ...survey import LazyData
from ..inputs import read_gather

_DIRECTIONS = ("source_direction", "receiver_direction")
# A loss is tested on the first shot, so its test value changes with these.
_TESTED_WITH = ("data", "receivers", "wavelet", "dt", "t0", "data_operator", "estimate_wavelet")

# What a run was given, by name and as JSON holds it. Arrays are digests.
Inputs = dict[str, Any]


def digest(*arrays: ArrayLike) -> str:
    """Hash the shapes and values of arrays, whatever their dtype and byte order."""
    sha = hashlib.sha256()
    for array in arrays:
        sha.update(repr(np.shape(array)).encode())
        sha.update(np.ascontiguousarray(array, "<f8").data)
    return "sha256:" + sha.hexdigest()[:32]


def _noise(shape: tuple[int, ...], seed: int = 0) -> Array:
    return np.random.default_rng(seed).standard_normal(shape)


def action(operator: pylops.LinearOperator | None, shape: tuple[int, ...]) -> str:
    """Operators have no stable repr, so they are known by what they do. Rounding forgives the last bits."""
    result = process(operator, _noise(shape))
    return f"{np.sum(result * _noise(result.shape, 1)):.6e}"


def _data_operator(fit: DataFit) -> str | None:
    survey = fit.survey
    if fit.per_shot is not None:
        actions = [action(fit.per_shot(k), (len(r), survey.nt)) for k, r in enumerate(survey.receivers)]
    elif fit.operator is not None:
        actions = [action(fit.operator, (survey.ntraces, survey.nt))]
    else:
        return None
    return digest(list(" ".join(actions).encode()))


def _loss(fit: DataFit, data: Array | LazyData, shot: int) -> str:
    if isinstance(fit.loss, RobustLoss):
        return repr(fit.loss)
    observed = read_gather(data, fit.survey, shot)
    synthetic = observed + (observed.std() or 1.0) * _noise(observed.shape)
    name = getattr(fit.loss, "__name__", type(fit.loss).__name__)
    # The value tells apart functions of one name, such as lambdas, and their captured settings.
    plain = DataFit(fit.survey, loss=fit.loss) if name == "least_squares" else fit
    return f"{name} (test value {plain.whole([shot], synthetic, observed).value:.6e})"


def describe_imaging(imaging: Imaging, shape: tuple[int, ...]) -> str:
    """Describe an imaging condition: a name, or pairs of operators."""
    if isinstance(imaging, str):
        return imaging
    assert not isinstance(imaging, SubsurfaceOffsets)
    return " ".join(action(operator, shape) for pair in imaging for operator in pair)


def fingerprint(
    F: Modeling, data: Array | LazyData, shots: Sequence[int], fit: DataFit, options: Inputs
) -> Inputs:
    """Describe a run as JSON values under readable names. The data are read one shot at a time."""
    model, survey = F.model, F.survey
    digests = {shot: digest(read_gather(data, survey, shot)) for shot in shots}
    inputs = {
        "model": f"{digest(model.vp)} {model.vp.dtype}",
        "model spacing": model.spacing,
        "model origin": model.origin,
        **{name: digest(values) for name, values in other_arrays(model).items()},
        **({"density": model.density} if isinstance(model.density, str) else {}),
        **{name: digest(vectors) for name in _DIRECTIONS if (vectors := getattr(survey, name)) is not None},
        **({"reciprocal": True} if survey.reciprocal and model.density is not None else {}),
        "sources": digest(survey.sources),
        "receivers": digest(*survey.receivers),
        # A computed wavelet's last bits depend on the processor, and a run must resume on another.
        "wavelet": digest(survey.wavelet.astype("f4") if options.get("release", 0) >= 3 else survey.wavelet),
        "dt": survey.dt,
        "t0": survey.t0,
        **engine_of(F).settings,
        "edges": "pml",
        "data": [digests.get(shot) for shot in range(survey.nshots)],
        "loss": _loss(fit, data, shots[0]),
        "data_operator": _data_operator(fit),
        "estimate_wavelet": fit.estimate_wavelet,
        **options,
    }
    return dict(json.loads(json.dumps(inputs)))


def differences(saved: Inputs, now: Inputs) -> list[str]:
    """Name each input that differs, with both values where they can be read."""
    found = []
    for name in saved | now:
        old, new = saved.get(name), now.get(name)
        if name == "loss" and any(saved.get(key) != now.get(key) for key in _TESTED_WITH):
            old, new = (str(loss).partition(" (test value")[0] for loss in (old, new))
        if old == new:
            continue
        if name == "data" and old and new and len(old) == len(new):
            shots = [str(shot) for shot, (a, b) in enumerate(zip(old, new, strict=True)) if a != b]
            found.append(f"data (shot {', '.join(shots[:5])}{', ...' * (len(shots) > 5)})")
        else:
            found.append(name if "sha256:" in f"{old}{new}" else f"{name} (saved {old}, now {new})")
    return found
