"""The velocity model."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from ._checks import Array, check_limit, first_index, frozen, real_array
from ._map import Line, as_line

__all__ = ["Model"]

# Nothing that carries sound is this slow in m/s, and no rock is this fast in km/s.
_SLOWEST = 20.0


def check_velocity(vp: Array, name: str = "vp") -> None:
    """Refuse a finite array that cannot be a velocity in m/s."""
    if vp.min() <= 0:
        cell = first_index(vp <= 0)
        raise ValueError(f"{name} is {vp[cell]:g} at cell {cell}; velocities must be above zero, in m/s.")
    if vp.max() < _SLOWEST:
        guess = "km/s: multiply by 1000" if vp.max() >= 1 else "km/s or a (squared) slowness: convert it"
        raise ValueError(f"{name} is at most {vp.max():g}, but m/s is needed. It looks like {guess}.")


def _per_axis(value: ArrayLike, name: str, ndim: int) -> tuple[float, ...]:
    array = real_array(value, name, float)
    if array.shape not in ((), (ndim,)):
        raise ValueError(f"{name} needs one value for each of the model's {ndim} axes, got {value!r}.")
    return tuple(float(v) for v in np.broadcast_to(array, ndim))


def _steps(spacing: ArrayLike, ndim: int) -> tuple[float, ...]:
    steps = _per_axis(spacing, "spacing", ndim)
    if min(steps) <= 0:
        raise ValueError(f"spacing must be above zero, in m, got {steps}.")
    return steps


def _resampled(vp: Array, axis: int, places: Array, width: float) -> Array:
    """Velocity at `places` along an axis, as the mean slowness over `width`; both count old cells."""
    last = vp.shape[axis] - 1
    places = places.clip(0, last)
    if width <= 1 and np.allclose(places, places.round(), rtol=0, atol=1e-9):
        return vp.take(places.round().astype(int), axis)
    slowness = make_interp_spline(np.arange(last + 1), 1 / np.moveaxis(vp, axis, 0).astype(float), k=1)
    result = slowness(places)
    # Narrowing at the ends keeps each mean centred on its cell.
    half = np.minimum(width / 2 * (width > 1), np.minimum(places, last - places))
    if (wide := half > 1e-3).any():
        time, centres, half = slowness.antiderivative(), places[wide], half[wide]
        result[wide] = ((time(centres + half) - time(centres - half)).T / (2 * half)).T
    return np.moveaxis(1 / result, 0, axis).clip(vp.min(), vp.max()).astype(vp.dtype)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model:
    """An immutable P-wave velocity model on a regular grid.

    Parameters
    ----------
    vp : array_like, shape (nx, nz) or (nx, ny, nz)
        Velocity in m/s. The last axis is depth and points down. It is copied.
    spacing : float or sequence of float
        Distance between cells along each axis, in m.
    origin : float or sequence of float, optional
        Position of the first cell, in m.
    line : array_like, shape (2, 2) or (3, 2), optional
        Where the x axis lies on the map, as two map points in m: where x = 0, and one further along. In 3D,
        y runs to the left of x, or to the side of a third point. `Modeling` places shots by it, and written
        files carry it.

    Attributes
    ----------
    vp : numpy.ndarray
        Read-only velocity in m/s: float32 if it was given so, else float64.
    spacing, origin : tuple of float
        One value for each axis, in m.
    line : tuple or None
    """

    vp: Array
    spacing: tuple[float, ...]
    origin: tuple[float, ...]
    line: Line | None = None

    def __init__(
        self, vp: ArrayLike, spacing: ArrayLike, origin: ArrayLike = 0.0, *, line: ArrayLike | None = None
    ) -> None:
        array = real_array(vp, "vp")
        if array.ndim not in (2, 3) or min(array.shape) < 2:
            raise ValueError(
                f"vp has shape {array.shape}; it must be (nx, nz) or (nx, ny, nz), "
                "with at least 2 cells along each axis."
            )
        check_velocity(array)
        steps = _steps(spacing, array.ndim)
        single = array.dtype.kind == "f" and array.dtype.itemsize == 4
        object.__setattr__(self, "vp", frozen(array.astype("f4" if single else "f8", copy=False)))
        object.__setattr__(self, "spacing", steps)
        object.__setattr__(self, "origin", _per_axis(origin, "origin", array.ndim))
        object.__setattr__(self, "line", None if line is None else as_line(line))

    @property
    def shape(self) -> tuple[int, ...]:
        """Number of cells along each axis."""
        return self.vp.shape

    @property
    def ndim(self) -> int:
        """Number of axes, 2 or 3."""
        return self.vp.ndim

    @property
    def extent(self) -> tuple[tuple[float, float], ...]:
        """Positions of the first and last cell along each axis, in m."""
        axes = zip(self.origin, self.spacing, self.shape, strict=True)
        return tuple((start, start + step * (count - 1)) for start, step, count in axes)

    def replace(self, **changes: Any) -> Model:
        """Return a `Model` like this one, in the same place on the map, with some arguments changed.

        Parameters
        ----------
        **changes
            Any arguments of `Model`, such as ``vp=result.vp``.

        Returns
        -------
        Model
        """
        same: dict[str, Any] = {name: getattr(self, name) for name in ("vp", "spacing", "origin", "line")}
        return Model(**(same | changes))

    def regrid(self, *, spacing: ArrayLike | None = None, extent: ArrayLike | None = None) -> Model:
        """Return the same earth on another grid.

        Slowness is interpolated linearly, and averaged over cells that are larger, which keeps travel times.

        Parameters
        ----------
        spacing : float or sequence of float, optional
            The new distance between cells along each axis, in m. The default is the model's.
        extent : array_like, shape (ndim, 2), optional
            The window along each axis, in m: the first cell, and a position that the last does not pass.
            Beyond the model, its edge values go on. The default is the model's `extent`.

        Returns
        -------
        Model
        """
        steps = self.spacing if spacing is None else _steps(spacing, self.ndim)
        window = real_array(self.extent if extent is None else extent, "extent", float)
        if window.shape != (self.ndim, 2):
            raise ValueError(f"extent needs [first, last] in m for each of {self.ndim} axes, got {extent!r}.")
        (starts, stops), (low, high) = window.T, np.transpose(self.extent)
        if (starts >= high).any() or (stops <= low).any():
            raise ValueError(f"extent {window.tolist()} is outside the model's, {self.extent} m.")
        counts = np.floor((stops - starts) / steps + 1e-6) + 1
        grid = f"spacing {steps} in the extent {window.tolist()}"
        if counts.min() < 2:
            raise ValueError(f"{grid} leaves fewer than 2 cells along an axis. Give both in m.")
        check_limit(math.prod(counts.tolist()), "cells", grid, 32)
        vp = self.vp
        # Axes that shrink come first, to keep the arrays small.
        for axis in np.argsort(counts / self.shape).tolist():
            places = starts[axis] - low[axis] + steps[axis] * np.arange(counts[axis])
            vp = _resampled(vp, axis, places / self.spacing[axis], steps[axis] / self.spacing[axis])
        return self.replace(vp=vp, spacing=steps, origin=starts)

    def __repr__(self) -> str:
        line = f"line={self.line}, " if self.line else ""
        return (
            f"Model(shape={self.shape}, spacing={self.spacing}, origin={self.origin}, {line}"
            f"vp={self.vp.min():g}..{self.vp.max():g} m/s)"
        )


def check_model(model: Any) -> Model:
    """Refuse anything else, such as a bare array."""
    if not isinstance(model, Model):
        raise ValueError(f"model must be a Model, got {type(model).__name__}: use pp.Model(vp, spacing).")
    return model
