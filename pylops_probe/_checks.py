"""Validation shared by every public entry point."""

from __future__ import annotations

import functools
import importlib
import inspect
import itertools
import math
import numbers
import re
import traceback
from collections.abc import Collection, Sequence
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _machine
from ._wording import phrase, sequence

Array = NDArray[Any]
# Keyword arguments on their way to the function that checks them.
Keywords = dict[str, Any]

_DECIMAL_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_BINARY_PREFIXES = {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}

# Far above real work, so that a slip of a unit or a digit is refused before it takes all memory or time.
LIMITS = {
    "shots": 10**6,
    "receivers in a shot": 10**7,
    "traces": 10**10,
    "samples in a trace": 10**7,
    "cells": 10**11,
    "time steps": 2 * 10**6,
    "passes": 10**6,
    "iterations": 10**7,
    "threads": 10**4,
}


def check_limit(count: float, what: str, name: str, itemsize: int = 0) -> None:
    """Refuse an absurd count of `what`, which is a key of `LIMITS`.

    `name` is the argument that gave the count. If each item takes `itemsize` bytes, a count that would not
    fit in this machine's memory is refused too.
    """
    if count > LIMITS[what]:
        shown = f"{math.ceil(count):,}" if count < 1e15 else "over 1e15"
        raise ValueError(
            f"{name} gives {shown} {what}, but the limit is {LIMITS[what]:,}. Check its digits and its unit."
        )
    if itemsize and count * itemsize > _machine.total():
        raise ValueError(
            f"{name} gives {math.ceil(count):,} {what}, which take {format_bytes(count * itemsize)}: more "
            f"than this machine's memory allows ({format_bytes(_machine.total())}). "
            "Check its digits and its unit."
        )


class Built:
    """A base class that refuses to set a constructor's argument afterwards, which would have no effect."""

    _change = "Build a new one with another {name}"

    def __setattr__(self, name: str, value: object) -> None:
        # PyLops sets its operators' shapes and types itself.
        set_by_pylops = name in ("dims", "dtype") and hasattr(self, "matvec")
        if not (name.startswith("_") or set_by_pylops) and name in self._fixed_options():
            raise AttributeError(
                f"{name} is fixed once a {type(self).__name__} is built. {self._change.format(name=name)}."
            )
        super().__setattr__(name, value)

    def _fixed_options(self) -> Collection[str]:
        built: type = type(self)
        return _arguments_of(built)


@functools.cache
def _arguments_of(built: type) -> Collection[str]:
    return inspect.signature(built).parameters


def real_numbers(value: object, name: str) -> Array:
    """Return `value` as a real NumPy array, which may hold NaN."""
    try:
        array = np.asarray(_backend().to_numpy(value) if _on_a_device(value) else value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, but its dtype is {array.dtype}.")
    return array


def real_array(value: object, name: str, dtype: DTypeLike | None = None) -> Array:
    """Return `value` as a finite, real NumPy array, without a copy where none is needed."""
    array = real_numbers(value, name)
    # min and max see every NaN and infinity without a temporary of the array's size.
    if array.size and not (np.isfinite(array.min()) and np.isfinite(array.max())):
        where = first_index(~np.isfinite(array))
        raise ValueError(f"{name} is {array[where]} at index {where}; replace NaN and infinite values.")
    return array if dtype is None else array.astype(dtype, copy=False)


def shaped(value: object, name: str, shape: tuple[int, ...], dtype: DTypeLike | None = None) -> Array:
    """Return a finite array of `shape`, given one of that shape or its flattened form."""
    array = real_array(value, name, dtype)
    if array.shape not in (shape, (int(np.prod(shape)),)):
        fix = phrase(python="pass its .T", job="check the order of its axes")
        hint = f" It looks transposed: {fix}." if array.shape == shape[::-1] else ""
        raise ValueError(f"{name} has shape {array.shape}, but {shape} is needed.{hint}")
    return array.reshape(shape)


def like(given: object, result: Array) -> Array:
    """Return `result` on the device that the user's array `given` is on."""
    return _backend().get_array_module(given).asarray(result) if _on_a_device(given) else result


def _on_a_device(array: object) -> bool:
    return hasattr(array, "__cuda_array_interface__")


def _backend() -> ModuleType:
    """Return PyLops' module for CuPy arrays. It is imported late, since PyLops imports Devito."""
    importlib.import_module("._pylops", __package__)
    return importlib.import_module("pylops.utils.backend")


def first_index(condition: Array) -> tuple[int, ...]:
    """Return the index of the first true element."""
    return tuple(int(i) for i in np.unravel_index(np.argmax(condition), condition.shape))


def whole_number(value: object, name: str, least: int = 1) -> int:
    """Return `value` as an int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}.")
    return int(value)


def grid_shape(shape: Sequence[int], least: int) -> tuple[int, ...]:
    """Return the shape of a 2D or 3D grid that has at least `least` cells along each axis."""
    if np.ndim(shape) != 1 or len(shape) not in (2, 3):
        raise ValueError(f"shape must be {sequence('nx, nz')} or {sequence('nx, ny, nz')}, got {shape!r}.")
    return tuple(whole_number(count, "Each size in shape", least) for count in shape)


def number(value: object, name: str) -> float:
    """Return `value` as a finite float."""
    array = real_array(value, name)
    if array.ndim:
        raise ValueError(f"{name} must be one number, but it has shape {array.shape}.")
    return float(array)


def positive(value: object, name: str) -> float:
    """Return `value` as a finite float above zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a finite number above zero, got {value!r}.")
    return float(value)


def byte_count(value: object, name: str) -> int:
    """Read a size given as a number of bytes or as text such as ``"2GB"`` or ``"512 MiB"``."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 <= float(value) < np.inf:
        return int(float(value))
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([kmgt]i?|)b?\s*", str(value).lower())
    if not match:
        raise ValueError(f"{name} must be a number of bytes or a size such as '2GB', got {value!r}.")
    return int(float(match[1]) * (_DECIMAL_PREFIXES | _BINARY_PREFIXES)[match[2]])


def format_bytes(count: float) -> str:
    """Write a byte count with a decimal unit."""
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


def frozen(array: Array) -> Array:
    """Return a read-only copy, so that later changes to the caller's array change nothing here."""
    copy = np.array(array, order="C")
    copy.flags.writeable = False
    return copy


def not_negative(value: object, name: str) -> float:
    """Return `value` as a finite float of at least zero."""
    array = real_array(value, name, float)
    if array.ndim or array < 0:
        raise ValueError(f"{name} must be a number of at least zero, got {value!r}.")
    return float(array)


def free_cells(mask: ArrayLike | None, shape: tuple[int, ...]) -> Array:
    """Return a mask as a boolean array that is True where the model may change."""
    if mask is None:
        return np.ones(shape, bool)
    values = shaped(mask, "mask", shape)
    if not np.isin(values, (0, 1)).all():
        raise ValueError("mask must be boolean: True where the model may change, False where it is fixed.")
    if not values.any():
        raise ValueError("mask is False everywhere; it must be True where the model may change.")
    return values.astype(bool)


def user_level() -> int:
    """Return the `stacklevel` with which our caller's warning points at the user's own line.

    That is the first frame outside this package and PyLops.
    """
    callers = itertools.islice(traceback.walk_stack(inspect.currentframe()), 1, None)
    for level, (frame, _) in enumerate(callers, start=1):
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in ("pylops_probe", "pylops"):
            return level
    return 1
