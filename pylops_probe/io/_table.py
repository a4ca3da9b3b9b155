"""Models saved as text: a matrix, a list of values, or rows of coordinates and a value."""

from __future__ import annotations

import csv
import math
import re
from pathlib import Path

import numpy as np

from .._checks import Array
from ._grid import Grid, regular_step
from ._text import read_text

_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,' ]*([ed][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_TYPOGRAPHY = str.maketrans("\u2212\u00a0\u202f\u2009\u2019\u201c\u201d", '-   \'""', "\u200b")

_Row = tuple[int, list[str]]


def _rows(path: Path) -> tuple[list[list[str]], list[_Row], str | None]:
    """The title lines, the rows of numbers and their separator."""
    lines = read_text(path).translate(_TYPOGRAPHY).split("\n")
    numbered = [
        (n, re.split(r"(?:^|\s)(?:#(?![A-Z/]+[!?0A])|%|//)", line)[0]) for n, line in enumerate(lines, 1)
    ]
    numbered = [(n, line) for n, line in numbered if line.strip(' \t,;"')]
    delimiter = _delimiter([line for _, line in numbered])
    rows = [(n, _cells(line, delimiter)) for n, line in numbered]
    while rows and all(not cells[0] for _, cells in rows if len(cells) > 1) and any(c[1:] for _, c in rows):
        rows = [(n, cells[1:] or cells) for n, cells in rows]
    while rows and not re.search(r"\d", rows[-1][1][0]) and not any(map(_NUMBER.fullmatch, rows[-1][1])):
        rows.pop()
    titles = []
    while rows and _is_title(rows[0][1]):
        titles.append(rows.pop(0)[1])
    return titles, rows, delimiter


def read_columns(path: Path) -> tuple[list[str], Array]:
    """The last title line's words, and rows of equally many numbers, such as positions or a wavelet."""
    titles, rows, _ = _rows(path)
    if not rows:
        raise ValueError(f"{path} holds no rows of numbers.")
    for n, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise ValueError(
                f"{path} has {len(rows[0][1])} values on line {rows[0][0]} but {len(cells)} on line {n}. "
                "Fill the gaps, or start other lines with #."
            )
    return titles[-1] if titles else [], _numbers(path, rows).reshape(len(rows), -1)


def read_table(path: Path) -> Grid:
    """A model or an image."""
    titles, rows, delimiter = _rows(path)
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
    values = _numbers(path, rows)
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


def _delimiter(lines: list[str]) -> str | None:
    """The separator of the rows of numbers; None is white space."""
    rows = [line for line in lines[:200] if not re.search(r"[^\W\deEdD]", line)] or lines
    line = re.sub(r'"[^"]*"', "0", rows[len(rows) // 2]).strip() if rows else ""
    # In "1500,5 1600,5" the commas are decimal.
    spaced = re.search(r"\d\s+[+-]?\d", line) and not re.search(r",\s|\s,|,\S*,", line)
    for mark in ";|,\t" if re.search(r",\t|\t,", line) else ";|\t,":
        if mark in line and not (mark == "," and spaced):
            aligned = mark == "\t" and all("\t\t" in row or re.search(r"\d +\d{4}", row) for row in rows)
            return None if aligned else mark
    return None


def _cells(line: str, delimiter: str | None) -> list[str]:
    cells = (
        line.split()
        if delimiter is None
        else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    )
    cells = [cell.strip(" \t\"'") for cell in cells]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _is_title(cells: list[str]) -> bool:
    """Mostly words: a row of values with one slip in it must be reported, not skipped."""
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return not numbers or (2 * numbers <= len(cells) and bool(re.match(r"[^\W\d]", cells[0])))


def _label_starts(path: Path, rows: list[_Row]) -> list[float]:
    """Where the labels start, if a corner cell is followed by a row and a column of them."""
    if len(rows) < 3 or _NUMBER.fullmatch(rows[0][1][0]):
        return []
    across = _numbers(path, [(rows[0][0], rows[0][1][1:])])
    down = _numbers(path, [(n, cells[:1]) for n, cells in rows[1:]])
    if not (regular_step(across) and regular_step(down)):
        return []
    # A linear model with its first value missing is evenly spaced too, but far from zero.
    near_zero = any(abs(edge[0]) <= abs(edge[1] - edge[0]) for edge in (across, down))
    return [down[0], across[0]] if near_zero else []


def _numbers(path: Path, rows: list[_Row], columns: list[int] | None = None) -> Array:
    cells = [cell for _, row in rows for cell in row]
    decimal = _decimal_mark(path, cells)
    plain = str.maketrans(decimal + "dD", ".ee", ",.".replace(decimal, ""))
    values = []
    for n, row in rows:
        for column, cell in zip(columns or range(len(row)), row, strict=True):
            try:
                text = re.sub(r"(?<=\d)[ '](?=\d{3}(?!\d))", "", cell) if " " in cell or "'" in cell else cell
                values.append(float(text.translate(plain)))
            except ValueError:
                values.append(math.nan)
            if not math.isfinite(values[-1]):
                raise ValueError(f"{path} has {cell!r} on line {n}, column {column + 1}; put a number there.")
    return np.array(values)


def _decimal_mark(path: Path, cells: list[str]) -> str:
    """The decimal mark. The other of point and comma may only group thousands."""
    marked = {mark: [cell for cell in cells if mark in cell] for mark in ".,"}
    for mark, other in (".,", ",."):
        if all(_GROUPED[other].fullmatch(cell.partition(mark)[0]) for cell in marked[other]):
            if marked[other] and not marked[mark]:
                continue
            # 1.500 beside 950 is likely 1500; on its own it is 1.5 km/s, which is the same velocity.
            grouped = marked[mark] and all(_GROUPED[mark].fullmatch(cell) for cell in marked[mark])
            if grouped and not marked[other] and any(re.fullmatch(r"\d{3}", cell) for cell in cells):
                raise ValueError(
                    f"In {path}, {marked[mark][0]!r} may have a decimal mark or a thousands separator. "
                    "Save it without thousands separators."
                )
            return mark
    raise ValueError(
        f"{path} mixes decimal marks, as in {marked['.'][0]!r} and {marked[','][0]!r}. Use points throughout."
    )


def _named_columns(path: Path, names: list[str], rows: list[_Row]) -> Grid | None:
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
    table = _numbers(path, kept, columns).reshape(len(rows), -1)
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
