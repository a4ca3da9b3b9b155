"""Counting one shot's memory before it runs."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..grid.box import Box
from ..imaging import Condition
from ..kernels.equation import Products, names_in
from ..propagation.shot import PlannedShot


def modelling_bytes(shot: PlannedShot) -> int:
    """Two levels and the coefficients, the traces, and the model."""
    model = shot.mesh.interior.size * np.dtype(shot.dtype).itemsize
    return shot.propagation_bytes(3) + shot.trace_bytes + model


def working_bytes(
    shot: PlannedShot, zone: Box, sites: int, products: Sequence[Products], condition: Condition | None
) -> int:
    """All that a gradient on `zone` needs beside its storage."""
    itemsize, images = np.dtype(shot.dtype).itemsize, len(products)
    result = images * (math.prod(condition.dims) if condition else shot.mesh.interior.size) * itemsize
    # A condition's image is as large as the result, and both sides of it have their own coefficients.
    own = result + 5 * zone.size * itemsize if condition else images * zone.size * itemsize
    own += len(names_in(products, 1)) * sites * shot.time.samples * itemsize
    # The forward sweep has a third level; the backward one has the images instead.
    return modelling_bytes(shot) + max(own, shot.propagation_bytes(4) - shot.propagation_bytes(3)) + result
