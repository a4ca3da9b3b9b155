"""A cell of the mesh inside a kernel: what an equation writes its update with."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..compiler.code import Code


@dataclass(frozen=True)
class Cell:
    """The cell at `index`, or its neighbour `by` cells along `axis`."""

    code: Code
    space_order: int
    slots: Mapping[int, Any]  # where the levels -1, 0 and 1 are
    index: tuple[Any, ...]
    damped: tuple[int, ...]  # the axes along which the layer may act here
    states: Iterator[Any]
    used: list[Any] = field(default_factory=list)  # elements in this cell's column, after their offsets

    @property
    def axes(self) -> range:
        return range(len(self.index))

    def _element(self, name: str, slots: tuple[Any, ...], axis: int, by: int) -> Any:
        at = (index + by * (each == axis) for each, index in enumerate(self.index))
        element = self.code.array(name, *slots, *at)
        if not (axis and by):
            self.used.append((by, element))
        return element

    def level(self, name: str, level: int, axis: int = 0, by: int = 0) -> Any:
        """A stepped field, `level` steps after the current one. Level 1 may overwrite level -1."""
        return self._element(name, (self.slots[level],), axis, by)

    def value(self, name: str, axis: int = 0, by: int = 0) -> Any:
        """A coefficient, or a carried field."""
        return self._element(name, (), axis, by)

    def profile(self, name: str, axis: int, by: int = 0) -> Any:
        """The constant ``{name}{axis}``, which varies along that axis alone."""
        return self.code.array(f"{name}{axis}", self.index[axis] + by)

    def memory(self) -> Any:
        """One more of the values that a cell of the layer keeps from step to step."""
        self.used.append((0, state := next(self.states)))
        return state

    def corner_sum(self, name: str) -> Any:
        """A value of a stepped field that taps can read too. Away from a cube's corners it must stay zero."""
        row = (self.code.array(f"rim{axis}", self.index[axis], dtype=int) for axis in (0, 1))
        return self.code.array(f"{name}_corners", *row, self.index[2])
