"""Constant-density acoustics: ``ü / v² = Δu + f``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import eikonalfm
import numpy as np

from .._checks import Array
from ..grid.mesh import Mesh
from ..kernels.cell import Cell
from ..kernels.equation import Products, Properties, Site
from ..rock.properties import WATER_DENSITY
from . import pml, stencil


@dataclass(frozen=True)
class Acoustic:
    """Lengths count the smallest spacing, and times count steps. See `Equation`."""

    stepped = ports = ("u",)
    carried = ((),)
    levels, irreversible = 3, None

    @property
    def images(self) -> Mapping[str, Products]:
        return {name: ((name, "u"),) for name in ("scattering", "pressure")}

    @property
    def slopes(self) -> Mapping[str, str]:
        return {}

    def time_step(self, mesh: Mesh, vmax: float, properties: Properties) -> float:
        return stencil.longest_move(mesh) / vmax

    def speed(self, properties: Properties) -> Array:
        return properties["vp"]

    def mean_slowness(self, nodes: Properties, spacing: Sequence[float], source: Sequence[int]) -> Array:
        return eikonalfm.factored_fast_marching(nodes["vp"], tuple(source), tuple(spacing), 2)

    def shares(self, properties: Properties, directions: Array, sources: bool) -> Array:
        return np.c_[~directions.any(axis=1), directions / (1 if sources else -WATER_DENSITY)][..., None]

    def derivatives(self, name: str) -> int:
        return 0 if name == "pressure" else 2

    def constants(self, mesh: Mesh) -> Mapping[str, Any]:
        return stencil.constants(mesh) | pml.profiles(mesh)

    def coefficients(self, properties: Properties, site: Site) -> Mapping[str, Any]:
        speed = properties["vp"]
        speed *= site.dt / min(site.mesh.spacing)
        return {"stiffness": np.square(speed, out=speed)}

    def layer_states(self, damped: int) -> int:
        return pml.states(damped)

    def update(self, cell: Cell, stage: int) -> None:
        pml.step(cell, "u", cell.value("stiffness") * pml.laplacian(cell, "u"))

    def read(self, cell: Cell, name: str) -> Any:
        return pml.acceleration(cell, "u") if name == "scattering" else cell.level("u", int(name == "u"))

    def drive(self, cell: Cell, forces: Mapping[str, Any]) -> list[tuple[Any, Any]]:
        return [(cell.level("u", 1), forces["u"] * cell.value("stiffness") / pml.inertia(cell))]

    def relay(self, cell: Cell) -> Mapping[str, Any]:
        return {}

    def sensitivity(self, name: str, properties: Properties, mesh: Mesh, dt: float) -> Mapping[str, Array]:
        vp = properties["vp"]
        cube = vp * vp
        cube *= vp
        return {"scattering": np.divide(2 * (min(mesh.spacing) / dt) ** 2, cube, out=cube)}
