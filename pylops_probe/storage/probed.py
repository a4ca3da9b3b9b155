"""What all probed storages share."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import ClassVar

import numpy as np

from .._checks import Array, whole_number
from ..wave.box import Box
from ..wave.buffers import zeros
from ..wave.sample import MOST_SITES
from ..wave.shot import Outline, Shot
from ..wave.store import step_numbers, window_dtype
from .base import Request, Storage, field_bytes

# Above this many cells a 3D model's layer is left unprobed by default: it would take half the memory.
_LARGE_3D = 10**6


@dataclass(frozen=True, repr=False)
class Probed(Storage):
    """A storage that keeps `rank` weighted sums of the wavefield over time."""

    seed: int = field(default=0, kw_only=True)
    edges: bool | None = field(default=None, kw_only=True)
    _probed: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole_number(self.seed, "seed", 0))
        if self.edges not in (None, True, False):
            raise ValueError(f"edges must be True, False or None, got {self.edges!r}.")

    def __repr__(self) -> str:
        values = {
            f.name: getattr(self, f.name)
            for f in sorted(fields(self), key=lambda f: bool(f.kw_only))
            if getattr(self, f.name) != f.default
        }
        shown = (repr(value) if name == "rank" else f"{name}={value!r}" for name, value in values.items())
        return f"{type(self).__name__}({', '.join(shown)})"

    def _covers_layer(self, shot: Outline) -> bool:
        if self.edges is None:
            return shot.mesh.ndim == 2 or shot.mesh.interior.size <= _LARGE_3D
        return self.edges

    def _generator(self, shot: Shot, request: Request) -> np.random.Generator:
        """Random numbers that depend on neither the worker nor the order of shots."""
        return np.random.default_rng([self.seed, request.draw, shot.acquisition.index])


def probed_bytes(shot: Outline, zone: Box, rank: int) -> int:
    """The size of `rank` probed fields, their cells' windows, their table and the watched traces."""
    nsteps = shot.clock.nsteps
    small = (rank * nsteps + 2 * MOST_SITES * shot.clock.samples) * np.dtype(shot.dtype).itemsize
    return rank * field_bytes(shot, zone) + 2 * zone.size * window_dtype(nsteps).itemsize + small


def last_steps(shot: Shot, zone: Box) -> Array:
    """The last step at which each cell is probed: later ones would add only cross-talk."""
    nsteps = shot.clock.nsteps
    last = shot.reach.on(shot.reach.last, zone) if shot.local else np.full(zone.shape, nsteps, np.float32)
    return step_numbers(last, nsteps)


def empty_table(shot: Shot, rank: int) -> Array:
    """Zeros for `Probing.table`."""
    return zeros((shot.clock.nsteps, rank), shot.dtype)
