"""Rays, which give tomography a sparse Jacobian that is cheap to apply many times.

A ray runs from its receiver down the gradient of the time. By Fermat's principle, a change δm of the log
slowness changes its time by ``∫ s δm dl`` along it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._checks import Array
from .eikonal import Paths, Window, corners_and_weights, linear_weights

_STEP = 1.5  # in cells
_LONGEST = 3.0  # times the straight distance
_SEGMENTS_AT_ONCE = 500_000


class Rays(NamedTuple):
    """Some traces' rows, their times, and the derivative of those in the log slowness at the nodes."""

    rows: Array
    times: Array
    jacobian: sparse.csr_array


class RayJacobian:
    """The derivative of the times, with its rows in the order of the picks.

    It stays in the blocks that the tasks gave. It is the largest thing in a 3D tomography, and to join or
    sort the blocks would take a second copy.
    """

    def __init__(self, tasks: Sequence[Rays]) -> None:
        rows = np.sort(np.concatenate([task.rows for task in tasks]))
        self._blocks = [(np.searchsorted(rows, task.rows), task.jacobian, task.jacobian.T) for task in tasks]
        self.shape = len(rows), tasks[0].jacobian.shape[1]
        self.entries = sum(task.jacobian.nnz for task in tasks)
        self.times = np.empty(len(rows))
        for (places, *_), task in zip(self._blocks, tasks, strict=True):
            self.times[places] = task.times

    # A vector in double precision would make SciPy copy the blocks for each product.

    def forward(self, change: Array) -> Array:
        """Return the change of the times, for a change of the log slowness at the nodes."""
        change, times = change.astype(np.float32), np.empty(self.shape[0])
        for places, block, _ in self._blocks:
            times[places] = block @ change
        return times

    def transpose(self, times: Array) -> Array:
        times, total = times.astype(np.float32), np.zeros(self.shape[1])
        for places, _, transposed in self._blocks:
            total += transposed @ times[places]
        return total


def trace(paths: Paths, slowness: Array, to_cells: sparse.csr_array, windows: list[Window]) -> Rays:
    """Return the rays of some windows.

    This is one task. `to_cells` takes the unknowns to the model's cells.
    """
    shape, spacing = paths.window_shape, paths.spacing[:, None].astype(np.float32)
    times, fields = _fields(paths, slowness, windows)
    rows = np.concatenate([window.rows for window in windows])
    owners = np.repeat(np.arange(len(windows)), [len(window.rows) for window in windows])
    # Positions count from each ray's source, in m, and have the shape (ndim, rays).
    points = (paths.receivers - paths.sources)[rows].T.astype(np.float32) * spacing
    source_nodes = np.array([window.node for window in windows], np.float32)[owners].T
    sources, starts = paths.sources[rows], owners * np.prod(shape)

    jacobian = sparse.csr_array((len(rows), to_cells.shape[1]))
    segments: list[tuple[Array, Array, Array]] = []
    rays, step, held = np.arange(len(rows)), float(_STEP * spacing.min()), 0
    for left in reversed(range(int(_LONGEST * paths.distances[rows].max() / step) + 2)):
        indices, weights = corners_and_weights(points / spacing + source_nodes[:, rays], shape)
        here = np.einsum("cr,crf->fr", weights, fields.take(indices + starts[rays], axis=0))
        slope, distance = here[:-1], np.sqrt(np.sum(points**2, axis=0))
        goes_on = (distance > 1.5 * step) & (left > 0)
        move = np.where(
            goes_on, slope * (-step / np.maximum(np.sqrt(np.sum(slope**2, axis=0)), 1e-20)), -points
        )
        segments.append(
            (rays, ((points + move / 2) / spacing).T, here[-1] * np.where(goes_on, step, distance))
        )
        points, rays, held = (points + move)[:, goes_on], rays[goes_on], held + len(rays)
        if not rays.size or held > _SEGMENTS_AT_ONCE:
            jacobian += _integrated(segments, sources, paths.shape) @ to_cells
            segments, held = [], 0
        if not rays.size:
            break
    # A uniform change of the log slowness scales each time. That fixes the sum of each row.
    sums = jacobian.sum(axis=1)
    jacobian.data *= np.repeat(times / np.where(sums > 0, sums, np.inf), np.diff(jacobian.indptr))
    # Millions of entries a task: single precision and short indices halve them.
    entries = (
        jacobian.data.astype(np.float32),
        jacobian.indices.astype(np.int32),
        jacobian.indptr.astype(np.int32),
    )
    return Rays(rows, times, sparse.csr_array(entries, shape=jacobian.shape))


def _fields(paths: Paths, slowness: Array, windows: list[Window]) -> tuple[Array, Array]:
    """Return the traces' times, and a row for each node of each window.

    A row holds the gradient of the time, and the slowness.
    """
    fields = np.empty((len(windows), *paths.window_shape, len(paths.shape) + 1), np.float32)
    times = []
    for field, window in zip(fields, windows, strict=True):
        field[..., -1] = own = paths.sample(window, slowness)
        tau = paths.factor(window, own)
        times.append(paths.times(window, tau))
        arrivals = np.sqrt(sum(axis**2 for axis in paths.from_source(window))) * tau
        for axis, slope in enumerate(np.gradient(arrivals.astype(np.float32), *paths.spacing.tolist())):
            field[..., axis] = slope
    return np.concatenate(times), fields.reshape(-1, fields.shape[-1])


def _integrated(
    segments: list[tuple[Array, Array, Array]], sources: Array, shape: tuple[int, ...]
) -> sparse.csr_array:
    """Return the sum for each ray of its segments' times, shared out to the cells around their midpoints."""
    rays, midpoints, times = map(np.concatenate, zip(*segments, strict=True))
    by_ray = sparse.csr_array((times, (rays, np.arange(len(rays)))), shape=(len(sources), len(rays)))
    return by_ray @ linear_weights(sources[rays] + midpoints, shape)
