"""What one shot's modelled and observed traces say of a model.

The share of the data that is explained is ruled by the direct wave: pure water explains most of a marine
line. So we also count windows. A window is two periods long, and counts if it holds a thousandth of its
trace's strongest window's energy and stands above the noise. It is *off* if its modelled and observed samples
correlate below 0.5, as they do once an arrival is a sixth of a period late.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._checks import Array
from ...fitting.data_operator import PerShot
from ...fitting.datafit import live_traces
from ...fitting.matching import Match
from ...propagation.medium import Medium
from ...shots import modelling
from ...shots.observed import Observed, ShotTask
from ...survey import distances, wavelet_of
from .. import noise
from ..comparison import weighted

_FAINTEST_WINDOW = 1e-3
_ABOVE_NOISE = 5.0  # in energy
_IN_PHASE = 0.5
_DIRECT_WAVE = 1.5  # periods to either side of its peak
_CLIPPED_SAMPLES = 4  # at exactly a trace's extreme
_NEGLIGIBLE_NOISE = 1e-7  # of the signal's energy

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
        return 1 - max(self.residual - self.noise, 0) / signal if signal else 1.0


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
        size, recorded = noise.padded_length(survey), self.observed.read(task)
        modelled = modelling.model(self.medium, survey, shot).gather * live_traces(recorded)
        # Single precision halves the time, and this keeps any unit within its range.
        unit = float(np.abs(recorded).max()) or float(np.abs(modelled).max()) or 1.0
        modelled, observed = (np.divide(gather, unit, dtype=float) for gather in (modelled, recorded))
        spectra = noise.spectra(modelled, observed, survey, period)
        is_noisy = spectra.noise.sum() > _NEGLIGIBLE_NOISE * spectra.signal.sum()
        hiss = noise.noise_like(spectra.noise, observed.shape) * live_traces(recorded) if is_noisy else None

        operator = self.weights and self.weights(shot)
        modelled, observed = weighted(operator, modelled), weighted(operator, observed)
        gain = spectra.wiener_gain.astype("f4")
        of_modelled, of_observed = (
            fft.rfft(gather.astype("f4"), size) * gain for gather in (modelled, observed)
        )
        signature, strength = _signature(of_modelled, of_observed)
        wavelet = np.atleast_2d(wavelet_of(survey, shot))
        if self.scaling.match:
            filter_ = Match(modelled, observed)
            of_modelled, wavelet = (
                fft.rfft(filter_.apply(modelled).astype("f4"), size) * gain,
                filter_.apply(wavelet),
            )
        modelled, observed = (
            fft.irfft(values, size)[:, : survey.nt] for values in (of_modelled, of_observed)
        )
        if hiss is None:
            hiss = np.zeros_like(observed)
        else:
            hiss = fft.irfft(fft.rfft(weighted(operator, hiss).astype("f4"), size) * gain, size)[
                :, : survey.nt
            ]

        if self.scaling.normalise:
            own, other = (
                1 / np.where(norms > 0, norms, np.inf)[:, None].astype("f4")
                for norms in np.sqrt([_energy(modelled), _energy(observed)])
            )
            modelled, of_modelled, observed, of_observed, hiss = (
                modelled * own,
                of_modelled * own,
                observed * other,
                of_observed * other,
                hiss * other,
            )

        samples, residual = max(round(period / survey.dt), 1), modelled - observed
        traces = np.zeros(len(observed), TRACE)
        own, other = _energy(modelled), _energy(observed)
        traces["live"], traces["clipped"] = recorded.any(axis=1) & (other > 0), _is_clipped(recorded)
        correlations = fft.irfft(of_observed * of_modelled.conj(), size)
        traces["lag"] = survey.dt * peak_lags(correlations, min(2 * samples, survey.nt - 2))
        traces["correlation"] = _ratio(correlations[:, 0], np.sqrt(own * other))
        traces["gain"], traces["residual"] = (
            np.sqrt(_ratio(other, own)),
            _energy(residual) / (other.sum() or 1),
        )
        traces["windows"], traces["off"] = _count_windows(modelled, observed, hiss, samples)

        peak = survey.dt * np.abs(wavelet).sum(axis=0).argmax() + distances(survey, shot) / source_velocity
        indirect = np.abs(survey.times - peak[:, None]) > _DIRECT_WAVE * period
        whole, outside = (
            Energies(*(unit**2 * _energy(gather * kept).sum() for gather in (observed, residual, hiss)))
            for kept in (True, indirect)
        )
        powers = [
            np.sum(np.abs(values) ** 2, axis=0, dtype=float)
            for values in (of_observed, of_modelled - of_observed)
        ]
        spectra = noise.Spectra(*(unit**2 * part for part in spectra))
        return ShotEvidence(traces, whole, outside, spectra, unit**2 * np.array(powers), signature, strength)


def _signature(modelled: Array, observed: Array) -> tuple[Array, float]:
    """Return `ShotEvidence.signature` and `strength`, from the traces' Fourier transforms."""
    own, other = (np.sum(np.abs(values) ** 2, axis=1, dtype=float) for values in (modelled, observed))
    live = own * other > 0
    if not live.any():
        return np.zeros(2 * (modelled.shape[1] - 1), "f4"), 0.0
    # The strongest traces are the nearest ones, which depend least on the model.
    strong = live & (own >= np.median(own[live]))
    cross = (observed[strong] * modelled[strong].conj() / np.sqrt(own * other)[strong, None]).mean(axis=0)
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
