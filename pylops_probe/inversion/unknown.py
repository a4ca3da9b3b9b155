"""The unknown of an FWI run: its units, bounds and fixed cells."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyproximal
from numpy.typing import ArrayLike, DTypeLike

from .._checks import Array, first_index, free_cells, positive, real_array, shaped
from ..model import Model, check_velocity
from ..operators.arguments import check_parameter
from .constraints.bounds import masked_box
from .constraints.projection import project
from .constraints.tv import TVBall


class Unknown:
    """Convert between velocity and the solver's parameter, and hold the feasible set.

    Bounds stay as small as they were given. The `constraint` leaves fixed cells to the solver's mask.
    """

    def __init__(
        self, model: Model, vmax: float, parameter: str, bounds: Any, mask: ArrayLike | None, tv: float | None
    ) -> None:
        self.parameter, self._vp = check_parameter(parameter), model.vp
        self.free = free_cells(mask, model.shape)
        self.lower, self.upper = self._bounds(bounds, vmax)
        ends = self._from_velocity(self.lower), self._from_velocity(self.upper)
        box = pyproximal.Box(np.minimum(*ends), np.maximum(*ends))
        self.constraint: pyproximal.ProxOperator = box
        if tv is not None:
            limits = (np.broadcast_to(limit, model.shape) for limit in (box.lower, box.upper))
            box = masked_box(self.start(float), *limits, mask=self.free)
            span = box.upper.max() - box.lower.min()
            if positive(tv, "tv") > span * model.vp.size * np.linalg.norm(1 / np.array(model.spacing)):
                raise ValueError(
                    f"tv={tv:g} is more than any model within the bounds can have. It is the total variation "
                    f"of the {parameter}: compute it with total_variation in those units."
                )
            self.constraint = TVBall(model.shape, tv, spacing=model.spacing, box=box)

    def _bounds(self, bounds: Any, vmax: float) -> tuple[Array, Array]:
        vp = self._vp
        try:
            low, high = (None, None) if bounds is None else bounds
        except (TypeError, ValueError):
            raise ValueError("bounds must be a pair (lower, upper), in m/s.") from None

        def limit(value: Any, name: str) -> Array:
            small = np.shape(value) in ((), vp.shape[-1:])
            array = real_array(value, name, float) if small else shaped(value, name, vp.shape, float)
            check_velocity(np.broadcast_to(array, vp.shape), name)
            return array

        lower = limit(0.5 * max(vp.min(), 40) if low is None else low, "The lower bound")
        upper = limit(vmax if high is None else high, "The upper bound")
        if upper.max() > vmax:
            raise ValueError(
                f"The upper bound, {upper.max():g} m/s, is above F.vmax = {vmax:g} m/s, which sets the time "
                f"step. Build F with Modeling(..., vmax={upper.max():g}), or lower the bound."
            )
        if (lower > upper).any():
            raise ValueError("The lower bound is above the upper one; give bounds=(lower, upper), in m/s.")
        outside = ~self.free & ((vp < lower) | (vp > upper))
        if outside.any():
            cell = first_index(outside)
            low, high = (np.broadcast_to(limit, vp.shape)[cell] for limit in (lower, upper))
            raise ValueError(
                f"The mask fixes cell {cell} at {vp[cell]:g} m/s, outside its bounds of {low:g} to "
                f"{high:g} m/s. Widen the bounds, or give them as arrays shaped like the model."
            )
        return lower, upper

    def _from_velocity(self, vp: Array) -> Array:
        return vp if self.parameter == "velocity" else 1 / vp**2

    def start(self, dtype: DTypeLike) -> Array:
        """A new array of the starting model, in the parameter's units."""
        return self._from_velocity(self._vp.astype(dtype))

    def velocity(self, x: Array) -> Array:
        """Return `x` in m/s and the starting model's dtype, with bounds and fixed cells exact."""
        vp = (x if self.parameter == "velocity" else 1 / np.sqrt(x)).astype(self._vp.dtype)
        project(pyproximal.Box(self.lower, self.upper), vp)
        np.copyto(vp, self._vp, where=~self.free)
        return vp
