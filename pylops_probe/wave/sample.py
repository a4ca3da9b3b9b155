"""A random sample of model cells, from which sums over the whole model can be estimated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._checks import Array
from .mesh import Mesh

_CELLS = 800
MOST_SITES = 2400
# An edge cell sums the layer behind it, so it holds more of a gradient, and costs more to watch.
_EDGE_WEIGHT = 1.5
_MOST_SOURCES = 64


class Sample(NamedTuple):
    """``sum(weights * f(cells))`` estimates the sum of f over the model."""

    cells: Array  # (n, ndim), from the model's corner
    weights: Array
    sites: Array  # (m, ndim): the cells on the mesh, with the layer behind those at an edge
    owners: Array  # (m,): the cell that each site belongs to

    def fold(self, sites: Array, values: Array) -> Array:
        """Sum values, given at the `sites` that a boolean index picks, into their cells."""
        return np.bincount(self.owners[sites], values, len(self.cells))

    def error(self, exact: Array, estimate: Array) -> float:
        """The relative L2 distance over the model between two images, given at the cells."""
        missed, size = (float(self.weights @ values**2) for values in (estimate - exact, exact))
        return (missed / size) ** 0.5 if size else 0.0

    @property
    def model_index(self) -> tuple[Array, ...]:
        """An index that picks the cells from an array in the user's order."""
        return tuple(self.cells.T[::-1])


def draw(mesh: Mesh, sources: Array, rng: np.random.Generator, mask: Array | None = None) -> Sample:
    """Draw cells of `mask` (in the user's order), more densely near `sources`, where gradients peak."""
    sources = sources[:: -(-len(sources) // _MOST_SOURCES)] - mesh.interior.lo
    tries = _CELLS if mask is None else int(_CELLS / max(mask.mean() / 4, 1e-2))
    chosen = rng.integers(len(sources), size=tries)
    cells, density = np.empty((tries, mesh.ndim), int), np.ones((len(sources), tries))
    for axis, count in enumerate(mesh.cells):
        odds = (np.abs(np.arange(count) - sources[:, axis, None]) + 4) ** -0.8
        odds[:, [0, -1]] *= _EDGE_WEIGHT
        odds /= odds.sum(axis=1, keepdims=True)
        # One search serves all sources, as each one's running total ends at the next whole number.
        found = np.searchsorted(odds.cumsum(), chosen + rng.random(tries))
        cells[:, axis] = np.clip(found - chosen * count, 0, count - 1)
        density *= odds[:, cells[:, axis]]

    low = (cells == 0) & (np.array(mesh.interior.lo) > 0)
    outward = (cells == np.array(mesh.cells) - 1).astype(int) - low
    # Corners have too much layer behind them to watch.
    usable = (np.abs(outward).sum(axis=1) <= 1) & (True if mask is None else mask.T[tuple(cells.T)])
    cost = usable * (1 + mesh.layer * outward.any(axis=1))
    enough = min(np.count_nonzero(usable.cumsum() < _CELLS) + 1, np.count_nonzero(cost.cumsum() < MOST_SITES))
    tries = max(int(enough), 1)
    kept = np.flatnonzero(usable[:tries])
    _, first, repeats = np.unique(cells[kept], axis=0, return_index=True, return_counts=True)
    kept = kept[first]
    cells, outward = cells[kept], outward[kept]

    lengths = 1 + mesh.layer * outward.any(axis=1)
    owners = np.repeat(np.arange(len(cells)), lengths)
    depth = np.arange(len(owners)) - np.repeat(lengths.cumsum() - lengths, lengths)
    sites = cells[owners] + outward[owners] * depth[:, None] + mesh.interior.lo
    return Sample(cells, repeats / (tries * density[:, kept].mean(axis=0)), sites, owners)
