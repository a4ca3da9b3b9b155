"""Central differences for second derivatives, with Taylor's weights or fitted ones.

Lengths count the smallest spacing. `dispersion` makes the fit.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from sympy import Expr

from .._checks import Array
from ..grid.mesh import Mesh
from ..kernels.cell import Cell
from . import dispersion

# The time-dispersion transform, not a smaller step, gives the accuracy in time.
STABILITY_MARGIN = 0.98


def weights(order: int) -> Array:
    """Return Taylor's weights of the cells from ``-m`` to ``m``, with ``m = order / 2``.

    They are ``w[k] = 2 (-1)^(k+1) (m!)² / (k² (m - k)! (m + k)!)``, and the central one makes the sum zero.
    """
    half = order // 2
    side = [
        2 * (-1) ** (k + 1) * math.comb(2 * half, half - k) / (k * k * math.comb(2 * half, half))
        for k in range(1, half + 1)
    ]
    return np.array([*side[::-1], -2 * sum(side), *side])


def difference_weights(m: int) -> Array:
    """Return the weights of δₘ, the m-th difference, on m + 1 cells."""
    return np.array([(-1.0) ** k * math.comb(m, k) for k in range(m + 1)])


def even_difference(m: int, half: int) -> Array:
    """Return the weights of ``-δₘᵀ δₘ``, the difference of order 2m, on the cells from -half to half."""
    return np.pad((-1) ** (m + 1) * difference_weights(2 * m), half - m)


def series_along(mesh: Mesh, axis: int) -> Array:
    """Return the cₘ for which the second difference along an axis is ``-Σₘ cₘ δₘᵀ δₘ``."""
    if mesh.fitted_to is None:
        return dispersion.taylor_series(mesh.space_order)
    return dispersion.fitted_series(mesh.space_order, mesh.fitted_to, mesh.spacing[axis])


@functools.lru_cache(maxsize=64)
def weights_along(mesh: Mesh, axis: int) -> Array:
    """Return the weights of a mesh's second difference along an axis, with its `metric`."""
    if mesh.fitted_to is None:
        return weights(mesh.space_order) * metric(mesh, axis)
    half = mesh.space_order // 2
    differences = [even_difference(m, half) for m in range(1, half + 1)]
    return series_along(mesh, axis) @ differences * metric(mesh, axis)


def largest_eigenvalue(mesh: Mesh, axis: int) -> float:
    """Return that of minus the second difference along an axis, without its `metric`."""
    return float(dispersion.response(series_along(mesh, axis), np.linspace(0, np.pi, 200)).max())


def metric(mesh: Mesh, axis: int) -> float:
    """Return the factor of a second difference along an axis whose spacing is not the smallest."""
    return (min(mesh.spacing) / mesh.spacing[axis]) ** 2


def constants(mesh: Mesh) -> dict[str, float]:
    """Return the scalars that `second_derivative` reads, and each axis's `metric`."""
    scalars = {}
    for axis in range(mesh.ndim):
        scalars[f"metric{axis}"] = metric(mesh, axis)
        for k, weight in enumerate(weights_along(mesh, axis)[mesh.space_order // 2 :]):
            scalars[f"weight{axis}_{k}"] = float(weight)
    return scalars


def second_derivative(cell: Cell, name: str, axis: int) -> Expr:
    """Return ``w[0] u[i] + Σ_k w[k] (u[i + k] + u[i - k])`` for the current level of a wavefield."""
    total = cell.code.scalar(f"weight{axis}_0") * cell.wavefield(name, 0)
    for k in range(1, cell.space_order // 2 + 1):
        pair = cell.wavefield(name, 0, axis, k) + cell.wavefield(name, 0, axis, -k)
        total += cell.code.scalar(f"weight{axis}_{k}") * pair
    return total


@functools.lru_cache(maxsize=64)
def longest_move(mesh: Mesh) -> float:
    """Return how far in m the fastest wave may run in one leapfrog step: the CFL limit on ``v dt``.

    Leapfrog is stable while ``(v dt)² λ < 4``, where λ is the largest eigenvalue of ``-Δ``.
    """
    if mesh.fitted_to is None:  # summed so, a saved run gets its time step again to the last bit
        total = np.abs(weights(mesh.space_order)).sum() * sum(step**-2 for step in mesh.spacing)
    else:
        total = sum(largest_eigenvalue(mesh, axis) / step**2 for axis, step in enumerate(mesh.spacing))
    return STABILITY_MARGIN * 2 / math.sqrt(total)


def points_per_wavelength(order: int, phase_error: float) -> float:
    """Return the fewest at which Taylor's stencil slows a wave by no more than the fraction `phase_error`."""
    wavenumber = np.linspace(0.01, np.pi, 400)  # in radians a cell
    offsets = np.arange(order + 1) - order // 2
    as_the_stencil_sees_it = np.sqrt(-np.cos(np.outer(wavenumber, offsets)) @ weights(order))
    accurate = as_the_stencil_sees_it >= (1 - phase_error) * wavenumber
    return 2 * np.pi / wavenumber[accurate][-1]
