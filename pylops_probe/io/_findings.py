"""What a reader has to tell its user, gathered so that one message covers it all."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .._wording import literal

# Doubts that the user may know to be unfounded, and then names in `accept`.
SHOT_DOUBTS = (
    "gains",
    "positions",
    "processing",
    "projection",
    "repeats",
    "sensor",
    "source_type",
    "topography",
)
MODEL_DOUBTS = ("axes", "gains", "origin", "projection", "shape", "spacing", "upside_down")


@dataclass
class Findings:
    """Problems, which stop the reading, and notes, which become warnings."""

    name: str
    accepted: Collection[str] = ()
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def doubt(self, word: str, text: str) -> None:
        """Note what `accept=word` confirms."""
        if word not in self.accepted:
            self.notes.append(f"{text} If it is right as it is, give accept='{word}'.")

    def stop_on_problems(self) -> None:
        if self.problems:
            raise ValueError(f"{self.name}: {' '.join(self.problems)}")

    def fatal(self, problem: str) -> ValueError:
        """The error for a problem past which nothing more can be checked."""
        return ValueError(f"{self.name}: {' '.join([*self.problems, problem])}")

    def warn(self) -> None:
        for note in dict.fromkeys(self.notes):
            warnings.warn(f"{self.name}: {note}", stacklevel=3)


def as_accepted(accept: str | Iterable[str] | None, doubts: Collection[str]) -> tuple[str, ...]:
    """Check the keyword `accept`."""
    words = tuple(accept) if isinstance(accept, Iterable) and not isinstance(accept, str) else (accept,)
    for word in words:
        check_choice(word, "accept", doubts)
    return tuple(word for word in words if word)


def span(values: ArrayLike) -> str:
    """Write one value, or a range."""
    low, high = (f"{float(value) + 0:.9g}" for value in (np.min(values), np.max(values)))
    return low if low == high else f"{low} to {high}"


def check_choice(value: object, name: str, choices: Collection[object]) -> None:
    """Refuse a keyword that is given and is none of `choices`."""
    if value is not None and value not in list(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(literal, choices))}, got {literal(value)}.")


def refuse_unused(keywords: Mapping[str, object], case: str) -> None:
    """Refuse keywords that would be ignored."""
    if names := [f"{name}=" for name, value in keywords.items() if value is not None]:
        raise ValueError(f"{', '.join(names)} cannot apply to {case}; leave it out.")
