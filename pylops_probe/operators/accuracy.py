"""Estimating a probed gradient's error from the whole traces of a few cells."""

from __future__ import annotations

import sys
import traceback
import warnings
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..wave.box import Box
from ..wave.store import Store
from ..wave.tap import Watch

# Above this a gradient is poor enough to slow an inversion down or to show in an image.
_POOR = 0.3


class PoorGradientWarning(UserWarning):
    """The estimated relative error of a probed gradient is above 30 %."""


class Spots(NamedTuple):
    """One shot's cross-correlation at the watched cells."""

    zone: Box  # only the watched cells in here are listed
    exact: Array
    probed: Array


def compare(
    store: Store, source: Watch, adjoint: Watch, stride: int, image: Array | None, scale: float
) -> Spots:
    """Correlate the watched traces, unprobed and probed. `image` has the latter, if it is given."""
    assert store.probing is not None
    cells = store.zone.pick(source.cells)
    exact = np.einsum("tc,tc->c", source.traces, adjoint.traces)
    if image is None:
        probed = (store.probing.reduce(adjoint.traces, cells, stride) * store.stack[cells]).sum(axis=1)
    else:
        probed = image[cells]
    return Spots(store.zone, exact.astype(float) * scale, probed.astype(float) * scale)


def warn_if_poor(error: float | None, storage: object) -> None:
    """Warn the caller of the public function."""
    if error is not None and error > _POOR:
        warnings.warn(
            f"The gradient from {storage!r} is poor: its estimated error is above {_POOR:.0%} (see "
            "report.error). Raise the rank, or use AlignedProbes(tol=0.05) or Snapshots().",
            PoorGradientWarning,
            stacklevel=user_level(),
        )


def user_level() -> int:
    """The stack level, from our caller, of the first frame outside this package and PyLops."""
    ours = ("pylops_probe", "pylops")
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe(1)))
    return next((level for level, name in enumerate(modules, 1) if name.split(".")[0] not in ours), 1)
