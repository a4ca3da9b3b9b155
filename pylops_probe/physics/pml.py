"""The absorbing edges: a perfectly matched layer (PML) in its symmetric form.

Axis i is stretched by ``sᵢ = 1 + dᵢ / ∂t``. Multiplied by all stretches, the wave equation is ::

    s₁ s₂ s₃ ü / v² = s₂ s₃ ∂₁ (∂₁ u / s₁) + ... + f

which is symmetric, as in Grote and Sim (2010). Integrals over time follow the trapezoid rule.

Inside the derivative only the differences to next neighbours are stretched, and each cell keeps its own copy
of the two that it needs. So no cell reads another's states, and one pass does a step. The stencil's higher
differences could not be matched so cheaply: they fade out across the layer.
"""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from .._checks import Array
from ..grid.mesh import HALO, Mesh
from ..kernels.cell import Cell
from . import stencil

CELLS = 12  # the default
# The damping is a gentle slope and a steep end. Their sizes and powers were fitted to the echo of a point
# source beside the layer, out to 300 cells, at 6 to 120 cells a wavelength and speeds down to vmax / 4.
_SLOPE, _END = (4.2, 1.37), (7.8, 9.2)


def _damping(depth: Array, cells: int) -> Array:
    """``d`` at `depth` cells into the layer, in cells that the fastest wave runs in a second."""
    share = np.clip(depth / cells, 0, 1)
    # A thinner layer cannot resolve so strong an end.
    return _SLOPE[0] / cells * share ** _SLOPE[1] + _END[0] * min(cells / CELLS, 1) * share ** _END[1]


def _bands(order: int, depth: Array, cells: int) -> Array:
    """The second derivative between each cell and the k-th after it, shape (order / 2 + 1, cells).

    A central stencil is a sum of squared differences of all orders, each of which can be weighted on its own.
    """
    bands = np.zeros((order // 2 + 1, len(depth) + order))
    for m in range(1, order // 2 + 1):
        difference = np.array([(-1) ** k * math.comb(m, k) for k in range(m + 1)])
        # A difference that reaches into the model stays whole.
        innermost = np.min([np.roll(depth, -k) for k in range(m + 1)], axis=0) * (m > 1)
        weight = np.cos(np.pi / 2 * np.clip(innermost / cells, 0, 1)) ** 2
        weight *= -2 / (m * m * math.comb(2 * m, m))
        for k in range(m + 1):
            bands[k, : len(depth) + m - k] += np.convolve(weight, difference[: m + 1 - k] * difference[k:])
    return bands[:, : len(depth)]


def profiles(mesh: Mesh) -> dict[str, Array]:
    """Along each axis: which cells are `real`, the `rate` ``d dt / 2``, the stencil's faded `band`, the
    `seep` ``1 - 1 / (1 + rate)``, and that half a cell before each as the `leak`."""
    result, thickness = dict[str, Array](), mesh.pml_cells - mesh.buffer
    for axis, (lo, hi) in enumerate(zip(*mesh.interior, strict=True)):
        cells = np.arange(-2 * HALO, mesh.whole.hi[axis] + 2 * HALO)
        # Nothing is damped between the model's last cell and the layer's first.
        before = axis > 0 or not mesh.reflects
        depths = [
            np.maximum((lo - at) * before, at - hi + 1) - 0.5 - mesh.buffer for at in (cells, cells - 0.5)
        ]
        scale = stencil.longest_move(mesh) / mesh.spacing[axis] / 2
        rate, between = (scale * _damping(depth, thickness) for depth in depths)
        bands = _bands(mesh.space_order, depths[0], thickness) * (min(mesh.spacing) / mesh.spacing[axis]) ** 2
        own = {"real": cells < mesh.whole.hi[axis], "rate": rate, "seep": rate / (1 + rate)}
        own |= {"leak": between / (1 + between)} | {f"band{k}_": each for k, each in enumerate(bands)}
        result |= {f"{name}{axis}": values[HALO:-HALO] for name, values in own.items()}
    return result


def states(damped: int) -> int:
    """The values that `laplacian` keeps in a cell."""
    return 2 * damped + (damped > 0) + (damped > 2)


def _products(cell: Cell, count: int, without: int | None = None) -> Any:
    """The sum of the products of `count` of the rates."""
    rates = [cell.profile("rate", axis) for axis in cell.damped if axis != without]
    return sum(map(math.prod, itertools.combinations(rates, count)))


def _integral(cell: Cell, value: Any) -> Any:
    """In units of half a step."""
    code, total = cell.code, cell.memory()
    value = code.let("integrand", value)
    result = code.let("integral", total + value)
    code.set(total, result + value)
    return result


def _loss(cell: Cell, slope: Any, leak: Any) -> Any:
    """What dividing by the stretch takes from a slope."""
    code, lost = cell.code, cell.memory()
    fresh = code.let("fresh", leak * (slope - lost))
    result = code.let("loss", lost + fresh)
    code.set(lost, result + fresh)
    return result


def stretched_flux(cell: Cell, flux: Any, along: int) -> Any:
    """A flux times the other axes' stretches, over its own. It keeps a value for each damped axis."""
    for axis in cell.damped:
        flux = cell.code.let("flux", flux)
        if axis == along:
            flux -= _loss(cell, flux, cell.profile("seep", axis))
        else:
            flux += cell.profile("rate", axis) * _integral(cell, flux)
    return flux


def laplacian(cell: Cell, name: str, more: Any = 0) -> Any:
    """The right side for a stepped field. `more` is added where the first axis is not stretched."""
    terms, here = [stencil.second_derivative(cell, name, axis) for axis in cell.axes], cell.level(name, 0)
    if not cell.damped:
        return sum(terms) + more
    for axis in cell.damped:
        above, below = (
            _loss(cell, cell.level(name, 0, axis, by) - here, cell.profile("leak", axis, max(by, 0)))
            for by in (1, -1)
        )
        terms[axis] = cell.profile("band0_", axis) * here - cell.code.scalar(f"metric{axis}") * (
            above + below
        )
        for k, way in itertools.product(range(1, cell.space_order // 2 + 1), (1, -1)):
            terms[axis] += cell.profile(f"band{k}_", axis, min(way * k, 0)) * cell.level(
                name, 0, axis, way * k
            )
    terms = [cell.code.let("term", term) for term in (terms[0] + more, *terms[1:])]
    once, twice = (sum(_products(cell, n, axis) * terms[axis] for axis in cell.axes) for n in (1, 2))
    return sum(terms) + _integral(cell, once + (_integral(cell, twice) if len(cell.damped) > 2 else 0))


def inertia(cell: Cell) -> Any:
    """The factor of the next level in `acceleration`."""
    return 1 + sum(_products(cell, count) for count in (1, 2, 3))


def _in_corners(cell: Cell, name: str) -> Any:
    """The part of `acceleration` that holds the field's integral, which three stretches bring."""
    return 8 * cell.corner_sum(name) if len(cell.damped) > 2 else 0


def acceleration(cell: Cell, name: str) -> Any:
    """The second difference in time, multiplied by the stretches."""
    after, now, before = (cell.level(name, level) for level in (1, 0, -1))
    parts = (after - 2 * now + before, after - before, after + 2 * now + before, after + 4 * now - before)
    return sum(_products(cell, count) * part for count, part in enumerate(parts)) + _in_corners(cell, name)


def step(cell: Cell, name: str, value: Any) -> None:
    """Set the next level such that `acceleration` has this value."""
    now, before = cell.level(name, 0), cell.level(name, -1)
    if len(cell.damped) > 2:
        cell.code.set(cell.corner_sum(name), cell.corner_sum(name) + _products(cell, 3) * before)
    held = 2 * _products(cell, 2) * (now + before) + 4 * _products(cell, 3) * now + _in_corners(cell, name)
    after, along = before + (2 * (now - before) - held + value) / inertia(cell), cell.axes[-1]
    cell.code.set(cell.level(name, 1), after * (cell.profile("real", along) if along in cell.damped else 1))
