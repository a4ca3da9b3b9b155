"""What one shot's modelled and observed traces say of a model.

The share of the data that is explained is ruled by the direct wave: pure water explains most of a marine
line. So we also count windows. A window is two periods long, and counts if it holds a thousandth of its
trace's strongest window's energy and stands above the noise. It is *off* if its modelled and observed samples
correlate below 0.5, as they do once an arrival is a sixth of a period late.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from ..._checks import Array
from ...fitting.data_operator import PerShot
from ...fitting.datafit import live_traces
from ...fitting.matching import Match
from ...propagation.medium import Medium
from ...shots import modelling
from ...shots.observed import Observed, ShotTask
from ...survey import Survey, components_in_shot, distances, wavelet_of
from .. import noise
from ..comparison import weighted

_FAINTEST_WINDOW = 1e-3
_ABOVE_NOISE = 5.0  # in energy
_IN_PHASE = 0.5
_NULL = 0.1  # of the neighbouring traces' energy
_DIRECT_WAVE = 1.5  # periods to either side of its peak
_CLIPPED_SAMPLES = 4  # at exactly a trace's extreme
_NEGLIGIBLE_NOISE = 1e-7  # of the signal's energy
_NOISE_ERROR = 1.1  # the factor by which the estimate of its energy may fall short
_NEGLIGIBLE_POWER = 1e-6  # of the traces', that may lie above the frequencies which are kept
_SAMPLES_IN_PERIOD = 10  # at the least, where the record has as many

# For each trace. `lag` is in s, and positive if the observed trace is the later. `correlation` is that at
# zero lag, and `gain` the observed RMS amplitude over the modelled one.
TRACE = np.dtype(
    [(name, "f4") for name in ("lag", "correlation", "gain", "residual", "windows", "off")]
    + [("live", "?"), ("clipped", "?")]
)


class Scaling(NamedTuple):
    """Whether each shot's wavelet is fitted to its data, and whether each trace is scaled to unit norm."""

    match: bool
    normalise: bool = False


class Energies(NamedTuple):
    """Sums of squares over some samples."""

    observed: float = 0.0
    residual: float = 0.0
    noise: float = 0.0

    @property
    def explained(self) -> float:
        """The share of the signal that the model explains. Noise counts for neither."""
        signal = max(self.observed - self.noise, 0.1 * self.observed)
        return 1 - max(self.residual - _NOISE_ERROR * self.noise, 0) / signal if signal else 1.0


class ShotEvidence(NamedTuple):
    """All that is kept of one shot.

    Attributes
    ----------
    traces : numpy.ndarray of `TRACE`
    whole, indirect : Energies
        Of all samples, and of those outside the direct wave.
    spectra : Spectra
        Of the observed traces, before any weights.
    powers : numpy.ndarray, shape (2, frequencies)
        Of the weighted observed traces, and of the residual.
    signature : numpy.ndarray
        The mean cross-correlation of observed with modelled traces, before any wavelet is estimated. Shots
        that were fired alike have the same.
    strength : float
        Their typical ratio of amplitudes.
    """

    traces: Array
    whole: Energies
    indirect: Energies
    spectra: noise.Spectra
    powers: Array
    signature: Array
    strength: float


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 0)


def _energy(traces: Array) -> Array:
    return np.einsum("ij,ij->i", traces, traces, dtype=float)


def peak_lags(correlations: Array, reach: int) -> Array:
    """Return the lag in samples, up to `reach` either way, at which each circular cross-correlation peaks."""
    near = correlations.take(np.arange(-reach - 1, reach + 2), axis=-1)
    index = near[:, 1:-1].argmax(axis=1)
    before, at, after = (near[np.arange(len(near)), index + shift] for shift in range(3))
    return index - reach + _ratio(after - before, 2 * (2 * at - before - after)).clip(-0.5, 0.5)


def _is_clipped(traces: Array) -> Array:
    """Return which traces stay at exactly their highest or lowest value, as a saturated recorder's do."""
    extremes = traces.max(axis=1, keepdims=True), traces.min(axis=1, keepdims=True)
    peak = np.maximum(extremes[0], -extremes[1])
    flat = sum((traces == extreme) & (np.abs(extreme) > 0.5 * peak) for extreme in extremes)
    return np.sum(flat, axis=1) >= _CLIPPED_SAMPLES


@dataclass(frozen=True)
class Examination:
    """The work on one shot.

    `frequency` is the data's dominant one.
    """

    medium: Medium
    observed: Observed
    weights: PerShot | None
    scaling: Scaling
    frequency: float

    def __call__(self, task: ShotTask, source_velocity: float) -> ShotEvidence:
        survey, shot, period = self.observed.survey, task.shot, 1 / self.frequency
        recorded = self.observed.read(task)
        live = live_traces(recorded)
        modelled = modelling.model(self.medium, survey, shot).gather * live
        # Single precision halves the time, and this keeps any unit within its range.
        unit = float(np.abs(recorded).max()) or float(np.abs(modelled).max()) or 1.0
        modelled, observed = ((gather / unit).astype("f4") for gather in (modelled, recorded))
        spectra = noise.spectra(modelled, observed, survey, period)

        # The frequencies at which the noise rules are faded out of everything.
        operator, gain = self.weights and self.weights(shot), spectra.wiener_gain.astype("f4")

        def transform(gather: Array) -> Array:
            return fft.rfft(gather.astype("f4", copy=False), noise.padded_length(survey), norm="ortho") * gain

        modelled, observed = weighted(operator, modelled), weighted(operator, observed)
        of_modelled, of_observed = transform(modelled), transform(observed)
        signature, strength = _signature(of_modelled, of_observed)
        wavelet = np.atleast_2d(wavelet_of(survey, shot))
        if self.scaling.match:
            filter_ = Match(modelled.astype(float), observed.astype(float))
            of_modelled, wavelet = transform(filter_.apply(modelled)), filter_.apply(wavelet)
        of_hiss = np.zeros_like(of_observed[:1])
        if spectra.noise.sum() > _NEGLIGIBLE_NOISE * spectra.signal.sum():
            of_hiss = transform(weighted(operator, noise.noise_like(spectra.noise, observed.shape) * live))
        gathers = _Gathers(of_modelled, of_observed, of_hiss, survey, period)
        in_null = gathers.in_null(components_in_shot(survey, shot))
        if self.scaling.normalise:
            gathers.normalise()

        traces = gathers.measured()
        traces["windows"][in_null] = traces["off"][in_null] = 0
        traces["live"] &= recorded.any(axis=1)
        traces["clipped"] = _is_clipped(recorded)
        direct_wave = (
            survey.dt * np.abs(wavelet).sum(axis=0).argmax() + distances(survey, shot) / source_velocity
        )
        indirect = np.abs(gathers.times - direct_wave[:, None]) > _DIRECT_WAVE * period
        return ShotEvidence(
            traces,
            whole=gathers.energies(True, unit),
            indirect=gathers.energies(indirect, unit),
            spectra=noise.Spectra(*(unit**2 * part.astype(float) for part in spectra)),
            powers=unit**2 * gathers.powers(),
            signature=signature,
            strength=strength,
        )


class _Gathers:
    """A shot's modelled and observed traces, and noise like the observed, from their Fourier transforms.

    Records are mostly sampled far more finely than their band needs. So the transforms are cut where their
    power ends, which leaves fewer samples with the same sums of squares.
    """

    def __init__(self, modelled: Array, observed: Array, hiss: Array, survey: Survey, period: float) -> None:
        whole = noise.padded_length(survey)
        power = np.cumsum(_power(modelled) + _power(observed))
        highest = int(np.searchsorted(power, (1 - _NEGLIGIBLE_POWER) * power[-1]))
        least = max(highest + 1, math.ceil(_SAMPLES_IN_PERIOD / 2 * whole * survey.dt / period), 8)
        self._size = min(2 * fft.next_fast_len(least, real=True), whole)
        self._dt, self._frequencies = survey.dt * whole / self._size, whole // 2 + 1
        self._period = max(round(period / self._dt), 1)  # in samples
        self.times = survey.t0 + self._dt * np.arange(math.ceil(survey.nt * self._size / whole))
        self._of_modelled, self._of_observed = (
            values[:, : self._size // 2 + 1] for values in (modelled, observed)
        )
        self._modelled, self._observed = self._in_time(modelled), self._in_time(observed)
        self._hiss = np.broadcast_to(self._in_time(hiss), self._observed.shape)

    def _in_time(self, transform: Array) -> Array:
        return fft.irfft(transform, self._size, norm="ortho")[:, : len(self.times)]

    def in_null(self, components: Array) -> Array:
        """Return which traces are far weaker than their neighbours, both as modelled and as observed.

        Such a trace, as of a horizontal geophone right under its source, has no phase to compare.
        """
        result = np.zeros(len(components), bool)
        energies = np.array([_energy(self._modelled), _energy(self._observed)])
        for component in np.unique(components):
            own = energies[:, components == component]
            around = median_filter(own, (1, 5), mode="mirror")
            result[components == component] = (own < _NULL * around).all(axis=0)
        return result

    def normalise(self) -> None:
        """Scale each trace to unit norm."""
        own, other = (
            _ratio(np.ones(1), np.sqrt(_energy(gather)))[:, None].astype("f4")
            for gather in (self._modelled, self._observed)
        )
        self._modelled, self._of_modelled = own * self._modelled, own * self._of_modelled
        self._observed, self._of_observed = other * self._observed, other * self._of_observed
        self._hiss = other * self._hiss

    def measured(self) -> Array:
        """Return a `TRACE` for each trace."""
        traces = np.zeros(len(self._observed), TRACE)
        own, other = _energy(self._modelled), _energy(self._observed)
        correlations = fft.irfft(self._of_observed * self._of_modelled.conj(), self._size, norm="forward")
        traces["live"] = other > 0
        traces["lag"] = self._dt * peak_lags(correlations, min(2 * self._period, len(self.times) - 2))
        traces["correlation"] = _ratio(correlations[:, 0], np.sqrt(own * other))
        traces["gain"] = np.sqrt(_ratio(other, own))
        traces["residual"] = _energy(self._modelled - self._observed) / (other.sum() or 1)
        traces["windows"], traces["off"] = _count_windows(
            self._modelled, self._observed, self._hiss, self._period
        )
        return traces

    def energies(self, kept: Array | bool, unit: float) -> Energies:
        """Return the energies of the samples that are `kept`, for traces that were divided by `unit`."""
        gathers = (self._observed, self._modelled - self._observed, self._hiss)
        return Energies(*(unit**2 * _energy(gather * kept).sum() for gather in gathers))

    def powers(self) -> Array:
        """Return `ShotEvidence.powers`."""
        powers = np.array([_power(self._of_observed), _power(self._of_modelled - self._of_observed)])
        return np.pad(powers, [(0, 0), (0, self._frequencies - powers.shape[1])])


def _power(transforms: Array, axis: int = 0) -> Array:
    return np.sum(np.abs(transforms) ** 2, axis=axis, dtype=float)


def _signature(modelled: Array, observed: Array) -> tuple[Array, float]:
    """Return `ShotEvidence.signature` and `strength`, from the traces' Fourier transforms."""
    own, other = _power(modelled, axis=1), _power(observed, axis=1)
    live = own * other > 0
    if not live.any():
        return np.zeros(2 * (modelled.shape[1] - 1), "f4"), 0.0
    # The strongest traces are the nearest ones, which depend least on the model.
    strong = live & (own >= np.median(own[live]))
    weights = (own * other)[strong] ** -0.5 / strong.sum()
    cross = weights @ (observed[strong] * modelled[strong].conj())
    return fft.irfft(cross).astype("f4"), float(np.median(np.sqrt(other[strong] / own[strong])))


def _count_windows(modelled: Array, observed: Array, hiss: Array, period: int) -> tuple[Array, Array]:
    """Return for each trace how many windows count, and how many of those are off. `period` is in samples."""

    def in_windows(a: Array, b: Array) -> Array:
        periods = np.add.reduceat(a * b, np.arange(0, a.shape[1], period), axis=1).astype(float)
        return periods[:, :-1] + periods[:, 1:] if periods.shape[1] > 1 else periods

    own, other, cross = (
        in_windows(modelled, modelled),
        in_windows(observed, observed),
        in_windows(modelled, observed),
    )
    # One window of random noise is a poor estimate of its level, so its neighbours in time help.
    level = in_windows(hiss, hiss)
    level = np.maximum(level, level.mean(axis=1, keepdims=True))
    counts = (other > _FAINTEST_WINDOW * other.max(axis=1, keepdims=True)) & (other > _ABOVE_NOISE * level)
    return counts.sum(axis=1), (counts & (cross <= _IN_PHASE * np.sqrt(own * other))).sum(axis=1)
