"""Acoustics with any of density, attenuation, anisotropy and topography: ``p̈ / (ρ v²) = ∇·(∇p / ρ) + f``.

Densities count that of water. With density or anisotropy, a first pass makes the fluxes.
"""

from __future__ import annotations

import collections
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import correlate1d

from .._checks import Array
from ..grid.mesh import Mesh
from ..kernels.cell import Cell
from ..kernels.equation import BUOYANCY, Products, Properties, Site
from ..rock.properties import WATER_DENSITY
from . import anisotropy, attenuation, density, flux, pml, stencil, topography
from .acoustic import Acoustic

_PLAIN = Acoustic()
_SURFACE = -1  # in place of an axis: the potential's term is handled as one more flux


@dataclass(frozen=True)
class General:
    """See `Equation`. The accelerations are carried for probing, as they are before any loss."""

    ndim: int
    dense: bool
    anisotropic: bool
    tilted: bool
    immersed: bool
    loss: attenuation.Relaxation | None

    levels = 2

    @property
    def stepped(self) -> tuple[str, ...]:
        return ("u", "strain") if self.anisotropic else ("u",)

    @property
    def ports(self) -> tuple[str, ...]:
        return ("u", "across") if self.anisotropic else ("u",)

    @functools.cached_property
    def _fluxes(self) -> dict[str, tuple[str, int]]:
        """Each one's port and axis."""
        result: dict[str, tuple[str, int]] = {}
        for port in self.ports if self.dense or self.anisotropic else ():
            upright = self.anisotropic and not self.tilted
            axes = [axis for axis in range(self.ndim) if not upright or (axis == 0) == (port == "u")]
            result |= {f"flux_{port}{axis}": (port, axis) for axis in axes}
            result |= {f"pull_{port}": (port, _SURFACE)} if self.immersed else {}
        return result

    @property
    def carried(self) -> tuple[tuple[str, ...], ...]:
        memories = (each for name in self.stepped for each in attenuation.memories(name) if self.loss)
        last = ("scattering", *("straining", "across") * self.anisotropic, *memories)
        return (tuple(self._fluxes), last) if self._fluxes else (last,)

    @property
    def slopes(self) -> Mapping[str, str]:
        return {f"slope for {name}": name for name in self._fluxes}

    @property
    def images(self) -> Mapping[str, Products]:
        scattering = (("scattering", "inertia"), ("straining", "surplus"))[: len(self.stepped)]
        fluxes = tuple((name, slope) for slope, name in self.slopes.items())
        return {**_PLAIN.images, "scattering": scattering, BUOYANCY: fluxes, **anisotropy.IMAGES}

    @property
    def irreversible(self) -> str | None:
        if self.loss:
            return "waves cannot be run backward through attenuation"
        return "with density or anisotropy the layer acts on the model's cells" if self._fluxes else None

    def time_step(self, mesh: Mesh, vmax: float, properties: Properties) -> float:
        excess = flux.excess(mesh.space_order) if self._fluxes else 1.0
        excess *= density.excess(properties["density"], mesh) if self.dense else 1
        excess *= anisotropy.excess(properties) if self.anisotropic else 1
        if self.loss:
            excess *= self.loss.unrelaxed(np.linspace(properties["q"].min(), properties["q"].max())).max()
        return stencil.longest_move(mesh) / vmax / math.sqrt(excess)

    def speed(self, properties: Properties) -> Array:
        excess = 1 + 2 * np.maximum(properties["epsilon"], 0) if self.anisotropic else 1
        if self.loss:
            excess = excess * self.loss.unrelaxed(properties["q"])
        return properties["vp"] * excess**0.5

    def mean_slowness(self, nodes: Properties, spacing: Sequence[float], source: Sequence[int]) -> Array:
        return (anisotropy if self.anisotropic else _PLAIN).mean_slowness(nodes, spacing, source)

    def shares(self, properties: Properties, directions: Array, sources: bool) -> Array:
        shares = _PLAIN.shares(properties, directions, sources)
        if self.dense:
            shares[:, 1 - sources :] *= WATER_DENSITY / properties["density"][:, None, None]
        if not self.anisotropic:
            return shares
        axis = np.transpose(np.broadcast_arrays(*anisotropy.symmetry_axis(properties, self.ndim)))
        along = np.c_[shares[:, 0] / 2, axis * np.sum(axis * shares[:, 1:, 0], axis=1, keepdims=True)]
        return np.stack([along, shares[..., 0] - along], axis=-1)

    def derivatives(self, name: str) -> int:
        return int(self._fluxes[name][1] != _SURFACE) if name in self._fluxes else _PLAIN.derivatives(name)

    def constants(self, mesh: Mesh) -> Mapping[str, Any]:
        return {**_PLAIN.constants(mesh), **flux.constants(mesh)}

    def coefficients(self, properties: Properties, site: Site) -> Mapping[str, Any]:
        result = dict(_PLAIN.coefficients(properties, site))
        stiffness = result["stiffness"]
        if self.dense:
            result["buoyancy"] = np.divide(WATER_DENSITY, properties["density"], out=properties["density"])
            stiffness /= result["buoyancy"]
        if self.loss:
            stiffness *= self.loss.unrelaxed(properties["q"])
            result |= self.loss.coefficients(properties["q"], site.dt)
        if self.tilted:
            result |= anisotropy.projector(properties, site)
        if self.immersed:
            operators = {
                port: functools.partial(self._operator, port, site.mesh, result) for port in self.ports
            }
            result |= topography.coefficients(site, operators, stiffness.dtype)
            stiffness /= np.where(result["mass"] > 0, result["mass"], np.inf)
        if self.anisotropic:
            result |= anisotropy.coefficients(properties, site, stiffness)
        return result

    def _operator(self, port: str, mesh: Mesh, coefficients: Mapping[str, Array], values: Array) -> Any:
        """A port's spatial operator at unit density, on an array."""
        if not self._fluxes:
            second = [stencil.weights(mesh.space_order) * (min(mesh.spacing) / h) ** 2 for h in mesh.spacing]
            return sum(correlate1d(values, each, axis, mode="nearest") for axis, each in enumerate(second))
        slopes = [flux.applied(mesh, values, axis) for axis in range(self.ndim)]
        slopes = anisotropy.projected(port, slopes, coefficients.get) if self.tilted else slopes
        axes = [axis for own, axis in self._fluxes.values() if own == port and axis != _SURFACE]
        return -sum(flux.applied(mesh, slopes[axis], axis, -1) for axis in axes)

    def layer_states(self, damped: int) -> int:
        return len(self._fluxes) * damped if self._fluxes else pml.states(damped)

    def update(self, cell: Cell, stage: int) -> None:
        code = cell.code
        if self._fluxes and not stage:
            return self._make_fluxes(cell)
        if self._fluxes:
            forces = self.relay(cell)
        else:
            pull = cell.value("potential_u") * cell.level("u", 0) if self.immersed else 0
            forces = {"u": pml.laplacian(cell, "u", -pull)}
        accelerations, probed = self._accelerations(
            cell, {k: code.let("force", v) for k, v in forces.items()}
        )
        for name, value in accelerations.items():
            pml.step(cell, name, attenuation.relaxed(cell, name, value) if self.loss else value)
        for place, value in probed + self._across(cell, {name: cell.level(name, 1) for name in self.stepped}):
            code.set(place, value)

    def _field(self, cell: Cell, name: str, level: int, axis: int = 0, by: int = 0) -> Any:
        return cell.level(name, level, axis, by) if name in self.stepped else cell.value(name, axis, by)

    def _slope(self, cell: Cell, port: str, axis: int, level: int) -> Any:
        field = functools.partial(self._field, cell, port, level)
        return field() if axis == _SURFACE else flux.slope(cell, field, axis)

    def _make_fluxes(self, cell: Cell) -> None:
        for port in self.ports:
            names = {axis: name for name, (own, axis) in self._fluxes.items() if own == port}
            slopes = {axis: cell.code.let("slope", self._slope(cell, port, axis, 0)) for axis in names}
            if self.tilted:
                slopes |= enumerate(
                    anisotropy.projected(port, [slopes[axis] for axis in cell.axes], cell.value)
                )
            if self.immersed:
                slopes[_SURFACE] *= cell.value(f"potential_{port}")
            for axis, name in names.items():
                value = slopes[axis] * (cell.value("buoyancy") if self.dense else 1)
                cell.code.set(cell.value(name), pml.stretched_flux(cell, value, max(axis, 0)))

    def relay(self, cell: Cell) -> Mapping[str, Any]:
        forces = dict.fromkeys(self.ports, 0)
        for name, (port, axis) in self._fluxes.items():
            field = functools.partial(cell.value, name)
            forces[port] -= field() if axis == _SURFACE else flux.slope(cell, field, axis, -1)
        return forces

    def _accelerations(
        self, cell: Cell, forces: Mapping[str, Any]
    ) -> tuple[dict[str, Any], list[tuple[Any, Any]]]:
        """Of each stepped field, from forces on those and on ``across``; and the probed fields' values."""
        stiffness, across = cell.value("stiffness"), forces.get("across", 0)
        total = forces.get("u", 0) + (cell.value("coupling") * across if self.anisotropic else 0)
        result = {"u": cell.code.let("acceleration", stiffness * total)}
        probed = [(cell.value("scattering"), result["u"])]
        if self.anisotropic:
            result["strain"] = across + forces.get("strain", 0) / cell.value("surplus")
            probed.append((cell.value("straining"), stiffness * across))
        return result, probed

    def _across(self, cell: Cell, fields: Mapping[str, Any]) -> list[tuple[Any, Any]]:
        if not self.anisotropic:
            return []
        return [
            (
                cell.value("across"),
                cell.value("coupling") * fields["u"] + cell.value("surplus") * fields["strain"],
            )
        ]

    def _reading(self, cell: Cell, name: str) -> dict[str, Any]:
        """As weights on the fields."""
        if name in ("inertia", "surplus"):
            mass = cell.value("mass") if self.immersed else 1
            return {"u": mass} if name == "inertia" else {"strain": mass * cell.value("surplus")}
        return anisotropy.reading(cell, name) if " by " in name else {name: 1}

    def read(self, cell: Cell, name: str) -> Any:
        if name in self.slopes:
            return -self._slope(cell, *self._fluxes[self.slopes[name]], 1)
        if name == "pressure":
            return cell.level("u", 0)
        return sum(
            weight * self._field(cell, field, 1) for field, weight in self._reading(cell, name).items()
        )

    def drive(self, cell: Cell, forces: Mapping[str, Any]) -> list[tuple[Any, Any]]:
        total: dict[str, Any] = collections.defaultdict(int)
        for name, force in forces.items():
            for field, weight in self._reading(cell, name).items():
                total[field] += weight * force
        (accelerations, result), moves = self._accelerations(cell, total), {}
        for name, value in accelerations.items():
            left, remembered = attenuation.driven(cell, name, value) if self.loss else (value, [])
            moves[name] = cell.code.let("move", left / pml.inertia(cell))
            result += [*remembered, (cell.level(name, 1), moves[name])]
        return result + self._across(cell, moves)

    def sensitivity(self, name: str, properties: Properties, mesh: Mesh, dt: float) -> Mapping[str, Array]:
        if name in anisotropy.IMAGES:
            return {name: (1 + 2 * properties[name] * (name == "delta")) ** -0.5}
        factor = _PLAIN.sensitivity("vp", properties, mesh, dt)["scattering"]
        factor *= WATER_DENSITY / properties["density"] if self.dense else 1
        factor /= self.loss.unrelaxed(properties["q"]) if self.loss else 1
        if name == "vp":
            return {"scattering": factor}
        return {
            "scattering": factor * properties["vp"] / (2 * properties[name]),
            BUOYANCY: -1 / properties[name],
        }
