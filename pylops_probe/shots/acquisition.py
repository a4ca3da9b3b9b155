"""From a user's `Survey` to one shot on the mesh."""

from __future__ import annotations

import numpy as np

from .._cache import remembered
from .._checks import Array
from ..grid import spectrum
from ..grid.resample import Sampling
from ..grid.time_axis import TimeAxis
from ..propagation.medium import Scheme, Stations
from ..propagation.shot import Acquisition
from ..survey import Survey, sources_of, strongest_wavelet, wavelet_of


def stations_of(survey: Survey, shot: int) -> list[tuple[Array, Array]]:
    """Return the positions and directions of a shot's sources, and then of its receivers.

    Each is (n, ndim).
    """
    sources, receivers = sources_of(survey, shot), survey.receivers[shot]
    forces = 0.0 if survey.source_direction is None else survey.source_direction[shot]
    geophones = 0.0 if survey.receiver_direction is None else survey.receiver_direction[survey.rows(shot)]
    return [
        (sources, np.broadcast_to(forces, sources.shape)),
        (receivers, np.broadcast_to(geophones, receivers.shape)),
    ]


@remembered
def band_of(wavelets: Array, dt: float) -> float:
    """Return the highest frequency in Hz that matters in any of these wavelets."""
    rows = wavelets.reshape(-1, wavelets.shape[-1])
    return max(spectrum.bandwidth(wavelet, dt) for wavelet in rows if wavelet.any())


def _on_mesh(scheme: Scheme, points: Array, directions: Array, explosions: bool) -> Stations:
    """`explosions` says whether the pressure stations among these are where the shots were really fired."""
    scaled = np.where(directions.any(axis=1), scheme.equation.fields.directed_stations.scaled, explosions)
    return Stations(scheme.locate(points), directions[:, ::-1], scaled)


def acquisition_of(scheme: Scheme, survey: Survey, shot: int) -> Acquisition:
    """Return a shot's stations in cells of the mesh, with its wavelets and its time axis."""
    of_sources, of_receivers = stations_of(survey, shot)
    sources = _on_mesh(scheme, *of_sources, explosions=not survey.reciprocal)
    receivers = _on_mesh(scheme, *of_receivers, explosions=survey.reciprocal)
    wavelets = np.atleast_2d(wavelet_of(survey, shot))
    band = band_of(wavelets if wavelets.any() else strongest_wavelet(survey), survey.dt)
    time = TimeAxis(scheme.dt, Sampling(survey.t0, survey.dt, survey.nt), band, scheme.dtype)
    wavelets = np.broadcast_to(wavelets, (len(sources.positions), survey.nt))
    return Acquisition(shot, sources, receivers, wavelets, time)
