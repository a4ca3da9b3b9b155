"""Central differences for second derivatives, with Taylor's weights. Lengths count the smallest spacing."""

from __future__ import annotations

import math

import numpy as np
from sympy import Expr

from .._checks import Array
from ..grid.mesh import Mesh
from ..kernels.cell import Cell

# The time-dispersion transform, not a smaller step, gives the accuracy in time.
_STABILITY_MARGIN = 0.98


def weights(order: int) -> Array:
    """Return the weights of the cells from ``-m`` to ``m``, with ``m = order / 2``.

    They are ``w[k] = 2 (-1)^(k+1) (m!)² / (k² (m - k)! (m + k)!)``, and the central one makes the sum zero.
    """
    half = order // 2
    side = [
        2 * (-1) ** (k + 1) * math.comb(2 * half, half - k) / (k * k * math.comb(2 * half, half))
        for k in range(1, half + 1)
    ]
    return np.array([*side[::-1], -2 * sum(side), *side])


def metric(mesh: Mesh, axis: int) -> float:
    """Return the factor of a second difference along an axis whose spacing is not the smallest."""
    return (min(mesh.spacing) / mesh.spacing[axis]) ** 2


def constants(mesh: Mesh) -> dict[str, float]:
    """Return the scalars that `second_derivative` reads, and each axis's `metric`."""
    centre_and_side = weights(mesh.space_order)[mesh.space_order // 2 :]
    scalars = {}
    for axis in range(mesh.ndim):
        scalars[f"metric{axis}"] = metric(mesh, axis)
        for k, weight in enumerate(centre_and_side):
            scalars[f"weight{axis}_{k}"] = float(weight * metric(mesh, axis))
    return scalars


def second_derivative(cell: Cell, name: str, axis: int) -> Expr:
    """Return ``w[0] u[i] + Σ_k w[k] (u[i + k] + u[i - k])`` for the current level of a wavefield."""
    total = cell.code.scalar(f"weight{axis}_0") * cell.wavefield(name, 0)
    for k in range(1, cell.space_order // 2 + 1):
        pair = cell.wavefield(name, 0, axis, k) + cell.wavefield(name, 0, axis, -k)
        total += cell.code.scalar(f"weight{axis}_{k}") * pair
    return total


def longest_move(mesh: Mesh) -> float:
    """Return how far in m the fastest wave may run in one leapfrog step: the CFL limit on ``v dt``.

    Leapfrog is stable while ``(v dt)² λ < 4``, where λ is the largest eigenvalue of ``-Δ``.
    """
    largest_eigenvalue = np.abs(weights(mesh.space_order)).sum() * sum(step**-2 for step in mesh.spacing)
    return _STABILITY_MARGIN * 2 / math.sqrt(largest_eigenvalue)


def points_per_wavelength(order: int, phase_error: float) -> float:
    """Return the fewest at which the stencil slows a wave by no more than the fraction `phase_error`."""
    wavenumber = np.linspace(0.01, np.pi, 400)  # in radians a cell
    offsets = np.arange(order + 1) - order // 2
    as_the_stencil_sees_it = np.sqrt(-np.cos(np.outer(wavenumber, offsets)) @ weights(order))
    accurate = as_the_stencil_sees_it >= (1 - phase_error) * wavenumber
    return 2 * np.pi / wavenumber[accurate][-1]
