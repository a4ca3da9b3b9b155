"""What all probed storages share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import ClassVar

import numpy as np

from .._checks import Array, whole_number
from ..propagation.shot import PlannedShot, Shot
from .protocol import RecordingTask, Storage, StorageTask, Traits
from .stores.dense import step_numbers, window_dtype

# Above this many cells a 3D model's layer is left unprobed by default: it would take half the memory.
_LARGE_3D = 10**6


@dataclass(frozen=True, repr=False)
class Probed(Storage):
    """A storage that keeps `rank` weighted sums of the wavefield over time."""

    seed: int = field(default=0, kw_only=True)
    edges: bool | None = field(default=None, kw_only=True)
    _traits: ClassVar[Traits] = Traits(probed=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole_number(self.seed, "seed", 0))
        if self.edges not in (None, True, False):
            raise ValueError(f"edges must be True, False or None, got {self.edges!r}.")

    def __repr__(self) -> str:
        values = {
            f.name: getattr(self, f.name)
            for f in sorted(fields(self), key=lambda f: bool(f.kw_only))
            if f.repr and getattr(self, f.name) != f.default
        }
        shown = (repr(value) if name == "rank" else f"{name}={value!r}" for name, value in values.items())
        return f"{type(self).__name__}({', '.join(shown)})"

    def _covers_pml(self, shot: PlannedShot) -> bool:
        if self.edges is None:
            return shot.mesh.ndim == 2 or shot.mesh.interior.size <= _LARGE_3D
        return self.edges

    def _generator(self, shot: Shot, request: RecordingTask) -> np.random.Generator:
        """Random numbers that depend on neither the worker nor the order of shots."""
        return np.random.default_rng([self.seed, request.draw, shot.acquisition.index])


def probed_bytes(shot: PlannedShot, need: StorageTask, rank: int) -> int:
    """The size of `rank` probes of each field, their cells' windows, their table and the watched traces."""
    windows = 2 * need.zone.size * window_dtype(shot.time.nsteps).itemsize
    table = (
        len(need.fields) * rank * (shot.time.samples * shot.time.stride + 2) * np.dtype(shot.dtype).itemsize
    )
    return rank * need.field_bytes(shot) + windows + table + watch_bytes(shot, need)


def watch_bytes(shot: PlannedShot, need: StorageTask) -> int:
    """The most that the source's traces for the error estimate take."""
    return len(need.fields) * need.sites * shot.time.samples * np.dtype(shot.dtype).itemsize


def last_steps(shot: Shot, cells: Sequence[Array]) -> Array:
    """The last step at which to probe the cells with these indices: later ones would add only cross-talk."""
    nsteps = shot.time.nsteps
    if not shot.local:
        return np.full([len(each) for each in cells], nsteps, window_dtype(nsteps))
    return step_numbers(shot.traveltime_bounds.on(shot.traveltime_bounds.last, cells), nsteps)
