"""Central differences for second derivatives, in units of the smallest spacing."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._checks import Array
from ..grid.mesh import Mesh
from ..kernels.cell import Cell

# The time-dispersion transform, not a smaller step, gives the accuracy in time.
_STABILITY_MARGIN = 0.98


def weights(order: int) -> Array:
    """From -order / 2 to order / 2."""
    half = order // 2
    side = [
        2 * (-1) ** (k + 1) * math.comb(2 * half, half - k) / (k * k * math.comb(2 * half, half))
        for k in range(1, half + 1)
    ]
    return np.array([*side[::-1], -2 * sum(side), *side])


def constants(mesh: Mesh) -> dict[str, float]:
    """The scalars of `second_derivative`, and each axis's own factor."""
    side, result = weights(mesh.space_order)[mesh.space_order // 2 :], {}
    for axis, step in enumerate(mesh.spacing):
        result[f"metric{axis}"] = metric = (min(mesh.spacing) / step) ** 2
        result |= {f"weight{axis}_{k}": float(weight * metric) for k, weight in enumerate(side)}
    return result


def second_derivative(cell: Cell, name: str, axis: int) -> Any:
    """Of the current level of a stepped field."""
    total = cell.code.scalar(f"weight{axis}_0") * cell.level(name, 0)
    for k in range(1, cell.space_order // 2 + 1):
        pair = cell.level(name, 0, axis, k) + cell.level(name, 0, axis, -k)
        total += cell.code.scalar(f"weight{axis}_{k}") * pair
    return total


def longest_move(mesh: Mesh) -> float:
    """How far in m the fastest wave may run in one leapfrog step."""
    bound = np.abs(weights(mesh.space_order)).sum() * sum(step**-2 for step in mesh.spacing)
    return _STABILITY_MARGIN * 2 / math.sqrt(bound)


def points_per_wavelength(order: int, phase_error: float) -> float:
    """The fewest at which the stencil slows a wave by no more than `phase_error`."""
    wavenumber = np.linspace(0.01, np.pi, 400)
    symbol = -np.cos(np.outer(wavenumber, np.arange(order + 1) - order // 2)) @ weights(order)
    return 2 * np.pi / wavenumber[np.sqrt(symbol) >= (1 - phase_error) * wavenumber][-1]
