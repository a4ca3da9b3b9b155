"""A model, ready for the kernels."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from ..compiler.buffers import zeros
from ..compiler.target import Target
from ..grid.active_cells import ActiveCells, kinds
from ..grid.box import Box
from ..grid.mesh import HALO, VECTOR, Mesh
from ..grid.topography import Topography
from ..kernels.equation import Equation, Properties, Site
from ..kernels.time_loop import TimeLoop

# On fewer cells a step is too short to share between threads.
_THREADED_CELLS = 100_000


@dataclass(frozen=True)
class Scheme:
    """How an equation is solved, whatever the model."""

    equation: Equation
    mesh: Mesh
    dt: float
    dtype: str
    moving_box: bool = True
    offload: str | None = None
    topography: Topography | None = None


@dataclass(frozen=True)
class Medium:
    """A model's properties, in the user's order. They are not copied: each shot takes what it reaches."""

    scheme: Scheme
    properties: Properties
    fastest: float  # m/s
    threads: int

    def speed(self, cells: Box) -> Array:
        """The fastest speed in m/s in some of the model's cells."""
        scheme = self.scheme
        part = {
            name: values.T[cells.slices].astype(scheme.dtype, copy=False)
            for name, values in self.properties.items()
        }
        return scheme.equation.speed(part)

    def shares(self, positions: Array, directions: Array, sources: bool) -> Array:
        """`Equation.shares`, with the properties of the cells nearest to some points."""
        cells = tuple((np.rint(positions).astype(int) - self.scheme.mesh.interior.lo).T[::-1])
        there = {name: values[cells].astype(float) for name, values in self.properties.items()}
        return self.scheme.equation.shares(there, directions, sources)


def frame(mesh: Mesh, box: Box) -> Box:
    """The cells held for `box`: its halo, and spare ones so that rows do not collide in the cache."""
    halo = (*(mesh.space_order // 2,) * (mesh.ndim - 1), HALO)
    *outer, row = (count + 2 * each for count, each in zip(box.shape, halo, strict=True))
    vectors = row // VECTOR
    shape = (*(count | 1 for count in outer), VECTOR * (vectors + (vectors % 8 == 0)))
    lo = tuple(corner - each for corner, each in zip(box.lo, halo, strict=True))
    return Box(lo, tuple(corner + count for corner, count in zip(lo, shape, strict=True)))


def pml_sizes(equation: Equation, region: ActiveCells) -> list[int]:
    """The values that each of a region's slabs keeps for the layer, and last those of `Cell.corner_sum`."""
    mesh, damped = region.mesh, kinds(region.mesh.ndim)
    rows = (mesh.ndim == 3) * len(equation.stepped) * (2 * mesh.pml_cells + 1) ** 2
    sizes = [equation.layer_states(len(damped[kind])) * box.size for box, kind in region.slabs]
    return [*sizes, rows * frame(mesh, region.box).shape[-1]]


@functools.lru_cache(maxsize=16)
def _constants(equation: Equation, mesh: Mesh) -> dict[str, Any]:
    return dict(equation.constants(mesh))


class Domain:
    """A medium on the frame of a region: all that the sweeps through it share."""

    def __init__(self, medium: Medium, region: ActiveCells, sources: Array) -> None:
        scheme, mesh = medium.scheme, medium.scheme.mesh
        self.scheme, self.region, self.frame = scheme, region, frame(mesh, region.box)
        threaded = medium.threads > 1 and region.box.size >= _THREADED_CELLS and not scheme.offload
        self.threads = medium.threads if threaded else 1
        target = Target(scheme.dtype, threaded, scheme.offload)
        self.loop = TimeLoop(scheme.equation, mesh.ndim, mesh.space_order, target)

        properties = {
            name: mesh.extend(values, self.frame, self.zeros()) for name, values in medium.properties.items()
        }
        site = Site(mesh, scheme.dt, scheme.topography, self.frame, sources)
        self.arguments = dict(scheme.equation.coefficients(properties, site))
        self.nbytes = sum(each.nbytes for each in self.arguments.values())
        for name, value in _constants(scheme.equation, mesh).items():
            if isinstance(value, np.ndarray):
                axis = int(name[-1])
                cells = np.arange(self.frame.lo[axis], self.frame.hi[axis]) + HALO
                value = value.take(cells, mode="clip").astype(scheme.dtype)
            self.arguments[name] = value
        # Rows along the edges of a cube are numbered from 1; all others share row 0.
        for axis, (cells, lo, hi) in enumerate(zip(self.frame.indices, *mesh.interior, strict=True)):
            rim = np.where(cells < lo, cells + 1, np.where(cells >= hi, cells - hi + 1 + mesh.pml_cells, 0))
            self.arguments[f"rim{axis}"] = rim.clip(0, 2 * mesh.pml_cells).astype(np.int32)

    def zeros(self, *leading: int) -> Array:
        """Zeros on the frame, whose rows begin their first tile on a cache line."""
        return zeros((*leading, *self.frame.shape), self.scheme.dtype, HALO)
