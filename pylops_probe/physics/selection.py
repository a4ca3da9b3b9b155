"""Which equation, mesh and time step a model calls for."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._checks import Array, user_level
from .._wording import keyword
from ..grid.mesh import Mesh
from ..grid.spectrum import dominant_frequency, waves_of
from ..grid.terrain import Terrain
from ..grid.topography import Topography
from ..kernels.equation import Equation
from ..model import Model
from ..rock.gardner import gardner_density, water_cells
from ..rock.properties import OPTIONAL_ROCK, WATER_DENSITY, Properties, slowest_wave
from ..survey import Survey, strongest_wavelet
from . import anisotropy, elastic_pml, false_shear, pml, stencil, surface_closure
from .acoustic import Acoustic
from .attenuation import Relaxation
from .elastic import Elastic
from .false_shear import EllipticZones
from .general import General
from .strain import Differences

# With density or anisotropy the stable step depends on more than vmax. It is then shortened by the first of
# these factors, and rounded down to a power of the second, so that models which differ a little share it.
_STEP_MARGIN, _STEP_RATIO = 1.02, 1.04
# Of the ground under which elastic waves run: the most degrees, and the least share of the model's depth.
_STEEPEST_GROUND, _THINNEST_GROUND = 60, 0.1


def properties_in_use(model: Model) -> dict[str, Array]:
    """Return the model's arrays that its equation reads. A density that follows the velocity is not one.

    One Thomsen parameter brings the other, as zero. A tilt counts only if it is not zero and rock is
    anisotropic.
    """
    properties = {"vp": model.vp}
    for name in OPTIONAL_ROCK:
        if isinstance(values := getattr(model, name), np.ndarray):
            properties[name] = values
    anisotropic = any(name in properties for name in anisotropy.THOMSEN) and model.vs is None
    for name in anisotropy.THOMSEN:
        if anisotropic:
            properties.setdefault(name, np.broadcast_to(np.float32(0), model.shape))
        else:
            properties.pop(name, None)  # an elastic model's can only be zero
    if not (anisotropic and "tilt" in properties and properties["tilt"].any()):
        properties.pop("tilt", None)
        properties.pop("azimuth", None)
    return properties


def _pressure_frequency(survey: Survey) -> float:
    """Return the dominant frequency in Hz of the pressure that the strongest source sends.

    A force sends the derivative of its wavelet. Counting that gives a receiver gather the same zones as
    the shots that it was sorted from.
    """
    wavelets = survey.wavelet.reshape(-1, survey.nt)
    strongest = np.abs(wavelets).max(axis=1).argmax()
    wavelet = wavelets[strongest]
    if survey.source_direction is not None:
        forces = survey.source_direction.any(axis=-1).reshape(len(wavelets), -1)
        if forces[strongest].all():
            wavelet = np.gradient(wavelet)
    return dominant_frequency(wavelet, survey.dt) or 1 / (survey.nt * survey.dt)


def _elliptic_zones(model: Model, survey: Survey, properties: Properties) -> tuple[EllipticZones, int]:
    """Return where anisotropic rock is made elliptic, and the cells that this takes before the PML."""
    frequency = _pressure_frequency(survey)
    directed = survey.source_direction is not None or survey.receiver_direction is not None
    water_rows = None
    if directed and "tilt" in properties:
        water_rows = (water_cells(model.vp) & ~false_shear.is_anelliptic(properties)).sum(axis=-1)
    return EllipticZones(frequency, water_rows), false_shear.buffer_cells(
        properties, model.spacing, frequency, directed
    )


def default_absorbing_cells(model: Model) -> int:
    """Return the thickness of PML that a model's equation needs."""
    return pml.CELLS if model.vs is None else elastic_pml.CELLS


def gardner_water(model: Model) -> Array | None:
    """If the density follows the velocity, return the cells in which it is that of water instead."""
    if not isinstance(model.density, str):
        return None
    return water_cells(model.vp) if model.vs is None else water_cells(model.vp) & (model.vs == 0)


def _check_terrain(model: Model, surface_rows: Array) -> None:
    """Refuse a surface that the rows of an elastic grid cannot follow."""
    if model.ndim == 3 and np.ptp(surface_rows) > 0:
        raise ValueError(
            "Elastic waves have topography only in 2D, but this 3D model has vs and a surface that is not "
            "level. Give a level surface, or leave out vs."
        )
    if 1 - surface_rows.max() / (model.shape[-1] - 1) < _THINNEST_GROUND:
        raise ValueError(
            "The surface comes within a tenth of the model's depth of its bottom. An elastic grid squeezes "
            "all its rows in between, so extend the model downward, as with Model.regrid."
        )
    degrees = np.degrees(
        np.arctan(np.abs(np.diff(surface_rows, axis=0)) * model.spacing[-1] / model.spacing[0])
    )
    if degrees.max() > _STEEPEST_GROUND:
        raise ValueError(
            f"The surface slopes by {degrees.max():.0f}° at x = "
            f"{model.origin[0] + degrees.argmax() * model.spacing[0]:g} m, but elastic waves allow at most "
            f"{_STEEPEST_GROUND}°. Smooth it."
        )


def _elastic(
    model: Model, mesh: Mesh, surface_rows: Array | None, relaxation: Relaxation | None
) -> tuple[Equation, Mesh, Topography | None]:
    """Do as `discretise`. `surface_rows` is None if the top absorbs."""
    assert model.vs is not None
    terrain = None
    if surface_rows is not None:
        mesh = replace(mesh, one_sided_rows=surface_closure.ROWS)
        if surface_rows.any():
            _check_terrain(model, surface_rows)
            terrain = Terrain(mesh, surface_rows)
    vs = terrain.filled(model.vs) if terrain else model.vs
    sloping = terrain is not None and terrain.sloping
    differences = Differences(
        model.ndim,
        free_surface=surface_rows is not None,
        sea_floor=bool(vs.any() and not vs.all()),
        follows_ground=terrain is not None,
        sloping=sloping,
        mirrored=surface_rows is not None and not sloping and not vs[..., 0].any(),
    )
    return Elastic(differences, relaxation, terrain), mesh, terrain


def discretise(
    model: Model,
    survey: Survey,
    space_order: int,
    free_surface: bool,
    absorbing_cells: int,
    relaxation: Relaxation | None,
) -> tuple[Equation, Mesh, Topography | None]:
    """Return the simplest equation that serves a model, its mesh, and the free surface if it is immersed."""
    properties = properties_in_use(model)
    has_density, anisotropic = model.density is not None, "epsilon" in properties

    surface_rows = np.zeros(model.shape[:-1])
    if model.surface is not None:
        surface_rows = np.maximum(model.surface.astype(float) - model.origin[-1], 0) / model.spacing[-1]
        if not free_surface:
            warnings.warn(
                "The model's surface is not used, so waves pass through it. Give "
                f"{keyword('free_surface', True)}, or a model without one.",
                stacklevel=user_level(),
            )
    if model.vs is not None:
        plain = Mesh(model.shape[::-1], model.spacing[::-1], space_order, False, absorbing_cells)
        return _elastic(model, plain, surface_rows if free_surface else None, relaxation)
    # A flat surface on the top row is a mirror. But the differences of the fluxes are not their own mirror
    # image, so with density or anisotropy even that one is handled as topography.
    immersed = free_surface and bool(has_density or anisotropic or surface_rows.any())
    zones, buffer = _elliptic_zones(model, survey, properties) if anisotropic else (None, 0)
    mesh = Mesh(
        cells=model.shape[::-1],
        spacing=model.spacing[::-1],
        space_order=space_order,
        free_surface=free_surface and not immersed,
        pml_cells=absorbing_cells + buffer,
        buffer=buffer,
        has_topography=immersed,
    )
    topography = Topography(mesh, surface_rows) if immersed else None
    if not (has_density or anisotropic or relaxation or immersed):
        return Acoustic(), mesh, topography
    equation = General(model.ndim, has_density, zones, "tilt" in properties, immersed, relaxation)
    return equation, mesh, topography


def completed(properties: Properties, water: Array | None, topography: Topography | None) -> Properties:
    """Return the properties as the equation reads them.

    If `water` is given, the density follows the velocity outside those cells. Above a topography, each column
    repeats the top of its ground.
    """
    if water is not None:
        properties = {**properties, "density": gardner_density(properties["vp"], water)}
    if topography is None:
        return properties
    # An array without strides is one number for all cells.
    return {
        name: topography.filled(values) if any(values.strides) else values
        for name, values in properties.items()
    }


def with_fitted_stencils(mesh: Mesh, survey: Survey, properties: Properties) -> Mesh:
    """Return the mesh with stencils fitted to the survey's wavelet, in the `completed` properties."""
    slowest = float(slowest_wave(properties).min())
    return replace(mesh, fitted_to=waves_of(strongest_wavelet(survey), survey.dt, slowest))


def _gardner_range(vp: Array, vmax: float, water: Array) -> tuple[float, float]:
    """Return the densities that Gardner's law may give while an inversion changes the velocity."""
    lowest, highest = gardner_density(np.array([0.5 * vp.min(), vmax]), np.array(False))
    return min(lowest, WATER_DENSITY) if water.any() else lowest, highest


def _least_stable(properties: Properties, ranges: Mapping[str, tuple[float, float]], ndim: int) -> Properties:
    """Return a chequerboard of each property's extremes, within its range or else its present values."""
    squares = np.indices((2,) * ndim).sum(axis=0) % 2
    result = {}
    for name, values in properties.items():
        extremes = np.array(ranges.get(name) or (values.min(), values.max()), float)
        # The highest epsilon meets the lowest delta.
        result[name] = extremes[1 - squares if name == "delta" else squares]
    return result


def stable_time_step(
    equation: Equation,
    mesh: Mesh,
    vmax: float,
    properties: Properties,
    water: Array | None,
    ranges: Mapping[str, tuple[float, float]],
) -> float:
    """Return a time step in s for the `completed` properties, which also holds anywhere in their `ranges`."""
    step = equation.time_step(mesh, vmax, properties)
    if water is not None:
        ranges = {"density": _gardner_range(properties["vp"], vmax, water), **ranges}
    if ranges:
        step = min(step, equation.time_step(mesh, vmax, _least_stable(properties, ranges, mesh.ndim)))
    if "density" not in properties and "epsilon" not in properties:
        return step
    acoustic_step = stencil.longest_move(mesh) / vmax
    reductions = math.ceil(math.log(_STEP_MARGIN * acoustic_step / step, _STEP_RATIO))
    return acoustic_step / _STEP_RATIO**reductions
