"""Observed data on their way to the workers that run the shots."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks import Array, real_array
from ..survey import LazyData, Survey


class ShotTask(NamedTuple):
    """A shot's number, with its gather if that was in the caller's memory."""

    shot: int
    gather: Array | None = None


@dataclass(frozen=True)
class Observed:
    """A survey and its data.

    An array goes to workers shot by shot, in `tasks`. Lazy data they read themselves.
    """

    survey: Survey
    data: Array | LazyData | None = None

    def __getstate__(self) -> dict[str, object]:
        return {"survey": self.survey, "data": None if isinstance(self.data, np.ndarray) else self.data}

    def tasks(self, shots: Sequence[int]) -> Iterator[ShotTask]:
        for shot in shots:
            yield ShotTask(
                shot, self.data[self.survey.rows(shot)] if isinstance(self.data, np.ndarray) else None
            )

    def read(self, task: ShotTask) -> Array:
        """Return a shot's gather, shape (nreceivers, nt)."""
        if task.gather is not None:
            return task.gather
        assert self.data is not None
        return real_array(self.data[self.survey.rows(task.shot)], f"The data of shot {task.shot}")
