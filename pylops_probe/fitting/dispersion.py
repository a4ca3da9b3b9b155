"""The phase velocity of surface waves at each frequency, and a first S-wave velocity from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import next_fast_len
from scipy.ndimage import gaussian_filter

from .._checks import Array, real_array, whole_number
from ..survey import COMPONENTS, LazyData, as_traces, centres, components_of, shot_rows

_FEWEST_TRACES, _MOST_SHOTS = 6, 12
_FREQUENCIES, _VELOCITIES = 80, 240  # by default
# The least value of the image along a curve: by itself, and over the highest at that frequency.
_COHERENT, _PROMINENT = 0.25, 0.7
_JUMP = 0.1  # the most by which a curve's velocity changes from one frequency to the next
# The rule of thumb: a Rayleigh wave runs at 0.92 of the vs that lies a third of its wavelength down.
_SPEED_OVER_VS, _DEPTH_OVER_WAVELENGTH = 0.92, 1 / 3


class Geometry(Protocol):
    """What a `Survey` and the result of `io.read_shots` both have."""

    @property
    def sources(self) -> Array: ...
    @property
    def receivers(self) -> Sequence[Array]: ...
    @property
    def receiver_direction(self) -> Array | None: ...
    @property
    def dt(self) -> float: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Dispersion:
    """What `dispersion` returns.

    Attributes
    ----------
    values : numpy.ndarray, shape (frequencies, velocities)
        How well the traces line up as a wave of that frequency and phase velocity, from 0 to 1.
    frequencies, velocities : numpy.ndarray
        In Hz and m/s.
    curve : numpy.ndarray, shape (frequencies,)
        The phase velocity in m/s along the strongest ridge, and NaN where that is lost. Look at it with
        `plot.dispersion`: it is taken to be the fundamental mode.
    profile : numpy.ndarray, shape (n, 2)
        Rows of depth in m and vs in m/s, as `layered_model` takes them. Each point of the curve gives
        ``vs = velocity / 0.92`` at a third of its wavelength. That is a start for FWI, and no inversion.
    """

    values: Array = field(repr=False)
    frequencies: Array = field(repr=False)
    velocities: Array = field(repr=False)
    curve: Array = field(repr=False)
    profile: Array = field(repr=False)


def dispersion(
    data: ArrayLike | LazyData,
    survey: Geometry,
    *,
    shots: Sequence[int] | None = None,
    frequencies: ArrayLike | None = None,
    velocities: ArrayLike | None = None,
) -> Dispersion:
    """Measure the dispersion of ground roll, by the phase-shift method of Park, Miller and Xia (1998).

    For each side of each shot, the image is ``|mean over traces of exp(i (phase + 2π f offset / c))|``. Those
    images are averaged. Of several components, the vertical one is used.

    Parameters
    ----------
    data : array_like, shape (ntraces, nt)
        Observed or modelled traces.
    survey : Survey or pylops_probe.io.Shots
    shots : sequence of int, optional
        The default is up to a dozen, along the whole line. Give a few neighbours for a local curve.
    frequencies, velocities : array_like, optional
        The image's rising axes, in Hz and m/s. The defaults span the data's band, and the speed of their
        strongest arrival.

    Returns
    -------
    Dispersion
    """
    spreads = list(_spreads(data, survey, shots))
    if not spreads:
        raise ValueError(
            f"A dispersion image needs {_FEWEST_TRACES} live traces of one component at different offsets on "
            "one side of a shot, but no shot has them."
        )
    hertz = _band(spreads, survey.dt) if frequencies is None else _axis(frequencies, "frequencies", "Hz")
    if hertz[-1] > 0.5 / survey.dt:
        raise ValueError(f"frequencies must be below the data's Nyquist frequency, {0.5 / survey.dt:g} Hz.")
    speeds = _speeds(spreads, survey.dt) if velocities is None else _axis(velocities, "velocities", "m/s")
    values = np.zeros((len(hertz), len(speeds)))
    for offsets, traces in spreads:
        spectra = np.exp(-2j * np.pi * np.outer(hertz, survey.dt * np.arange(traces.shape[1]))) @ traces.T
        for row, frequency, phases in zip(values, hertz, np.exp(1j * np.angle(spectra)), strict=True):
            row += np.abs(np.exp(2j * np.pi * frequency * offsets / speeds[:, None]) @ phases)
    values /= sum(len(offsets) for offsets, _ in spreads)

    # The spread aliases a wave shorter than its interval, and cannot measure one near its own length.
    interval = float(np.median([np.median(np.diff(np.unique(offsets))) for offsets, _ in spreads]))
    length = float(np.median([np.ptp(offsets) for offsets, _ in spreads]))
    wavelengths = speeds / hertz[:, None]
    smooth = gaussian_filter(values, 1.0, mode="nearest")  # field data are ragged
    curve = _ridge(smooth * (wavelengths > 1.5 * interval), speeds, wavelengths < length / 2)
    curve[curve / hertz > length] = np.nan
    rows = np.column_stack([_DEPTH_OVER_WAVELENGTH * curve / hertz, curve / _SPEED_OVER_VS])[
        np.isfinite(curve)
    ]
    return Dispersion(
        values=values, frequencies=hertz, velocities=speeds, curve=curve, profile=rows[rows[:, 0].argsort()]
    )


def _axis(values: ArrayLike, name: str, unit: str) -> Array:
    axis = real_array(values, name, float)
    if axis.ndim != 1 or len(axis) < 3 or axis[0] <= 0 or (np.diff(axis) <= 0).any():
        raise ValueError(f"{name} must be three or more rising values above zero, in {unit}.")
    return axis


def _spreads(
    data: ArrayLike | LazyData, survey: Geometry, shots: Sequence[int] | None
) -> list[tuple[Array, Array]]:
    """Return the offsets and the traces on each side of each shot."""
    if not hasattr(survey, "receivers"):
        raise ValueError(f"survey must be a Survey or what read_shots returns, got {type(survey).__name__}.")
    rows, traces, sources = shot_rows(survey.receivers), as_traces(data), centres(survey.sources)
    if len(traces.shape) != 2 or traces.shape[0] != rows[-1].stop:
        raise ValueError(f"data has shape {traces.shape}, but the survey has {rows[-1].stop} traces.")
    components = components_of(survey.receiver_direction, rows[-1].stop)
    wanted = (
        COMPONENTS.index("z") if COMPONENTS.index("z") in components else np.bincount(components).argmax()
    )
    if shots is None:
        shots = np.unique(np.linspace(0, len(rows) - 1, _MOST_SHOTS).astype(int)).tolist()
    result = []
    for shot in shots:
        if whole_number(shot, "Each of shots", 0) >= len(rows):
            raise ValueError(f"There is no shot {shot}: the survey's shots are 0 to {len(rows) - 1}.")
        gather = real_array(traces[rows[shot]], f"The data of shot {shot}", float)
        vectors = survey.receivers[shot] - sources[shot]
        offsets = np.linalg.norm(vectors, axis=1)
        used = (components[rows[shot]] == wanted) & gather.any(axis=1)
        for side in (used & (vectors[:, 0] >= 0) & (offsets > 0), used & (vectors[:, 0] < 0)):
            if len(np.unique(offsets[side])) >= _FEWEST_TRACES:
                result.append((offsets[side], gather[side] - gather[side].mean(axis=1, keepdims=True)))
    return result


def _band(spreads: list[tuple[Array, Array]], dt: float) -> Array:
    """Return frequencies that span the traces' energy, each trace counting alike."""
    size = next_fast_len(4 * spreads[0][1].shape[1], real=True)
    powers = np.abs(np.fft.rfft(np.vstack([traces for _, traces in spreads]), size)) ** 2
    total = np.cumsum(np.sum(powers / powers.sum(axis=1, keepdims=True).clip(1e-300), axis=0))
    hertz = np.fft.rfftfreq(size, dt)
    low, middle, high = hertz[np.searchsorted(total, total[-1] * np.array([0.002, 0.5, 0.995]))]
    return np.linspace(max(low, middle / 8, hertz[1]), min(high, 4 * middle), _FREQUENCIES)


def _speeds(spreads: list[tuple[Array, Array]], dt: float) -> Array:
    """Return velocities around that with which the traces' peaks move out. Phases are faster than that."""
    slownesses = []
    for offsets, traces in spreads:
        times, order = dt * np.abs(traces).argmax(axis=1), offsets.argsort()
        near, far = order[: len(order) // 2], order[-(len(order) // 2) :]
        slownesses += list((times[far] - times[near]) / np.maximum(offsets[far] - offsets[near], 1e-9))
    typical = 1 / (abs(float(np.median(slownesses))) or dt / spreads[0][0].max())
    return np.linspace(0.5 * typical, 6 * typical, _VELOCITIES)


def _ridge(values: Array, speeds: Array, resolved: Array) -> Array:
    """Follow the peaks from the highest one among the `resolved`, toward both ends of the band."""
    least = np.maximum(_COHERENT, _PROMINENT * values.max(axis=1, keepdims=True))
    is_peak = np.pad(
        (values[:, 1:-1] >= values[:, :-2]) & (values[:, 1:-1] > values[:, 2:]), ((0, 0), (1, 1))
    )
    peaks, curve = values * (is_peak & (values > least)), np.full(len(values), np.nan)
    if not (peaks * resolved).any():
        return curve
    row, column = np.unravel_index((peaks * resolved).argmax(), peaks.shape)
    for rows in (range(row, len(values)), range(row, -1, -1)):
        speed, missed = speeds[column], 0
        for number in rows:
            near = peaks[number] * (np.abs(np.log(speeds / speed)) < _JUMP * (1 + missed))
            if near.any():
                curve[number] = speed = speeds[near.argmax()]
            missed = 0 if near.any() else missed + 1
            if missed > 2:
                break
    return curve
