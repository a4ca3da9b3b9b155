"""The 3D-to-2D correction: records of a point source as a line source would have made them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.signal import fftconvolve

from .._checks import Array, positive, real_array
from ..rock.properties import check_velocity
from ..survey import LazyData, Survey, check_data, distances
from .filters import ramp, wavelet_times


def to_line_source(data: ArrayLike | LazyData, survey: Survey, velocity: float) -> Array | LazyData:
    """Correct field data, which spread in 3D, for modelling in 2D.

    Each sample is multiplied by ``sqrt(2 π v s)``, with ``s`` the length of its path: the distance from the
    source until the direct wave has passed, and then ``v t``. Each trace is then half-integrated, which is
    ``1 / sqrt(i ω)``. This is exact far from the source in a uniform earth, for direct waves and echoes.

    Parameters
    ----------
    data : array_like, shape (ntraces, nt)
        Observed traces.
    survey : Survey
        Their 2D survey.
    velocity : float
        A typical speed ``v`` along the paths, in m/s.

    Returns
    -------
    array_like, shape (ntraces, nt)
        The corrected traces, to use in place of `data`. Lazy data stay lazy.
    """
    if survey.sources.shape[-1] != 2:
        raise ValueError("The survey is 3D, where a point source needs no correction; leave it out.")
    check_velocity(np.array([positive(velocity, "velocity")]), "velocity")
    data = check_data(data, survey)
    corrected = _Corrected(data, survey, float(velocity))
    return np.asarray(corrected) if isinstance(data, np.ndarray) else corrected


class _Corrected:
    def __init__(self, data: Array | LazyData, survey: Survey, velocity: float) -> None:
        self._data, self._survey, self._velocity, self.shape = data, survey, velocity, tuple(data.shape)
        self.dtype = np.result_type(getattr(data, "dtype", np.float32), np.float32)
        self._distances = np.concatenate([distances(survey, shot) for shot in range(survey.nshots)])
        _, middle, end = wavelet_times(survey)
        self._paths, self._pulse = velocity * (survey.times - middle), velocity * (end - middle)
        # The half integral of traces that are linear between samples. Unlike a division of spectra, it is
        # causal and does not wrap its long tail round.
        cumulative = np.maximum(np.arange(-1, survey.nt + 1), 0) ** 1.5
        self._kernel = np.diff(cumulative, 2) * 4 / 3 * np.sqrt(survey.dt / np.pi)

    def __getitem__(self, rows: slice) -> Array:
        traces = real_array(self._data[rows], "data", float)
        distance = self._distances[rows][..., None]
        # A gain that grew within the direct wave would distort it.
        path = distance + (self._paths - distance) * ramp(self._paths - distance - self._pulse, self._pulse)
        gained = np.atleast_2d(traces * np.sqrt(2 * np.pi * self._velocity * path))
        result = fftconvolve(gained, self._kernel[None], axes=1)[:, : self.shape[1]]
        return result.reshape(traces.shape).astype(self.dtype)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        result = np.empty(self.shape, dtype or self.dtype)
        for rows in map(self._survey.rows, range(self._survey.nshots)):
            result[rows] = self[rows]
        return result
