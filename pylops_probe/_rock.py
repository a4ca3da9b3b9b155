"""The properties of a model beside its velocity: their names, units and plausible values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._checks import Array, first_index, frozen, real_array

# Those that have a value in each cell.
UNITS = {"density": "kg/m³", "q": "", "epsilon": "", "delta": "", "tilt": "rad", "azimuth": "rad"}
PROPERTIES = (*UNITS, "surface")
GARDNER = "gardner"
WATER = 1000.0  # kg/m³; also the density of a model that has none
LOWEST_Q = 2.0
_ROUNDING = 1e-6


def _refuse(name: str, values: Array, bad: Array, fix: str) -> None:
    if bad.any():
        cell = first_index(bad)
        raise ValueError(f"{name} is {values[cell]:g} at cell {cell}{fix}")


def check_property(name: str, values: Array, label: str | None = None) -> None:
    """Refuse finite values that the property cannot have."""
    label = label or name
    if name == "density":
        _refuse(label, values, values <= 0, "; it must be above zero, in kg/m³.")
        if values.max() < 25:
            fix = " and nowhere more, but kg/m³ is needed. It looks like g/cm³: multiply by 1000."
            _refuse(label, values, values == values.max(), fix)
    elif name == "q":
        fix = "It looks like 1/Q: invert it." if 0 < values.max() < 1 else "For no loss, give 1e6."
        _refuse(label, values, values < LOWEST_Q, f"; it must be at least {LOWEST_Q:g}. {fix}")
    elif name in ("epsilon", "delta"):
        fix = "; it must be above -0.5 and at most 2. If it is in percent, divide by 100."
        _refuse(label, values, (values <= -0.5) | (values > 2), fix)
    elif name in ("tilt", "azimuth"):
        most = np.pi * (1 + (name == "azimuth")) + _ROUNDING
        fix = ", but radians are needed. It looks like degrees: use np.radians."
        _refuse(label, values, np.abs(values) > most, fix)


def check_thomsen(epsilon: Array, delta: Array) -> None:
    """Refuse rock in which the acoustic equation has waves that grow without bound."""
    if (bad := epsilon < delta - _ROUNDING).any():
        cell = first_index(bad)
        raise ValueError(
            f"epsilon is {epsilon[cell]:g} at cell {cell}, below delta = {delta[cell]:g}, where waves would "
            "grow without bound. Use delta=np.minimum(delta, epsilon)."
        )


def _array(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    if isinstance(value, str):
        also = f" or {GARDNER!r}" * (name == "density")
        raise ValueError(f"{name} must be a number or an array{also}, got {value!r}.")
    array = real_array(value, name)
    if array.shape not in ((), shape):
        hint = " It looks transposed: pass its .T." if array.shape == shape[::-1] else ""
        raise ValueError(f"{name} has shape {array.shape}; give a number or an array of shape {shape}.{hint}")
    single = array.dtype.kind == "f" and array.dtype.itemsize == 4
    # A number stays one, however often a model is rebuilt.
    array = array if any(array.strides) else np.asarray(array.flat[0])
    return np.broadcast_to(frozen(array.astype("f4" if single else "f8", copy=False)), shape)


def checked(given: Mapping[str, Any], shape: tuple[int, ...], depths: tuple[float, float]) -> dict[str, Any]:
    """The given properties as read-only arrays, for a model of `shape` that spans these `depths`."""
    result: dict[str, Any] = dict.fromkeys(PROPERTIES)
    for name, value in given.items():
        if name == "density" and isinstance(value, str) and value == GARDNER:
            result[name] = value
        elif value is not None:
            result[name] = _array(name, value, shape[:-1] if name == "surface" else shape)
            check_property(name, result[name])
    if result["epsilon"] is not None or result["delta"] is not None:
        zero = np.broadcast_to(0.0, shape)
        check_thomsen(*(zero if result[name] is None else result[name] for name in ("epsilon", "delta")))
    if len(shape) == 2 and (azimuth := result["azimuth"]) is not None:
        _refuse("azimuth", azimuth, azimuth != 0, ", but a 2D model has none. Give the tilt a sign instead.")
    if (surface := result["surface"]) is not None:
        top, bottom = depths
        outside = (surface < top - _ROUNDING * (bottom - top)) | (surface >= bottom)
        fix = (
            f", outside the model's z of {top:g} to {bottom:g} m. It is the ground's depth, positive down: "
            "give minus the elevation, and an origin above the highest ground."
        )
        _refuse("surface", surface, outside, fix)
    return result
