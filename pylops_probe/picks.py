"""First-break times, with the positions that they belong to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ._checks import Array, check_limit, first_index, frozen, real_array, real_numbers
from ._coordinates import Line, as_line, from_map, to_map
from .survey import centres

_SAME_PLACE = 0.3  # of the distance between receivers


@dataclass(frozen=True, eq=False, init=False)
class Picks:
    """First arrivals, with a row for each trace in the order of the data.

    Parameters
    ----------
    sources, receivers : array_like, shape (n, ndim)
        Each trace's positions in m, with z down.
    times : array_like, shape (n,)
        In s after the shot. NaN means that there is no pick.
    shots : array_like of int, shape (n,), optional
        Each trace's shot, counted from 0. By default each source position is a shot.
    shot_delays : array_like, shape (nshots,), optional
        Trigger errors in s, which have been taken out of `times`. In the records, an arrival lies at its time
        plus its shot's delay. None means that they are not known.
    reversed : array_like of bool, shape (n,), optional
        True for the traces of channels whose polarity is reversed.
    line : array_like, shape (2, 2), optional
        Where x lies on the map, as for `Survey`.
    """

    sources: Array
    receivers: Array
    times: Array
    shots: Array
    shot_delays: Array | None
    reversed: Array
    line: Line | None

    def __init__(
        self,
        sources: ArrayLike,
        receivers: ArrayLike,
        times: ArrayLike,
        *,
        shots: ArrayLike | None = None,
        shot_delays: ArrayLike | None = None,
        reversed: ArrayLike | None = None,
        line: ArrayLike | None = None,
    ) -> None:
        seconds = real_numbers(times, "times").astype(float)
        if seconds.ndim != 1 or not seconds.size:
            raise ValueError(f"times has shape {seconds.shape}; give one time in s, or NaN, for each trace.")
        count = len(seconds)
        check_limit(count, "traces", "times")
        fired, heard = real_array(sources, "sources", float), real_array(receivers, "receivers", float)
        if fired.shape != heard.shape or fired.shape not in ((count, 2), (count, 3)):
            raise ValueError(
                f"sources and receivers have the shapes {fired.shape} and {heard.shape}, but each needs a "
                f"row of (x, z) or (x, y, z) for each of the {count} times."
            )
        _check_times(seconds, np.linalg.norm(heard - fired, axis=1))
        numbers = _numbered(fired) if shots is None else real_array(shots, "shots")
        if numbers.shape != (count,) or numbers.dtype.kind not in "iu" or numbers.min() < 0:
            raise ValueError(f"shots must hold a whole number from 0 up for each of the {count} times.")
        delays = None if shot_delays is None else real_array(shot_delays, "shot_delays", float)
        if delays is not None and delays.shape != (numbers.max() + 1,):
            raise ValueError(
                f"shot_delays has shape {delays.shape}, but there are {numbers.max() + 1} shots."
            )
        turned = np.zeros(count, bool) if reversed is None else real_array(reversed, "reversed", bool)
        if turned.shape != (count,):
            raise ValueError(f"reversed has shape {turned.shape}, but there are {count} times.")
        arrays = {
            "sources": fired,
            "receivers": heard,
            "times": seconds,
            "shots": numbers,
            "shot_delays": delays,
            "reversed": turned,
        }
        for name, array in arrays.items():
            object.__setattr__(self, name, None if array is None else frozen(array))
        object.__setattr__(self, "line", None if line is None else as_line(line))

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        picked, shots = np.isfinite(self.times).sum(), len(np.unique(self.shots))
        return f"Picks({picked} of {len(self)} traces, in {shots} shots)"


def _check_times(times: Array, offsets: Array) -> None:
    # At the source itself, a pick may fall a little before time zero.
    impossible = np.isinf(times) | ((times <= 0) & (offsets > 0.02 * np.median(offsets)) & (offsets > 0))
    if impossible.any():
        (row,) = first_index(impossible)
        raise ValueError(
            f"The pick in row {row} is {times[row]:g} s at {offsets[row]:g} m from its source, which is "
            "impossible. Correct it, or give NaN for no pick."
        )


def _numbered(points: Array) -> Array:
    """Number the distinct points in the order in which they first appear."""
    _, first, which = np.unique(points, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[which.ravel()]


def check_picks(picks: object) -> Picks:
    if not isinstance(picks, Picks):
        raise ValueError(
            f"picks must be a pp.Picks, from pp.pick or pp.io.read_picks; got {type(picks).__name__}."
        )
    return picks


def offsets_of(picks: Picks) -> Array:
    """Return each trace's distance from source to receiver, in m."""
    return np.linalg.norm(picks.receivers - picks.sources, axis=1)


def changed(picks: Picks, **changes: Any) -> Picks:
    """Return the picks with some of their arguments changed."""
    return Picks(**vars(picks) | changes)


def station_spacing(points: Array) -> float:
    """Return the usual distance in m from a station to its nearest neighbour; 0 if there is only one."""
    distinct = np.unique(points, axis=0)
    if len(distinct) < 2:
        return 0.0
    return float(np.median(KDTree(distinct).query(distinct, 2)[0][:, 1]))


def along(picks: Picks, line: Line | None) -> Picks:
    """Return the picks in the coordinates of another line, if both are on the map."""
    if line is None or picks.line is None or line == picks.line:
        return picks

    def moved(points: Array) -> Array:
        assert picks.line is not None
        lateral = from_map(to_map(points[:, :-1], picks.line), line)
        return np.c_[lateral[:, : points.shape[1] - 1], points[:, -1]]

    return changed(picks, sources=moved(picks.sources), receivers=moved(picks.receivers), line=line)


def unpicked(sources: Array, spreads: list[Array] | tuple[Array, ...], line: Line | None) -> Picks:
    """Return a row without a pick for each trace of a survey."""
    shots = np.repeat(np.arange(len(spreads)), [len(spread) for spread in spreads])
    return Picks(
        centres(sources)[shots], np.concatenate(spreads), np.full(len(shots), np.nan), shots=shots, line=line
    )


def on_traces(picks: Picks, traces: Picks, name: str = "picks") -> Picks:
    """Return the picks in the rows of `traces`, which they find by their positions."""
    picks = along(picks, traces.line)
    if picks.sources.shape[1] != traces.sources.shape[1]:
        raise ValueError(
            f"The {name} are in {picks.sources.shape[1]}D, but the traces in {traces.sources.shape[1]}D."
        )
    own, wanted = (np.c_[rows.sources, rows.receivers] for rows in (picks, traces))
    # Files differ in their datum, and often in their heights. So depths count only where they must, as in
    # wells.
    depths = [own.shape[1] // 2 - 1, -1]
    lateral = np.delete(wanted, depths, axis=1)
    if len(np.unique(lateral, axis=0)) == len(np.unique(wanted, axis=0)):
        own, wanted = np.delete(own, depths, axis=1), lateral
    tolerance = _SAME_PLACE * station_spacing(traces.receivers[traces.shots == traces.shots[0]]) + 1e-6
    if own.shape == wanted.shape and np.abs(own - wanted).max() <= tolerance:
        return placed(picks, traces, np.arange(len(picks)), name)
    distances, rows = KDTree(wanted).query(own, p=np.inf)
    if (lost := (distances > tolerance) & np.isfinite(picks.times)).any():
        row = int(lost.argmax())
        raise ValueError(
            f"{lost.sum()} of the {name} match no trace. The first has its source at "
            f"{picks.sources[row].tolist()} and its receiver at {picks.receivers[row].tolist()} m, and the "
            f"nearest trace is {distances[row]:.3g} m away. Check that both have the same origin and unit, "
            "and that all shots were read."
        )
    return placed(picks, traces, np.where(distances > tolerance, -1, rows), name)


def placed(picks: Picks, traces: Picks, rows: Array, name: str) -> Picks:
    """Put each pick in its row of `traces`. Rows of -1 are left out."""
    times, turned, picked = (
        np.full(len(traces), np.nan),
        np.zeros(len(traces), bool),
        np.isfinite(picks.times),
    )
    if (repeats := np.bincount(rows[picked], minlength=1) > 1).any():
        row = int(repeats.argmax())
        raise ValueError(
            f"Two of the {name} belong to the trace of shot {traces.shots[row]} whose receiver is at "
            f"{traces.receivers[row].tolist()} m. Keep one."
        )
    times[rows[picked]], turned[rows[rows >= 0]] = picks.times[picked], picks.reversed[rows >= 0]
    delays = None
    if picks.shot_delays is not None:
        delays = np.zeros(traces.shots.max() + 1)
        delays[traces.shots[rows[rows >= 0]]] = picks.shot_delays[picks.shots[rows >= 0]]
    return changed(traces, times=times, reversed=turned, shot_delays=delays)
