"""The earth model: the velocity and the other rock properties on a regular grid."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, check_limit, frozen, real_array, real_numbers
from ._coordinates import Line, as_line
from ._releases import Origin, derived, origin_of, reading_release, remade, with_origin
from ._wording import literal
from .rock.air import Air, is_usable, refuse_gaps
from .rock.gardner import GARDNER
from .rock.properties import (
    HIGHEST_VS_OVER_VP,
    OPTIONAL_ARRAYS,
    OPTIONAL_ROCK,
    ROCK,
    ROUNDING,
    check_thomsen,
    check_vp_vs,
    refuse_cells,
)
from .rock.resampling import Axis, grid_axes, resampled

__all__ = ["Model"]


def per_axis(value: ArrayLike, name: str, ndim: int) -> tuple[float, ...]:
    """Return one number for each axis, given either that or one number for all."""
    array = real_array(value, name, float)
    if array.shape not in ((), (ndim,)):
        raise ValueError(f"{name} needs one value for each of the model's {ndim} axes, got {literal(value)}.")
    return tuple(float(number) for number in np.broadcast_to(array, ndim))


def as_spacing(spacing: ArrayLike, ndim: int) -> tuple[float, ...]:
    """Check the keyword `spacing`, and return the cell size along each axis."""
    steps = per_axis(spacing, "spacing", ndim)
    if min(steps) <= 0:
        raise ValueError(f"spacing must be above zero, in m, got {literal(steps)}.")
    return steps


def _read_only(array: Array) -> Array:
    """Return a read-only copy: in float32 if the array is so, and otherwise in float64."""
    is_single = array.dtype.kind == "f" and array.dtype.itemsize == 4
    return frozen(array.astype("f4" if is_single else "f8", copy=False))


def _full_array(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Return a number or an array as a read-only array of `shape`. It may still hold NaN."""
    if isinstance(value, str):
        also = f" or {GARDNER!r}" if name == "density" else ""
        raise ValueError(f"{name} must be a number or an array{also}, got {value!r}.")
    array = real_numbers(value, name)
    if array.shape not in ((), shape):
        hint = " It looks transposed: pass its .T." if array.shape == shape[::-1] else ""
        raise ValueError(f"{name} has shape {array.shape}; give a number or an array of shape {shape}.{hint}")
    if not any(array.strides):
        # A constant takes the memory of one number, however often a model is rebuilt.
        array = np.asarray(array.flat[0])
    return np.broadcast_to(_read_only(array), shape)


def checked_surface(surface: ArrayLike, axes: Sequence[Axis]) -> Array:
    """Return the ground's z in each column of a grid, and refuse one that lies outside it."""
    values = real_array(_full_array("surface", surface, tuple(axis.count for axis in axes[:-1])), "surface")
    top, bottom = axes[-1].start, axes[-1].stop
    outside = (values < top - ROUNDING * (bottom - top)) | (values >= bottom)
    advice = (
        f", outside the model's z of {top:g} to {bottom:g} m. It is the ground's depth, positive down: "
        "give minus the elevation, and an origin above the highest ground."
    )
    refuse_cells("surface", values, outside, advice)
    return values


def _check_isotropic(rock: Mapping[str, Array]) -> None:
    for name in ("epsilon", "delta"):
        if name in rock:
            advice = (
                f", but elastic waves are isotropic here. Leave out {name}, or vs for acoustic anisotropy."
            )
            refuse_cells(name, rock[name], rock[name] != 0, advice)


def _checked_rock(arrays: Mapping[str, Array], air: Air | None) -> dict[str, Array]:
    """Check the values in the ground, and replace those in the `air` that no rock could have."""
    ground = dict(arrays)
    for name, values in arrays.items():
        refuse_gaps(name, values, air)
        if air and any(values.strides):
            # The bottom row stands in for the air, so that the cell which an error names is in the ground.
            ground[name] = np.where(air.cells, values[..., -1:], values)
        ROCK[name].check(ground[name], name)
    zero = np.broadcast_to(0.0, arrays["vp"].shape)
    if "epsilon" in ground or "delta" in ground:
        check_thomsen(ground.get("epsilon", zero), ground.get("delta", zero))
    if "vs" in ground:
        _check_isotropic(ground)
        check_vp_vs(ground["vp"], ground["vs"])
    if zero.ndim == 2 and "azimuth" in ground:
        advice = ", but a 2D model has none. Give the tilt a sign instead."
        refuse_cells("azimuth", ground["azimuth"], ground["azimuth"] != 0, advice)
    if air is None:
        return dict(arrays)

    def replaced(name: str, values: Array, bad: Array) -> Array:
        return _read_only(np.where(bad, air.filled(values), values)) if bad.any() else values

    mended = {name: replaced(name, values, ~is_usable(name, values)) for name, values in arrays.items()}
    unstable = mended.get("epsilon", zero) < mended.get("delta", zero) - ROUNDING
    for name in {"epsilon", "delta"} & set(mended):
        mended[name] = replaced(name, mended[name], unstable)
    if "vs" in mended:
        unstable = mended["vs"] >= HIGHEST_VS_OVER_VP * mended["vp"]
        mended |= {name: replaced(name, mended[name], unstable) for name in ("vp", "vs")}
    return mended


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model:
    """An immutable earth model on a regular grid: the P-wave velocity, and any of the other properties.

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
    vs : float or array_like, optional
        The S-wave velocity in m/s, and 0 in water. With it the waves are :doc:`elastic </elastic>`. This and
        the next six are each a number, or an array shaped like `vp`.
    density : float, array_like or "gardner", optional
        In kg/m³. With ``"gardner"``
        it follows the velocity as ``310 vp**0.25``, but is 1000 in the water: the cells from the top down, at
        least two, where this `vp` is 1400 to 1530 m/s.
    q : float or array_like, optional
        The quality factor, constant over the band, and at least 2. It applies to P and S waves alike.
    epsilon, delta : float or array_like, optional
        Thomsen's parameters, with ``epsilon >= delta``. `vp` is then the speed along the symmetry axis.
    tilt, azimuth : float or array_like, optional
        In radians. The axis is ``(sin tilt cos azimuth, sin tilt sin azimuth, cos tilt)``, with z down.
    surface : float or array_like of shape ``vp.shape[:-1]``, optional
        The ground's z in m, where ``Modeling(free_surface=True)`` puts the free surface. Values in the
        cells above it have no effect. They may be NaN, 0 or anything else; those that no rock could have
        are replaced by the value at the top of the ground below them.

    Attributes
    ----------
    vp : numpy.ndarray
        Read-only velocity in m/s: float32 if it was given so, else float64.
    spacing, origin : tuple of float
        One value for each axis, in m.
    line : tuple or None
    vs, density, q, epsilon, delta, tilt, azimuth, surface : numpy.ndarray or None
        Read-only, and of their full shape. `density` may be ``"gardner"``.
    """

    vp: Array
    spacing: tuple[float, ...]
    origin: tuple[float, ...]
    line: Line | None = None
    density: Array | str | None = None
    q: Array | None = None
    epsilon: Array | None = None
    delta: Array | None = None
    tilt: Array | None = None
    azimuth: Array | None = None
    surface: Array | None = None
    vs: Array | None = None

    def __init__(
        self,
        vp: ArrayLike,
        spacing: ArrayLike,
        origin: ArrayLike = 0.0,
        *,
        line: ArrayLike | None = None,
        density: ArrayLike | None = None,
        q: ArrayLike | None = None,
        epsilon: ArrayLike | None = None,
        delta: ArrayLike | None = None,
        tilt: ArrayLike | None = None,
        azimuth: ArrayLike | None = None,
        surface: ArrayLike | None = None,
        vs: ArrayLike | None = None,
    ) -> None:
        array = real_numbers(vp, "vp")
        if array.ndim not in (2, 3) or min(array.shape) < 2:
            raise ValueError(
                f"vp has shape {array.shape}; it must be (nx, nz) or (nx, ny, nz), "
                "with at least 2 cells along each axis."
            )
        steps, starts = as_spacing(spacing, array.ndim), per_axis(origin, "origin", array.ndim)
        axes = grid_axes(starts, steps, array.shape)
        fields: dict[str, object] = {"spacing": steps, "origin": starts}
        fields["line"] = None if line is None else as_line(line)
        fields |= dict.fromkeys(OPTIONAL_ARRAYS)
        air = None
        if surface is not None:
            fields["surface"] = depths = checked_surface(surface, axes)
            air = Air.above(depths, axes)
        if isinstance(density, str) and density.strip().lower() == GARDNER:
            fields["density"], density = GARDNER, None
        arrays = {"vp": _read_only(array)}
        for name, value in zip(OPTIONAL_ROCK, (density, q, epsilon, delta, tilt, azimuth, vs), strict=True):
            if value is not None:
                arrays[name] = _full_array(name, value, array.shape)
        for name, checked in (fields | _checked_rock(arrays, air)).items():
            object.__setattr__(self, name, checked)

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
        return tuple((axis.start, axis.stop) for axis in axes_of(self))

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
        return derived(Model(**(vars(self) | changes)), self, lambda earlier: earlier.replace(**changes))

    def regrid(self, *, spacing: ArrayLike | None = None, extent: ArrayLike | None = None) -> Model:
        """Return the same earth on another grid.

        Slowness is interpolated linearly, and averaged over cells that are larger, which keeps travel times.
        So are density, 1/Q, epsilon, delta and the surface. Angles are those of the nearest cell.
        Values above the surface are left out: the top of the ground takes their place.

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
        steps = self.spacing if spacing is None else as_spacing(spacing, self.ndim)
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
        new_axes = grid_axes(starts, steps, counts.astype(int))
        # Release 2 mixed the air into the rock.
        source = self if reading_release() < 3 else without_air(self)
        arrays = {"vp": source.vp} | other_arrays(source)
        moved = {name: resampled(name, values, axes_of(self), new_axes) for name, values in arrays.items()}
        result = Model(**vars(self) | moved | {"spacing": steps, "origin": starts})
        if self.surface is None and origin_of(self) is None:
            return result
        return with_origin(result, Origin(lambda: remade(self).regrid(spacing=spacing, extent=extent)))

    def __repr__(self) -> str:
        parts = [f"shape={self.shape}", f"spacing={self.spacing}", f"origin={self.origin}"]
        if self.line:
            parts.append(f"line={self.line}")
        parts.append(f"vp={self.vp.min():g}..{self.vp.max():g} m/s")
        if isinstance(self.density, str):
            parts.append(f"density={self.density!r}")
        parts += [f"{name}={values.min():g}..{values.max():g}" for name, values in other_arrays(self).items()]
        return f"Model({', '.join(parts)})"


def axes_of(model: Model) -> tuple[Axis, ...]:
    """Return a model's axes, in the order x, (y,) z."""
    return grid_axes(model.origin, model.spacing, model.shape)


def other_arrays(model: Model) -> dict[str, Array]:
    """Return the properties beside the velocity that the model has values for, the surface among them."""
    values = {name: getattr(model, name) for name in OPTIONAL_ARRAYS}
    return {name: array for name, array in values.items() if isinstance(array, np.ndarray)}


def without_air(model: Model) -> Model:
    """Return the model with the top of the ground going on above its surface, in every property.

    Whatever is derived from a whole model, such as its highest velocity, should be derived from this.
    """
    if model.surface is None:
        return model
    air = Air.above(model.surface, axes_of(model))
    rock = {"vp": model.vp} | other_arrays(model)
    del rock["surface"]
    return model.replace(**{name: air.filled(values) for name, values in rock.items()})


def check_model(model: object) -> Model:
    """Return `model` if it is a `Model`, and refuse anything else, such as a bare array."""
    if not isinstance(model, Model):
        raise ValueError(f"model must be a Model, got {type(model).__name__}: use pp.Model(vp, spacing).")
    return model
