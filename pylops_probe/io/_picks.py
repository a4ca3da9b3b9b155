"""Reading and writing first-break picks: pyGIMLi's unified format (.sgt), and plain tables."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._checks import Array, number
from .._files import atomic_path
from .._wording import keyword
from ..picks import Picks, changed, check_picks, offsets_of, on_traces, placed, unpicked
from ..survey import Survey
from ._findings import check_choice
from ._formats import LENGTHS
from ._paths import PathLike, existing
from ._records.shots import Shots, frame
from ._tables.columns import TIME_UNITS, Column
from ._tables.table import Table, parse, read_table, to_numbers
from ._tables.text import read_text
from ._write import check_free, checked_target

SUFFIXES = (".csv", ".txt", ".dat", ".sgt")
_STAMP = "pylops_probe picks, version"
_VERSION = 1
_NO_PICK = (-1, -999, -999.25, -9999, -99999)
_BLANK = re.compile(r"|[-?*.]+|n\.?/?a\.?|none|null", re.IGNORECASE)
_PLAUSIBLE = (30.0, 12000.0)  # m/s, for the median of offset over time
_SOURCE = r"(s|src|sou|source|shot|sp)"
_RECEIVER = r"(r|g|rec|rcv|receiver|geo|geophone|station)"
_AXES = {
    "x": r"(x|pos|position|loc|location)",
    "y": "y",
    "z": r"(z|depth)",
    "elevation": r"(elev|elevation|height)",
}
_NUMBER = r"(no|nr|num|number|id|index)?"
_COLUMNS = {
    **{f"source_{name}": f"{_SOURCE}{axis}|{axis}{_SOURCE}" for name, axis in _AXES.items()},
    **{f"receiver_{name}": f"{_RECEIVER}{axis}|{axis}{_RECEIVER}" for name, axis in _AXES.items()},
    "shot": rf"({_SOURCE}|ffid|record){_NUMBER}",
    "receiver": rf"({_RECEIVER}|ch|chan|channel|trace){_NUMBER}",
    "time": r"t|tt|fb|(first|fb)?(break|arrival|pick|picks|travel)?(time)?",
    "delay": r"(shot|trigger)?delay",
    "reversed": "reversed",
    "valid": "valid",
}


class _Rows(NamedTuple):
    """A file's columns by their names in `_COLUMNS`, with lengths in m.

    `unit` is the times', if it is stated.
    """

    columns: dict[str, Array]
    unit: str | None


def read_picks(
    path: PathLike, shots: Shots | Survey | None = None, *, units: str | None = None, datum: float = 0.0
) -> Picks:
    """Read first-break picks.

    Parameters
    ----------
    path : path
        A .sgt file of pyGIMLi, or a text table with a row for each pick. A table gives each trace by its
        positions, or by the numbers of its shot and receiver. An empty time, NaN, -1 or -999 means that there
        is no pick.
    shots : Shots or Survey, optional
        The result then has a row for each of their traces. It is needed if the table has no positions.
    units : {"s", "ms"}, optional
        Of the times. By default the header names it, or else the velocities that the picks imply tell it.
    datum : float, optional
        The elevation in m of z = 0, for files that hold elevations, as .sgt files do.

    Returns
    -------
    Picks
    """
    file, height = existing(path), number(datum, "datum")
    check_choice(units, "units", ("s", "ms"))
    if not isinstance(shots, Shots | Survey | None):
        raise ValueError(f"shots must be a Survey or what read_shots returns, got {type(shots).__name__}.")
    traces = None if shots is None else unpicked(shots.sources, shots.receivers, frame(shots))
    text = read_text(file)
    if (stamp := re.search(rf"{_STAMP} (\d+)", text)) and int(stamp[1]) > _VERSION:
        raise ValueError(f"{file} has format version {stamp[1]}, which is too new. Upgrade pylops-probe.")
    is_sgt = file.suffix.lower() == ".sgt" or re.match(r"\s*\d+[ \t]*(#.*)?\n\s*#\s*x\b", text, re.IGNORECASE)
    columns, unit = _sgt(file, text) if is_sgt else _table(read_table(file), traces)
    try:
        return _picks(columns, units or unit, height, traces, _line_in(text))
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def _line_in(text: str) -> Array | None:
    found = re.search(r"^# line on the map:((?: -?[\d.]+(?:e[-+]\d+)?){4,6})\s*$", text, re.MULTILINE)
    numbers = np.genfromtxt([found[1]]) if found else np.zeros(1)
    return None if numbers.size % 2 else numbers.reshape(-1, 2)


def _picks(
    columns: dict[str, Array], unit: str | None, datum: float, traces: Picks | None, line: Array | None
) -> Picks:
    times = np.where(
        np.isin(columns["time"], _NO_PICK) | (columns.get("valid", np.ones(1)) == 0), np.nan, columns["time"]
    )
    rows = None
    if "source_x" in columns and "receiver_x" in columns:
        sources, receivers = _positions(columns, datum)
    elif traces is None:
        raise ValueError(
            "It gives shots and receivers by number, so give the shots that they belong to as well."
        )
    else:
        rows = _numbered_rows(columns, traces)
        sources, receivers, line = traces.sources[rows], traces.receivers[rows], None
    offsets = np.linalg.norm(receivers - sources, axis=1)
    times[(times == 0) & (offsets > 0)] = np.nan
    seconds = _seconds(unit, times, offsets)
    numbers = None
    if "shot" in columns:  # two shots may share a place, and a number may be used again at another
        numbers = np.unique(np.c_[columns["shot"], sources], axis=0, return_inverse=True)[1].ravel()
    picks = Picks(
        sources, receivers, times * seconds, shots=numbers, reversed=columns.get("reversed"), line=line
    )
    if "delay" in columns:
        delays = np.zeros(picks.shots.max() + 1)
        delays[picks.shots] = columns["delay"] * seconds
        picks = changed(picks, shot_delays=delays)
    if traces is None:
        return picks
    return on_traces(picks, traces) if rows is None else placed(picks, traces, rows, "picks")


def _positions(columns: dict[str, Array], datum: float) -> tuple[Array, Array]:
    zeros = np.zeros(len(columns["time"]))

    def of(side: str) -> Array:
        z = columns.get(f"{side}_z", zeros)
        if f"{side}_elevation" in columns:  # a depth then counts from that
            z = z + datum - columns[f"{side}_elevation"]
        return np.c_[columns[f"{side}_x"], columns.get(f"{side}_y", zeros), z]

    both = np.array([of("source"), of("receiver")])
    return tuple(both if np.ptp(both[..., 1]) else both[..., ::2])


def _numbered_rows(columns: dict[str, Array], traces: Picks) -> Array:
    """Return the traces that the columns of shot and receiver numbers refer to.

    The numbers count from 1, or from 0 if there is a 0 among them.
    """
    counts, numbers = np.bincount(traces.shots), np.array([columns["shot"], columns["receiver"]])
    shot, receiver = numbers - (numbers.min() >= 1)
    known = (shot >= 0) & (shot < len(counts)) & (numbers == np.rint(numbers)).all(axis=0)
    known &= (receiver >= 0) & (receiver < counts[np.where(known, shot, 0).astype(int)])
    if not known.all():
        first = numbers[:, known.argmin()]
        raise ValueError(
            f"{np.sum(~known)} of the picks match no trace. The first is of shot {first[0]:g} and receiver "
            f"{first[1]:g}, but there are {len(counts)} shots of up to {counts.max()} traces. Count both in "
            "the order of the records, or give positions in columns named source_x and receiver_x."
        )
    return (np.cumsum(counts) - counts)[shot.astype(int)] + receiver.astype(int)


def _seconds(unit: str | None, times: Array, offsets: Array) -> float:
    """Return the seconds in the times' unit."""
    moving = (times > 0) & (offsets > 0)
    if not moving.any():
        return TIME_UNITS[unit or "s"]
    velocity = np.median(offsets[moving] / times[moving])
    for word in [unit] if unit else ["s", "ms"]:
        if _PLAUSIBLE[0] < velocity / TIME_UNITS[word] < _PLAUSIBLE[1]:
            return TIME_UNITS[word]
    raise ValueError(
        f"In {unit or 's'}, its times imply {velocity / TIME_UNITS[unit or 's']:.3g} m/s, which is "
        f"impossible. Check which column holds them, their unit ({keyword('units', 'ms')}), and that "
        "positions are in m."
    )


# Plain tables


def _meaning(name: str) -> str | None:
    stem, unit = re.split(r"[(\[]", name.lower())[0], Column.named(name).unit
    words = re.findall(r"[a-z]+", stem)
    plain = "".join(words[:-1] if len(words) > 1 and words[-1] == unit else words)
    return next((key for key, pattern in _COLUMNS.items() if plain and re.fullmatch(pattern, plain)), None)


def _table(table: Table, traces: Picks | None) -> _Rows:
    names = table.names or _usual_names(table, traces)
    meanings = [_meaning(name) for name in names]
    found = {meaning: meanings.index(meaning) for meaning in meanings if meaning}
    located = {"source_x", "receiver_x"} <= set(found) or {"shot", "receiver"} <= set(found)
    if not located or "time" not in found or len(found) < sum(map(bool, meanings)):
        raise ValueError(
            f"{table.path} has the columns {', '.join(names)}. It needs one named time, and either source_x "
            "and receiver_x or shot and receiver, each only once."
        )
    units = {meaning: Column.named(names[index]).unit for meaning, index in found.items()}
    values = _with_gaps(table, list(found.values()), found["time"])
    columns = {
        meaning: column * LENGTHS.get(units[meaning] or "", 1.0)
        for meaning, column in zip(found, values.T, strict=True)
    }
    if np.isnan([column for meaning, column in columns.items() if meaning != "time"]).any():
        raise ValueError(f"{table.path} has NaN in another column than the time; put a number there.")
    return _Rows(columns, units["time"] if units["time"] in TIME_UNITS else None)


def _with_gaps(table: Table, columns: list[int], time: int) -> Array:
    """Return some columns as numbers, with NaN where the time is blank."""
    rows = []
    for line, cells in table.rows:
        cells = cells + [""] * (len(cells) == time)  # a blank last cell is not listed
        rows.append(
            (line, ["nan" if k == time and _BLANK.fullmatch(cell) else cell for k, cell in enumerate(cells)])
        )
    return to_numbers(Table(table.path, table.names, rows, table.delimiter), columns, gaps=True)


def _usual_names(table: Table, traces: Picks | None) -> list[str]:
    """Name the columns of a table without a header, where its values leave no doubt."""
    values = _with_gaps(table, list(range(table.width)), table.width - 1)
    numbered = table.width > 2 and bool(
        (values[:, :2] == np.rint(values[:, :2])).all() and values[:, :2].min() >= 0
    )
    if numbered and table.width == 5:  # as PyRefra writes them, with each time's limits
        time, low, high = values[np.isfinite(values[:, 2]), 2:].T
        if np.mean((low <= time) & (time <= high)) > 0.9:
            return ["shot", "receiver", "time", "lower", "upper"]
    if numbered and table.width in (3, 4):
        as_positions = traces is None or all(
            np.isin(column, points[:, 0]).all()
            for column, points in zip(values.T, (traces.sources, traces.receivers), strict=False)
        )
        if as_positions:
            raise ValueError(
                f"The first two columns of {table.path} may be numbers or positions. Add a header line: "
                "shot receiver time, or source_x receiver_x time."
            )
        return ["shot", "receiver", "time", "error"][: table.width]
    if table.width in (3, 5, 7):
        axes = {3: "x", 5: "xz", 7: "xyz"}[table.width]
        return [*(f"{side}_{axis}" for side in ("source", "receiver") for axis in axes), "time"]
    raise ValueError(
        f"{table.path} has {table.width} columns and no header. Add one, such as: source_x receiver_x time."
    )


# pyGIMLi's format: a count and a list of points, then a count and a list of picks that name points from 1.


def _sgt(path: Path, text: str) -> _Rows:
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    names, points, rest = _sgt_block(path, lines, "points", ["x", "y", "z"])
    place = dict(zip(names, points.T, strict=False))
    if "x" not in place:
        raise ValueError(f"{path} names no column x for its points.")
    # In 2D the elevation is y or z, and the other is absent or zero.
    zeros = np.zeros(len(points))
    y, z = place.get("y", zeros), place.get("z", zeros)
    is_section = "z" not in place or not (z.any() or _is_areal(place["x"], y))
    axes = {"x": place["x"], "elevation": y} if is_section else {"x": place["x"], "y": y, "elevation": z}

    names, values, _ = _sgt_block(path, rest, "picks", ["s", "g", "t"])
    unit = next((name.partition("/")[2] for name in names if name.startswith("t/")), None)
    data = {name.partition("/")[0]: column for name, column in zip(names, values.T, strict=False)}
    if not {"s", "g", "t"} <= set(data):
        raise ValueError(f"{path} has the columns {' '.join(names)} for its picks, but needs s, g and t.")
    columns = {"time": data["t"]} | {
        name: data[name] for name in ("valid", "shot", "delay", "reversed") if name in data
    }
    for side, numbers in (("source", data["s"]), ("receiver", data["g"])):
        if not (known := np.isin(numbers, 1 + np.arange(len(points)))).all():
            raise ValueError(
                f"A pick in {path} has the {side} {numbers[~known][0]:g}, but its points are 1 to "
                f"{len(points)}."
            )
        columns |= {f"{side}_{name}": axis[numbers.astype(int) - 1] for name, axis in axes.items()}
    return _Rows(columns, unit if unit in TIME_UNITS else None)


def _is_areal(x: Array, y: Array) -> bool:
    """Return whether points cover an area, as in a flat 3D survey, and not a profile or a few wells."""
    distinct, counts = np.unique(x, return_counts=True)
    return bool(
        np.sum(counts > 2) > 4
        or (len(distinct) > 20 and np.median(np.abs(np.diff(y[np.argsort(x)]))) > 3 * np.ptp(x) / len(x))
    )


def _sgt_block(
    path: Path, lines: list[tuple[int, str]], what: str, usual: list[str]
) -> tuple[list[str], Array, list[tuple[int, str]]]:
    """Read a count, perhaps a header, and that many rows. Also return the lines that follow."""
    numbered = [index for index, (_, line) in enumerate(lines) if not line.startswith("#")]
    count = lines[numbered[0]][1].partition("#")[0].strip(" \t,;") if numbered else ""
    if not (count.isdecimal() and 0 < int(count) < len(numbered)):
        raise ValueError(
            f"{path} is truncated or no .sgt file: it does not list as many {what} as it counts."
        )
    own = numbered[1 : int(count) + 1]
    headers = [re.findall(r"[\w/]+", line.lower()) for _, line in lines[numbered[0] + 1 : own[0]]]
    rows = [
        (lines[index][0], re.split(r"[\s;]+|,(?=\s)", lines[index][1].partition("#")[0].strip()))
        for index in own
    ]
    rows = [
        (n, [cell for cell in (cells[0].split(",") if len(cells) == 1 else cells) if cell])
        for n, cells in rows
    ]
    if odd := [n for n, cells in rows if len(cells) != len(rows[0][1]) or len(cells) < 2]:
        raise ValueError(
            f"{path} has too few or too many values on line {odd[0]}. Check the count of its {what}."
        )
    values = parse(path, rows, gaps=what == "picks").reshape(len(rows), -1)
    names = next((names for names in reversed(headers) if usual[0] in names), usual)
    return names[: values.shape[1]], values, lines[own[-1] + 1 :]


# Writing


def write_picks(
    path: PathLike, picks: Picks, *, units: str = "s", datum: float = 0.0, overwrite: bool = False
) -> None:
    """Write picks as text that you can correct and read again. The file appears whole or not at all.

    Parameters
    ----------
    path : path
        Ends in .sgt for pyGIMLi, which holds only the rows that have a pick. Or in .csv, .txt or .dat for a
        table with a row for each trace, where ``nan`` stands for no pick.
    picks : Picks
    units : {"s", "ms"}, optional
        Of the times in a table. A .sgt file is always in s.
    datum : float, optional
        The elevation in m of z = 0, for a .sgt file.
    overwrite : bool, optional
        Replace a file that exists.
    """
    check_choice(units or "", "units", ("s", "ms"))
    target = checked_target(path, SUFFIXES, overwrite)
    if target.suffix.lower() == ".sgt":
        text = _as_sgt(check_picks(picks), number(datum, "datum"))
    else:
        text = _as_table(check_picks(picks), units, "," if target.suffix.lower() == ".csv" else "\t")
    with atomic_path(target) as temporary:
        temporary.write_text(text, encoding="utf-8")
        check_free(target, overwrite)


def _lines(columns: list[Array], separator: str) -> list[str]:
    return [separator.join(f"{value + 0:.12g}" for value in row) for row in np.column_stack(columns).tolist()]


def _faults(picks: Picks, seconds: float) -> dict[str, Array]:
    delays = {} if picks.shot_delays is None else {"delay": picks.shot_delays[picks.shots] / seconds}
    return delays | ({"reversed": picks.reversed} if picks.reversed.any() else {})


def _as_table(picks: Picks, unit: str, separator: str) -> str:
    axes = "xz" if picks.sources.shape[1] == 2 else "xyz"
    channels = np.zeros(len(picks))
    for shot in np.unique(picks.shots):
        channels[picks.shots == shot] = np.arange(np.sum(picks.shots == shot))
    columns = {"shot": picks.shots, "receiver": channels}
    for side, points in (("source", picks.sources), ("receiver", picks.receivers)):
        columns |= {f"{side}_{axis} (m)": values for axis, values in zip(axes, points.T, strict=True)}
    columns[f"time ({unit})"] = picks.times / TIME_UNITS[unit]
    columns |= {
        f"delay ({unit})" if name == "delay" else name: values
        for name, values in _faults(picks, TIME_UNITS[unit]).items()
    }
    head = [
        f"# {_STAMP} {_VERSION}",
        "# z points down. To drop a pick, write nan. In the records an arrival lies at time + delay.",
    ]
    if picks.line:
        head.append("# line on the map: " + " ".join(map(repr, np.ravel(picks.line).tolist())))
    return "\n".join([*head, separator.join(columns), *_lines(list(columns.values()), separator), ""])


def _as_sgt(picks: Picks, datum: float) -> str:
    picked = np.isfinite(picks.times) & (offsets_of(picks) > 0)  # pyGIMLi refuses a pick at its own source
    if not picked.any():
        raise ValueError("There are no picks, and a .sgt file holds nothing else. Write a table.")
    points, numbers = np.unique(
        np.r_[picks.sources[picked], picks.receivers[picked]], axis=0, return_inverse=True
    )
    faults = {name: values[picked] for name, values in _faults(picks, 1.0).items()}
    return "\n".join(
        [
            f"{len(points)} # shot/geophone points",
            "#x y" if points.shape[1] == 2 else "#x y z",
            *_lines([points[:, :-1], datum - points[:, -1]], " "),
            f"{picked.sum()} # measurements",
            " ".join(["#s g t", *faults]),
            *_lines([*(1 + numbers.reshape(2, -1)), picks.times[picked], *faults.values()], " "),
            "",
        ]
    )
