"""Acoustics with any of density, attenuation, anisotropy and topography. For the pressure u::

    ü / (ρ v²) = ∇·(∇u / ρ) + f

In a kernel densities count that of water, so the *buoyancy* is ``b = 1000 / ρ`` and the *stiffness* is
``K = (v dt / h)² / b``. With density or anisotropy, a time step makes two passes over the cells::

    flux     = b D u[n]                                    (see `flux`)
    u[n+1]   = 2 u[n] - u[n-1] + K (f - Dᵀ flux)

Otherwise it makes one, with the Laplacian of `acoustic`. `attenuation`, `anisotropy` and `free_surface` say
what each of those adds.

With the adjoint wavefield w, the gradients come from two correlations. ``Σ_t ü w`` is the gradient in
``-1 / K``, and ``-Σ_t flux · D w`` that in ``log b``.
"""

from __future__ import annotations

import collections
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import correlate1d
from sympy import Expr

from .._checks import Array
from ..grid import points
from ..grid.mesh import Mesh
from ..kernels.cell import Cell
from ..kernels.equation import Fields, Increment, Site, StationsInRock, Window, no_gradient
from ..kernels.quantities import (
    Correlation,
    CurrentValue,
    Difference,
    FieldSum,
    NewestValue,
    Product,
    WeightedSum,
)
from ..rock.properties import WATER_DENSITY, Properties
from . import acoustic, anisotropy, attenuation, density, flux, free_surface, pml, stencil
from .false_shear import EllipticZones

_PLAIN = acoustic.Acoustic()

# The update leaves the accelerations in auxiliary fields, as they are before any attenuation. That of the
# strain is multiplied by K, which gives both the same size.
_U_ACCELERATION = CurrentValue("u_acceleration", order=2)
_STRAIN_ACCELERATION = CurrentValue("strain_acceleration", order=2)


@dataclass(frozen=True)
class _FluxTerm(Difference):
    """The term ``-Dᵀ flux`` of a component's spatial operator along one axis. `scratch` holds the flux.

    Without an `axis` it is the free surface's term ``-V u``, which is handled as a flux with D = 1. As a
    quantity of the adjoint wavefield w, it is ``-D w``.
    """

    axis: int | None

    def difference(self, cell: Cell, level: int) -> Expr:
        """Return D of the component at a time level."""
        if self.axis is None:
            return cell.any_field(self.component, level)
        return flux.difference(cell, functools.partial(cell.any_field, self.component, level), self.axis)

    def read(self, cell: Cell) -> Expr:
        return -self.difference(cell, 1)

    def transposed(self, cell: Cell) -> Expr:
        if self.axis is None:
            return -cell.value(self.scratch)
        return -flux.difference(cell, functools.partial(cell.value, self.scratch), self.axis, transposed=True)

    @property
    def stored_flux(self) -> CurrentValue:
        """The flux, as a quantity of the source wavefield."""
        return CurrentValue(self.scratch, order=0 if self.axis is None else 1)


@dataclass(frozen=True)
class _Scaled(WeightedSum):
    """The newest level of a wavefield, times the coefficients `factors`."""

    name: str
    factors: tuple[str, ...]

    def weights(self, cell: Cell) -> Mapping[str, Expr]:
        return {self.name: math.prod(map(cell.value, self.factors))}


@dataclass(frozen=True)
class General:
    """The equation of this module, with the terms that a model needs. See `Equation` for the methods."""

    ndim: int
    has_density: bool
    elliptic_zones: EllipticZones | None  # if the rock is anisotropic
    tilted: bool
    has_topography: bool
    relaxation: attenuation.Relaxation | None

    @property
    def anisotropic(self) -> bool:
        return self.elliptic_zones is not None

    @property
    def _components(self) -> tuple[str, ...]:
        return ("u", "across") if self.anisotropic else ("u",)

    def _axes_of(self, component: str) -> Sequence[int]:
        """Return the axes along which a component has a flux. In VTI, u has z and ``across`` the others."""
        if self.anisotropic and not self.tilted:
            return [0] if component == "u" else range(1, self.ndim)
        return range(self.ndim)

    @functools.cached_property
    def _flux_terms(self) -> tuple[_FluxTerm, ...]:
        """The terms of the spatial operator; none if the plain Laplacian serves."""
        if not (self.has_density or self.anisotropic):
            return ()
        terms = []
        for component in self._components:
            for axis in self._axes_of(component):
                terms.append(_FluxTerm(component, f"flux_{component}{axis}", axis))
            if self.has_topography:
                terms.append(_FluxTerm(component, f"surface_{component}", None))
        return tuple(terms)

    @functools.cached_property
    def fields(self) -> Fields:
        wavefields, last_pass = ["u"], [_U_ACCELERATION.name]
        if self.anisotropic:
            wavefields.append("strain")
            last_pass += [_STRAIN_ACCELERATION.name, "across"]
        if self.relaxation:
            for name in wavefields:
                last_pass += attenuation.memory_variables(name)

        auxiliary: tuple[tuple[str, ...], ...] = (tuple(last_pass),)
        pml_states: tuple[int, ...] = pml.LAPLACIAN_STATES
        irreversible = None
        if self._flux_terms:
            auxiliary = (tuple(term.scratch for term in self._flux_terms), *auxiliary)
            pml_states = tuple(len(self._flux_terms) * damped_axes for damped_axes in range(4))
            irreversible = "with density or anisotropy the layer acts on the model's cells"
        if self.relaxation:
            irreversible = "waves cannot be run backward through attenuation"
        return Fields(
            wavefields=tuple(wavefields),
            auxiliary=auxiliary,
            components={name: NewestValue(name) for name in self._components},
            pressure=FieldSum(tuple((name, 1 / len(self._components)) for name in self._components)),
            levels_to_store=2,
            pml_states=pml_states,
            plain_correlation=acoustic.PRESSURE_CORRELATION,
            irreversible=irreversible,
        )

    # The waves that it has

    def time_step(self, mesh: Mesh, vmax: float, properties: Properties) -> float:
        """Each term raises the squared frequency of the fastest mode by a factor, which shortens the step."""
        stiffening = 1.0
        if self._flux_terms:
            stiffening *= flux.stiffening(mesh, self.has_density)
        if self.has_density:
            stiffening *= density.stiffening(properties["density"], mesh)
        if self.anisotropic:
            stiffening *= anisotropy.stiffening(properties)
        if self.relaxation:
            stiffening *= self.relaxation.most_unrelaxed(properties["q"])
        return stencil.longest_move(mesh) / vmax / math.sqrt(stiffening)

    def points_per_wavelength(self, space_order: int, phase_error: float) -> float:
        if self._flux_terms:
            return flux.points_per_wavelength(space_order, phase_error)
        return stencil.points_per_wavelength(space_order, phase_error)

    def fastest_speed(self, properties: Properties) -> Array:
        squared_ratio = 1 + 2 * np.maximum(properties["epsilon"], 0) if self.anisotropic else 1
        if self.relaxation:
            squared_ratio = squared_ratio * self.relaxation.unrelaxed(properties["q"])
        return properties["vp"] * squared_ratio**0.5

    def mean_slowness(self, properties: Properties, spacing: Sequence[float], source: Sequence[int]) -> Array:
        if self.anisotropic:
            return anisotropy.mean_slowness(properties, spacing, source)
        return _PLAIN.mean_slowness(properties, spacing, source)

    # The kernel's inputs

    def constants(self, mesh: Mesh) -> Mapping[str, float | Array]:
        profiles = pml.profiles(mesh, for_fluxes=bool(self._flux_terms))
        return {**stencil.constants(mesh), **flux.constants(mesh), **profiles}

    def coefficients(self, properties: Properties, window: Window) -> Mapping[str, Array]:
        result = dict(_PLAIN.coefficients(properties, window))
        stiffness = result["stiffness"]  # which each term below scales in place
        if self.has_density:
            result["buoyancy"] = np.divide(WATER_DENSITY, properties["density"], out=properties["density"])
            stiffness /= result["buoyancy"]
        if self.relaxation:
            stiffness *= self.relaxation.unrelaxed(properties["q"])
            result |= self.relaxation.coefficients(properties["q"], window.dt)
        if self.tilted:
            result |= anisotropy.projector(properties, window)
        if self.has_topography:
            operators = {
                component: functools.partial(self._spatial_operator, component, window.mesh, result)
                for component in self._components
            }
            result |= free_surface.coefficients(window, operators, stiffness.dtype)
            stiffness /= np.where(result["mass"] > 0, result["mass"], np.inf)
        if self.elliptic_zones:
            fraction = self.elliptic_zones.kept_fraction(window, stiffness.dtype)
            result |= anisotropy.coefficients(properties, fraction, stiffness)
        return result

    def _spatial_operator(
        self, component: str, mesh: Mesh, coefficients: Mapping[str, Array], values: Array
    ) -> Array:
        """Apply a component's spatial operator, at water's density, to a NumPy array."""
        result = np.zeros(values.shape)
        if not self._flux_terms:
            for axis in range(self.ndim):
                result += correlate1d(values, stencil.weights_along(mesh, axis), axis, mode="nearest")
            return result
        gradient = [flux.difference_of_array(mesh, values, axis) for axis in range(self.ndim)]
        if self.tilted:
            gradient = anisotropy.projected(component, gradient, coefficients.__getitem__)
        for axis in self._axes_of(component):
            result -= flux.difference_of_array(mesh, gradient[axis], axis, transposed=True)
        return result

    def stencils(self, stations: StationsInRock, are_sources: bool, site: Site) -> points.Points:
        weights = self._station_weights(stations, are_sources)
        return points.stencils(site.mesh, site.topography, stations.positions, weights)

    def _station_weights(self, stations: StationsInRock, are_sources: bool) -> Array:
        """Sources and geophones are scaled by the buoyancy. In anisotropic rock, both stresses share them.

        The pressure is then the mean of the two. A direction is split into its parts along and across the
        axis.
        """
        weights, properties = acoustic.station_weights(stations, are_sources), stations.properties
        if self.has_density:
            weights[stations.scaled] *= WATER_DENSITY / properties["density"][stations.scaled, None, None]
        if not self.anisotropic:
            return weights
        of_value, of_derivatives = weights[:, 0], weights[:, 1:, 0]
        axis = np.transpose(np.broadcast_arrays(*anisotropy.symmetry_axis(properties, self.ndim)))
        along_axis = axis * np.sum(axis * of_derivatives, axis=1, keepdims=True)
        of_u = np.column_stack([of_value / 2, along_axis])
        return np.stack([of_u, weights[..., 0] - of_u], axis=-1)

    # The kernel's statements

    def update(self, cell: Cell, pass_number: int) -> None:
        if self._flux_terms and pass_number == 0:
            for component in self._components:
                self._write_fluxes(cell, component)
        else:
            self._advance_wavefields(cell)

    def _write_fluxes(self, cell: Cell, component: str) -> None:
        """Write ``flux = b P D u``, and ``b V u`` for the surface.

        P projects along or across a tilted axis.
        """
        terms = [term for term in self._flux_terms if term.component == component]
        values = {term.axis: cell.code.let("difference", term.difference(cell, 0)) for term in terms}
        if self.tilted:
            gradient = [values[axis] for axis in cell.axes]
            values.update(enumerate(anisotropy.projected(component, gradient, cell.value)))
        if self.has_topography:
            values[None] *= cell.value(f"potential_{component}")
        for term in terms:
            value = values[term.axis] * (cell.value("buoyancy") if self.has_density else 1)
            # The PML stretches the surface's term as it does the vertical flux.
            along = 0 if term.axis is None else term.axis
            cell.code.set(cell.value(term.scratch), pml.stretched_flux(cell, value, along))

    def _spatial_forces(self, cell: Cell) -> dict[str, Expr]:
        """Return each component's spatial operator: ``-Dᵀ flux``, or else ``Δu - V u``."""
        if not self._flux_terms:
            surface_term = -cell.value("potential_u") * cell.wavefield("u", 0) if self.has_topography else 0
            return {"u": pml.laplacian(cell, "u", surface_term)}
        forces = dict.fromkeys(self._components, 0)
        for term in self._flux_terms:
            forces[term.component] += term.transposed(cell)
        return forces

    def _advance_wavefields(self, cell: Cell) -> None:
        """``u[n+1] = 2 u[n] - u[n-1] + acceleration``, less what attenuation takes; and so for the strain."""
        code = cell.code
        forces = {name: code.let("force", force) for name, force in self._spatial_forces(cell).items()}
        accelerations = self._accelerations(cell, forces)
        for name, acceleration in accelerations.items():
            if self.relaxation:
                acceleration = attenuation.attenuated(cell, name, acceleration)
            pml.advance(cell, name, acceleration)
        newest = {name: cell.wavefield(name, 1) for name in self.fields.wavefields}
        for name, value in self._auxiliary_values(cell, forces, accelerations, newest).items():
            code.set(cell.value(name), value)

    def increments(self, cell: Cell, forces: Mapping[str, Expr]) -> list[Increment]:
        """The update is linear, so this repeats `_advance_wavefields` for the added forces alone."""
        forces = collections.defaultdict(int, forces)
        accelerations = self._accelerations(cell, forces)
        result, changes = [], {}
        for name, acceleration in accelerations.items():
            if self.relaxation:
                acceleration, to_memory = attenuation.attenuated_increment(cell, name, acceleration)
                result += to_memory
            changes[name] = cell.code.let("change", acceleration / pml.next_level_factor(cell))
            result.append(Increment(cell.wavefield(name, 1), changes[name]))
        for name, value in self._auxiliary_values(cell, forces, accelerations, changes).items():
            result.append(Increment(cell.value(name), value))
        return result

    def _accelerations(self, cell: Cell, forces: Mapping[str, Expr]) -> dict[str, Expr]:
        """Return each wavefield's lossless acceleration, from the forces on the fields: ``ü = K f``.

        In anisotropic rock, a force on ``across`` acts on both wavefields; see `anisotropy`.
        """
        stiffness = cell.value("stiffness")
        if not self.anisotropic:
            return {"u": cell.code.let("acceleration", stiffness * forces["u"])}
        on_u = forces["u"] + cell.value("coupling") * forces["across"]
        return {
            "u": cell.code.let("acceleration", stiffness * on_u),
            "strain": forces["across"] + forces.get("strain", 0) / cell.value("anellipticity"),
        }

    def _auxiliary_values(
        self,
        cell: Cell,
        forces: Mapping[str, Expr],
        accelerations: Mapping[str, Expr],
        wavefields: Mapping[str, Expr],
    ) -> dict[str, Expr]:
        """Return the accelerations that a storage reads, and the stress ``across`` of these wavefields."""
        values = {_U_ACCELERATION.name: accelerations["u"]}
        if self.anisotropic:
            values[_STRAIN_ACCELERATION.name] = cell.value("stiffness") * forces["across"]
            values["across"] = (
                cell.value("coupling") * wavefields["u"] + cell.value("anellipticity") * wavefields["strain"]
            )
        return values

    # The gradient

    @property
    def _stiffness_correlation(self) -> Correlation:
        """``Σ_t ü w``, with the strain's term in anisotropic rock, and the mass near the topography."""
        mass = ("mass",) if self.has_topography else ()
        products = [Product(_U_ACCELERATION, _Scaled("u", mass))]
        if self.anisotropic:
            products.append(Product(_STRAIN_ACCELERATION, _Scaled("strain", (*mass, "anellipticity"))))
        return Correlation(tuple(products))

    @property
    def _buoyancy_correlation(self) -> Correlation:
        """``-Σ_t flux · D w``."""
        products = tuple(Product(term.stored_flux, term) for term in self._flux_terms)
        return Correlation(products, scales_stations=True, acts_in_air=True)

    def sensitivity(
        self, name: str, properties: Properties, mesh: Mesh, dt: float
    ) -> Mapping[Correlation, Array]:
        known = ["vp"]
        if self.has_density:
            known.append("density")
        if self.anisotropic:
            known += anisotropy.THOMSEN
        if name not in known:
            raise no_gradient(name, known)

        if name in anisotropy.THOMSEN:
            products = (
                Product(_U_ACCELERATION, anisotropy.ThomsenTermOfU(name)),
                Product(_STRAIN_ACCELERATION, anisotropy.ThomsenTermOfStrain(name)),
            )
            values = properties[name]
            return {
                Correlation(products): (1 + 2 * values) ** -0.5 if name == "delta" else np.ones_like(values)
            }

        per_velocity = acoustic.velocity_factor(properties["vp"], mesh, dt)
        if self.has_density:
            per_velocity *= WATER_DENSITY / properties["density"]
        if self.relaxation:
            per_velocity /= self.relaxation.unrelaxed(properties["q"])
        if name == "vp":
            return {self._stiffness_correlation: per_velocity}
        # K grows as ρ v², and the buoyancy falls as 1 / ρ.
        return {
            self._stiffness_correlation: per_velocity * properties["vp"] / (2 * properties["density"]),
            self._buoyancy_correlation: -1 / properties["density"],
        }
