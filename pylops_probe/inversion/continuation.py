"""Frequency continuation: the same inverse problem in a lower band."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pylops
from scipy import signal

from .._checks import Array, real_array, whole_number
from ..operators.data_operator import split_operator
from ..operators.filters import BandPass, corner_frequency
from ..operators.modeling import Modeling
from ..survey import Survey

_ORDER = 6
# The most that may be left of a filtered wavelet near the end of the record, relative to its peak.
_RINGING = 1e-2


def schedule(continuation: Any, survey: Survey) -> list[float]:
    """Return the corner frequency of each iteration that has one."""
    if continuation is None:
        return []
    try:
        stages = [
            (f, n) for f, n in (continuation.items() if isinstance(continuation, Mapping) else continuation)
        ]
    except (TypeError, ValueError):
        raise ValueError(
            "continuation must map each corner frequency in Hz to its number of iterations, "
            f"such as {{3: 5, 6: 5}}; got {continuation!r}."
        ) from None
    corners: list[float] = []
    for frequency, count in stages:
        corner = corner_frequency(frequency, "A frequency of continuation", survey)
        corners += [corner] * whole_number(count, f"The number of iterations at {corner:g} Hz")
    return corners


class _FilteredData:
    """Data that are low-passed as their rows are read."""

    def __init__(self, data: Any, sections: Array, dtype: np.dtype[Any]) -> None:
        self._data, self._sections, self.shape, self.dtype = data, sections, tuple(data.shape), dtype

    def __getitem__(self, rows: slice) -> Array:
        return signal.sosfilt(self._sections, real_array(self._data[rows], "data", float)).astype(self.dtype)


class _ThenOperator:
    """For each shot, a filter followed by the user's operator."""

    def __init__(self, band: BandPass, per_shot: Any) -> None:
        self._band, self._per_shot = band, per_shot

    def __call__(self, shot: int) -> pylops.LinearOperator:
        band, operator = self._band._for_shot(shot), self._per_shot(shot)
        return band if operator is None else operator @ band


def low_band(F: Modeling, data: Any, operator: Any, frequency: float | None) -> tuple[Modeling, Any, Any]:
    """Return the modelling, the data and the data operator of a stage."""
    if frequency is None:
        return F, data, operator
    survey = F.survey
    # Filtering the source spends the probes on the band in use. A causal filter commutes with
    # modelling even though the record is cut short, so the true model still fits.
    sections = signal.butter(_ORDER, frequency, fs=1 / survey.dt, output="sos")
    wavelet = signal.sosfilt(sections, np.array(survey.wavelet))
    tail = wavelet[..., -max(survey.nt // 10, 1) :]
    if survey.t0 <= 0 and np.abs(tail).max() <= _RINGING * np.abs(wavelet).max():
        # An abrupt end would pass for bandwidth, and shorten the stride.
        tail *= np.cos(np.linspace(0, np.pi / 2, tail.shape[-1])) ** 2
        low = Survey(survey.sources, survey.receivers, wavelet, survey.dt, t0=survey.t0)
        filtered: Any = _FilteredData(data, sections, F.dtype)
        if isinstance(data, np.ndarray) and F._executor is not None:
            # Lazy data travel whole to every worker; an array goes shot by shot.
            filtered = np.vstack(survey.split(filtered))
        return F.replace(survey=low), filtered, operator
    # The record starts too late or ends too soon for that, so filter both sets of traces in the misfit.
    band = BandPass(survey, high=frequency, order=_ORDER)
    per_shot, whole = split_operator(operator, survey)
    if whole is not None:
        return F, data, whole @ band
    return F, data, band if per_shot is None else _ThenOperator(band, per_shot)
