"""VTI and TTI in the stress form of acoustic anisotropy (Duveneck and Bakker 2011, Geophysics 76(2)).

There are two normal stresses: ``u`` along the symmetry axis, and ``across`` it. With the stiffness K, and G∥
and G⊥ the parts of ``∇·(∇ / ρ)`` along and across that axis, they obey ::

    d²(across, u) / dt² = K [[1 + 2ε, s], [s, 1]] (G⊥ across, G∥ u),      s = √(1 + 2δ)

That matrix is singular in elliptic rock, where ε = δ, but the gradients need its inverse. So the second
wavefield is not ``across`` but the ``strain`` across the axis::

    d² strain / dt² = G⊥ across
    d² u / dt²      = K (G∥ u + s G⊥ across)
    across          = s u + 2 (ε - δ) K strain

In the kernel, s is the ``coupling`` and ``2 (ε - δ) K`` the ``anellipticity``. See `false_shear` for the
equation's one artefact.
"""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import eikonalfm
import numpy as np
from scipy.ndimage import gaussian_filter
from sympy import Expr

from .._checks import Array
from ..kernels.cell import Cell
from ..kernels.equation import Window
from ..kernels.quantities import WeightedSum
from ..rock.properties import Properties
from .false_shear import taper_before_pml

Values = TypeVar("Values", Array, Expr)

THOMSEN = ("epsilon", "delta")
_LEAST_ANELLIPTICITY = 1e-14  # through which a force on the strain still acts in elliptic rock
_EIKONAL_ITERATIONS = 4


def symmetry_axis(properties: Properties, ndim: int) -> list[Array]:
    """Return the components of the unit vector along the symmetry axis, as (z, x) or (z, y, x)."""
    tilt = properties.get("tilt", 0.0)
    lateral: list[Array | float] = [1.0] if ndim == 2 else [0.0, 1.0]
    if ndim == 3 and "azimuth" in properties:
        lateral = [np.sin(properties["azimuth"]), np.cos(properties["azimuth"])]
    return [np.cos(tilt), *(np.sin(tilt) * component for component in lateral)]


def stiffening(properties: Properties) -> float:
    """Return a bound on the squared frequency of the fastest mode, over that in isotropic rock."""
    largest = max(float(properties["epsilon"].max()), 0.0)
    if "tilt" in properties:
        # Where the tilt changes from cell to cell, a negative delta adds to the fastest mode too.
        largest = max(largest, float((properties["epsilon"] - properties["delta"]).max()))
    return 1 + 2 * largest


def _phase_speed(properties: Properties, cosine_squared: Array) -> Array:
    """Return the P wave's phase speed at an angle θ to the symmetry axis, given cos²θ."""
    epsilon, delta = properties["epsilon"], properties["delta"]
    sine_squared = 1 - cosine_squared
    elliptic = 1 + 2 * epsilon * sine_squared
    root = np.sqrt(np.maximum(elliptic**2 - 8 * (epsilon - delta) * cosine_squared * sine_squared, 0))
    return properties["vp"] * np.sqrt((elliptic + root) / 2)


def mean_slowness(properties: Properties, spacing: Sequence[float], source: Sequence[int]) -> Array:
    """Return `Equation.mean_slowness` by repeated isotropic solves of the eikonal equation.

    Each solve takes the phase speed in the direction in which the one before found the front to move.
    """
    shape = properties["vp"].shape
    offsets = np.ix_(*((np.arange(n) - at) * h for n, at, h in zip(shape, source, spacing, strict=True)))
    distance = np.sqrt(sum(offset**2 for offset in offsets))
    axis = symmetry_axis(properties, len(shape))

    def solved(speed: Array) -> Array:
        return eikonalfm.factored_fast_marching(speed, tuple(source), tuple(spacing), 2)

    slowness = solved(properties["vp"])
    for _ in range(_EIKONAL_ITERATIONS):
        traveltime = gaussian_filter(slowness, 1, mode="nearest") * distance
        normal = np.gradient(traveltime, *spacing)
        along_axis = sum(map(np.multiply, normal, axis))
        cosine_squared = np.asarray(along_axis**2 / (sum(part**2 for part in normal) + 1e-300))
        cosine_squared[tuple(source)] = 0.5  # the front has no direction there
        slowness = solved(_phase_speed(properties, cosine_squared))
    return slowness


def coefficients(properties: Properties, fraction: Array, stiffness: Array) -> dict[str, Array]:
    """Return the coupling and the anellipticity, and the weights that the gradients need.

    Where a cell keeps only a `fraction` of its anellipticity, s moves from ``√(1 + 2δ)`` toward
    ``√(1 + 2ε)``.
    """
    elliptic = np.sqrt(1 + 2 * properties["epsilon"])
    gap = fraction * np.maximum(elliptic - np.sqrt(1 + 2 * properties["delta"]), 0)
    return {
        "coupling": elliptic - gap,
        "anellipticity": stiffness * gap * (2 * elliptic - gap) + _LEAST_ANELLIPTICITY,
        # ∂s/∂ε; and ∂s/∂δ times √(1 + 2δ), which `General.sensitivity` divides by.
        "coupling_per_epsilon": (1 - fraction) / elliptic,
        "coupling_per_delta": fraction,
    }


def projector(properties: Properties, window: Window) -> dict[str, Array]:
    """Return the upper triangle of ``n nᵀ`` for the symmetry axis n, but for its last element.

    That one follows from the trace, which is 1. The mixed elements fade out before the PML.
    """
    ndim = window.mesh.ndim
    axis = symmetry_axis(properties, ndim)
    # Rounding must not leave the projector or its complement with a negative eigenvalue.
    fade = taper_before_pml(window, properties["tilt"].dtype) * (1 - 1e-5)
    pairs = list(itertools.combinations_with_replacement(range(ndim), 2))[:-1]
    return {f"axis{i}{j}": axis[i] * axis[j] * (fade if i != j else 1) for i, j in pairs}


def projected(component: str, vector: Sequence[Values], coefficient: Callable[[str], Values]) -> list[Values]:
    """Return ``n nᵀ g`` of a vector g for the component ``u``, and ``g - n nᵀ g`` for ``across``.

    `coefficient` reads an element of the `projector`, in a kernel or from arrays.
    """
    axes = range(len(vector))
    tensor = {(i, j): coefficient(f"axis{i}{j}") for i in axes[:-1] for j in axes[i:]}
    tensor[axes[-1], axes[-1]] = 1 - functools.reduce(operator.add, (tensor[i, i] for i in axes[:-1]))
    along = [
        functools.reduce(operator.add, (tensor[min(i, j), max(i, j)] * vector[j] for j in axes)) for i in axes
    ]
    if component == "u":
        return along
    return [whole - part for whole, part in zip(vector, along, strict=True)]


@dataclass(frozen=True)
class ThomsenTermOfU(WeightedSum):
    """What the source wavefield's ü is correlated with for ε or δ: ``(∂s/∂parameter) strain``."""

    parameter: str

    def weights(self, cell: Cell) -> Mapping[str, Expr]:
        return {"strain": cell.value(f"coupling_per_{self.parameter}")}


@dataclass(frozen=True)
class ThomsenTermOfStrain(WeightedSum):
    """What K times the acceleration of the source wavefield's strain is correlated with for ε or δ::

    (∂s/∂parameter) u / K + (∂(1 + 2ε - s²)/∂parameter) strain
    """

    parameter: str

    def weights(self, cell: Cell) -> Mapping[str, Expr]:
        derivative = cell.value(f"coupling_per_{self.parameter}")
        direct = 2 if self.parameter == "epsilon" else 0
        return {
            "u": derivative / (cell.value("stiffness") + 1e-20),  # in the air, both K and u are zero
            "strain": direct - 2 * derivative * cell.value("coupling"),
        }
