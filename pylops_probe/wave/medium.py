"""A velocity model, ready for the kernels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Array
from . import acoustic
from .buffers import aligned
from .kernels import Variant
from .mesh import Mesh
from .reach import Blocks

# On fewer cells a step is too short to share between threads.
_THREADED_CELLS = 100_000


@dataclass(frozen=True)
class Scheme:
    """How the equation is solved, whatever the velocity."""

    mesh: Mesh
    dt: float
    dtype: str
    moving_box: bool = True
    offload: str | None = None


class Medium:
    """`vp`, in m/s and in the user's order, on a scheme's mesh. All shots of an evaluation share it."""

    def __init__(self, scheme: Scheme, vp: Array, threads: int) -> None:
        self.scheme, self.vp, self.threads = scheme, vp, threads
        self.mesh, self.dtype = mesh, dtype = scheme.mesh, scheme.dtype
        self.speed = mesh.extend(vp, mesh.whole, np.empty(mesh.whole.shape, dtype))
        self.speed *= scheme.dt / min(mesh.spacing)
        threaded = threads > 1 and mesh.whole.size >= _THREADED_CELLS and not scheme.offload
        self.variant = Variant(mesh.ndim, mesh.space_order, dtype, threaded, scheme.offload)
        self.arguments: dict[str, Any] = {
            name: aligned(value, dtype) if isinstance(value, np.ndarray) else float(value)
            for name, value in acoustic.coefficients(mesh).items()
        }
        self.arguments |= {"nthreads": threads, "nthreads_nonaffine": threads, "nthreads_nested": 1}
        # Tiles whose stencil planes fit in the second-level cache; the device's defaults.
        self.arguments |= {"x0_blk0_size": 32, "y0_blk0_size": 12, "deviceid": -1, "devicerm": 1}

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.mesh, self.speed)
