"""Lowering and building each kernel once on a machine, and loading it once in a process."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import json
import os
import shutil
import stat
import tempfile
import threading
import warnings
from pathlib import Path
from typing import NamedTuple, Protocol

import devito
import numpy as np

from .._affinity import cores_kept
from .._files import atomic_path
from . import lowering, toolchain
from .code import Code
from .lowering import Parameter
from .target import Target, check_offload


class Program(Protocol):
    """An immutable value whose ``repr`` tells all that its source depends on."""

    @property
    def target(self) -> Target: ...

    def write(self, code: Code) -> None: ...


class Kernel(NamedTuple):
    function: ctypes._NamedFuncPointer
    parameters: list[Parameter]


# Lowering uses Devito's and SymPy's global caches, which are not thread-safe. There is a lock for each
# process id, since a fork may inherit one that is held.
_BUILDING: dict[int, threading.Lock] = {}
KERNELS: dict[Program, Kernel] = {}


def kernel(program: Program) -> Kernel:
    """Return the kernel of `program`, built at its first use."""
    with _BUILDING.setdefault(os.getpid(), threading.Lock()):
        if program not in KERNELS:
            KERNELS[program] = _load(program)
        return KERNELS[program]


def source(program: Program) -> tuple[str, list[Parameter]]:
    """Return a program in C, and its parameters."""
    code = Code(program.target)
    program.write(code)
    return lowering.lower(code)


def cache_folder() -> Path:
    """Return the folder where kernels are kept.

    What is in it gets run, so no other user may be able to write there.
    """
    folder = Path(tempfile.gettempdir(), f"pylops-probe-kernels-{os.getuid()}")
    folder.mkdir(0o700, exist_ok=True)
    status = folder.lstat()
    if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o022:
        return folder
    return Path(_own_folder(folder).name)


@functools.cache
def _own_folder(refused: Path) -> tempfile.TemporaryDirectory[str]:
    warnings.warn(
        f"Others can write to {refused}, so kernels are built afresh in each process. Remove it, or set "
        "TMPDIR to a folder of your own.",
        stacklevel=1,
    )
    return tempfile.TemporaryDirectory(prefix="pylops-probe-")


@functools.cache
def _writers() -> bytes:
    """Return a digest of all the code that writes kernels, so that a change to it builds them again."""
    package = Path(__file__).parents[1]
    folders = ("compiler", "grid", "kernels", "physics", "storage", "storage/stores")
    paths = (path for folder in folders for path in (package / folder).glob("*.*"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).digest()


def _load(program: Program) -> Kernel:
    target = program.target
    if target.offload:
        check_offload(target.offload)
    compiler = tuple(lowering.device_command(target.offload)) if target.offload else toolchain.compiler()
    installed = os.stat(shutil.which(compiler[0]) or compiler[0])
    facts = (program, _writers(), devito.__version__, toolchain.processor(), compiler)
    key = hashlib.sha256(repr((facts, installed.st_size, installed.st_mtime)).encode()).hexdigest()
    library = cache_folder() / f"time_loop-{key[:40]}.so"
    notes = library.with_suffix(".json")
    if (stored := _intact_notes(library, notes)) is None:
        text, parameters = source(program)
        threads = toolchain.openmp(compiler) if target.threaded else ()
        command = compiler if target.offload else (*toolchain.optimising(compiler), *threads)
        toolchain.build(command, text, library)
        stored = _Notes(parameters, bool(threads), _checksum(library))
        with atomic_path(notes) as temporary:
            Path(temporary).write_text(json.dumps(stored), encoding="utf-8")
    if target.threaded and not stored.threaded:
        _warn_of_one_thread(compiler[0])
    with cores_kept():
        loaded = ctypes.CDLL(str(library))
    if target.offload and loaded.device_count() < 1:
        _warn_of_no_device(target.offload)
    function = loaded.time_loop
    function.argtypes = [
        ctypes.c_void_p if parameter.ndim else np.ctypeslib.as_ctypes_type(np.dtype(parameter.dtype))
        for parameter in stored.parameters
    ]
    return Kernel(function, stored.parameters)


class _Notes(NamedTuple):
    """What is kept beside a kernel in the cache."""

    parameters: list[Parameter]
    threaded: bool
    checksum: str


def _checksum(library: Path) -> str:
    return hashlib.sha256(library.read_bytes()).hexdigest()


def _intact_notes(library: Path, notes: Path) -> _Notes | None:
    """Return a cached kernel's notes, unless it or they are missing or damaged.

    Loading it then would crash.
    """
    try:
        parameters, threaded, checksum = json.loads(notes.read_text(encoding="utf-8"))
        if checksum == _checksum(library):
            return _Notes([Parameter(*fields) for fields in parameters], threaded, checksum)
    except (OSError, ValueError, TypeError):
        pass
    return None


@functools.cache
def _warn_of_no_device(offload: str) -> None:
    warnings.warn(
        f"offload={offload!r} found no device, so the kernels run on this machine's CPU, far more slowly "
        "than without it. Check the GPU's driver and that this job may see it, or leave offload out.",
        stacklevel=1,
    )


@functools.cache
def _warn_of_one_thread(compiler: str) -> None:
    warnings.warn(
        f"{compiler} has no OpenMP, so each shot runs on one thread. Name another compiler in CC (macOS: "
        "brew install gcc), or run shots side by side with an executor.",
        stacklevel=1,
    )
