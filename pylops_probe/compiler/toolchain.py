"""This machine's C compiler: finding it, learning what it can do, and running it."""

from __future__ import annotations

import functools
import os
import platform
import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

# Sums may be reordered. -ffast-math would also link code that changes the process's floating-point mode.
_FLAGS = [
    "-O2",
    "-ftree-vectorize",
    "-fPIC",
    "-shared",
    "-std=gnu11",
    "-fassociative-math",
    "-fno-signed-zeros",
    "-fno-trapping-math",
    "-fno-math-errno",
]
# Of each, the first that works. They follow the user's CFLAGS, in which conda asks for a processor of 2004.
_WISHES = (
    ("-march=native -mtune=native", "-mcpu=native"),
    ("-mprefer-vector-width=512",),
    ("-ffp-contract=fast",),
    ("-fopenmp-simd",),
)
_OPENMP = ("-fopenmp", "-Xpreprocessor -fopenmp -lomp")
_TRIAL = "int trial(void) { return 0; }\n"
_OPENMP_TRIAL = """#include <omp.h>
#ifndef _OPENMP
#error
#endif
int trial(void) { return omp_get_max_threads(); }
"""


def compiler() -> tuple[str, ...]:
    """The compiler of ``CC``, or else a usual one, with the user's ``CFLAGS`` and ``LDFLAGS``."""
    for command in (shlex.split(os.environ.get("CC", "")), ["gcc"], ["cc"], ["clang"]):
        if command and (path := shutil.which(command[0])):
            flags = shlex.split(" ".join(os.environ.get(name, "") for name in ("CFLAGS", "LDFLAGS")))
            return (path, *command[1:], *flags)
    raise RuntimeError(
        "The wave kernels are compiled at run time, but no C compiler was found. Install one and put it on "
        "PATH (Debian or Ubuntu: apt install gcc; conda: conda install gcc), or name it in CC."
    )


def version(compiler: tuple[str, ...]) -> str:
    run = subprocess.run([compiler[0], "--version"], capture_output=True, text=True, errors="replace")
    return run.stdout.partition("\n")[0]


@functools.cache
def processor() -> str:
    """Tells apart processors on which each other's kernels may not run."""
    try:
        with open("/proc/cpuinfo", encoding="utf-8", errors="replace") as file:
            first = file.read(16384).split("\n\n")[0]
    except OSError:
        first = ""
    facts = re.findall(r"^(?:model name|flags|Features|CPU part|cpu|isa)\s*:.*", first, re.MULTILINE)
    return " ".join([platform.machine(), *(facts or [platform.node()])])


def lanes() -> int:
    """Return how many single-precision numbers fill a vector of this processor, but at least 8."""
    return 16 if "avx512f" in processor() else 8


def _works(command: tuple[str, ...], source: str) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        try:
            build(command, source, Path(folder, "trial.so"))
        except RuntimeError:
            return False
    return True


def _first_working(command: tuple[str, ...], choices: tuple[str, ...], source: str) -> tuple[str, ...]:
    """Return the first of the `choices` of flags with which `source` builds, or no flags."""
    return next((tuple(flags) for flags in map(str.split, choices) if _works((*command, *flags), source)), ())


@functools.cache
def optimising(compiler: tuple[str, ...]) -> tuple[str, ...]:
    """The command that builds the fastest kernels for this processor."""
    command = (*compiler, *_FLAGS)
    if _works(usual := (*command, *" ".join(wish[0] for wish in _WISHES).split()), _TRIAL):
        return usual
    return (*command, *(flag for wish in _WISHES for flag in _first_working(command, wish, _TRIAL)))


@functools.cache
def openmp(compiler: tuple[str, ...]) -> tuple[str, ...]:
    """The flags that give threads; none if the compiler has no OpenMP."""
    return _first_working((*compiler, *_FLAGS), _OPENMP, _OPENMP_TRIAL)


def build(command: tuple[str, ...], source: str, library: Path) -> None:
    """Build aside and rename, so that no lock is needed, and none is left by a killed process."""
    with tempfile.TemporaryDirectory(dir=library.parent) as folder:
        suffix = "cpp" if 'extern "C"' in source else "c"
        code, built = Path(folder, f"kernel.{suffix}"), Path(folder, library.name)
        code.write_text(source, encoding="utf-8")
        # A linker may drop a library that is named before the code that needs it.
        libraries = [flag for flag in command if flag.startswith("-l")]
        line = [*(flag for flag in command if flag not in libraries), str(code), *libraries, "-o", str(built)]
        run = subprocess.run(line, capture_output=True, text=True, errors="replace")
        if run.returncode:
            raise RuntimeError(
                f"'{command[0]}' could not build a wave kernel. Check that it supports the options in "
                f"`{' '.join(line)}`. It said:\n{run.stderr[-2000:]}"
            )
        built.replace(library)
