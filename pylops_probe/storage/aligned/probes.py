"""The default storage: probes that follow the wave."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from ..._checks import Array, byte_count, positive, whole_number
from ...propagation.shot import PlannedShot, Shot
from ..probed import Probed
from ..protocol import RecordingTask, SourceWavefield, Storage, StorageTask, record_into
from ..snapshots import record_snapshots
from . import planner
from .dense import Dense
from .pilot import Basis
from .planner import DEFAULT_RANK, Probes


class _DefaultRank(int):
    """The `rank` of thin probes.

    Its type lets ``dataclasses.replace`` hand it on without making them dense.
    """


@dataclass(frozen=True, repr=False)
class AlignedProbes(Probed):
    """Probes that are delayed, in each cell, to the first arrival of the source's wave.

    Each cell then sees nearly the same pulse, so a few vectors describe it, however long the record. The
    vectors are built from the wavelet. With a free surface, ranks up to 32 also learn the multiples, from a
    short extra propagation near each source. The gradient is a projection of the true one, so it is biased.

    Without a `rank` the probes are *thin*: their coefficients have 16 bits, and are kept only in as many
    columns of the grid as the wavelength and the model call for. There are 32 of them, 48 under a free
    surface, or up to 64 for long 3D records. That takes the memory of a few copies of the model.

    Parameters
    ----------
    rank : int, optional
        Keep this many coefficients in every cell instead, at full precision. Each takes the memory of one
        copy of the model. The gradient becomes exact as the rank grows.
    tol : float, optional
        Instead of `rank`: give each shot the least storage whose estimated relative errors, plain and
        balanced, are below this. Choosing costs two more propagations, or a few more if the first choice
        fails. A Jacobian must not depend on its input, so it chooses for random data.
    memory : int or str, optional
        Instead of `rank`, or as a limit for `tol`: bytes such as ``"2GB"`` for one shot's whole gradient.
        If `Snapshots` fit, they are used. An illumination that is gathered alongside is not counted.
    seed : int, optional
        Selects the cells from which the multiples are learned.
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
        object.__setattr__(self, "_thin", self.rank is None or isinstance(self.rank, _DefaultRank))
        if self.tol is None and self.memory is None:
            rank = _DefaultRank(DEFAULT_RANK) if self._thin else whole_number(self.rank, "rank")
            object.__setattr__(self, "rank", rank)
        elif self._thin:
            object.__setattr__(self, "rank", None)
        else:
            raise ValueError("Give either a rank, or tol and memory to have it chosen; not both.")
        if self.tol is not None and positive(self.tol, "tol") >= 1:
            raise ValueError(f"tol is a relative error below 1, such as 0.05; got {self.tol}.")
        if self.memory is not None:
            object.__setattr__(self, "memory", byte_count(self.memory, "memory"))

    def __repr__(self) -> str:
        return self._repr(with_rank=not self._thin)

    def _options(self, shot: PlannedShot, task: StorageTask) -> list[Probes]:
        """Return the probes that a shot may use, the most accurate last.

        If there are none, snapshots serve.
        """
        thin = self._thin and planner.can_be_thin(shot, task)
        options: list[Probes]
        if self.rank is None:
            options = planner.candidates(shot, task, thin)
        else:
            options = [planner.default_probes(shot, task) if thin else Dense(self.rank)]
        options = [probes for probes in options if probes.rank < shot.time.samples and task.box.size]
        if self.memory is None:
            return options
        if planner.snapshots_fit(shot, task, int(self.memory)):
            return [] if self.tol is None else options
        return planner.affordable(shot, task, options, int(self.memory))

    def _nbytes(self, shot: PlannedShot, task: StorageTask) -> int:
        options = self._options(shot, task)
        if self.tol is None:
            options = options[-1:]
        elif self.memory is None:
            options = [probes for probes in options if planner.is_usual(probes)]
        snapshots = shot.time.samples * task.snapshot_bytes(shot)
        return max((probes.nbytes(shot, task) for probes in options), default=snapshots)

    def _record(self, shot: Shot, task: RecordingTask) -> tuple[SourceWavefield, Array]:
        options = self._options(shot, task)
        if not options:
            return record_snapshots(shot, task)
        basis = Basis(shot, task.quantities, self._generator(shot, task))
        if self.tol is not None:
            if recorded := planner.record_within_tolerance(shot, task, options, basis, self.tol):
                return recorded
            if self.memory is None or planner.snapshots_fit(shot, task, int(self.memory)):
                return record_snapshots(shot, task)
        return record_into(shot, task, options[-1].new_store(shot, task, basis))


def as_saved(storage: Storage, saved: object) -> Storage:
    """Return `storage`, or the dense probes of the same rank if `saved` is their ``repr``.

    In the first release ``AlignedProbes()`` were dense, and its saved runs must go on with those.
    """
    if not (isinstance(storage, AlignedProbes) and storage.rank):
        return storage
    dense = replace(storage, rank=int(storage.rank))
    return dense if repr(dense) == saved else storage
