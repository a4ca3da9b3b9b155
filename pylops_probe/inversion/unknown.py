"""The unknown of an FWI run: its units, bounds and fixed cells."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyproximal
from numpy.typing import ArrayLike, DTypeLike

from .._checks import Array, first_index, free_cells, positive, real_array, shaped
from .._wording import phrase, sequence
from ..model import Model
from ..operators.misfit import Misfit
from ..operators.modeling import Modeling, engine_of
from ..rock.properties import ROCK
from .constraints.bounds import masked_box
from .constraints.projection import project
from .constraints.tv import TVBall
from .objective import Objective


def checked_bounds(
    F: Modeling, name: str, bounds: Any, usual: tuple[float, float], free: Array
) -> tuple[Array, Array]:
    """Those of the model's property `name`. They stay as small as they were given."""
    engine, unit = engine_of(F), f" {ROCK[name].unit}".rstrip()
    values, of, units = engine.properties[name], f" on {name}" * (name != "vp"), unit and f", in{unit}"
    try:
        low, high = (None, None) if bounds is None else bounds
    except (TypeError, ValueError):
        raise ValueError(f"bounds{of} must be a pair (lower, upper){units}.") from None

    def limit(value: Any, default: float, label: str) -> Array:
        value = default if value is None else value
        small = np.shape(value) in ((), values.shape[-1:])
        array = real_array(value, label, float) if small else shaped(value, label, values.shape, float)
        ROCK[name].check(np.broadcast_to(array, values.shape), label)
        return array

    lower, upper = limit(low, usual[0], f"The lower bound{of}"), limit(high, usual[1], f"The upper bound{of}")
    if (lower > upper).any():
        pair = sequence("lower, upper")
        raise ValueError(f"The lower bound{of} is above the upper one; give bounds={pair}{units}.")
    outside = ~free & ((values < lower) | (values > upper))
    if engine.scheme.topography:
        outside &= ~engine.scheme.topography.air
    if outside.any():
        cell = first_index(outside)
        low, high = (np.broadcast_to(limit, values.shape)[cell] for limit in (lower, upper))
        raise ValueError(
            f"The mask fixes cell {cell} at {values[cell]:g}{unit}, outside its bounds{of} of {low:g} to "
            f"{high:g}{unit}. Widen the bounds"
            + phrase(python=", or give them as arrays shaped like the model.", job=".")
        )
    return lower, upper


class Unknown(ABC):
    """What a solver's `x` stands for, and the set that it must stay in."""

    parameter: str | tuple[str, ...]
    cells: Array  # of the model, that may change
    free: Array  # the same, shaped like `x`
    constraint: pyproximal.ProxOperator  # it leaves fixed cells to the solver's mask
    limits: Sequence[Array]  # each property's lower and upper bound, in its own unit
    ranges: dict[str, tuple[float, float]]  # over which the properties beside the velocity may go
    power: int  # relatively, the speed in `x` changes this many times as much as the velocity

    @abstractmethod
    def start(self, dtype: DTypeLike) -> Array:
        """A new `x` for the starting model."""

    @abstractmethod
    def shares(self, dtype: DTypeLike) -> Array:
        """Steps in proportion to these give each cell the same share of a traveltime."""

    @abstractmethod
    def velocity(self, x: Array) -> Array:
        """A new array in m/s and the starting model's dtype, with bounds and fixed cells exact."""

    @abstractmethod
    def model(self, x: Array) -> Model:
        """The starting model with all unknowns in it."""

    def watched(self, x: Array) -> Array:
        """A new array in m/s, by which steps are measured."""
        return self.velocity(x)

    def objective(self, misfit: Misfit | Objective) -> Objective:
        """A misfit of `parameter`, as one of `x`."""
        return Objective(misfit, self.free.shape)


class Speed(Unknown):
    """The velocity or the squared slowness alone."""

    parameter: str

    def __init__(
        self, F: Modeling, parameter: str, bounds: Any, mask: ArrayLike | None, tv: float | None
    ) -> None:
        model, topography = F.model, engine_of(F).scheme.topography
        self.parameter, self._model, self._vp = parameter, model, model.vp
        self.power, self.ranges = 1 if parameter == "velocity" else 2, {}
        self.free = self.cells = free_cells(mask, model.shape)
        if topography:
            self._vp = topography.filled(model.vp)
            self.cells &= ~topography.air
        usual = 0.5 * max(self._vp.min(), 40), F.vmax
        self.limits = lower, upper = checked_bounds(F, "vp", bounds, usual, self.cells)
        if upper.max() > F.vmax:
            vmax = phrase(python="F.vmax", job="[modeling] vmax")
            fix = phrase(python="Build F with Modeling(..., vmax={:g})", job="Set [modeling] vmax = {:g}")
            raise ValueError(
                f"The upper bound, {upper.max():g} m/s, is above {vmax} = {F.vmax:g} m/s, which sets the "
                f"time step. {fix.format(upper.max())}, or lower the bound."
            )
        ends = self._from_velocity(lower), self._from_velocity(upper)
        self.ends = np.minimum(*ends), np.maximum(*ends)
        self.constraint = pyproximal.Box(*self.ends)
        if tv is not None:
            limits = (np.broadcast_to(limit, model.shape) for limit in self.ends)
            box = masked_box(self.start(float), *limits, mask=self.free)
            span = box.upper.max() - box.lower.min()
            if positive(tv, "tv") > span * model.vp.size * np.linalg.norm(1 / np.array(model.spacing)):
                raise ValueError(
                    f"tv={tv:g} is more than any model within the bounds can have. It is the total variation "
                    f"of the {parameter}: "
                    + phrase(
                        python="compute it with total_variation", job="`pylops-probe plan` gives the start's"
                    )
                    + " in those units."
                )
            self.constraint = TVBall(model.shape, tv, spacing=model.spacing, box=box)

    def _from_velocity(self, vp: Array) -> Array:
        return vp if self.parameter == "velocity" else 1 / vp**2

    def start(self, dtype: DTypeLike) -> Array:
        return self._from_velocity(self._vp.astype(dtype))

    def shares(self, dtype: DTypeLike) -> Array:
        return self._vp if self.power == 1 else self.start(dtype)

    def velocity(self, x: Array) -> Array:
        vp = (x if self.parameter == "velocity" else 1 / np.sqrt(x)).astype(self._vp.dtype)
        project(pyproximal.Box(*self.limits), vp)
        np.copyto(vp, self._model.vp, where=~self.free)
        return vp

    def model(self, x: Array) -> Model:
        return self._model.replace(vp=self.velocity(x))
