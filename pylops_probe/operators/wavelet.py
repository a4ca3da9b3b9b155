"""The linear map from the wavelet to the data."""

from __future__ import annotations

import functools

import numpy as np

from .._checks import Array, shaped
from ..propagation.medium import Medium
from ..shots import modelling
from ..survey import shot_rows, sources_of
from .engine import Engine
from .real import RealOperator


class WaveletOperator(RealOperator):
    """Made by `Modeling.wavelet_operator`."""

    def __init__(self, engine: Engine, medium: Medium, shots: tuple[int, ...]) -> None:
        engine.check_modelling_fits(medium, shots)
        self._engine, self._medium, self._shots, survey = engine, medium, shots, engine.survey
        self._rows = shot_rows(survey.receivers, shots)
        dims = (survey.nt,) if survey.wavelet.ndim == 1 else (len(shots), *survey.wavelet.shape[1:])
        # Each source of each shot gets a wavelet, by broadcasting the user's.
        self._full_shape = (len(shots), len(sources_of(survey, 0)), survey.nt)
        self._padded_shape = (*dims[:-1], *(1,) * (3 - len(dims)), survey.nt)
        super().__init__(
            dtype=np.dtype(engine.dtype), dims=dims, dimsd=(self._rows[-1].stop, survey.nt), name="W"
        )

    def _forward(self, x: Array) -> Array:
        engine, medium, shots = self._engine, self._medium, self._shots
        wavelets = shaped(x, "The wavelet", self.dims).reshape(self._padded_shape)
        work = functools.partial(modelling.from_wavelet, medium, engine.survey)
        return engine.collect(
            shots, engine.map(medium, shots, work, shots, np.broadcast_to(wavelets, self._full_shape))
        )

    def _backward(self, y: Array) -> Array:
        engine, medium, shots = self._engine, self._medium, self._shots
        data = shaped(y, "The data", self.dimsd)
        work = functools.partial(modelling.to_wavelet, medium, engine.survey)
        wavelets = np.array(list(engine.map(medium, shots, work, shots, (data[rows] for rows in self._rows))))
        broadcast_axes = tuple(range(len(self.dims) - 1, 2))
        return wavelets.sum(axis=broadcast_axes)
