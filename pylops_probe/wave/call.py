"""Calling a kernel with little overhead."""

from __future__ import annotations

import ctypes
import functools
import multiprocessing
import os
import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from .._checks import Array
from .buffers import ALIGNMENT
from .jit import Parameter, floating_point_mode_kept, kernel
from .kernels import Variant

_IMPORTED_IN = os.getpid()


def _described(name: str, array: Array, parameter: Parameter) -> Any:
    """A pointer to Devito's description of `array`, which keeps the array alive."""
    address = array.ctypes.data
    usable = array.dtype == parameter.dtype and array.ndim == parameter.ndim and array.flags.c_contiguous
    if not usable or (array.size and address % ALIGNMENT):
        raise TypeError(f"The kernel cannot take this array as {name}; make it with aligned().")
    struct = parameter.struct(
        data=address, size=(ctypes.c_int * array.ndim)(*array.shape), nbytes=array.nbytes
    )
    struct.array = array
    return ctypes.byref(struct)


def _may_have_forked() -> bool:
    """Whether this thread may be the copy that a fork made of another process's."""
    child = os.getpid() != _IMPORTED_IN or multiprocessing.parent_process() is not None
    return child and threading.current_thread() is threading.main_thread()


@functools.cache
def _new_thread(pid: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1)


class Call:
    """A kernel with its arguments, to be run many times as a few of them change.

    ``Operator.apply`` spends over a millisecond on its arguments, as long as tens of steps take, and
    keeps them on the shared Operator. This holds them for one sweep on one thread.
    """

    def __init__(self, variant: Variant) -> None:
        self._kernel, self._threaded = kernel(variant), variant.threaded
        self._values: list[Any] = [None] * len(self._kernel.parameters)
        timers = self._kernel.parameters["timers"]
        self._values[timers.position] = ctypes.byref(timers.struct())

    def set(self, arguments: Mapping[str, Any]) -> None:
        """Set arguments by name, passing over those that this kernel does not take."""
        for name, value in arguments.items():
            parameter = self._kernel.parameters.get(name)
            if parameter is not None:
                self._values[parameter.position] = (
                    _described(name, value, parameter) if parameter.ndim else value
                )

    def run(self, start: int, stop: int) -> None:
        """Take steps `start` to `stop` - 1."""
        self.set({"time_m": start, "time_M": stop - 1})
        if None in self._values:
            unset = [name for name, p in self._kernel.parameters.items() if self._values[p.position] is None]
            raise TypeError(f"Kernel arguments were not set: {unset}.")
        if self._threaded and _may_have_forked():
            # GNU OpenMP would wait for ever for this thread's team, which a fork does not copy.
            _new_thread(os.getpid()).submit(self._call).result()
        else:
            self._call()

    def _call(self) -> None:
        with floating_point_mode_kept():
            self._kernel.function(*self._values)


def loop_bounds(name: str, lo: int, hi: int) -> dict[str, int]:
    """The arguments that run the loop `name` from `lo` up to, but without, `hi`."""
    return {f"{name}_m": lo, f"{name}_M": hi - 1}
