"""A model and a survey, checked against each other and put on a mesh."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._checks import Array, check_limit
from ..grid import spectrum, time_axis
from ..grid.resample import Sampling
from ..model import Model
from ..physics import flux, stencil
from ..propagation.medium import Scheme
from ..propagation.shot import Acquisition, Stations
from ..survey import Survey, sources_of, strongest_wavelet, wavelet_of

# A slip of 1000 in dt or in the spacing gives at least 15,000 steps a period; real work stays under 3000.
_MOST_STEPS_PER_PERIOD = 5000
_PHASE_ERROR = 0.02
_AIR = " For shots from a file, datum= is the elevation of z = 0, and elevations='depth' turns their sign."


@dataclass(frozen=True)
class Geometry:
    """All that a worker needs to set up any shot, but for the velocity."""

    scheme: Scheme
    survey: Survey
    origin: tuple[float, ...]

    def acquisition(self, shot: int) -> Acquisition:
        survey, scheme = self.survey, self.scheme
        sources, receivers = (
            Stations(scheme.mesh.locate(points - self.origin), directions[:, ::-1])
            for points, directions in _stations(survey, shot)
        )
        wavelets = np.atleast_2d(wavelet_of(survey, shot))
        band = band_of(wavelets if wavelets.any() else strongest_wavelet(survey), survey.dt)
        ticks = time_axis.TimeAxis(scheme.dt, Sampling(survey.t0, survey.dt, survey.nt), band, scheme.dtype)
        wavelets = np.broadcast_to(wavelets, (len(sources.positions), survey.nt))
        return Acquisition(shot, sources, receivers, wavelets, ticks)


def band_of(wavelets: Array, dt: float) -> float:
    """The highest frequency in Hz that matters in any of these wavelets."""
    return max(
        spectrum.bandwidth(each, dt) for each in wavelets.reshape(-1, wavelets.shape[-1]) if each.any()
    )


def _stations(survey: Survey, shot: int) -> Iterator[tuple[Array, Array]]:
    """The positions and directions of a shot's sources, and of its receivers."""
    for points, directions, rows in (
        (sources_of(survey, shot), survey.source_direction, shot),
        (survey.receivers[shot], survey.receiver_direction, survey.rows(shot)),
    ):
        yield points, np.broadcast_to(0.0 if directions is None else directions[rows], points.shape)


def check_points(model: Model, survey: Survey, scheme: Scheme) -> None:
    """Refuse sources and receivers that would give no data."""
    if survey.sources.shape[-1] != model.ndim:
        raise ValueError(
            f"The survey's points are {survey.sources.shape[-1]}D, but the model is {model.ndim}D. "
            "Give (x, z) in 2D and (x, y, z) in 3D."
        )
    (low, high), mesh, dz = np.transpose(model.extent), scheme.mesh, model.spacing[-1]
    slack = 1e-4 * np.array(model.spacing)
    for shot in range(survey.nshots):
        points, directions = map(np.vstack, zip(*_stations(survey, shot), strict=True))
        cells = mesh.locate(points - model.origin)
        depths = (cells[:, 0] - (scheme.topography.under(cells)[0] if scheme.topography else 0)) * dz
        # A geophone or a force on the ground may miss the gridded surface by a little.
        aloft = mesh.reflects & (depths < -dz / 2)
        silent = mesh.reflects & (depths <= slack[-1]) & ~directions.any(axis=1)
        outside = ((points < low - slack) | (points > high + slack)).any(axis=1)
        if not (bad := next((each for each in (outside, aloft, silent) if each.any()), outside)).any():
            continue
        index, count = int(np.argmax(bad)), len(sources_of(survey, shot))
        source = f"Source {index}" if count > 1 else "The source"
        name = f"Receiver {index - count}" if index >= count else source
        where = f"{name} of shot {shot}, at {tuple(points[index].tolist())} m,"
        if bad is outside:
            axes = "xyz" if model.ndim == 3 else "xz"
            extent = ", ".join(
                f"{a} = {lo:.10g} to {hi:.10g}" for a, lo, hi in zip(axes, low, high, strict=True)
            )
            raise ValueError(
                f"{where} is outside the model, whose extent is {extent} m. Check the model's origin, that "
                "coordinates and spacing are in m (not km), and that z is depth, positive down."
                + (_AIR if points[index, -1] < min(low[-1], 0) - slack[-1] else "")
            )
        if depths[index] < -slack[-1]:
            raise ValueError(
                f"{where} is {-depths[index]:.4g} m above the ground, which is at z = "
                f"{points[index, -1] - depths[index]:.6g} m there. Lower it, or check that it and the "
                "model's surface are both depths, positive down, from one datum."
            )
        raise ValueError(
            f"{where} lies on the free surface, where the pressure is zero. Put it below the surface, or set "
            "free_surface=False. On land, give the survey's "
            + ("receiver_direction for geophones." if index >= count else "source_direction for a force.")
        )


def check_scales(model: Model, survey: Survey, scheme: Scheme, slowest: float) -> None:
    """Refuse slips of units, and warn of a grid that is too coarse for the wavelet at `slowest` m/s."""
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
    points = slowest / highest / max(model.spacing)
    differences = flux if scheme.equation.slopes else stencil
    needed = differences.points_per_wavelength(scheme.mesh.space_order, _PHASE_ERROR)
    if points < needed:
        warnings.warn(
            f"The grid has {points:.1f} points per shortest wavelength ({highest:.3g} Hz at "
            f"{slowest:g} m/s), but space_order={scheme.mesh.space_order} needs {needed:.1f}, so "
            "traces will ring. Use a finer grid, a higher order or a lower frequency.",
            stacklevel=3,
        )
