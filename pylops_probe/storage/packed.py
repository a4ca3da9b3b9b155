"""Snapshots that are compressed in space; see `stores.packed`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._checks import Array, byte_count, format_bytes, positive
from ..propagation.shot import PlannedShot, Shot
from .hooks import MonitorTraces, Record, SnapshotHook
from .protocol import RecordingTask, SourceWavefield, Storage, StorageTask, Traits, new_illumination
from .stores.packed import Packer, band_shape, fixed_bytes, packed_store, tile_counts

_USUAL_TOL = 0.05
# What an active cell takes in a snapshot at that tol, in 2D and 3D, on the benchmarks' cases.
_USUAL_BITS = {2: 1.0, 3: 0.6}
_SIZE_POWER = 0.7  # see `_relative_size`
_FINER_FOR_LAPLACIAN = 16  # which raises the noise of rounding far more than it does the image
_AIM = 0.93  # of the room, when a step is coarsened, so that the next try is likely to be the last
_COARSEST_TOL = 1e3  # at which next to nothing is left
_VALUES_PER_CALL, _LONGEST_BATCH = 2**21, 12
_HALF_PEAK = 2.0**15  # near the largest 16-bit float


@dataclass(frozen=True, kw_only=True)
class PackedSnapshots(Storage):
    """`Snapshots` that are compressed to a few percent of their size, with a small loss.

    Each snapshot is cut into tiles, whose cosine transforms are rounded, as in a JPEG picture. That needs no
    traveltimes, so it serves any wavefield: late arrivals, long sources, and shots of several sources. Unlike
    that of probes, the memory grows with the record's length, and a plan can only estimate it.

    Parameters
    ----------
    tol : float, optional
        The rounding step, as a share of the wavefield's amplitude. The default leaves a balanced error of
        about 1 % in a gradient. Halving it takes 1.4 times the bytes, and nearly halves the error. The
        inverse-scattering imaging conditions take a sixteenth of it, since their Laplacian raises noise.
    memory : int or str, optional
        A limit such as ``"2GB"`` for one shot's whole gradient. A shot that would exceed it is propagated
        again with a coarser step. An illumination that is gathered alongside is not counted.
    """

    tol: float = _USUAL_TOL
    memory: int | str | None = None
    _traits: ClassVar[Traits] = Traits(lossy=True, few_monitor_cells=True, offloads=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "tol", positive(self.tol, "tol"))
        if self.tol >= 1:
            raise ValueError(f"tol is a share of the amplitude below 1, such as 0.05; got {self.tol:g}.")
        if self.memory is not None:
            object.__setattr__(self, "memory", byte_count(self.memory, "memory"))

    def _tol_for(self, task: StorageTask) -> float:
        return self.tol / (_FINER_FOR_LAPLACIAN if task.differentiated else 1)

    def _room(self, shot: PlannedShot, task: StorageTask) -> float:
        """Return the bytes that the limit leaves for the snapshots themselves."""
        if self.memory is None:
            return math.inf
        return int(self.memory) - task.other_bytes - _overhead(shot, task) - _working_bytes(shot, task)

    def _nbytes(self, shot: PlannedShot, task: StorageTask) -> int:
        """Return an estimate, since the size depends on the waves."""
        values = len(task.quantities) * shot.source_cells.cell_steps / shot.time.stride
        estimate = values * _USUAL_BITS[shot.mesh.ndim] / 8 * _relative_size(self._tol_for(task))
        estimate *= min(len(shot.acquisition.sources.positions), 8) ** 0.25  # more fronts cross each tile
        return _overhead(shot, task) + int(max(min(estimate, self._room(shot, task)), 0))

    def _record(self, shot: Shot, task: RecordingTask) -> tuple[SourceWavefield, Array]:
        tol, room = self._tol_for(task), self._room(shot, task)
        # An empty tile takes a bit, and a band ends on a whole byte.
        *across, tiles = tile_counts(task.box)
        least = shot.time.samples * len(task.quantities) * math.prod(across) * math.ceil(tiles / 8)
        while room > least and tol < _COARSEST_TOL:
            recorded = _record_within(room, shot, task, tol)
            if not isinstance(recorded, int):
                return recorded
            tol = _tol_of_size(_relative_size(tol) * _AIM * (room - least) / (recorded - least))
        assert self.memory is not None
        raise ValueError(
            f"memory={format_bytes(int(self.memory))} is too little: shot {shot.acquisition.index} takes "
            f"{format_bytes(int(self.memory) - room + least)} before any snapshot is kept. Raise it."
        )


def _relative_size(tol: float) -> float:
    """Return the bytes at `tol` over those at the usual one, by a fit to measurements.

    A finer step first keeps more coefficients, and later only adds bits to each.
    """
    return math.log2(1 + (_USUAL_TOL / tol) ** _SIZE_POWER)


def _tol_of_size(size: float) -> float:
    """The inverse of `_relative_size`."""
    return float(_USUAL_TOL / (2**size - 1) ** (1 / _SIZE_POWER))


def _overhead(shot: PlannedShot, task: StorageTask) -> int:
    """Return the most that the monitor traces and the store's index take."""
    quantities, snapshots = len(task.quantities), shot.time.samples
    monitor = quantities * snapshots * (2 * task.monitor_count + shot.itemsize)
    return monitor + fixed_bytes(quantities, task.box, snapshots)


def _working_bytes(shot: PlannedShot, task: StorageTask) -> int:
    """Return the size of a band."""
    return len(task.quantities) * math.prod(band_shape(task.box)) * shot.itemsize


def _batch(task: StorageTask) -> int:
    """Return how many snapshots a kernel packs in one call. In a small model the calls' own time counts."""
    return min(max(_VALUES_PER_CALL // (len(task.quantities) * task.box.size + 1), 1), _LONGEST_BATCH)


def _record_within(
    room: float, shot: Shot, task: RecordingTask, tol: float
) -> tuple[SourceWavefield, Array] | int:
    """Record the source wavefield. If its snapshots take more than `room` bytes, return only their size."""
    steps, quantities = shot.time.stored_steps(at_nyquist=True), task.quantities
    empty = packed_store(quantities, task.box, shot.time.nsteps, steps, shot.dtype)
    batch = _batch(task)
    packer = Packer(empty, tol, batch, shot.domain(shot.source_cells).threads, room)

    # In full precision the monitor traces would be as large as the snapshots. So the kernel fills a few rows,
    # which are then kept in 16 bits.
    cells = task.monitor_cells.mesh_cells[task.box.holds(task.monitor_cells.mesh_cells)]
    newest = MonitorTraces(quantities, cells, np.zeros((len(quantities), batch, len(cells)), shot.dtype))
    traces = np.zeros((len(quantities), len(steps), len(cells)), np.float16)
    scales = np.zeros((len(quantities), len(steps), 1), shot.dtype)

    illumination, propagation = new_illumination(shot, task), shot.forward()
    hook = SnapshotHook(Record(task.illumination), packer.store, illumination, newest)
    for start in range(0, len(steps), batch):
        snapshots = slice(start, start + batch)
        propagation.advance(int(steps[snapshots][-1]) + 1, hook)
        packer.collect(snapshots)
        exact = newest.traces[:, : len(steps[snapshots])]
        scales[:, snapshots] = np.abs(exact).max(axis=2, keepdims=True, initial=1e-30) / _HALF_PEAK
        traces[:, snapshots] = exact / scales[:, snapshots]
    if packer.size > room:
        return packer.size
    propagation.advance(propagation.nsteps, hook)
    monitor = newest._replace(traces=traces, scales=scales)
    return SourceWavefield(packer.finished(), monitor, illumination), propagation.traces
