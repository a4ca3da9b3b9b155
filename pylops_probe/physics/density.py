"""Variable density: how its contrasts shorten the time step, and which are too steep for the scheme."""

from __future__ import annotations

import numpy as np

from .._checks import Array, first_index
from .._wording import keyword
from ..grid.mesh import Mesh

_STEEPEST_RATIO = 30.0


def _steepest_ratio(density: Array, axis: int) -> float:
    """Return the largest ratio of two densities within two cells along an axis. Refuse one too large."""
    lines, steepest = np.moveaxis(density, axis, 0), 1.0
    for apart in range(1, min(3, len(lines))):
        ratios = lines[apart:] / lines[:-apart]
        steepest = max(steepest, float(ratios.max()), 1 / float(ratios.min()))
        if steepest > _STEEPEST_RATIO:
            too_steep = np.maximum(ratios, 1 / ratios) > _STEEPEST_RATIO
            cell = first_index(np.moveaxis(too_steep, 0, axis))
            raise ValueError(
                f"density changes {steepest:.3g} times within two cells of cell {cell}, but the scheme holds "
                f"at most {_STEEPEST_RATIO:g}. For air above the ground, give the model a surface and set "
                f"{keyword('free_surface', True)}; else check that all of it is in kg/m³, or smooth it."
            )
    return steepest


def stiffening(density: Array, mesh: Mesh) -> float:
    """Return a bound on the factor by which contrasts raise the squared frequency of the fastest mode.

    At a step of ratio r a second-order scheme has ``1 + (r - 1)² / 4r``. In place of the 1/4, the factor here
    bounds what wider stencils have on all short patterns of two densities.
    """
    rises = []
    for axis in range(density.ndim):
        ratio = _steepest_ratio(density, axis)
        rises.append((0.37 + 0.4 / ratio**0.5) * (ratio - 1) ** 2 / ratio)
    # Each axis adds to the fastest mode in proportion to 1 / spacing².
    return 1 + float(np.average(rises, weights=np.power(mesh.spacing[::-1], -2.0)))
