"""Constant-density acoustics: ``ü / v² = Δu + f``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import eikonalfm
import numpy as np

from .._checks import Array
from ..wave.cell import Cell
from ..wave.equation import Products, Properties
from ..wave.mesh import Mesh
from . import edges, stencil


@dataclass(frozen=True)
class Acoustic:
    """Lengths count the smallest spacing, and times count steps. See `Equation`."""

    stepped: ClassVar[tuple[str, ...]] = ("u",)
    carried: ClassVar[tuple[str, ...]] = ()
    passes: ClassVar[int] = 1
    pressure: ClassVar[Mapping[str, float]] = {"u": 1.0}
    images: ClassVar[Mapping[str, Products]] = {
        "scattering": (("scattering", "u"),),
        "pressure": (("pressure", "u"),),
    }

    def time_step(self, mesh: Mesh, vmax: float) -> float:
        return stencil.longest_move(mesh) / vmax

    def speed(self, properties: Properties) -> Array:
        return properties["vp"]

    def mean_slowness(self, nodes: Properties, spacing: Sequence[float], source: Sequence[int]) -> Array:
        return eikonalfm.factored_fast_marching(nodes["vp"], tuple(source), tuple(spacing), 2)

    def constants(self, mesh: Mesh) -> Mapping[str, Any]:
        return stencil.constants(mesh) | edges.profiles(mesh)

    def coefficients(self, properties: Properties, mesh: Mesh, dt: float) -> Properties:
        speed = properties["vp"]
        speed *= dt / min(mesh.spacing)
        return {"stiffness": np.square(speed, out=speed)}

    def layer_states(self, damped: int) -> int:
        return edges.states(damped)

    def update(self, cell: Cell, stage: int) -> None:
        terms = [stencil.second_derivative(cell, "u", axis) for axis in cell.axes]
        edges.step(cell, "u", cell.value("stiffness") * edges.stretched(cell, "u", terms))

    def drive(self, cell: Cell, forces: Mapping[str, Any]) -> list[tuple[Any, Any]]:
        return [(cell.level("u", 1), forces["u"] * cell.value("stiffness") / edges.inertia(cell))]

    def probed(self, cell: Cell, name: str) -> Any:
        return cell.level("u", 0) if name == "pressure" else edges.acceleration(cell, "u")

    def sensitivity(self, name: str, properties: Properties, mesh: Mesh, dt: float) -> Mapping[str, Array]:
        vp = properties["vp"]
        cube = vp * vp
        cube *= vp
        return {"scattering": np.divide(2 * (min(mesh.spacing) / dt) ** 2, cube, out=cube)}
