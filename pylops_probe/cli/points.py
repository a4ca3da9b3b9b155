"""Positions of sources and receivers, as a job file writes them."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array, check_limit
from ..io._paths import existing
from ..io._tables.columns import read_positions
from ..survey import towed_receivers
from .series import series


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
        table["receivers"] = towed_receivers(table["sources"], table["receivers"])
    return table
