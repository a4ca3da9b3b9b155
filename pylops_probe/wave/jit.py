"""Building each kernel once in a process, and calling it with little overhead."""

from __future__ import annotations

import ctypes
import ctypes.util
import functools
import math
import shutil
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from devito import Operator, configuration
from numpy.typing import DTypeLike

from .._checks import Array
from .kernels import Loop, Variant

_ALIGNMENT = 64

# Devito's language, platform and compiler for each way to offload.
OFFLOADS = {
    "openacc": ("openacc", "nvidiaX", "nvc"),
    "openmp": ("openmp", "nvidiaX", "clang"),
    "openmp-amd": ("openmp", "amdgpuX", "aomp"),
}

# Lowering uses Devito's and SymPy's global caches, which are not thread-safe.
_BUILDING = threading.Lock()
_KERNELS: dict[Variant, Kernel] = {}


def zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros at the alignment that kernels assume. Pages take memory only once they are written."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % _ALIGNMENT
    return raw[skip : skip + size].view(dtype).reshape(shape)


def aligned(array: Array, dtype: DTypeLike) -> Array:
    """A copy that a kernel can take."""
    copy = zeros(array.shape, dtype)
    copy[...] = array
    return copy


@functools.cache
def _libm() -> ctypes.CDLL:
    return ctypes.CDLL(ctypes.util.find_library("m"))


@contextmanager
def _floating_point_mode_kept() -> Iterator[None]:
    """Undo the flush-to-zero mode that loading or running a kernel sets for the whole thread."""
    state = ctypes.create_string_buffer(256)
    _libm().fegetenv(state)
    try:
        yield
    finally:
        _libm().fesetenv(state)


def lower(variant: Variant) -> Any:
    """Have Devito generate the source of a kernel."""
    equations = Loop(variant).equations()
    if variant.offload:
        language, platform, compiler = OFFLOADS[variant.offload]
        target = {"language": language, "platform": platform, "compiler": compiler}
        return Operator(equations, name="sweep", opt=("noop", {"mpi": False}), **target)
    # The equations are already factored, so Devito's slow symbolic passes are left out. One chunk for
    # each thread keeps a thread's rows in its own cache.
    options = {"mpi": False, "par-chunk-nonaffine": 1, "par-collapse-ncores": 10**6, "par-nested": 10**6}
    # Entering a parallel region costs microseconds even on one thread, so serial kernels have none.
    passes = ("blocking", "denormals", "simd", options | {"openmp": variant.threaded})
    language = "openmp" if variant.threaded else "C"
    return Operator(equations, name="sweep", opt=passes, language=language, platform=_host())


def _host() -> str | None:
    """Name a CPU platform if the user has configured Devito for a device."""
    return None if hasattr(configuration["platform"], "cores_physical") else "cpu64"


def _load(operator: Any) -> Any:
    command = operator._compiler.cc
    if shutil.which(command) is None:
        raise RuntimeError(
            f"Devito compiles the wave kernels at run time, but the C compiler '{command}' was not found. "
            "Install it and put it on PATH (Debian or Ubuntu: apt install gcc; conda: conda install gcc)."
        )
    with _floating_point_mode_kept():
        return operator.cfunction


class _Parameter(NamedTuple):
    """What a call needs to know of a kernel's parameter; Devito's own attributes are slow to read."""

    position: int
    dtype: Any
    ndim: int
    struct: Any  # the C structure that describes an array


class Kernel:
    """A compiled time loop."""

    def __init__(self, variant: Variant) -> None:
        self.operator = lower(variant)
        self.function = _load(self.operator)
        self.parameters = {
            p.name: _Parameter(i, p.dtype, getattr(p, "ndim", 0), getattr(p._C_ctype, "_type_", None))
            for i, p in enumerate(self.operator.parameters)
        }


def kernel(variant: Variant) -> Kernel:
    """The kernel for `variant`, built at its first use."""
    with _BUILDING:
        if variant not in _KERNELS:
            _KERNELS[variant] = Kernel(variant)
        return _KERNELS[variant]


def _described(name: str, array: Array, parameter: _Parameter) -> Any:
    """A pointer to Devito's description of `array`, which keeps the array alive."""
    address = array.ctypes.data
    usable = array.dtype == parameter.dtype and array.ndim == parameter.ndim and array.flags.c_contiguous
    if not usable or (array.size and address % _ALIGNMENT):
        raise TypeError(f"The kernel cannot take this array as {name}; make it with aligned().")
    struct = parameter.struct(
        data=address, size=(ctypes.c_int * array.ndim)(*array.shape), nbytes=array.nbytes
    )
    struct.array = array
    return ctypes.byref(struct)


class Call:
    """A kernel with its arguments, to be run many times as a few of them change.

    ``Operator.apply`` spends over a millisecond on its arguments, as long as tens of steps take, and
    keeps them on the shared Operator. This holds them for one sweep on one thread.
    """

    def __init__(self, variant: Variant) -> None:
        self._kernel = kernel(variant)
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
        with _floating_point_mode_kept():
            self._kernel.function(*self._values)
