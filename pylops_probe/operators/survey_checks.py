"""Checks of a survey against a model, made before any wave is run."""

from __future__ import annotations

import warnings

import numpy as np

from .._checks import Array, check_limit
from .._wording import keyword
from ..grid import spectrum
from ..model import Model
from ..physics import dispersion, false_shear
from ..physics.anisotropy import THOMSEN
from ..propagation.medium import Scheme
from ..rock.properties import Properties, slowest_wave
from ..shots.acquisition import stations_of
from ..survey import Survey, sources_of, strongest_wavelet

# A slip of 1000 in dt or in the spacing gives at least 15,000 steps a period; real work stays under 3000.
_MOST_STEPS_PER_PERIOD = 5000
_PHASE_ERROR = 0.02
# Ground roll runs at no less than this share of vs, and needs this many cells a shortest wavelength.
_RAYLEIGH_OVER_VS, _RAYLEIGH_POINTS = 0.87, 4.5
_SHOTS_LOOKED_AT = 50  # for the rock at their receivers
_SLACK = 1e-4  # of a cell, for the rounding of coordinates
_AIR = " For shots from a file, datum= is the elevation of z = 0, and elevations='depth' turns their sign."


def _describe(survey: Survey, shot: int, index: int, point: Array) -> str:
    """Name a station, by its `index` among a shot's sources followed by its receivers."""
    count = len(sources_of(survey, shot))
    name = f"Source {index}" if count > 1 else "The source"
    if index >= count:
        name = f"Receiver {index - count}"
    return f"{name} of shot {shot}, at {tuple(point.tolist())} m,"


def _check_inside(model: Model, survey: Survey, shot: int, points: Array) -> None:
    (low, high), slack = np.transpose(model.extent), _SLACK * np.array(model.spacing)
    outside = ((points < low - slack) | (points > high + slack)).any(axis=1)
    if not outside.any():
        return
    index = int(outside.argmax())
    axes = zip("xyz" if model.ndim == 3 else "xz", low, high, strict=True)
    extent = ", ".join(f"{axis} = {lo:.10g} to {hi:.10g}" for axis, lo, hi in axes)
    raise ValueError(
        f"{_describe(survey, shot, index, points[index])} is outside the model, whose extent is {extent} m. "
        "Check the model's origin, that coordinates and spacing are in m (not km), and that z is depth, "
        "positive down." + (_AIR if points[index, -1] < min(low[-1], 0) - slack[-1] else "")
    )


def _check_under_surface(
    scheme: Scheme, survey: Survey, shot: int, points: Array, directions: Array, vs: Array | None
) -> None:
    cells, dz = scheme.locate(points), scheme.mesh.spacing[0]
    depths = (cells[:, 0] - (scheme.topography.under(cells)[0] if scheme.topography else 0)) * dz
    # A geophone or a force on the ground may miss the gridded surface by a little.
    in_air = depths < -dz / 2
    silent = (depths <= _SLACK * dz) & ~directions.any(axis=1)
    if vs is not None:  # the surface of rock is squeezed along itself, which makes a pressure
        silent &= vs[tuple((np.rint(cells).astype(int) - scheme.mesh.interior.lo).T[::-1])] == 0
    if not (in_air.any() or silent.any()):
        return
    index = int(in_air.argmax() if in_air.any() else silent.argmax())
    station = _describe(survey, shot, index, points[index])
    if depths[index] < -_SLACK * dz:
        raise ValueError(
            f"{station} is {-depths[index]:.4g} m above the ground, which is at z = "
            f"{points[index, -1] - depths[index]:.6g} m there. Lower it, or check that it and the "
            "model's surface are both depths, positive down, from one datum."
        )
    is_source = index < len(sources_of(survey, shot))
    raise ValueError(
        f"{station} lies on the free surface, where the pressure is zero. Put it below the surface, or set "
        f"{keyword('free_surface', False)}. On land, give the survey's "
        + ("source_direction for a force." if is_source else "receiver_direction for geophones.")
    )


def check_points(model: Model, survey: Survey, scheme: Scheme, properties: Properties) -> None:
    """Refuse sources and receivers that would give no data."""
    if survey.sources.shape[-1] != model.ndim:
        raise ValueError(
            f"The survey's points are {survey.sources.shape[-1]}D, but the model is {model.ndim}D. "
            "Give (x, z) in 2D and (x, y, z) in 3D."
        )
    for shot in range(survey.nshots):
        points, directions = map(np.vstack, zip(*stations_of(survey, shot), strict=True))
        _check_inside(model, survey, shot, points)
        if scheme.mesh.reflects:
            _check_under_surface(scheme, survey, shot, points, directions, properties.get("vs"))


def check_anisotropy(survey: Survey, scheme: Scheme, properties: Properties) -> None:
    """Warn where the false shear wave of acoustic anisotropy will spoil traces, or their reciprocity."""
    if "epsilon" not in properties or not (survey.reciprocal or survey.receiver_direction is not None):
        return

    def at(points: Array) -> Properties:
        cells = np.rint(scheme.locate(points)).astype(int) - scheme.mesh.interior.lo
        return {name: properties[name][tuple(cells.T[::-1])] for name in THOMSEN}

    shots = np.unique(np.linspace(0, survey.nshots - 1, _SHOTS_LOOKED_AT).astype(int))
    receivers, directions = map(
        np.vstack, zip(*(stations_of(survey, shot)[1] for shot in shots), strict=True)
    )
    at_sources = at(survey.sources.reshape(-1, scheme.mesh.ndim))
    false_shear.warn_of_limits(
        properties, at_sources, at(receivers), np.asarray(directions.any(axis=1)), survey.reciprocal
    )


def check_scales(model: Model, survey: Survey, scheme: Scheme, properties: Properties) -> None:
    """Refuse slips of units, and warn of a grid that is too coarse for the wavelet."""
    if survey.times[-1] <= 0:
        raise ValueError(
            f"With t0 = {survey.t0:g} s the record ends before the source fires. Give t0 in s, not ms."
        )
    wavelet = strongest_wavelet(survey)
    typical, highest = (spectrum.frequency_below(wavelet, survey.dt, share) for share in (0.5, 0.99))
    if typical * scheme.dt * _MOST_STEPS_PER_PERIOD < 1:
        raise ValueError(
            f"A period of the wavelet ({typical:.3g} Hz) takes {1 / (typical * scheme.dt):.3g} time steps. "
            f"Is dt = {survey.dt:g} in ms, the frequency in kHz, or spacing = {model.spacing} in km? "
            "Use s, Hz and m; or, if they are right, a coarser grid."
        )
    record = f"nt = {survey.nt} at dt = {survey.dt:g} s"
    cause = f"t0 = {survey.t0:g} s" if survey.t0 > survey.nt * survey.dt else record
    check_limit(survey.times[-1] / scheme.dt, "time steps", cause)
    check_limit(scheme.mesh.whole.size, "cells", "The model with its absorbing_cells")
    if survey.t0 > 5 and survey.t0 > 3 * survey.nt * survey.dt:
        warnings.warn(f"t0 = {survey.t0:g} s is far longer than the record. Is it in ms?", stacklevel=3)
    spread = np.vstack([survey.sources[0], survey.receivers[0]])
    if len(spread) > 3 and 0 < np.ptp(spread, axis=0).max() < min(model.spacing):
        warnings.warn("The points of shot 0 all lie within one cell. Are they in km, not m?", stacklevel=3)
    _check_spacing(scheme, properties, highest)


def _check_spacing(scheme: Scheme, properties: Properties, highest: float) -> None:
    """Warn of a grid that is too coarse for the slowest waves of `highest` Hz."""
    slowest = float(slowest_wave(properties).min())
    mesh, wavelength = scheme.mesh, slowest / highest
    points = wavelength / max(mesh.spacing)
    needed = scheme.equation.points_per_wavelength(mesh.space_order, _PHASE_ERROR)
    if mesh.fitted_to is not None and points < needed:
        needed = wavelength / dispersion.as_good_as_taylor(
            mesh.fitted_to, mesh.space_order, wavelength / needed
        )
    if "vs" in properties and properties["vs"].any():
        _check_elastic_spacing(scheme, properties["vs"], highest, slowest, needed)
    elif points < needed:
        fitted = "" if mesh.fitted_to is None else " with fitted weights"
        warnings.warn(
            f"The grid has {points:.1f} points per shortest wavelength ({highest:.3g} Hz at "
            f"{slowest:g} m/s), but space_order={mesh.space_order}{fitted} needs {needed:.1f}, so "
            "traces will ring. Use a finer grid, a higher order or a lower frequency.",
            stacklevel=4,
        )


def _check_elastic_spacing(scheme: Scheme, vs: Array, highest: float, slowest: float, needed: float) -> None:
    """The slowest body wave needs `needed` cells a wavelength. Ground roll is slower, and needs more."""
    wave = "S waves" if (vs == slowest).any() else "waves in the water"
    on_surface = vs[..., 0][vs[..., 0] > 0]
    if scheme.mesh.reflects and on_surface.size:
        rayleigh = _RAYLEIGH_OVER_VS * float(on_surface.min())
        if rayleigh / _RAYLEIGH_POINTS < slowest / needed:
            wave, slowest, needed = "surface waves", rayleigh, _RAYLEIGH_POINTS
    spacing, wavelength = max(scheme.mesh.spacing), slowest / highest
    if spacing > wavelength / needed:
        warnings.warn(
            f"The grid is too coarse for {wave}: it has {wavelength / spacing:.1f} points per shortest "
            f"wavelength ({highest:.3g} Hz at {slowest:.4g} m/s), and they need {needed:.1f}, so traces will "
            f"ring. Use a spacing of at most {0.99 * wavelength / needed:.3g} m, or a lower frequency.",
            stacklevel=5,
        )
