"""Values that lie halfway between the cells. Element i of such an array lies at ``i + 1/2``."""

from __future__ import annotations

import functools
from collections.abc import Iterable

import numpy as np

from .._checks import Array


def lagrange_weights(samples: Array, position: Array) -> Array:
    """Return the weights, shape (..., n), of the polynomial through n `samples` at each `position`."""
    others = ~np.eye(samples.shape[-1], dtype=bool)
    between = np.where(others, samples[..., :, None] - samples[..., None, :], 1)
    to_position = np.where(others, (position[..., None] - samples)[..., None, :], 1)
    return np.prod(to_position / between, axis=-1)


@functools.cache
def interpolation_weights(order: int) -> Array:
    """Return the c of ``f(0) = Σ_k c[k] (f(k + 1/2) + f(-k - 1/2))``, for k from 0 to ``order / 2 - 1``."""
    return lagrange_weights(np.arange(order) - (order - 1) / 2, np.array(0.0))[order // 2 :]


def difference_weights(order: int) -> Array:
    """Return Taylor's c of ``f'(0) = Σ_k c[k] (f(k + 1/2) - f(-k - 1/2))``."""
    return interpolation_weights(order) / (np.arange(order // 2) + 0.5)


def halfway(values: Array, axes: Iterable[int]) -> Array:
    """Return the mean of each cell and the next along some axes. The last cell keeps its value."""
    for axis in axes:
        lines = np.moveaxis(values, axis, 0)
        means = lines.copy(order="K")
        means[:-1] += lines[1:]
        means[:-1] /= 2
        values = np.moveaxis(means, 0, axis)
    return values


def halfway_transposed(values: Array, axes: Iterable[int]) -> Array:
    """Apply the transpose of `halfway`: give half of each value to either of its cells."""
    for axis in axes:
        lines = np.moveaxis(values, axis, 0)
        shares = lines.copy(order="K")
        shares[:-1] /= 2
        shares[1:] += lines[:-1] / 2
        values = np.moveaxis(shares, 0, axis)
    return values
