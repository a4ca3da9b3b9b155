"""Frequency continuation: the same inverse problem in a lower band."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pylops
from scipy import signal

from ..._checks import Array, positive, real_array, whole_number
from ...fitting.data_operator import DataOperator, PerShot, split_operator
from ...fitting.filters import BandPass, ShotOperator, corner_frequency, for_shot, ramp
from ...operators.modeling import Modeling, engine_of, quietly_replaced
from ...parallel.executors import is_remote
from ...survey import LazyData, Survey, altered
from .decimation import Processed, decimated

# Corner frequencies in Hz, each with its band's length or without.
Continuation: TypeAlias = Mapping[float, float] | Sequence[tuple[float, float]] | Sequence[float]

ORDER = 6  # of the Butterworth filter
# The most that may be left of a filtered wavelet near the end of the record, relative to its peak.
_RINGING = 1e-2
# In periods of the corner: the filter's delay, and the time in which it forgets an abrupt start.
_DELAY, _SETTLING = 0.65, 3.0


def checked_bands(
    continuation: Continuation, survey: Survey, in_passes: bool
) -> list[tuple[float, float | None]]:
    """Return each band's corner frequency, and its iterations or passes if they are given."""
    unit = "passes" if in_passes else "iterations"
    try:
        items: list[Any] = list(continuation.items() if isinstance(continuation, Mapping) else continuation)
        bare = in_passes and not any(map(np.ndim, items))
        pairs = [(f, None) for f in items] if bare else [(f, n) for f, n in items]
    except (TypeError, ValueError):
        raise ValueError(
            f"continuation must map each corner frequency in Hz to its number of {unit}, "
            f"such as {{3: 5, 6: 5}}; got {continuation!r}."
        ) from None
    length = positive if in_passes else whole_number
    result = []
    for frequency, count in pairs:
        corner = corner_frequency(frequency, "A frequency of continuation", survey)
        result.append((corner, None if bare else length(count, f"The number of {unit} at {corner:g} Hz")))
    return result


def _prepared(
    data: Array | LazyData, sections: Array | None, factor: int, dtype: np.dtype[Any], rows: slice
) -> Array:
    """Return some rows of the data, low-passed if there are `sections`, and then decimated."""
    traces = real_array(data[rows], "data", float)
    if sections is not None:
        traces = signal.sosfilt(sections, traces)
    return (decimated(traces, factor, sections is not None) if factor > 1 else traces).astype(dtype)


class _ThenOperator:
    """For each shot, one of our operators followed by the user's."""

    def __init__(self, first: ShotOperator, per_shot: PerShot) -> None:
        self._first, self._per_shot = first, per_shot

    def __call__(self, shot: int) -> pylops.LinearOperator:
        first, operator = for_shot(self._first, shot), self._per_shot(shot)
        return first if operator is None else operator @ first


class _Realigned(ShotOperator):
    """Undo the causal filter's delay, so that time windows keep their events.

    Where a wave may have come before a late record began, the filtered data lack its ringing, and are muted.
    """

    def __init__(self, F: Modeling, frequency: float) -> None:
        super().__init__(F.survey, "f8")
        self._period, self._vmax = 1 / frequency, F.vmax

    def _for_shot(self, shot: int) -> pylops.LinearOperator:
        survey = self._survey
        shift = round(_DELAY * self._period / survey.dt)
        early = self._distances(shot)[:, None] < self._vmax * survey.t0
        settled = ramp(survey.times - survey.t0 - (_SETTLING - 1) * self._period, self._period)
        gain = np.where(early, settled, 1.0) * (np.arange(survey.nt) >= shift)
        return pylops.Roll(gain.shape, shift=-shift) @ pylops.Diagonal(gain)


def then(first: ShotOperator, operator: DataOperator | None, survey: Survey) -> DataOperator:
    """Return one of our data operators followed by the user's, in any of its forms."""
    per_shot, whole = split_operator(operator, survey)
    if whole is not None:
        return whole @ first
    return first if per_shot is None else _ThenOperator(first, per_shot)


def _sections(survey: Survey, frequency: float) -> Array:
    return signal.butter(ORDER, frequency, fs=1 / survey.dt, output="sos")


def _low_wavelet(survey: Survey, frequency: float) -> Array | None:
    """Return the causally filtered wavelet, or None if it still rings when the record ends."""
    wavelet = signal.sosfilt(_sections(survey, frequency), np.array(survey.wavelet))
    tail = wavelet[..., -max(survey.nt // 10, 1) :]
    if np.abs(tail).max() > _RINGING * np.abs(wavelet).max():
        return None
    # An abrupt end would pass for bandwidth, and shorten the stride.
    tail *= np.cos(np.linspace(0, np.pi / 2, tail.shape[-1])) ** 2
    return wavelet


class LowBand:
    """The inverse problem below a corner `frequency`, or in the full band if that is None.

    Attributes
    ----------
    F : Modeling
        With the band's wavelet.
    operator : data operator or None
    """

    def __init__(
        self,
        F: Modeling,
        data: Array | LazyData,
        operator: DataOperator | None,
        frequency: float | None,
        *,
        realign: bool = False,
    ) -> None:
        self.F, self._data, self.operator, survey = F, data, operator, F.survey
        self._sections: Array | None = None
        if frequency is None:
            return
        # Filtering the source spends the probes on the band in use. A causal filter commutes with
        # modelling even though the record is cut short, so the true model still fits.
        wavelet = _low_wavelet(survey, frequency) if realign or survey.t0 <= 0 else None
        if wavelet is None:
            # The record starts too late or ends too soon for that, so the misfit filters both sets of traces.
            self.operator = then(BandPass(survey, high=frequency, order=ORDER), operator, survey)
            return
        self._sections = _sections(survey, frequency)
        self.F = quietly_replaced(F, survey=altered(survey, wavelet=wavelet))
        if realign and (operator is not None or survey.t0 > 0):
            self.operator = then(_Realigned(F, frequency), operator, survey)

    def decimated_survey(self, survey: Survey, factor: int) -> Survey:
        """Return the survey that records ``data(factor)``, from one that has the band's wavelet."""
        wavelet = decimated(survey.wavelet, factor, low_passed=self._sections is not None)
        return altered(survey, wavelet=wavelet, dt=factor * survey.dt)

    def data(self, factor: int = 1, *, lazy: bool = False) -> Array | LazyData:
        """Return the band's data, at every `factor`-th sample. If they are `lazy`, few shots will be read."""
        if self._sections is None and factor == 1:
            return self._data
        F, survey = self.F, self.F.survey
        rows_of = functools.partial(_prepared, self._data, self._sections, factor, F.dtype)
        if isinstance(self._data, np.ndarray) and is_remote(engine_of(F).executor) and not lazy:
            # Lazy data travel whole to every worker; an array goes shot by shot.
            return np.vstack([rows_of(survey.rows(shot)) for shot in range(survey.nshots)])
        return Processed(rows_of, (survey.ntraces, math.ceil(survey.nt / factor)))


def low_band(
    F: Modeling,
    data: Array | LazyData,
    operator: DataOperator | None,
    frequency: float | None,
    *,
    realign: bool = False,
) -> tuple[Modeling, Array | LazyData, DataOperator | None]:
    """Return the modelling, the data and the data operator of a `LowBand`."""
    band = LowBand(F, data, operator, frequency, realign=realign)
    return band.F, band.data(), band.operator
