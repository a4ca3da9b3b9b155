"""Tables whose columns are known by the names in their header, or else by their order."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from ..._checks import Array
from ..._releases import reading_release
from .._formats import LENGTHS
from .table import Table, read_table, to_numbers

TIME_UNITS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "ns": 1e-9}
_WORDS = {
    "x": r"[sgr]?x|x[sgr]|x(src|rec|pos|coord)|(src|rec|pos)x|east(ing)?",
    "y": r"[sgr]?y|y[sgr]|y(src|rec|pos|coord)|(src|rec|pos)y|north(ing)?",
    "elevation": r"[sgr]?elev(ation)?|height|altitude|topo(graphy)?",
    "z": r"[sgr]?z|z[sgr]|z(src|rec|pos|coord)|(src|rec|pos)z|[sgr]?depth",
    "time": r"t|time|twt",
    "velocity": r"v|vp|vel|velocity|speed",
    "amplitude": r"amp(l|litude)?|wavelet|signature|signal|pressure|value",
    "distance": r"dist(ance)?|offset|position|chainage",
    "number": r"|id|no|nr|n|i|num(ber)?|index|station|shot|channel|sample|name|unnamed|ffid",
}
# How surveyors say that a z, or a column of no other meaning, is an elevation. RL is the reduced level.
_POINTS_UP = re.compile(
    r"(?<![a-z])(alt|up(wards?)?|elev(ation)?|m?\.?a\.?m?\.?s\.?l|above|rl|ground.level|h(ö|oe)he|cota)(?![a-z])"
)


@dataclass(frozen=True)
class Column:
    """A header's name: what it stands for, if that is known, and its unit."""

    name: str
    meaning: str | None
    unit: str | None

    @classmethod
    def named(cls, name: str) -> Column:
        plain = (
            re.sub(r"(?<=[a-z])(?=[A-Z](?![a-z]\b))", " ", name).lower().replace("µ", "u").replace("μ", "u")
        )
        stem, *bracket = re.split(r"[(\[]", plain, maxsplit=1)
        words = re.findall(r"[a-z]+", stem) or [""]
        after = re.findall(r"[a-z]+", bracket[0])[:1] if bracket else words[1:][-1:]
        unit = next((word for word in after if word in LENGTHS or word in TIME_UNITS), None)
        found = (key for key, pattern in _WORDS.items() if any(re.fullmatch(pattern, word) for word in words))
        # The depth of the water is no station's depth.
        meaning = None if "water" in words and "depth" in words else next(found, None)
        if meaning in (None, "z") and _POINTS_UP.search(plain) and reading_release() >= 3:
            meaning = "elevation"
        return cls(name, meaning, unit)


def find(table: Table, *meanings: str) -> int | None:
    """The column with the first of `meanings` that the header has."""
    columns = [Column.named(name) for name in table.names]
    for meaning in meanings:
        found = [index for index, column in enumerate(columns) if column.meaning == meaning]
        # A plain x counts for more than one that is part of a longer name.
        plain = [i for i in found if re.fullmatch(rf"{meaning}\s*([(\[].*)?", columns[i].name.lower())]
        if len(found := plain or found) > 1:
            raise ValueError(
                f"{table.path} has the columns {' and '.join(repr(table.names[i]) for i in found)}, and any "
                f"may be {meaning}. Rename or remove those that are not meant."
            )
        if found:
            return found[0]
    return None


def in_si(table: Table, columns: list[int]) -> Array:
    """Some columns, in m or s where their names give another unit."""
    units = [Column.named(table.names[index]).unit if table.names else None for index in columns]
    _question_thousands(table, columns)
    return to_numbers(table, columns) * [(LENGTHS | TIME_UNITS).get(unit or "", 1.0) for unit in units]


def _question_thousands(table: Table, columns: list[int]) -> None:
    """Warn if whole numbers stand beside others that all look like 1,200, which is read as 1.2."""
    cells = [row[k] for _, row in table.rows for k in columns if k < len(row)]
    marked = [cell for cell in cells if re.search("[.,]", cell)]
    # Where semicolons separate the cells, the decimal mark is usually a comma, and points group thousands.
    grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}[{',.' if table.delimiter == ';' else ','}]\d{{3}}")
    if 0 < len(marked) < len(cells) and all(map(grouped.fullmatch, marked)):
        warnings.warn(
            f"{table.path}: {marked[0]!r} is read as {float(marked[0].replace(',', '.')):g}. If its mark "
            "separates thousands, save the file without such separators.",
            stacklevel=2,
        )


def _refuse_northing_as_z(table: Table, column: int) -> None:
    if "north" in table.names[column].lower() and reading_release() >= 3:
        raise ValueError(
            f"{table.path} has the columns {', '.join(table.names)}, and none is a height. Add one named "
            "elevation or depth."
        )


def _counts(table: Table, column: int) -> bool:
    """Whether a column numbers the rows."""
    cells = [row[column] if column < len(row) else "" for _, row in table.rows]
    return all(map(str.isdecimal, cells)) and all(float(b) == float(a) + 1 for a, b in pairwise(cells))


def _meanings(table: Table) -> list[str | None]:
    """What each column is. A title such as "Shot list" makes no column a numbering."""
    known = (Column.named(name).meaning for name in table.names)
    return [
        None if meaning == "number" and not _counts(table, k) else meaning for k, meaning in enumerate(known)
    ]


def _by_order(table: Table, meanings: list[tuple[str, ...]], fix: str) -> Array:
    """All columns, unless the header contradicts their usual order."""
    if any(meaning not in (None, *fits) for meaning, fits in zip(_meanings(table), meanings, strict=False)):
        raise ValueError(f"{table.path} has the columns {', '.join(table.names)}. Name them {fix}.")
    return in_si(table, list(range(table.width)))


def position_columns(table: Table) -> list[int] | None:
    """The columns of x, (y,) z, if the header names them."""
    x, y, z = find(table, "x", "distance"), find(table, "y"), find(table, "z", "elevation")
    return None if x is None or z is None else [x, z] if y is None else [x, y, z]


def is_elevation(table: Table, column: int) -> bool:
    """Whether a column points up."""
    return Column.named(table.names[column]).meaning == "elevation"


def positions_in(table: Table) -> Array:
    """Return a table's rows of (x, z) or (x, y, z), in m."""
    path = table.path
    if columns := position_columns(table):
        rows = in_si(table, columns)
        if is_elevation(table, columns[-1]):
            rows[:, -1] = 0 - rows[:, -1]
        elif find(table, "elevation") is not None:
            warnings.warn(
                f"{path}: z is taken from '{table.names[columns[-1]]}' alone, and the elevation is left out. "
                "Keep one column, named z or elevation.",
                stacklevel=2,
            )
        return rows
    x, y = find(table, "x"), find(table, "y")
    rest = [Column.named(name).meaning for index, name in enumerate(table.names) if index not in (x, y)]
    if x is not None and y is not None and set(rest) <= {"number"}:
        _refuse_northing_as_z(table, y)
        return in_si(table, [x, y])  # 2D programs often call the depth y
    across, down = [("x", "distance"), ("y",)], ("y", "z")
    rows = _by_order(table, [*across[: table.width - 1], down], "x and z, or x, y and z")
    if not table.names and table.width == 3 and len(rows) > 2 and rows[0, 0] <= 1 and _counts(table, 0):
        warnings.warn(
            f"{path}: the first column counts the rows, but is read as x. Add a header, such as id,x,z or "
            "x,y,z.",
            stacklevel=2,
        )
    return rows


def read_ground(path: Path) -> tuple[Array, str | None]:
    """Return rows of x, perhaps y, and a height or depth, in m.

    Also return "elevation" or "depth" if it is named so.
    """
    table = read_table(path)
    x, y, height = find(table, "x", "distance"), find(table, "y"), find(table, "elevation", "z", "y")
    if height is None or (x is None and table.width > 1):
        across = [("x", "distance"), ("y",)][: max(table.width - 1, 1)]
        rows = _by_order(table, [*across, ("elevation", "z", "y")], "x and elevation")
        if height is None or reading_release() < 3:
            return rows, None
    else:
        _refuse_northing_as_z(table, height)
        if y == height or reading_release() < 3:
            y = None
        rows = in_si(table, [column for column in (x, y, height) if column is not None])
    if is_elevation(table, height):
        return rows, "elevation"
    return rows, "depth" if "depth" in table.names[height].lower() else None


def read_signal(path: Path) -> tuple[Array | None, Array]:
    """Times in s if there are any, and samples: one signal, or a row for each."""
    table = read_table(path)
    meanings = _meanings(table)
    time = find(table, "time")
    values = [i for i, meaning in enumerate(meanings) if meaning == "amplitude"] or [
        i for i, meaning in enumerate(meanings) if i != time and meaning != "number"
    ]
    if time is not None and len(values) != 1:
        raise ValueError(f"{path} has the columns {', '.join(table.names)}. Name one of them amplitude.")
    if time is not None:
        return in_si(table, [time])[:, 0], to_numbers(table, values)[:, 0]
    if len(values) == 1 and set(meanings) - {"number"} in ({"amplitude"}, {None}) and len(table.rows) > 2:
        return None, to_numbers(table, values)[:, 0]
    rows = in_si(table, list(range(table.width)))
    return (rows[:, 0], rows[:, 1]) if table.width == 2 and len(rows) > 2 else (None, rows)
