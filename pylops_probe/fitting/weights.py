"""Weights for field data, as PyLops operators that treat each shot alone."""

from __future__ import annotations

import numpy as np
import pylops
from numpy.typing import ArrayLike, DTypeLike

from .._checks import Array, not_negative, number, positive, real_array
from ..survey import LazyData, Survey, check_data
from .filters import ShotOperator, ramp, wavelet_times

# Traces this much weaker than their gather's median one are failing channels, and are not raised further.
_FAINT = 1e-2


class MoveoutWindow(ShotOperator):
    """Keep a time window around an arrival, such as the diving waves, and zero the rest.

    The window runs from the arrival less `before` to the arrival plus `after`. Times count from the
    wavelet's first sample, so an event that travels for ``t`` begins at ``t``.

    Parameters
    ----------
    survey : Survey
        The operator acts on its (ntraces, nt) data.
    moveout : float, or array_like of shape (n, 2) or (ntraces,)
        The arrival: a velocity in m/s along the straight distance; ``[offset, time]`` pairs in m and s,
        continued linearly beyond both ends; or a picked time for each trace.
    before, after : float, optional
        In s. The defaults are half the wavelet's duration, and the time at which it ends plus that duration.
    taper : float, optional
        Time outside each end over which the weight falls to zero, in s. The default is a quarter of the
        wavelet's duration.
    dtype : dtype, optional
        Type of the operator.
    """

    def __init__(
        self,
        survey: Survey,
        moveout: ArrayLike,
        *,
        before: float | None = None,
        after: float | None = None,
        taper: float | None = None,
        dtype: DTypeLike = "f8",
    ) -> None:
        super().__init__(survey, dtype)
        start, _, end = wavelet_times(survey)
        self._moveout = curve = real_array(moveout, "moveout", float).copy()
        pairs = (
            curve.ndim == 2 and curve.shape[1] == 2 and len(curve) > 1 and (np.diff(curve[:, 0]) > 0).all()
        )
        if not curve.ndim:
            positive(float(curve), "The velocity of moveout")
        elif not (pairs or curve.shape == (survey.ntraces,)):
            raise ValueError(
                "moveout must be a velocity, two or more [offset, time] pairs with growing offsets, or a "
                f"time for each of the {survey.ntraces} traces; its shape is {curve.shape}."
            )
        self._before = number((end - start) / 2 if before is None else before, "before")
        self._after = number(2 * end - start if after is None else after, "after")
        self._taper = not_negative((end - start) / 4 if taper is None else taper, "taper")
        if self._before + self._after <= 0:
            raise ValueError("The window is empty: before + after must be above zero, in s.")
        arrivals = np.concatenate([self._arrivals(shot) for shot in range(survey.nshots)])
        if not ((arrivals - self._before < survey.times[-1]) & (arrivals + self._after > survey.t0)).any():
            raise ValueError(
                f"The arrivals come at {arrivals.min():g} to {arrivals.max():g} s, so the window misses the "
                f"record, {survey.t0:g} to {survey.times[-1]:g} s. Give moveout in m/s, or in m and s."
            )

    def _arrivals(self, shot: int) -> Array:
        if self._moveout.ndim < 2:
            picked = self._moveout.ndim
            return self._moveout[self._survey.rows(shot)] if picked else self._distances(shot) / self._moveout
        (offsets, times), wanted = self._moveout.T, self._offsets(shot)
        piece = np.searchsorted(offsets[1:-1], wanted)
        return times[piece] + (wanted - offsets[piece]) * (np.diff(times) / np.diff(offsets))[piece]

    def _for_shot(self, shot: int) -> pylops.LinearOperator:
        late, taper = self._survey.times - self._arrivals(shot)[:, None], self._taper
        gain = ramp(late + self._before + taper, taper) * ramp(self._after + taper - late, taper)
        return pylops.Diagonal(gain.astype(self.dtype), dtype=self.dtype)


class Gain(ShotOperator):
    """Weight samples by powers of offset and time, against the wave's spreading.

    The weight is ``(offset / largest offset) ** offset_power * (t / last t) ** time_power``, with horizontal
    offsets, and times from the wavelet's first sample.

    Parameters
    ----------
    survey : Survey
        The operator acts on its (ntraces, nt) data.
    offset_power, time_power : float, optional
        Exponents; give one or both. 0.5 undoes the spreading in 2D, and 1 in 3D.
    dtype : dtype, optional
        Type of the operator.
    """

    def __init__(
        self, survey: Survey, *, offset_power: float = 0.0, time_power: float = 0.0, dtype: DTypeLike = "f8"
    ) -> None:
        super().__init__(survey, dtype)
        self._power = not_negative(offset_power, "offset_power")
        power = not_negative(time_power, "time_power")
        self._largest = max(self._offsets(shot).max() for shot in range(survey.nshots))
        if not (self._power or power):
            raise ValueError("Give offset_power, time_power or both, such as 0.5.")
        if self._power and not self._largest:
            raise ValueError(
                "All horizontal offsets are zero, so offset_power would zero the data; remove it."
            )
        self._in_time = (survey.times.clip(0) / survey.times[-1]) ** power

    def _for_shot(self, shot: int) -> pylops.LinearOperator:
        gain = (self._offsets(shot)[:, None] / (self._largest or 1.0)) ** self._power * self._in_time
        return pylops.Diagonal(gain.astype(self.dtype), dtype=self.dtype)


class TraceBalance(ShotOperator):
    """Divide each trace by the RMS amplitude of the observed one, so that all count alike.

    Modelled traces get the same weights. Where the channels' gains are themselves wrong, use
    ``loss="normalized"``, which scales each set of traces by its own amplitudes.

    Parameters
    ----------
    survey : Survey
        The operator acts on its (ntraces, nt) data.
    data : array_like, shape (ntraces, nt)
        The observed traces. They are read once, a shot at a time. Dead ones get no weight, and none gets over
        100 times that of its gather's median trace.
    dtype : dtype, optional
        Type of the operator.
    """

    def __init__(self, survey: Survey, data: ArrayLike | LazyData, *, dtype: DTypeLike = "f8") -> None:
        super().__init__(survey, dtype)
        data, self._gain = check_data(data, survey), np.zeros(survey.ntraces, self.dtype)
        for shot in range(survey.nshots):
            gather = real_array(data[survey.rows(shot)], f"The data of shot {shot}", float)
            rms = np.sqrt(np.mean(gather**2, axis=1))
            if (live := rms > 0).any():
                self._gain[survey.rows(shot)] = live / np.maximum(rms, _FAINT * np.median(rms[live]))
        if not self._gain.any():
            raise ValueError("The data are all zero, so there is nothing to balance.")
        # Amplitudes stay in the data's units, and within float32's range.
        self._gain /= np.median(self._gain[self._gain > 0])

    def _for_shot(self, shot: int) -> pylops.LinearOperator:
        gain = self._gain[self._survey.rows(shot)]
        return pylops.Diagonal(gain, dims=self._gather_shape(shot), axis=0, dtype=self.dtype)
