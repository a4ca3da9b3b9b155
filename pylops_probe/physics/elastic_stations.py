"""Sources and receivers on the staggered grid of elastic waves.

Each component has its own nodes, and so its own stencil. In uniform rock that is the interpolation of
`grid.points`. But a stencil may not reach through the free surface, nor through the sea floor, where the
horizontal motion and the pressure jump. Near those, a polynomial through the rows on the station's own side
takes its place. Only a surface of water is a mirror, from which the weights above it fold back.

The sea floor lies halfway between the last cell of water and the first of rock. A station right on it is in
the rock if it is a force or a geophone, and in the water if it is an explosion or a hydrophone, as the
sensors of an ocean-bottom node are.
"""

from __future__ import annotations

import weakref
from typing import NamedTuple

import numpy as np

from .._cache import remembered
from .._checks import Array
from ..grid import points
from ..grid.box import Box
from ..grid.mesh import Mesh
from ..grid.points import WIDTH, Points
from ..grid.staggering import lagrange_weights
from ..grid.terrain import Terrain
from ..grid.time_axis import decimation
from ..kernels.equation import Site
from . import surface_closure

_ON_THE_FLOOR = 0.02  # cells: how near a station must be to count as lying on it
_FEWEST_ROWS = 4  # of a one-sided polynomial, where the layer has as many
_LOOKED_AT = np.arange(-WIDTH, WIDTH + 1)  # the rows around a station's own


class _Stencils(NamedTuple):
    """Those of one component; see `Points`."""

    owners: Array
    corners: Array
    widths: Array
    weights: Array

    def chosen(self, which: Array) -> _Stencils:
        return _Stencils(*(values[which] for values in self))


class _Surroundings(NamedTuple):
    """What the stencils depend on: `water` is True in those of the model's cells that lie in `box`."""

    mesh: Mesh
    terrain: Terrain | None
    mirrored: bool
    box: Box
    water: Array

    @property
    def one_sided(self) -> bool:
        """Whether the top rows have the one-sided stencils of `surface_closure`."""
        return self.mesh.reflects and not self.mirrored


def stencils(site: Site, mirrored: bool, positions: Array, weights: Array) -> Points:
    """Return the stencils of stations at fractional cell indices, shape (n, ndim).

    `weights`, shape (n, ndim + 1), are those of the motion along each axis, and then of the pressure.
    `mirrored` is that of `Differences`.
    """
    mesh, cells = site.mesh, np.rint(positions).astype(int)
    box = (
        Box(tuple(cells.min(axis=0).tolist()), tuple(cells.max(axis=0).tolist())).grown(WIDTH + 2)
        & mesh.interior
    )
    water = site.properties["vs"].T[box.within(mesh.interior).slices] == 0
    # The cache gets a weak reference, or it would keep the terrain's arrays alive.
    ground = weakref.ref(site.topography) if isinstance(site.topography, Terrain) else None
    return _stencils(mesh, ground, mirrored, box, np.packbits(water), positions, weights)


@remembered
def _stencils(
    mesh: Mesh,
    ground: weakref.ref[Terrain] | None,
    mirrored: bool,
    box: Box,
    water: Array,
    positions: Array,
    weights: Array,
) -> Points:
    terrain = ground() if ground else None
    is_water = np.unpackbits(water, count=box.size).reshape(box.shape) > 0
    site = _Surroundings(mesh, terrain, mirrored, box, is_water)
    if terrain:
        positions = np.column_stack([terrain.row_at(positions[:, 0], positions[:, -1]), positions[:, 1:]])
    elif mesh.reflects:
        positions = np.column_stack([positions[:, 0].clip(0), positions[:, 1:]])
    parts, component_weights = [], []
    for component, of_stations in enumerate(weights.T):
        owners = np.flatnonzero(of_stations)
        part = _of_component(site, positions[owners], component)
        parts.append(part._replace(owners=owners[part.owners]))
        component_weights.append(np.outer(of_stations[parts[-1].owners], np.eye(mesh.ndim + 1)[component]))
    owners, corners, widths, cell_weights = map(np.concatenate, zip(*parts, strict=True))
    return Points(
        len(positions),
        decimation(1),
        owners,
        np.concatenate(component_weights),
        corners,
        widths,
        cell_weights,
    )


def _of_component(site: _Surroundings, positions: Array, component: int) -> _Stencils:
    """Return the stencils for the motion along the axis `component`, or for the pressure if that is ndim."""
    mesh = site.mesh
    shift = (np.arange(mesh.ndim) == component) / 2
    plain = _Stencils(np.arange(len(positions)), *points.interpolation(mesh, positions - shift))
    is_pressure = component == mesh.ndim

    # The sea floor may lie at another depth in each column of a stencil.
    columns = _by_columns(plain)
    in_water = _is_in_water(site, positions, prefers_water=is_pressure)
    top, bottom = _own_layer(site, positions[columns.owners, 0], columns, in_water[columns.owners], shift)
    first_column = np.searchsorted(columns.owners, plain.owners)
    differs = (top != top[first_column][columns.owners]) | (bottom != bottom[first_column][columns.owners])
    uneven = np.bincount(columns.owners, differs, len(positions)) > 0
    even, split = first_column[~uneven], uneven[columns.owners]
    result = _Stencils(*map(np.concatenate, zip(plain.chosen(~uneven), columns.chosen(split), strict=True)))
    _keep_within(
        result,
        positions[result.owners, 0],
        np.r_[top[even], top[split]],
        np.r_[bottom[even], bottom[split]],
        shift[0],
    )

    if site.mirrored:
        _fold_back(result, half=component == 0)
    if is_pressure:
        # The fields hold the stress times the volume of its node.
        cells = result.corners[..., None] + np.arange(WIDTH)
        if site.one_sided:
            result.weights[:, 0] /= surface_closure.row_weights(cells[:, 0], half=False)
        if site.terrain:
            result.weights[:, -1] /= site.terrain.heights(cells[:, -1])
    return result


def _by_columns(whole: _Stencils) -> _Stencils:
    """Split each stencil into one for each of its columns."""
    ndim = whole.corners.shape[1]
    offsets = np.array([(0, *lateral) for lateral in np.ndindex((WIDTH,) * (ndim - 1))])
    stencil, column = np.nonzero((offsets < whole.widths[:, None]).all(axis=-1))
    owners, corners, widths, weights = whole.chosen(stencil)
    widths[:, 1:] = 1
    weights[:, 1:, :1] = np.take_along_axis(weights[:, 1:], offsets[column, 1:, None], -1)
    return _Stencils(owners, corners + offsets[column], widths, weights)


def _is_water(site: _Surroundings, rows: Array, lateral: Array) -> Array:
    """Say which cells are water: `rows`, shape (n, m), of the columns `lateral`, shape (n, ndim - 1)."""
    if site.terrain:
        rows = site.terrain.depth_at(rows, lateral[:, -1:]).astype(int)
    axes = zip([rows, *lateral.T[..., None]], site.box.lo, site.box.shape, strict=True)
    return site.water[tuple((cells - lo).clip(0, count - 1) for cells, lo, count in axes)]


def _is_in_water(site: _Surroundings, positions: Array, prefers_water: bool) -> Array:
    rows = np.floor(positions[:, :1] + 0.5 + [-_ON_THE_FLOOR, _ON_THE_FLOOR]).astype(int)
    either_side = _is_water(site, rows, np.rint(positions[:, 1:]).astype(int))
    return np.asarray(either_side.any(axis=1) if prefers_water else either_side.all(axis=1))


def _own_layer(
    site: _Surroundings, depths: Array, columns: _Stencils, in_water: Array, shift: Array
) -> tuple[Array, Array]:
    """Return the rows between which each column is of its station's kind, water or rock.

    That is the run of such cells nearest to the station. Beyond the rows that are looked at, it has no end.
    """
    rows, lateral = np.rint(depths).astype(int)[:, None] + _LOOKED_AT, columns.corners[:, 1:]
    # A node between two columns is of a kind only if both are.
    neighbours = (lateral, lateral + (shift[1:] > 0))
    alike = np.all([_is_water(site, rows, at) == in_water[:, None] for at in neighbours], axis=0)
    alike[~alike.any(axis=1)] = True
    if site.one_sided:
        alike &= rows >= 0
    nearest = np.where(alike, np.abs(rows - depths[:, None]), np.inf).argmin(axis=1, keepdims=True)
    above = np.arange(len(_LOOKED_AT)) < nearest
    top = np.where(~alike & above, rows + 0.5, -np.inf).max(axis=1)
    bottom = np.where(~alike & ~above, rows - 0.5, np.inf).min(axis=1)
    if site.mirrored:
        return np.maximum(top, -bottom), bottom
    return np.maximum(top, 0) if site.one_sided else top, bottom


def _fold_back(stencils: _Stencils, half: bool) -> None:
    """Move the vertical weights above a mirror to the whole or half rows that they stand for, in place."""
    corners, widths, weights = stencils.corners[:, 0], stencils.widths[:, 0], stencils.weights[:, 0]
    above, offsets = corners <= 0, np.arange(WIDTH)
    rows, signs = surface_closure.mirror_image(corners[above, None] + offsets, half)
    in_use = weights[above] * signs * (offsets < widths[above, None])
    weights[above] = np.einsum("nk,nkj->nj", in_use, rows[..., None] == offsets)
    corners[above], widths[above] = 0, WIDTH


def _keep_within(stencils: _Stencils, depths: Array, top: Array, bottom: Array, shift: float) -> None:
    """Give new vertical weights to the stencils that reach above `top` or below `bottom`, in place."""
    first, last = np.ceil(top - shift), np.floor(bottom - shift)
    corners, widths, weights = stencils.corners[:, 0], stencils.widths[:, 0], stencils.weights[:, 0]
    beyond = (corners < first) | (corners + widths - 1 > last)
    at = depths.clip(top, bottom) - shift
    below = np.floor(at) + 1
    # As many rows to either side as there is room for, but no fewer than a one-sided polynomial needs.
    counts = np.clip(2 * np.minimum(below - first, last + 1 - below), _FEWEST_ROWS, WIDTH)
    counts = np.minimum(counts, last + 1 - first).clip(1)
    for count in np.unique(counts[beyond]).astype(int):
        some = beyond & (counts == count)
        start = np.maximum(np.minimum(below[some] - count // 2, last[some] + 1 - count), first[some])
        corners[some], widths[some] = start, count
        weights[some, :count] = lagrange_weights(start[:, None] + np.arange(count), at[some])
