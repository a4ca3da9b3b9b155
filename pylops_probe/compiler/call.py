"""Calling a kernel with little overhead."""

from __future__ import annotations

import ctypes
import functools
import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .._affinity import cores_kept
from .._checks import Array
from .kernel import Program, kernel
from .lowering import ArrayStruct, Parameter

# What a kernel reads and writes, by name. It ignores the entries that it does not use.
Arguments = dict[str, Array | float]

_IMPORTED_IN = os.getpid()
_DEVICE_DEFAULTS = {"deviceid": -1, "devicerm": 1}


@functools.lru_cache(maxsize=1024)
def _in_c(shape: tuple[int, ...]) -> object:
    return ctypes.cast((ctypes.c_int * len(shape))(*shape), ctypes.POINTER(ctypes.c_int))


def _described(array: Array, parameter: Parameter) -> object:
    """Return a pointer to Devito's description of `array`, which keeps the array alive."""
    if not (array.dtype == parameter.dtype and array.ndim == parameter.ndim and array.flags.c_contiguous):
        raise TypeError(f"A kernel needs a contiguous {parameter}, got {array.dtype} {array.shape}.")
    struct = ArrayStruct(data=array.ctypes.data, size=_in_c(array.shape), nbytes=array.nbytes)
    struct.array = array
    return ctypes.byref(struct)


def _may_have_forked() -> bool:
    """Return whether this thread may be the copy that a fork made of another process's."""
    child = os.getpid() != _IMPORTED_IN or multiprocessing.parent_process() is not None
    return child and threading.current_thread() is threading.main_thread()


@functools.cache
def _new_thread(pid: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1)


class Call:
    """A kernel with those of `arguments` that it takes, ready to be run many times from one thread.

    ``Operator.apply`` would spend over a millisecond on them in each call, as long as tens of steps take.
    """

    def __init__(self, program: Program, arguments: Arguments) -> None:
        self._function, parameters = kernel(program)
        self._threaded = program.target.threaded
        given = {"start": 0, "stop": 0, **_DEVICE_DEFAULTS, **arguments}
        self._values: dict[str, object] = {}
        for parameter in parameters:
            value = given[parameter.name]
            self._values[parameter.name] = (
                _described(np.asarray(value), parameter) if parameter.ndim else value
            )

    def run(self, start: int, stop: int) -> None:
        """Take steps `start` to `stop` - 1."""
        self._values.update(start=start, stop=stop)
        if not self._threaded:
            self._function(*self._values.values())
        elif _may_have_forked():
            # GNU OpenMP would wait for ever for this thread's team, which a fork does not copy.
            _new_thread(os.getpid()).submit(self._on_threads).result()
        else:
            self._on_threads()

    def _on_threads(self) -> None:
        with cores_kept():
            self._function(*self._values.values())
