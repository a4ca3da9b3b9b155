"""Gardner's law, by which the density follows the velocity (Gardner et al. 1974, doi 10.1190/1.1440465)."""

from __future__ import annotations

import numpy as np

from .._checks import Array
from .properties import WATER_DENSITY

GARDNER = "gardner"  # what `Model` takes in place of a density
FACTOR, POWER = 310.0, 0.25  # density in kg/m³ = FACTOR * (vp in m/s) ** POWER
_SLOWEST_WATER, _FASTEST_WATER = 1400.0, 1530.0  # m/s


def water_cells(vp: Array) -> Array:
    """Return True in the cells, from the top down, that have water's velocity.

    A column needs at least two of them: one alone may be soil that happens to be as fast.
    """
    like_water = (vp >= _SLOWEST_WATER) & (vp <= _FASTEST_WATER)
    from_the_top = np.logical_and.accumulate(like_water, axis=-1)
    second_cell_too = from_the_top[..., 1:2]
    return from_the_top & second_cell_too


def gardner_density(vp: Array, water: Array) -> Array:
    """Return the density in kg/m³: that of water where `water` is True, and Gardner's elsewhere."""
    return np.where(water, WATER_DENSITY, FACTOR * vp**POWER)
