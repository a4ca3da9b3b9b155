"""Off-grid sources and receivers, as Kaiser-windowed sincs (Hicks 2002, doi 10.1190/1.1451454)."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import i0

from .._checks import Array
from .mesh import HALO, Mesh
from .time_axis import Decimation, decimation
from .topography import Topography

_RADIUS = HALO // 2
_KAISER = 6.31  # Hicks's optimum for this radius, up to half the Nyquist wavenumber
_ON_GRID = 1e-7  # cells; above the rounding of map coordinates in float64
# From powers of a position to Lagrange's weights. Their derivative is far better than the sinc's.
_LAGRANGE = np.linalg.inv(np.vander(np.arange(HALO) - _RADIUS + 1.0, increasing=True))
# Under a surface: the cells around a point, the length in cells over which a field is taken to be smooth, and
# the relative variance of its errors.
_COLUMNS, _ROWS, _SMOOTH, _NOISE = {2: 6, 3: 4}, 6, 2.7, 1e-5
_AT_ONCE = 256  # points


class Points(NamedTuple):
    """Separable stencils in space and time. Those that have one owner add up to one point."""

    size: int  # the number of points
    times: Decimation  # of their traces
    owners: Array  # (n,)
    component_weights: Array  # (n, ports)
    corners: Array  # (n, ndim): first cell
    widths: Array  # (n, ndim): the weights in use
    weights: Array  # (n, ndim, HALO)


def stencils(
    mesh: Mesh, ground: Topography | None, positions: Array, shares: Array, times: Decimation
) -> Points:
    """Of points at fractional cell indices, shape (n, ndim), with the `Equation.shares` of their ports."""
    near = np.zeros(len(positions), bool)
    if ground:
        rows, normals = ground.under(positions)
        positions = np.c_[np.maximum(positions[:, 0], rows), positions[:, 1:]]
        depths = (positions[:, 0] - rows) * ground.spacing[0] * normals[:, 0]
        near = depths < _RADIUS * np.abs(normals) @ ground.spacing
    parts = [_sincs(mesh, np.flatnonzero(~near), positions[~near], shares[~near])]
    for start in range(0, near.sum(), _AT_ONCE) if ground else ():
        some = np.flatnonzero(near)[start : start + _AT_ONCE]
        parts.append(_kriged(mesh, ground, some, positions[some], shares[some]))
    return Points(len(positions), times, *map(np.concatenate, zip(*parts, strict=True)))


def _sincs(mesh: Mesh, owners: Array, positions: Array, shares: Array) -> tuple[Array, ...]:
    """One stencil for each point's value, and for each of its derivatives."""
    point, term = np.nonzero(shares.any(axis=2))
    positions, derived = positions[point], term[:, None] == np.arange(1, mesh.ndim + 1)
    nearest = np.rint(positions)
    on_grid = (np.abs(positions - nearest) < _ON_GRID) & ~derived
    corners = np.where(on_grid, nearest, np.floor(positions) - _RADIUS + 1).astype(int)
    weights = _sinc(corners[..., None] + np.arange(HALO) - positions[..., None])
    powers = np.arange(1, HALO) * (positions % 1)[derived][:, None] ** np.arange(HALO - 1)
    weights[derived] = powers @ _LAGRANGE[1:] / np.take(mesh.spacing, term[term > 0] - 1)[:, None]
    if mesh.free_surface:
        # Above the surface the field is minus its mirror image.
        rows, corners[:, 0] = corners[:, :1] + np.arange(HALO), np.maximum(corners[:, 0], 1)
        images = np.abs(rows)[..., None] == corners[:, :1, None] + np.arange(HALO)
        weights[:, 0] = np.einsum("nk,nkj->nj", weights[:, 0] * np.sign(rows), images)
    return owners[point], shares[point, term], corners, np.where(on_grid, 1, HALO), weights


def _kriged(mesh: Mesh, ground: Any, owners: Array, positions: Array, shares: Array) -> tuple[Array, ...]:
    """One stencil for each port and each column around points whose sincs would reach into the air.

    They read the smoothest field that passes through those cells and is zero on the surface.
    """
    ndim, side, ports = mesh.ndim, _COLUMNS[mesh.ndim], shares.shape[-1]
    columns = np.floor(positions[:, None, 1:]) + list(np.ndindex((side,) * (ndim - 1))) - (side // 2 - 1)
    surface, top = ground.columns(np.moveaxis(columns.astype(int), -1, 0))
    first = np.maximum(top, np.floor(positions[:, :1]) - (_ROWS // 2 - 1))
    rows = np.concatenate([first[..., None] + np.arange(_ROWS), surface[..., None]], axis=-1)
    places = np.concatenate([rows[..., None], np.repeat(columns[:, :, None], _ROWS + 1, axis=2)], axis=-1)
    length = _SMOOTH * max(mesh.spacing)
    offsets = (places.reshape(len(owners), -1, ndim) - positions[:, None]) * mesh.spacing / length
    squares = np.sum(offsets**2, axis=-1) / 2
    among = np.exp(offsets @ offsets.swapaxes(1, 2) - squares[:, None] - squares[..., None])
    wanted = np.exp(-squares)[..., None] * (shares[:, :1] + offsets @ shares[:, 1:] / length)
    found = np.linalg.solve(among + _NOISE * np.eye(among.shape[-1]), wanted).reshape(*rows.shape, ports)
    weights = np.ones((*first.shape, ports, ndim, HALO))
    weights[..., 0, :_ROWS] = found[:, :, :_ROWS].swapaxes(-1, -2)
    count, corners = first.size * ports, places[:, :, 0].reshape(-1, ndim).astype(int)
    return (
        np.repeat(owners, count // len(owners)),
        np.tile(np.eye(ports), (first.size, 1)),
        np.repeat(corners, ports, axis=0),
        np.tile([_ROWS, *(1,) * (ndim - 1)], (count, 1)),
        weights.reshape(count, ndim, HALO),
    )


def unit_force(mesh: Mesh) -> float:
    """The force of a unit point source, where lengths count the smallest spacing."""
    return min(mesh.spacing) ** 2 / math.prod(mesh.spacing)


def nowhere(mesh: Mesh) -> Points:
    """No points."""
    return stencils(mesh, None, np.zeros((0, mesh.ndim)), np.zeros((0, 1 + mesh.ndim, 1)), decimation(1))


def _sinc(distance: Array) -> Array:
    window = i0(_KAISER * np.sqrt(np.maximum(1 - (distance / _RADIUS) ** 2, 0))) / i0(_KAISER)
    return np.where(np.abs(distance) < _RADIUS, np.sinc(distance) * window, 0)
