"""The verdict on a model."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ..._checks import Array

Level = Literal["good", "doubtful", "failed"]
_WORST_FIRST: tuple[Level, ...] = ("failed", "doubtful", "good")


class Reason(NamedTuple):
    """One finding in plain words, and the best level that it allows."""

    level: Level
    text: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Verdict:
    """Whether a model can be trusted, as far as its data can tell.

    Attributes
    ----------
    level : {"good", "doubtful", "failed"}
        "Good" says that no check found a fault, not that the model is true.
    reasons : tuple of str
        The findings in plain words, the worst first, each with what to try.
    coverage : numpy.ndarray, shaped like the model
        1 where transmitted waves constrain the velocity, 0.5 where only reflections reach, and 0 where
        the data see nothing.
    figures : dict of str to float
        The numbers behind the reasons, such as ``"windows_off"``. The manual lists them.
    """

    level: Level
    reasons: tuple[str, ...]
    coverage: Array = field(repr=False)
    figures: dict[str, float] = field(repr=False)

    def __str__(self) -> str:
        return "\n".join([f"The verdict is {self.level}.", *(f"- {reason}" for reason in self.reasons)])


def verdict_of(reasons: Iterable[Reason], coverage: Array, figures: dict[str, float]) -> Verdict:
    """Return the verdict that the worst of the reasons gives."""
    ordered = sorted(reasons, key=lambda reason: _WORST_FIRST.index(reason.level))
    texts = tuple(reason.text for reason in ordered)
    return Verdict(level=ordered[0].level, reasons=texts, coverage=coverage, figures=figures)
