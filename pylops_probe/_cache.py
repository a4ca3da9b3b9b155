"""Keeping the results of work that every iteration of an inversion would repeat."""

from __future__ import annotations

import functools
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, ParamSpec, TypeVar

import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_ROOM = 16 * 2**20  # bytes, for all functions together
_OVERHEAD = 500  # bytes, of an entry or an array beside its values


class _Cache:
    """Forgets the entries that were used longest ago, once they take more than `room` bytes."""

    def __init__(self, room: int) -> None:
        self.room = room
        self.clear()

    def clear(self) -> None:
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock, self.nbytes = threading.Lock(), 0

    def get(self, key: Hashable, make: Callable[[], Result]) -> Result:
        with self._lock:
            if entry := self._entries.get(key):
                self._entries.move_to_end(key)
                return entry[0]
        result = make()
        nbytes = _OVERHEAD + _frozen_bytes(key) + _frozen_bytes(result)
        with self._lock:
            if nbytes <= self.room / 4 and key not in self._entries:
                self._entries[key] = result, nbytes
                self.nbytes += nbytes
            while self.nbytes > self.room:
                self.nbytes -= self._entries.popitem(last=False)[1][1]
        return result


def _frozen_bytes(value: object) -> int:
    """Make the arrays in `value` read-only, since callers will share them. Return their size."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
        return _OVERHEAD + value.nbytes
    if isinstance(value, dict | tuple | list):
        return sum(map(_frozen_bytes, value.values() if isinstance(value, dict) else value))
    return len(value) if isinstance(value, bytes) else 8


def _as_key(value: object) -> Hashable:
    return (value.shape, value.dtype.str, value.tobytes()) if isinstance(value, np.ndarray) else value


CACHE = _Cache(_ROOM)
os.register_at_fork(after_in_child=CACHE.clear)  # a fork may inherit a lock that is held


def remembered(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Do as `functools.cache`, but take arrays as arguments, and keep to a number of bytes.

    The result must depend on the arguments alone, to the last bit. A resumed run then equals an unbroken one,
    whatever either has kept. It must be made of new arrays, which become read-only.
    """

    @functools.wraps(function)
    def wrapper(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        key = (function, tuple(keywords), *map(_as_key, (*arguments, *keywords.values())))
        return CACHE.get(key, lambda: function(*arguments, **keywords))

    return wrapper
