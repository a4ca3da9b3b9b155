"""``∇·(B ∇u)`` as ``-Dᵀ B D u``, which is symmetric and never positive for any tensors B in the cells.

D is the central first difference plus a small even part, so that ``DᵀD`` is nearly the second difference
of `stencil`. Central differences alone would let a chequerboard pass unseen; staggered ones would have to be
interpolated for a tilt.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.ndimage import correlate1d

from .._checks import Array
from ..grid.mesh import Mesh
from ..kernels.cell import Cell
from . import stencil

_WAVENUMBERS = np.linspace(0.05, np.pi, 200)


def _symbol(weights: Array) -> Array:
    return np.exp(1j * np.outer(_WAVENUMBERS, np.arange(len(weights)) - len(weights) // 2)) @ weights


@functools.cache
def weights(order: int) -> Array:
    """Of D, from -order / 2 to order / 2."""
    half, second = order // 2, stencil.weights(order)
    central, wanted = second * np.arange(-half, half + 1) / 2, -_symbol(second).real
    lacking = np.sqrt(np.maximum(wanted - np.abs(_symbol(central)) ** 2, 0))
    even = np.array(
        [
            np.pad([(-1) ** (m + k + 1) * math.comb(2 * m, k) for k in range(2 * m + 1)], half - m)
            for m in range(half // 2 + 1, half + 1)
        ]
    )
    # The relative error of DᵀD counts, and most at the long waves that a grid is made for.
    gain = (lacking / wanted / _WAVENUMBERS**3)[:, None]
    fit = np.linalg.lstsq(-_symbol(even.T).real * gain, lacking * gain[:, 0], rcond=None)[0]
    return central + fit @ even


def excess(order: int) -> float:
    """The largest ``DᵀD`` over the largest second difference."""
    return float(np.abs(_symbol(weights(order))).max() ** 2 / np.abs(stencil.weights(order)).sum())


def points_per_wavelength(order: int, phase_error: float) -> float:
    """As in `stencil`. At order 4 the even part has one weight to fit, and needs many more."""
    fine = np.abs(np.abs(_symbol(weights(order))) / _WAVENUMBERS - 1) <= phase_error
    return 2 * np.pi / _WAVENUMBERS[np.logical_and.accumulate(fine)][-1]


def _scaled(mesh: Mesh, axis: int) -> Array:
    return weights(mesh.space_order) * (min(mesh.spacing) / mesh.spacing[axis])


def constants(mesh: Mesh) -> dict[str, float]:
    return {f"slope{a}_{k}": float(w) for a in range(mesh.ndim) for k, w in enumerate(_scaled(mesh, a))}


def slope(cell: Cell, field: Callable[[int, int], Any], axis: int, way: int = 1) -> Any:
    """D along an axis, or Dᵀ if `way` is -1, of a field given by axis and offset."""
    half = cell.space_order // 2
    return sum(
        cell.code.scalar(f"slope{axis}_{k}") * field(axis, way * (k - half)) for k in range(2 * half + 1)
    )


def applied(mesh: Mesh, values: Array, axis: int, way: int = 1) -> Array:
    """`slope`, on an array."""
    return correlate1d(values, _scaled(mesh, axis)[::way], axis, mode="nearest")
