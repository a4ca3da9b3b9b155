"""Building each kernel once in a process."""

from __future__ import annotations

import ctypes
import ctypes.util
import functools
import hashlib
import os
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from devito import Operator, configuration
from devito.arch import compiler_registry, platform_registry

from .kernels import Loop, Variant


class _Offload(NamedTuple):
    language: str  # this and the next two are Devito's names
    platform: str
    compiler: str
    command: str
    package: str


OFFLOADS = {
    "openacc": _Offload("openacc", "nvidiaX", "nvc", "nvc++", "the NVIDIA HPC SDK"),
    "openmp": _Offload("openmp", "nvidiaX", "clang", "clang", "a Clang that can offload to NVIDIA GPUs"),
    "openmp-amd": _Offload("openmp", "amdgpuX", "aomp", "amdclang", "AMD's ROCm"),
}

# Lowering uses Devito's and SymPy's global caches, which are not thread-safe. There is a lock for each
# process id, since a fork may inherit one that is held.
_BUILDING: dict[int, threading.Lock] = {}
_KERNELS: dict[Variant, Kernel] = {}


@functools.cache
def _libm() -> ctypes.CDLL:
    return ctypes.CDLL(ctypes.util.find_library("m"))


@contextmanager
def floating_point_mode_kept() -> Iterator[None]:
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
        # Only building needs the device's compiler, so the source is the same with or without it.
        # Devito's "custom" compiler makes it C++, as nvc++ needs.
        offload = OFFLOADS[variant.offload]
        compiler = "custom" if offload.compiler == "nvc" else "gcc"
        target = {"language": offload.language, "platform": offload.platform, "compiler": compiler}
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


def check_offload(name: str) -> None:
    """Refuse a way to offload whose compiler this machine lacks."""
    offload = OFFLOADS[name]
    if shutil.which(offload.command) is None:
        raise RuntimeError(
            f"offload={name!r} needs the compiler '{offload.command}', which was not found. Install "
            f"{offload.package} and put it on PATH, or leave offload out to run on the CPU."
        )


def _device_compiler(name: str) -> Any:
    check_offload(name)
    offload = OFFLOADS[name]
    platform = platform_registry[offload.platform]()
    return compiler_registry[offload.compiler](platform=platform, language=offload.language, mpi=False)


def _load(operator: Any, compiler: Any) -> Any:
    """The operator's C function, from Devito's cache folder if it has been built before."""
    source = str(operator)
    key = hashlib.sha256(repr((operator._soname, compiler._cmdline([]), source)).encode()).hexdigest()
    library = compiler.get_jit_dir() / f"sweep-{key[:40]}{compiler.so_ext}"
    if not library.exists():
        _compile(source, compiler, library)
    with floating_point_mode_kept():
        function = ctypes.CDLL(str(library)).sweep
    function.argtypes = [parameter._C_ctype for parameter in operator.parameters]
    return function


def _compile(source: str, compiler: Any, library: Path) -> None:
    """Build aside and rename. Devito's own build takes a lock that a killed process leaves for good."""
    if shutil.which(compiler.cc) is None:
        raise RuntimeError(
            f"Devito compiles the wave kernels at run time, but the C compiler '{compiler.cc}' was not "
            "found. Install it and put it on PATH (Debian or Ubuntu: apt install gcc; conda: conda "
            "install gcc)."
        )
    with tempfile.TemporaryDirectory(dir=library.parent) as folder:
        code, built = Path(folder, f"sweep.{compiler.src_ext}"), Path(folder, library.name)
        code.write_text(source)
        command = [*compiler._cmdline([str(code)]), "-o", str(built)]
        run = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if run.returncode:
            raise RuntimeError(
                f"'{compiler.cc}' could not build a wave kernel. Check that it supports the options in "
                f"`{' '.join(command)}`. It said:\n{run.stderr[-2000:]}"
            )
        built.replace(library)


class Parameter(NamedTuple):
    """What a call needs to know of a kernel's parameter; Devito's own attributes are slow to read."""

    position: int
    dtype: Any
    ndim: int
    struct: Any  # the C structure that describes an array


class Kernel:
    """A compiled time loop."""

    def __init__(self, variant: Variant) -> None:
        compiler = _device_compiler(variant.offload) if variant.offload else None
        self.operator = lower(variant)
        self.function = _load(self.operator, compiler or self.operator._compiler)
        self.parameters = {
            p.name: Parameter(i, p.dtype, getattr(p, "ndim", 0), getattr(p._C_ctype, "_type_", None))
            for i, p in enumerate(self.operator.parameters)
        }


def kernel(variant: Variant) -> Kernel:
    """The kernel for `variant`, built at its first use."""
    with _BUILDING.setdefault(os.getpid(), threading.Lock()):
        if variant not in _KERNELS:
            _KERNELS[variant] = Kernel(variant)
        return _KERNELS[variant]
