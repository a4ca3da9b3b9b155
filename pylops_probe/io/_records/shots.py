"""Recorded shots."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import Array, real_array
from ..._coordinates import EAST, Line
from ..._releases import derived
from ...grid.spectrum import centre_of_traces
from ...survey import Survey, ricker, shot_rows, with_length, with_turning
from .._traces import Traces


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Shots:
    """Recorded shots, whose samples stay on disk. `read_shots` makes them.

    Attributes
    ----------
    sources : numpy.ndarray, shape (nshots, ndim)
        Source positions, (x, z) or (x, y, z), in m. z points down.
    receivers : list of numpy.ndarray
        One (n, ndim) array for each shot, in m.
    dt : float
        Sample interval in s.
    t0 : float
        Time of the first sample after the source's time zero, in s.
    data : array_like, shape (ntraces, nt)
        The traces, shot after shot. Indexing reads only the rows asked for, as a float32 array, and
        ``numpy.asarray`` reads all. Dead traces are zeros. Threads may share it, and it pickles as paths.
    line : tuple or None
        For 2D positions made from map coordinates, two map points in m: where x = 0, and one further along.
    source_direction, receiver_direction : numpy.ndarray or None
        Those of forces and of geophones, as `Survey` takes them.
    reciprocal : bool
        Whether these are common-receiver gathers, with the roles of sources and receivers swapped.
    """

    sources: Array
    receivers: list[Array]
    dt: float
    t0: float
    data: Traces
    line: Line | None = None
    source_direction: Array | None = None
    receiver_direction: Array | None = None
    reciprocal: bool = False
    _turning: tuple[str, ...] = field(default=(), init=False)  # as in `Survey`

    def survey(self, wavelet: ArrayLike | None = None) -> Survey:
        """Return the survey of these shots.

        Parameters
        ----------
        wavelet : array_like, shape (n,) or (nshots, n), optional
            Source time function, sampled at `dt` from time zero. Zeros pad it to the record's length.
            The default is a Ricker wavelet in the data's band. Use that with ``estimate_wavelet=True``.

        Returns
        -------
        Survey
            With the `line` by which `Modeling` places it in a model.
        """
        wavelet = guessed_wavelet(self) if wavelet is None else wavelet
        pulse, nt = np.atleast_1d(real_array(wavelet, "wavelet", float)), self.data.shape[1]
        if pulse.shape[:-1] not in ((), (len(self.sources),)):
            raise ValueError(f"wavelet has shape {pulse.shape}; it must be (n,) or ({len(self.sources)}, n).")
        if pulse.shape[-1] > nt and np.abs(pulse[..., nt:]).max() > 1e-6 * np.abs(pulse).max():
            raise ValueError(
                f"wavelet has {pulse.shape[-1]} samples, but the records have {nt}. "
                f"Sample it at dt = {self.dt:g} s and cut it to at most {nt}."
            )
        survey = Survey(
            self.sources,
            self.receivers,
            with_length(pulse, nt),
            self.dt,
            t0=self.t0,
            line=frame(self),
            source_direction=self.source_direction,
            receiver_direction=self.receiver_direction,
            reciprocal=self.reciprocal,
        )
        return derived(with_turning(survey, self._turning), self, lambda earlier: earlier.survey(pulse))

    def __repr__(self) -> str:
        (nshots, ndim), (ntraces, nt) = self.sources.shape, self.data.shape
        return f"Shots(nshots={nshots}, ndim={ndim}, ntraces={ntraces}, nt={nt}, dt={self.dt}, t0={self.t0})"


def guessed_wavelet(shots: Shots, highest: float = np.inf) -> Array:
    """Return a Ricker wavelet at the centre of the data's spectrum.

    Its frequency is lowered if need be, to suit a band that ends at `highest`.
    """
    places = shot_rows(shots.receivers)
    traces = np.vstack(
        [
            shots.data[rows][:: max((rows.stop - rows.start) // 200, 1)]
            for rows in places[:: max(len(places) // 5, 1)]
        ]
    )
    if not (np.isfinite(traces).all() and np.ptp(traces, axis=1).any()):
        raise ValueError("No wavelet can be found, since the traces are empty or hold NaN. Give one.")
    nt, dt = traces.shape[1], shots.dt
    frequency = np.clip(min(centre_of_traces(traces, dt), highest / 1.5), 3 / (nt * dt), 0.13 / dt)
    # Rounding keeps the guess, and so a saved run, the same on every machine.
    return ricker(float(f"{frequency:.2g}"), nt, dt)


def frame(shots: Shots | Survey) -> Line | None:
    """Where positions lie on the map. In 2D, y = 0 throughout means that the files do not say."""
    if isinstance(shots, Survey):
        return shots.line
    return EAST if shots.sources.shape[1] == 3 else None if shots.line == EAST else shots.line
