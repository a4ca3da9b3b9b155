"""Probes that follow the wave: one basis, delayed in each cell to the first arrival there."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._checks import Array, byte_count, format_bytes, positive, whole_number
from ..propagation.arrivals import first_arrivals
from ..propagation.shot import PlannedShot, Shot
from . import columns
from .pilot import LAGS, Basis
from .probed import Probed, last_steps, probed_bytes, watch_bytes
from .protocol import RecordingTask, SourceWavefield, Storage, StorageTask, record_into
from .snapshots import record_snapshots
from .stores.dense import DenseProbes, probed_store, step_numbers
from .stores.snapshots import StoredWavefield, rows_at
from .stores.thin import NEIGHBOURS, delay_dtype, thin_store
from .trial import Trial

_DEFAULT_RANK, _WITH_MULTIPLES = 32, 48
# Each rank has its own kernel, so `tol` and `memory` choose among these. Thin ones are whole vectors.
_RANKS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
_SAFETY = 0.75  # of `tol`, since the error is estimated from a sample
_ROWS, _BITS = 12, (2, 6)  # of a thin table in a stride; the fewest and most of a delay within a row


class _Grade(NamedTuple):
    """A rank, and the columns that are kept along each lateral axis; none for dense probes."""

    rank: int
    nodes: Sequence[Array] = ()

    def nbytes(self, shot: PlannedShot, need: StorageTask) -> int:
        if not self.nodes:
            return probed_bytes(shot, need, self.rank)
        time, zone, (rows, shift) = shot.time, need.zone, _units(shot, need)
        nodes = zone.shape[0] * math.prod(map(len, self.nodes))
        lags = min(time.samples, max(LAGS, 2 * self.rank)) * time.stride * rows + 2
        windows = (zone.size + nodes) * delay_dtype(time.nsteps * rows << shift).itemsize
        return (
            len(need.fields) * (self.rank * (2 * nodes + 4 * lags) + 4 * nodes)
            + windows
            + watch_bytes(shot, need)
        )


def _thin_rank(shot: PlannedShot) -> int:
    """Long records hold more multiples. In 3D, where probes cost least, there is one for five samples."""
    rank = _WITH_MULTIPLES if shot.mesh.reflects else _DEFAULT_RANK
    return rank if shot.mesh.ndim == 2 else min(max(16 * math.ceil(shot.time.samples / 80), rank), 64)


def _units(shot: PlannedShot, need: StorageTask) -> tuple[int, int]:
    """The rows of a thin table in a step, and the bits of a delay within a row.

    Rounding a delay adds noise from cell to cell, but it should fit in 16 bits. Not so for the pressure,
    whose image is differentiated twice.
    """
    rows = math.ceil(_ROWS / shot.time.stride)
    spare = 16 - (shot.time.nsteps * rows).bit_length()
    narrow = spare >= _BITS[0] and "pressure" not in need.fields
    return rows, min(spare, _BITS[1]) if narrow else _BITS[1]


@dataclass(frozen=True, repr=False)
class AlignedProbes(Probed):
    """Probes that are delayed, in each cell, to the first arrival of the source's wave.

    The rank then goes to the shape of the wave and its later arrivals, not to when it comes. The basis is
    built from the wavelet. With a free surface, ranks up to 32 also learn the multiples, from a pilot sweep
    near each source. The estimate is a projection, so it is biased.

    Without a `rank` the probes are *thin*: 32 of them, 48 under a free surface, or up to 64 for long 3D
    records. They have 16 bits, and are kept only in as many columns as the wavelength and the model call for.
    That takes the memory of a few fields.

    Parameters
    ----------
    rank : int, optional
        Number of whole real fields to keep instead. They become exact as it grows.
    tol : float, optional
        Instead of `rank`: give each shot the least storage whose estimated relative errors, plain and
        balanced, are below this. It costs two more sweeps, or a few more if thinning must be undone. A
        Jacobian must not depend on its input, so it chooses for noise.
    memory : int or str, optional
        Instead of `rank`, or as a limit for `tol`: bytes such as ``"2GB"`` for one shot's whole gradient.
        If `Snapshots` fit, they are used. An illumination that is gathered alongside is not counted.
    seed : int, optional
        The pilot's cells are drawn from (seed, draw, shot).
    edges : bool, optional
        Whether to probe the absorbing layer too, whose share belongs to the gradient in the model's
        outermost cells. By default it is probed, except in 3D models of over a million cells.
    """

    rank: int | None = None
    tol: float | None = field(default=None, kw_only=True)
    memory: int | str | None = field(default=None, kw_only=True)
    _thin: bool = field(default=True, init=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "_thin", self.rank is None)
        if self.tol is None and self.memory is None:
            rank = _DEFAULT_RANK if self.rank is None else whole_number(self.rank, "rank")
            object.__setattr__(self, "rank", rank)
        elif self.rank is not None:
            raise ValueError("Give either a rank, or tol and memory to have it chosen; not both.")
        if self.tol is not None and positive(self.tol, "tol") >= 1:
            raise ValueError(f"tol is a relative error below 1, such as 0.05; got {self.tol}.")
        if self.memory is not None:
            object.__setattr__(self, "memory", byte_count(self.memory, "memory"))

    def __repr__(self) -> str:
        text = super().__repr__()
        return text.replace(f"({self.rank}", "(").replace("(, ", "(") if self._thin else text

    def _grades(self, shot: PlannedShot, need: StorageTask) -> list[_Grade]:
        """Those that may be used, the best last. If there are none, snapshots serve."""
        # A device cannot call the C of thin probes.
        thin = self._thin and not shot.scheme.offload and min(need.zone.shape[1:]) >= NEIGHBOURS
        rank = _thin_rank(shot) if thin else self.rank or _DEFAULT_RANK
        densities = columns.densities(shot, need.zone, rank) if thin else []
        usual, closer = (
            columns.kept(shot, need.zone, densities, factor) if thin else () for factor in (1, 2)
        )
        if self.rank is not None:
            grades = [_Grade(rank, usual)]
        elif thin:
            grades = [_Grade(1), _Grade(2), *(_Grade(rank, usual) for rank in (8, 16, 24, 32, 48))]
            grades += [_Grade(48, closer), _Grade(64, closer), *map(_Grade, _RANKS[-4:])]
        else:
            grades = [*map(_Grade, _RANKS)]
        grades = [each for each in grades if each.rank < shot.time.samples and need.zone.size]
        if self.memory is None:
            return grades
        spare = int(self.memory) - need.beside
        if shot.time.samples * need.field_bytes(shot) <= spare:
            return [] if self.tol is None else grades
        affordable = [each for each in grades if each.nbytes(shot, need) <= spare]
        if grades and not affordable and isinstance(shot, Shot):
            least = format_bytes(need.beside + grades[0].nbytes(shot, need))
            raise ValueError(
                f"memory={format_bytes(int(self.memory))} is too little: the wavefields and one probe of "
                f"shot {shot.acquisition.index} take {least}. Raise it."
            )
        return affordable or grades[:1]

    def _nbytes(self, shot: PlannedShot, need: StorageTask) -> int:
        grades = self._grades(shot, need)
        if self.tol is not None and self.memory is None:  # the usual case; snapshots are the last resort
            grades = [each for each in grades if each.rank <= 48 and (each.nodes or each.rank <= 32)]
        sizes = [each.nbytes(shot, need) for each in grades[0 if self.tol else -1 :]]
        return max(sizes, default=shot.time.samples * need.field_bytes(shot))

    def _record(self, shot: Shot, request: RecordingTask) -> tuple[SourceWavefield, Array]:
        grades = self._grades(shot, request)
        if not grades:
            return record_snapshots(shot, request)
        basis = Basis(shot, request.fields, self._generator(shot, request))
        if self.tol is None:
            return record_into(shot, request, _store(shot, request, basis, grades[-1]))

        trial, ranks = Trial(shot, request), sorted({each.rank for each in grades})
        windows, errors = _windows(shot, request), []
        # The vectors of a lower rank are the first of a higher one's, if both are piloted or neither is.
        for _, group in itertools.groupby(ranks, basis.piloted):
            some = list(group)
            errors += trial.errors_of_ranks(basis.table(some[-1]), *windows, some)
        enough = {rank for rank, error in zip(ranks, errors, strict=True) if error <= _SAFETY * self.tol}
        del windows
        for grade in (each for each in grades if each.rank in enough):
            background, traces = record_into(shot, request, _store(shot, request, basis, grade))
            if not grade.nodes or trial.error_of_store(background.store) <= _SAFETY * self.tol:
                return background, traces
            del background, traces
        snapshots = request.beside + shot.time.samples * request.field_bytes(shot)
        if self.memory is None or snapshots <= int(self.memory):
            return record_snapshots(shot, request)
        return record_into(shot, request, _store(shot, request, basis, grades[-1]))


def as_saved(storage: Storage, saved: object) -> Storage:
    """`storage`, or its dense twin if that is the one whose ``repr`` a saved run holds."""
    twin = replace(storage) if isinstance(storage, AlignedProbes) else storage
    return twin if repr(twin) == saved else storage


def _windows(shot: Shot, need: StorageTask) -> tuple[Array, Array]:
    first = step_numbers(first_arrivals(shot, need.zone), shot.time.nsteps)
    return first, last_steps(shot, need.zone.indices)


def _dense(shot: Shot, need: StorageTask, table: Array) -> DenseProbes:
    (first, last), nsteps = _windows(shot, need), shot.time.nsteps
    support = min(table.shape[1] - 1, nsteps)  # a cell need not be visited after the vectors have ended
    np.minimum(last, np.minimum(first, nsteps - support) + support, out=last)
    return probed_store(
        need.fields, need.zone, nsteps, shot.time.stored_steps(True), table, first, last, True
    )


def _store(shot: Shot, need: StorageTask, basis: Basis, grade: _Grade) -> StoredWavefield:
    if not grade.nodes:
        return _dense(shot, need, basis.table(grade.rank))
    zone, nsteps, steps = need.zone, shot.time.nsteps, shot.time.stored_steps(True)
    rows, shift = _units(shot, need)
    units = rows << shift
    delays = first_arrivals(shot, zone)
    delays *= units
    np.rint(delays.clip(0, nsteps * units, out=delays), out=delays)
    delays = delays.astype(delay_dtype(nsteps * units))
    nodes = grade.nodes
    cells = [zone.indices[0], *(each + corner for each, corner in zip(nodes, zone.lo[1:], strict=True))]
    last = last_steps(shot, cells).astype(delays.dtype) * delays.dtype.type(units)
    table, times = basis.table(grade.rank, rows, "float32"), rows_at(steps, nsteps, steps * units)
    return thin_store(need.fields, zone, times, table, shift, delays, last, nodes, shot.dtype)
