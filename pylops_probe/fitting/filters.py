"""Mutes and filters on data, as PyLops operators that treat each shot alone."""

from __future__ import annotations

from typing import Any

import numpy as np
import pylops
from numpy.typing import DTypeLike
from scipy.fft import next_fast_len

from .._checks import Array, Built, not_negative, positive, real_array, whole_number
from ..survey import Survey, distances


def ramp(distance: Array, width: float) -> Array:
    """Zero before distance 0 and one from `width` on, joined by a raised cosine."""
    if width == 0:
        return (distance >= 0).astype(float)
    share = np.asarray(np.clip(distance / width, 0, 1))
    # Most of a mute is zero or one, and sines are slow.
    rising = (share > 0) & (share < 1)
    share[rising] = np.sin(0.5 * np.pi * share[rising]) ** 2
    return share


def wavelet_times(survey: Survey) -> Array:
    """When the wavelets start, have spent half their energy, and end, in s."""
    energy = np.cumsum((survey.wavelet.reshape(-1, survey.nt) ** 2).sum(axis=0))
    return survey.dt * np.searchsorted(energy / energy[-1], [1e-4, 0.5, 1 - 1e-4])


class ShotOperator(Built, pylops.LinearOperator):
    """An operator on (ntraces, nt) data that treats each shot alone.

    A shot's weights are made when they are needed, so nothing here has the size of the data.
    """

    def __init__(self, survey: Survey, dtype: DTypeLike) -> None:
        self._survey = survey
        shape = (survey.ntraces, survey.nt)
        super().__init__(dtype=np.dtype(dtype), dims=shape, dimsd=shape, name="W")

    def _for_shot(self, shot: int) -> pylops.LinearOperator:
        raise NotImplementedError

    def _gather_shape(self, shot: int) -> tuple[int, int]:
        return len(self._survey.receivers[shot]), self._survey.nt

    def _distances(self, shot: int) -> Array:
        return distances(self._survey, shot)

    def _offsets(self, shot: int) -> Array:
        return distances(self._survey, shot, slice(-1))

    def _apply(self, x: Array, adjoint: bool) -> Array:
        traces = x.reshape(self.dims)
        result = np.empty_like(traces, dtype=np.result_type(x.dtype, self.dtype))
        for shot in range(self._survey.nshots):
            rows, operator = self._survey.rows(shot), self._for_shot(shot)
            apply = operator.rmatvec if adjoint else operator.matvec
            result[rows] = apply(traces[rows].ravel()).reshape(-1, self._survey.nt)
        return result.ravel()

    def _matvec(self, x: Array) -> Array:
        return self._apply(x, adjoint=False)

    def _rmatvec(self, x: Array) -> Array:
        return self._apply(x, adjoint=True)

    def dot(self, x: Any) -> Any:
        """Apply the operator to an array, or chain it with another operator."""
        # PyLops' own product would forget that the shots are separate.
        if isinstance(x, ShotOperator) and suits(x, self._survey):
            return _Product(self._survey, self, x)
        return super().dot(x)


def for_shot(operator: ShotOperator, shot: int) -> pylops.LinearOperator:
    """The part of an operator that acts on one gather."""
    return operator._for_shot(shot)  # noqa: SLF001


def suits(operator: ShotOperator, survey: Survey) -> bool:
    """Whether an operator was built for traces laid out as this survey's are."""
    both = (operator._survey, survey)  # noqa: SLF001
    own, other = ((s.nt, s.dt, s.t0, [len(spread) for spread in s.receivers]) for s in both)
    return own == other


class _Product(ShotOperator):
    def __init__(self, survey: Survey, left: ShotOperator, right: ShotOperator) -> None:
        super().__init__(survey, np.result_type(left.dtype, right.dtype))
        self._left, self._right = left, right

    def _for_shot(self, shot: int) -> pylops.LinearOperator:
        return for_shot(self._left, shot) @ for_shot(self._right, shot)


class DirectWaveMute(ShotOperator):
    """Zero each trace until the direct wave has passed.

    The mute ends at ``distance / velocity + delay``, with the straight distance from the source.

    Parameters
    ----------
    survey : Survey
        The operator acts on its (ntraces, nt) data.
    velocity : float
        Speed of the direct wave, in m/s.
    delay : float, optional
        Length of the mute at the source, in s. The default is the time at which the wavelet ends.
    taper : float, optional
        Time after the mute over which the weight rises to one, in s. The default is a quarter of
        the wavelet's duration.
    dtype : dtype, optional
        Type of the operator.
    """

    def __init__(
        self,
        survey: Survey,
        velocity: float,
        *,
        delay: float | None = None,
        taper: float | None = None,
        dtype: DTypeLike = "f8",
    ) -> None:
        super().__init__(survey, dtype)
        start, _, end = wavelet_times(survey)
        self._velocity = positive(velocity, "velocity")
        self._delay = float(end if delay is None else real_array(delay, "delay"))
        self._taper = not_negative((end - start) / 4 if taper is None else taper, "taper")
        earliest = min(self._ends(shot).min() for shot in range(survey.nshots))
        if earliest >= survey.times[-1]:
            raise ValueError(
                f"The mute lasts {earliest:g} s or more, but the record ends at {survey.times[-1]:g} s. "
                "Give velocity in m/s and delay in s."
            )

    def _ends(self, shot: int) -> Array:
        return self._distances(shot) / self._velocity + self._delay

    def _for_shot(self, shot: int) -> pylops.LinearOperator:
        gain = ramp(self._survey.times - self._ends(shot)[:, None], self._taper)
        return pylops.Diagonal(gain.astype(self.dtype), dtype=self.dtype)


class OffsetMute(ShotOperator):
    """Keep the traces whose horizontal offset lies in a range, and zero the rest.

    Parameters
    ----------
    survey : Survey
        The operator acts on its (ntraces, nt) data.
    near, far : float, optional
        Smallest and largest offset kept, in m. By default there is no limit.
    taper : float, optional
        Distance inside each limit over which the weight rises to one, in m.
    dtype : dtype, optional
        Type of the operator.
    """

    def __init__(
        self,
        survey: Survey,
        *,
        near: float | None = None,
        far: float | None = None,
        taper: float = 0.0,
        dtype: DTypeLike = "f8",
    ) -> None:
        super().__init__(survey, dtype)
        self._near = -np.inf if near is None else not_negative(near, "near")
        self._far = np.inf if far is None else positive(far, "far")
        self._taper = not_negative(taper, "taper")
        if not any(self._gain(shot).any() for shot in range(survey.nshots)):
            raise ValueError(f"No trace has an offset between near={near} and far={far}; give them in m.")

    def _gain(self, shot: int) -> Array:
        offset = self._offsets(shot)
        return ramp(offset - self._near, self._taper) * ramp(self._far - offset, self._taper)

    def _for_shot(self, shot: int) -> pylops.LinearOperator:
        gain = self._gain(shot).astype(self.dtype)
        return pylops.Diagonal(gain, dims=self._gather_shape(shot), axis=0, dtype=self.dtype)


class BandPass(ShotOperator):
    """Filter each trace with a zero-phase Butterworth response.

    The gain is ``1 / sqrt((1 + (low / f)^2n) (1 + (f / high)^2n))``, with ``n`` the order.

    Parameters
    ----------
    survey : Survey
        The operator acts on its (ntraces, nt) data.
    low, high : float, optional
        Corner frequencies in Hz. Leave one out for a low-pass or a high-pass.
    order : int, optional
        Steepness: 6 dB an octave for each order.
    dtype : dtype, optional
        Type of the operator.
    """

    def __init__(
        self,
        survey: Survey,
        *,
        low: float | None = None,
        high: float | None = None,
        order: int = 6,
        dtype: DTypeLike = "f8",
    ) -> None:
        super().__init__(survey, dtype)
        order = whole_number(order, "order")
        if low is None and high is None:
            raise ValueError("Give a corner frequency: low, high or both, in Hz.")
        bottom = 0.0 if low is None else corner_frequency(low, "low", survey)
        top = np.inf if high is None else corner_frequency(high, "high", survey)
        if bottom >= top:
            raise ValueError(f"low must be below high, got low={low} and high={high} Hz.")
        # The padding keeps the end of a trace from wrapping round to its start.
        self._nfft = next_fast_len(2 * survey.nt, real=True)
        f = np.fft.rfftfreq(self._nfft, survey.dt)
        with np.errstate(over="ignore"):
            lows, highs = bottom / np.maximum(f, 1e-30), f / top
            self._gain = ((1 + lows ** (2 * order)) * (1 + highs ** (2 * order))) ** -0.5

    def _for_shot(self, shot: int) -> pylops.LinearOperator:
        shape = self._gather_shape(shot)
        fft = pylops.signalprocessing.FFT(shape, nfft=self._nfft, real=True, engine="scipy", dtype="f8")
        operator = fft.H @ pylops.Diagonal(self._gain, dims=fft.dimsd, axis=-1) @ fft
        return pylops.LinearOperator(operator, dtype=self.dtype)


def corner_frequency(value: object, name: str, survey: Survey) -> float:
    """Return `value` as a frequency that the survey's traces can resolve."""
    frequency, lowest, nyquist = positive(value, name), 0.1 / (survey.nt * survey.dt), 0.5 / survey.dt
    if not lowest <= frequency < nyquist:
        raise ValueError(
            f"{name} is {frequency:g} Hz, but these traces resolve {lowest:.3g} Hz up to the Nyquist "
            f"frequency, {nyquist:g} Hz. Give a frequency in that range, in Hz."
        )
    return frequency
