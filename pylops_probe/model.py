"""The velocity model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, first_index, frozen, real_array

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

    Attributes
    ----------
    vp : numpy.ndarray
        Read-only velocity in m/s: float32 if it was given so, else float64.
    spacing, origin : tuple of float
        One value for each axis, in m.
    """

    vp: Array
    spacing: tuple[float, ...]
    origin: tuple[float, ...]

    def __init__(self, vp: ArrayLike, spacing: ArrayLike, origin: ArrayLike = 0.0) -> None:
        array = real_array(vp, "vp")
        if array.ndim not in (2, 3) or min(array.shape) < 2:
            raise ValueError(
                f"vp has shape {array.shape}; it must be (nx, nz) or (nx, ny, nz), "
                "with at least 2 cells along each axis."
            )
        check_velocity(array)
        steps = _per_axis(spacing, "spacing", array.ndim)
        if min(steps) <= 0:
            raise ValueError(f"spacing must be above zero, in m, got {steps}.")
        single = array.dtype.kind == "f" and array.dtype.itemsize == 4
        object.__setattr__(self, "vp", frozen(array.astype("f4" if single else "f8", copy=False)))
        object.__setattr__(self, "spacing", steps)
        object.__setattr__(self, "origin", _per_axis(origin, "origin", array.ndim))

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

    def __repr__(self) -> str:
        return (
            f"Model(shape={self.shape}, spacing={self.spacing}, origin={self.origin}, "
            f"vp={self.vp.min():g}..{self.vp.max():g} m/s)"
        )


def check_model(model: Any) -> Model:
    """Refuse anything else, such as a bare array."""
    if not isinstance(model, Model):
        raise ValueError(f"model must be a Model, got {type(model).__name__}: use pp.Model(vp, spacing).")
    return model
