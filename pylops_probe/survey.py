"""Acquisition geometry and source wavelets."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, check_limit, frozen, number, positive, real_array, shaped, whole_number
from ._map import Line, as_line

__all__ = ["Survey", "ricker"]


def ricker(frequency: float, nt: int, dt: float, *, delay: float | None = None) -> Array:
    """Return a Ricker wavelet of unit peak whose first sample is at time zero.

    Parameters
    ----------
    frequency : float
        Peak frequency in Hz.
    nt : int
        Number of samples, which is also the length of the record.
    dt : float
        Sample interval in s.
    delay : float, optional
        Time of the peak in s. The default, ``1.2 / frequency``, lets the wavelet start from rest.

    Returns
    -------
    numpy.ndarray, shape (nt,)
    """
    frequency, nt, dt = positive(frequency, "frequency"), whole_number(nt, "nt", 2), positive(dt, "dt")
    check_limit(nt, "samples in a trace", "nt")
    if frequency * dt > 0.25:
        raise ValueError(
            f"A {frequency:g} Hz Ricker wavelet is aliased at dt = {dt:g} s. "
            f"If dt is in ms, divide it by 1000; else use dt <= {0.15 / frequency:.3g} s."
        )
    peak = 1.2 / frequency if delay is None else number(delay, "delay")
    if peak > nt * dt:
        raise ValueError(
            f"The wavelet peaks at {peak:g} s, after the record ends at {nt * dt:g} s. "
            "Give frequency in Hz (not kHz) and delay in s (not ms), or more samples."
        )
    phase = (np.pi * frequency * (np.arange(nt) * dt - peak)) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def _points(value: Any, name: str, ndim: int | None = None) -> Array:
    points = real_array(value, name, float)
    if points.ndim != 2 or not len(points) or points.shape[1] not in ((2, 3) if ndim is None else (ndim,)):
        raise ValueError(
            f"{name} has shape {points.shape}; it must be (n, {ndim or '2 or 3'}) with n >= 1: "
            "one row of (x, z) or (x, y, z) for each point, in m."
        )
    check_limit(len(points), "shots" if name == "sources" else "receivers in a shot", name)
    return frozen(points)


def _spreads(receivers: Any, nshots: int, ndim: int) -> tuple[Array, ...]:
    listed = isinstance(receivers, list | tuple) and any(np.ndim(r) >= 2 for r in receivers)
    if not listed and getattr(receivers, "ndim", 0) != 3:
        return (_points(receivers, "receivers", ndim),) * nshots
    if len(receivers) != nshots:
        raise ValueError(
            f"receivers lists {len(receivers)} spreads for {nshots} sources; "
            "give one array for each shot, or a single array for all."
        )
    return tuple(_points(r, f"receivers[{shot}]", ndim) for shot, r in enumerate(receivers))


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Survey:
    """Immutable sources, receivers and wavelets of a set of shots.

    Parameters
    ----------
    sources : array_like, shape (nshots, ndim)
        Source positions, (x, z) or (x, y, z), in m.
    receivers : array_like of shape (n, ndim), or a list of them
        Receiver positions in m: one array for all shots, or one for each shot.
    wavelet : array_like, shape (nt,) or (nshots, nt)
        Source time function, sampled at `dt` from time zero. Its length is the record's.
    dt : float
        Sample interval of the data and the wavelet, in s.
    t0 : float, optional
        Time of the first data sample after the first wavelet sample, in s: the recording delay.
    line : array_like, shape (2, 2) or (3, 2), optional
        Where the positions' x axis lies on the map, as for `Model`. `Modeling` moves them from there into the
        model's coordinates. Without it, they are in the model's coordinates already.

    Attributes
    ----------
    sources : numpy.ndarray, shape (nshots, ndim)
    receivers : tuple of numpy.ndarray
        One (n, ndim) array for each shot.
    wavelet : numpy.ndarray, shape (nt,) or (nshots, nt)
    dt, t0 : float
    line : tuple or None
    """

    sources: Array
    receivers: tuple[Array, ...]
    wavelet: Array
    dt: float
    t0: float
    _starts: Array
    line: Line | None = None

    def __init__(
        self,
        sources: ArrayLike,
        receivers: ArrayLike | Sequence[ArrayLike],
        wavelet: ArrayLike,
        dt: float,
        *,
        t0: float = 0.0,
        line: ArrayLike | None = None,
    ) -> None:
        points = _points(sources, "sources")
        spreads = _spreads(receivers, *points.shape)
        pulse = real_array(wavelet, "wavelet", float)
        if pulse.ndim == 0 or pulse.shape[:-1] not in ((), (len(points),)) or pulse.shape[-1] < 2:
            raise ValueError(
                f"wavelet has shape {pulse.shape}; it must be (nt,) or ({len(points)}, nt) with nt >= 2."
            )
        if not pulse.any():
            raise ValueError("wavelet is zero everywhere; give a source signature, such as pp.ricker(...).")
        values = {
            "sources": points,
            "receivers": spreads,
            "wavelet": frozen(pulse),
            "dt": positive(dt, "dt"),
            "t0": number(t0, "t0"),
            "line": None if line is None else as_line(line),
            "_starts": np.cumsum([0] + [len(spread) for spread in spreads]),
        }
        for name, value in values.items():
            object.__setattr__(self, name, value)
        check_limit(self.ntraces, "traces", "sources times receivers")

    @property
    def nshots(self) -> int:
        """Number of shots."""
        return len(self.sources)

    @property
    def ntraces(self) -> int:
        """Number of traces in all shots."""
        return int(self._starts[-1])

    @property
    def nt(self) -> int:
        """Number of samples in a trace."""
        return self.wavelet.shape[-1]

    @property
    def times(self) -> Array:
        """Times of the data samples in s, shape (nt,)."""
        return self.t0 + self.dt * np.arange(self.nt)

    def rows(self, shot: int) -> slice:
        """Return the rows that a shot takes in data of shape (ntraces, nt).

        Parameters
        ----------
        shot : int
            Index of the shot.

        Returns
        -------
        slice
        """
        index = range(self.nshots)[shot]
        return slice(int(self._starts[index]), int(self._starts[index + 1]))

    def split(self, data: Any) -> list[Array]:
        """Split data into shot gathers.

        Parameters
        ----------
        data : array_like, shape (ntraces, nt) or flattened
            Traces, shot after shot.

        Returns
        -------
        list of numpy.ndarray
            One (nreceivers, nt) gather for each shot; views where `data` is an array.
        """
        data = data if hasattr(data, "shape") else np.asarray(data)
        shape = (self.ntraces, self.nt)
        if tuple(data.shape) == (self.ntraces * self.nt,):
            data = data.reshape(shape)
        if tuple(data.shape) != shape:
            raise ValueError(f"data has shape {data.shape}, but this survey has (ntraces, nt) = {shape}.")
        return [data[self.rows(shot)] for shot in range(self.nshots)]

    def __repr__(self) -> str:
        return (
            f"Survey(nshots={self.nshots}, ntraces={self.ntraces}, nt={self.nt}, dt={self.dt}, t0={self.t0})"
        )


def shot_rows(receivers: Sequence[Array], shots: Sequence[int] | None = None) -> list[slice]:
    """Where each shot lies in data that hold only `shots`, or all."""
    spreads = receivers if shots is None else [receivers[shot] for shot in shots]
    ends = itertools.accumulate(map(len, spreads), initial=0)
    return [slice(start, stop) for start, stop in itertools.pairwise(ends)]


def strongest_wavelet(survey: Survey) -> Array:
    """The wavelet that stands for the survey's: a dead shot's may be zero."""
    wavelets = np.atleast_2d(survey.wavelet)
    return wavelets[np.abs(wavelets).max(axis=1).argmax()]


def with_length(wavelet: Array, nt: int) -> Array:
    """Cut wavelets to `nt` samples, or pad them with zeros."""
    padded = np.zeros((*wavelet.shape[:-1], nt))
    padded[..., : wavelet.shape[-1]] = wavelet[..., :nt]
    return padded


def check_data(data: Any, survey: Survey) -> Any:
    """Return in-memory data as a checked array, and lazy data as they are."""
    shape = (survey.ntraces, survey.nt)
    in_memory = (
        isinstance(data, np.ndarray)
        or hasattr(data, "__dlpack__")
        or hasattr(data, "__cuda_array_interface__")
    )
    if in_memory or not hasattr(data, "shape"):
        return shaped(data, "data", shape)
    if tuple(data.shape) != shape:
        raise ValueError(f"data has shape {tuple(data.shape)}, but the survey has (ntraces, nt) = {shape}.")
    return data
