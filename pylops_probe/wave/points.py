"""Off-grid sources and receivers, as Kaiser-windowed sincs (Hicks 2002, doi 10.1190/1.1451454)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import i0

from .._checks import Array
from .clock import Spread, spread
from .mesh import HALO, Mesh

_RADIUS = HALO // 2
_KAISER = 6.31  # Hicks's optimum for this radius, up to half the Nyquist wavenumber
_ON_GRID = 1e-7  # cells; above the rounding of map coordinates in float64


class Points(NamedTuple):
    """Separable interpolation stencils of n points, in space and time."""

    corners: Array  # (n, ndim): first cell
    weights: Array  # (n, ndim, HALO)
    widths: tuple[int, ...]  # weights in use along each axis: one where every point is on the grid
    times: Spread  # of their traces


def stencils(mesh: Mesh, positions: Array, times: Spread) -> Points:
    """The stencils of points at fractional cell indices, shape (n, ndim)."""
    nearest = np.rint(positions)
    on_grid = (np.abs(positions - nearest) < _ON_GRID).all(axis=0)
    corners = np.where(on_grid, nearest, np.floor(positions) - _RADIUS + 1)
    if mesh.free_surface:
        corners[:, 0] = np.maximum(corners[:, 0], 1)
    cells = corners[..., None] + np.arange(HALO)
    weights = _sinc(cells - positions[..., None])
    if mesh.free_surface:
        weights[:, 0] -= _sinc(cells[:, 0] + positions[:, :1])  # the mirror image of the point
    return Points(corners.astype(int), weights, tuple(1 if exact else HALO for exact in on_grid), times)


def unit_force(mesh: Mesh) -> float:
    """The force of a unit point source, where lengths count the smallest spacing."""
    return min(mesh.spacing) ** 2 / math.prod(mesh.spacing)


def nowhere(ndim: int) -> Points:
    """No points."""
    return Points(np.zeros((0, ndim), int), np.zeros((0, ndim, HALO)), (1,) * ndim, spread(1))


def _sinc(distance: Array) -> Array:
    window = i0(_KAISER * np.sqrt(np.maximum(1 - (distance / _RADIUS) ** 2, 0))) / i0(_KAISER)
    return np.where(np.abs(distance) < _RADIUS, np.sinc(distance) * window, 0)
