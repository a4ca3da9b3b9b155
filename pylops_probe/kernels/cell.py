"""One cell of the grid inside a kernel. An equation writes its update in terms of this."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from sympy import Expr

from ..compiler.code import Code


@dataclass(frozen=True)
class Cell:
    """Gives the elements of the kernel's arrays at one cell, as expressions to read from or assign to.

    Methods that take `axis` and `by` give the neighbour that lies `by` cells further along `axis`. For
    example, ``cell.wavefield("u", 0, axis=1, by=-1)`` is ``u[n][z][x - 1]`` in 2D.

    Attributes
    ----------
    wavefields : tuple of str
        The names of the fields that have time levels.
    slots : mapping
        Where the time levels -1, 0 and 1 lie in a wavefield's ring buffer.
    index : tuple
        The cell's index along each axis.
    damped : tuple of int
        The axes along which the PML may act in this cell.
    pml_states : iterator
        The cell's PML memory variables that have not been handed out yet.
    streams : list
        The elements in this cell's column that were used, each after its offset in depth. The loop
        prefetches them.
    moved : tuple of int
        For a cell that `shifted` gave: how far it lies along each axis from the one that the loop is at.
    read_already : dict
        Variables that hold what was computed in this cell, so that it need not be written twice.
    """

    code: Code
    space_order: int
    wavefields: tuple[str, ...]
    slots: Mapping[int, Expr]
    index: tuple[Expr, ...]
    damped: tuple[int, ...]
    pml_states: Iterator[Expr]
    streams: list[tuple[int, Expr]] = field(default_factory=list)
    moved: tuple[int, ...] = (0, 0, 0)
    read_already: dict[object, Expr] = field(default_factory=dict)

    @property
    def axes(self) -> range:
        return range(len(self.index))

    def shifted(self, axis: int, by: int) -> Cell:
        """Return the cell that lies `by` cells further along an axis, to read from."""
        index, moved = list(self.index), list(self.moved)
        index[axis] += by
        moved[axis] += by
        return replace(self, index=tuple(index), moved=tuple(moved), read_already={})

    def _element(self, name: str, slot: tuple[Expr, ...], axis: int, by: int) -> Expr:
        cell = self.shifted(axis, by)
        element = self.code.array(name, *slot, *cell.index)
        in_this_column = not any(cell.moved[1:])
        if in_this_column:
            self.streams.append((cell.moved[0], element))
        return element

    def wavefield(self, name: str, level: int, axis: int = 0, by: int = 0) -> Expr:
        """Return a wavefield at the previous (-1), current (0) or next (1) time level.

        With only two levels in memory, writing the next one overwrites the previous one.
        """
        return self._element(name, (self.slots[level],), axis, by)

    def value(self, name: str, axis: int = 0, by: int = 0) -> Expr:
        """Return a coefficient or an auxiliary field: an array that has no time levels."""
        return self._element(name, (), axis, by)

    def any_field(self, name: str, level: int, axis: int = 0, by: int = 0) -> Expr:
        """Return a wavefield at `level`, or an auxiliary field as it stands."""
        if name in self.wavefields:
            return self.wavefield(name, level, axis, by)
        return self.value(name, axis, by)

    def profile(self, name: str, axis: int, by: int = 0) -> Expr:
        """Return the constant ``{name}{axis}``, which varies along that axis alone."""
        return self.code.array(f"{name}{axis}", self.index[axis] + by)

    def new_pml_state(self) -> Expr:
        """Return one more memory variable: a value that a cell of the PML keeps from step to step."""
        state = next(self.pml_states)
        self.streams.append((0, state))
        return state

    def pml_corner_integral(self, name: str) -> Expr:
        """Return the running integral of a wavefield that the PML needs where three faces meet, in 3D.

        Unlike the other memory variables it can be read outside the update. Cells away from the corners
        share their elements, so there it must stay zero.
        """
        rows = (self.code.array(f"corner_row{axis}", self.index[axis], dtype=int) for axis in (0, 1))
        return self.code.array(f"{name}_corners", *rows, self.index[2])
