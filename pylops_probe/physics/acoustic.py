"""Constant-density acoustics, for the pressure u::

    ü / v² = Δu + f

Leapfrog stepping makes that ``u[n+1] = 2 u[n] - u[n-1] + K (Δu[n] + f[n])``. In a kernel lengths count the
smallest spacing h and times count steps, so the *stiffness* is ``K = (v dt / h)²``.

With the adjoint wavefield w, the gradient in the velocity is ``(2 / v³) Σ_t ü w``.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import eikonalfm
import numpy as np
from sympy import Expr

from .._checks import Array
from ..grid import points
from ..grid.mesh import Mesh
from ..kernels.cell import Cell
from ..kernels.equation import Fields, Increment, Site, StationsInRock, Window, no_gradient
from ..kernels.quantities import Correlation, CurrentValue, NewestValue, Product, Quantity
from ..rock.properties import WATER_DENSITY, Properties
from . import pml, stencil


@dataclass(frozen=True)
class Acceleration(Quantity):
    """``u[n+1] - 2 u[n] + u[n-1]``, with the PML's terms where it damps. It needs all three levels."""

    @property
    def derivatives(self) -> int:
        return 2

    def read(self, cell: Cell) -> Expr:
        return pml.acceleration(cell, "u")


VELOCITY_CORRELATION = Correlation((Product(Acceleration(), NewestValue("u")),))
PRESSURE_CORRELATION = Correlation((Product(CurrentValue("u"), NewestValue("u")),))


def velocity_factor(vp: Array, mesh: Mesh, dt: float) -> Array:
    """Return ``-∂(1 / K) / ∂v = 2 (h / dt)² / v³``, which turns ``Σ_t ü w`` into the gradient."""
    cube = vp * vp
    cube *= vp
    return np.divide(2 * (min(mesh.spacing) / dt) ** 2, cube, out=cube)


def station_weights(stations: StationsInRock, are_sources: bool) -> Array:
    """Return the weights that `points.stencils` takes, shape (n, 1 + ndim, 1).

    A force along d is the dipole ``-d·∇δ``. The acceleration along d is ``-d·∇u / ρ``.
    """
    directions = stations.directions
    of_value = ~directions.any(axis=1)
    of_derivatives = directions if are_sources else directions / -WATER_DENSITY
    return np.column_stack([of_value, of_derivatives])[..., None]


@dataclass(frozen=True)
class Acoustic:
    """The equation of this module. `Equation` says what each method must do."""

    fields = Fields(
        wavefields=("u",),
        auxiliary=((),),
        components={"u": NewestValue("u")},
        pressure=NewestValue("u"),
        levels_to_store=3,
        pml_states=pml.LAPLACIAN_STATES,
        plain_correlation=PRESSURE_CORRELATION,
    )

    def time_step(self, mesh: Mesh, vmax: float, properties: Properties) -> float:
        return stencil.longest_move(mesh) / vmax

    def points_per_wavelength(self, space_order: int, phase_error: float) -> float:
        return stencil.points_per_wavelength(space_order, phase_error)

    def fastest_speed(self, properties: Properties) -> Array:
        return properties["vp"]

    def mean_slowness(self, properties: Properties, spacing: Sequence[float], source: Sequence[int]) -> Array:
        # The factored eikonal equation is solved for just this ratio of time to distance, at second order.
        return eikonalfm.factored_fast_marching(properties["vp"], tuple(source), tuple(spacing), 2)

    def constants(self, mesh: Mesh) -> Mapping[str, float | Array]:
        return {**stencil.constants(mesh), **pml.profiles(mesh)}

    def coefficients(self, properties: Properties, window: Window) -> Mapping[str, Array]:
        courant = properties["vp"]
        courant *= window.dt / min(window.mesh.spacing)
        return {"stiffness": np.square(courant, out=courant)}

    def stencils(self, stations: StationsInRock, are_sources: bool, site: Site) -> points.Points:
        weights = station_weights(stations, are_sources)
        return points.stencils(site.mesh, site.topography, stations.positions, weights)

    def update(self, cell: Cell, pass_number: int) -> None:
        """``u[n+1] = 2 u[n] - u[n-1] + K Δu[n]``, with the PML's terms where it damps."""
        pml.advance(cell, "u", cell.value("stiffness") * pml.laplacian(cell, "u"))

    def increments(self, cell: Cell, forces: Mapping[str, Expr]) -> list[Increment]:
        """``u[n+1] += K f``."""
        change = forces["u"] * cell.value("stiffness") / pml.next_level_factor(cell)
        return [Increment(cell.wavefield("u", 1), change)]

    def sensitivity(
        self, name: str, properties: Properties, mesh: Mesh, dt: float
    ) -> Mapping[Correlation, Array]:
        if name != "vp":
            raise no_gradient(name, ["vp"])
        return {VELOCITY_CORRELATION: velocity_factor(properties["vp"], mesh, dt)}
