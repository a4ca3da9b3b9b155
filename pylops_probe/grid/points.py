"""Sources and receivers that lie between the cells.

A point is spread over the cells around it by a Kaiser-windowed sinc (Hicks 2002, doi 10.1190/1.1451454).
Forces and geophones need a derivative of the wavefield, which is that of Lagrange's polynomial through the
same cells. On a mesh with fitted stencils the waves are too short for either, so both are fitted too. Just
under a topography, where those cells would be in the air, the weights come from kriging.
"""

from __future__ import annotations

import functools
import math
import weakref
from typing import NamedTuple

import numpy as np
from scipy.special import i0

from .._cache import remembered
from .._checks import Array
from .mesh import HALO, Mesh
from .spectrum import Waves
from .time_axis import Decimation, decimation
from .topography import Topography

WIDTH = HALO  # of a stencil along each axis, in cells
_RADIUS = WIDTH // 2
_KAISER = 6.31  # Hicks's optimum for this radius, up to half the Nyquist wavenumber
_ON_GRID = 1e-7  # cells; above the rounding of map coordinates in float64
# Turns the powers of a position into Lagrange's weights. Their derivative is far better than the sinc's.
_LAGRANGE = np.linalg.inv(np.vander(np.arange(WIDTH) - _RADIUS + 1.0, increasing=True))
# How firmly fitted weights are held to Lagrange's where the wavelet does not decide them.
_PULL = 1e-4

# Kriging uses this many columns along each lateral axis, in 2D and 3D, and this many cells of each.
_COLUMNS, _ROWS = {2: 6, 3: 4}, 6
# The length in cells of the wavefield's Gaussian covariance, and the relative variance of its errors.
_CORRELATION_LENGTH, _NOISE = 2.7, 1e-5
_POINTS_AT_ONCE = 256


class Points(NamedTuple):
    """Some points as n stencils, each a product of weights along the axes. A point may own several."""

    size: int  # the number of points
    times: Decimation  # from the time steps to their traces
    owners: Array  # (n,): the point of each stencil
    component_weights: Array  # (n, components)
    corners: Array  # (n, ndim): the first cell
    widths: Array  # (n, ndim): how many of the weights are in use
    weights: Array  # (n, ndim, WIDTH)
    in_strips: bool = False  # whether each stencil gives a point for each of its columns; see `grid.strips`


def stencils(mesh: Mesh, topography: Topography | None, positions: Array, station_weights: Array) -> Points:
    """Return the stencils of points at fractional cell indices, shape (n, ndim).

    `station_weights` has the shape (n, 1 + ndim, components). Along its second axis come the weight of a
    component's value, and then those of its derivative along each axis.
    """
    # The cache gets a weak reference, or it would keep the topography's arrays alive.
    return _stencils(mesh, weakref.ref(topography) if topography else None, positions, station_weights)


@remembered
def _stencils(
    mesh: Mesh, ground: weakref.ref[Topography] | None, positions: Array, station_weights: Array
) -> Points:
    topography = ground() if ground else None
    numbers, shallow = np.arange(len(positions)), np.zeros(len(positions), bool)
    kriged = []
    if topography:
        surface_rows, normals = topography.under(positions)
        positions = np.column_stack([np.maximum(positions[:, 0], surface_rows), positions[:, 1:]])
        depths = (positions[:, 0] - surface_rows) * topography.spacing[0] * normals[:, 0]
        shallow = depths < _RADIUS * np.abs(normals) @ topography.spacing
        for start in range(0, shallow.sum(), _POINTS_AT_ONCE):
            some = numbers[shallow][start : start + _POINTS_AT_ONCE]
            kriged.append(_kriged(mesh, topography, some, positions[some], station_weights[some]))
    sincs = _sincs(mesh, numbers[~shallow], positions[~shallow], station_weights[~shallow])
    owners, component_weights, corners, widths, weights = map(
        np.concatenate, zip(sincs, *kriged, strict=True)
    )
    return Points(len(positions), decimation(1), owners, component_weights, corners, widths, weights)


def _windowed_sinc(distance: Array) -> Array:
    window = i0(_KAISER * np.sqrt(np.maximum(1 - (distance / _RADIUS) ** 2, 0))) / i0(_KAISER)
    return np.where(np.abs(distance) < _RADIUS, np.sinc(distance) * window, 0)


@functools.lru_cache(maxsize=64)
def _fitted_polynomials(waves: Waves, spacing: float) -> Array:
    """Return what takes the place of `_LAGRANGE` along an axis of a fitted mesh.

    For a point at x, the weights of the cells j make ``Σ w[j] exp(i k (j - x))`` as near to one as least
    squares can. An oblique or faster wave has a lower k along the axis, so each k stands for all below it.
    """
    along_axis = np.linspace(0, np.pi, 64)
    wavenumbers = spacing * np.array(waves.wavenumbers)
    density = (along_axis[:, None] <= wavenumbers) @ (
        np.square(waves.amplitudes) / np.maximum(wavenumbers, 0.1)
    )
    importance = np.sqrt(density / density.sum())[:, None]
    # The weights are smooth in x, so a polynomial through Chebyshev's points gives them everywhere.
    fractions = np.sin(np.linspace(0, np.pi / 2, WIDTH)) ** 2
    powers = np.vander(fractions, increasing=True)
    at_cells = importance * np.exp(1j * np.outer(along_axis, np.arange(WIDTH) - _RADIUS + 1))
    lacking = importance * np.exp(1j * np.outer(along_axis, fractions)) - at_cells @ (powers @ _LAGRANGE).T
    normal_matrix = (at_cells.conj().T @ at_cells).real + _PULL**2 * np.eye(WIDTH)
    changes = np.linalg.solve(normal_matrix, (at_cells.conj().T @ lacking).real)
    return _LAGRANGE + np.linalg.solve(powers, changes.T)


def _sincs(mesh: Mesh, owners: Array, positions: Array, station_weights: Array) -> tuple[Array, ...]:
    """Return the arrays of `Points`.

    There is a stencil for each value or derivative on which a point has a weight.
    """
    point, term = np.nonzero(
        station_weights.any(axis=2)
    )  # term 0 is the value, and 1 + k the k-th derivative
    positions = positions[point]
    differentiated = term[:, None] == np.arange(1, mesh.ndim + 1)
    nearest = np.rint(positions)
    on_grid = (np.abs(positions - nearest) < _ON_GRID) & ~differentiated
    corners = np.where(on_grid, nearest, np.floor(positions) - _RADIUS + 1).astype(int)
    weights = np.empty((*positions.shape, WIDTH))
    for axis, spacing in enumerate(mesh.spacing):
        powers = np.vander(positions[:, axis] % 1, WIDTH, increasing=True)
        if mesh.fitted_to is None:
            polynomials = _LAGRANGE
            weights[:, axis] = _windowed_sinc(corners[:, [axis]] + np.arange(WIDTH) - positions[:, [axis]])
        else:
            polynomials = _fitted_polynomials(mesh.fitted_to, spacing)
            weights[:, axis] = np.where(on_grid[:, [axis]], np.eye(1, WIDTH), powers @ polynomials)
        derivatives_of_powers = np.arange(1, WIDTH) * powers[differentiated[:, axis], :-1]
        weights[differentiated[:, axis], axis] = derivatives_of_powers @ polynomials[1:] / spacing

    if mesh.free_surface:
        # Above the surface the wavefield is minus its mirror image, so those weights fold back.
        rows = corners[:, :1] + np.arange(WIDTH)
        corners[:, 0] = np.maximum(corners[:, 0], 1)
        lands_on = np.abs(rows)[..., None] == corners[:, :1, None] + np.arange(WIDTH)
        weights[:, 0] = np.einsum("nk,nkj->nj", weights[:, 0] * np.sign(rows), lands_on)
    return owners[point], station_weights[point, term], corners, np.where(on_grid, 1, WIDTH), weights


def interpolation(mesh: Mesh, positions: Array) -> tuple[Array, ...]:
    """Return the corners, widths and weights that read a field's value at points, whatever lies around."""
    count, ndim = positions.shape
    return _sincs(
        mesh, np.arange(count), positions, np.broadcast_to(np.eye(1 + ndim, 1), (count, 1 + ndim, 1))
    )[2:]


def _kriged(
    mesh: Mesh, topography: Topography, owners: Array, positions: Array, station_weights: Array
) -> tuple[Array, ...]:
    """Return the arrays of `Points`, with a stencil for each component in each column around a point.

    Together they read the smoothest wavefield that passes through those cells and is zero on the surface.
    With the covariance ``C(x, y) = exp(-|x - y|² / 2)``, the weights w solve ``C(samples, samples) w =
    C(samples, point)``, or the same with a derivative of the right side.
    """
    ndim, side, components = mesh.ndim, _COLUMNS[mesh.ndim], station_weights.shape[-1]
    columns = np.floor(positions[:, None, 1:]) + list(np.ndindex((side,) * (ndim - 1))) - (side // 2 - 1)
    surface_rows, top_rows = topography.columns(np.moveaxis(columns.astype(int), -1, 0))
    first_rows = np.maximum(top_rows, np.floor(positions[:, :1]) - (_ROWS // 2 - 1))
    # The samples of each column are its cells, and last the surface itself.
    rows = np.concatenate([first_rows[..., None] + np.arange(_ROWS), surface_rows[..., None]], axis=-1)
    samples = np.concatenate([rows[..., None], np.repeat(columns[:, :, None], _ROWS + 1, axis=2)], axis=-1)

    length = _CORRELATION_LENGTH * max(mesh.spacing)
    offsets = (samples.reshape(len(owners), -1, ndim) - positions[:, None]) * mesh.spacing / length
    half_squares = np.sum(offsets**2, axis=-1) / 2
    covariance = np.exp(offsets @ offsets.swapaxes(1, 2) - half_squares[:, None] - half_squares[..., None])
    covariance += _NOISE * np.eye(covariance.shape[-1])
    of_value, of_derivatives = station_weights[:, :1], station_weights[:, 1:]
    with_point = np.exp(-half_squares)[..., None] * (of_value + offsets @ of_derivatives / length)
    solution = np.linalg.solve(covariance, with_point).reshape(*rows.shape, components)

    weights = np.ones((*first_rows.shape, components, ndim, WIDTH))
    weights[..., 0, :_ROWS] = solution[:, :, :_ROWS].swapaxes(-1, -2)
    count, corners = first_rows.size * components, samples[:, :, 0].reshape(-1, ndim).astype(int)
    return (
        np.repeat(owners, count // len(owners)),
        np.tile(np.eye(components), (first_rows.size, 1)),
        np.repeat(corners, components, axis=0),
        np.tile([_ROWS, *(1,) * (ndim - 1)], (count, 1)),
        weights.reshape(count, ndim, WIDTH),
    )


def unit_force(mesh: Mesh) -> float:
    """Return the force of a unit point source in a kernel's units: ``h² / (volume of a cell)``."""
    return min(mesh.spacing) ** 2 / math.prod(mesh.spacing)


def no_points(mesh: Mesh) -> Points:
    """Return an empty set of points."""
    return stencils(mesh, None, np.zeros((0, mesh.ndim)), np.zeros((0, 1 + mesh.ndim, 1)))
