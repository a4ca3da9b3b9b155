"""Modelled against observed traces on a few shots: how far apart they are, and why."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import pylops
from scipy import fft

from .._checks import Array, user_level
from .._wording import phrase
from ..fitting.data_operator import PerShot, process
from ..fitting.datafit import live_traces
from ..fitting.matching import Match
from ..grid.spectrum import frequency_below
from ..operators.modeling import Modeling, engine_of
from ..parallel.executors import slots
from ..survey import LazyData, distances, shot_rows, strongest_wavelet, wavelet_of
from . import noise
from .bands.continuation import ORDER
from .inputs import read_gather

_SHOTS, _TRACES = 5, 64  # shots compared, and traces of each that are kept for their arrivals
_ONSET = 1e-2  # of a trace's peak power
_FIRST_PERIODS = 1.5
_IN_PHASE = 0.1  # the least correlation: at zero a quarter of a period is missed
# A wavelet is warned of if more than this share of its energy lies within some periods before time zero.
_EARLY_SHARE, _EARLY_PERIODS = 0.05, 3.0
SKIPPED = 0.25  # share of the first arrivals beyond which a start is warned of


def a_few(shots: Sequence[int], most: int = _SHOTS) -> list[int]:
    """Return a few of the shots, evenly spaced."""
    count = min(most, len(shots))
    return [shots[int((index + 0.5) * len(shots) / count)] for index in range(count)]


def gathers(
    F: Modeling, data: Array | LazyData, shots: Sequence[int], vp: Array | None
) -> Iterator[tuple[int, Array, Array]]:
    """Yield each shot with its modelled and observed traces, the dead ones zero in both.

    Few are held at once.
    """
    group = 1 if engine_of(F).executor is None else 2 * slots(engine_of(F).executor)
    for start in range(0, len(shots), group):
        some = shots[start : start + group]
        modelled = F(vp, shots=some)
        for shot, rows in zip(some, shot_rows(F.survey.receivers, some), strict=True):
            observed = read_gather(data, F.survey, shot)
            yield shot, (modelled[rows] * live_traces(observed)).astype(float), observed


class Products:
    """For each trace, the sums of squares and of products of its modelled and observed samples."""

    def __init__(self) -> None:
        self._sums = np.zeros((3, 0))

    def add(self, modelled: Array, observed: Array) -> None:
        pairs = ((modelled, modelled), (observed, observed), (modelled, observed))
        self._sums = np.c_[self._sums, [np.sum(a * b, axis=1) for a, b in pairs]]

    def _typical(self, values: Array) -> float:
        """Return the median over traces, weighted by modelled energy, so a few wild ones do not count."""
        order = np.argsort(values)
        weights = np.cumsum(self._sums[0, order])
        return float(values[order[np.searchsorted(weights, weights[-1] / 2)]])

    @property
    def ratio(self) -> float:
        """Observed over modelled RMS amplitude; 1 if either is silent."""
        modelled, observed, _ = self._sums
        return self._typical(np.sqrt(observed / np.where(modelled > 0, modelled, np.inf))) or 1.0

    @property
    def correlation(self) -> float:
        modelled, observed, cross = self._sums
        norms = np.sqrt(modelled) * np.sqrt(observed)
        return self._typical(cross / np.where(norms > 0, norms, np.inf))

    @property
    def explained(self) -> float:
        """One less the residual's energy over the observed."""
        modelled, observed, cross = self._sums.sum(axis=1)
        return float((2 * cross - modelled) / (observed or np.inf))


class Comparison:
    """A model's traces beside the data's, both `raw` and as they are `fitted`.

    The fitted traces are weighted, and also matched and normalised if that is asked for.
    """

    def __init__(
        self,
        F: Modeling,
        data: Array | LazyData,
        shots: Sequence[int],
        weights: PerShot | None,
        match: bool,
        vp: Array | None = None,
        normalise: bool = False,
    ) -> None:
        self.shots, self._survey, self._matched = a_few(shots), F.survey, match
        self.shot = self.shots[len(self.shots) // 2]
        self.raw, self.fitted = Products(), Products()
        self._direct = _holds_direct_wave(F, self.shots)
        self._wavelet_energy = np.zeros(2 * F.survey.nt)
        kept, spectra, survey = [], [], F.survey
        period = 1 / frequency_below(strongest_wavelet(survey), survey.dt, 0.5)
        for shot, *pair in gathers(F, data, self.shots, vp):
            self.raw.add(*pair)
            spectra.append(noise.spectra(pair[0], pair[1], survey, period))
            modelled, observed = (weighted(weights and weights(shot), gather) for gather in pair)
            if match:
                filter_ = Match(modelled, observed)
                modelled = filter_.apply(modelled)
                self._wavelet_energy += _energy_around_time_zero(filter_, wavelet_of(F.survey, shot))
            if normalise:
                modelled, observed = equalised(modelled), equalised(observed)
            self.fitted.add(modelled, observed)
            if shot == self.shot:
                self.modelled, self.observed = modelled.astype(F.dtype), observed.astype(F.dtype)
            live = np.flatnonzero(observed.any(axis=1))
            rows = live[:: max(math.ceil(len(live) / _TRACES), 1)]
            kept.append([modelled[rows], observed[rows]])
        self._traces: Array = np.concatenate(kept, axis=1)
        self._spectra = noise.Spectra(*np.mean(spectra, axis=0))

    def _signal_share(self, frequency: Array) -> Array:
        return np.interp(frequency, noise.frequencies(self._survey), self._spectra.wiener_gain)

    def lowest_clear(self) -> float:
        """Return the frequency in Hz from which the signal stands above the noise."""
        return self._spectra.lowest_clear(noise.frequencies(self._survey))

    def spectrum(self) -> tuple[Array, Array]:
        """Return frequencies in Hz, and the power of the observed signal there."""
        return self._spectrum

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        size = 4 * self._survey.nt
        frequency = fft.rfftfreq(size, self._survey.dt)
        power = (np.abs(fft.rfft(self._traces[1], size)) ** 2).sum(axis=0)
        return frequency, power * self._signal_share(frequency)

    def dominant(self) -> float:
        """Return the frequency in Hz that halves the observed signal's power."""
        frequency, power = self.spectrum()
        halfway = float(frequency[np.searchsorted(np.cumsum(power), power.sum() / 2)])
        return max(halfway, self.centre() / 3)

    def centre(self) -> float:
        """Return the frequency in Hz that divides the gradient's spectrum into equal halves.

        Only the band that both the data and the wavelet reach is counted.
        """
        (frequency, power), wavelet, dt = self.spectrum(), strongest_wavelet(self._survey), self._survey.dt
        total = np.cumsum(frequency**2 * power * (frequency <= frequency_below(wavelet, dt, 0.99)))
        own = frequency_below(wavelet, dt, 0.5)
        return min(own, float(frequency[np.searchsorted(total, total[-1] / 2)]) or own)

    def used(self) -> float:
        """Return the share of the time up to the record's end in which the weighted traces hold anything."""
        energy, times = np.cumsum(np.sum(self._traces[1] ** 2, axis=0)), self._survey.times
        return float(max(times[np.searchsorted(energy, (1 - 1e-6) * energy[-1])] / times[-1], 0.05))

    def skipped(self, corner: float | None) -> float:
        """Return the share of the modelled first arrivals that miss the observed ones.

        The arrivals are compared below the frequency `corner`.
        """
        nt, dt = self._survey.nt, self._survey.dt
        size = fft.next_fast_len(2 * nt)
        gain = (1 + (fft.rfftfreq(size, dt) / (corner or np.inf)) ** (2 * ORDER)) ** -0.5
        gain *= self._signal_share(fft.rfftfreq(size, dt))
        modelled, observed = fft.ifft(fft.rfft(self._traces, size) * gain, size)[..., :nt]  # analytic
        if not self._matched:
            modelled *= self.raw.ratio
        power = np.abs(modelled) ** 2
        # Under a mute, or before the first echo comes back, a smooth model has nothing to compare.
        heard = power.sum(axis=1) > 0.05 * (np.abs(observed) ** 2).sum(axis=1)
        since = np.arange(nt) - np.argmax(power > _ONSET * power.max(axis=1, keepdims=True), axis=1)[:, None]
        window = (since >= 0) & (since * dt < _FIRST_PERIODS / min(corner or np.inf, self.centre()))
        own, other, cross = (
            (product * window)[heard].sum(axis=1)
            for product in (power, np.abs(observed) ** 2, (modelled * observed.conj()).real)
        )
        # An arrival that meets silence is missed too.
        missed = cross < _IN_PHASE * np.sqrt(own) * np.sqrt(np.maximum(other, own / 4))
        return float(missed.sum() / max(len(heard), 1))

    def wrong_scale(self, *, whole: bool = True, scale_matters: bool = True) -> float | None:
        """Return the ratio of the data's amplitude to the modelled one, if that ratio is wrong.

        It is wrong if it is negative, or if the scale matters and it is far from 1.

        Data that are not `whole` may hold the reflections alone.
        """
        ratio, correlation = self.raw.ratio, self.raw.correlation
        alike = abs(correlation) > 0.9
        if self._matched or not (alike or self._direct):
            return None
        limit = 1.5 if alike else 3.0
        # Mutes may hide wild traces, and data that come muted look weak until the modelled ones are too.
        weak = max(ratio, self.fitted.ratio) < 1 / limit and (whole or alike)
        strong = min(ratio, self.fitted.ratio) > (limit if whole or alike else 10.0)
        flipped = correlation < -0.5 and (whole or alike)
        if not (flipped or (scale_matters and (weak or strong))):
            return None
        return -ratio if flipped else ratio

    def warn_of_amplitude(self, *, whole: bool = True, scale_matters: bool = True) -> bool:
        """Warn of a `wrong_scale`, and return whether there is one."""
        if (factor := self.wrong_scale(whole=whole, scale_matters=scale_matters)) is None:
            return False
        warnings.warn(
            scale_in_words(factor)
            + phrase(python=". Pass estimate_wavelet=True", job=". Set estimate_wavelet=true")
            + ", or multiply the wavelet by that factor.",
            stacklevel=user_level(),
        )
        return True

    def warn_of_early_wavelet(self) -> None:
        """Warn if the estimated wavelets begin before time zero, since the returned ones lack that part."""
        survey, energy = self._survey, self._wavelet_energy
        reach = min(math.ceil(_EARLY_PERIODS / self.centre() / survey.dt), survey.nt)
        early, late = energy[survey.nt - reach : survey.nt], energy[survey.nt :]
        share = early.sum() / (early.sum() + late.sum() or np.inf)
        if share > _EARLY_SHARE:
            lead = survey.dt * (reach - np.searchsorted(np.cumsum(early), 0.002 * early.sum()))
            warnings.warn(
                f"The estimated wavelets begin too early: {share:.0%} of their energy comes before time "
                "zero, as in data that were processed to zero phase. The inversion allows for that, but the "
                "wavelets that it returns lack that part. For whole ones, run with "
                f"t0={survey.t0 + lead:.3g}, which starts them earlier.",
                stacklevel=user_level(),
            )

    def warn_if_skipped(self, corner: float | None) -> None:
        """Warn if many first arrivals are out of phase in the first band."""
        if (share := self.skipped(corner)) > SKIPPED:
            estimate = phrase(python="pass estimate_wavelet=True", job="set estimate_wavelet=true")
            band = "the full band" if corner is None else f"the first band, below {corner:g} Hz"
            warnings.warn(
                f"The start looks cycle-skipped: in {band}, {share:.0%} of the first arrivals miss the "
                "data's by a quarter of a period or more. Begin lower (passes= chooses the bands), use "
                "loss='adaptive', or improve the start"
                + ("." if self._matched else f"; if the wavelet is a guess, {estimate}."),
                stacklevel=user_level(),
            )


def equalised(traces: Array) -> Array:
    """Return traces of unit norm. Those that hold only rounding become zero."""
    norms = np.linalg.norm(traces, axis=1, keepdims=True)
    return traces / np.where(norms > 1e-8 * norms.max(), norms, np.inf)


def scale_in_words(factor: float) -> str:
    how = ": their polarity looks reversed" if factor < 0 else " in RMS amplitude"
    return f"The data are {factor:.3g} times the modelled traces{how}"


def _energy_around_time_zero(filter_: Match, wavelet: Array) -> Array:
    """Return the squares of a filtered wavelet at samples -nt to nt - 1, as fractions of their sum."""
    squares = np.atleast_2d(filter_.apply_with_negative_times(wavelet) ** 2).sum(axis=0)
    return squares / (squares.sum() or np.inf)


def weighted(operator: pylops.LinearOperator | None, traces: Array) -> Array:
    """Apply an operator, unless its result is no gather, as a Fourier transform's is not."""
    result = process(operator, traces)
    return result if result.shape == traces.shape and not np.iscomplexobj(result) else traces


def _holds_direct_wave(F: Modeling, shots: Sequence[int]) -> bool:
    """Return whether a wave at the slowest speed would reach most receivers while they record."""
    spans = np.concatenate([distances(F.survey, shot) for shot in shots])
    return bool(np.median(spans) / F.model.vp.min() >= F.survey.t0)
