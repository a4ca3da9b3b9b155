"""Checks and small helpers that the inversion drivers share."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, real_array
from ..fitting.data_operator import DataOperator, PerShot, split_operator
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


def migration_weights(
    data_operator: DataOperator | None, survey: Survey, shots: Sequence[int], driver: str
) -> PerShot | None:
    """Check the data operator of a `driver` that applies it once to each gather."""
    per_shot, whole = split_operator(data_operator, survey)
    if whole is not None:
        raise ValueError(
            f"{driver} works shot by shot, but data_operator acts on all shots together. "
            "Apply it to the data first, or pass a callable shot -> operator."
        )
    for shot in shots:
        operator = per_shot(shot) if per_shot else None
        if operator is not None and (operator.shape[0] != operator.shape[1] or operator.dtype.kind == "c"):
            raise ValueError(
                f"{driver} needs a data_operator that gives real traces of the same shape as it takes."
            )
    return per_shot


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
