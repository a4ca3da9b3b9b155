"""Positions and ranges, as a job file writes them."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array, check_limit
from ..io._paths import existing
from ..io._tables.columns import read_positions

_MOST = 10_000_000


def series(value: Any, name: str) -> Array:
    """A number, a list, or a range that includes its stop."""
    if not isinstance(value, dict):
        return np.atleast_1d(value)
    start, stop, step = value["start"], value["stop"], value["step"]
    steps = (stop - start) / step if step else -1
    if not 0 <= steps < _MOST:
        many = f", which is over {_MOST:,} values" if steps > 0 else ""
        raise ValueError(f"{name} cannot go from {start:g} to {stop:g} in steps of {step:g}{many}.")
    return start + step * np.arange(math.floor(steps + 1e-9) + 1)


def points(value: Any, name: str) -> Array:
    """Rows of (x, z) or (x, y, z), from a list, a file, or every combination of the axes' values."""
    if isinstance(value, dict):
        axes = [series(value[axis], f"{name}.{axis}") for axis in "xyz" if axis in value]
        what = "shots" if name == "sources" else "receivers in a shot"
        check_limit(math.prod(map(len, axes)), what, name)
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes)).astype(float)
    rows = read_positions(existing(value)) if isinstance(value, Path) else value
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
        check_limit(len(sources) * len(spread), "traces", "sources times receivers", 100)
        table["receivers"] = [spread + np.append(source[:-1], 0) for source in sources]
    return table
