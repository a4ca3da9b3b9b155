"""Series of numbers, as a job file writes them."""

from __future__ import annotations

import math

import numpy as np

from .._checks import Array

_MOST_VALUES = 10_000_000


def series(value: float | list[float] | dict[str, float], name: str) -> Array:
    """Return the values of a number, a list, or a range ``{start, stop, step}`` that includes its stop."""
    if not isinstance(value, dict):
        return np.atleast_1d(value)
    start, stop, step = value["start"], value["stop"], value["step"]
    steps = (stop - start) / step if step else -1
    if not 0 <= steps < _MOST_VALUES:
        too_many = f", which is over {_MOST_VALUES:,} values" if steps > 0 else ""
        raise ValueError(f"{name} cannot go from {start:g} to {stop:g} in steps of {step:g}{too_many}.")
    # The allowance keeps the stop where rounding leaves the count of steps just short of a whole number.
    return start + step * np.arange(math.floor(steps + 1e-9) + 1)
