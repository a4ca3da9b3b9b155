"""Estimating a probed gradient's error from the whole traces of a few cells."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..wave.store import Store
from ..wave.sweep import Watch

# Above this a gradient is poor enough to slow an inversion down or to show in an image.
_POOR = 0.3


class PoorGradientWarning(UserWarning):
    """The estimated relative error of a probed gradient is above 30 %."""


class Spots(NamedTuple):
    """One shot's cross-correlation at the watched cells."""

    zone: tuple[tuple[int, ...], tuple[int, ...]]  # only the watched cells in here are listed
    exact: Array
    probed: Array


def compare(store: Store, source: Watch, adjoint: Watch, image: Array | None, scale: float) -> Spots:
    """Correlate the watched traces, unprobed and probed. `image` has the latter, if it is given."""
    assert store.probing is not None
    cells, steps = store.zone.pick(source.cells), np.flatnonzero(store.rows >= 0)
    exact = np.einsum("tc,tc->c", source.traces, adjoint.traces).astype(float)
    if image is not None:
        probed = image[cells]
    else:
        probed = np.empty_like(exact)
        for start in range(0, len(exact), 64):
            some = tuple(index[start : start + 64] for index in cells)
            reduced = np.einsum(
                "tcj,tc->cj", store.probing.vectors(steps, some), adjoint.traces[:, start : start + 64]
            )
            probed[start : start + 64] = np.einsum("cj,cj->c", reduced, store.stack[some])
    return Spots(store.zone, exact * scale, probed.astype(float) * scale)


def warn_if_poor(error: float | None, storage: object) -> None:
    """Warn the caller of the public function."""
    if error is not None and error > _POOR:
        warnings.warn(
            f"The gradient from {storage!r} is poor: its estimated error is above {_POOR:.0%} (see "
            "report.error). Raise the rank, or use AlignedProbes(tol=0.05) or Snapshots().",
            PoorGradientWarning,
            stacklevel=4,
        )
