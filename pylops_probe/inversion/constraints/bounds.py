"""Bounds on a model, with fixed cells."""

from __future__ import annotations

import numpy as np
import pyproximal
from numpy.typing import ArrayLike

from ..._checks import Array, free_cells, real_array


def limits(lower: ArrayLike, upper: ArrayLike, shape: tuple[int, ...]) -> tuple[Array, Array]:
    def limit(value: ArrayLike, name: str) -> Array:
        array = np.asarray(value, float)
        if np.isnan(array).any() or array.shape not in ((), shape, (np.prod(shape),)):
            raise ValueError(f"The {name} bound must be a number or an array of shape {shape}, without NaN.")
        return array.reshape(shape) if array.ndim else array

    low, high = limit(lower, "lower"), limit(upper, "upper")
    if (low > high).any():
        raise ValueError("The lower bound is above the upper one; give them as (lower, upper).")
    return low, high


def masked_box(x0: ArrayLike, lower: ArrayLike, upper: ArrayLike, *, mask: ArrayLike) -> pyproximal.Box:
    """Return bounds that also pin some cells to their starting values.

    Parameters
    ----------
    x0 : array_like
        The starting model, flat if the solver's is.
    lower, upper : float or array_like
        Bounds on the free cells, in the units of `x0`.
    mask : array_like of bool
        True where the model may change. It has as many cells as `x0`.

    Returns
    -------
    pyproximal.Box
        Its bounds have the shape of `x0`.
    """
    start = real_array(x0, "x0", float)
    shape = np.shape(mask) if start.ndim == 1 and np.size(mask) == start.size else start.shape
    free, fixed = free_cells(mask, shape), start.reshape(shape)
    low, high = (np.where(free, limit, fixed).reshape(start.shape) for limit in limits(lower, upper, shape))
    return pyproximal.Box(low, high)
