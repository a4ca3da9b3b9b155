"""Observed data on their way to the shots."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, real_array
from ..survey import Survey


class ShotTask(NamedTuple):
    """A shot's number, with its gather if that was in the caller's memory."""

    shot: int
    gather: Array | None = None


@dataclass(frozen=True)
class Observed:
    """An array goes to workers shot by shot. Lazy data go whole, and each worker reads its own shots."""

    survey: Survey
    data: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | ({"data": None} if isinstance(self.data, np.ndarray) else {})

    def tickets(self, shots: Sequence[int]) -> Iterator[ShotTask]:
        in_memory = isinstance(self.data, np.ndarray)
        return (ShotTask(i, self.data[self.survey.rows(i)] if in_memory else None) for i in shots)

    def read(self, ticket: ShotTask) -> Array:
        if ticket.gather is not None:
            return ticket.gather
        return real_array(self.data[self.survey.rows(ticket.shot)], f"The data of shot {ticket.shot}")
