"""Variable density: the contrasts that the scheme holds."""

from __future__ import annotations

import numpy as np

from .._checks import Array, first_index
from ..grid.mesh import Mesh

_STEEPEST = 30.0


def excess(density: Array, mesh: Mesh) -> float:
    """By how much contrasts may raise the squared frequency of the fastest mode. Refuses too steep ones.

    At a step of ratio r a second-order scheme has ``1 + (r - 1)² / 4r``; the factor here bounds what wider
    ones have on all short patterns of two densities.
    """
    rises = []
    for axis in range(density.ndim):
        lines, steepest = np.moveaxis(density, axis, 0), 1.0
        for apart in range(1, min(3, len(lines))):
            ratios = lines[apart:] / lines[:-apart]
            steepest = max(steepest, float(ratios.max()), 1 / float(ratios.min()))
            if steepest > _STEEPEST:
                cell = first_index(np.moveaxis(np.maximum(ratios, 1 / ratios) > _STEEPEST, 0, axis))
                raise ValueError(
                    f"density changes {steepest:.3g} times within two cells of cell {cell}, but the scheme "
                    f"holds at most {_STEEPEST:g}. For air above the ground, give Model(surface=) and "
                    "free_surface=True; else check that all of it is in kg/m³, or smooth it."
                )
        rises.append((0.37 + 0.4 / steepest**0.5) * (steepest - 1) ** 2 / steepest)
    return 1 + float(np.average(rises, weights=np.power(mesh.spacing[::-1], -2.0)))
