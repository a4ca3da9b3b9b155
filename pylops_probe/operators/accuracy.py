"""Warning of a poor gradient."""

from __future__ import annotations

import warnings

from .._checks import user_level
from .._wording import phrase, storage_name
from ..storage.packed import PackedSnapshots
from .report import Report

# Above this a gradient is poor enough to slow an inversion down or to show in an image.
_POOR = 0.3


class PoorGradientWarning(UserWarning):
    """The estimated relative error of a probed or packed gradient, plain or balanced, is above 30 %."""


def warn_if_poor(report: Report, storage: object) -> None:
    """Warn the caller of the public function."""
    if (report.error or 0) > _POOR:
        what, attribute = "error", "error"
    elif (report.balanced_error or 0) > _POOR:
        what, attribute = "error where the illumination is weak", "balanced_error"
    else:
        return
    if isinstance(storage, PackedSnapshots):
        fix = "Lower its tol, or allow it more memory"
    else:
        fix = "Raise the rank, or " + phrase(
            python="use PackedSnapshots()", job='set [storage] kind = "packed"'
        )
    advice = phrase(python=f" (see report.{attribute}). {fix}.", job=f". {fix}.")
    warnings.warn(
        f"The gradient from {storage_name(storage)} is poor: "
        f"its estimated {what} is above {_POOR:.0%}{advice}",
        PoorGradientWarning,
        stacklevel=user_level(),
    )
