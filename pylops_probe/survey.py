"""Acquisition geometry and source wavelets."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, check_limit, frozen, number, positive, real_array, shaped, whole_number
from ._coordinates import Line, as_line
from ._wording import literal, phrase

__all__ = ["Survey", "ricker", "towed_receivers"]

COMPONENTS = ("pressure", "x", "y", "z")  # of the receivers


class LazyData(Protocol):
    """Traces of shape (ntraces, nt) that are read when their rows are indexed, as ``Shots.data`` are."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: slice, /) -> Array: ...


def as_traces(data: ArrayLike | LazyData) -> Array | LazyData:
    """Return lists as an array, and anything that has a shape as it is: unread, and on its own device."""
    return cast("LazyData", data) if hasattr(data, "shape") else np.asarray(data)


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


def towed_receivers(sources: ArrayLike, spread: ArrayLike) -> list[Array]:
    """Return each shot's receivers, for a spread that moves with the source, as a streamer does.

    Parameters
    ----------
    sources : array_like, shape (nshots, ndim)
        Source positions, (x, z) or (x, y, z), in m.
    spread : array_like, shape (n, ndim)
        The receivers, in m. Their x and y count from the source, and their z is their own depth.

    Returns
    -------
    list of numpy.ndarray
        One (n, ndim) array for each shot, which `Survey` takes as `receivers`.

    Examples
    --------
    A streamer at 15 m depth, from 100 to 3000 m behind a vessel that sails towards larger x:

    >>> receivers = pp.towed_receivers(sources, [(-offset, 15) for offset in range(100, 3001, 25)])
    """
    source_points, relative = _points(sources, "sources"), _points(spread, "spread")
    if source_points.shape[1] != relative.shape[1]:
        raise ValueError(f"sources are {source_points.shape[1]}D, but receivers are {relative.shape[1]}D.")
    check_limit(len(source_points) * len(relative), "traces", "sources times receivers", 100)
    return [relative + np.append(source[:-1], 0) for source in source_points]


def _points(value: ArrayLike, name: str, ndim: int | None = None) -> Array:
    """Return checked, read-only positions of shape (n, ndim)."""
    points = real_array(value, name, float)
    if points.ndim != 2 or not len(points) or points.shape[1] not in ((2, 3) if ndim is None else (ndim,)):
        raise ValueError(
            f"{name} has shape {points.shape}; it must be (n, {ndim or '2 or 3'}) with n >= 1: "
            "one row of (x, z) or (x, y, z) for each point, in m."
        )
    check_limit(len(points), "shots" if name == "sources" else "receivers in a shot", name)
    return frozen(points)


def _spreads(receivers: Any, nshots: int, ndim: int) -> tuple[Array, ...]:
    """Return each shot's receivers. Shots that share a spread share its array."""
    is_list_of_spreads = isinstance(receivers, list | tuple) and any(np.ndim(item) >= 2 for item in receivers)
    if not is_list_of_spreads and getattr(receivers, "ndim", 0) != 3:
        return (_points(receivers, "receivers", ndim),) * nshots
    if len(receivers) != nshots:
        raise ValueError(
            f"receivers lists {len(receivers)} spreads for {nshots} sources; "
            "give one array for each shot, or a single array for all."
        )
    return tuple(_points(spread, f"receivers[{shot}]", ndim) for shot, spread in enumerate(receivers))


def _wavelets(value: ArrayLike, sources_shape: tuple[int, ...]) -> Array:
    """Return checked, read-only wavelets: one for all sources, one for each shot, or one for each source."""
    wavelets = real_array(value, "wavelet", float)
    nshots = sources_shape[0]
    leading_shapes = ((), (nshots,), sources_shape[:-1])
    if wavelets.ndim == 0 or wavelets.shape[:-1] not in leading_shapes or wavelets.shape[-1] < 2:
        allowed = f"(nt,) or ({nshots}, nt)"
        if len(sources_shape) == 3:
            allowed += f" or ({nshots}, {sources_shape[1]}, nt)"
        raise ValueError(f"wavelet has shape {wavelets.shape}; it must be {allowed} with nt >= 2.")
    if not wavelets.any():
        example = phrase(python=", such as pp.ricker(...)", job="")
        raise ValueError(f"wavelet is zero everywhere; give a source signature{example}.")
    return frozen(wavelets)


def _directions(
    value: ArrayLike | None, name: str, shape: tuple[int, ...], spread_size: int | None = None
) -> Array | None:
    """Return a unit vector or zeros for each point, with the points' `shape`; or None if all are zero.

    `value` has one vector for all points, one for each point, or one for each shot's sources. If every shot
    has `spread_size` receivers, it may also have one for each of those.
    """
    if value is None:
        return None
    vectors = real_array(value, name, float)
    if vectors.shape == (spread_size, shape[-1]):
        vectors = np.tile(vectors, (shape[0] // len(vectors), 1))
    elif len(shape) == 3 and vectors.shape == shape[::2]:
        vectors = np.repeat(vectors[:, None], shape[1], axis=1)
    if vectors.shape not in (shape[-1:], shape):
        downward = literal((0, 1) if shape[-1] == 2 else (0, 0, 1))
        raise ValueError(
            f"{name} has shape {vectors.shape}; give one vector such as {downward} for downward, or one for "
            f"each point: {shape}."
        )
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    # A unit vector stays as it is, so that rebuilding a survey changes no bit.
    vectors = vectors / np.where((lengths > 0) & (np.abs(lengths - 1) > 1e-12), lengths, 1)
    return np.broadcast_to(frozen(vectors), shape) if vectors.any() else None


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Survey:
    """Immutable sources, receivers and wavelets of a set of shots.

    Parameters
    ----------
    sources : array_like, shape (nshots, ndim) or (nshots, k, ndim)
        Source positions, (x, z) or (x, y, z), in m: one for each shot, or k that fire together.
    receivers : array_like of shape (n, ndim), or a list of them
        Receiver positions in m: one array for all shots, or one for each shot.
    wavelet : array_like, shape (nt,), (nshots, nt) or (nshots, k, nt)
        Source time function, sampled at `dt` from time zero. Its length is the record's. A shot with fewer
        than k sources gives the others zeros.
    dt : float
        Sample interval of the data and the wavelet, in s.
    t0 : float, optional
        Time of the first data sample after the first wavelet sample, in s: the recording delay.
    line : array_like, shape (2, 2) or (3, 2), optional
        Where the positions' x axis lies on the map, as for `Model`. `Modeling` moves them from there into the
        model's coordinates. Without it, they are in the model's coordinates already.
    source_direction : array_like, shape (ndim,), (nshots, ndim) or that of `sources`, optional
        Makes the sources forces along this vector, such as (0, 1) for downward. The wavelet is then in N, or
        N/m in 2D. Vectors are along the model's axes, and their length does not count; zero is an explosion.
    receiver_direction : array_like, shape (ndim,), (n, ndim) or (ntraces, ndim), optional
        Makes the receivers geophones, which record the particle velocity along this vector in m/s. Zero is a
        hydrophone.
    reciprocal : bool, optional
        Says that the roles are swapped: the shots were really fired at `receivers`, and recorded at
        `sources`. In a model with density, an explosion's strength then follows the rock at `receivers`.
        ``read_shots(reciprocal=True)`` sets it.

    Attributes
    ----------
    sources, wavelet : numpy.ndarray
        Shaped as given.
    receivers : tuple of numpy.ndarray
        One (n, ndim) array for each shot.
    dt, t0 : float
    line : tuple or None
    source_direction, receiver_direction : numpy.ndarray or None
        Unit vectors or zeros, shaped like `sources` and (ntraces, ndim).
    reciprocal : bool
    """

    sources: Array
    receivers: tuple[Array, ...]
    wavelet: Array
    dt: float
    t0: float
    _starts: Array  # each shot's first row in the data, and then the number of traces
    line: Line | None = None
    source_direction: Array | None = None
    receiver_direction: Array | None = None
    reciprocal: bool = False
    # Those of the two directions that came from files. They lie along `line`, and turn with the positions.
    _turning: tuple[str, ...] = ()

    def __init__(
        self,
        sources: ArrayLike,
        receivers: ArrayLike | Sequence[ArrayLike],
        wavelet: ArrayLike,
        dt: float,
        *,
        t0: float = 0.0,
        line: ArrayLike | None = None,
        source_direction: ArrayLike | None = None,
        receiver_direction: ArrayLike | None = None,
        reciprocal: bool = False,
    ) -> None:
        given = real_array(sources, "sources", float)
        # Sources that fire together are checked as one list of points.
        listed = given.reshape(-1, given.shape[-1]) if given.ndim == 3 and given.size else given
        points = _points(listed, "sources").reshape(given.shape)
        ndim = given.shape[-1]
        spreads = _spreads(receivers, len(points), ndim)
        values = {
            "sources": points,
            "receivers": spreads,
            "wavelet": _wavelets(wavelet, points.shape),
            "dt": positive(dt, "dt"),
            "t0": number(t0, "t0"),
            "line": None if line is None else as_line(line),
            "reciprocal": bool(reciprocal),
            "_starts": np.cumsum([0] + [len(spread) for spread in spreads]),
        }
        for name, value in values.items():
            object.__setattr__(self, name, value)
        check_limit(self.ntraces, "traces", "sources times receivers")
        spread_sizes = {len(spread) for spread in spreads}
        common_size = spread_sizes.pop() if len(spread_sizes) == 1 else None
        forces = _directions(source_direction, "source_direction", points.shape)
        geophones = _directions(receiver_direction, "receiver_direction", (self.ntraces, ndim), common_size)
        object.__setattr__(self, "source_direction", forces)
        object.__setattr__(self, "receiver_direction", geophones)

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

    def split(self, data: ArrayLike | LazyData) -> list[Array]:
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
        traces, shape = as_traces(data), (self.ntraces, self.nt)
        if tuple(traces.shape) == (self.ntraces * self.nt,):
            traces = traces[:].reshape(shape)
        if tuple(traces.shape) != shape:
            raise ValueError(f"data has shape {traces.shape}, but this survey has (ntraces, nt) = {shape}.")
        return [traces[self.rows(shot)] for shot in range(self.nshots)]

    def __repr__(self) -> str:
        return (
            f"Survey(nshots={self.nshots}, ntraces={self.ntraces}, nt={self.nt}, dt={self.dt}, t0={self.t0})"
        )


def shot_rows(receivers: Sequence[Array], shots: Sequence[int] | None = None) -> list[slice]:
    """Return the rows that each shot takes, in data that hold only `shots`, or all shots."""
    spreads = receivers if shots is None else [receivers[shot] for shot in shots]
    ends = itertools.accumulate(map(len, spreads), initial=0)
    return [slice(start, stop) for start, stop in itertools.pairwise(ends)]


def strongest_wavelet(survey: Survey) -> Array:
    """Return the wavelet with the highest peak, to stand for all of them: a dead shot's may be zero."""
    wavelets = survey.wavelet.reshape(-1, survey.nt)
    return wavelets[np.abs(wavelets).max(axis=1).argmax()]


def sources_of(survey: Survey, shot: int) -> Array:
    """Return the positions of the k sources that fire in a shot, with shape (k, ndim)."""
    return np.atleast_2d(survey.sources[shot])


def wavelet_of(survey: Survey, shot: int) -> Array:
    """Return a shot's wavelet, with shape (nt,), or (k, nt) if each of its k sources has its own."""
    return survey.wavelet if survey.wavelet.ndim == 1 else survey.wavelet[shot]


def centres(sources: Array) -> Array:
    """Return the mean position of each shot's sources, with shape (nshots, ndim)."""
    return sources.mean(axis=1) if sources.ndim == 3 else sources


def distances(survey: Survey, shot: int, axes: slice = slice(None)) -> Array:
    """Return the distance in m from each of a shot's receivers to its nearest source, along some `axes`."""
    spread, sources = survey.receivers[shot][:, axes], sources_of(survey, shot)[:, axes]
    return functools.reduce(np.minimum, (np.linalg.norm(spread - source, axis=1) for source in sources))


def components_of(directions: Array | None, count: int) -> Array:
    """Return an index into `COMPONENTS` for `count` receivers: for a geophone, that of its nearest axis."""
    if directions is None:
        return np.zeros(count, int)
    vectors = np.abs(np.broadcast_to(directions, (count, directions.shape[-1])))
    numbers = np.array([1, 3] if vectors.shape[1] == 2 else [1, 2, 3])
    return numbers[vectors.argmax(axis=1)] * vectors.any(axis=1)


def components_in_shot(survey: Survey, shot: int) -> Array:
    """Do as `components_of` for one shot's receivers."""
    directions = survey.receiver_direction
    own = None if directions is None else directions[survey.rows(shot)]
    return components_of(own, len(survey.receivers[shot]))


def altered(survey: Survey, **changes: Any) -> Survey:
    """Return the survey with some of its arguments changed."""
    arguments = {name: value for name, value in vars(survey).items() if not name.startswith("_")}
    return with_turning(Survey(**(arguments | changes)), turning(survey))


def turning(survey: Survey) -> tuple[str, ...]:
    """Return the names of the directions that lie along the survey's own line, not along the model's axes."""
    return survey._turning  # noqa: SLF001


def with_turning(survey: Survey, names: tuple[str, ...]) -> Survey:
    """Set `turning` on a new survey, and return that."""
    object.__setattr__(survey, "_turning", names)
    return survey


def with_length(wavelet: Array, nt: int) -> Array:
    """Cut wavelets to `nt` samples, or pad them with zeros."""
    padded = np.zeros((*wavelet.shape[:-1], nt))
    padded[..., : wavelet.shape[-1]] = wavelet[..., :nt]
    return padded


def check_data(data: ArrayLike | LazyData, survey: Survey) -> Array | LazyData:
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
    return as_traces(data)
