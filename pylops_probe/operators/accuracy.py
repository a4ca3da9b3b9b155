"""Warning of a poor gradient."""

from __future__ import annotations

import warnings

from .._checks import user_level
from .report import Report

# Above this a gradient is poor enough to slow an inversion down or to show in an image.
_POOR = 0.3


class PoorGradientWarning(UserWarning):
    """The estimated relative error of a probed gradient, plain or balanced, is above 30 %."""


def warn_if_poor(report: Report, storage: object) -> None:
    """Warn the caller of the public function."""
    plain = (report.error or 0) > _POOR
    if plain or (report.balanced_error or 0) > _POOR:
        what, name = (
            ("error", "error") if plain else ("error where the illumination is weak", "balanced_error")
        )
        warnings.warn(
            f"The gradient from {storage!r} is poor: its estimated {what} is above {_POOR:.0%} (see "
            f"report.{name}). Raise the rank, or use AlignedProbes(tol=0.05) or Snapshots().",
            PoorGradientWarning,
            stacklevel=user_level(),
        )
