"""Errors and warnings as single lines, in a job file's words instead of Python's."""

from __future__ import annotations

import re
import sys
from typing import Any

from tqdm import tqdm

from .schema.solvers import STORAGES

_REWORDED: tuple[tuple[str, Any], ...] = (
    (r"(start afresh with|give) overwrite=True", r"\1 --overwrite"),
    (r"Build F with Modeling\(\.\.\., vmax=(.*?)\)", r"Set [modeling] vmax = \1"),
    (r"\bF\.vmax|Modeling's vmax", "[modeling] vmax"),
    (r"F\.plan\(storage\)", "`pylops-probe plan`"),
    (r" \(see report\.\w+\)", ""),
    (r"use AlignedProbes\(tol=0\.05\) or Snapshots\(\)", 'set [storage] tol = 0.05 or kind = "snapshots"'),
    (r"such as AlignedProbes\(memory=\.\.\.\)", 'such as [storage] kind = "aligned" with memory = ...'),
    (r"compute it with total_variation", "`pylops-probe plan` gives the start's"),
    (r", or give them as arrays shaped like the model", ""),
    (r", such as pp\.ricker\(\.\.\.\)", ""),
    (r"use Model\.regrid", "set regrid = { spacing = ... }"),
    (r"header_bytes=\{.*?\}", lambda found: re.sub(r"'(\w+)': ", r"\1=", found[0])),
    (r"Call read_shots again", "Run the command again"),
    (r"; convert them with write_shots", ""),
    (r"a shot file from write_shots", "a shot file of pylops-probe"),
    (r"; read an image with read_image, and shots with read_shots", ""),
    (r"\bread_shots\b", "[data]"),
    (r"\bread_model\b", "[model]"),
    (r"\bread_image\b", "pylops_probe.io.read_image, in Python"),
    (r"\b[Pp]ass (\w+=)", r"set \1"),
    (r"\b(shape|spacing|origin|bounds)=\(([^()]*)\) or \(([^()]*)\)", r"\1=[\2] or [\3]"),
    (r"\b(shape|spacing|origin|bounds)=\(([^()]*)\)", r"\1=[\2]"),
    (r"=True\b", "=true"),
    (r"=False\b", "=false"),
    *((rf"\b{each}(\([^()]*\)|\b)", f'storage "{kind}"') for kind, (each, _) in STORAGES.items()),
)


def reword(text: str) -> str:
    """Name keys and flags where the library names Python keywords and classes."""
    for pattern, replacement in _REWORDED:
        # A file may be called Snapshots.sgy or read_model/vp.bin.
        text = re.sub(rf"(?<![/\\])(?:{pattern})(?![/\\]|\.\w)", replacement, text)
    return text


def say(label: str, message: object) -> None:
    """Write one line to standard error, clear of any progress bar."""
    text = str(message) or ("Out of memory." if isinstance(message, MemoryError) else repr(message))
    if isinstance(message, OSError) and message.strerror:
        text = f"{message.filename}: {message.strerror}." if message.filename else f"{message.strerror}."
    tqdm.write(f"{label}: {reword(' '.join(text.split()))}", file=sys.stderr)


def show_warning(message: Any, *_: Any, **__: Any) -> None:
    """A stand-in for `warnings.showwarning`."""
    say("warning", message)
