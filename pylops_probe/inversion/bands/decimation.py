"""A band's data at fewer samples in time, read and filtered once for all the iterations that use them."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import signal

from ..._checks import Array
from ...operators.modeling import Modeling, engine_of
from ...shots.acquisition import band_of

_SAMPLES_PER_PERIOD = 3  # of the highest frequency, which then still lies inside the resampling filters' band
# From this many time steps a sample, kernels record at every second step. Beyond it, a shot must run on for
# longer after its record, as the filters need some samples there.
_STEPS_PER_SAMPLE = 3
_FEWEST_SAMPLES = 64
_KEPT_BYTES = 64e6


def decimation_for(G: Modeling) -> int:
    """Return how many samples of G's data one can stand for."""
    survey = G.survey
    enough = math.ceil(_STEPS_PER_SAMPLE * engine_of(G).scheme.dt / survey.dt)
    most = int(1 / (_SAMPLES_PER_PERIOD * band_of(survey.wavelet, survey.dt) * survey.dt))
    return max(min(enough, most, survey.nt // _FEWEST_SAMPLES), 1)


def decimated(traces: Array, factor: int, low_passed: bool) -> Array:
    """Return every `factor`-th sample, scaled so that sums of squares stay as they were.

    Unless the traces are `low_passed` already, that is done first.
    """
    if low_passed:
        return math.sqrt(factor) * traces[..., ::factor]
    return math.sqrt(factor) * signal.resample_poly(traces, 1, factor, axis=-1, padtype="antireflect")


def undecimated(traces: Array, factor: int, nt: int) -> Array:
    """Undo `decimated`, for traces that had `nt` samples."""
    return signal.resample_poly(traces, factor, 1, axis=-1)[..., :nt] / math.sqrt(factor)


class Processed:
    """Lazy data, whose rows a function makes as they are read.

    The gathers that are read first are kept, up to `room` bytes. Shots come in random order, so no later one
    is a better one to keep. The function must always give the same, so that keeping changes no result.
    """

    def __init__(
        self, rows_of: Callable[[slice], Array], shape: tuple[int, int], room: float = _KEPT_BYTES
    ) -> None:
        self._rows_of, self.shape, self._room = rows_of, shape, room
        self._kept: dict[tuple[int, int, int], Array] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_kept": {}, "_room": 0}  # a worker's copy lasts for one evaluation

    def __getitem__(self, rows: slice, /) -> Array:
        key = rows.indices(self.shape[0])
        if key in self._kept:
            return self._kept[key]
        gather = np.ascontiguousarray(self._rows_of(rows))
        if gather.nbytes <= self._room:
            gather.flags.writeable = False
            self._kept[key], self._room = gather, self._room - gather.nbytes
        return gather
