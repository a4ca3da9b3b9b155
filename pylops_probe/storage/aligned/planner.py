"""Which aligned probes a shot gets: by default, for a limit on memory, or for a tolerance on the error."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

from ..._checks import Array, format_bytes
from ...propagation.shot import PlannedShot, Shot
from ..protocol import RecordingTask, SourceWavefield, StorageTask, record_into
from ..stores.thin import NEIGHBOURS
from . import columns, dense
from .dense import Dense
from .pilot import Basis
from .thin import Thin
from .trial import Trial

DEFAULT_RANK = 32
_RANK_WITH_MULTIPLES, _HIGHEST_THIN_RANK = 48, 64
# Each rank has its own kernel, so only these are tried. Thin ones fill whole SIMD vectors.
_DENSE_RANKS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
_THIN_RANKS = (8, 16, 24, 32, 48)
_SAFETY = 0.75  # of the tolerance, since the error is estimated from a sample

Probes = Dense | Thin


def can_be_thin(shot: PlannedShot, task: StorageTask) -> bool:
    """A device cannot call the C code of thin probes, and their interpolation needs a few columns."""
    return not shot.scheme.offload and min(task.box.shape[1:]) >= NEIGHBOURS


def _thin_rank(shot: PlannedShot) -> int:
    """Long records hold more multiples. In 3D, where probes cost least, there is one for five snapshots."""
    rank = _RANK_WITH_MULTIPLES if shot.mesh.reflects else DEFAULT_RANK
    if shot.mesh.ndim == 2:
        return rank
    return min(max(16 * math.ceil(shot.time.samples / 80), rank), _HIGHEST_THIN_RANK)


def default_probes(shot: PlannedShot, task: StorageTask) -> Thin:
    rank = _thin_rank(shot)
    return Thin(rank, columns.kept(shot, task.box, columns.densities(shot, task.box, rank)))


def candidates(shot: PlannedShot, task: StorageTask, thin: bool) -> list[Probes]:
    """Return the probes to choose among, from the least accurate to the most."""
    if not thin:
        return [Dense(rank) for rank in _DENSE_RANKS]
    densities = columns.densities(shot, task.box, _thin_rank(shot))
    usual, closer = columns.kept(shot, task.box, densities), columns.kept(shot, task.box, densities, factor=2)
    return [
        Dense(1),
        Dense(2),
        *(Thin(rank, usual) for rank in _THIN_RANKS),
        Thin(48, closer),
        Thin(64, closer),
        *(Dense(rank) for rank in _DENSE_RANKS[-4:]),
    ]


def is_usual(probes: Probes) -> bool:
    """Return whether a tolerance is commonly met by these probes or smaller ones. Plans count on that."""
    return probes.rank <= (_RANK_WITH_MULTIPLES if isinstance(probes, Thin) else DEFAULT_RANK)


def snapshots_fit(shot: PlannedShot, task: StorageTask, memory: int) -> bool:
    """Return whether a gradient with snapshots at the Nyquist sampling stays within `memory` bytes."""
    return task.other_bytes + shot.time.samples * task.snapshot_bytes(shot) <= memory


def affordable(shot: PlannedShot, task: StorageTask, options: Sequence[Probes], memory: int) -> list[Probes]:
    """Return the options with which a gradient stays within `memory` bytes."""
    within = [probes for probes in options if task.other_bytes + probes.nbytes(shot, task) <= memory]
    if within or not options:
        return within
    if isinstance(shot, Shot):
        least = format_bytes(task.other_bytes + options[0].nbytes(shot, task))
        raise ValueError(
            f"memory={format_bytes(memory)} is too little: the wavefields and one probe of "
            f"shot {shot.acquisition.index} take {least}. Raise it."
        )
    # A planned shot counts the whole grid, of which the real one may need far less.
    return [options[0]]


def record_within_tolerance(
    shot: Shot, task: RecordingTask, options: Sequence[Probes], basis: Basis, tolerance: float
) -> tuple[SourceWavefield, Array] | None:
    """Record with the first of the options that meets the tolerance. Return None if none does.

    What a rank leaves out is known beforehand, from the traces of the monitor cells. What thinning loses is
    known only once the store is filled.
    """
    trial, limit = Trial(shot, task), _SAFETY * tolerance
    errors = _errors_of_ranks(shot, task, trial, basis, sorted({probes.rank for probes in options}))
    for probes in options:
        if errors[probes.rank] <= limit:
            source, traces = record_into(shot, task, probes.new_store(shot, task, basis))
            if isinstance(probes, Dense) or trial.error_of_store(source.store) <= limit:
                return source, traces
            del source, traces  # before the next store is made
    return None


def _errors_of_ranks(
    shot: Shot, task: StorageTask, trial: Trial, basis: Basis, ranks: list[int]
) -> dict[int, float]:
    first, last = dense.windows(shot, task)
    errors: dict[int, float] = {}
    # The vectors of a lower rank are the first of a higher one's, if both are piloted or neither is.
    for _, group in itertools.groupby(ranks, basis.is_piloted):
        nested = list(group)
        errors |= trial.errors_of_ranks(basis.table(nested[-1]), first, last, nested)
    return errors
