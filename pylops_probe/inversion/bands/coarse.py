"""Running a band's waves on a coarser grid than the model's: choosing that grid, and the misfit on it."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pylops

from ..._checks import Array
from ...fitting.data_operator import DataOperator, split_operator
from ...fitting.filters import ShotOperator, for_shot, ramp, wavelet_times
from ...fitting.matching import Match
from ...grid import spectrum
from ...model import Model
from ...operators.misfit import Misfit
from ...operators.modeling import Modeling, engine_of
from ...physics import pml, stencil
from ...rock.coarsening import coarsening, filtered, lanczos
from ...rock.maps import Chain, Gardner, Map, SquaredSlownessToVelocity
from ...rock.parameters import PARAMETERS, VELOCITY_PARAMETERS, property_of
from ...survey import LazyData, strongest_wavelet
from ..comparison import gathers, weighted
from ..objective import DataTerm
from .continuation import then

# The error of the phase velocity at the band's top. What a low band gets wrong, the next one mends; the full
# band has no next.
_LOW_BAND_ERROR, _FULL_BAND_ERROR = 4e-3, 1.5e-3
# The most energy that a grid's own error may have, over that of the residual which the band is to fit.
_LOW_BAND_SHARE, _FULL_BAND_SHARE = 0.25, 0.1
_REFINEMENT = 1.25  # of a grid that fails that test
_NEAR_CELLS = 2.0  # from a source, within which its amplitude depends on the grid
_LEAST_GAIN = 1.5  # in cells times steps, for which a change of grid is worth its error
_FEWEST_CELLS = 8


class Grid(NamedTuple):
    """A grid over the model's extent."""

    shape: tuple[int, ...]
    pml_cells: int


def _spacing(model: Model, shape: Sequence[int]) -> list[float]:
    return [(last - first) / (count - 1) for (first, last), count in zip(model.extent, shape, strict=True)]


def coarsest(F: Modeling, slowest: float, full_band: bool) -> Grid:
    """Return the coarsest grid that carries F's wavelet at velocity `slowest`, or else the model's own."""
    model, settings = F.model, engine_of(F).settings
    own = Grid(model.shape, settings["absorbing_cells"])
    if model.surface is not None and settings["free_surface"]:  # its stations would leave the ground
        return own
    highest = spectrum.frequency_below(strongest_wavelet(F.survey), F.survey.dt, 0.99)
    error = _FULL_BAND_ERROR if full_band else _LOW_BAND_ERROR
    widest = slowest / highest / stencil.points_per_wavelength(settings["space_order"], error)
    shape = tuple(
        min(count, max(math.ceil((count - 1) * step / widest) + 1, _FEWEST_CELLS))
        for count, step in zip(model.shape, model.spacing, strict=True)
    )
    spacing = _spacing(model, shape)
    if model.vp.size / math.prod(shape) * min(spacing) / min(model.spacing) < _LEAST_GAIN:
        return own
    # A thick PML keeps its thickness in m.
    as_thick = math.ceil(own.pml_cells * max(np.divide(model.spacing, spacing)))
    return Grid(shape, min(own.pml_cells, max(as_thick, pml.CELLS)))


def verified_grid(
    F: Modeling,
    data: Array | LazyData,
    data_operator: DataOperator | None,
    vp: Array,
    shots: Sequence[int],
    *,
    match: bool,
    full_band: bool,
) -> Grid:
    """Refine the `coarsest` grid until its traces of `shots` in `vp` are far nearer to F's than the data are.

    With `match`, the modelled traces get the data's wavelet first.
    """
    slowest = float(vp.min())
    on_fine_grid: list[tuple[int, Array, Array]] = []
    while (grid := coarsest(F, slowest, full_band)).shape != F.model.shape:
        on_fine_grid = on_fine_grid or list(gathers(F, data, shots, vp))
        G, error, residual = coarsened(F, *grid, vp), 0.0, 0.0
        mute = _NearMute(G)
        weights, _ = split_operator(then(mute, data_operator, F.survey), F.survey)
        weights = weights or functools.partial(for_shot, mute)
        for (shot, fine, observed), (_, rough, _) in zip(
            on_fine_grid, gathers(G, data, shots, None), strict=True
        ):
            fine, observed, rough = (weighted(weights(shot), gather) for gather in (fine, observed, rough))
            if match:
                fine, rough = map(Match(fine, observed).apply, (fine, rough))
            error += np.sum((rough - fine) ** 2)
            residual += np.sum((fine - observed) ** 2)
        if error <= (_FULL_BAND_SHARE if full_band else _LOW_BAND_SHARE) * residual:
            break
        slowest /= _REFINEMENT
    return grid


class _NearMute(ShotOperator):
    """Mute the source's pulse within a few cells of it, where its amplitude depends on the grid."""

    def __init__(self, F: Modeling) -> None:
        super().__init__(F.survey, "f8")
        start, _, end = wavelet_times(F.survey)
        self._reach = _NEAR_CELLS * max(F.model.spacing)
        self._gain = ramp(F.survey.times - end, (end - start) / 4)

    def _for_shot(self, shot: int) -> pylops.LinearOperator:
        near = self._distances(shot)[:, None] < self._reach
        if not near.any():
            return pylops.Identity(self._gather_shape(shot))
        return pylops.Diagonal(np.where(near, self._gain, 1.0))


def _to_coarse_grid(F: Modeling, shape: Sequence[int]) -> Chain:
    """Return the map from F's own properties to those on a coarser grid.

    There, Gardner's density is an array.
    """
    engine = engine_of(F)
    if engine.water is None:
        return coarsening(engine.properties, F.model.shape, shape, F.vmax)
    return Chain(
        Gardner(engine.water), coarsening([*engine.properties, "density"], F.model.shape, shape, F.vmax)
    )


def coarsened(F: Modeling, shape: Sequence[int], pml_cells: int, vp: Array) -> Modeling:
    """Return `F` with the velocity `vp`, on a grid of `shape`. If that is its own, return `F` as it is."""
    model = F.model
    if tuple(shape) == model.shape:
        return F
    to_coarse = Chain(_to_coarse_grid(F, shape), SquaredSlownessToVelocity())
    properties = to_coarse.forward({**engine_of(F).properties, "vp": vp})
    coarse_model = Model(spacing=_spacing(model, shape), origin=model.origin, **properties)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # F has given those that concern the user
        G = F.replace(model=coarse_model, absorbing_cells=pml_cells)
        # F's time step allows for all that the unknowns may become, so G's must be as far below its limit.
        own, wanted = _relative_time_step(G), _relative_time_step(F)
        return G.replace(vmax=G.vmax * own / wanted) if own > wanted * (1 + 1e-9) else G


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
    if G is F:
        misfit = Misfit(F, data, parameter=parameters, mask=mask, data_operator=data_operator, **options)
        return DataTerm(misfit, variables, F.model.shape, {}, to_parameters, variables)

    unknown_properties = [property_of(name) for name in parameters]
    fixed = {
        name: values for name, values in engine_of(F).properties.items() if name not in unknown_properties
    }
    to_properties = (PARAMETERS[name].to_property for name in parameters)
    to_misfit = Chain(to_parameters, *to_properties, _to_coarse_grid(F, G.model.shape))
    # The mask serves the error estimate. It must hold every cell that a free one is averaged into.
    reach = [abs(lanczos(*counts)) for counts in zip(F.model.shape, G.model.shape, strict=True)]
    on_coarse_grid = coarse_parameters(F, parameters)
    misfit = Misfit(
        G,
        data,
        parameter=on_coarse_grid,
        mask=filtered(mask.astype(np.float32), reach) > 1e-6,
        data_operator=then(_NearMute(G), data_operator, F.survey),
        **options,
    )
    return DataTerm(misfit, variables, F.model.shape, fixed, to_misfit, on_coarse_grid)
