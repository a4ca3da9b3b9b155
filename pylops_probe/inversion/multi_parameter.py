"""Several unknowns at once, scaled so that a solver can treat them alike."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._checks import Array, free_cells
from ..model import Model
from ..operators.modeling import Modeling, engine_of
from ..rock.maps import Chain, Clipping, DeltaBelowEpsilon, Map, Masking, Scaling
from ..rock.parameters import VELOCITY_PARAMETERS
from ..rock.properties import ROUNDING, as_unknown, highest_ratio
from .constraints.projection import OrderedBox
from .unknown import Pair, Unknown, Velocity, checked_bounds


class MultiParameter(Unknown):
    """`x` stacks the unknowns along its first axis.

    The velocity or squared slowness is in its own unit. Each other property is shifted and scaled to the same
    size, such that equal steps in `x` change it by its `step_size` in the table of properties. In an
    elastic model vs stays zero in the water, and low enough for its vp in the rock.
    """

    parameter: tuple[str, ...]

    def __init__(
        self, F: Modeling, parameters: tuple[str, ...], bounds: Mapping[str, Pair], mask: ArrayLike | None
    ) -> None:
        self.parameter, self._model, self._start = parameters, F.model, engine_of(F).properties
        of_velocity = next((name for name in parameters if name in VELOCITY_PARAMETERS), "velocity")
        lowest_vs = None
        if "vs" in parameters:
            if not self._start["vs"].any():
                raise ValueError(
                    "vs is an unknown, but it is zero everywhere. Give the rock a vs to start from."
                )
            self._ratio = highest_ratio(engine_of(F).complete(self._start))
            lowest_vs = checked_bounds(F, "vs", bounds.get("vs"), free_cells(mask, F.model.shape))[0]
        self._velocity = velocity = Velocity(F, of_velocity, bounds.get("vp"), mask, None, lowest_vs)
        self.cells, self.power = velocity.cells, velocity.power
        self.free = np.broadcast_to(self.cells, (len(parameters), *F.model.shape))
        self._size = float(velocity.start(float).mean(where=self.cells))

        others = [name for name in parameters if name not in VELOCITY_PARAMETERS]
        self._bounds = {name: checked_bounds(F, name, bounds.get(name), self.cells) for name in others}
        self._narrow_thomsen_bounds()
        caps_vs = "vs" in others and velocity.parameter in parameters
        if "vs" in others and not caps_vs:
            lower, upper = self._bounds["vs"]
            upper = np.minimum(upper, self._ratio * self._start["vp"])
            self._bounds["vs"] = np.minimum(lower, upper), upper
        self._scalings = {name: self._scaling(name) for name in others}
        self.limits = [*velocity.limits, *(limit for pair in self._bounds.values() for limit in pair)]
        self.ranges = {
            name: (min(lower.min(), self._start[name].min()), max(upper.max(), self._start[name].max()))
            for name, (lower, upper) in self._bounds.items()
        }

        # Scaling rounds, so the bounds, the fixed cells and delta <= epsilon are then made exact again.
        maps: list[Map] = []
        for name in others:
            maps += [
                self._scalings[name],
                Clipping(name, *self._bounds[name]),
                Masking(name, self.cells, self._start[name]),
            ]
        order = None
        if "epsilon" in others and "delta" in others:
            maps.append(DeltaBelowEpsilon(changes="delta"))
            order = parameters.index("delta"), parameters.index("epsilon")
        self.to_parameters = Chain(*maps)
        cap = self._cap_vs if caps_vs else None
        self.constraint = OrderedBox(self._stacked_bound(0), self._stacked_bound(1), order, cap)

    def _cap_vs(self, x: Array) -> None:
        parts = x.reshape(self.free.shape)
        vs = parts[self.parameter.index("vs")]
        np.minimum(vs, self._scalings["vs"].inverse(self._ratio * self.velocity(parts)), out=vs)

    def _scaling(self, name: str) -> Scaling:
        row = as_unknown(name)
        cells = self.cells & (self._start[name] > 0) if name == "vs" else self.cells
        mean = float(self._start[name].mean(where=cells if cells.any() else True, dtype=float))
        centre, typical = (mean, mean) if row.relative else (0.0, 1.0)
        return Scaling(name, self._size, centre, row.step_size * typical / self._size / self.power)

    def _narrow_thomsen_bounds(self) -> None:
        """Leave out the values with which ``delta <= epsilon`` could not hold."""
        bounds = self._bounds
        if "epsilon" not in bounds and "delta" not in bounds:
            return
        lowest_epsilon, highest_epsilon = bounds.get("epsilon") or (self._start["epsilon"],) * 2
        lowest_delta, highest_delta = bounds.get("delta") or (self._start["delta"],) * 2
        if (lowest_delta > highest_epsilon + ROUNDING).any():
            raise ValueError(
                "The bounds leave no values with delta <= epsilon, without which waves grow. Widen them."
            )
        if "epsilon" in bounds:
            bounds["epsilon"] = np.maximum(lowest_epsilon, lowest_delta), highest_epsilon
        if "delta" in bounds:
            bounds["delta"] = lowest_delta, np.minimum(highest_delta, highest_epsilon)

    def _stacked_bound(self, side: int) -> Array:
        """Return the lower (0) or upper (1) bound on `x`, broadcast no further than its parts need."""
        parts = [
            self._scalings[name].inverse(self._bounds[name][side])
            if name in self._scalings
            else self._velocity.bounds_on_x[side]
            for name in self.parameter
        ]
        shape = np.broadcast_shapes((1,) * self._model.ndim, *map(np.shape, parts))
        return np.stack([np.broadcast_to(part, shape) for part in parts])

    def start(self, dtype: DTypeLike) -> Array:
        parts = [
            self._scalings[name].inverse(self._start[name])
            if name in self._scalings
            else self._velocity.start(dtype)
            for name in self.parameter
        ]
        return np.array(parts, dtype)

    def step_weights(self, dtype: DTypeLike) -> Array:
        of_velocity = self._velocity.step_weights(dtype)
        of_others = np.full_like(of_velocity, self._size)
        weights = {name: of_others if name in self._scalings else of_velocity for name in self.parameter}
        if "vs" in weights:  # it spans a wide range, as vp does
            vs, mean = self._start["vs"], self._scalings["vs"].centre
            weights["vs"] = of_others * np.where(vs > 0, vs / mean, 1).astype(of_others.dtype)
        return np.array(list(weights.values()))

    def velocity(self, x: Array) -> Array:
        if self._velocity.parameter not in self.parameter:
            return self._model.vp.copy()
        return self._velocity.velocity(x[self.parameter.index(self._velocity.parameter)])

    def measured(self, x: Array) -> Array:
        return self.velocity(x) if self._velocity.parameter in self.parameter else x.copy()

    def model(self, x: Array) -> Model:
        values = self.to_parameters.forward(dict(zip(self.parameter, x, strict=True)))
        # The fixed cells keep the start's own precision, which may be above that of x.
        others = {name: np.where(self.cells, values[name], self._start[name]) for name in self._scalings}
        return self._model.replace(vp=self.velocity(x), **others)
