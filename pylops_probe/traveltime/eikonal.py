"""First arrivals by factored fast marching (Treister and Haber 2016), with `eikonalfm`.

The time is written ``T = r τ``, with r the distance from the source. The factor τ is smooth even at the
source, so it is solved for and interpolated accurately. The solver needs the source on a node. So each source
gets a *window*: a copy of the part of the model that it needs, on the model's grid shifted by a fraction of a
cell.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import eikonalfm
import numpy as np
from scipy import sparse

from .._checks import Array
from ..model import Model

# Nodes more than these cells above the ground are this many times slower than it, so no ray cuts through the
# air.
_AIR_CELLS, _AIR_SLOWNESS = 1.5, 3.0
_SIDE_ROOM = 0.3  # of a shot's longest offset, by which its window is wider than its stations
# These bound the memory of a task: its traveltime fields, and its rays while they are summed.
_NODES_IN_TASK, _TRACES_IN_TASK = 2_000_000, 10_000


def corners_and_weights(points: Array, shape: Sequence[int]) -> tuple[Array, Array]:
    """Return the flat indices and weights that interpolate a grid linearly, each of shape (corners, n).

    `points` are fractional indices, shape (ndim, n).
    """
    indices, weights = np.zeros((1, 1), np.int32), np.ones((1, 1), points.dtype)
    for position, count in zip(points, shape, strict=True):
        inside = np.clip(position, 0, count - 1)
        below = np.minimum(inside.astype(np.int32), max(count - 2, 0))
        indices, upper = indices * count + below, weights * (inside - below).astype(points.dtype)
        indices, weights = (
            np.concatenate([indices, indices + (count > 1)]),
            np.concatenate([weights - upper, upper]),
        )
    return indices, weights


def linear_weights(points: Array, shape: Sequence[int]) -> sparse.csr_array:
    """Return the matrix that interpolates a grid linearly at fractional indices, shape (n, ndim)."""
    indices, weights = corners_and_weights(points.T, shape)
    starts = np.arange(len(points) + 1, dtype=np.int32) * len(indices)
    return sparse.csr_array(
        (weights.T.ravel(), indices.T.ravel(), starts), shape=(len(points), math.prod(shape))
    )


def _along_axes(matrices: Sequence[sparse.sparray], values: Array) -> Array:
    for axis, matrix in enumerate(matrices):
        lines = np.moveaxis(values, axis, 0)
        values = np.moveaxis((matrix @ lines.reshape(len(lines), -1)).reshape(-1, *lines.shape[1:]), 0, axis)
    return values


class Window(NamedTuple):
    """One source's grid, and its traces.

    Attributes
    ----------
    node : tuple of int
        The source's index in the window.
    corner : numpy.ndarray
        The fractional index in the model of the window's first node.
    rows : numpy.ndarray
        The traces of this source.
    """

    node: tuple[int, ...]
    corner: Array
    rows: Array


@dataclass(frozen=True)
class Paths:
    """Traces in a model's grid. `sources` and `receivers` are fractional cell indices, shape (n, ndim).

    `surface` is the ground's fractional row in each column, if the model has one.
    """

    shape: tuple[int, ...]
    spacing: Array
    surface: Array | None
    sources: Array
    receivers: Array

    @classmethod
    def in_model(cls, model: Model, sources: Array, receivers: Array) -> Paths:
        """Place positions in m. If the receivers are fewer than the sources, reciprocity swaps them."""
        if len(np.unique(receivers, axis=0)) < len(np.unique(sources, axis=0)):
            sources, receivers = receivers, sources
        spacing = np.array(model.spacing)
        surface = None if model.surface is None else (model.surface - model.origin[-1]) / spacing[-1]
        return cls(
            model.shape,
            spacing,
            surface,
            (sources - model.origin) / spacing,
            (receivers - model.origin) / spacing,
        )

    @functools.cached_property
    def distances(self) -> Array:
        return np.linalg.norm((self.receivers - self.sources) * self.spacing, axis=1)

    @functools.cached_property
    def _layout(self) -> tuple[tuple[int, ...], list[Window]]:
        points, which = np.unique(self.sources, axis=0, return_inverse=True)
        order = np.argsort(which.ravel(), kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(which.ravel()))[:-1])
        before, after = np.zeros((2, *points.shape), int)
        for number, (point, rows) in enumerate(zip(points, groups, strict=True)):
            room = _SIDE_ROOM * self.distances[rows].max() / self.spacing + 2
            room[-1] = np.inf
            first = np.maximum(np.minimum(self.receivers[rows].min(axis=0), point) - room, 0)
            last = np.minimum(
                np.maximum(self.receivers[rows].max(axis=0), point) + room, np.subtract(self.shape, 1)
            )
            before[number], after[number] = np.ceil(np.maximum([point - first, last - point], 0) - 1e-9)
        # One shape for all lets the rays of many sources be traced together.
        shape = np.maximum((before + after).max(axis=0) + 1, 2)
        return tuple(shape.tolist()), [
            Window(tuple(node.tolist()), point - node, rows)
            for node, point, rows in zip(before, points, groups, strict=True)
        ]

    @property
    def window_shape(self) -> tuple[int, ...]:
        return self._layout[0]

    def tasks(self, workers: int, wanted: Array | None = None) -> Iterator[tuple[list[Window]]]:
        """Yield the windows in groups, each a task for one worker.

        `wanted` is True for the traces to serve.
        """
        windows = self._layout[1]
        if wanted is not None:
            windows = [
                window._replace(rows=window.rows[wanted[window.rows]])
                for window in windows
                if wanted[window.rows].any()
            ]
        by_nodes = _NODES_IN_TASK // int(np.prod(self.window_shape))
        by_traces = _TRACES_IN_TASK // max((len(window.rows) for window in windows), default=1)
        size = max(min(by_nodes, by_traces, -(-len(windows) // workers)), 1)
        for first in range(0, len(windows), size):
            yield (windows[first : first + size],)

    # From the model's cells to a window's nodes

    @functools.cached_property
    def ground(self) -> Array | None:
        """For each cell, the flat index of the cell whose slowness it takes.

        A cell in the air takes that of the top of the ground below it.
        """
        if self.surface is None:
            return None
        tops = np.clip(np.ceil(self.surface - 1e-3), 0, self.shape[-1] - 1).astype(int)[..., None]
        cells = np.arange(np.prod(self.shape)).reshape(self.shape)
        return np.maximum(cells, cells[..., :1] + tops)

    def filled(self, values: Array) -> Array:
        return values if self.ground is None else values.ravel()[self.ground]

    def filled_transpose(self, values: Array) -> Array:
        if self.ground is None:
            return values
        return np.bincount(self.ground.ravel(), values.ravel(), values.size).reshape(self.shape)

    @functools.cached_property
    def _samplers(self) -> dict[bytes, tuple[list[sparse.csr_array], Array]]:
        return {}

    def _sampler(self, window: Window) -> tuple[list[sparse.csr_array], Array]:
        """Return the interpolation along each axis, and the number of air nodes at the top of each column."""
        if (key := window.corner.tobytes()) not in self._samplers:
            axes = zip(window.corner, self.window_shape, self.shape, strict=True)
            shifts = [
                linear_weights(corner + np.arange(count)[:, None], (cells,)) for corner, count, cells in axes
            ]
            air = (
                np.zeros(1)
                if self.surface is None
                else _along_axes(shifts[:-1], self.surface) - _AIR_CELLS - window.corner[-1]
            )
            self._samplers[key] = shifts, air[..., None]
        return self._samplers[key]

    def _slowed_in_air(self, values: Array, air: Array) -> Array:
        return np.where(np.arange(self.window_shape[-1]) < air, _AIR_SLOWNESS * values, values)

    def sample(self, window: Window, slowness: Array) -> Array:
        """Return a `filled` slowness on a window's nodes. It is linear in that."""
        shifts, air = self._sampler(window)
        return self._slowed_in_air(_along_axes(shifts, slowness), air)

    def sample_transpose(self, window: Window, values: Array) -> Array:
        shifts, air = self._sampler(window)
        return _along_axes([shift.T for shift in shifts], self._slowed_in_air(values, air))

    # From a window's nodes to times

    def factor(self, window: Window, slowness: Array) -> Array:
        """Return τ in s/m on a window's nodes, given the slowness there."""
        return eikonalfm.factored_fast_marching(
            np.ascontiguousarray(1 / slowness), window.node, self.spacing, 2
        )

    def readout(self, window: Window) -> sparse.csr_array:
        """Return the matrix that takes a window's τ to its traces' times."""
        weights = linear_weights(self.receivers[window.rows] - window.corner, self.window_shape)
        weights.data *= np.repeat(self.distances[window.rows], np.diff(weights.indptr))
        return weights

    def times(self, window: Window, factor: Array) -> Array:
        """Apply `readout`, without building it."""
        indices, weights = corners_and_weights(
            (self.receivers[window.rows] - window.corner).T, self.window_shape
        )
        return self.distances[window.rows] * np.sum(weights * factor.ravel()[indices], axis=0)

    def from_source(self, window: Window) -> list[Array]:
        """Return each node's distance in m from the source along each axis, as arrays that broadcast."""
        axes = zip(self.window_shape, window.node, self.spacing, strict=True)
        return list(np.ix_(*((np.arange(count) - node) * step for count, node, step in axes)))


def times_of(paths: Paths, slowness: Array, windows: list[Window]) -> list[tuple[Array, Array]]:
    """Return each window's rows and their times. This is one task."""
    return [
        (window.rows, paths.times(window, paths.factor(window, paths.sample(window, slowness))))
        for window in windows
    ]
