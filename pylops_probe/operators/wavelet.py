"""The linear map from the wavelet to the data."""

from __future__ import annotations

import numpy as np

from .._checks import Array, shaped
from ..shots.scene import Scene
from ..survey import shot_rows, sources_of
from .engine import Engine
from .real import RealOperator


class WaveletOperator(RealOperator):
    """Made by `Modeling.wavelet_operator`."""

    def __init__(self, engine: Engine, scene: Scene, shots: tuple[int, ...]) -> None:
        engine.check_modelling_fits(scene, shots)
        self._engine, self._scene, self._shots, survey = engine, scene, shots, engine.survey
        self._rows = shot_rows(survey.receivers, shots)
        dims = (survey.nt,) if survey.wavelet.ndim == 1 else (len(shots), *survey.wavelet.shape[1:])
        self._each = (len(shots), len(sources_of(survey, 0)), survey.nt)
        self._given = (*dims[:-1], 1, 1)[:2] + dims[-1:]
        super().__init__(
            dtype=np.dtype(engine.dtype), dims=dims, dimsd=(self._rows[-1].stop, survey.nt), name="W"
        )

    def _forward(self, x: Array) -> Array:
        wavelets = np.broadcast_to(shaped(x, "The wavelet", self.dims).reshape(self._given), self._each)
        scene, shots = self._scene, self._shots
        return self._engine.collect(
            shots, self._engine.map(scene, shots, scene.from_wavelet, shots, wavelets)
        )

    def _backward(self, y: Array) -> Array:
        data = shaped(y, "The data", self.dimsd)
        scene, shots, gathers = self._scene, self._shots, (data[rows] for rows in self._rows)
        wavelets = np.array(list(self._engine.map(scene, shots, scene.to_wavelet, shots, gathers)))
        return wavelets.sum(axis=tuple(range(len(self.dims) - 1, 2)))
