"""Projecting on any of the sets that solvers take."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pyproximal

from ..._checks import Array
from .tv import TVBall, limits_of, nearest_in


class OrderedBox(pyproximal.Box):
    """Bounds on several stacked unknowns.

    The part ``order[0]`` may also have to stay at or below the part ``order[1]``. A `cap` lowers one
    part, in place, to a limit that follows from the others.
    """

    def __init__(
        self,
        lower: Array,
        upper: Array,
        order: tuple[int, int] | None,
        cap: Callable[[Array], None] | None = None,
    ) -> None:
        super().__init__(lower, upper)
        self.order, self.cap = order, cap


def _in_order(box: OrderedBox, x: Array, scaling: Array | None) -> None:
    """Where clipping alone would leave the two parts crossed, set both to their nearest common value."""
    pair = list(box.order or ())
    lower, upper = box.lower[pair], box.upper[pair]
    crossed = np.greater(*np.clip(x[pair], lower, upper))
    middle = np.average(x[pair], axis=0, weights=None if scaling is None else 1 / scaling[pair])
    x[pair] = np.where(crossed, np.clip(middle, lower.max(axis=0), upper.min(axis=0)), x[pair])


def box_of(constraint: pyproximal.ProxOperator | None, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Return a constraint's lower and upper bounds, in a form that broadcasts to `shape`."""
    limits: Sequence[Array | float] = (-np.inf, np.inf)
    if isinstance(constraint, pyproximal.Box):
        limits = constraint.lower, constraint.upper
    elif isinstance(constraint, TVBall):
        limits = limits_of(constraint)
    low, high = (np.reshape(a, shape) if np.size(a) == np.prod(shape) else np.asarray(a) for a in limits)
    return low, high


def project(constraint: pyproximal.ProxOperator | None, x: Array, scaling: Array | None = None) -> Array:
    """Project `x` on a set in place, in the metric of a diagonal preconditioner if there is one."""
    if isinstance(constraint, TVBall):
        x[...] = nearest_in(constraint, x, scaling)
    elif isinstance(constraint, OrderedBox) and constraint.order:
        _in_order(constraint, x, scaling)
    elif not isinstance(constraint, pyproximal.Box | None):
        x[...] = np.reshape(constraint.prox(x, 1.0), x.shape)
    low, high = box_of(constraint, x.shape)
    if x.dtype == np.float32:
        low, high = (_rounded_within(bound, low, high) for bound in (low, high))
    np.clip(x, low, high, out=x)
    if isinstance(constraint, OrderedBox) and constraint.cap:
        constraint.cap(x)
    return x


def _rounded_within(bound: Array, low: Array, high: Array) -> Array:
    """Return a bound in float32. Rounding must not take it beyond either, unless they leave no room."""
    with np.errstate(over="ignore"):
        rounded, has_room = np.broadcast_arrays(bound, low, high)[0].astype(np.float32), low < high
    np.nextafter(rounded, np.float32(np.inf), out=rounded, where=(rounded < low) & has_room)
    np.nextafter(rounded, np.float32(-np.inf), out=rounded, where=(rounded > high) & has_room)
    return rounded
