"""What each shot adds to a gradient, and the sum of those."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._grids import on_last_axes, planes


class Patch(NamedTuple):
    """Values in a box of the model's cells, after any leading axes. With no `cells` they cover the model."""

    cells: tuple[slice, ...]
    values: Array


class MonitorValues(NamedTuple):
    """In the monitor cells: the exact images, the probed images, and the source illumination."""

    exact: Array
    probed: Array
    illumination: Array


class Image(NamedTuple):
    """The images of one shot or of several, with what was gathered beside them."""

    images: Patch | None = None
    illumination: Patch | None = None  # if it was asked for
    monitored: MonitorValues | None = None  # if the storage is lossy
    rank: int = 0  # the highest of any shot
    nbytes: int = 0  # the most that any shot held
    storage_bytes: int = 0  # and the most that its storage did


class PatchSum:
    """A sum of patches. It is zero beyond `cells`, and takes no memory there, since that is never written."""

    def __init__(self, shape: tuple[int, ...], ndim: int, dtype: str) -> None:
        self._shape, self._ndim, self._dtype = shape, ndim, dtype
        self._values: Array | None = None
        self.cells: tuple[slice, ...] = ()

    @property
    def values(self) -> Array:
        if self._values is None:
            self._values = np.zeros(self._shape, self._dtype)
        return self._values

    def add(self, patch: Patch | None) -> None:
        if patch is None:
            return
        cells = patch.cells or tuple(slice(0, count) for count in self._shape[-self._ndim :])
        both = zip(self.cells or cells, cells, strict=True)
        self.cells = tuple(slice(min(old.start, new.start), max(old.stop, new.stop)) for old, new in both)
        for index in np.ndindex(self._shape[: -self._ndim]):
            for into, plane in planes(self.values[index][cells], patch.values[index]):
                into += plane

    @property
    def patch(self) -> Patch | None:
        return Patch(self.cells, self.values[on_last_axes(self.cells)]) if self.cells else None


class ImageSum:
    """A sum of `Image`s. The images have this `shape`, which ends in the model's, `grid`."""

    def __init__(self, shape: tuple[int, ...], grid: tuple[int, ...], dtype: str) -> None:
        self.images, self.illumination = PatchSum(shape, len(grid), dtype), PatchSum(grid, len(grid), dtype)
        self.monitored: MonitorValues | None = None
        self.rank = self.nbytes = self.storage_bytes = 0

    def add(self, term: Image) -> None:
        self.images.add(term.images)
        self.illumination.add(term.illumination)
        if self.monitored and term.monitored:
            self.monitored = MonitorValues(*map(np.add, self.monitored, term.monitored))
        else:
            self.monitored = self.monitored or term.monitored
        self.rank, self.nbytes = max(self.rank, term.rank), max(self.nbytes, term.nbytes)
        self.storage_bytes = max(self.storage_bytes, term.storage_bytes)

    def as_term(self) -> Image:
        return Image(
            self.images.patch,
            self.illumination.patch,
            self.monitored,
            self.rank,
            self.nbytes,
            self.storage_bytes,
        )
