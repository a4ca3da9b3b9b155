"""The linear map from the wavelet to the data."""

from __future__ import annotations

import numpy as np

from .._checks import Array, shaped
from ..shots.scene import Scene
from ..survey import shot_rows
from .engine import Engine
from .real import RealOperator


class WaveletOperator(RealOperator):
    """Made by `Modeling.wavelet_operator`."""

    def __init__(self, engine: Engine, scene: Scene, shots: tuple[int, ...]) -> None:
        engine.check_modelling_fits(scene, shots)
        self._engine, self._scene, self._shots, survey = engine, scene, shots, engine.survey
        self._rows = shot_rows(survey.receivers, shots)
        dims = (survey.nt,) if survey.wavelet.ndim == 1 else (len(shots), survey.nt)
        super().__init__(
            dtype=np.dtype(engine.dtype), dims=dims, dimsd=(self._rows[-1].stop, survey.nt), name="W"
        )

    def _forward(self, x: Array) -> Array:
        wavelets = np.broadcast_to(shaped(x, "The wavelet", self.dims), (len(self._shots), self.dims[-1]))
        tasks = zip(self._shots, wavelets, strict=True)
        return self._engine.collect(self._shots, self._engine.map(self._scene.from_wavelet, tasks))

    def _backward(self, y: Array) -> Array:
        data = shaped(y, "The data", self.dimsd)
        tasks = zip(self._shots, (data[rows] for rows in self._rows), strict=True)
        wavelets = np.array(list(self._engine.map(self._scene.to_wavelet, tasks)))
        return wavelets.sum(axis=0) if len(self.dims) == 1 else wavelets
