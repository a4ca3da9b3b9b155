"""What a reader has to tell its user, gathered so that one message covers it all."""

from __future__ import annotations

import warnings
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


@dataclass
class Findings:
    """Problems, which stop the reading, and notes, which become warnings."""

    name: str
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def stop_on_problems(self) -> None:
        if self.problems:
            raise ValueError(f"{self.name}: {' '.join(self.problems)}")

    def fatal(self, problem: str) -> ValueError:
        """The error for a problem past which nothing more can be checked."""
        return ValueError(f"{self.name}: {' '.join([*self.problems, problem])}")

    def warn(self) -> None:
        for note in dict.fromkeys(self.notes):
            warnings.warn(f"{self.name}: {note}", stacklevel=3)


def span(values: ArrayLike) -> str:
    """Write one value, or a range."""
    low, high = (f"{float(value) + 0:.9g}" for value in (np.min(values), np.max(values)))
    return low if low == high else f"{low} to {high}"


def check_choice(value: Any, name: str, choices: Collection[Any]) -> None:
    """Refuse a keyword that is given and is none of `choices`."""
    if value is not None and value not in list(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}.")
