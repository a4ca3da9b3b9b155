"""The linear map from the wavelet to the data."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pylops

from .._checks import Array, like, shaped
from ..survey import shot_rows
from . import work
from .job import Job, Task

if TYPE_CHECKING:
    from .modeling import Modeling


class WaveletOperator(pylops.LinearOperator):
    """Made by `Modeling.wavelet_operator`."""

    def __init__(self, modeling: Modeling, job: Job, shots: tuple[int, ...]) -> None:
        self._modeling, self._job, self._shots = modeling, job, shots
        survey = modeling.survey
        self._rows = shot_rows(survey.receivers, shots)
        dims = (survey.nt,) if survey.wavelet.ndim == 1 else (len(shots), survey.nt)
        super().__init__(dtype=modeling.dtype, dims=dims, dimsd=(self._rows[-1].stop, survey.nt), name="W")

    def _matvec(self, x: Array) -> Array:
        wavelets = np.broadcast_to(shaped(x, "The wavelet", self.dims), (len(self._shots), self.dims[-1]))
        tasks = (Task(shot, vector=wavelet) for shot, wavelet in zip(self._shots, wavelets, strict=True))
        outcomes = self._modeling._map(work.model, self._job, tasks)
        return like(x, self._modeling._collect(self._shots, outcomes).ravel())

    def _rmatvec(self, x: Array) -> Array:
        data = shaped(x, "The data", self.dimsd)
        tasks = (Task(shot, vector=data[rows]) for shot, rows in zip(self._shots, self._rows, strict=True))
        wavelets = np.array(list(self._modeling._map(work.to_wavelet, self._job, tasks)))
        return like(x, wavelets.sum(axis=0) if len(self.dims) == 1 else wavelets.ravel())
