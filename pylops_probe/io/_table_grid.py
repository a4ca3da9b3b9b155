"""Models saved as text: a matrix, a list of values, or rows of coordinates and a value."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from .._checks import Array
from ._grid import Grid, regular_step
from ._table import NUMBER, Row, read_rows, to_numbers


def read_table(path: Path) -> Grid:
    """A model or an image."""
    titles, rows, delimiter = read_rows(path)
    if not rows:
        raise ValueError(f"{path} holds no rows of numbers. If it is not text, give format=.")
    if grid := _named_columns(path, titles[-1] if titles else [], rows):
        return grid
    starts = _label_starts(path, rows)
    if starts:
        rows = [(n, cells[1:]) for n, cells in rows[1:]]

    width = len(rows[0][1])
    wrapped = delimiter is None and len(rows) > 2 and all(len(cells) == width for _, cells in rows[:-1])
    for n, cells in rows:
        if len(cells) != width and not (wrapped and len(cells) < width):
            raise ValueError(
                f"{path} has {width} values on line {rows[0][0]} but {len(cells)} on line {n}. "
                "Fill the gaps, or start lines that are no part of the model with #."
            )
    values = to_numbers(path, rows)
    if len(values) != len(rows) * width:
        return Grid(values)
    table = values.reshape(len(rows), width)
    if grid := _from_points(table):
        return grid
    for name, edge, rest in (("column", table[:, 0], table[:, 1:]), ("row", table[0], table[1:])):
        if len(edge) > 2 and rest.size and regular_step(edge) and 0 <= edge.min() < 0.25 * rest.min():
            raise ValueError(
                f"The first {name} of {path} counts from {edge[0]:g} to {edge[-1]:g}, like positions. "
                "Remove it, or list one row of x, z and the value for every cell of a regular grid."
            )
    grid = Grid(table.ravel() if 1 in table.shape else table)
    if set(starts) - {0, 1}:
        grid.origin_doubt = f"Its row and column labels start at {starts[0]:g} and {starts[1]:g}, in no unit."
    return grid


def _label_starts(path: Path, rows: list[Row]) -> list[float]:
    """Where the labels start, if a corner cell is followed by a row and a column of them."""
    if len(rows) < 3 or NUMBER.fullmatch(rows[0][1][0]):
        return []
    across = to_numbers(path, [(rows[0][0], rows[0][1][1:])])
    down = to_numbers(path, [(n, cells[:1]) for n, cells in rows[1:]])
    if not (regular_step(across) and regular_step(down)):
        return []
    # A linear model with its first value missing is evenly spaced too, but far from zero.
    near_zero = any(abs(edge[0]) <= abs(edge[1] - edge[0]) for edge in (across, down))
    return [down[0], across[0]] if near_zero else []


def _named_columns(path: Path, names: list[str], rows: list[Row]) -> Grid | None:
    """The grid of a table whose header names columns for x, z and a value, in any order."""
    words = [re.split(r"[^a-z0-9]", name.lower())[0] for name in names]
    words = ["z" if word == "depth" else word for word in words]
    if "x" not in words or "z" not in words or len(names) < len(rows[0][1]):
        return None
    # White space splits "x (m)" in two, and then the names do not line up with the columns.
    if "" in words[: len(rows[0][1])] and len(names) > len(rows[0][1]):
        joined = re.findall(r"\w+(?:\s*[(\[].*?[)\]])?", " ".join(names))
        return _named_columns(path, joined, rows) if len(joined) < len(names) else None
    letters = [letter for letter in "xyz" if letter in words]
    others = [index for index, word in enumerate(words) if word and word not in letters]
    chosen = [index for index in others if words[index] in ("v", "vp", "vel", "velocity")] or others
    if len(chosen) != 1:
        raise ValueError(f"{path} has the columns {names}. Name the one that holds the values vp.")
    columns = [*map(words.index, letters), *chosen]
    kept = [(n, [(cells + [""] * len(names))[index] for index in columns]) for n, cells in rows]
    table = to_numbers(path, kept, columns).reshape(len(rows), -1)
    if "y" in letters and not np.ptp(table[:, 1]):
        table, letters = np.delete(table, 1, axis=1), ["x", "z"]
    grid = _from_points(table, " ".join(names[index] for index in columns[:-1]))
    if grid is None:
        raise ValueError(
            f"The {len(rows)} points in {path} do not fill a regular grid once each. Interpolate them on one."
        )
    grid.axes = "".join(letters)
    grid.units = next(iter(re.findall(r"[(\[](.+)[)\]]", names[chosen[0]])), None)
    return grid


def _from_points(table: Array, names: str = "") -> Grid | None:
    """The grid of rows such as (x, z, value), if they fill one."""
    if table.shape[1] not in (3, 4):
        return None
    axes, places = zip(*(np.unique(column, return_inverse=True) for column in table.T[:-1]), strict=True)
    shape, steps = tuple(map(len, axes)), tuple(regular_step(axis) or 0.0 for axis in axes)
    if math.prod(shape) != len(table) or not all(steps):
        return None
    grid = Grid(np.full(shape, np.nan))
    grid.values[places] = table[:, -1]
    if axes[-1][-1] <= 0:
        # A z that is never positive is an elevation.
        grid.values, axes = grid.values[..., ::-1], (*axes[:-1], -axes[-1][::-1])
    if re.search(r"(?<![a-z])(km|ft|feet)\b", names.lower()):
        grid.spacing_doubt = f"The coordinates, with steps {steps}, are not in m."
        grid.origin_doubt = "Their origin is not in m either." if any(axis[0] for axis in axes) else None
    else:
        grid.set_unitless_axes(steps, tuple(float(axis[0]) for axis in axes))
    return grid
