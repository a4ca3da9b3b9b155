"""Reading and checking a job file."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..io._tables.text import decode
from . import schema, syntax
from .values import closest, nearest

# The keys and values of one table of a job, such as [model].
Table = dict[str, Any]  # by key, the values as TOML gives them

_LARGEST = 20_000_000  # bytes; more is a data file given by mistake


@dataclass(frozen=True)
class JobFile:
    """A job whose keys and types are valid, and whose paths are resolved."""

    path: Path
    tables: dict[str, Table]

    def __contains__(self, name: str) -> bool:
        return name in self.tables

    def get(self, name: str) -> Table:
        """A copy of a table, empty if the job has none."""
        return dict(self.tables.get(name, {}))

    @contextmanager
    def table(self, name: str, needed: bool = False) -> Iterator[Table]:
        """Yield a copy of a table, and name it in any error of the block."""
        if needed and name not in self:
            keys = ", ".join(schema.REQUIRED.get(name, ()))
            raise ValueError(f"{self.path} needs a [{name}] table{keys and f', with {keys}'}; see --help.")
        try:
            yield self.get(name)
        except (ValueError, FileNotFoundError) as error:
            if str(error).startswith(f"{self.path}, ["):
                raise
            raise ValueError(f"{self.path}, [{name}]: {error}") from error
        except MemoryError as error:
            raise MemoryError(
                f"{self.path}, [{name}]: its sizes need more memory than is free. {error}"
            ) from error


def only(table: Table, keys: Collection[str], case: str) -> None:
    """Refuse keys that would be ignored."""
    if stray := [key for key in table if key not in keys]:
        raise ValueError(f"{stray[0]} does not apply to {case}; remove it.")


def one_of(table: Table, first: str, second: str) -> str:
    """Which of two keys that exclude each other is given."""
    if (first in table) == (second in table):
        raise ValueError(f"Give {first} or {second}{', not both' if first in table else ''}.")
    return first if first in table else second


def load(name: str | os.PathLike[str]) -> JobFile:
    """Read a job, checking all its tables whichever command will use them."""
    path = Path(name).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no job file {path}. `pylops-probe --help` shows how to write one.")
    if path.stat().st_size > _LARGEST:
        raise ValueError(f"{path} is too large for a job file. Name data files inside a job; see --help.")
    raw = path.read_bytes()
    text = decode(raw, str(path))
    tables = syntax.parse(text, str(path))
    version = tables.pop("version", 1)
    if type(version) is not int or version < 1:
        raise ValueError(
            f"{path}: version must be a whole number, such as 1, without quotes; got {version!r}."
        )
    if version > schema.VERSION:
        raise ValueError(
            f"{path} is a version {version} job, but this pylops-probe reads up to version "
            f"{schema.VERSION}. Upgrade pylops-probe."
        )

    guessed = _in_code_page(raw)

    @contextmanager
    def at(table: str, key: str | None = None) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            line = syntax.locate(text, table, key)
            raise ValueError(f"{path}{f', line {line}' if line else ''}: {error}") from None

    for title, table in tables.items():
        with at(title):
            _check_table(title, table)
        for key, value in table.items():
            with at(title, key):
                _check_key(title, key)
                kind = schema.TABLES[title][key]
                kind.check(f"[{title}] {key}", value)
                if kind.is_path and guessed:
                    _check_spelling(value, path.parent)
                if kind.is_path and value not in kind.words:
                    table[key] = resolve(value, path.parent, pattern=(title, key) == ("data", "file"))
        with at(title):
            if missing := [key for key in schema.REQUIRED.get(title, ()) if key not in table]:
                raise ValueError(f"[{title}] needs {' and '.join(missing)}.")
    return JobFile(path, tables)


def _in_code_page(raw: bytes) -> bool:
    return b"\0" not in raw and raw.decode("utf-8", "ignore").encode() != raw


def _check_spelling(value: object, folder: Path) -> None:
    """A code page is a guess, which only a file or folder of that name can confirm."""
    for name in value if isinstance(value, list) else [value]:
        accented = re.match(r".*[^\0-\x7f][^/\\]*", name) if isinstance(name, str) else None
        if accented and not resolve(accented[0], folder).exists():
            raise ValueError(f"{name} may be misread, since the job is not in UTF-8. Save it as UTF-8.")


def _homes(key: str) -> str:
    return " or ".join(f"[{title}]" for title, keys in schema.TABLES.items() if key in keys)


def _check_table(title: str, table: object) -> None:
    if title in schema.TABLES:
        if not isinstance(table, dict):
            raise ValueError(f"{title} must be one table: a line [{title}], with its keys below.")
    elif isinstance(table, dict):
        raise ValueError(f"there is no table [{title}]; {nearest(title, schema.TABLES)}.")
    elif _homes(title):
        raise ValueError(f"{title} belongs in {_homes(title)}.")
    else:
        raise ValueError(f"{title} is outside any table; {nearest(title, ['version', *schema.TABLES])}.")


def _check_key(title: str, key: str) -> None:
    keys = schema.TABLES[title]
    if key == "version":
        raise ValueError("version belongs above the first table.")
    if key not in keys:
        hints = [f"it belongs in {_homes(key)}"] if _homes(key) else []
        hints += [nearest(key, keys)] if not hints or closest(key, keys) else []
        raise ValueError(f"[{title}] has no key {key!r}; {', or '.join(hints)}.")


def resolve(value: Any, folder: Path, pattern: bool = False) -> Any:
    """Make the paths in a value relative to `folder`; other values stay as they are."""
    if isinstance(value, list):
        return [resolve(item, folder, pattern) for item in value]
    if isinstance(value, dict) and "file" in value:
        return value | {"file": resolve(value["file"], folder)}
    if not isinstance(value, str):
        return value
    if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]|\\\\", value):
        raise ValueError(
            f"{value} is a place on a Windows machine. Give the path from the job file's folder."
        )
    path = Path(os.path.expanduser(value.strip().replace("\\", "/")))
    if pattern and re.search(r"[*?\[]", value) and not (folder / path).exists():
        # Brackets in the folder's own name are no part of the pattern.
        return Path(glob.escape(str(folder))) / path
    return folder / path
