"""Checks and small helpers that the inversion drivers share."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, real_array
from ..operators.modeling import Modeling
from ..survey import LazyData, Survey, check_data


def check_problem(F: Modeling, data: ArrayLike | LazyData) -> Array | LazyData:
    """Check the first two arguments of a driver, and return the data; lazy ones stay unread."""
    if not isinstance(F, Modeling):
        raise ValueError(f"The first argument must be a pp.Modeling, got {type(F).__name__}.")
    return check_data(data, F.survey)


def read_gather(data: Array | LazyData, survey: Survey, shot: int) -> Array:
    """Read one shot's traces, in float64."""
    return real_array(data[survey.rows(shot)], f"The data of shot {shot}", float)


def read_gathers(data: Array | LazyData, survey: Survey, shots: Sequence[int]) -> Array:
    """Read several shots' traces, one shot after another."""
    return np.vstack([read_gather(data, survey, shot) for shot in shots])


def check_callback(callback: object) -> None:
    """Refuse a callback that would only fail after the first iteration."""
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function of one argument, got {callback!r}.")


class WarnOnce:
    """Let each kind of warning through once, though its figures differ from one iteration to the next."""

    def __init__(self) -> None:
        self._seen: set[tuple[type, str]] = set()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        caught: list[warnings.WarningMessage] = []
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                yield
        finally:
            for warning in caught:
                kind = (warning.category, re.sub(r"[-+.\d]+(e[-+]\d+)?", "", str(warning.message)))
                if kind not in self._seen:
                    self._seen.add(kind)
                    # Past this generator, contextlib and the driver, to the user's line.
                    warnings.warn(warning.message, stacklevel=4)
