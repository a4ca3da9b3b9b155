"""``pylops-probe info``."""

from __future__ import annotations

import platform
from argparse import Namespace
from collections.abc import Iterator
from importlib import metadata

from ..._checks import format_bytes
from ..._machine import available, cores
from ...compiler import toolchain
from ...io._describe import describe
from ...parallel import executors
from ..file_keys import files_and_keywords, is_job

_PACKAGES = ("pylops-probe", "devito", "pylops", "pyproximal", "numpy", "scipy", "distributed", "torch")


def run(arguments: Namespace) -> None:
    if arguments.file is None:
        print("\n".join(f"{name:<11}{fact}" for name, fact in _machine()))
        return
    if is_job(arguments.file):
        raise ValueError(f"info reads data files. To check a job, run `pylops-probe plan {arguments.file}`.")
    files, keywords = files_and_keywords(arguments)
    for index, file in enumerate(files):
        print("\n" * bool(index) + describe(file, **keywords))


def _machine() -> Iterator[tuple[str, object]]:
    """What a bug report needs."""
    yield "System", f"{platform.platform()}, Python {platform.python_version()}"
    yield "Processor", toolchain.processor().split(" flags")[0].replace("model name\t: ", "")
    yield "Cores", f"{cores()} usable; a shot takes {executors.default_threads(None)}"
    yield "Memory", f"{format_bytes(available())} free"
    try:
        compiler = toolchain.compiler()
    except RuntimeError as error:
        yield "Compiler", error
    else:
        yield "Compiler", f"{compiler[0]}: {toolchain.version(compiler)}"
        yield "Flags", " ".join(toolchain.optimising(compiler)[1:])
        yield "OpenMP", " ".join(toolchain.openmp(compiler)) or "none, so a shot runs on one thread"
    installed = {
        package.name.lower().replace("_", "-"): package.version for package in metadata.distributions()
    }
    yield "Versions", ", ".join(f"{name} {installed[name]}" for name in _PACKAGES if name in installed)
