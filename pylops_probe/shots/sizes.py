"""Counting one shot's memory before it runs."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..grid.box import Box
from ..imaging import Condition
from ..kernels.quantities import Correlation, adjoint_quantities
from ..propagation.shot import PlannedShot


def modelling_bytes(shot: PlannedShot) -> int:
    """Return the size of two time levels and the coefficients, of the traces, and of the model."""
    return shot.propagation_bytes(3) + shot.trace_bytes + shot.mesh.interior.size * shot.itemsize


def working_bytes(
    shot: PlannedShot,
    box: Box,
    monitor_count: int,
    correlations: Sequence[Correlation],
    condition: Condition | None,
) -> int:
    """Return all that a gradient in `box` needs beside its storage."""
    if condition is None:
        summed, own_images = len(correlations) * shot.mesh.interior.size, len(correlations) * box.size
    else:
        summed = len(correlations) * math.prod(condition.dims)
        own_images = summed + 5 * box.size  # the fields that the condition works on
    monitor_traces = len(adjoint_quantities(correlations)) * monitor_count * shot.time.samples
    # The source wavefield has a third time level. The adjoint one has the images instead.
    third_level = shot.propagation_bytes(4) - shot.propagation_bytes(3)
    larger = max((own_images + monitor_traces) * shot.itemsize, third_level)
    return modelling_bytes(shot) + larger + summed * shot.itemsize
