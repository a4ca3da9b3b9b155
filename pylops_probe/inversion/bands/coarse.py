"""Running waves on a coarser grid than the model's: the operator on that grid, and the misfit on it."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pylops
from scipy.ndimage import map_coordinates

from ..._checks import Array, Keywords
from ...fitting.data_operator import DataOperator, PerShot, split_operator
from ...fitting.filters import ShotOperator, for_shot, ramp, wavelet_times
from ...model import Model, axes_of
from ...operators.misfit import Misfit
from ...operators.modeling import Modeling, engine_of, quietly_replaced
from ...physics import stencil
from ...rock.coarsening import Filling, coarsening, filtered, lanczos
from ...rock.maps import Chain, Gardner, Map, SquaredSlownessToVelocity
from ...rock.parameters import PARAMETERS, VELOCITY_PARAMETERS, property_of
from ...rock.resampling import grid_axes, resampled
from ...rock.water import WaterAndRock, floor_rows
from ...survey import LazyData, Survey, altered
from ..objective import DataTerm
from .continuation import then

# Cells from a source within which its amplitude depends on the grid. That reaches further in 3D, on the wide
# cells of fitted stencils, and further still under topography.
_NEAR_CELLS, _NEAR_FITTED_CELLS_IN_3D, _NEAR_CELLS_ON_LAND = 2.0, 3.5, 5.5
_SHALLOW_CELLS = 4.0  # below the ground, within which a station moves with it


class Grid(NamedTuple):
    """A grid over the model's extent, with its stencil. Without an `order`, that is the user's."""

    shape: tuple[int, ...]
    pml_cells: int
    stencil: str = "taylor"
    order: int | None = None


def own_grid(F: Modeling) -> Grid:
    settings = engine_of(F).settings
    return Grid(
        F.model.shape, settings["absorbing_cells"], settings.get("stencil", "taylor"), settings["space_order"]
    )


def spacing_of(model: Model, shape: Sequence[int]) -> list[float]:
    """Return the spacing in m of a grid of `shape` over the model's extent."""
    return [(last - first) / (count - 1) for (first, last), count in zip(model.extent, shape, strict=True)]


def cells_in_words(model: Model) -> str:
    cells = " x ".join(f"{count:.4g}" for count in model.shape)
    return f"{cells} cells of {' x '.join(f'{step:.4g}' for step in model.spacing)} m"


class _NearMute(ShotOperator):
    """Mute the source's pulse within a few cells of it, where its amplitude depends on the grid.

    With `whole_traces`, all that follows the pulse there is muted too.
    """

    def __init__(self, F: Modeling, whole_traces: bool = False) -> None:
        super().__init__(F.survey, "f8")
        start, _, end = wavelet_times(F.survey)
        mesh = engine_of(F).scheme.mesh
        cells = _NEAR_FITTED_CELLS_IN_3D if mesh.fitted_to and mesh.ndim == 3 else _NEAR_CELLS
        self._reach = (cells if F.model.surface is None else _NEAR_CELLS_ON_LAND) * max(F.model.spacing)
        self._gain = ramp(F.survey.times - end, (end - start) / 4) * (not whole_traces)

    def _for_shot(self, shot: int) -> pylops.LinearOperator:
        near = self._distances(shot)[:, None] < self._reach
        if not near.any():
            return pylops.Identity(self._gather_shape(shot))
        return pylops.Diagonal(np.where(near, self._gain, 1.0))


def near_muted(G: Modeling, data_operator: DataOperator | None, whole_traces: bool = False) -> PerShot:
    """Return the weights of a gather on a coarse grid. They include a `data_operator` that works by shot."""
    mute = _NearMute(G, whole_traces)
    per_shot, _ = split_operator(then(mute, data_operator, G.survey), G.survey)
    return per_shot or functools.partial(for_shot, mute)


def _air(F: Modeling) -> Array | None:
    """Return the cells above the model's surface, if it has one and the waves meet it."""
    topography = engine_of(F).scheme.topography
    return topography.air if topography and F.model.surface is not None else None


def to_coarse_grid(F: Modeling, shape: Sequence[int]) -> Chain:
    """Return the map from F's own properties to those on a coarser grid.

    There, Gardner's density is an array.
    """
    engine, air = engine_of(F), _air(F)
    names, maps = list(engine.properties), list[Map]()
    if engine.water is not None:
        names, maps = [*names, "density"], [Gardner(engine.water)]
    if air is not None:
        maps.append(Filling(air))
    of_rock = coarsening(names, F.model.shape, shape, F.vmax)
    vs = engine.complete(engine.properties).get("vs")
    if vs is None or vs.all():
        return Chain(*maps, of_rock)
    of_water = coarsening([name for name in names if name != "vs"], F.model.shape, shape, F.vmax)
    return Chain(*maps, WaterAndRock(vs > 0, shape, of_rock, of_water))


def _kept_with_ground(survey: Survey, fine: Model, coarse: Model) -> Survey:
    """Move the stations near the ground up or down, so that they lie as deep under the coarse surface."""

    def ground(model: Model, points: Array) -> Array:
        columns = (points[:, :-1] - model.origin[:-1]) / model.spacing[:-1]
        return map_coordinates(np.asarray(model.surface, float), columns.T, order=1, mode="nearest")

    def moved(stations: Array) -> Array:
        points, reach = stations.reshape(-1, fine.ndim).copy(), _SHALLOW_CELLS * max(coarse.spacing)
        before = ground(fine, points)
        points[:, -1] += (ground(coarse, points) - before) * ramp(reach - (points[:, -1] - before), reach)
        # A station in a gully that the coarse surface has lost must not be left in the air.
        least_depth = np.minimum(stations.reshape(points.shape)[:, -1] - before, coarse.spacing[-1])
        points[:, -1] = np.maximum(points[:, -1], ground(coarse, points) + least_depth).clip(*fine.extent[-1])
        return points.reshape(stations.shape)

    return _with_stations(survey, moved)


def _kept_with_floor(survey: Survey, fine: Model, coarse: Model) -> Survey:
    """Move the stations near the sea floor up or down with it, so that each stays on its side."""

    def floor(model: Model, points: Array) -> Array:
        columns = np.rint((points[:, :-1] - model.origin[:-1]) / model.spacing[:-1]).astype(int)
        rows = floor_rows(np.asarray(model.vs)[tuple(columns.T)])
        return np.where(rows > 0, model.origin[-1] + model.spacing[-1] * rows, np.nan)

    def moved(stations: Array) -> Array:
        points, reach = stations.reshape(-1, fine.ndim).copy(), _SHALLOW_CELLS * coarse.spacing[-1]
        before = floor(fine, points)
        near = ramp(reach - np.abs(points[:, -1] - before), reach / 2)
        # A station nearer to the top than to the floor has its ghost to keep.
        near *= np.abs(points[:, -1] - before) < points[:, -1] - fine.origin[-1]
        points[:, -1] += np.nan_to_num((floor(coarse, points) - before) * near)
        return points.clip(*np.transpose(fine.extent)).reshape(stations.shape)

    return _with_stations(survey, moved)


def _with_stations(survey: Survey, moved: Callable[[Array], Array]) -> Survey:
    spreads = {id(spread): spread for spread in survey.receivers}
    new = {key: moved(spread) for key, spread in spreads.items()}
    receivers = new.popitem()[1] if len(new) == 1 else [new[id(spread)] for spread in survey.receivers]
    return altered(survey, sources=moved(survey.sources), receivers=receivers)


def coarsened(F: Modeling, grid: Grid, vp: Array, slowest: float | None = None) -> Modeling:
    """Return `F` with the velocity `vp`, on a grid. If that is its own, return `F` as it is.

    A caller that will pass other velocities may give the `slowest` of them, for the stencils to be fitted to.
    """
    model = F.model
    if tuple(grid.shape) == model.shape:
        return F
    to_coarse = Chain(to_coarse_grid(F, grid.shape), SquaredSlownessToVelocity())
    properties = dict(to_coarse.forward({**engine_of(F).properties, "vp": vp}))
    if slowest is not None:
        properties["vp"].flat[-1] = slowest  # the fit goes by the model's slowest cell
    spacing, has_air = spacing_of(model, grid.shape), _air(F) is not None
    if has_air:
        axes = grid_axes(model.origin, spacing, grid.shape)
        properties["surface"] = resampled("surface", np.asarray(model.surface), axes_of(model), axes)
    coarse_model = Model(spacing=spacing, origin=model.origin, **properties)
    changes: Keywords = {"model": coarse_model, "absorbing_cells": grid.pml_cells, "stencil": grid.stencil}
    if grid.order:
        changes["space_order"] = grid.order
    if has_air:
        changes["survey"] = _kept_with_ground(F.survey, model, coarse_model)
    if model.vs is not None and not model.vs.all():
        changes["survey"] = _kept_with_floor(changes.get("survey", F.survey), model, coarse_model)
    G = quietly_replaced(F, **changes)
    # F's time step allows for all that the unknowns may become, so G's must be as far below its limit.
    own, wanted = _relative_time_step(G), _relative_time_step(F)
    return quietly_replaced(G, vmax=G.vmax * own / wanted) if own > wanted * (1 + 1e-9) else G


def _relative_time_step(F: Modeling) -> float:
    scheme = engine_of(F).scheme
    return scheme.dt / stencil.longest_move(scheme.mesh)


def coarse_parameters(F: Modeling, parameters: Sequence[str]) -> tuple[str, ...]:
    """Return what changes on a coarser grid when these unknowns change on F's."""
    names = ["squared_slowness", *(name for name in parameters if name not in VELOCITY_PARAMETERS)]
    if engine_of(F).water is not None:
        names.append("density")
    return tuple(names)


def data_term(
    F: Modeling,
    G: Modeling,
    data: Array | LazyData,
    parameters: Sequence[str],
    to_parameters: Map,
    *,
    mask: Array,
    data_operator: DataOperator | None,
    **options: Any,
) -> DataTerm:
    """Return the misfit of unknowns on F's grid, whose waves run on G's. `options` are those of `Misfit`.

    If the grids differ, the model is low-passed to G's, and the gradient comes back by the transpose.
    """
    variables = [PARAMETERS[name].variable for name in parameters]
    if G.model.shape == F.model.shape:
        misfit = Misfit(G, data, parameter=parameters, mask=mask, data_operator=data_operator, **options)
        return DataTerm(misfit, variables, F.model.shape, {}, to_parameters, variables)

    unknown_properties = [property_of(name) for name in parameters]
    fixed = {
        name: values for name, values in engine_of(F).properties.items() if name not in unknown_properties
    }
    to_properties = (PARAMETERS[name].to_property for name in parameters)
    to_misfit = Chain(to_parameters, *to_properties, to_coarse_grid(F, G.model.shape))
    # The mask serves the error estimate. It must hold every cell that a free one is averaged into.
    reach = [abs(lanczos(*counts)) for counts in zip(F.model.shape, G.model.shape, strict=True)]
    on_coarse_grid, air = coarse_parameters(F, parameters), _air(F)
    if air is not None:
        mask = Filling(air).forward({"mask": mask})["mask"]
    misfit = Misfit(
        G,
        data,
        parameter=on_coarse_grid,
        mask=filtered(mask.astype(np.float32), reach) > 1e-6,
        data_operator=then(_NearMute(G), data_operator, G.survey),
        **options,
    )
    return DataTerm(misfit, variables, F.model.shape, fixed, to_misfit, on_coarse_grid)
