"""Moving a rock property or the surface from one regular grid to another."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from .._checks import Array
from .properties import ROCK
from .water import without_water


def _resampled_along(
    values: Array, axis: int, places: Array, width: float, averaged_form: Callable[[Array], Array]
) -> Array:
    """Return the values at `places` along one axis. `places` and `width` are counted in the old cells.

    The `averaged_form` of the values, such as the slowness, is interpolated linearly. Where the new cells are
    wider than the old, it is averaged over their `width`.
    """
    last = values.shape[axis] - 1
    places = places.clip(0, last)
    if width <= 1 and np.allclose(places, places.round(), rtol=0, atol=1e-9):
        return values.take(places.round().astype(int), axis)
    samples = averaged_form(np.moveaxis(values, axis, 0).astype(float))
    curve = make_interp_spline(np.arange(last + 1), samples, k=1)
    result = curve(places)
    if width > 1:
        # Narrowing at the ends keeps each mean centred on its cell.
        half_widths = np.minimum(width / 2, np.minimum(places, last - places))
        wide = half_widths > 1e-3
        if wide.any():
            integral, centres, half = curve.antiderivative(), places[wide], half_widths[wide]
            result[wide] = ((integral(centres + half) - integral(centres - half)).T / (2 * half)).T
    result = np.moveaxis(averaged_form(result), 0, axis)
    return result.clip(values.min(), values.max()).astype(values.dtype)


@dataclass(frozen=True)
class Axis:
    """Evenly spaced cells along one axis. Lengths are in m."""

    start: float
    step: float
    count: int

    @property
    def stop(self) -> float:
        """The position of the last cell."""
        return self.start + self.step * (self.count - 1)

    @property
    def positions(self) -> Array:
        """The position of each cell."""
        return self.start + self.step * np.arange(self.count)


def grid_axes(origin: Sequence[float], spacing: Sequence[float], shape: Sequence[int]) -> tuple[Axis, ...]:
    """Return the axes of a regular grid."""
    return tuple(Axis(*numbers) for numbers in zip(origin, spacing, shape, strict=True))


def resampled(name: str, values: Array, old: Sequence[Axis], new: Sequence[Axis]) -> Array:
    """Return a rock property or the surface on the `new` axes, averaged as the table of properties says.

    The surface has no depth axis, so the last of the axes is not used for it.
    """
    if name == "vs" and not values.all():
        # A new cell is rock if at least half of it is, and then has the vs of that rock.
        share_of_rock = resampled("density", (values > 0).astype(np.float32), old, new)
        return resampled(name, without_water(values), old, new) * (share_of_rock >= 0.5)
    rock = ROCK.get(name)
    # Axes that shrink come first, to keep the arrays small.
    growth = [after.count / before.count for before, after in zip(old, new, strict=True)]
    for axis in np.argsort(growth).tolist():
        if axis >= values.ndim:
            continue
        before, after = old[axis], new[axis]
        places = (after.start - before.start + after.step * np.arange(after.count)) / before.step
        if rock and rock.averaging == "nearest":
            values = values.take(np.rint(places).astype(int), axis, mode="clip")
        else:
            averaged_form = rock.averaged_form if rock else np.positive
            values = _resampled_along(values, axis, places, after.step / before.step, averaged_form)
    return values
