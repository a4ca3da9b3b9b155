"""Angle-domain common-image gathers, by a slant stack of subsurface offsets (Sava and Fomel 2003)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .._checks import Array, real_array
from .._progress import progress_bar
from ..fitting.data_operator import DataOperator
from ..fitting.filters import ramp
from ..gathers import AngleGathers
from ..grid.spectrum import dominant_frequency
from ..grid.terrain import Terrain, between_rows
from ..model import Model
from ..operators.arguments import check_shots
from ..operators.modeling import Modeling, engine_of
from ..shots.observed import Observed
from ..shots.offset_gathers import OffsetMigration
from ..survey import LazyData, strongest_wavelet
from . import wavelets
from .inputs import check_problem, migration_weights

_STEEPEST = 80.0  # degrees
# Half-offsets reach this share of the depth, and these wavelengths more. That holds the events of a
# velocity that is a tenth off. Beyond lies mostly the aliasing of sparse shots.
_REACH_DEPTHS, _REACH_WAVELENGTHS = 0.25, 1.5
_DARK = 1e-3  # of the brightest illumination


def angle_gathers(
    F: Modeling,
    data: ArrayLike | LazyData,
    *,
    at: ArrayLike,
    angles: ArrayLike = range(0, 45, 5),
    shots: Sequence[int] | None = None,
    data_operator: DataOperator | None = None,
    subtract: bool = False,
    estimate_wavelet: bool = False,
    progress: bool = False,
) -> AngleGathers:
    """Migrate data in ``F.model`` into angle gathers, at about the cost of `rtm`.

    Events are flat if the velocity is right. They bend up if it is too low, and down if it is too high.

    Parameters
    ----------
    F : Modeling
    data : array_like, shape (ntraces, nt)
        Traces of the whole survey. A lazy object is read one shot at a time.
    at : array_like, shape (places,) or (places, 2)
        The places' x in m. In 3D give x and y, or x alone for the middle of the model. Angles then lie in the
        vertical plane along x.
    angles : array_like, shape (angles,), optional
        Of incidence, from 0 to 80 degrees. Waves from both sides of a place are summed.
    shots, data_operator, subtract, estimate_wavelet, progress : optional
        As for `rtm`. Mute or subtract the direct wave, and use shots that are no further apart than a
        wavelength.

    Returns
    -------
    AngleGathers
    """
    traces, model = check_problem(F, data), F.model
    cells, degrees = cells_of(at, model), checked_angles(angles)
    chosen = check_shots(shots, F.survey)
    weights = migration_weights(data_operator, F.survey, chosen, "angle_gathers")
    F = wavelets.for_migration(F, traces, chosen, weights, subtract, estimate_wavelet, scale_matters=subtract)
    engine = engine_of(F)
    medium, scheme = engine.medium(), engine.scheme
    at_places = {name: values[tuple(cells.T)].astype(float) for name, values in medium.properties.items()}
    factors = scheme.equation.sensitivity("vp", at_places, scheme.mesh, scheme.dt)

    frequency = dominant_frequency(strongest_wavelet(F.survey), F.survey.dt)
    depths = model.spacing[-1] * np.arange(model.shape[-1])
    apertures = (_REACH_DEPTHS * depths + _REACH_WAVELENGTHS * at_places["vp"] / frequency) / model.spacing[0]
    reach = int(min(apertures.max(), (model.shape[0] - 1) // 2))
    columns, observed = cells[:, ::-1] + scheme.mesh.interior.lo[1:], Observed(F.survey, traces)
    reaches = np.minimum(np.ceil(apertures), reach).astype(int)
    work = OffsetMigration(medium, observed, weights, bool(subtract), tuple(factors), columns, reaches)
    engine.check_fits(
        medium,
        chosen,
        work.nbytes,
        pointwise=False,
        what="Angle gathers",
        fix="places that lie closer together",
    )
    images, illumination = np.zeros(()), np.zeros(())
    with progress_bar("Angle gathers", len(chosen), unit="shot", show=progress) as bar:
        for shot in engine.map(medium, chosen, work, observed.tasks(chosen), reads_a_window=False):
            images, illumination = images + shot.images, illumination + shot.illumination
            bar.update()
    if isinstance(scheme.topography, Terrain):  # whose rows are not the model's
        rows = scheme.topography.row_at(np.arange(model.shape[-1]), columns[:, -1:])
        images = between_rows(images.transpose(2, 0, 1, 3), rows.T[:, None, :, None]).transpose(1, 2, 0, 3)
        illumination = between_rows(illumination.T, rows.T).T

    # The velocity's gradient fades as its cube, which would hide the deep events.
    gain = (at_places["vp"] / at_places["vp"].mean()) ** 3 / (
        illumination / (illumination.max() or 1.0) + _DARK
    )
    if scheme.topography:
        gain *= ~scheme.topography.air[tuple(cells.T)]
    by_offset = np.sum(
        [(factor * gain)[..., None] * image for factor, image in zip(factors.values(), images, strict=True)],
        axis=0,
    )
    by_offset *= ramp(
        1 - np.abs(np.arange(-reach, reach + 1)) / np.minimum(apertures, reach + 1)[..., None], 0.6
    )
    values = _slant_stack(by_offset, degrees, model.spacing[0] / model.spacing[-1])
    # Within a wavelength of the sources there is mostly their own footprint.
    below = model.origin[-1] + depths - F.survey.sources[..., -1].min()
    below_sources = ramp(below * frequency / at_places["vp"][:, :1] - 0.5, 1.0)
    positions = model.origin[:-1] + cells * model.spacing[:-1]
    return AngleGathers(
        values=values.astype(F.dtype),
        at=positions[:, 0] if model.ndim == 2 else positions,
        angles=degrees,
        flatness=_flatness(values * below_sources[:, None]),
    )


def cells_of(at: ArrayLike, model: Model) -> Array:
    """Check the places, and return the index of the column nearest to each, shape (places, ndim - 1)."""
    points = np.atleast_1d(real_array(at, "at", float))
    if points.ndim == 1:
        middle = np.broadcast_to(
            np.mean(model.extent[1:-1] or np.zeros((0, 2)), axis=1), (len(points), model.ndim - 2)
        )
        points = np.column_stack([points, middle])
    if not points.size or points.shape[1:] != (model.ndim - 1,):
        wanted = "a list of x" if model.ndim == 2 else "a list of x, or of (x, y)"
        raise ValueError(f"at has shape {np.shape(at)}; give {wanted}, in m.")
    first, last = np.transpose(model.extent[:-1])
    if (outside := ((points < first) | (points > last)).any(axis=1)).any():
        spans = " and ".join(
            f"{name} = {a:.10g} to {b:.10g} m" for name, a, b in zip("xy", first, last, strict=False)
        )
        raise ValueError(
            f"at holds {points[outside][0].squeeze().tolist()}, outside the model, which spans {spans}."
        )
    return np.rint((points - first) / model.spacing[:-1]).astype(int)


def checked_angles(angles: ArrayLike) -> Array:
    degrees = np.atleast_1d(real_array(angles, "angles", float)).copy()
    if degrees.ndim != 1 or not degrees.size or degrees.min() < 0 or degrees.max() > _STEEPEST:
        raise ValueError(
            f"angles must be a list of angles of incidence from 0 to {_STEEPEST:g} degrees, got {angles!r}."
        )
    return degrees


def _slant_stack(by_offset: Array, degrees: Array, aspect: float) -> Array:
    """Return ``|k| Σ_h gather(z ± h tan θ, h)``, shape (places, angles, z), from (places, z, half-offsets).

    `aspect` is the cells' width over their height. The factor |k| is the Jacobian from offset wavenumber to
    angle. It also removes the backscatter, which is smooth in depth.
    """
    nz, count = by_offset.shape[1:]
    shifts = np.outer(np.tan(np.radians(degrees)), aspect * (np.arange(count) - count // 2))
    size = fft.next_fast_len(2 * nz + int(np.abs(shifts).max()), real=True)
    k = 2 * np.pi * fft.rfftfreq(size)
    spectra = fft.rfft(by_offset, size, axis=1)
    stacks = np.stack(
        [np.einsum("pkh,kh->pk", spectra, np.cos(np.outer(k, shift))) for shift in shifts], axis=1
    )
    # Half-offsets are a cell apart, so steep angles of short waves would alias.
    unaliased = ramp(np.pi - np.outer(np.tan(np.radians(degrees)) * aspect, k), np.pi / 4)
    return fft.irfft(stacks * k * unaliased, size)[..., :nz]


def _flatness(values: Array) -> Array:
    """Return each gather's semblance across its angles."""
    total = np.sum(np.mean(values**2, axis=1), axis=1)
    return np.sum(np.mean(values, axis=1) ** 2, axis=1) / np.where(total > 0, total, np.inf)
