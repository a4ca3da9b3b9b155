"""Finding the files that a user names."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

PathLike = str | os.PathLike[str]


def existing(path: PathLike) -> Path:
    """The absolute path of a file that is there and holds something."""
    file = Path(path).expanduser().absolute()
    if file.is_dir():
        raise ValueError(f"{path} is a folder; name a file in it.")
    if not file.exists():
        raise FileNotFoundError(f"There is no file {file}.")
    if not file.stat().st_size:
        raise ValueError(f"{path} is empty (0 bytes); copy or write it again.")
    return file


def find_files(path: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files that paths and patterns name; a pattern's come with shot_2 before shot_10."""
    files: list[Path] = []
    for entry in [path] if isinstance(path, str | os.PathLike) else path:
        pattern = os.path.expanduser(entry)
        names = [pattern]
        if not os.path.exists(pattern) and re.search(r"[*?\[]", pattern):
            names = [name for name in glob.glob(pattern, recursive=True) if os.path.isfile(name)]
            names.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
            if not names:
                raise FileNotFoundError(f"No file matches {pattern}.")
        files += map(existing, names)
    if not files:
        raise ValueError("The list of files is empty; give at least one.")
    if len({file.resolve() for file in files}) < len(files):
        raise ValueError("A file is listed twice, so its shots would count double; list each once.")
    return files
