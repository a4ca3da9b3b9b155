"""Checks of the arguments that the operators and the inversion drivers share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, real_array
from ..storage.protocol import Storage
from ..survey import LazyData, Survey, check_data
from .default_storage import default_storage
from .engine import Engine


def check_storage(storage: Storage | None, engine: Engine) -> Storage:
    """Return the user's storage, or the default one for None."""
    if not (storage is None or isinstance(storage, Storage)):
        raise ValueError(
            f"storage must be an instance such as pp.AlignedProbes(8) or pp.Snapshots(), got {storage!r}."
        )
    return storage or default_storage(engine)


def check_shots(shots: Sequence[int] | slice | None, survey: Survey) -> tuple[int, ...]:
    """Return shot indices; all of them for None."""
    if shots is None or isinstance(shots, slice):
        shots = range(survey.nshots)[shots or slice(None)]
    indices = np.atleast_1d(real_array(shots, "shots"))
    if indices.ndim != 1 or not indices.size or indices.dtype.kind not in "iu":
        raise ValueError(f"shots must be a list of at least one shot index, got {shots!r}.")
    if indices.min() < 0 or indices.max() >= survey.nshots or len(set(indices.tolist())) < len(indices):
        raise ValueError(f"shots must be distinct indices from 0 to {survey.nshots - 1}, got {shots!r}.")
    return tuple(indices.tolist())


def check_probe_data(
    data: ArrayLike | LazyData | None, storage: Storage, survey: Survey
) -> Array | LazyData | None:
    """Return the checked data if `storage` draws its probes from them, and None otherwise."""
    needed = storage._traits.needs_data
    if data is None and needed:
        raise ValueError(
            f"{storage!r} draws its probes from the observed data: pass data=, with all "
            "the survey's traces, or use AlignedProbes, which needs none."
        )
    checked = None if data is None else check_data(data, survey)
    return checked if needed else None
