"""Warning of a poor gradient."""

from __future__ import annotations

import warnings

from .._checks import user_level
from .._wording import phrase, storage_name
from .report import Report

# Above this a gradient is poor enough to slow an inversion down or to show in an image.
_POOR = 0.3


class PoorGradientWarning(UserWarning):
    """The estimated relative error of a probed gradient, plain or balanced, is above 30 %."""


def warn_if_poor(report: Report, storage: object) -> None:
    """Warn the caller of the public function."""
    if (report.error or 0) > _POOR:
        what, attribute = "error", "error"
    elif (report.balanced_error or 0) > _POOR:
        what, attribute = "error where the illumination is weak", "balanced_error"
    else:
        return
    advice = phrase(
        python=f" (see report.{attribute}). Raise the rank, or use AlignedProbes(tol=0.05) or Snapshots().",
        job='. Raise the rank, or set [storage] tol = 0.05 or kind = "snapshots".',
    )
    warnings.warn(
        f"The gradient from {storage_name(storage)} is poor: "
        f"its estimated {what} is above {_POOR:.0%}{advice}",
        PoorGradientWarning,
        stacklevel=user_level(),
    )
