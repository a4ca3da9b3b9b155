"""The FILE and KEY=VALUE arguments of ``info`` and ``plot``."""

from __future__ import annotations

import re
from argparse import Namespace
from pathlib import Path
from typing import Any

from .._checks import Keywords
from . import schema, syntax
from .jobfile import resolve
from .points import with_positions
from .values import nearest


def is_job(name: str) -> bool:
    return Path(name).suffix.lower() == ".toml"


def files_and_keywords(arguments: Namespace) -> tuple[list[str], Keywords]:
    """Return the files that are named, and the keywords of their reader."""
    files, keywords = [arguments.file], {}
    for word in arguments.more:
        # The shell turns a pattern into several files.
        if (setting := re.fullmatch(r"(?:--)?([\w-]+)=(.*)", word)) and not Path(word).exists():
            keywords[setting[1]] = _value(arguments.command, setting[1], setting[2])
        else:
            files.append(word)
    return files, with_positions(keywords, read_files=False)


def _value(command: str, key: str, text: str) -> object:
    tables = [schema.TABLES["data"], schema.TABLES["model"]]
    known = sorted({name for table in tables for name in table} - {"file", "vp", "regrid"})
    if key not in known:
        raise ValueError(f"{command} has no key {key!r}; {nearest(key, known)}.")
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
