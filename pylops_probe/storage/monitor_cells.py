"""How the error of a probed or packed gradient is estimated: from a random sample of *monitor cells*.

In those cells both wavefields are kept whole, so the exact gradient is known there. Comparing it with the
probed one gives the relative error over the whole model, by importance sampling::

    error² = Σ_cells weight (probed - exact)² / Σ_cells weight exact²

where a cell's weight is one over the chance that it was drawn.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..grid.box import Box
from ..grid.mesh import Mesh

_FEWEST_CELLS, _MOST_CELLS = 750, 1550
_SPARE_DRAWS = 50
# An edge cell's gradient sums the PML behind it, so it is larger, and is drawn more often.
_EDGE_WEIGHT = 1.5
_MOST_STATIONS = 64  # sources around which cells are drawn, and as many receivers
_BRIGHT_CELLS = 16  # beside the sources, in which the peak of the illumination is looked for
_DARK = 1e-3  # of the brightest cell's illumination, as in `IlluminationScaling`


class _Cloud(NamedTuple):
    """Cells around a station. Along each axis, their chance goes as ``(distance + width) ** power``."""

    share: float  # of all the cells, for all such stations
    width: float  # in cells
    power: float


_AROUND_SOURCES, _AROUND_RECEIVERS = _Cloud(0.65, 4.0, -0.8), _Cloud(0.35, 1.0, -1.3)


class Errors(NamedTuple):
    """Relative L2 errors over the model: of an image, and of that image divided by the illumination."""

    plain: float
    balanced: float


class MonitorCells(NamedTuple):
    """A sample of n cells, such that ``sum(weights * f(cells))`` estimates the sum of f over the model.

    Attributes
    ----------
    cells : numpy.ndarray, shape (n, ndim)
        Counted from the model's corner, with the axes reversed.
    mesh_cells : numpy.ndarray, shape (m, ndim)
        The same cells on the mesh. Each one at the model's edge is followed by the PML's cells behind it; or
        each by its neighbours, if the image is a Laplacian.
    owners : numpy.ndarray, shape (m,)
        Which of the n cells each of those belongs to.
    factors : numpy.ndarray, shape (parameters, correlations, n)
        The factor of each correlation in each parameter's gradient.
    stencils : numpy.ndarray, shape (correlations, m), or None
        The weight of each mesh cell in its owner's value, if those are not all one.
    """

    cells: Array
    weights: Array
    mesh_cells: Array
    owners: Array
    factors: Array
    stencils: Array | None = None

    def _summed(self, box: Box, values: Array, weights: Array | None) -> Array:
        inside = box.holds(self.mesh_cells)
        result = np.zeros((*values.shape[:-1], len(self.cells)))
        np.add.at(
            result.T, self.owners[inside], (values if weights is None else values * weights[..., inside]).T
        )
        return result

    def fold(self, box: Box, images: Array) -> Array:
        """Return images in the n cells, from those in the `mesh_cells` that lie in `box`."""
        return self._summed(box, images, self.stencils)

    def pick(self, box: Box, values: Array) -> Array:
        """Do as `fold`, but take only each cell's own value."""
        return self._summed(box, values, np.diff(self.owners, prepend=-1) > 0)

    def with_laplacian(self, mesh: Mesh, distances: Array) -> MonitorCells:
        """Return a sample in which the first correlation is read as its Laplacian, by second differences.

        Those reach `distances`, shape (n, ndim) in cells, to either side.
        """
        room = np.minimum(self.cells, np.subtract(mesh.cells, 1) - self.cells)
        # At the model's edge the image goes on in a straight line, so there that axis adds nothing.
        distances = np.minimum(distances, room)
        sides = np.repeat(distances, 2, axis=1)
        directions = np.repeat(np.eye(mesh.ndim, dtype=int), 2, axis=0) * np.tile([-1, 1], mesh.ndim)[:, None]
        offsets = np.pad(sides[..., None] * directions, [(0, 0), (1, 0), (0, 0)])
        of_sides = (sides > 0) / np.maximum(sides * np.repeat(mesh.spacing, 2), min(mesh.spacing)) ** 2
        stencils = np.zeros((self.factors.shape[1], *offsets.shape[:2]))
        stencils[0] = np.column_stack([-of_sides.sum(axis=1), of_sides])
        stencils[1:, :, 0] = 1
        mesh_cells = (self.cells[:, None] + offsets + mesh.interior.lo).reshape(-1, mesh.ndim)
        owners = np.repeat(np.arange(len(self.cells)), offsets.shape[1])
        return self._replace(
            mesh_cells=mesh_cells, owners=owners, stencils=stencils.reshape(len(stencils), -1)
        )

    def errors(self, exact: Array, probed: Array, illumination: Array) -> Errors:
        """Return the worst parameter's errors, from correlations (correlations, n) and illumination (n,)."""
        gradient = np.einsum("pkn,kn->pn", self.factors, exact)
        mistake = np.einsum("pkn,kn->pn", self.factors, probed - exact)

        def worst_error(gain: Array | float) -> float:
            error, size = (gain * mistake) ** 2 @ self.weights, (gain * gradient) ** 2 @ self.weights
            return float(np.sqrt(np.max(error / np.where(size > 0, size, np.inf))))

        relative_illumination = illumination / (illumination.max(initial=0) or 1.0)
        return Errors(worst_error(1.0), worst_error(1 / (relative_illumination + _DARK)))

    @property
    def model_index(self) -> tuple[Array, ...]:
        """The index that picks the cells from an array in the user's order of axes."""
        return tuple(self.cells.T[::-1])


def most_monitor_cells(mesh: Mesh, few: bool, laplacian: bool = False) -> int:
    """The balanced error needs many, but in a small model their traces would outweigh the storage."""
    count = min(max(mesh.interior.size // 20, _FEWEST_CELLS), _MOST_CELLS) // (2 if few else 1)
    return count * (1 + 2 * mesh.ndim) if laplacian else count


def no_monitor_cells(ndim: int) -> MonitorCells:
    """Return an empty sample, for storages that lose nothing."""
    cells = np.zeros((0, ndim), int)
    return MonitorCells(cells, np.zeros(0), cells, np.zeros(0, int), np.zeros((1, 1, 0)))


def _at_most(count: int, points: Array) -> Array:
    return points[:: math.ceil(len(points) / count)]


def _bright_cells(mesh: Mesh, sources: Array, mask: Array | None) -> Array:
    """Return the cells of `mask` that are nearest to some sources, in their columns."""
    cells = np.rint(_at_most(_BRIGHT_CELLS, sources)).astype(int).clip(0, np.subtract(mesh.cells, 1))
    if mask is None:
        return cells
    free = mask[tuple(cells.T[:0:-1])]
    cells[:, 0] = np.where(free, np.abs(np.arange(mesh.cells[0]) - cells[:, :1]), np.inf).argmin(axis=1)
    return cells[free.any(axis=1)]


def _random_cells(
    mesh: Mesh, sources: Array, receivers: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw `count` cells from the stations' clouds. Also return the chance of each one in a draw."""
    stations, counts = np.vstack([sources, receivers]), [len(sources), len(receivers)]
    share, width, power = np.repeat([_AROUND_SOURCES, _AROUND_RECEIVERS], counts, axis=0).T[..., None]
    share /= np.repeat(counts, counts)[:, None]
    chosen = rng.choice(len(stations), count, p=share[:, 0])
    cells, chances = np.empty((count, mesh.ndim), int), np.tile(share, count)
    for axis, size in enumerate(mesh.cells):
        odds = (np.abs(np.arange(size) - stations[:, axis, None]) + width) ** power
        odds[:, [0, -1]] *= _EDGE_WEIGHT
        odds /= odds.sum(axis=1, keepdims=True)
        # One search serves all stations, as each one's running total ends at the next whole number.
        found = np.searchsorted(odds.cumsum(), chosen + rng.random(count))
        cells[:, axis] = np.clip(found - chosen * size, 0, size - 1)
        chances *= odds[:, cells[:, axis]]
    return cells, chances.sum(axis=0)


def _toward_pml(mesh: Mesh, cells: Array) -> Array:
    """Return -1 or 1 along each axis on which a cell touches the PML, and 0 along the others."""
    at_start = (cells == 0) & (np.array(mesh.interior.lo) > 0)
    return (cells == np.array(mesh.cells) - 1).astype(int) - at_start


def draw(
    mesh: Mesh, sources: Array, receivers: Array, rng: np.random.Generator, mask: Array | None, most: int
) -> MonitorCells:
    """Draw cells of the model-shaped `mask`, more densely near the stations, where gradients peak.

    With those in the PML behind them, there are no more than `most`.
    """
    sources, receivers = (
        _at_most(_MOST_STATIONS, points) - mesh.interior.lo for points in (sources, receivers)
    )
    wanted = most + _SPARE_DRAWS
    draws = wanted if mask is None else int(wanted / max(mask.mean() / 4, 1e-2))
    cells, chances = _random_cells(mesh, sources, receivers, draws, rng)
    bright = _bright_cells(mesh, sources, mask)

    # Keep the first draws, as many as there is room for. Corners have too much PML behind them.
    outward = _toward_pml(mesh, cells)
    usable = np.abs(outward).sum(axis=1) <= 1
    if mask is not None:
        usable &= mask.T[tuple(cells.T)]
    cost = usable * (1 + mesh.pml_cells * outward.any(axis=1))
    affordable = np.count_nonzero(cost.cumsum() < most - len(bright))
    draws = max(min(int(np.count_nonzero(usable.cumsum() < wanted)) + 1, int(affordable)), 1)
    kept = np.flatnonzero(usable[:draws])
    _, first, repeats = np.unique(cells[kept], axis=0, return_index=True, return_counts=True)
    kept = kept[first]

    # The bright cells were not drawn at random, so they have no weight.
    weights = np.append(repeats / (draws * chances[kept]), np.zeros(len(bright)))
    cells, outward = np.vstack([cells[kept], bright]), np.vstack([outward[kept], np.zeros_like(bright)])
    lengths = 1 + mesh.pml_cells * outward.any(axis=1)
    owners = np.repeat(np.arange(len(cells)), lengths)
    depth_into_pml = np.arange(len(owners)) - np.repeat(lengths.cumsum() - lengths, lengths)
    mesh_cells = cells[owners] + outward[owners] * depth_into_pml[:, None] + mesh.interior.lo
    return MonitorCells(cells, weights, mesh_cells, owners, np.ones((1, 1, len(cells))))
