"""What tomography chooses from the picks alone: the ground, a grid, a starting model, and the nodes."""

from __future__ import annotations

import math

import numpy as np
from scipy.interpolate import griddata
from scipy.optimize import nnls
from scipy.spatial import KDTree, QhullError

from .._checks import Array
from ..model import Model
from ..picks import Picks, offsets_of, station_spacing
from .eikonal import linear_weights
from .nodes import Nodes

_CELLS_BETWEEN_RECEIVERS = 5
_DEPTH = 1 / 3  # of the longest offset
_MOST_CELLS, _MOST_WORK = 400_000, 6e6  # in the model, and in all sources' windows together
_FEWEST_CELLS = 60  # along the model's longest side
_MOST_COLUMNS = {2: 600, 3: 40}  # of nodes, along an axis
_THICKENING = 0.12  # of the depth, by which each layer of nodes is thicker than the first


def velocity_profile(offsets: Array, times: Array) -> tuple[Array, Array]:
    """Return depths in m and velocities in m/s of a layered earth whose first arrivals fit these.

    Time against offset is fitted by a sum of concave curves, so that the velocity grows with depth. The
    formula of Herglotz and Wiechert then gives the depth at which the ray that emerges at each offset has
    turned.
    """
    scales = np.geomspace(np.percentile(offsets, 2), 20 * offsets.max(), 25)
    some = slice(None, None, max(len(times) // 5000, 1))
    curves, picked, weights = (
        scales * np.tanh(offsets[some, None] / scales),
        times[some],
        np.ones(len(times[some])),
    )
    for _ in range(5):  # which takes the pull out of wild picks
        amounts = nnls(curves * weights[:, None], picked * weights, maxiter=5000)[0]
        misfits = np.abs(curves @ amounts - picked) + 1e-9 * picked.mean()
        weights = np.sqrt(np.minimum(1, 2 * np.median(misfits) / misfits))
    x, step = np.linspace(0, np.percentile(offsets, 90), 400, retstep=True)
    slopes = (1 - np.tanh(x[:, None] / scales) ** 2) @ amounts
    # A curve that flattens at its end would give an endless velocity.
    slopes = np.maximum(slopes, np.percentile(times / offsets, 1) / 4)
    depths = np.tril(np.arccosh(np.maximum(slopes / slopes[:, None], 1))).sum(axis=1) * step / np.pi
    return depths, 1 / slopes


class Stations:
    """The distinct sources and receivers of some picks, and what they tell of the site."""

    def __init__(self, picks: Picks) -> None:
        self.receivers = np.unique(picks.receivers, axis=0)
        self.all = np.unique(np.r_[picks.sources, self.receivers], axis=0)
        largest = picks.shots == np.bincount(picks.shots).argmax()
        spacings = [station_spacing(points) for points in (picks.receivers[largest], picks.sources, self.all)]
        self.spacing = next(spacing for spacing in spacings if spacing)
        self.longest = float(offsets_of(picks).max())
        self.is_top = _is_top(self.all, self.spacing)
        self.in_wells = bool((~self.is_top).sum() > max(0.1 * len(self.all), 2))

    def ground(self, columns: Array) -> Array:
        """Return the ground's z at lateral positions, shape (n, ndim - 1).

        It runs through the receivers, and through the sources that are not buried under them.
        """
        top = self.all[self.is_top]
        receivers = top[KDTree(self.receivers).query(top)[0] == 0]
        if len(receivers) > 1:
            beside = KDTree(receivers[:, :-1]).query(top[:, :-1])[0] < 1.5 * self.spacing
            buried = top[:, -1] > _interpolated(receivers, top[:, :-1]) + 0.1 * self.spacing
            top = top[~(beside & buried)]
        return _interpolated(top, columns)


def _is_top(points: Array, spacing: float) -> Array:
    """Return which stations have no other one above them."""
    is_top = np.ones(len(points), bool)
    a, b = KDTree(points[:, :-1]).query_pairs(0.5 * spacing, output_type="ndarray").T
    rise = points[a, -1] - points[b, -1]
    steep = np.abs(rise) > np.maximum(
        2 * np.linalg.norm(points[a, :-1] - points[b, :-1], axis=1), 0.1 * spacing
    )
    is_top[np.where(rise > 0, a, b)[steep]] = False
    return is_top


def _interpolated(known: Array, columns: Array) -> Array:
    if known.shape[1] == 2:
        return np.interp(columns[:, 0], *known[np.argsort(known[:, 0])].T)
    nearest = known[KDTree(known[:, :-1]).query(columns)[1], -1]
    try:
        inside = griddata(known[:, :-1], known[:, -1], columns)
    except (QhullError, ValueError):  # they lie on one line
        return nearest
    return np.where(np.isnan(inside), nearest, inside)


def _mesh(axes: list[Array] | tuple[Array, ...]) -> Array:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def cell_positions(model: Model) -> Array:
    """Return the position in m of each cell, shape (cells, ndim)."""
    return _mesh([np.linspace(*ends, count) for ends, count in zip(model.extent, model.shape, strict=True)])


def starting_model(picks: Picks, usable: Array, stations: Stations) -> Model:
    """Return a model that follows the ground and grows with depth; between wells, a uniform one."""
    offsets, times, ndim = offsets_of(picks)[usable], picks.times[usable], stations.all.shape[1]
    first, last = stations.all.min(axis=0), stations.all.max(axis=0)
    last[-1] += stations.longest * (0.1 if stations.in_wells else _DEPTH)
    lengths = np.maximum(last - first, 2 * stations.spacing)
    windows = np.minimum(lengths, 2.6 * stations.longest).prod() * min(
        len(np.unique(points, axis=0)) for points in (picks.sources, picks.receivers)
    )
    step = min(stations.spacing / _CELLS_BETWEEN_RECEIVERS, lengths.max() / _FEWEST_CELLS)
    step = max(step, (lengths.prod() / _MOST_CELLS) ** (1 / ndim), (windows / _MOST_WORK) ** (1 / ndim))
    step = float(f"{step:.2g}")
    margin = np.append(np.full(ndim - 1, 3 * step), 0)
    shape = np.ceil((last - first + 2 * margin) / step).astype(int) + 1
    grid = Model(np.broadcast_to(1500.0, shape), step, first - margin, line=picks.line)
    if stations.in_wells and stations.is_top.sum() < 5:
        return grid.replace(vp=np.full(shape, np.median(offsets / times), np.float32))

    cells = cell_positions(grid).reshape(*shape, ndim)
    surface = stations.ground(cells[..., 0, :-1].reshape(-1, ndim - 1)).reshape(shape[:-1])
    if stations.in_wells:
        vp = np.full(shape, np.median(offsets / times))
    else:
        vp = np.interp(cells[..., -1] - surface[..., None], *velocity_profile(offsets, times))
    return grid.replace(vp=vp.astype(np.float32), surface=surface)


def nodes_in(model: Model, stations: Stations) -> Nodes:
    """Return nodes about half a receiver interval apart.

    Under stations on the surface, their layers thicken with depth.
    """
    axes = []
    for (first, last), step in zip(model.extent[:-1], model.spacing, strict=False):
        count = math.ceil((last - first) / max(stations.spacing / 2, step))
        axes.append(np.linspace(first, last, min(max(count, 8), _MOST_COLUMNS[model.ndim]) + 1))
    top, bottom = model.extent[-1]
    ground = np.full([len(axis) for axis in axes], float(top))
    if model.surface is not None:
        columns = (_mesh(axes) - model.origin[:-1]) / model.spacing[:-1]
        ground = (linear_weights(columns, model.surface.shape) @ model.surface.ravel()).reshape(ground.shape)
    depths, thinnest, widest = [0.0], model.spacing[-1], float(np.diff(axes[0]).mean())
    while depths[-1] < bottom - ground.min() or len(depths) < 2:
        depths.append(
            depths[-1] + (max(widest, thinnest) if stations.in_wells else thinnest + _THICKENING * depths[-1])
        )
    return Nodes((*axes, np.array(depths)), ground)
