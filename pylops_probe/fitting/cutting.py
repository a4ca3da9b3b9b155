"""Dropping the late part of shot records."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._checks import Array, number
from ..survey import LazyData, Survey, altered, check_data

# The share of its peak that a wavelet may still reach after the cut.
_WAVELET_TAIL = 0.1


def cut_records(data: ArrayLike | LazyData, survey: Survey, end: float) -> tuple[Array | LazyData, Survey]:
    """Drop the samples after a given time, from the data and from their survey.

    Use it when the late samples hold nothing that you want to fit. Unlike a mute it saves work, since the
    cost of modelling grows with the length of the record.

    Parameters
    ----------
    data : array_like, shape (ntraces, nt)
        Observed traces.
    survey : Survey
        Their survey.
    end : float
        The time of the last sample to keep in s, on the axis ``survey.times``. It is rounded to a sample.

    Returns
    -------
    data : array_like, shape (ntraces, shorter nt)
        The shorter traces: a view if `data` is an array. Traces on disk stay there.
    survey : Survey
        The survey with the shorter record.

    Examples
    --------
    >>> data, survey = pp.cut_records(shots.data, shots.survey(wavelet), 2.0)
    """
    traces, end = check_data(data, survey), number(end, "end")
    nt = int(np.sum(survey.times <= end + survey.dt / 2))
    if not 2 <= nt < survey.nt:
        raise ValueError(
            f"end = {end:g} s is not within the record, {survey.t0:g} to {survey.times[-1]:g} s."
        )
    if np.abs(survey.wavelet[..., nt:]).max() > _WAVELET_TAIL * np.abs(survey.wavelet).max():
        raise ValueError(f"end = {end:g} s would cut the wavelet short; give a later one.")
    shorter = traces[:, :nt] if isinstance(traces, np.ndarray) else _CutTraces(traces, nt)
    return shorter, altered(survey, wavelet=survey.wavelet[..., :nt])


class _CutTraces:
    """Traces on disk, of which indexing gives only the first `nt` samples."""

    def __init__(self, data: LazyData, nt: int) -> None:
        self._data = data
        self.shape = (data.shape[0], nt)
        self.dtype = np.dtype(getattr(data, "dtype", np.float32))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Array:
        rows, *samples = key if isinstance(key, tuple) else (key,)
        traces = np.asarray(self._data[rows])[..., : self.shape[1]]
        return traces[(..., *samples)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)
