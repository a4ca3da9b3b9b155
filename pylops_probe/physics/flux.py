"""The first difference D with which ``∇·(B ∇u)`` is computed as ``-Dᵀ B D u``. ``B D u`` is the flux.

That form is symmetric and never positive, whatever tensor B each cell has.

D is the central first difference plus a small even part, chosen so that ``DᵀD`` is nearly the second
difference of `stencil`. Central differences alone would let a chequerboard pass unseen, and staggered ones
would have to be interpolated for a tilt.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from scipy.ndimage import correlate1d
from scipy.optimize import least_squares
from sympy import Expr

from .._checks import Array
from ..grid.mesh import Mesh
from ..grid.spectrum import Waves
from ..kernels.cell import Cell
from . import dispersion, stencil

_WAVENUMBERS = np.linspace(0.05, np.pi, 200)  # in radians a cell
# In a fit: what a radian of D's phase counts, beside one that a wave has lost on its path; and what the
# error of |D| counts at each of the wavenumbers above, whether or not the wavelet makes them.
_PHASE_WEIGHT, _PULL = 0.3, 3e-3

# Gives a field's value in the cell that lies some cells further along an axis: field(axis, by).
Neighbours = Callable[[int, int], Expr]


def _response(weights: Array, wavenumbers: Array = _WAVENUMBERS) -> Array:
    """Return the factor by which a centred stencil multiplies a plane wave, at each of the wavenumbers."""
    offsets = np.arange(len(weights)) - len(weights) // 2
    return np.exp(1j * np.outer(wavenumbers, offsets)) @ weights


@functools.cache
def weights(order: int) -> Array:
    """Return the weights of D for Taylor's stencil, on the cells from ``-order / 2`` to ``order / 2``.

    The responses of an odd and an even stencil are at right angles, so ``|D|² = |central|² + |even|²``. The
    even part is a least-squares fit of high differences to what the central one lacks.
    """
    half, second = order // 2, stencil.weights(order)
    central = second * np.arange(-half, half + 1) / 2
    wanted = -_response(second).real
    lacking = np.sqrt(np.maximum(wanted - np.abs(_response(central)) ** 2, 0))
    even = np.array([stencil.even_difference(m, half) for m in range(half // 2 + 1, half + 1)])
    # The relative error of DᵀD counts, and most at the long waves that a grid is made for.
    importance = lacking / wanted / _WAVENUMBERS**3
    matrix = -_response(even.T).real * importance[:, None]
    amounts = np.linalg.lstsq(matrix, lacking * importance, rcond=None)[0]
    return central + amounts @ even


@functools.lru_cache(maxsize=64)
def _fitted_weights(order: int, waves: Waves, spacing: float) -> Array:
    """Return the weights of D for a fitted stencil, by nonlinear least squares.

    ``|D|`` sets a wave's speed, so it is fitted to that of the second difference, and most closely where the
    wavelet is strong. The even part shifts what D sees of density and tilt, so there it is kept small.
    """
    half, start = order // 2, weights(order)
    if half == 1:
        return start
    # Differences of the third order and higher, which leave the longest waves exact.
    even = [stencil.even_difference(m, half) for m in range(2, half + 1)]
    odd = [np.convolve(stencil.even_difference(m, half - 1), [-1, 0, 1]) for m in range(1, half)]
    changes = np.array([change / np.abs(change).sum() for change in (*even, *odd)]).T

    strong, amplitudes, path = dispersion.on_grid(waves, spacing)
    wavenumbers = np.r_[strong, _WAVENUMBERS]
    wanted = np.sqrt(dispersion.response(dispersion.fitted_series(order, waves, spacing), wavenumbers))
    # As in `dispersion`, waves that are lost anyway count less.
    lost = (path * (wanted[: len(strong)] - strong)) ** 2 / 4
    of_size = np.r_[amplitudes * path / (1 + lost), np.full(len(_WAVENUMBERS), _PULL)]
    of_even_part = np.r_[_PHASE_WEIGHT * amplitudes / strong, np.zeros(len(_WAVENUMBERS))]
    at_start, per_change = _response(start, wavenumbers), _response(changes, wavenumbers)

    def errors(amounts: Array) -> Array:
        response = at_start + per_change @ amounts
        return np.r_[of_size * (np.abs(response) - wanted), of_even_part * response.real]

    def derivatives(amounts: Array) -> Array:
        turn = np.exp(-1j * np.angle(at_start + per_change @ amounts))
        return np.vstack([(of_size * turn)[:, None] * per_change, of_even_part[:, None] * per_change]).real

    return start + changes @ least_squares(errors, np.zeros(changes.shape[1]), derivatives, method="lm").x


def _shared_weights(mesh: Mesh) -> Array:
    """Return the weights of a mesh's D in lengths that count cells.

    All axes share them, so that they fit in a processor's registers. A fit for the widest spacing serves the
    others as it does faster waves.
    """
    if mesh.fitted_to is None:
        return weights(mesh.space_order)
    return _fitted_weights(mesh.space_order, mesh.fitted_to, max(mesh.spacing))


def _scale(mesh: Mesh, axis: int) -> float:
    return min(mesh.spacing) / mesh.spacing[axis]


def weights_along(mesh: Mesh, axis: int) -> Array:
    """Return the weights of a mesh's D along an axis, in lengths that count the smallest spacing."""
    return _shared_weights(mesh) * _scale(mesh, axis)


def stiffening(mesh: Mesh, with_density: bool = False) -> float:
    """Return the largest eigenvalue of ``DᵀD`` over that of the second difference. It shortens the step."""
    ratio = max(
        float(np.abs(_response(weights_along(mesh, axis))).max() ** 2)
        / (stencil.largest_eigenvalue(mesh, axis) * stencil.metric(mesh, axis))
        for axis in range(mesh.ndim)
    )
    if not with_density or mesh.fitted_to is None:
        return ratio
    # `density.stiffening` holds for Taylor's D. Contrasts act more strongly through the widest fitted ones,
    # and no less through one that is weak at the shortest waves.
    return max(ratio, 1.15 if mesh.space_order > 8 else 1.0)


def points_per_wavelength(order: int, phase_error: float) -> float:
    """As in `stencil`. At order 4 the even part has only one weight to fit, so many more are needed."""
    accurate = np.abs(np.abs(_response(weights(order))) / _WAVENUMBERS - 1) <= phase_error
    accurate_up_to_here = np.logical_and.accumulate(accurate)
    return 2 * np.pi / _WAVENUMBERS[accurate_up_to_here][-1]


def constants(mesh: Mesh) -> dict[str, float]:
    """Return the scalars that `difference` reads."""
    scales = {f"difference_scale{axis}": _scale(mesh, axis) for axis in range(mesh.ndim)}
    return scales | {f"difference_weight{k}": float(weight) for k, weight in enumerate(_shared_weights(mesh))}


def difference(cell: Cell, field: Neighbours, axis: int, *, transposed: bool = False) -> Expr:
    """Return ``(D f)[i] = Σ_k w[k] f[i + k]`` along an axis, or ``(Dᵀ f)[i] = Σ_k w[k] f[i - k]``."""
    half, sign = cell.space_order // 2, -1 if transposed else 1
    terms = (
        cell.code.scalar(f"difference_weight{k + half}") * field(axis, sign * k)
        for k in range(-half, half + 1)
    )
    return cell.code.scalar(f"difference_scale{axis}") * sum(terms)


def difference_of_array(mesh: Mesh, values: Array, axis: int, *, transposed: bool = False) -> Array:
    """Return `difference` of a NumPy array, whose edge cells are repeated."""
    along = weights_along(mesh, axis)
    return correlate1d(values, along[::-1] if transposed else along, axis, mode="nearest")
