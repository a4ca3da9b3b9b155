"""Positions and ranges, as a job file writes them."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array
from ..io._paths import existing
from ..io._table import read_columns

_MOST = 10_000_000


def series(value: Any, name: str) -> Array:
    """A number, a list, or a range that includes its stop."""
    if not isinstance(value, dict):
        return np.atleast_1d(value)
    start, stop, step = value["start"], value["stop"], value["step"]
    steps = (stop - start) / step if step else -1
    if not 0 <= steps < _MOST:
        raise ValueError(f"{name} cannot go from {start:g} to {stop:g} in steps of {step:g}.")
    return start + step * np.arange(math.floor(steps + 1e-9) + 1)


def _from_file(path: Path) -> Array:
    titles, rows = read_columns(existing(path))
    if re.search(r"(?<![a-z])(km|ft|feet)\b", " ".join(titles).lower()):
        raise ValueError(f"{path} has the columns {', '.join(titles)}. Give positions in m.")
    words = [re.split(r"[^a-z]", title.lower())[0].replace("depth", "z") for title in titles]
    words = [word for word in words if word] if len(words) > rows.shape[1] else words
    if len(words) == rows.shape[1] and {"x", "z"} <= set(words):
        return rows[:, [words.index(axis) for axis in "xyz" if axis in words]]
    return rows


def points(value: Any, name: str) -> Array:
    """Rows of (x, z) or (x, y, z), from a list, a file, or every combination of the axes' values."""
    if isinstance(value, dict):
        axes = [series(value[axis], f"{name}.{axis}") for axis in "xyz" if axis in value]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes)).astype(float)
    rows = _from_file(value) if isinstance(value, Path) else value
    if {len(row) for row in rows} not in ({2}, {3}):
        raise ValueError(f"{name} must be all [x, z] or all [x, y, z].")
    return np.array(rows, float)


def with_positions(table: dict[str, Any]) -> dict[str, Any]:
    """The table with arrays for its sources and receivers, as `Survey` and `read_shots` take them."""
    table = table | {key: points(table[key], key) for key in ("sources", "receivers") if key in table}
    if table.pop("towed", False):
        if not {"sources", "receivers"} <= set(table):
            raise ValueError("towed needs sources and receivers.")
        sources, spread = table["sources"], table["receivers"]
        if sources.shape[1] != spread.shape[1]:
            raise ValueError(f"sources are {sources.shape[1]}D, but receivers are {spread.shape[1]}D.")
        table["receivers"] = [spread + np.append(source[:-1], 0) for source in sources]
    return table
