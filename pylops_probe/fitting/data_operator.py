"""A user's ``data_operator=``, in any of its forms."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pylops
from scipy.sparse.linalg import LinearOperator as SciPyOperator

from .._checks import Array
from ..survey import Survey
from .filters import ShotOperator, for_shot, suits

# Gives the operator on a shot's gather, or None to leave that gather as it is.
PerShot: TypeAlias = Callable[[int], pylops.LinearOperator | None]
# What users may pass: an operator on one gather or on all the data, or one for each shot.
DataOperator: TypeAlias = pylops.LinearOperator | SciPyOperator | PerShot


class _EveryShot:
    """One operator for all shots. A lambda would not pickle."""

    def __init__(self, operator: pylops.LinearOperator) -> None:
        self._operator = operator

    def __call__(self, shot: int) -> pylops.LinearOperator:
        return self._operator


def split_operator(
    operator: DataOperator | None, survey: Survey
) -> tuple[PerShot | None, pylops.LinearOperator | None]:
    """Check a data operator, and return it as ``(shot -> operator, None)`` or ``(None, operator)``."""
    if operator is None:
        return None, None
    if isinstance(operator, ShotOperator):
        if not suits(operator, survey):
            raise ValueError("The data operator was built for another survey; build it from F.survey.")
        return functools.partial(for_shot, operator), None
    sizes = [len(spread) * survey.nt for spread in survey.receivers]
    if isinstance(operator, pylops.LinearOperator | SciPyOperator):
        linear = pylops.aslinearoperator(operator)
        if set(sizes) == {linear.shape[1]}:
            return _EveryShot(linear), None
        if linear.shape[1] == sum(sizes):
            return None, linear
        raise ValueError(
            f"The data operator takes {linear.shape[1]} samples. It must take the whole data, "
            f"{(survey.ntraces, survey.nt)}, or one gather where all have the same shape; "
            "else pass a callable shot -> operator."
        )
    if not callable(operator) or isinstance(operator, type):
        raise ValueError(
            "The data operator must be a PyLops operator or a callable shot -> operator, got "
            f"{type(operator).__name__}. Wrap an array of weights in pylops.Diagonal."
        )
    for shot, size in enumerate(sizes):
        part = operator(shot)
        if part is not None and not (isinstance(part, pylops.LinearOperator) and part.shape[1] == size):
            raise ValueError(
                f"The data operator of shot {shot} is {part!r}; it must be None or a PyLops operator on "
                f"that shot's gather, {(size // survey.nt, survey.nt)}."
            )
    return operator, None


def process(operator: pylops.LinearOperator | None, traces: Array) -> Array:
    """Apply a data operator, giving the result a time axis wherever the operator tells of one."""
    if operator is None:
        return traces
    flat = len(operator.dimsd) == 1 and operator.shape[0] % traces.shape[-1] == 0
    result = np.asarray(operator.matvec(traces.flatten()))
    result = result.astype(np.result_type(result.dtype, float), copy=False)
    return result.reshape((-1, traces.shape[-1]) if flat else operator.dimsd)
