"""What shots add to a gradient, and its sum."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .._grids import planes
from .born import MonitorValues


class Patch(NamedTuple):
    """Values for some cells of the model, in the user's order, after any leading axes."""

    cells: tuple[slice, ...]
    values: Array


class Image(NamedTuple):
    """Of one shot, or of several."""

    images: Patch | None = None
    illumination: Patch | None = None  # if it was asked for
    spots: MonitorValues | None = None  # at the sample's cells, if the storage probed
    rank: int = 0
    nbytes: int = 0


class PatchSum:
    """A sum of patches, which is zero beyond `cells` and takes no memory there."""

    def __init__(self, shape: tuple[int, ...], ndim: int, dtype: str) -> None:
        self._form, self._ndim = (shape, dtype), ndim
        self.values: Any = None
        self.cells: tuple[slice, ...] = ()

    def add(self, patch: Patch | None) -> None:
        if patch is None:
            return
        if self.values is None:
            self.values = np.zeros(*self._form)
        cells = patch.cells or tuple(slice(0, count) for count in self.values.shape[-self._ndim :])
        pairs = zip(self.cells or cells, cells, strict=True)
        self.cells = tuple(slice(min(a.start, b.start), max(a.stop, b.stop)) for a, b in pairs)
        for index in np.ndindex(self.values.shape[: -self._ndim]):
            for into, plane in planes(self.values[index][cells], patch.values[index]):
                into += plane

    @property
    def patch(self) -> Patch | None:
        return None if self.values is None else Patch(self.cells, self.values[(..., *self.cells)])


class ImageSum:
    """Of images of this `shape`, and illuminations on the `grid` that it ends in."""

    def __init__(self, shape: tuple[int, ...], grid: tuple[int, ...], dtype: str) -> None:
        self.images, self.illumination = PatchSum(shape, len(grid), dtype), PatchSum(grid, len(grid), dtype)
        self.spots: MonitorValues | None = None
        self.rank = self.nbytes = 0

    def add(self, term: Image) -> None:
        self.images.add(term.images)
        self.illumination.add(term.illumination)
        if term.spots:
            self.spots = MonitorValues(*map(np.add, self.spots, term.spots)) if self.spots else term.spots
        self.rank, self.nbytes = max(self.rank, term.rank), max(self.nbytes, term.nbytes)

    def as_term(self) -> Image:
        return Image(self.images.patch, self.illumination.patch, self.spots, self.rank, self.nbytes)
