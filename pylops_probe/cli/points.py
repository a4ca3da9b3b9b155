"""Positions of sources and receivers, as a job file writes them."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from .._checks import Array, check_limit
from ..io._tables.geometry import read_geometry
from ..survey import towed_receivers
from .jobfile import Table
from .series import series


def points(value: Table | Path | list[list[float]], name: str) -> Array | Path:
    """Return rows of (x, z) or (x, y, z) from a list, or every combination of the axes' values.

    A path stays.
    """
    if isinstance(value, Path):
        return value
    if isinstance(value, dict):
        axes = [series(value[axis], f"{name}.{axis}") for axis in "xyz" if axis in value]
        what = "shots" if name == "sources" else "receivers in a shot"
        check_limit(math.prod(map(len, axes)), what, name)
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes)).astype(float)
    if {len(row) for row in value} not in ({2}, {3}):
        raise ValueError(f"{name} must be all [x, z] or all [x, y, z].")
    return np.array(value, float)


def with_positions(table: Table, *, read_files: bool) -> Table:
    """Return the table with its sources and receivers as `read_shots` takes them.

    With `read_files`, they are returned as arrays.
    """
    table = table | {key: points(table[key], key) for key in ("sources", "receivers") if key in table}
    towed, has_both = table.pop("towed", False), "sources" in table and "receivers" in table
    if towed and not has_both:
        raise ValueError("towed needs sources and receivers.")
    if has_both and (read_files or towed):
        table["sources"], table["receivers"], *_ = read_geometry(table["sources"], table["receivers"])
    if towed:
        table["receivers"] = towed_receivers(table["sources"], table["receivers"])
    return table
