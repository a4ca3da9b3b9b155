"""The unknown of an FWI run: what the solver's array `x` stands for, its bounds, and its fixed cells."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pyproximal
from numpy.typing import ArrayLike, DTypeLike

from .._checks import Array, first_index, free_cells, positive, real_array, shaped
from .._wording import phrase, sequence
from ..model import Model
from ..operators.modeling import Modeling, engine_of
from ..rock.maps import Chain, Map
from ..rock.parameters import PARAMETERS, SPELLINGS, property_of
from ..rock.properties import ROCK, ROUNDING, as_unknown, highest_ratio
from .constraints.bounds import masked_box
from .constraints.projection import project
from .constraints.tv import TVBall

# A lower and an upper bound. Each is a number, a depth profile, a model-shaped array, or None for the
# default.
Pair: TypeAlias = tuple[ArrayLike | None, ArrayLike | None]
Bounds: TypeAlias = Pair | Mapping[str, Pair] | Sequence[Pair]


def default_unknowns(model: Model) -> str | tuple[str, ...]:
    """Return what is inverted for where the user names nothing: both velocities, if rock has a vs."""
    return ("velocity", "vs") if model.vs is not None and model.vs.any() else "velocity"


def rock_alone(model: Model, mask: ArrayLike | None) -> ArrayLike | None:
    """Return the user's mask. Without one, keep the water of an elastic model as it is."""
    if mask is not None or model.vs is None or model.vs.all() or not model.vs.any():
        return mask
    return model.vs > 0


def bounds_by_property(bounds: Bounds | None, parameters: Sequence[str]) -> dict[str, Pair]:
    """Sort a user's `bounds` by rock property.

    They are a mapping, a pair for each of several unknowns, or one pair. That is the velocity's, if it is
    unknown.
    """
    names = [property_of(parameter) for parameter in parameters]
    if bounds is None:
        return {}
    if isinstance(bounds, Mapping):
        by_property = {}
        for key, pair in bounds.items():
            if key not in SPELLINGS or property_of(SPELLINGS[key]) not in names:
                raise ValueError(
                    f"bounds are given for {key!r}, but the unknowns are {', '.join(parameters)}."
                )
            by_property[property_of(SPELLINGS[key])] = pair
        return by_property
    items = list(bounds) if isinstance(bounds, tuple | list) else []
    if names != ["vp"] and len(items) == len(names) and all(isinstance(item, tuple | list) for item in items):
        return dict(zip(names, items, strict=True))
    return {"vp" if "vp" in names else names[0]: bounds}  # type: ignore[dict-item]


def checked_bounds(F: Modeling, name: str, bounds: Pair | None, free: Array) -> tuple[Array, Array]:
    """Return the bounds on the rock property `name`, with its defaults filled in. They are not broadcast."""
    engine, unit = engine_of(F), f" {ROCK[name].unit}".rstrip()
    values = engine.properties[name]
    on_name, in_unit = "" if name == "vp" else f" on {name}", f", in{unit}" if unit else ""
    try:
        given_lower, given_upper = (None, None) if bounds is None else bounds
    except (TypeError, ValueError):
        raise ValueError(f"bounds{on_name} must be a pair (lower, upper){in_unit}.") from None

    def checked(given: ArrayLike | None, default: float, label: str) -> Array:
        value = default if given is None else given
        if np.shape(value) in ((), values.shape[-1:]):
            array = real_array(value, label, float)
        else:
            array = shaped(value, label, values.shape, float)
        ROCK[name].check(np.broadcast_to(array, values.shape), label)
        return array

    defaults = as_unknown(name).default_bounds(engine.complete(engine.properties), F.vmax)
    lower = checked(given_lower, defaults[0], f"The lower bound{on_name}")
    upper = checked(given_upper, defaults[1], f"The upper bound{on_name}")
    if name == "vs":  # water stays water, and rock must not turn into it
        in_rock = engine.complete(engine.properties)["vs"] > 0
        lower, upper = np.where(lower > 0, lower, defaults[0]) * in_rock, upper * in_rock
    if (lower > upper).any():
        pair = sequence("lower, upper")
        raise ValueError(f"The lower bound{on_name} is above the upper one; give bounds={pair}{in_unit}.")
    outside = ~free & ((values < lower) | (values > upper))
    if engine.scheme.topography:
        outside &= ~engine.scheme.topography.air
    if outside.any():
        cell = first_index(outside)
        low, high = (np.broadcast_to(limit, values.shape)[cell] for limit in (lower, upper))
        raise ValueError(
            f"The mask fixes cell {cell} at {values[cell]:g}{unit}, outside its bounds{on_name} of {low:g} "
            f"to {high:g}{unit}. Widen the bounds"
            + phrase(python=", or give them as arrays shaped like the model.", job=".")
        )
    return lower, upper


class Unknown(ABC):
    """What a solver's `x` stands for, and the set that it must stay in.

    Attributes
    ----------
    parameter : str or tuple of str
        As `Misfit` takes it. If it is a tuple, `x` stacks those along its first axis.
    to_parameters : Map
        From the arrays in `x` to the parameters in their own units.
    cells : numpy.ndarray
        True in the model's cells that may change.
    free : numpy.ndarray
        The same, shaped like `x`.
    constraint : pyproximal.ProxOperator
        The set. It leaves the fixed cells to the solver's mask.
    limits : sequence of numpy.ndarray
        Each property's lower and upper bound in turn, in its own unit.
    ranges : dict
        The lowest and highest value that each property other than the velocity may take.
    power : int
        The relative change of `x` for a relative change of the velocity: 1, or 2 for the squared slowness.
    """

    parameter: str | tuple[str, ...]
    to_parameters: Map
    cells: Array
    free: Array
    constraint: pyproximal.ProxOperator
    limits: Sequence[Array]
    ranges: dict[str, tuple[float, float]]
    power: int

    @property
    def parameters(self) -> tuple[str, ...]:
        """The unknowns' keys in `PARAMETERS`, even if there is only one."""
        return (self.parameter,) if isinstance(self.parameter, str) else self.parameter

    @abstractmethod
    def start(self, dtype: DTypeLike) -> Array:
        """Return a new `x` for the starting model."""

    @abstractmethod
    def step_weights(self, dtype: DTypeLike) -> Array:
        """Return weights for the cells' steps.

        Steps in proportion to these weights change each cell's traveltime by the same fraction.
        """

    @abstractmethod
    def velocity(self, x: Array) -> Array:
        """Return a new array in m/s and the starting model's dtype, with bounds and fixed cells exact."""

    @abstractmethod
    def model(self, x: Array) -> Model:
        """Return the starting model with all unknowns in it."""

    def measured(self, x: Array) -> Array:
        """Return a new array whose change is reported as an iteration's step."""
        return self.velocity(x)

    def mean_velocity(self, x: Array) -> float:
        """Return the velocity in m/s that the mean of `x` stands for."""
        return float(x.mean(dtype=float)) ** (1 if self.power == 1 else -0.5)


class Velocity(Unknown):
    """The velocity alone, or the squared slowness. `x` is that parameter itself."""

    parameter: str

    def __init__(
        self,
        F: Modeling,
        parameter: str,
        bounds: Pair | None,
        mask: ArrayLike | None,
        tv: float | None,
        lowest_vs: Array | None = None,
    ) -> None:
        """`lowest_vs` is the lower bound on vs, if that is an unknown too."""
        model, topography = F.model, engine_of(F).scheme.topography
        self.parameter, self._model, self._start = parameter, model, model.vp
        self.to_parameters, self.ranges = Chain(), {}
        self.power = 1 if parameter == "velocity" else 2
        self.free = self.cells = free_cells(mask, model.shape)
        if topography:
            self._start = topography.filled(model.vp)
            self.cells &= ~topography.air
        lower, upper = checked_bounds(F, "vp", bounds, self.cells)
        if model.vs is not None:
            start = engine_of(F).complete(engine_of(F).properties)
            lower = np.maximum(
                lower, (start["vs"] if lowest_vs is None else lowest_vs) / highest_ratio(start)
            )
            if (lower > upper * (1 + ROUNDING)).any():
                raise ValueError("The upper bound on vp is too low for the rock's vs. Raise it, or lower vs.")
            lower = np.minimum(lower, upper)
        self.limits = lower, upper
        _check_below_vmax(upper, F.vmax)
        ends = self._from_velocity(lower), self._from_velocity(upper)
        self.bounds_on_x = np.minimum(*ends), np.maximum(*ends)
        self.constraint = pyproximal.Box(*self.bounds_on_x) if tv is None else self._tv_ball(tv)

    def _tv_ball(self, tv: float) -> TVBall:
        model = self._model
        lower, upper = (np.broadcast_to(limit, model.shape) for limit in self.bounds_on_x)
        box = masked_box(self.start(float), lower, upper, mask=self.free)
        span = box.upper.max() - box.lower.min()
        if positive(tv, "tv") > span * model.vp.size * np.linalg.norm(1 / np.array(model.spacing)):
            how = phrase(
                python="compute it with total_variation", job="`pylops-probe plan` gives the start's"
            )
            raise ValueError(
                f"tv={tv:g} is more than any model within the bounds can have. It is the total variation "
                f"of the {self.parameter}: {how} in those units."
            )
        return TVBall(model.shape, tv, spacing=model.spacing, box=box)

    def _from_velocity(self, vp: Array) -> Array:
        unknown = PARAMETERS[self.parameter]
        return unknown.from_property.forward({"vp": vp})[unknown.variable]

    def start(self, dtype: DTypeLike) -> Array:
        return self._from_velocity(self._start.astype(dtype))

    def step_weights(self, dtype: DTypeLike) -> Array:
        return self._start if self.power == 1 else self.start(dtype)

    def velocity(self, x: Array) -> Array:
        unknown = PARAMETERS[self.parameter]
        vp = unknown.to_property.forward({unknown.variable: x})["vp"].astype(self._start.dtype)
        project(pyproximal.Box(*self.limits), vp)
        np.copyto(vp, self._model.vp, where=~self.free)
        return vp

    def model(self, x: Array) -> Model:
        return self._model.replace(vp=self.velocity(x))


def _check_below_vmax(upper: Array, vmax: float) -> None:
    if upper.max() > vmax:
        name = phrase(python="F.vmax", job="[modeling] vmax")
        fix = phrase(python="Build F with Modeling(..., vmax={:g})", job="Set [modeling] vmax = {:g}")
        raise ValueError(
            f"The upper bound, {upper.max():g} m/s, is above {name} = {vmax:g} m/s, which sets the "
            f"time step. {fix.format(upper.max())}, or lower the bound."
        )
