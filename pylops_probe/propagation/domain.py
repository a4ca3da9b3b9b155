"""The part of a medium that one shot's waves reach, as the arrays that a kernel reads."""

from __future__ import annotations

import functools
import math

import numpy as np

from .._cache import remembered
from .._checks import Array
from ..compiler import toolchain
from ..compiler.buffers import zeros
from ..compiler.call import Arguments
from ..compiler.target import Target
from ..grid.active_cells import ActiveCells, kinds
from ..grid.box import Box
from ..grid.mesh import HALO, VECTOR, Mesh
from ..kernels.equation import Equation, StationsInRock, Window
from ..kernels.time_loop import TimeLoop
from .medium import Medium

# On fewer cells a step is too short to share between threads.
_THREADED_CELLS = 100_000


@functools.lru_cache(maxsize=64)
def allocated_box(mesh: Mesh, box: Box) -> Box:
    """Return the cells that an array must hold for `box` to be updated.

    Those are the box, the halo that the stencil reads, and a few spare cells. Without the spare ones, rows
    whose length is a multiple of a large power of two would compete for the same lines of the cache.
    """
    halo = [mesh.space_order // 2] * (mesh.ndim - 1) + [HALO]
    if mesh.one_sided_rows:
        halo[0] = HALO
    *outer, row = (count + 2 * cells for count, cells in zip(box.shape, halo, strict=True))
    vectors = math.ceil(row / VECTOR)
    if vectors % 8 == 0:
        vectors += 1
    shape = [count + 1 if count % 2 == 0 else count for count in outer] + [VECTOR * vectors]
    lo = tuple(corner - cells for corner, cells in zip(box.lo, halo, strict=True))
    return Box(lo, tuple(corner + count for corner, count in zip(lo, shape, strict=True)))


def pml_sizes(equation: Equation, active: ActiveCells) -> list[int]:
    """Return how many memory variables each slab of the PML has, and last how many its 3D corners have."""
    mesh, fields = active.mesh, equation.fields
    damped_axes = kinds(mesh.ndim)
    sizes = [
        fields.pml_states[len(damped_axes[kind])] * size
        for size, (_, kind) in zip(active.slab_sizes, active.slabs, strict=True)
    ]
    corner_rows = len(fields.wavefields) * (2 * mesh.pml_cells + 1) ** 2 if mesh.ndim == 3 else 0
    return [*sizes, corner_rows * allocated_box(mesh, active.box).shape[-1]]


@functools.lru_cache(maxsize=16)
def _constants(equation: Equation, mesh: Mesh) -> Arguments:
    return dict(equation.constants(mesh))


@remembered
def _constants_on(equation: Equation, mesh: Mesh, box: Box, dtype: str) -> Arguments:
    """Return the equation's constants, with each profile cut to the box, and the `_corner_rows`."""
    constants = dict(_constants(equation, mesh))
    for name, value in constants.items():
        if isinstance(value, np.ndarray):
            axis = int(name[-1])
            constants[name] = value.take(box.indices[axis] + HALO, mode="clip").astype(dtype)
    return constants | _corner_rows(mesh, box)


def _corner_rows(mesh: Mesh, box: Box) -> Arguments:
    """Number the PML's cells along each axis from 1, for `Cell.pml_corner_integral`. All others get 0."""
    rows: Arguments = {}
    for axis, (cells, lo, hi) in enumerate(zip(box.indices, *mesh.interior, strict=True)):
        numbers = np.select([cells < lo, cells >= hi], [cells + 1, cells - hi + 1 + mesh.pml_cells], 0)
        rows[f"corner_row{axis}"] = numbers.clip(0, 2 * mesh.pml_cells).astype(np.int32)
    return rows


class Domain:
    """A medium's coefficients on the `active` cells of a shot.

    Its forward and adjoint propagations share them.

    Attributes
    ----------
    box : Box
        The cells of the mesh that the arrays hold.
    loop : TimeLoop
        What the kernel does, before any snapshot hook is added.
    arguments : dict
        The coefficients and constants, under the names by which the kernel reads them.
    nbytes : int
        The size of the coefficients.
    """

    def __init__(
        self, medium: Medium, active: ActiveCells, sources: StationsInRock, receivers: StationsInRock
    ) -> None:
        scheme, mesh = medium.scheme, medium.scheme.mesh
        self.scheme, self.active, self.box = scheme, active, allocated_box(mesh, active.box)
        threaded = medium.threads > 1 and active.box.size >= _THREADED_CELLS and not scheme.offload
        self.threads = medium.threads if threaded else 1
        target = Target(scheme.dtype, threaded, scheme.offload, toolchain.lanes())
        side_lanes = min(target.lanes, mesh.vector)
        self.loop = TimeLoop(
            scheme.equation, mesh.ndim, mesh.space_order, target, side_lanes=side_lanes, strips=scheme.strips
        )

        properties = {
            name: mesh.extend(values, self.box, self.zeros()) for name, values in medium.properties.items()
        }
        window = Window(mesh, scheme.dt, scheme.topography, self.box, sources, receivers, medium.layered)
        coefficients = scheme.equation.coefficients(properties, window)
        self.nbytes = sum(values.nbytes for values in coefficients.values())
        constants = _constants_on(scheme.equation, mesh, self.box, scheme.dtype)
        self.arguments: Arguments = {**coefficients, **constants}

    def zeros(self, *leading: int) -> Array:
        """Return zeros of shape ``(*leading, *box.shape)``.

        The vectors between the damped ends of each row begin cache lines.
        """
        first = self.scheme.mesh.undamped_vectors[0] - self.box.lo[-1]
        return zeros((*leading, *self.box.shape), self.scheme.dtype, first % VECTOR)
