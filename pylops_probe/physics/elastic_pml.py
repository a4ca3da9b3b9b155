"""The absorbing layer for elastic waves: a symmetric, multiaxial PML.

As in `pml`, axis b has a damping d_b, and the equation is multiplied by ``S = Π_b (1 + d_b / ∂t)``.
The mass is then ``ρ S ∂t²``, and the derivative ``D_c u`` enters the stress that acts along axis b
as ::

    S / (s_b s_c) · D_c u

In a pure PML, ``s_b = 1 + d_b / ∂t``. But in layered rock some guided waves have their phase and their
energy run opposite ways, and a pure PML amplifies those. So each s_b has the further factor ``1 + g_b / ∂t``,
where the *transverse* damping g_b is a small share of the other axes' d (Meza-Fajardo and Papageorgiou 2008,
doi 10.1785/0120070223). That reflects a little of the waves that come in at an angle, so a side gets the
full share only if its rock is layered.

Time follows the trapezoid rule, so the kernels work with *rates*: dampings times half the time step.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from sympy import Expr

from .._checks import Array
from ..grid.box import Box
from ..grid.mesh import Mesh
from ..kernels.cell import Cell
from ..rock.sides import Side

CELLS = 20  # the default thickness
_REFLECTION = 1e-3  # of the fastest wave, at normal incidence and on a fine grid
# g over d, beside layered and uniform rock, in a layer of the default thickness. A thicker one needs more.
_LAYERED_SHARE, _UNIFORM_SHARE = 0.05, 0.004
# Rates are multiples of this, so that ``1 + rate`` is exact in float32. Otherwise the filters would not quite
# agree, which gives water a slightly negative stiffness against shear, and its flow would grow.
_RATE_STEP = 2.0**-22


def profiles(mesh: Mesh, box: Box, longest_move: float, layered: Collection[Side]) -> dict[str, Array]:
    """Return the rates of d and g along each axis of a box, in the cells and halfway between them.

    `longest_move` is the furthest in m that the fastest wave may run in one step.
    """
    cells, result = mesh.pml_cells, {}
    for (axis, indices), half in itertools.product(enumerate(box.indices), (False, True)):
        positions, lo, hi = indices + half / 2, mesh.interior.lo[axis], mesh.interior.hi[axis]
        absorbs_before = axis > 0 or not mesh.reflects
        beyond = np.maximum((lo - positions) * absorbs_before, positions - hi + 1) - 0.5
        fraction = np.clip(beyond / cells, 0, 1)
        # A parabola whose integral, there and back, is the logarithm of the reflection.
        rate = 0.75 * math.log(1 / _REFLECTION) * longest_move / (cells * mesh.spacing[axis]) * fraction**2
        before, after = (
            _LAYERED_SHARE if Side(mesh.ndim - 1 - axis, end) in layered else _UNIFORM_SHARE
            for end in (0, -1)
        )
        suffix = f"{'_half' if half else ''}{axis}"
        result[f"stretch{suffix}"] = rate
        result[f"transverse{suffix}"] = rate * np.where(positions < lo, before, after) * max(cells / CELLS, 1)
    return {name: np.round(rates / _RATE_STEP) * _RATE_STEP for name, rates in result.items()}


class Rate(NamedTuple):
    """The sum of a profile along some axes. With no axes it is zero."""

    profile: str
    axes: tuple[int, ...]

    def at(self, cell: Cell, half: tuple[int, ...]) -> Expr:
        """Return it half a cell further along the axes `half`."""
        return sum(cell.profile(self.profile + "_half" * (axis in half), axis) for axis in self.axes)


class Ratio(NamedTuple):
    """The filter ``(∂t + numerator) / (∂t + denominator)``. It keeps one memory variable."""

    numerator: Rate
    denominator: Rate


_NO_RATE = Rate("", ())


def filters(b: int, c: int, damped: tuple[int, ...]) -> tuple[Ratio, ...]:
    """Return ``S / (s_b s_c)`` in a cell where some axes are damped.

    The first filter does not depend on b, so that the stresses can share it.
    """

    def from_others(axis: int) -> list[Rate]:
        others = tuple(other for other in damped if other != axis)
        return [Rate("transverse", others)] if others else []

    numerator = [Rate("stretch", (axis,)) for axis in damped if axis not in (b, c)]
    denominator = [Rate("stretch", (b,))] * (b == c and b in damped) + from_others(b)
    first = [Ratio(_NO_RATE, rate) for rate in from_others(c)]
    return (
        *first,
        *itertools.starmap(Ratio, itertools.zip_longest(numerator, denominator, fillvalue=_NO_RATE)),
    )


def filtered(cell: Cell, value: Expr, ratio: Ratio, half: tuple[int, ...]) -> Expr:
    """Filter a value that lies half a cell further along some axes.

    That adds to it the y which solves ``(∂t + denominator) y = (numerator - denominator) value``.
    """
    numerator, denominator = (rate.at(cell, half) for rate in ratio)
    code, state = cell.code, cell.new_pml_state()
    added = code.let("added", (state + (numerator - denominator) * value) / (1 + denominator))
    code.set(state, 2 * added - state)
    return code.let("filtered", value + added)


def _mass_terms(cell: Cell, axis: int) -> tuple[Expr, Expr]:
    """Return the A and B of ``S ∂t² = ∂t² + A ∂t + B``, for the motion along an axis.

    In 3D that leaves out ``d₁ d₂ d₃ / ∂t``, which is not zero only in the eight corners.
    """
    rates = [Rate("stretch", (damped,)).at(cell, (axis,)) for damped in cell.damped]
    return sum(rates), sum(map(math.prod, itertools.combinations(rates, 2)))


def next_level_factor(cell: Cell, axis: int) -> Expr:
    """Return the factor of ``u[n+1]`` in `acceleration`."""
    return 1 + sum(_mass_terms(cell, axis))


def acceleration(cell: Cell, name: str, axis: int) -> Expr:
    """Return ``S ü`` from the three levels of the motion along an axis."""
    after, now, before = (cell.wavefield(name, level) for level in (1, 0, -1))
    first, second = _mass_terms(cell, axis)
    return (after - 2 * now + before) + first * (after - before) + second * (after + 2 * now + before)


def advance(cell: Cell, name: str, axis: int, value: Expr) -> None:
    """Solve ``acceleration = value`` for the next level."""
    now, before = cell.wavefield(name, 0), cell.wavefield(name, -1)
    restoring = 2 * _mass_terms(cell, axis)[1] * (now + before)
    change = (2 * (now - before) - restoring + value) / next_level_factor(cell, axis)
    cell.code.set(cell.wavefield(name, 1), before + change)
