"""Choosing the coarsest grid that carries a wavelet, and checking it on some shots."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..._cache import remembered
from ..._checks import Array
from ...fitting.data_operator import DataOperator, PerShot
from ...fitting.matching import Match
from ...grid import spectrum
from ...grid.mesh import VECTOR
from ...operators.modeling import Modeling, engine_of
from ...physics import pml, stencil
from ...physics.dispersion import coarsest_spacing
from ...physics.selection import default_absorbing_cells
from ...rock.properties import slowest_wave
from ...rock.water import floor_rows
from ...survey import LazyData, strongest_wavelet
from ..comparison import gathers, weighted
from ..threads import side_by_side
from .coarse import Grid, coarsened, near_muted, own_grid, spacing_of

_ORDER = pml.TUNED_ORDER  # higher ones allow wider cells, but need a thicker PML
# The error of a trace after 30 wavelengths in the slowest rock; see `dispersion.trace_error`. What a low band
# gets wrong, the next one mends; the full band has no next.
_LOW_BAND_ERROR, _FULL_BAND_ERROR = 0.14, 0.064
_FULL_BAND_PML = 8  # cells. Its echo is a third of that of the thinnest, which low bands have.
_SURFACE_ERROR = 0.02  # stations on the ground need finer cells than the waves do
# The most energy that a grid's own error may have, over that of the residual which the band is to fit.
_LOW_BAND_SHARE, _FULL_BAND_SHARE = 0.25, 0.1
_ELASTIC_PML = 12  # cells
# Ground roll is slower than the S wave, and the rows under a free surface have no fitted weights.
_UNDER_ELASTIC_SURFACE = 0.8
_MORE_ROWS = 1.15  # the most by which a grid is refined, for the sea floor to lie between two rows
_REFINEMENT = 1.25  # of a grid that fails that test
_LEAST_GAIN = 1.5  # in cells times steps, for which a change of grid is worth its error
_FEWEST_CELLS = 8
_STRETCH = 0.04  # the most by which cells are widened, to save a vector in each row
# Release 2 chose its grids by the error of the phase velocity at the band's top, with Taylor's weights.
_LOW_BAND_PHASE_ERROR, _FULL_BAND_PHASE_ERROR = 4e-3, 1.5e-3


def slowest_in(F: Modeling, vp: Array) -> float:
    """Return the speed in m/s of the slowest wave in the ground, when F's model has the velocity `vp`."""
    engine = engine_of(F)
    if F.model.vs is None:
        return float(engine.complete({"vp": vp})["vp"].min())
    speeds = slowest_wave(engine.complete({"vp": vp, "vs": F.model.vs}))
    return float(speeds.min()) * (_UNDER_ELASTIC_SURFACE if engine.scheme.mesh.reflects else 1)


def _rows_for_floor(vs: Array, fewest: int) -> int:
    """Return the number of rows, from `fewest` up, that moves the sea floor least."""
    depths = np.unique(floor_rows(vs) / (vs.shape[-1] - 1), return_counts=True)

    def moved(count: int) -> float:
        off = np.abs(depths[0] * (count - 1) % 1 - 0.5)
        return round(float(np.average(off * (depths[0] > 0), weights=depths[1])), 1)

    return min(range(fewest, min(math.ceil(_MORE_ROWS * fewest), vs.shape[-1]) + 1), key=moved)


def _with_spacing(F: Modeling, widest: float, pml_cells: int) -> Grid:
    """Return a grid with cells up to `widest` m, or the model's own if that would gain too little."""
    model, own = F.model, own_grid(F)
    shape = tuple(
        min(count, max(math.ceil((count - 1) * step / widest) + 1, _FEWEST_CELLS))
        for count, step in zip(model.shape, model.spacing, strict=True)
    )
    spacing = spacing_of(model, shape)
    if model.vp.size / math.prod(shape) * min(spacing) / min(model.spacing) < _LEAST_GAIN:
        return own
    if model.vs is not None:
        shape, pml_cells = (*shape[:-1], _rows_for_floor(model.vs, shape[-1])), _ELASTIC_PML
    if own.pml_cells > default_absorbing_cells(
        model
    ):  # a PML that the user made thick keeps its thickness in m
        pml_cells = max(math.ceil(own.pml_cells * max(np.divide(model.spacing, spacing))), pml_cells)
    return own._replace(shape=shape, pml_cells=min(own.pml_cells, pml_cells))


@remembered
def _time_across_a_cell(wavelet: Array, dt: float, error: float) -> float:
    """Return the widest spacing in m for a velocity of 1 m/s."""
    return coarsest_spacing(spectrum.waves_of(wavelet, dt, 1.0), _ORDER, error)


def fitted_grid(F: Modeling, slowest: float, error: float, pml_cells: int, widest: float = math.inf) -> Grid:
    """Return the coarsest grid on which fitted stencils keep the `error` of F's traces, or the model's own.

    `slowest` is the lowest velocity in m/s, and `widest` a further limit on the spacing in m.
    """
    if F.model.vs is not None and not F.model.vs.any():
        return own_grid(F)  # water alone is better modelled without a vs
    if F.model.surface is not None and engine_of(F).scheme.topography and F.model.vs is None:
        error = min(error, _SURFACE_ERROR)
    spacing = slowest * _time_across_a_cell(strongest_wavelet(F.survey), F.survey.dt, error)
    grid = _with_spacing(F, min(spacing, widest), pml_cells)
    if grid.shape == F.model.shape:
        return grid
    # Kernels update whole vectors along x, so a row that just overruns one pays for all of the next.
    nx, *others = grid.shape
    overrun = (nx + 2 * grid.pml_cells) % VECTOR
    nx -= overrun if overrun <= _STRETCH * nx else 0
    return Grid((nx, *others), grid.pml_cells, "fitted", _ORDER)


def coarsest(F: Modeling, slowest: float, full_band: bool) -> Grid:
    """Return the grid for a band of FWI, whose wavelet is F's."""
    if full_band:
        return fitted_grid(F, slowest, _FULL_BAND_ERROR, _FULL_BAND_PML)
    return fitted_grid(F, slowest, _LOW_BAND_ERROR, pml.THIN_CELLS)


def coarsest_of_release_2(F: Modeling, slowest: float, full_band: bool) -> Grid:
    """Do as `coarsest` did in release 2, for the runs which that began."""
    settings = engine_of(F).settings
    if F.model.surface is not None and settings["free_surface"]:
        return own_grid(F)
    highest = spectrum.frequency_below(strongest_wavelet(F.survey), F.survey.dt, 0.99)
    error = _FULL_BAND_PHASE_ERROR if full_band else _LOW_BAND_PHASE_ERROR
    points = stencil.points_per_wavelength(settings["space_order"], error)
    return _with_spacing(F, slowest / highest / points, pml.CELLS)


def verified_grid(
    F: Modeling,
    data: Array | LazyData,
    data_operator: DataOperator | None,
    vp: Array,
    shots: Sequence[int],
    *,
    match: bool,
    full_band: bool,
    release: int,
) -> tuple[Grid, Modeling]:
    """Refine the `coarsest` grid until its error on `shots` in `vp` is far below their residual.

    Also return F on that grid. The true traces are F's own. In a low band, those on a grid that is a good
    deal finer than the one on trial stand in for them. With `match`, all get the data's wavelet first.
    """
    rule = coarsest if release > 2 else coarsest_of_release_2
    share = _FULL_BAND_SHARE if full_band else _LOW_BAND_SHARE

    @functools.cache
    def on(grid: Grid) -> tuple[Modeling, list[tuple[int, Array, Array]]]:
        G = coarsened(F, grid, vp)
        with side_by_side(G, len(shots)) as threaded:
            return G, list(gathers(threaded, data, shots, vp if G is F else None))

    slowest = slowest_in(F, vp) if release > 2 else float(vp.min())
    while (grid := rule(F, slowest, full_band)).shape != F.model.shape:
        finer = own_grid(F) if full_band or release <= 2 else rule(F, slowest / _REFINEMENT**2, full_band)
        G, rough = on(grid)
        error, residual = _energies(rough, on(finer)[1], near_muted(G, data_operator), match)
        if error <= share * residual:
            return grid, G
        slowest /= _REFINEMENT
    return grid, F


def _energies(
    on_trial: list[tuple[int, Array, Array]],
    reference: list[tuple[int, Array, Array]],
    weights: PerShot,
    match: bool,
) -> tuple[float, float]:
    """Return the energy of a grid's error, and that of the residual. Both lists are those of `gathers`."""
    error = residual = 0.0
    for (shot, rough, _), (_, fine, observed) in zip(on_trial, reference, strict=True):
        fine, observed, rough = (weighted(weights(shot), gather) for gather in (fine, observed, rough))
        if match:
            fine, rough = map(Match(fine, observed).apply, (fine, rough))
        error += float(np.sum((rough - fine) ** 2))
        residual += float(np.sum((fine - observed) ** 2))
    return error, residual
