"""Rows of numbers in text, whatever the separator and the decimal mark."""

from __future__ import annotations

import csv
import math
import re
from pathlib import Path

import numpy as np

from .._checks import Array
from ._text import read_text

NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,' ]*([ed][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_TYPOGRAPHY = str.maketrans("\u2212\u00a0\u202f\u2009\u2019\u201c\u201d", '-   \'""', "\u200b")

Row = tuple[int, list[str]]


def read_rows(path: Path) -> tuple[list[list[str]], list[Row], str | None]:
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
    while rows and not re.search(r"\d", rows[-1][1][0]) and not any(map(NUMBER.fullmatch, rows[-1][1])):
        rows.pop()
    titles = []
    while rows and _is_title(rows[0][1]):
        titles.append(rows.pop(0)[1])
    return titles, rows, delimiter


def read_columns(path: Path) -> tuple[list[str], Array]:
    """The last title line's words, and rows of equally many numbers, such as positions or a wavelet."""
    titles, rows, _ = read_rows(path)
    if not rows:
        raise ValueError(f"{path} holds no rows of numbers.")
    for n, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise ValueError(
                f"{path} has {len(rows[0][1])} values on line {rows[0][0]} but {len(cells)} on line {n}. "
                "Fill the gaps, or start other lines with #."
            )
    return titles[-1] if titles else [], to_numbers(path, rows).reshape(len(rows), -1)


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
    numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in cells)
    return not numbers or (2 * numbers <= len(cells) and bool(re.match(r"[^\W\d]", cells[0])))


def to_numbers(path: Path, rows: list[Row], columns: list[int] | None = None) -> Array:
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
