"""What elastic gradients and images are made of.

With the source wavefield's stress σ and the adjoint wavefield w, a change of stress δσ changes the misfit by
``-Σ_t δσ_ab D_b w_a``. Each modulus makes a part of σ in proportion to itself, so that the gradients are ::

    in log K:   -Σ_t σ_mean ∇·w
    in log μ:   -Σ_t (σ_ab - σ_mean δ_ab) D_b w_a
    in ρ:       -Σ_t ü·w

So a storage keeps the mean stress, the differences between the normal stresses, and the shear stresses: three
fields in 2D and six in 3D. In the PML, which adds to the gradient of the edge cells, the stress has as many
again: it is not symmetric there, and K makes an *excess* over the mean. Those are zero inside the model.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

from sympy import Expr

from ..kernels.cell import Cell
from ..kernels.quantities import (
    Combination,
    Correlation,
    Difference,
    FieldSum,
    Product,
    Quantity,
    WeightedSum,
)
from . import elastic_pml
from .strain import Differences

# Weights of the normal stresses along each axis. They are at right angles to each other and to the mean.
_DEVIATIONS: dict[int, list[tuple[int, ...]]] = {2: [(-1, 1)], 3: [(0, -1, 1), (-2, 1, 1)]}


def motion_name(axis: int) -> str:
    return f"motion{axis}"


def stress_name(a: int, b: int) -> str:
    """Name the stress whose derivative along b drives the motion along a."""
    return f"stress{a}{b}"


def shear_name(a: int, b: int) -> str:
    """Name μ where the shear stress of two axes lies."""
    return f"mu{min(a, b)}{max(a, b)}"


def excess_name(axis: int) -> str:
    return f"excess{axis}"


def _volume_profiles(ndim: int, half: tuple[int, ...]) -> tuple[str, str]:
    return f"row_volume{'_half' * (0 in half)}0", f"column_volume{'_half' * (ndim - 1 in half)}{ndim - 1}"


def _volume(cell: Cell, half: tuple[int, ...]) -> Expr:
    """Return the volume that a node stands for, half a cell further along some axes."""
    return math.prod(
        cell.profile(name[:-1], int(name[-1])) for name in _volume_profiles(len(cell.axes), half)
    )


def _stress(terms: Iterable[tuple[str, float]]) -> FieldSum:
    """Return a sum of the fields that a step's first pass writes, given as (name, weight)."""
    return FieldSum(tuple(terms), order=1)


@dataclass(frozen=True)
class _PerVolume(WeightedSum):
    """A sum of stresses in the cells themselves, without the volume that each node stands for."""

    stress: FieldSum

    def weights(self, cell: Cell) -> Mapping[str, Expr]:
        return {name: weight / _volume(cell, ()) for name, weight in self.stress.terms}


@dataclass(frozen=True)
class _MixedDerivative(Quantity):
    """``∂² stress / ∂x ∂z``, with x along a lateral `axis`, where the shear stress of those axes lies."""

    stress: Quantity
    axis: int

    @property
    def derivatives(self) -> int:
        return 3

    def read(self, cell: Cell) -> Expr:
        above, below = (
            self.stress.read(row.shifted(self.axis, 1)) - self.stress.read(row)
            for row in (cell, cell.shifted(0, 1))
        )
        return below - above


@dataclass(frozen=True)
class _Acceleration(Quantity):
    axis: int

    @property
    def derivatives(self) -> int:
        return 2

    def read(self, cell: Cell) -> Expr:
        return elastic_pml.acceleration(cell, motion_name(self.axis), self.axis)


@dataclass(frozen=True)
class _MotionOfVolume(WeightedSum):
    """The newest motion along an axis, times the volume that its node stands for."""

    axis: int

    def weights(self, cell: Cell) -> Mapping[str, Expr]:
        return {motion_name(self.axis): _volume(cell, (self.axis,))}


@dataclass(frozen=True)
class _Derivative(Difference):
    """``-D_b w_a`` of the newest level, with the expansion that the hydrophones have just injected."""

    differences: Differences
    a: int
    b: int

    scratch_is_recorded = True

    def read(self, cell: Cell) -> Expr:
        motion = partial(Cell.wavefield, name=self.component, level=1)
        expansion = cell.value("expansion") if self.a == self.b else 0
        return -self.differences.derivative(cell, motion, self.a, self.b) - expansion

    def transposed(self, cell: Cell) -> Expr:
        return -self.differences.transposed(cell, partial(Cell.value, name=self.scratch), self.a, self.b)


@dataclass(frozen=True)
class _Strain(Combination):
    """A sum of `_Derivative`s, given as (a, b, weight), and times their μ if it is `as_stress`."""

    differences: Differences
    parts: tuple[tuple[int, int, float], ...]
    as_stress: bool = False

    def terms(self, cell: Cell) -> Mapping[Difference, Expr]:
        result: dict[Difference, Expr] = {}
        for a, b, weight in self.parts:
            factor = cell.value(shear_name(a, b)) / _volume(cell, (a, b)) if self.as_stress else 1
            if a == b == 0:
                factor *= self.differences.buried(cell)
            result[_Derivative(motion_name(a), stress_name(a, b), self.differences, a, b)] = weight * factor
        return result


@dataclass(frozen=True)
class Images:
    """The correlations of an elastic model that has these differences."""

    differences: Differences

    @property
    def _axes(self) -> range:
        return range(self.differences.ndim)

    def volume_profiles(self, half: tuple[int, ...]) -> tuple[str, str]:
        """Name the profiles along depth and along x whose product is the volume that a node stands for."""
        return _volume_profiles(self.differences.ndim, half)

    def _normal(self, weights: tuple[int, ...]) -> Product:
        """Return the product of the normal stresses and strains, along one direction among them."""
        norm, used = sum(w * w for w in weights), [(a, w) for a, w in enumerate(weights) if w]
        return Product(
            _stress(tuple((stress_name(a, a), w / norm) for a, w in used)),
            _Strain(self.differences, tuple((a, a, w) for a, w in used)),
        )

    def _excess(self, sign: int) -> list[Product]:
        return [
            Product(_stress(((excess_name(a), 1),)), _Strain(self.differences, ((a, a, sign),)))
            for a in self._axes
        ]

    @cached_property
    def mean_pressure(self) -> FieldSum:
        """Minus the mean normal stress, times the volume that its node stands for."""
        return _stress((stress_name(a, a), -1 / len(self._axes)) for a in self._axes)

    @cached_property
    def pressure(self) -> WeightedSum:
        """Minus the mean normal stress."""
        return _PerVolume(self.mean_pressure)

    @cached_property
    def bulk(self) -> Correlation:
        """The gradient in log K."""
        return Correlation((self._normal((1,) * len(self._axes)), *self._excess(1)), acts_in_air=True)

    @cached_property
    def rigidity(self) -> Correlation:
        """The gradient in log μ, as far as that acts on the normal stresses."""
        deviations = map(self._normal, _DEVIATIONS[len(self._axes)])
        return Correlation((*deviations, *self._excess(-1)), acts_in_air=True)

    @cached_property
    def shear_compliance(self) -> tuple[Correlation, ...]:
        """The gradients in 1 / μ where each shear stress lies, since that is what is averaged there."""
        images = []
        for a, b in itertools.combinations(self._axes, 2):
            products = tuple(
                Product(
                    _stress(((stress_name(a, b), 0.5), (stress_name(b, a), 0.5 * sign))),
                    _Strain(self.differences, ((a, b, -1), (b, a, -sign)), as_stress=True),
                )
                for sign in (1, -1)
            )
            images.append(Correlation(products, acts_in_air=True, between=(a, b)))
        return tuple(images)

    @cached_property
    def inertia(self) -> tuple[Correlation, ...]:
        """``Σ_t ü_a w_a`` for each axis: minus the gradient in the density where that motion lies."""
        return tuple(
            Correlation((Product(_Acceleration(a), _MotionOfVolume(a)),), acts_in_air=True, between=(a,))
            for a in self._axes
        )

    @cached_property
    def explosions(self) -> Correlation:
        """Only the stations' term: the volume that an explosion injects falls as 1 / ρ."""
        return Correlation((), scales_stations=True)

    @cached_property
    def reflections(self) -> dict[str, tuple[Correlation, ...]]:
        """The images of P waves that come back as P waves, and as S waves.

        The first correlates the two divergences. The second correlates the curl of the adjoint wavefield with
        ``∂²p / ∂x ∂z`` of the source's pressure. The lateral derivative changes sign with the side that the
        wave comes from, as the converted wave does, so that shots from both sides add up (Duan and Sava 2015,
        doi 10.1190/geo2014-0453.1). The vertical one gives the image the phase of the first.
        """
        divergences = self._normal((1,) * len(self._axes))
        converted = []
        for a in self._axes[1:]:
            curl = _Strain(self.differences, ((a, 0, 1), (0, a, -1)), as_stress=True)
            product = Product(_MixedDerivative(self.pressure, a), curl)
            converted.append(Correlation((product,), acts_in_air=True, between=(0, a)))
        return {"pp": (Correlation((divergences,), acts_in_air=True),), "ps": tuple(converted)}
