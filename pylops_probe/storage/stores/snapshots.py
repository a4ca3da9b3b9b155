"""The plainest store, which keeps snapshots; and the protocol by which kernels reach any store."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from sympy import Expr, Max, Min

from ..._checks import Array
from ...compiler.buffers import zeros
from ...compiler.call import Arguments
from ...compiler.code import Role
from ...grid.box import Box
from ...kernels.quantities import Quantity
from ...kernels.step import Step

Index = tuple[Expr, ...]


class Visit(NamedTuple):
    """Inside a kernel, the cells from `lo` to `hi` of a store's box, at a step that uses its `row`."""

    step: Step
    thread: Expr
    row: Expr
    lo: Index
    hi: Index


@contextmanager
def live_parts(
    step: Step, row: Expr, role: Role = "parts", within: tuple[Sequence[Expr], Sequence[Expr]] = ((), ())
) -> Iterator[Visit]:
    """Loop over the part of each live box that the store covers. `role` says whether threads share them.

    `within` may narrow that to a lower and an upper corner, along the first axes.
    """
    code, lo, hi = step.code, [], []
    with step.active_boxes(role) as box, code.when(box.live > 0):
        for axis in range(step.ndim):
            corner, size = code.scalar(f"store_corner{axis}", int), code.scalar(f"store_size{axis}", int)
            start, stop = 0, size
            if axis < len(within[0]):
                start, stop = within[0][axis], code.let("stop", Min(within[1][axis], size), int)
            lo.append(code.let("lo", Max(box.lo[axis] - corner, start), int))
            hi.append(code.let("hi", Min(box.hi[axis] - corner, stop), int))
        with code.when(*(start < stop for start, stop in zip(lo, hi, strict=True))):
            yield Visit(step, box.thread, row, tuple(lo), tuple(hi))


class Layout(ABC):
    """How kernels reach a kind of store. It is an immutable value, and part of their key."""

    def visits(self, step: Step, row: Expr, count: int, writes: bool) -> AbstractContextManager[Visit]:
        """Loop over the live cells, in the boxes in which `count` quantities are then written or read."""
        return live_parts(step, row)

    @abstractmethod
    def write(self, visit: Visit, values: Callable[[Index], Sequence[Expr]]) -> None:
        """Write the statements that store each quantity in each cell. `values` gives them at an index."""

    @abstractmethod
    def read(self, visit: Visit, count: int, use: Callable[[Index, Sequence[Expr]], None]) -> None:
        """Call `use` with each index and the `count` quantities there, unless those are known to be zero."""


@dataclass(frozen=True)
class _Snapshots(Layout):
    def write(self, visit: Visit, values: Callable[[Index], Sequence[Expr]]) -> None:
        code = visit.step.code
        with visit.step.cells(visit.lo, visit.hi) as index:
            for field, value in enumerate(values(index)):
                code.set(code.array("values", field, visit.row, *index), value)

    def read(self, visit: Visit, count: int, use: Callable[[Index, Sequence[Expr]], None]) -> None:
        with visit.step.cells(visit.lo, visit.hi) as index:
            use(index, [visit.step.code.array("values", field, visit.row, *index) for field in range(count)])


@dataclass(frozen=True)
class StoredWavefield:
    """The history of some quantities in the cells of `box`.

    `values` has the shape (quantities, rows, *box.shape).

    `rows` gives each time step's row, or -1 if that step is not stored.
    """

    quantities: tuple[Quantity, ...]
    box: Box
    rows: Array
    values: Array

    @property
    def layout(self) -> Layout:
        return _Snapshots()

    @property
    def rank(self) -> int:
        """The number of probes; 0 if nothing is probed."""
        return 0

    @property
    def lossy(self) -> bool:
        """Whether it gives back only an approximation of what was written."""
        return self.rank > 0

    def arguments(self, threads: int) -> Arguments:
        """Return what the statements of its `layout` read."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray | int)}

    @property
    def nbytes(self) -> int:
        arrays = [value for value in vars(self).values() if isinstance(value, np.ndarray)]
        return sum(array.nbytes for array in arrays) - self.rows.nbytes


def rows_at(steps: Array, nsteps: int, rows: Array) -> Array:
    """Return a `StoredWavefield.rows` in which `steps` have these `rows`."""
    result = np.full(nsteps, -1, np.int32)
    result[steps] = rows
    return result


def snapshot_store(
    quantities: tuple[Quantity, ...], box: Box, nsteps: int, steps: Array, slots: int, dtype: str
) -> StoredWavefield:
    """Return an empty store for snapshots at `steps`, which take `slots` slots in turn."""
    rows = rows_at(steps, nsteps, np.arange(len(steps)) % slots)
    return StoredWavefield(quantities, box, rows, zeros((len(quantities), slots, *box.shape), dtype))
