"""Rectangular sets of cells."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._checks import Array


class Box(NamedTuple):
    """The cells from `lo` up to, but without, `hi` along each axis."""

    lo: tuple[int, ...]
    hi: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple([b - a if b > a else 0 for a, b in zip(self.lo, self.hi, strict=True)])

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def slices(self) -> tuple[slice, ...]:
        return tuple(slice(a, a + n) for a, n in zip(self.lo, self.shape, strict=True))

    @property
    def indices(self) -> list[Array]:
        """The cells' indices along each axis."""
        return [np.arange(a, b) for a, b in zip(self.lo, self.hi, strict=True)]

    def __and__(self, other: Box) -> Box:
        """Return the cells that are in both."""
        return Box(tuple(map(max, self.lo, other.lo)), tuple(map(min, self.hi, other.hi)))

    def grown(self, cells: int) -> Box:
        """Return the box with this many more cells on every side."""
        return Box(tuple(a - cells for a in self.lo), tuple(b + cells for b in self.hi))

    def holds(self, cells: Array) -> Array:
        """Return which of `cells`, shape (n, ndim), lie inside."""
        return np.asarray(((cells >= self.lo) & (cells < self.hi)).all(axis=1))

    def pick(self, cells: Array) -> tuple[Array, ...]:
        """Return the index that picks `cells`, shape (n, ndim), from an array on this box."""
        return tuple((cells - self.lo).T)

    def within(self, outer: Box) -> Box:
        """Return the same cells, counted from the corner of `outer`."""
        lo, hi = (tuple(a - b for a, b in zip(end, outer.lo, strict=True)) for end in self)
        return Box(lo, hi)
