"""The cells above the ground's surface, whose values never matter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._checks import Array, first_index
from .properties import ROCK
from .resampling import Axis

# A cell that is less than this share of a cell below the surface counts as air: its pressure is zero.
THINNEST = 0.01
# Larger values mark a missing one, as 1e30 does in many programs and 1.70141e38 in Surfer.
_LARGEST_VALUE = 1e20


@dataclass(frozen=True)
class Air:
    """The cells on and above a surface.

    Attributes
    ----------
    surface : numpy.ndarray, shape (nx,) or (nx, ny)
        The ground's z, in m.
    z : Axis
        The grid's depth axis.
    first_rows : numpy.ndarray, shape (nx, 1) or (nx, ny, 1)
        The first row of ground in each column.
    """

    surface: Array
    z: Axis
    first_rows: Array

    @classmethod
    def above(cls, surface: Array, axes: Sequence[Axis]) -> Air:
        """Find the air of a grid. Its last row always counts as ground."""
        z, margin = axes[-1], THINNEST * min(axis.step for axis in axes)
        rows = np.floor((surface.astype(float) + margin - z.start) / z.step) + 1
        return cls(surface, z, rows.clip(0, z.count - 1).astype(int)[..., None])

    @property
    def cells(self) -> Array:
        """True in the air."""
        return np.arange(self.z.count) < self.first_rows

    def filled(self, values: Array) -> Array:
        """Return a property with the top of each column's ground going on upward through the air."""
        if not any(values.strides):
            return values  # a constant, which takes no memory
        return np.where(self.cells, np.take_along_axis(values, self.first_rows, -1), values)


def is_usable(name: str, values: Array) -> Array:
    """Return True where a value is one that the rock property could have, in its own unit."""
    return ROCK[name].valid(values) & is_present(values)


def is_present(values: Array) -> Array:
    """Return True where a value is neither NaN nor infinite, nor a huge number that stands for them."""
    return np.abs(values) < np.float64(_LARGEST_VALUE)


def refuse_gaps(label: str, values: Array, air: Air | None) -> None:
    """Refuse NaN and infinite values in the ground. Without `air`, all cells are ground."""
    # min and max see every NaN and infinity without a temporary of the array's size.
    if np.isfinite(values.min()) and np.isfinite(values.max()):
        return
    missing = ~np.isfinite(values) if air is None else ~np.isfinite(values) & ~air.cells
    if not missing.any():
        return
    cell = first_index(missing)
    advice = "; replace NaN and infinite values."
    if air:
        depth = air.z.positions[cell[-1]] - air.surface[cell[:-1]]
        advice = f", {depth:.4g} m below the surface. Only values above the surface may be missing."
    elif cell[-1] == 0 and not missing[..., -1].all():
        advice += " If they are the air above the ground, give surface=."
    raise ValueError(f"{label} is {values[cell]} at index {cell}{advice}")
