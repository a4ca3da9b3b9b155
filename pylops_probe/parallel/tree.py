"""Summing the shots in one fixed tree, so that the last bit does not depend on where or when they ran."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

# A worker holds this many terms at once, and a serial run one partial sum for each power of it.
_BRANCHES = 8


class TaskOutput(NamedTuple):
    """A task's `result` for the caller, its `term` of a sum, and what is `kept` for a later task.

    They are apart so that a cluster can leave the last two, which are large, on its workers.
    """

    result: Any = None
    term: Any = None
    kept: Any = None  # it has `nbytes`


class Sum(Protocol):
    def add(self, term: Any) -> None: ...

    def as_term(self) -> Any: ...


class Tree:
    """Sums terms in groups of eight, then those sums in groups of eight, and so on.

    `new` makes an empty sum.
    """

    def __init__(self, new: Callable[[], Sum]) -> None:
        self.new = new
        self._sums: list[Sum] = []
        self._counts: list[int] = []

    def add(self, term: object, level: int = 0) -> None:
        if level == len(self._sums):
            self._sums.append(self.new())
            self._counts.append(0)
        elif self._counts[level] == _BRANCHES:
            self.add(self._sums[level].as_term(), level + 1)
            self._sums[level], self._counts[level] = self.new(), 0
        self._sums[level].add(term)
        self._counts[level] += 1

    def total(self) -> Any:
        """Return the sum of all terms, as made by `new`. That empties the tree."""
        while len(self._sums) > 1:
            self._counts.pop(0)
            self.add(self._sums.pop(0).as_term())
        self._counts.clear()
        return self._sums.pop()
