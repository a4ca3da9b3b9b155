"""A random sample of model cells, from which sums over the whole model can be estimated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..grid.box import Box
from ..grid.mesh import Mesh

_SITES, _SPARE = (750, 1550), 50  # the fewest and the most that are watched; more that are drawn
# An edge cell sums the layer behind it, so it holds more of a gradient, and costs more to monitor.
_EDGE_WEIGHT = 1.5
_MOST_SOURCES, _BRIGHT = 64, 16  # and as many receivers; those at which the illumination is watched
# For sources, and for receivers: their share of the cells, and a distance and a power for how those thin out.
_AROUND = (0.65, 4.0, -0.8), (0.35, 1.0, -1.3)
_DARK = 1e-3  # of the brightest cell's illumination, as in `IlluminationScaling`


class Errors(NamedTuple):
    """Relative L2 errors over the model: of an image, and of it divided by the illumination."""

    plain: float
    balanced: float


class MonitorCells(NamedTuple):
    """``sum(weights * f(cells))`` estimates the sum of f over the model."""

    cells: Array  # (n, ndim), from the model's corner
    weights: Array
    sites: Array  # (m, ndim): the cells on the mesh, with the layer behind those at an edge
    owners: Array  # (m,): the cell that each site belongs to
    factors: Array  # (parameters, images, n): of each image in each parameter's gradient

    def fold(self, zone: Box, values: Array, layer: bool = True) -> Array:
        """Sum values, given at the sites within `zone` along their last axis, into their cells."""
        inside = zone.holds(self.sites)
        counted = layer or (np.diff(self.owners, prepend=-1) > 0)[inside]
        result = np.zeros((*values.shape[:-1], len(self.cells)))
        np.add.at(result.T, self.owners[inside], (values * counted).T)
        return result

    def errors(self, exact: Array, estimate: Array, energy: Array) -> Errors:
        """Of the worst parameter, given images (images, n) and the illumination (n,) at the cells."""
        true, missed = (np.einsum("pkn,kn->pn", self.factors, each) for each in (exact, estimate - exact))
        balance = 1 / (energy / (energy.max(initial=0) or 1.0) + _DARK)

        def worst(gain: Array | float) -> float:
            wrong, size = ((each * gain) ** 2 @ self.weights for each in (missed, true))
            return float(np.sqrt(np.max(wrong / np.where(size > 0, size, np.inf))))

        return Errors(worst(1.0), worst(balance))

    @property
    def model_index(self) -> tuple[Array, ...]:
        """An index that picks the cells from an array in the user's order."""
        return tuple(self.cells.T[::-1])


def most_monitor_cells(mesh: Mesh) -> int:
    """The balanced error needs many, but in a small model their traces would outweigh the probes."""
    return min(max(mesh.interior.size // 20, _SITES[0]), _SITES[1])


def no_monitor_cells(ndim: int) -> MonitorCells:
    """For storages that do not probe."""
    cells = np.zeros((0, ndim), int)
    return MonitorCells(cells, np.zeros(0), cells, np.zeros(0, int), np.zeros((1, 1, 0)))


def _brightest(mesh: Mesh, sources: Array, mask: Array | None) -> Array:
    """The free cells nearest to some sources in their columns. They count only for the peak illumination."""
    cells = np.rint(sources[:: -(-len(sources) // _BRIGHT)]).astype(int).clip(0, np.subtract(mesh.cells, 1))
    if mask is None:
        return cells
    free = mask[tuple(cells.T[:0:-1])]
    cells[:, 0] = np.where(free, np.abs(np.arange(mesh.cells[0]) - cells[:, :1]), np.inf).argmin(axis=1)
    return cells[free.any(axis=1)]


def draw(
    mesh: Mesh, sources: Array, receivers: Array, rng: np.random.Generator, mask: Array | None
) -> MonitorCells:
    """Draw cells of `mask` (in the user's order), more densely near the points, where gradients peak."""
    groups = [each[:: -(-len(each) // _MOST_SOURCES)] - mesh.interior.lo for each in (sources, receivers)]
    counts = [len(each) for each in groups]
    share, width, power = np.repeat(_AROUND, counts, axis=0).T[..., None]
    share /= np.repeat(counts, counts)[:, None]
    points = np.vstack(groups)
    wanted = most_monitor_cells(mesh) + _SPARE
    tries = wanted if mask is None else int(wanted / max(mask.mean() / 4, 1e-2))
    chosen = rng.choice(len(points), tries, p=share[:, 0])
    cells, density = np.empty((tries, mesh.ndim), int), np.tile(share, tries)
    for axis, count in enumerate(mesh.cells):
        odds = (np.abs(np.arange(count) - points[:, axis, None]) + width) ** power
        odds[:, [0, -1]] *= _EDGE_WEIGHT
        odds /= odds.sum(axis=1, keepdims=True)
        # One search serves all points, as each one's running total ends at the next whole number.
        found = np.searchsorted(odds.cumsum(), chosen + rng.random(tries))
        cells[:, axis] = np.clip(found - chosen * count, 0, count - 1)
        density *= odds[:, cells[:, axis]]

    low = (cells == 0) & (np.array(mesh.interior.lo) > 0)
    outward = (cells == np.array(mesh.cells) - 1).astype(int) - low
    # Corners have too much layer behind them to monitor.
    usable = (np.abs(outward).sum(axis=1) <= 1) & (True if mask is None else mask.T[tuple(cells.T)])
    cost = usable * (1 + mesh.pml_cells * outward.any(axis=1))
    bright = _brightest(mesh, groups[0], mask)
    affordable = cost.cumsum() < most_monitor_cells(mesh) - len(bright)
    enough = min(np.count_nonzero(usable.cumsum() < wanted) + 1, np.count_nonzero(affordable))
    tries = max(int(enough), 1)
    kept = np.flatnonzero(usable[:tries])
    _, first, repeats = np.unique(cells[kept], axis=0, return_index=True, return_counts=True)
    kept = kept[first]
    weights = np.append(repeats / (tries * density[:, kept].sum(axis=0)), np.zeros(len(bright)))
    cells, outward = np.vstack([cells[kept], bright]), np.vstack([outward[kept], 0 * bright])

    lengths = 1 + mesh.pml_cells * outward.any(axis=1)
    owners = np.repeat(np.arange(len(cells)), lengths)
    depth = np.arange(len(owners)) - np.repeat(lengths.cumsum() - lengths, lengths)
    sites = cells[owners] + outward[owners] * depth[:, None] + mesh.interior.lo
    return MonitorCells(cells, weights, sites, owners, np.ones((1, 1, len(cells))))
