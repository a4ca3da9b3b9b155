"""Finding the files that a user names."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

PathLike = str | os.PathLike[str]


def existing(path: PathLike) -> Path:
    """Return the absolute path of a file, and refuse one that is missing or empty."""
    file = Path(path).expanduser().absolute()
    if file.is_dir():
        raise ValueError(f"{path} is a folder; name a file in it.")
    if not file.exists():
        raise FileNotFoundError(f"There is no file {file}.")
    if not file.stat().st_size:
        raise ValueError(f"{path} is empty (0 bytes); copy or write it again.")
    return file


def _natural_order(name: str) -> str:
    """Return a sort key that puts shot_2 before shot_10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def find_files(path: PathLike | Iterable[PathLike]) -> list[Path]:
    """Return the files that paths and glob patterns name. A pattern's matches are in natural order."""
    files: list[Path] = []
    for entry in [path] if isinstance(path, str | os.PathLike) else path:
        pattern = os.path.expanduser(entry)
        names = [pattern]
        if not os.path.exists(pattern) and re.search(r"[*?\[]", pattern):
            names = [name for name in glob.glob(pattern, recursive=True) if os.path.isfile(name)]
            names.sort(key=_natural_order)
            if not names:
                raise FileNotFoundError(f"No file matches {pattern}.")
        files += map(existing, names)
    if not files:
        raise ValueError("The list of files is empty; give at least one.")
    if len({file.resolve() for file in files}) < len(files):
        raise ValueError("A file is listed twice, so its shots would count double; list each once.")
    return files
