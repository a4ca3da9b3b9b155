"""The derivatives ``D_b u_a`` of the particle motion on a staggered grid, and their transposes.

Component a of the motion lies half a cell further along axis a (Virieux 1986, doi 10.1190/1.1442147). So
``D_a u_a`` lies in the cells themselves, and ``D_b u_a`` half a cell further along both a and b.

Three things alter the plain differences.

- Under a free surface, the top rows have the one-sided or mirrored stencils of `surface_closure`.
- Water slips along the sea floor. A vertical difference of the horizontal motion would take that jump for a
  strain of the rock below. So it is written as a sum of differences between neighbouring rows, and leaves
  out those that are not ``welded``.
- Under topography the rows follow the ground, as `grid.terrain` describes.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh
from sympy import Expr

from .._checks import Array
from ..grid.box import Box
from ..grid.mesh import Mesh
from ..grid.spectrum import Waves
from ..grid.staggering import difference_weights, interpolation_weights
from ..grid.terrain import Terrain
from ..kernels.cell import Cell
from . import dispersion
from . import surface_closure as closure

# The slope's terms are small, so a shorter stencil serves to move them to the right column.
_INTERPOLATION_ORDER = 6
_PULL = 1e-6  # the importance in a fit of the wavenumbers that no wave has
_OFFSETS = range(-closure.REACH, closure.REACH + 1)
_CENTRAL_OFFSETS = [k for k in _OFFSETS if 0 < abs(k) <= closure.ORDER // 2]

# Gives a field's value in a cell.
Field = Callable[[Cell], Expr]


def _name(kind: str, offset: int) -> str:
    return f"{kind}{offset + closure.REACH}_"


@dataclass(frozen=True)
class Differences:
    """The differences that a model needs.

    Attributes
    ----------
    free_surface : bool
    sea_floor : bool
        Whether water and rock share the model.
    follows_ground : bool
        Whether the grid is a `Terrain`.
    sloping : bool
        Whether its surface is not level.
    mirrored : bool
        Whether the free surface is level and all water.
    """

    ndim: int
    free_surface: bool
    sea_floor: bool
    follows_ground: bool
    sloping: bool
    mirrored: bool

    @property
    def level_surface(self) -> bool:
        """Whether there is a level free surface. Then its row has no vertical stress, which is built in."""
        return self.free_surface and not self.sloping

    def buried(self, cell: Cell) -> Expr:
        """Return the factor of the vertical strain and stress: 0 in such a row, and 1 in all others."""
        return cell.profile("buried", 0) if self.level_surface and 0 in cell.damped else 1

    def row_volumes(self, rows: Array, half: bool) -> Array:
        """Return the volume that each of some whole or half rows stands for, in cells."""
        if self.free_surface and not self.mirrored:
            return closure.row_weights(rows, half)
        return np.ones(rows.shape)

    def _order(self, axis: int, space_order: int) -> int:
        return closure.ORDER if axis == 0 and self.free_surface else space_order

    def weights(self, mesh: Mesh, axis: int) -> Array:
        """Return the weights along an axis, away from the surface, in units of the smallest spacing."""
        order, spacing = self._order(axis, mesh.space_order), mesh.spacing[axis]
        # The one-sided rows were made for Taylor's weights.
        fitted = mesh.fitted_to is not None and not (axis == 0 and self.free_surface)
        weights = _fitted_weights(order, mesh.fitted_to, spacing) if fitted else difference_weights(order)
        return weights * min(mesh.spacing) / spacing

    # In the kernel

    def derivative(self, cell: Cell, motion: Field, a: int, b: int) -> Expr:
        """Return ``D_b u_a``, given the component u_a."""
        if b == 0:
            value = (
                self._welded(cell, motion, a)
                if a and self.sea_floor
                else self._plain(cell, motion, 0, a != 0)
            )
            return value * self._per_height(cell, half=a == self.ndim - 1)
        value = self._plain(cell, motion, b, to_half=a != b)
        if self.sloping:
            vertical = functools.partial(self._in_place, field=motion, half=a == 0)
            value -= self._slope(cell, half=a == 0) * _interpolated(cell, vertical, to_half=a == 0)
        return value

    def transposed(self, cell: Cell, stress: Field, a: int, b: int) -> Expr:
        """Return the transpose of `derivative`, applied to a field that lies where that does."""
        if b == 0:
            if a and self.sea_floor:
                value = self._welded_transposed(cell, stress, a)
            else:
                value = self._plain_transposed(cell, stress, 0, a != 0)
            return value * self._per_height(cell, half=a == self.ndim - 1)
        value = self._plain_transposed(cell, stress, b, to_half=a != b)
        if self.sloping:

            def vertical(column: Cell) -> Expr:
                return self._slope(column, half=a == 0) * self._in_place(
                    column, stress, a == 0, transposed=True
                )

            value -= _interpolated(cell, vertical, to_half=a != 0)
        return value

    def _is_one_sided(self, cell: Cell, axis: int) -> bool:
        """The top rows run as if they were in the PML, so that only those cells look up their weights."""
        return axis == 0 and self.free_surface and 0 in cell.damped

    def _plain(self, cell: Cell, field: Field, axis: int, to_half: bool) -> Expr:
        if self._is_one_sided(cell, axis):
            return _by_rows(cell, field, "to_half" if to_half else "to_whole", _OFFSETS)
        return sum(
            cell.code.scalar(f"staggered{axis}_{k}")
            * (field(cell.shifted(axis, k + to_half)) - field(cell.shifted(axis, to_half - k - 1)))
            for k in range(self._order(axis, cell.space_order) // 2)
        )

    def _plain_transposed(self, cell: Cell, field: Field, axis: int, to_half: bool) -> Expr:
        if self._is_one_sided(cell, axis):
            return _by_rows(cell, field, "to_half" if to_half else "to_whole", _OFFSETS, transposed=True)
        return -self._plain(cell, field, axis, not to_half)

    def _summed_steps(self, cell: Cell, field: Field, transposed: bool) -> Expr:
        """Apply the weights that turn the differences between neighbouring rows into the derivative."""
        if self._is_one_sided(cell, 0):
            return _by_rows(cell, field, "of_step", _OFFSETS[:-1], transposed)
        total = cell.code.scalar("of_step_0") * field(cell)
        for k in range(1, self._order(0, cell.space_order) // 2):
            total += cell.code.scalar(f"of_step_{k}") * (
                field(cell.shifted(0, k)) + field(cell.shifted(0, -k))
            )
        return total

    def _welded(self, cell: Cell, motion: Field, a: int) -> Expr:
        def step(row: Cell) -> Expr:
            return row.value(f"welded{a}") * (motion(row.shifted(0, 1)) - motion(row))

        return self._summed_steps(cell, step, transposed=False)

    def _welded_transposed(self, cell: Cell, stress: Field, a: int) -> Expr:
        above, below = (
            row.value(f"welded{a}") * self._summed_steps(row, stress, transposed=True)
            for row in (cell.shifted(0, -1), cell)
        )
        return above - below

    def _per_height(self, cell: Cell, half: bool) -> Expr:
        """Return 1 / J, in the cell's column or halfway to the next."""
        if not self.follows_ground:
            return 1
        return cell.profile("per_height_half" if half else "per_height", self.ndim - 1)

    def _slope(self, cell: Cell, half: bool) -> Expr:
        return cell.profile("slope_half" if half else "slope", self.ndim - 1)

    def _in_place(self, cell: Cell, field: Field, half: bool, transposed: bool = False) -> Expr:
        """Return the vertical difference that stays in its row, times the ``1 - ζ / H`` of `Terrain`."""
        offsets = _OFFSETS if self._is_one_sided(cell, 0) else _CENTRAL_OFFSETS
        return _by_rows(cell, field, "in_half" if half else "in_whole", offsets, transposed)

    # The kernel's inputs

    def constants(self, mesh: Mesh) -> dict[str, float]:
        """Return the weights away from the surface."""
        scalars = {
            f"staggered{axis}_{k}": float(weight)
            for axis in range(self.ndim)
            for k, weight in enumerate(self.weights(mesh, axis))
        }
        of_steps = np.cumsum(self.weights(mesh, 0)[::-1])[::-1]
        return scalars | {f"of_step_{k}": float(weight) for k, weight in enumerate(of_steps)}

    def profiles(self, mesh: Mesh, terrain: Terrain | None, box: Box) -> dict[str, Array]:
        """Return the weights that vary from row to row, and the terrain's along the columns, in a box."""
        if not self.free_surface:
            return {}
        rows, columns, last = box.indices[0], box.indices[-1], self.ndim - 1
        if self.mirrored:
            to_half, to_whole = (closure.mirrored_difference(half) for half in (True, False))
        else:
            to_half, to_whole = closure.to_half(), closure.to_whole(self.sloping)
        # A step between two rows is part of the values in all rows below it.
        of_step = to_half.sum(axis=1, keepdims=True) - np.cumsum(to_half, axis=1)
        matrices = {"to_half": to_half, "to_whole": to_whole, "of_step": of_step}
        result, factors = {}, {}
        if terrain:
            for half, suffix, kind in ((False, "", "in_whole"), (True, "_half", "in_half")):
                heights = terrain.heights(columns, half)
                result[f"per_height{suffix}{last}"] = 1 / heights
                dips = terrain.slopes(columns, half) * mesh.spacing[0] / mesh.spacing[-1]
                result[f"slope{suffix}{last}"] = dips / heights
                matrices[kind], factors[kind] = (
                    closure.in_place(half),
                    terrain.steepness_left(rows + half / 2),
                )
        for (kind, matrix), offset in itertools.product(matrices.items(), _OFFSETS):
            diagonal = closure.diagonal(matrix, offset, rows) * factors.get(kind, 1)
            result[f"{_name(kind, offset)}0"] = diagonal * min(mesh.spacing) / mesh.spacing[0]
        return result

    # The time step

    def largest_wavenumber(self, mesh: Mesh, terrain: Terrain | None) -> float:
        """Return the k for which the fastest mode has the frequency ``k vp``, in radians a smallest cell."""
        along_axes = [2 * np.abs(self.weights(mesh, axis)).sum() for axis in range(self.ndim)]
        if terrain is None:
            return float(np.linalg.norm(along_axes))
        columns = np.arange(mesh.whole.hi[-1])
        heights = terrain.heights(columns)
        if not self.sloping:
            return float(np.linalg.norm([along_axes[0] / heights.min(), *along_axes[1:]]))
        dips = np.abs(terrain.slopes(columns, half=True)) * mesh.spacing[0] / mesh.spacing[-1]
        vertical = min(mesh.spacing) / mesh.spacing[0] / heights.min()
        return _largest_on_a_slope(vertical, along_axes[1], float(dips.max()))


def _responses(order: int, wavenumbers: Array) -> Array:
    """Return the wavenumber that each of a stencil's weights sees in a wave, in radians a cell."""
    return 2 * np.sin(np.outer(wavenumbers, np.arange(order // 2) + 0.5))


@functools.lru_cache(maxsize=64)
def _fitted_weights(order: int, waves: Waves, spacing: float) -> Array:
    """Return the weights whose square is nearest to the fitted second difference, where the waves are."""
    wavenumbers, amplitudes, _ = dispersion.on_grid(waves, spacing)
    wavenumbers, importance = np.r_[wavenumbers, np.linspace(0, np.pi, 64)], np.r_[amplitudes, [_PULL] * 64]
    wanted = np.sqrt(dispersion.response(dispersion.fitted_series(order, waves, spacing), wavenumbers))
    matrix = importance[:, None] * _responses(order, wavenumbers)
    return np.linalg.lstsq(matrix, importance * wanted, rcond=None)[0]


def points_per_wavelength(order: int, phase_error: float) -> float:
    """Return the fewest at which Taylor's weights slow a wave by no more than the fraction `phase_error`."""
    wavenumbers = np.linspace(0.01, np.pi, 400)
    accurate = _responses(order, wavenumbers) @ difference_weights(order) >= (1 - phase_error) * wavenumbers
    return 2 * np.pi / wavenumbers[accurate][-1]


def _by_rows(
    cell: Cell, field: Field, kind: str, offsets: range | list[int], transposed: bool = False
) -> Expr:
    """Apply a banded matrix along depth, whose diagonals are profiles; or its transpose."""
    if transposed:
        return sum(cell.profile(_name(kind, k), 0, -k) * field(cell.shifted(0, -k)) for k in offsets)
    return sum(cell.profile(_name(kind, k), 0) * field(cell.shifted(0, k)) for k in offsets)


def _interpolated(cell: Cell, field: Field, to_half: bool) -> Expr:
    """Move a field by half a cell along x."""
    axis, total = cell.axes[-1], 0
    for k, weight in enumerate(interpolation_weights(_INTERPOLATION_ORDER)):
        pair = field(cell.shifted(axis, k + to_half)) + field(cell.shifted(axis, to_half - k - 1))
        total += float(weight) * cell.code.let("pair", pair)
    return total


def _largest_on_a_slope(vertical: float, lateral: float, dip: float) -> float:
    """Return `Differences.largest_wavenumber` under a plane, from the eigenvalues of its top rows.

    `vertical` is the factor of the vertical differences, and `lateral` the largest wavenumber along a row.
    Both are taken at their largest together with the slope's term, which errs on the safe side.
    """
    rows, zero = np.arange(closure.SIZE), np.zeros((closure.SIZE, closure.SIZE))
    whole, half = (closure.row_weights(rows, half) for half in (False, True))
    along_x = [
        1j * lateral * np.eye(closure.SIZE) - dip * vertical * closure.in_place(h) for h in (False, True)
    ]
    xx, zz = np.hstack([along_x[0], zero]), np.hstack([zero, vertical * closure.to_whole(sloping=True)])
    shear = np.hstack([vertical * closure.to_half(), along_x[1]])

    def energy(strain: Array, weights: Array) -> Array:
        return strain.conj().T @ (weights[:, None] * strain)

    largest = 0.0
    for mu in (0.0, 0.75):  # over ρ vp²: water, and the stiffest rock
        stiffness = (1 - mu) * energy(xx + zz, whole) + mu * (energy(xx - zz, whole) + energy(shear, half))
        largest = max(largest, eigvalsh(stiffness, np.diag(np.r_[whole, half]))[-1])
    return float(largest**0.5)
