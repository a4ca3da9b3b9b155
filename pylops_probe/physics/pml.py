"""The absorbing layer: a perfectly matched layer (PML) in its symmetric form.

Axis i is stretched by ``sᵢ = 1 + dᵢ / ∂t``, where the damping dᵢ grows with the depth into the layer and
``1 / ∂t`` is the integral over time. Multiplied by all stretches, the wave equation is ::

    s₁ s₂ s₃ ü / v² = s₂ s₃ ∂₁ (∂₁ u / s₁) + s₁ s₃ ∂₂ (∂₂ u / s₂) + s₁ s₂ ∂₃ (∂₃ u / s₃) + f

which is symmetric, as in Grote and Sim (2010). `acceleration` is the left side and `laplacian` the right one.
Integrals over time follow the trapezoid rule, so the kernels work with the *rate* ``rᵢ = dᵢ dt / 2``.

Inside the derivative only the differences to next neighbours are stretched, and each cell keeps its own copy
of the two that it needs. So no cell reads another's memory variables, and one pass does a step. The stencil's
higher differences could not be matched so cheaply: they fade out across the layer.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from sympy import Expr

from .._checks import Array
from ..grid.mesh import HALO, Mesh
from ..kernels.cell import Cell
from . import stencil

CELLS = 12  # the default thickness

# The memory variables that `laplacian` keeps in a cell where 0, 1, 2 or 3 axes are damped: two for each such
# axis, one for the single integrals, and where faces meet in 3D one for the double integral.
LAPLACIAN_STATES = (0, 3, 6, 8)

# The damping is a gentle slope and a steep end. Their sizes and powers were fitted to the echo of a point
# source beside the layer, out to 300 cells, at 6 to 120 cells a wavelength and speeds down to vmax / 4.
_SLOPE_SIZE, _SLOPE_POWER = 4.2, 1.37
_END_SIZE, _END_POWER = 7.8, 9.2


class _Layer(NamedTuple):
    """The PML along one axis, in each of some cells. Dampings are multiples of ``vmax / spacing``."""

    depth: Array
    damping: Array
    damping_before: Array  # half a cell earlier along the axis
    taper: Array  # of the higher differences whose innermost cell this is


class _Tuned(NamedTuple):
    """A thin layer's values in each cell, from the inside out."""

    damping: tuple[float, ...]
    damping_beyond: tuple[float, ...]  # half a cell further out
    taper: tuple[float, ...]
    flux_damping: tuple[float, ...]  # in place of the others, for `stretched_flux`


# Layers thinner than the default are tuned cell by cell for fitted stencils of this order. The values are a
# least-squares fit to the echo of a point source, head-on and along the layer out to 200 cells, at 7 to 22
# cells a wavelength and speeds down to vmax / 5.
TUNED_ORDER, THIN_CELLS = 8, 6
_TUNED = {
    6: _Tuned(
        damping=(0.030, 0.129, 0.296, 0.734, 1.672, 5.462),
        damping_beyond=(0.073, 0.197, 0.479, 1.005, 3.061, 6.830),
        taper=(0.615, 0.531, 1, 0, 0, 0),
        flux_damping=(0.016, 0.077, 0.214, 0.539, 1.546, 3.861),
    ),
    8: _Tuned(
        damping=(0.013, 0.063, 0.132, 0.224, 0.417, 0.828, 1.836, 6.903),
        damping_beyond=(0.033, 0.096, 0.172, 0.297, 0.596, 1.088, 3.565, 5.779),
        taper=(0.829, 0.661, 0.651, 0.680, 1, 0, 0, 0),
        flux_damping=(0, 0.005, 0.043, 0.127, 0.290, 0.747, 2.211, 5.353),
    ),
}


def _damping(depth: Array, cells: int) -> Array:
    """Return d at `depth` cells into a layer of `cells`, as a multiple of ``vmax / spacing``."""
    fraction = np.clip(depth / cells, 0, 1)
    slope = _SLOPE_SIZE / cells * fraction**_SLOPE_POWER
    # A thinner layer cannot resolve so strong an end.
    end = _END_SIZE * min(cells / CELLS, 1) * fraction**_END_POWER
    return slope + end


def higher_differences(mesh: Mesh, axis: int) -> list[Array]:
    """Return the weights of differences E for which the second difference is ``-δ₁ᵀ δ₁ - Σ Eᵀ E``.

    Taylor's are ``√cₘ δₘ`` for m > 1. A fitted cₘ may be negative, but their sum ``Σ cₘ δₘᵀ δₘ`` is not, so
    that is factored as a whole: by the roots of its polynomial that lie inside the unit circle.
    """
    series = stencil.series_along(mesh, axis)[1:]
    if (series >= 0).all():
        return [math.sqrt(c) * stencil.difference_weights(m) for m, c in enumerate(series, 2)]
    # A root x of the series in x = 2 - z - 1 / z stands for the pair z and 1 / z.
    pairs = (np.roots([1, x - 2, 1]) for x in np.roots(series[::-1]))
    factor = np.poly([min(pair, key=abs) for pair in pairs]).real
    difference = np.convolve(factor * math.sqrt(series[0]) / factor.sum(), stencil.difference_weights(2))
    # With its mirror image, the layers at both ends are alike.
    return [difference / math.sqrt(2), difference[::-1] / math.sqrt(2)]


def _faded_diagonals(mesh: Mesh, axis: int, layer: _Layer) -> Array:
    """Return the diagonals of the second derivative's matrix along an axis.

    The result has the shape (order / 2 + 1, cells). Row k couples each cell to the k-th after it.

    Each term ``Eᵀ E`` of `higher_differences` becomes ``Eᵀ W E``, where the taper W falls to zero across the
    layer. That keeps the matrix symmetric, and no term changes its sign.
    """
    count = len(layer.depth)
    diagonals = np.zeros((mesh.space_order // 2 + 1, count + mesh.space_order))
    for difference in (stencil.difference_weights(1), *higher_differences(mesh, axis)):
        m = len(difference) - 1
        weight = np.ones(count)
        if m > 1:
            # A difference that reaches into the model stays whole.
            innermost = np.argmin([np.roll(layer.depth, -k) for k in range(m + 1)], axis=0)
            weight = layer.taper.take(np.arange(count) + innermost, mode="wrap")
        for k in range(m + 1):
            products = difference[: m + 1 - k] * difference[k:]
            diagonals[k, : count + m - k] -= np.convolve(weight, products)
    return diagonals[:, :count]


def _depth_into_layer(mesh: Mesh, axis: int, positions: Array) -> Array:
    """Return how many cells beyond the start of the damping some positions lie. It is negative inside."""
    lo, hi = mesh.interior.lo[axis], mesh.interior.hi[axis]
    absorbs_before = axis > 0 or not mesh.reflects
    beyond_model = np.maximum((lo - positions) * absorbs_before, positions - hi + 1)
    # Nothing is damped between the model's last cell and the layer's first.
    return beyond_model - 0.5 - mesh.buffer


def _layer(mesh: Mesh, axis: int, cells: Array, for_fluxes: bool) -> _Layer:
    """Return the PML in the cells with these indices along an axis."""
    thickness = mesh.pml_cells - mesh.buffer
    depth, depth_before = (_depth_into_layer(mesh, axis, at) for at in (cells, cells - 0.5))
    if mesh.fitted_to is None or mesh.space_order != TUNED_ORDER or thickness >= CELLS:
        taper = np.cos(np.pi / 2 * np.clip(depth / thickness, 0, 1)) ** 2
        return _Layer(depth, _damping(depth, thickness), _damping(depth_before, thickness), taper)
    # The tuned cells are the outermost. `edge` is the depth at which they begin.
    count = max(count for count in _TUNED if count <= thickness)
    tuned, edge = _TUNED[count], thickness - count
    half_cells, middles = edge + np.arange(2 * count + 1) / 2, np.r_[edge, edge + 0.5 + np.arange(count)]
    in_turn = np.r_[0, np.column_stack([tuned.damping, tuned.damping_beyond]).ravel()]
    damping, damping_before = (np.interp(at, half_cells, in_turn) for at in (depth, depth_before))
    if for_fluxes:
        damping = np.interp(depth, middles, (0, *tuned.flux_damping))
    return _Layer(depth, damping, damping_before, np.interp(depth, middles, (1, *tuned.taper)))


def profiles(mesh: Mesh, *, for_fluxes: bool = False) -> dict[str, Array]:
    """Return the profiles that `Cell.profile` reads along each axis.

    They are for `laplacian`, or else `for_fluxes`.

    - ``exists``: False in the cells that only fill a row up to whole vectors.
    - ``rate``: r.
    - ``loss``: ``r / (1 + r)``; and ``loss_before``, the same half a cell earlier.
    - ``diagonal{k}_``: the second derivative's, from `_faded_diagonals`.
    """
    result: dict[str, Array] = {}
    for axis in range(mesh.ndim):
        # The outer halo keeps the ends of `_faded_diagonals` out of the result.
        cells = np.arange(-2 * HALO, mesh.whole.hi[axis] + 2 * HALO)
        layer = _layer(mesh, axis, cells, for_fluxes)
        half_courant = stencil.longest_move(mesh) / mesh.spacing[axis] / 2
        rate, rate_before = half_courant * layer.damping, half_courant * layer.damping_before
        along_axis = {
            "exists": cells < mesh.whole.hi[axis],
            "rate": rate,
            "loss": rate / (1 + rate),
            "loss_before": rate_before / (1 + rate_before),
        }
        for k, diagonal in enumerate(_faded_diagonals(mesh, axis, layer)):
            along_axis[f"diagonal{k}_"] = diagonal * stencil.metric(mesh, axis)
        for name, values in along_axis.items():
            result[f"{name}{axis}"] = values[HALO:-HALO]
    return result


def _rate_products(cell: Cell, count: int, without: int | None = None) -> Expr:
    """Return the sum of all products of `count` rates, such as ``r₁ r₂ + r₁ r₃ + r₂ r₃`` for 2.

    These are the coefficients that multiplying out the stretches gives. `without` is an axis to leave out.
    """
    rates = [cell.profile("rate", axis) for axis in cell.damped if axis != without]
    return sum(map(math.prod, itertools.combinations(rates, count)))


def _time_integral(cell: Cell, value: Expr) -> Expr:
    """Return the trapezoid integral of a value g in half steps: ``I[n] = I[n-1] + g[n-1] + g[n]``."""
    code, state = cell.code, cell.new_pml_state()
    value = code.let("integrand", value)
    integral = code.let("integral", state + value)
    code.set(state, integral + value)
    return integral


def _taken_by_stretch(cell: Cell, value: Expr, loss: Expr) -> Expr:
    """Return ``ψ = g - g / s`` for a value g, by stepping ``ψ̇ = d (g - ψ)`` with the trapezoid rule."""
    code, state = cell.code, cell.new_pml_state()
    half_step = code.let("half_step", loss * (value - state))
    taken = code.let("taken", state + half_step)
    code.set(state, taken + half_step)
    return taken


def stretched_flux(cell: Cell, flux: Expr, along: int) -> Expr:
    """Return a flux along one axis, times the other axes' stretches and over its own: ``s₂ s₃ F₁ / s₁``.

    It keeps one memory variable for each damped axis.
    """
    for axis in cell.damped:
        flux = cell.code.let("flux", flux)
        if axis == along:
            flux -= _taken_by_stretch(cell, flux, cell.profile("loss", axis))
        else:
            flux += cell.profile("rate", axis) * _time_integral(cell, flux)
    return flux


def _stretched_second_derivative(cell: Cell, name: str, axis: int) -> Expr:
    """Return ``∂ (∂u / s)`` along a damped axis.

    That is the faded stencil, less what s takes from two differences.
    """
    here = cell.wavefield(name, 0)
    to_next, to_previous = cell.wavefield(name, 0, axis, 1) - here, cell.wavefield(name, 0, axis, -1) - here
    taken = _taken_by_stretch(cell, to_next, cell.profile("loss_before", axis, 1))
    taken += _taken_by_stretch(cell, to_previous, cell.profile("loss_before", axis))
    total = cell.profile("diagonal0_", axis) * here - cell.code.scalar(f"metric{axis}") * taken
    for k in range(1, cell.space_order // 2 + 1):
        total += cell.profile(f"diagonal{k}_", axis) * cell.wavefield(name, 0, axis, k)
        total += cell.profile(f"diagonal{k}_", axis, -k) * cell.wavefield(name, 0, axis, -k)
    return total


def laplacian(cell: Cell, name: str, vertical_term: Expr = 0) -> Expr:
    """Return ``s₂ s₃ ∂₁ (∂₁ u / s₁) + ...`` for a wavefield's current level. Outside the layer that is Δu.

    `vertical_term` is added to the derivative along depth, and is stretched as that is.
    """
    terms = [stencil.second_derivative(cell, name, axis) for axis in cell.axes]
    if not cell.damped:
        return sum(terms) + vertical_term
    for axis in cell.damped:
        terms[axis] = _stretched_second_derivative(cell, name, axis)
    terms[0] += vertical_term
    terms = [cell.code.let("term", term) for term in terms]
    # The other axes' stretches are s₂ s₃ = 1 + (d₂ + d₃) / ∂t + d₂ d₃ / ∂t².
    integrand = sum(_rate_products(cell, 1, without=axis) * terms[axis] for axis in cell.axes)
    if len(cell.damped) > 1 and len(cell.axes) > 2:
        twice_integrated = sum(_rate_products(cell, 2, without=axis) * terms[axis] for axis in cell.axes)
        integrand += _time_integral(cell, twice_integrated)
    return sum(terms) + _time_integral(cell, integrand)


def next_level_factor(cell: Cell) -> Expr:
    """Return the factor of ``u[n+1]`` in `acceleration`: ``(1 + r₁)(1 + r₂)(1 + r₃)``."""
    return 1 + sum(_rate_products(cell, count) for count in (1, 2, 3))


def _corner_term(cell: Cell, name: str) -> Expr:
    """Return the part of `acceleration` that holds the wavefield's past, which three stretches bring."""
    return 8 * cell.pml_corner_integral(name) if len(cell.damped) > 2 else 0


def acceleration(cell: Cell, name: str) -> Expr:
    """Return ``s₁ s₂ s₃ ü = ü + (Σ dᵢ) u̇ + (Σ dᵢ dⱼ) u + d₁ d₂ d₃ ∫u`` from a wavefield's three levels."""
    after, now, before = (cell.wavefield(name, level) for level in (1, 0, -1))
    return (
        (after - 2 * now + before)
        + _rate_products(cell, 1) * (after - before)
        + _rate_products(cell, 2) * (after + 2 * now + before)
        + _rate_products(cell, 3) * (after + 4 * now - before)
        + _corner_term(cell, name)
    )


def advance(cell: Cell, name: str, value: Expr) -> None:
    """Solve ``acceleration = value`` for the next level.

    Outside the layer it is ``2 u[n] - u[n-1] + value``.
    """
    now, before = cell.wavefield(name, 0), cell.wavefield(name, -1)
    if len(cell.damped) > 2:
        past = cell.pml_corner_integral(name)
        cell.code.set(past, past + _rate_products(cell, 3) * before)
    restoring = 2 * _rate_products(cell, 2) * (now + before) + 4 * _rate_products(cell, 3) * now
    restoring += _corner_term(cell, name)
    after = before + (2 * (now - before) - restoring + value) / next_level_factor(cell)
    row_axis = cell.axes[-1]
    if row_axis in cell.damped:
        after *= cell.profile("exists", row_axis)
    cell.code.set(cell.wavefield(name, 1), after)
