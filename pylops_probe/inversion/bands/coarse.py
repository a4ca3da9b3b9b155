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
from ...grid import spectrum
from ...model import Model
from ...operators.misfit import Misfit
from ...operators.modeling import Modeling, engine_of
from ...physics import pml, stencil
from ...rock.gardner import gardner_density
from ...rock.maps import Gardner
from ...rock.parameters import VELOCITY_PARAMETERS, property_of
from ...survey import strongest_wavelet
from ..comparison import gathers, weighted
from ..objective import Objective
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
    if model.surface is not None and settings["free_surface"]:  # its stations would leave the ground
        return model.shape, settings["absorbing_cells"]
    top = spectrum.frequency_below(strongest_wavelet(F.survey), F.survey.dt, 0.99)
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
    return shape, min(layer, max(shrunk, pml.CELLS))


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
        self._reach = _NEAR_CELLS * max(F.model.spacing)
        self._gain = ramp(F.survey.times - end, (end - start) / 4)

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


def _lowered(
    F: Modeling, properties: dict[str, Array], filters: Sequence[sparse.csr_array]
) -> dict[str, Array]:
    """Properties on a coarser grid. In place of the velocity they hold the squared slowness.

    The compliance is filtered, since the equation is linear in it. Overshoots at sharp contrasts are cut
    off, as the time step does not allow them.
    """
    result = {}
    for name, values in properties.items():
        if name in ("tilt", "azimuth"):
            result[name] = values[np.ix_(*(each.argmax(axis=1) for each in filters))]
        elif name != "vp":
            form = np.reciprocal if name == "q" else np.positive
            fine = form(values)
            result[name] = form(_filtered(fine, filters).clip(fine.min(), fine.max()))
    if "epsilon" in result:
        result["epsilon"] = np.maximum(result["epsilon"], result["delta"])
    compliance = properties["vp"] / properties["density"] if "density" in result else properties["vp"]
    squares = _filtered(compliance, filters) * result.get("density", 1)
    return result | {"vp": np.maximum(squares, F.vmax**-2.0)}


def _with_squares(F: Modeling, names: Sequence[str], parts: Sequence[Array]) -> dict[str, Array]:
    """F's properties with these unknowns in them, for `_lowered`."""
    engine, given = engine_of(F), dict(zip(names, parts, strict=True))
    squares = given.pop("squared_slowness", None)
    squares = given.pop("velocity", F.model.vp) ** -2 if squares is None else squares
    if engine.water is not None:
        given["density"] = gardner_density(squares**-0.5, engine.water)
    return {**engine.properties, **given, "vp": squares}


def coarsened(F: Modeling, shape: Sequence[int], layer: int, vp: Array) -> Modeling:
    """`F` with `vp` on a grid of `shape` with the same extent; itself if that is its own."""
    model = F.model
    if tuple(shape) == model.shape:
        return F
    low = _lowered(F, _with_squares(F, ["velocity"], [vp]), list(map(_lanczos, model.shape, shape)))
    coarse = Model(low.pop("vp") ** -0.5, _spacing(model, shape), model.origin, **low)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # F has given those that concern the user
        G = F.replace(model=coarse, absorbing_cells=layer)
        # F's time step allows for all that the unknowns may become.
        own, other = (s.dt / stencil.longest_move(s.mesh) for s in (engine_of(H).scheme for H in (G, F)))
        return G.replace(vmax=G.vmax * own / other) if own > other * (1 + 1e-9) else G


def coarse_unknowns(F: Modeling, parameter: Any) -> tuple[str, ...]:
    """What changes on a coarser grid."""
    engine = engine_of(F)
    others = [name for name in engine.unknowns(parameter) if name not in VELOCITY_PARAMETERS]
    return ("squared_slowness", *others, *["density"] * (engine.water is not None))


class CoarseMisfit(Objective):
    """A `Misfit` of a model on F's grid, whose waves run on that of `coarse`.

    The model is low-passed to that grid, and the gradient comes back by the transpose.
    """

    def __init__(
        self,
        F: Modeling,
        coarse: Modeling,
        data: Any,
        *,
        parameter: Any,
        mask: Array,
        data_operator: Any,
        **options: Any,
    ) -> None:
        self._F, self._names, self._inner = F, engine_of(F).unknowns(parameter), coarse_unknowns(F, parameter)
        dims = F.model.shape if isinstance(parameter, str) else (len(self._names), *F.model.shape)
        self._filters = list(map(_lanczos, F.model.shape, coarse.model.shape))
        # The mask serves the error estimate; it must hold every cell that a free one is averaged into.
        free = _filtered(mask.astype(np.float32), [abs(each) for each in self._filters]) > 1e-6
        options["data_operator"] = then(_NearMute(coarse), data_operator, F.survey)
        super().__init__(Misfit(coarse, data, parameter=self._inner, mask=free, **options), dims)

    def _fine(self, x: Array) -> dict[str, Array]:
        return _with_squares(self._F, self._names, list(x.reshape(-1, *self._F.model.shape)))

    def _inward(self, x: Array) -> Array:
        low = _lowered(self._F, self._fine(x), self._filters)
        return np.array([low[property_of(name)] for name in self._inner])

    def _up(self, values: Array) -> Array:
        # The first axis comes last, so that the largest array is made once and in C order.
        for axis in reversed(range(values.ndim)):
            values = along(self._filters[axis].T, values, axis)
        return values

    def _outward(self, x: Array, point: Array, gradient: Array) -> Array:
        found = dict(zip(self._inner, gradient.astype(x.dtype, copy=False), strict=True))
        squares = found.pop("squared_slowness")
        if self._F.model.density is None:
            found = {name: self._up(each) for name, each in (found | {"vp": squares}).items()}
        else:
            found = self._through_density(self._fine(x), point[0], squares, found)
        if "velocity" in self._names:
            found["vp"] *= -2
            for _ in range(3):
                found["vp"] /= x.reshape(-1, *self._F.model.shape)[self._names.index("velocity")]
        parts = [found[property_of(name)] for name in self._names]
        return np.reshape(parts if len(parts) > 1 else parts[0], x.shape)

    def _through_density(
        self, fine: dict[str, Array], low: Array, squares: Array, others: dict[str, Array]
    ) -> dict[str, Array]:
        """The gradients on F's grid, given that in the coarse squared slowness `low`, and the `others`."""
        heavy = _filtered(fine["density"], self._filters).clip(fine["density"].min(), fine["density"].max())
        if "density" in others:
            others["density"] += squares * low / heavy
        found = {name: self._up(each) for name, each in others.items()}
        found["vp"] = self._up(squares * heavy) / fine["density"]
        if "density" in found:
            found["density"] -= found["vp"] * fine["vp"] / fine["density"]
        if engine_of(self._F).water is not None:
            vp = fine["vp"] ** -0.5
            gardner = Gardner(np.asarray(engine_of(self._F).water))
            found["vp"] -= gardner.vjp({"vp": vp}, {"density": found["density"]})["vp"] * vp**3 / 2
        return found
