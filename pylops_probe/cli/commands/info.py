"""``pylops-probe info``."""

from __future__ import annotations

import platform
import re
from argparse import Namespace
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

from ..._checks import format_bytes
from ..._machine import available, cores
from ...compiler import toolchain
from ...io._describe import describe
from ...parallel import executors
from .. import schema, syntax
from ..jobfile import resolve
from ..points import with_positions
from ..values import nearest

_PACKAGES = ("pylops-probe", "devito", "pylops", "pyproximal", "numpy", "scipy", "distributed", "torch")


def run(arguments: Namespace) -> None:
    if arguments.file is None:
        print("\n".join(f"{name:<11}{fact}" for name, fact in _machine()))
        return
    files, keywords = [arguments.file], {}
    for word in arguments.more:
        # The shell turns a pattern into several files.
        if (setting := re.fullmatch(r"(?:--)?([\w-]+)=(.*)", word)) and not Path(word).exists():
            keywords[setting[1]] = _value(setting[1], setting[2])
        else:
            files.append(word)
    keywords = with_positions(keywords, read_files=False)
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


def _value(key: str, text: str) -> object:
    tables = [schema.TABLES["data"], schema.TABLES["model"]]
    known = sorted({name for table in tables for name in table} - {"file", "vp", "regrid"})
    if key not in known:
        raise ValueError(f"info has no key {key!r}; {nearest(key, known)}.")
    first, *others = [table[key] for table in tables if key in table]
    kind = first | others[0] if others and others[0] is not first else first
    # A shell strips quotes and dislikes brackets, so both may be left out.
    value: Any = text
    for spelling in (text, f"[{text.strip('()')}]"):
        try:
            value = syntax.parse(f"value = {spelling}", key)["value"]
            break
        except ValueError:
            continue
    if key == "accept" and "," in text and not isinstance(value, list):
        value = text.split(",")
    if not kind.fits(value) and kind.fits(text) and not isinstance(value, dict | list):
        value = text
    kind.check(key, value)
    return resolve(value, Path()) if kind.is_path else value
