"""Which equation a model calls for, and the rules that complete its properties."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._checks import Array, user_level
from ..grid.mesh import Mesh
from ..grid.topography import Topography
from ..kernels.equation import Equation, Properties
from ..model import Model
from ..rock.gardner import gardner_density, water_cells
from ..rock.properties import OPTIONAL_ROCK, WATER_DENSITY
from . import anisotropy, stencil
from .acoustic import Acoustic
from .attenuation import Relaxation
from .general import General

# Where other unknowns than the velocity may change, the time step leaves room and lies on a ladder, so that
# models which differ a little share it.
_ROOM, _RUNG = 1.02, 1.04


@dataclass(frozen=True)
class Physics:
    """What follows from a model, and holds for any values of its unknowns."""

    equation: Equation
    mesh: Mesh
    topography: Topography | None
    water: Array | None  # if the density follows the velocity, the cells where it does not

    def completed(self, properties: Properties) -> Properties:
        """With the density that follows the velocity, and the ground's values in the air."""
        if self.water is not None:
            properties = {**properties, "density": gardner_density(properties["vp"], self.water)}
        if self.topography is None:
            return properties
        return {
            name: self.topography.filled(each) if any(each.strides) else each
            for name, each in properties.items()
        }

    def time_step(
        self, vmax: float, properties: Properties, ranges: Mapping[str, tuple[float, float]]
    ) -> float:
        """One that also holds for properties anywhere in these `ranges`."""
        step = self.equation.time_step(self.mesh, vmax, properties)
        if self.water is not None:
            ends = gardner_density(np.array([0.5 * properties["vp"].min(), vmax]), np.array(False))
            ranges = {
                "density": (min(ends[0], WATER_DENSITY) if self.water.any() else ends[0], ends[1]),
                **ranges,
            }
        if ranges:
            shape, worst = (2,) * self.mesh.ndim, {}
            for name, values in properties.items():
                ends = np.array(ranges.get(name) or (values.min(), values.max()), float)
                # Each density lies beside the other, and the highest epsilon meets the lowest delta.
                worst[name] = ends[np.indices(shape).sum(axis=0) % 2 ^ (name == "delta")]
            step = min(step, self.equation.time_step(self.mesh, vmax, worst))
        if not {"density", "epsilon"} & set(properties):
            return step
        plain = stencil.longest_move(self.mesh) / vmax
        return plain / _RUNG ** math.ceil(math.log(_ROOM * plain / step, _RUNG))


def physics_of(
    model: Model, space_order: int, free_surface: bool, layer: int, loss: Relaxation | None
) -> tuple[Physics, Properties]:
    """The simplest equation that serves, and the properties that it reads, as the model has them."""
    properties = {"vp": model.vp} | {
        name: each for name in OPTIONAL_ROCK if (each := getattr(model, name)) is not None
    }
    anisotropic = bool({"epsilon", "delta"} & set(properties))
    for name in ("epsilon", "delta") if anisotropic else ():
        properties.setdefault(name, np.broadcast_to(np.float32(0), model.shape))
    tilted = anisotropic and model.tilt is not None and bool(model.tilt.any())
    for name in () if tilted else ("tilt", "azimuth"):
        properties.pop(name, None)
    dense = "density" in properties
    water = water_cells(model.vp) if isinstance(model.density, str) else None

    if model.surface is not None and not free_surface:
        warnings.warn(
            "The model's surface is not used, so waves pass through it. Give free_surface=True, or a model "
            "without one.",
            stacklevel=user_level(),
        )
    rows = np.zeros(model.shape[:-1])
    if model.surface is not None:
        rows = np.maximum(model.surface.astype(float) - model.origin[-1], 0) / model.spacing[-1]
    # The differences of the fluxes are not their own mirror image, so they cannot use the flat surface's.
    immersed = free_surface and bool(dense or anisotropic or rows.any())
    buffer = anisotropy.BUFFER * anisotropic
    grid = model.shape[::-1], model.spacing[::-1]
    mesh = Mesh(*grid, space_order, free_surface and not immersed, layer + buffer, buffer, immersed)
    plain = len(properties) == 1 and not immersed
    equation = Acoustic() if plain else General(model.ndim, dense, anisotropic, tilted, immersed, loss)
    return Physics(equation, mesh, Topography(mesh, rows) if immersed else None, water), properties
