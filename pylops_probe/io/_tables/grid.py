"""Models saved as text: a matrix, a list of values, or rows of coordinates and a value."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._checks import Array
from ..._releases import reading_release
from .._grid import Grid, regular_step
from .._stored import property_named
from .columns import Column, find, in_si, is_elevation, position_columns
from .table import NUMBER, Row, Table, parse, read_table, to_numbers
from .text import read_text


def read_text_grid(path: Path, wanted: str | None = None, gaps: bool = False, air: bool = False) -> Grid:
    """Read a model or an image. Of several columns it takes the rock property `wanted`.

    `gaps` allows NaN. With `air`, cells that are blank or not listed are NaN too.
    """
    text = read_table(path)
    if grid := _named_columns(text, wanted, gaps, air):
        return grid
    rows, delimiter = (air and _rows_with_blanks(text)) or text.rows, text.delimiter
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
    values = parse(path, _blanks_as_nan(rows) if air else rows, gaps=gaps)
    if len(values) != len(rows) * width:
        return Grid(values)
    table = values.reshape(len(rows), width)
    if grid := _from_points(table):
        return grid
    for name, edge, rest in (("column", table[:, 0], table[:, 1:]), ("row", table[0], table[1:])):
        if len(edge) > 2 and rest.size and regular_step(edge) and 0 <= edge.min() < 0.25 * np.nanmin(rest):
            raise ValueError(
                f"The first {name} of {path} counts from {edge[0]:g} to {edge[-1]:g}, like positions. "
                "Remove it, or list one row of x, z and the value for every cell of a regular grid."
            )
    grid = Grid(table.ravel() if 1 in table.shape else table)
    if set(starts) - {0, 1}:
        grid.origin_doubt = f"Its row and column labels start at {starts[0]:g} and {starts[1]:g}, in no unit."
    return grid


def _rows_with_blanks(table: Table) -> list[Row]:
    """Return a matrix's rows with all their blank cells, which is how pandas and spreadsheets write NaN.

    `read_table` drops blank rows and margins, which would move the ground. Other files give no rows.
    """
    if table.delimiter is None or reading_release() < 3:
        return []
    lines = enumerate(read_text(table.path).split("\n"), 1)
    split = ((n, [cell.strip(' "') for cell in line.split(table.delimiter)]) for n, line in lines)
    rows = [(n, cells) for n, cells in split if cells[1:] and all(map(NUMBER.fullmatch, filter(None, cells)))]
    if len({len(cells) for _, cells in rows}) != 1 or not dict(table.rows).keys() <= dict(rows).keys():
        return []
    # Blanks after the last values are padding, since the ground always reaches the last row and column.
    last_line = table.rows[-1][0]
    width = 1 + max(k for _, cells in rows for k, cell in enumerate(cells) if cell)
    return [(n, cells[:width]) for n, cells in rows if n <= last_line]


def _blanks_as_nan(rows: list[Row]) -> list[Row]:
    return [(n, [cell or "nan" for cell in cells]) for n, cells in rows]


def _label_starts(path: Path, rows: list[Row]) -> list[float]:
    """Where the labels start, if a corner cell is followed by a row and a column of them."""
    if len(rows) < 3 or NUMBER.fullmatch(rows[0][1][0]):
        return []
    if not all(rows[0][1][1:]) or not all(cells[0] for _, cells in rows[1:]):
        return []
    across = parse(path, [(rows[0][0], rows[0][1][1:])])
    down = parse(path, [(n, cells[:1]) for n, cells in rows[1:]])
    if not (regular_step(across) and regular_step(down)):
        return []
    # A linear model with its first value missing is evenly spaced too, but far from zero.
    near_zero = any(abs(edge[0]) <= abs(edge[1] - edge[0]) for edge in (across, down))
    return [down[0], across[0]] if near_zero else []


def _named_columns(table: Table, wanted: str | None, gaps: bool, air: bool) -> Grid | None:
    """The grid of a table whose header names columns for x, z and a value, in any order."""
    places = position_columns(table)
    if places is None:
        x, y = find(table, "x"), find(table, "y")
        if x is None or y is None or table.width != 3:
            return None
        places = [x, y]  # 2D programs often call the depth y
    columns = [Column.named(name) for name in table.names]
    others = [
        index for index, column in enumerate(columns) if index not in places and column.meaning != "number"
    ]
    named = find(table, "velocity")
    if wanted not in (None, "vp"):
        named = next((index for index in others if property_named(table.names[index]) == wanted), None)
        others = [index for index in others if property_named(table.names[index]) is None]
    if named is None and len(others) != 1:
        raise ValueError(
            f"{table.path} has the columns {table.names}. Name the one that holds the values "
            f"{wanted or 'vp'}."
        )
    chosen = others[0] if named is None else named
    lengths = in_si(table, places)
    if len(places) == 3 and not np.ptp(lengths[:, 1]):
        lengths = lengths[:, ::2]
    if is_elevation(table, places[-1]):
        lengths[:, -1] = 0 - lengths[:, -1]
    in_metres = all(columns[index].unit for index in places)
    if air and table.delimiter:
        padded = [(n, cells + [""] * (table.width - len(cells))) for n, cells in table.rows]
        table = replace(table, rows=_blanks_as_nan(padded))
    points = np.c_[lengths, to_numbers(table, [chosen], gaps=gaps)]
    grid = _from_points(points, in_metres, is_elevation(table, places[-1]), air)
    if grid is None:
        raise ValueError(
            f"The {len(lengths)} points in {table.path} do not fill a regular grid once each. Interpolate "
            "them on one."
        )
    grid.label = table.names[chosen]
    grid.axes = "xz" if lengths.shape[1] == 2 else "xyz"
    grid.units = next(iter(re.findall(r"[(\[](.+)[)\]]", table.names[chosen])), None)
    return grid


def _from_points(
    table: Array, in_metres: bool = False, points_down: bool = False, air: bool = False
) -> Grid | None:
    """The grid of rows such as (x, z, value), if they fill one. With `air`, a quarter of it is enough."""
    if table.shape[1] not in (3, 4):
        return None
    axes, places = zip(*(np.unique(column, return_inverse=True) for column in table.T[:-1]), strict=True)
    shape, steps = tuple(map(len, axes)), tuple(regular_step(axis) or 0.0 for axis in axes)
    if not all(steps) or not len(table) <= math.prod(shape) <= len(table) * (4 if air else 1):
        return None
    if len(np.unique(np.ravel_multi_index(places, shape))) < len(table):
        return None
    grid = Grid(np.full(shape, np.nan))
    grid.values[places] = table[:, -1]
    if axes[-1][-1] <= 0 and not points_down:
        # A z that is never positive is an elevation.
        grid.values, axes = grid.values[..., ::-1], (*axes[:-1], -axes[-1][::-1])
    starts = tuple(float(axis[0]) for axis in axes)
    if in_metres:
        grid.spacing, grid.origin = steps, starts
    else:
        grid.set_unitless_axes(steps, starts)
    return grid
