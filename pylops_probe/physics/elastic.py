"""Isotropic elastic waves, for the particle velocity u::

    ρ ü = ∇·σ + ḟ,        σ = λ (∇·u) I + μ (∇u + ∇uᵀ)

Since u is a velocity, σ is the rate of the stress. Water is rock with μ = 0. A time step makes two passes
over a staggered grid, with the differences D of `strain`::

    σ_ab    = λ δ_ab Σ_c D_c u_c[n] + μ (D_b u_a[n] + D_a u_b[n])
    u_a[n+1] = 2 u_a[n] - u_a[n-1] - (1 / ρ) Σ_b D_bᵀ σ_ab

The spatial operator is symmetric. In a kernel, ρ is in units of water's, and a speed v is ``v dt / h``.
Between the cells, μ is their harmonic mean and ρ their arithmetic one (Moczo et al. 2002,
doi 10.1785/0120010167). Near a free surface each node stands for a volume other than one, which multiplies
its moduli and its density.

An explosion injects volume, as it does in acoustics: it is subtracted from the normal strains, by way of the
field ``expansion``. Its transpose is the hydrophone, which reads minus the mean normal stress.

`elastic_pml` has the absorbing layer, and `elastic_images` the gradients.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from sympy import Expr

from .._checks import Array
from ..compiler.buffers import zeros
from ..grid.mesh import HALO, Mesh
from ..grid.points import Points
from ..grid.staggering import halfway
from ..grid.terrain import Terrain
from ..kernels.cell import Cell
from ..kernels.equation import Fields, Increment, Site, StationKind, StationsInRock, Window, no_gradient
from ..kernels.quantities import Correlation, NewestValue
from ..rock.properties import WATER_DENSITY, Properties
from . import acoustic, attenuation, density, elastic_pml, elastic_stations, stencil
from .elastic_images import Images, excess_name, motion_name, shear_name, stress_name
from .elastic_pml import Ratio
from .strain import Differences, points_per_wavelength

_PLAIN = acoustic.Acoustic()

# A value for each derivative D_b u_a, by (a, b).
Gradient = dict[tuple[int, int], Expr]


@dataclass(frozen=True)
class Elastic:
    """The equation of this module. See `Equation` for the methods."""

    differences: Differences
    relaxation: attenuation.Relaxation | None
    # It only sets coefficients, so all terrains share one kernel.
    terrain: Terrain | None = field(compare=False, repr=False)

    @property
    def _axes(self) -> range:
        return range(self.differences.ndim)

    @property
    def _pairs(self) -> list[tuple[int, int]]:
        return list(itertools.product(self._axes, self._axes))

    @functools.cached_property
    def _images(self) -> Images:
        return Images(self.differences)

    @functools.cached_property
    def fields(self) -> Fields:
        motion = tuple(map(motion_name, self._axes))
        first_pass = [
            "expansion",
            *itertools.starmap(stress_name, self._pairs),
            *map(excess_name, self._axes),
        ]
        if self.relaxation:
            for a, b in self._pairs:
                first_pass += attenuation.memory_variables(f"strain{a}{b}")
        return Fields(
            wavefields=motion,
            auxiliary=(tuple(first_pass), ()),
            components={name: NewestValue(name) for name in motion}
            | {"pressure": self._images.mean_pressure},
            pressure=self._images.pressure,
            levels_to_store=3,
            pml_states=tuple(
                len(self._filter_chains(tuple(range(count)))) for count in range(len(motion) + 1)
            ),
            plain_correlation=None,
            irreversible="the absorbing layer of elastic waves acts on the model's cells",
            # Running sums and differences shift a signal by half a step, so all fields are that much late.
            # The stress is one more step behind, since it is made of the level before the newest.
            pressure_stations=StationKind(source_derivative=-1, receiver_sums=True, lag=1.5, scaled=False),
            directed_stations=StationKind(source_derivative=1, receiver_sums=False, lag=0.5, scaled=False),
            reflections=self._images.reflections,
            watched=tuple(stress_name(a, b) for a, b in self._pairs if a <= b),
        )

    # The waves that it has

    def _longest_move(self, mesh: Mesh) -> float:
        """Return how far in m the P wave may run in one step, in uniform rock."""
        wavenumber = self.differences.largest_wavenumber(mesh, self.terrain)
        return stencil.STABILITY_MARGIN * 2 * min(mesh.spacing) / wavenumber

    def time_step(self, mesh: Mesh, vmax: float, properties: Properties) -> float:
        stiffening = 1.0
        if "density" in properties:
            stiffening *= density.stiffening(properties["density"], mesh)
        if self.relaxation:
            stiffening *= self.relaxation.most_unrelaxed(properties["q"])
        return self._longest_move(mesh) / vmax / stiffening**0.5

    def points_per_wavelength(self, space_order: int, phase_error: float) -> float:
        return points_per_wavelength(space_order, phase_error)

    def fastest_speed(self, properties: Properties) -> Array:
        if self.relaxation:
            return properties["vp"] * self.relaxation.unrelaxed(properties["q"]) ** 0.5
        return properties["vp"]

    def mean_slowness(self, properties: Properties, spacing: Sequence[float], source: Sequence[int]) -> Array:
        return _PLAIN.mean_slowness(properties, spacing, source)

    # The kernel's inputs

    def constants(self, mesh: Mesh) -> Mapping[str, float | Array]:
        return self.differences.constants(mesh)

    def _moduli(self, properties: Properties, mesh: Mesh, dt: float) -> tuple[Array, Array]:
        """Return the bulk modulus ``K = λ + 2 μ / ndim`` and μ, in a kernel's units."""
        factor = properties.get("density", WATER_DENSITY) * ((dt / min(mesh.spacing)) ** 2 / WATER_DENSITY)
        if self.relaxation:
            factor = factor * self.relaxation.unrelaxed(properties["q"])
        mu = factor * properties["vs"] ** 2
        return factor * properties["vp"] ** 2 - (2 - 2 / mesh.ndim) * mu, mu

    def coefficients(self, properties: Properties, window: Window) -> Mapping[str, Array]:
        mesh, box, dtype, terrain = window.mesh, window.box, properties["vp"].dtype, self.terrain

        def at_nodes(values: Array) -> Array:
            return terrain.at_nodes(values, box) if terrain else values

        profiles = self._volume_profiles(window, terrain)
        profiles |= self.differences.profiles(mesh, terrain, box)
        profiles |= elastic_pml.profiles(mesh, box, self._longest_move(mesh), window.layered)
        result = {name: values.astype(dtype) for name, values in profiles.items()}
        # The cells that only fill a row up to whole vectors must stay at rest.
        exists = (box.indices[-1] < mesh.whole.hi[-1]).astype(dtype)

        def volume(half: tuple[int, ...]) -> Array:
            of_rows, of_columns = (result[name] for name in self._images.volume_profiles(half))
            return of_rows.reshape(-1, *(1,) * (mesh.ndim - 1)) * of_columns

        def put(name: str, values: Array) -> None:
            result[name] = np.multiply(values, exists, out=zeros(box.shape, dtype, HALO))

        # Each coefficient is interpolated in the variable that its gradient is formed in.
        bulk, mu = self._moduli(properties, mesh, window.dt)
        compliance = at_nodes(_reciprocal(mu))
        if terrain:
            bulk = np.exp(at_nodes(np.log(bulk)))
            mu = np.where(compliance < _WATER_COMPLIANCE**0.5, np.exp(-at_nodes(np.log(_reciprocal(mu)))), 0)
        lame = bulk - 2 / mesh.ndim * mu
        if self.differences.level_surface:
            # With no vertical stress on the surface, the vertical strain is -λ / (λ + 2 μ) times the others.
            surface = box.indices[0] == 0
            kept = 2 * mu[surface] / (lame[surface] + 2 * mu[surface])
            lame[surface] *= kept
            bulk[surface] *= kept**2
            put("lame_per_log_bulk", bulk * volume(()))
        put("lame", lame * volume(()))
        put("twice_mu", 2 * mu * volume(()))
        for pair in itertools.combinations(self._axes, 2):
            between = halfway(compliance, pair)
            in_rock = between < _WATER_COMPLIANCE**0.5
            put(shear_name(*pair), np.where(in_rock, volume(pair) / between, 0))
            if self.differences.sea_floor and pair[0] == 0:
                put(f"welded{pair[1]}", in_rock)
        relative_density = np.ones_like(mu)
        if "density" in properties:
            relative_density = at_nodes(properties["density"] / WATER_DENSITY)
        for axis in self._axes:
            put(f"buoyancy{axis}", 1 / (halfway(relative_density, [axis]) * volume((axis,))))
        if self.relaxation:
            result |= self.relaxation.coefficients(at_nodes(properties["q"]), window.dt)
        return result

    def _volume_profiles(self, window: Window, terrain: Terrain | None) -> dict[str, Array]:
        """Return the two factors of each node's volume, and which rows have a vertical stress."""
        rows, columns, result = window.box.indices[0], window.box.indices[-1], {}
        for half in (False, True):
            of_rows, of_columns = self._images.volume_profiles(tuple(self._axes) if half else ())
            result[of_rows] = self.differences.row_volumes(rows, half)
            result[of_columns] = terrain.heights(columns, half) if terrain else np.ones(len(columns))
        return result | {"buried0": rows > 0}

    def stencils(self, stations: StationsInRock, are_sources: bool, site: Site) -> Points:
        """The fields hold the particle velocity times ``1000 h / dt``, which gives them a pressure's size."""
        h, dt = min(site.mesh.spacing), site.dt
        of_motion = 1 / h if are_sources else dt / (WATER_DENSITY * h)
        of_pressure = np.where(stations.directions.any(axis=1), 0, -1.0 if are_sources else 1 / dt)
        if "density" in stations.properties:
            of_pressure *= np.where(stations.scaled, WATER_DENSITY / stations.properties["density"], 1)
        weights = np.column_stack([of_motion * stations.directions, of_pressure])
        if self.differences.mirrored:
            _check_water_on_top(site.properties)
        return elastic_stations.stencils(site, self.differences.mirrored, stations.positions, weights)

    # The kernel's statements

    def update(self, cell: Cell, pass_number: int) -> None:
        if pass_number == 1:
            self._advance_motion(cell)
        elif cell.damped:
            self._write_stretched_stresses(cell)
        else:
            self._write_stresses(cell)

    def _gradient(self, cell: Cell) -> Gradient:
        """Return the derivatives of the current level, with the sources' expansion, which this uses up."""
        expansion = cell.code.let("expansion", cell.value("expansion"))
        cell.code.set(cell.value("expansion"), 0)
        gradient = {}
        for a, b in self._pairs:
            motion = functools.partial(Cell.wavefield, name=motion_name(a), level=0)
            gradient[a, b] = self.differences.derivative(cell, motion, a, b) + (expansion if a == b else 0)
        gradient[0, 0] *= self.differences.buried(cell)
        return gradient

    def _relaxed(self, cell: Cell, strain: Expr, a: int, b: int) -> Expr:
        """Return a strain, less the part that attenuation keeps from making stress."""
        strain = cell.code.let("strain", strain)
        if self.relaxation:
            strain = cell.code.let("relaxed", attenuation.attenuated(cell, f"strain{a}{b}", strain))
        return strain

    def _write_stresses(self, cell: Cell) -> None:
        """``σ_aa = λ Σ_c D_c u_c + 2 μ D_a u_a``, and ``σ_ab = σ_ba = μ (D_b u_a + D_a u_b)``."""
        code, gradient = cell.code, self._gradient(cell)
        normal = [self._relaxed(cell, gradient[a, a], a, a) for a in self._axes]
        from_dilatation = code.let("from_dilatation", cell.value("lame") * sum(normal))
        for a in self._axes:
            code.set(cell.value(stress_name(a, a)), from_dilatation + cell.value("twice_mu") * normal[a])
        for a, b in itertools.combinations(self._axes, 2):
            shear = self._relaxed(cell, gradient[a, b] + gradient[b, a], a, b)
            stress = code.let("stress", cell.value(shear_name(a, b)) * shear)
            code.set(cell.value(stress_name(a, b)), stress)
            code.set(cell.value(stress_name(b, a)), stress)

    def _filter_chains(self, damped: tuple[int, ...]) -> list[tuple[int, int, tuple[Ratio, ...]]]:
        """Return each derivative (a, c) with each chain of filters that it passes, finished or not."""
        chains = set()
        for a, c in self._pairs:
            for b in self._axes if a == c else (a, c):
                filters = elastic_pml.filters(b, c, damped)
                chains |= {(a, c, filters[:count]) for count in range(1, len(filters) + 1)}
        return sorted(chains)

    def _write_stretched_stresses(self, cell: Cell) -> None:
        """Do as `_write_stresses`, with the filters of `elastic_pml`. The stress is then not symmetric."""
        code = cell.code
        values: dict[tuple[int, int, tuple[Ratio, ...]], Expr] = {
            (a, c, ()): self._relaxed(cell, value, a, c) for (a, c), value in self._gradient(cell).items()
        }
        for a, c, filters in self._filter_chains(cell.damped):
            half = () if a == c else (a, c)
            values[a, c, filters] = elastic_pml.filtered(cell, values[a, c, filters[:-1]], filters[-1], half)

        def acting_along(b: int, a: int, c: int) -> Expr:
            return values[a, c, elastic_pml.filters(b, c, cell.damped)]

        dilatations = [
            code.let("dilatation", sum(acting_along(a, c, c) for c in self._axes)) for a in self._axes
        ]
        normal = []
        for a, dilatation in enumerate(dilatations):
            stress = cell.value("lame") * dilatation + cell.value("twice_mu") * acting_along(a, a, a)
            normal.append(code.let("stress", stress * (self.differences.buried(cell) if a == 0 else 1)))
            code.set(cell.value(stress_name(a, a)), normal[a])
        for a, b in itertools.permutations(self._axes, 2):
            shear = acting_along(b, a, b) + acting_along(b, b, a)
            code.set(cell.value(stress_name(a, b)), cell.value(shear_name(a, b)) * shear)

        # Here the bulk modulus makes more than the mean stress, which the gradient must know.
        bulk = cell.value("lame") + cell.value("twice_mu") / len(normal)
        if self.differences.level_surface:
            bulk = cell.value("lame_per_log_bulk")
        for a, dilatation in enumerate(dilatations):
            code.set(cell.value(excess_name(a)), bulk * dilatation - sum(normal) / len(normal))

    def _advance_motion(self, cell: Cell) -> None:
        """``u_a[n+1] = 2 u_a[n] - u_a[n-1] - (1 / ρ) Σ_b D_bᵀ σ_ab``, with the PML's terms where it damps."""
        for a in self._axes:
            force = 0
            for b in self._axes:
                stress: Callable[[Cell], Expr] = functools.partial(Cell.value, name=stress_name(a, b))
                force -= self.differences.transposed(cell, stress, a, b)
            elastic_pml.advance(cell, motion_name(a), a, cell.value(f"buoyancy{a}") * force)

    def increments(self, cell: Cell, forces: Mapping[str, Expr]) -> list[Increment]:
        """``u_a[n+1] += f_a / ρ``. A force on the pressure is an expansion, which the next step takes up."""
        result = []
        for a in self._axes:
            if (name := motion_name(a)) in forces:
                change = forces[name] * cell.value(f"buoyancy{a}") / elastic_pml.next_level_factor(cell, a)
                result.append(Increment(cell.wavefield(name, 1), change))
        if "pressure" in forces:
            result.append(Increment(cell.value("expansion"), forces["pressure"] / len(self._axes)))
        return result

    # The gradient

    def sensitivity(
        self, name: str, properties: Properties, mesh: Mesh, dt: float
    ) -> Mapping[Correlation, Array]:
        """The images are gradients in log K, log μ, 1 / μ and ρ, where ``K = ρ (vp² - c vs²)``."""
        known = ["vp", "vs", *(["density"] if "density" in properties else [])]
        if name not in known:
            raise no_gradient(name, known)
        images, vp, vs = self._images, properties["vp"], properties["vs"]
        c = 2 - 2 / mesh.ndim
        if name == "vp":
            return {images.bulk: 2 * vp / (vp**2 - c * vs**2)}
        in_rock, mu = vs > 0, self._moduli(properties, mesh, dt)[1]
        if name == "vs":
            log_bulk, log_mu = -2 * c * vs / (vp**2 - c * vs**2), in_rock * 2 * _reciprocal(vs)
            of_density = {}
        else:
            log_bulk, log_mu = 1 / properties["density"], in_rock / properties["density"]
            of_density = {image: np.full_like(vp, -1 / WATER_DENSITY) for image in images.inertia}
            of_density[images.explosions] = -log_bulk
        of_shear = {image: -log_mu * _reciprocal(mu) for image in images.shear_compliance}
        return {images.bulk: log_bulk, images.rigidity: log_mu} | of_shear | of_density


def _check_water_on_top(properties: Properties) -> None:
    """Refuse a new vs that puts rock on a surface which was set up for water."""
    if (properties["vs"][..., 0] > _NEARLY_WATER * properties["vp"][..., 0]).any():
        raise ValueError(
            "The operator's model has water under its free surface, but this vs has rock there. Keep vs zero "
            "in the top row, or make a new operator: F.replace(model=F.model.replace(vs=...))."
        )


# The vs / vp below which a surface acts as water's does, so that a small test perturbation is let through.
_NEARLY_WATER = 0.05
# Stands for 1 / 0. Any mean that water has a part in is above its square root, and any of rock alone below.
_WATER_COMPLIANCE = 1e30


def _reciprocal(values: Array) -> Array:
    return 1 / np.maximum(values, 1 / _WATER_COMPLIANCE)
