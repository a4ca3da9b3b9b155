"""Rows of numbers in text, whatever the separator and the decimal mark."""

from __future__ import annotations

import csv
import math
import re
import unicodedata
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._checks import Array
from .text import read_text

NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,' ]*([ed][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_TYPOGRAPHY = str.maketrans("\u2212\u00a0\u202f\u2009\u2019\u201c\u201d", '-   \'""', "\u200b")

_MISSING = re.compile(
    r"#.*|[-?*.]+|n\.?/?a\.?|n\.?d\.?|null|none|nil|missing|unknown|tb[dc]|err(or)?", re.IGNORECASE
)
_UNIT = re.compile(r"[(\[].*[)\]]|[kcm]?m|ft|feet|met(er|re)s|[muμn]?s|k?m/s|ft/s|Pa|bar|-|")
_AXIS = re.compile(r"(x|y|z|depth|elevation|time|amplitude)\s*([(\[].*)?", re.IGNORECASE)

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """Rows of cells with their line numbers, and the columns' names if a header gives them."""

    path: Path
    names: list[str]
    rows: list[Row]
    delimiter: str | None

    @property
    def width(self) -> int:
        return len(self.names or self.rows[0][1])


def read_table(path: Path) -> Table:
    """Set titles, comments and closing words aside. What may be a row of values stays, to be judged."""
    text = unicodedata.normalize("NFKC", read_text(path).translate(_TYPOGRAPHY))
    lines = re.sub(r"(?m)^```.*", "", text).split("\n")
    parts = [re.split(r'(?:^"?|\s)(?:#(?![A-Z/]+[!?]|DIV/0|N/A)|%|//)', line, maxsplit=1) for line in lines]
    numbered = [(n, part[0]) for n, part in enumerate(parts, 1) if part[0].strip(' \t,;"')]
    delimiter = _delimiter([line for _, line in numbered])
    rows = [(n, _cells(line, delimiter)) for n, line in numbered]
    margin = 0
    while any(c[1:] for _, c in rows) and all(not cells[0] for _, cells in rows if len(cells) > 1):
        rows, margin = [(n, cells[1:] or cells) for n, cells in rows], margin + 1
    counted = [index for index, (_, cells) in enumerate(rows) if any(map(NUMBER.fullmatch, cells))]
    if not counted:
        raise ValueError(f"{path} holds no rows of numbers. If it is not text, give format=.")
    model = rows[counted[len(counted) // 2]][1]
    while _is_closing(rows[-1][1], len(model), delimiter):
        rows.pop()
    if re.fullmatch(r"(grand )?(total|sum|mean|average)s?:?", rows[-1][1][0].lower()):
        raise ValueError(f"{path} has a summary on line {rows[-1][0]}, which is no row of values. Remove it.")
    start = _first_row([cells for _, cells in rows], model)
    first = rows[0][1]
    if (
        not (start or delimiter)
        and NUMBER.fullmatch(model[0])
        and len(first) == len(model)
        and _is_word(first[0])
        and rows[1:]
    ):
        # Without separators, "Line 7" is as wide as two columns.
        warnings.warn(
            f"{path}: line {rows[0][0]} is skipped as a title. Start it with # to confirm that.", stacklevel=2
        )
        rows.pop(0)
    heads = [cells for _, cells in rows[:start]]
    # NumPy, among others, writes the header as a comment.
    remarks = [
        _cells(part[1], delimiter)[margin:]
        for part in parts[: rows[start][0] - 1]
        if part[1:] and not part[0].strip()
    ]
    remarks = [cells for cells in remarks if _is_header(cells)] or remarks
    names = _names(heads, len(model), delimiter) or _names(remarks[-1:], len(model), delimiter, exact=True)
    return Table(path, names, rows[start:], delimiter)


def _is_word(cell: str) -> bool:
    return cell.isalpha() and not (_MISSING.fullmatch(cell) or NUMBER.fullmatch(cell))


def _is_closing(cells: list[str], width: int, delimiter: str | None) -> bool:
    """Whether a last line is words, such as END, and not a row whose values are missing."""
    if re.search(r"\d", cells[0]) or any(
        NUMBER.fullmatch(cell) or _MISSING.fullmatch(cell) for cell in cells
    ):
        return False
    return delimiter is None or len(cells) < width or width == 1


def _first_row(rows: list[list[str]], model: list[str]) -> int:
    """Where the values start. A row with a slip in it must be reported, not skipped as a title."""
    start = next(index for index, cells in enumerate(rows) if not _is_title(cells, model))
    while start and _may_be_values(rows[start - 1], model):
        start -= 1
    # Below a plain header, only units and rules are no values.
    header = max((index for index in range(start) if _is_header(rows[index])), default=start)
    for index in range(header + 1, start):
        words = [cell for cell in rows[index] if re.search(r"\w", cell) and not _UNIT.fullmatch(cell)]
        if len(rows[header]) == len(model) and (
            len(words) == len(model) or any(map(NUMBER.fullmatch, words))
        ):
            return index
    return start


def _is_header(cells: list[str]) -> bool:
    return len(cells) > 1 and sum(bool(_AXIS.fullmatch(cell)) for cell in cells) * 2 >= len(cells)


def _is_title(cells: list[str], model: list[str]) -> bool:
    numbers = [bool(NUMBER.fullmatch(cell)) for cell in cells]
    if numbers == [bool(NUMBER.fullmatch(cell)) for cell in model]:
        return False
    return not any(numbers) or (
        2 * sum(numbers) <= len(cells)
        and bool(re.match(r"[^\W\d]", cells[0]))
        and not _MISSING.fullmatch(cells[0])
    )


def _may_be_values(cells: list[str], model: list[str]) -> bool:
    """Whether a line has the values' width, and either a number or only what stands in for numbers."""
    rule = all(re.fullmatch(r"--+", cell) for cell in cells)
    slips = all(_MISSING.fullmatch(cell) or re.match(r"[<>~+-]?\d", cell) for cell in cells)
    return len(cells) == len(model) and not rule and (slips or any(map(NUMBER.fullmatch, cells)))


def _names(heads: list[list[str]], width: int, delimiter: str | None, exact: bool = False) -> list[str]:
    """The columns' names, from the lines above the values, with any line of units joined to them."""
    heads = [cells for cells in heads if re.search(r"\w", "".join(cells))]
    units = heads.pop() if heads[1:] and all(map(_UNIT.fullmatch, heads[-1])) else []
    names = heads[-1] if heads else []
    if _is_header(names) and len(names) < width and not exact:
        return names  # which the rows then contradict
    if delimiter is None or len(names) == 1 < width:
        # White space splits "x (m)" in two, and a comment may not use the values' separator.
        text = " ".join(names)
        ways = [re.split(r"\s*[,;]\s*", text), re.findall(r"[^\s(\[]+(?:\s*[(\[].*?[)\]])?", text)]
        names = next((way for way in ways if len(way) == width), [])
    if len(names) < width or (exact and len(names) > width):
        return []
    units += [""] * len(names)
    return [
        f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in zip(names, units, strict=False)
    ]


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
    try:
        cells = (
            line.split()
            if delimiter is None
            else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        )
    except csv.Error:  # a cell of over 100 kB, which is no number in any case
        cells = [line[:40] + "..."]
    cells = [cell.strip(" \t\"'") for cell in cells]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells or [""]


def to_numbers(table: Table, columns: list[int], *, gaps: bool = False) -> Array:
    """Some columns of rows that all have the table's width."""
    for n, cells in table.rows:
        # A named row may leave out its last cells, such as remarks, but a cell too many shifts the others.
        if len(cells) > table.width or (len(cells) < table.width and not (table.names and table.delimiter)):
            first = "in its header" if table.names else f"on line {table.rows[0][0]}"
            raise ValueError(
                f"{table.path} has {table.width} values {first} but {len(cells)} on line {n}. "
                "Fill the gaps, or start other lines with #."
            )
    kept = [(n, [cells[index] if index < len(cells) else "" for index in columns]) for n, cells in table.rows]
    return parse(table.path, kept, columns, gaps=gaps).reshape(len(kept), -1)


def parse(path: Path, rows: list[Row], columns: list[int] | None = None, *, gaps: bool = False) -> Array:
    """Return all the cells of some rows, as a flat array. With `gaps`, a cell may say NaN."""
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
            if not math.isfinite(values[-1]) and not (gaps and NUMBER.fullmatch(cell) and cell[-1].isalpha()):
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
