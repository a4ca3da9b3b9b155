"""A misfit that is computed on a coarser grid than its unknown's."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pylops
from scipy import sparse

from ..._checks import Array
from ..._grids import along
from ...fitting.data_operator import split_operator
from ...fitting.filters import ShotOperator, for_shot, ramp, wavelet_times
from ...fitting.matching import Match
from ...model import Model
from ...operators.misfit import Misfit
from ...operators.modeling import Modeling, engine_of
from ...physics import edges, stencil
from ...survey import strongest_wavelet
from ...wave import clock
from ..comparison import gathers, weighted
from .continuation import then

# Phase errors at the band's top. What a low band gets wrong, the next one mends; the full band has no next.
_LOW_BAND_ERROR, _FULL_BAND_ERROR = 4e-3, 1.5e-3
# The most energy that a grid's own error may have, beside that of the residual which the band is to fit.
_LOW_BAND_SHARE, _FULL_BAND_SHARE = 0.25, 0.1
_REFINEMENT = 1.25
_NEAR_CELLS = 2.0
_LEAST_GAIN = 1.5  # in cells times steps, for which a change of grid is worth its error
_FEWEST_CELLS = 8
_LOBES = 3


def coarsest(F: Modeling, slowest: float, full_band: bool) -> tuple[tuple[int, ...], int]:
    """The shape of the coarsest grid over `F.model` that carries its wavelet, and its layer's cells."""
    model, settings = F.model, engine_of(F).settings
    top = clock.frequency_below(strongest_wavelet(F.survey), F.survey.dt, 0.99)
    error = _FULL_BAND_ERROR if full_band else _LOW_BAND_ERROR
    step = slowest / top / stencil.points_per_wavelength(settings["space_order"], error)
    shape = tuple(
        min(count, max(math.ceil((count - 1) * h / step) + 1, _FEWEST_CELLS))
        for count, h in zip(model.shape, model.spacing, strict=True)
    )
    spacing, layer = _spacing(model, shape), settings["absorbing_cells"]
    if model.vp.size / math.prod(shape) * min(spacing) / min(model.spacing) < _LEAST_GAIN:
        return model.shape, layer
    # A thick layer keeps its thickness in m.
    shrunk = math.ceil(layer * max(np.divide(model.spacing, spacing)))
    return shape, min(layer, max(shrunk, edges.CELLS))


def verified(
    F: Modeling, data: Any, operator: Any, match: bool, vp: Array, shots: Sequence[int], full_band: bool
) -> tuple[tuple[int, ...], int]:
    """As `coarsest`, refined until its traces of `shots` in `vp` are far nearer F's than the data are."""
    slowest, exact = float(vp.min()), list[tuple[int, Array, Array]]()
    while (grid := coarsest(F, slowest, full_band))[0] != F.model.shape:
        exact = exact or list(gathers(F, data, shots, vp))
        G, error, residual = coarsened(F, *grid, vp), 0.0, 0.0
        mute = _NearMute(G)
        per_shot = split_operator(then(mute, operator, F.survey), F.survey)[0] or partial(for_shot, mute)
        for (shot, *pair), (_, rough, _) in zip(exact, gathers(G, data, shots, None), strict=True):
            fine, observed, rough = (weighted(per_shot(shot), each) for each in (*pair, rough))
            if match:
                fine, rough = map(Match(fine, observed).apply, (fine, rough))
            error, residual = error + np.sum((rough - fine) ** 2), residual + np.sum((fine - observed) ** 2)
        if error <= (_FULL_BAND_SHARE if full_band else _LOW_BAND_SHARE) * residual:
            break
        slowest /= _REFINEMENT
    return grid


class _NearMute(ShotOperator):
    """Mute the source's pulse within a few cells of it, where its amplitude depends on the grid."""

    def __init__(self, F: Modeling) -> None:
        super().__init__(F.survey, "f8")
        start, _, end = wavelet_times(F.survey)
        self._reach, self._gain = (
            _NEAR_CELLS * max(F.model.spacing),
            ramp(F.survey.times - end, (end - start) / 4),
        )

    def _for_shot(self, shot: int) -> pylops.LinearOperator:
        near = self._distances(shot)[:, None] < self._reach
        if not near.any():
            return pylops.Identity(self._gather_shape(shot))
        return pylops.Diagonal(np.where(near, self._gain, 1.0))


def _spacing(model: Model, shape: Sequence[int]) -> list[float]:
    return [(last - first) / (count - 1) for (first, last), count in zip(model.extent, shape, strict=True)]


def _lanczos(fine: int, coarse: int) -> sparse.csr_array:
    """A low-pass filter from one axis to a coarser one with the same ends, beyond which values repeat."""
    ratio = (fine - 1) / (coarse - 1)
    centres, reach = ratio * np.arange(coarse)[:, None], math.ceil(_LOBES * ratio)
    cells = np.floor(centres).astype(int) + np.arange(-reach, reach + 1)
    distance = (cells - centres) / ratio
    weights = np.sinc(distance) * np.sinc(distance / _LOBES) * (np.abs(distance) < _LOBES)
    weights /= weights.sum(axis=1, keepdims=True)
    rows = np.broadcast_to(np.arange(coarse)[:, None], cells.shape)
    return sparse.csr_array(
        (weights.ravel(), (rows.ravel(), cells.clip(0, fine - 1).ravel())), (coarse, fine)
    )


def _filtered(values: Array, filters: Sequence[sparse.csr_array]) -> Array:
    for axis, matrix in enumerate(filters):
        values = along(matrix, values, axis)
    return values


def coarsened(F: Modeling, shape: Sequence[int], layer: int, vp: Array) -> Modeling:
    """`F` with `vp` on a grid of `shape` with the same extent; itself if that is its own."""
    model = F.model
    if tuple(shape) == model.shape:
        return F
    squares = _filtered(vp**-2, list(map(_lanczos, model.shape, shape)))
    vp = np.maximum(squares, F.vmax**-2.0) ** -0.5
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # F has given those that concern the user
        return F.replace(model=Model(vp, _spacing(model, shape), model.origin), absorbing_cells=layer)


class CoarseMisfit:
    """A `Misfit` of a model on F's grid, whose waves run on that of `coarse`.

    Squared slowness, in which the equation is linear, is low-passed to that grid. The gradient comes back
    by the transpose.
    """

    def __init__(
        self,
        F: Modeling,
        coarse: Modeling,
        data: Any,
        *,
        parameter: str,
        mask: Array,
        data_operator: Any,
        **options: Any,
    ) -> None:
        self.dims, self._velocity, self._least = F.model.shape, parameter == "velocity", F.vmax**-2.0
        self._filters = list(map(_lanczos, self.dims, coarse.model.shape))
        # The mask serves the error estimate; it must hold every cell that a free one is averaged into.
        free = _filtered(mask.astype(np.float32), [abs(each) for each in self._filters]) > 1e-6
        options["data_operator"] = then(_NearMute(coarse), data_operator, F.survey)
        self._misfit = Misfit(coarse, data, parameter="squared_slowness", mask=free, **options)
        self.draw = 0

    @property
    def report(self) -> Any:
        return self._misfit.report

    def _down(self, x: Array) -> Array:
        # At a sharp contrast the filter overshoots, which the time step does not allow.
        return np.maximum(_filtered(x**-2 if self._velocity else x, self._filters), self._least)

    def value(self, x: Array, *, shots: Sequence[int] | None = None) -> float:
        return self._misfit.value(self._down(x), shots=shots)

    def value_and_grad(self, x: Array, *, shots: Sequence[int] | None = None) -> tuple[float, Array]:
        self._misfit.draw = self.draw
        value, gradient = self._misfit.value_and_grad(self._down(x), shots=shots)
        # The first axis comes last, so that the largest array is made once and in C order.
        for axis in reversed(range(x.ndim)):
            gradient = along(self._filters[axis].T, gradient.astype(x.dtype, copy=False), axis)
        if self._velocity:
            gradient *= -2
            for _ in range(3):
                gradient /= x
        return value, gradient
