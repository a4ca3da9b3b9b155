"""The first difference D with which ``∇·(B ∇u)`` is computed as ``-Dᵀ B D u``. ``B D u`` is the flux.

That form is symmetric and never positive, whatever tensor B each cell has.

D is the central first difference plus a small even part, chosen so that ``DᵀD`` is nearly the second
difference of `stencil`. Central differences alone would let a chequerboard pass unseen, and staggered ones
would have to be interpolated for a tilt.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.ndimage import correlate1d
from sympy import Expr

from .._checks import Array
from ..grid.mesh import Mesh
from ..kernels.cell import Cell
from . import stencil

_WAVENUMBERS = np.linspace(0.05, np.pi, 200)  # in radians a cell

# Gives a field's value in the cell that lies some cells further along an axis: field(axis, by).
Neighbours = Callable[[int, int], Expr]


def _response(weights: Array) -> Array:
    """Return the factor by which a centred stencil multiplies a plane wave, at each of the wavenumbers."""
    offsets = np.arange(len(weights)) - len(weights) // 2
    return np.exp(1j * np.outer(_WAVENUMBERS, offsets)) @ weights


def _even_difference(m: int, half: int) -> Array:
    """Return the weights of the difference of order 2m, on the cells from -half to half."""
    return np.pad([(-1) ** (m + k + 1) * math.comb(2 * m, k) for k in range(2 * m + 1)], half - m)


@functools.cache
def weights(order: int) -> Array:
    """Return the weights of D, on the cells from ``-order / 2`` to ``order / 2``.

    The responses of an odd and an even stencil are at right angles, so ``|D|² = |central|² + |even|²``. The
    even part is a least-squares fit of high differences to what the central one lacks.
    """
    half, second = order // 2, stencil.weights(order)
    central = second * np.arange(-half, half + 1) / 2
    wanted = -_response(second).real
    lacking = np.sqrt(np.maximum(wanted - np.abs(_response(central)) ** 2, 0))
    even = np.array([_even_difference(m, half) for m in range(half // 2 + 1, half + 1)])
    # The relative error of DᵀD counts, and most at the long waves that a grid is made for.
    importance = lacking / wanted / _WAVENUMBERS**3
    matrix = -_response(even.T).real * importance[:, None]
    amounts = np.linalg.lstsq(matrix, lacking * importance, rcond=None)[0]
    return central + amounts @ even


def stiffening(order: int) -> float:
    """Return the largest eigenvalue of ``DᵀD`` over that of the second difference. It shortens the step."""
    return float(np.abs(_response(weights(order))).max() ** 2 / np.abs(stencil.weights(order)).sum())


def points_per_wavelength(order: int, phase_error: float) -> float:
    """As in `stencil`. At order 4 the even part has only one weight to fit, so many more are needed."""
    accurate = np.abs(np.abs(_response(weights(order))) / _WAVENUMBERS - 1) <= phase_error
    accurate_up_to_here = np.logical_and.accumulate(accurate)
    return 2 * np.pi / _WAVENUMBERS[accurate_up_to_here][-1]


def _weights_along(mesh: Mesh, axis: int) -> Array:
    return weights(mesh.space_order) * (min(mesh.spacing) / mesh.spacing[axis])


def constants(mesh: Mesh) -> dict[str, float]:
    """Return the scalars that `difference` reads."""
    return {
        f"difference{axis}_{k}": float(weight)
        for axis in range(mesh.ndim)
        for k, weight in enumerate(_weights_along(mesh, axis))
    }


def difference(cell: Cell, field: Neighbours, axis: int, *, transposed: bool = False) -> Expr:
    """Return ``(D f)[i] = Σ_k w[k] f[i + k]`` along an axis, or ``(Dᵀ f)[i] = Σ_k w[k] f[i - k]``."""
    half, sign = cell.space_order // 2, -1 if transposed else 1
    return sum(
        cell.code.scalar(f"difference{axis}_{k + half}") * field(axis, sign * k)
        for k in range(-half, half + 1)
    )


def difference_of_array(mesh: Mesh, values: Array, axis: int, *, transposed: bool = False) -> Array:
    """Return `difference` of a NumPy array, whose edge cells are repeated."""
    along = _weights_along(mesh, axis)
    return correlate1d(values, along[::-1] if transposed else along, axis, mode="nearest")
