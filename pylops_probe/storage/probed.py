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

# Above this many cells a 3D model's PML is left unprobed by default: it would take half the memory.
_LARGE_3D = 10**6


@dataclass(frozen=True, repr=False)
class Probed(Storage):
    """A storage that keeps `rank` weighted sums of the wavefield over time."""

    seed: int = field(default=0, kw_only=True)
    edges: bool | None = field(default=None, kw_only=True)
    _traits: ClassVar[Traits] = Traits(lossy=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole_number(self.seed, "seed", 0))
        if self.edges not in (None, True, False):
            raise ValueError(f"edges must be True, False or None, got {self.edges!r}.")

    def __repr__(self) -> str:
        return self._repr(with_rank=True)

    def _repr(self, with_rank: bool) -> str:
        """Show the options that differ from their defaults.

        Saved runs hold this text, so it must not change.
        """
        shown: list[str] = []
        for option in fields(self):
            value = getattr(self, option.name)
            if option.name == "rank":
                shown = [repr(value), *shown] if with_rank else shown
            elif option.repr and value != option.default:
                shown.append(f"{option.name}={value!r}")
        return f"{type(self).__name__}({', '.join(shown)})"

    def _covers_pml(self, shot: PlannedShot) -> bool:
        if self.edges is None:
            return shot.mesh.ndim == 2 or shot.mesh.interior.size <= _LARGE_3D
        return self.edges

    def _generator(self, shot: Shot, task: RecordingTask) -> np.random.Generator:
        """Return random numbers that depend on neither the worker nor the order of shots."""
        return np.random.default_rng([self.seed, task.draw, shot.acquisition.index])


def probed_bytes(shot: PlannedShot, task: StorageTask, rank: int) -> int:
    """Return the size of dense probes: their coefficients, windows and vectors, and the monitor traces."""
    windows = 2 * task.box.size * window_dtype(shot.time.nsteps).itemsize
    table = len(task.quantities) * rank * (shot.time.samples * shot.time.stride + 2) * shot.itemsize
    return rank * task.snapshot_bytes(shot) + windows + table + monitor_bytes(shot, task)


def monitor_bytes(shot: PlannedShot, task: StorageTask) -> int:
    """Return the most that the source wavefield's traces in the monitor cells take."""
    return len(task.quantities) * task.monitor_count * shot.time.samples * shot.itemsize


def last_steps(shot: Shot, cells: Sequence[Array]) -> Array:
    """Return the last step at which to probe the cells with these indices.

    Later ones would add only cross-talk.
    """
    nsteps = shot.time.nsteps
    if not shot.pointwise:
        return np.full([len(indices) for indices in cells], nsteps, window_dtype(nsteps))
    return step_numbers(shot.traveltime_bounds.in_cells(shot.traveltime_bounds.last, cells), nsteps)
