"""SPS files, the SEG's format for land geometry: source points, receiver points, and their relations.

Records have fixed columns, which differ between revision 0 and revision 2.1.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._checks import Array, check_limit
from .._formats import FOOT
from .text import read_text

# The first and last column of each field, counted from 1: in revision 0, and in revision 2.1.
_POINT_FIELDS = {
    "line": ((2, 17), (2, 11)),
    "point": ((18, 25), (12, 21)),
    "index": ((26, 26), (24, 24)),
    "depth": ((33, 36), (31, 34)),
    "easting": ((47, 55), (47, 55)),
    "northing": ((56, 65), (56, 65)),
    "elevation": ((66, 71), (66, 71)),
}
_RELATION_FIELDS = {
    "record": ((2, 11), (2, 15)),  # with its tape
    "line": ((14, 29), (18, 27)),
    "point": ((30, 37), (28, 37)),
    "index": ((38, 38), (38, 38)),
    "first channel": ((39, 42), (39, 43)),
    "last channel": ((43, 46), (44, 48)),
    "channel step": ((47, 47), (49, 49)),
    "receiver line": ((48, 63), (50, 59)),
    "first receiver": ((64, 71), (60, 69)),
    "last receiver": ((72, 79), (70, 79)),
    "receiver index": ((80, 80), (80, 80)),
}
_RELATION_SUFFIXES = (".xps", ".x01", ".x")


class Station(NamedTuple):
    """The name by which relations refer to a point."""

    line: str
    point: float
    number: int  # of the times that it was occupied


class _Record:
    """One line of a file."""

    def __init__(self, path: Path, number: int, text: str, revision_2: bool) -> None:
        self.place, self._text, self._revision_2 = f"line {number} of {path}", text, revision_2
        self._fields = _RELATION_FIELDS if text[0] == "X" else _POINT_FIELDS

    def text(self, name: str) -> str:
        first, last = self._fields[name][self._revision_2]
        return self._text[first - 1 : last].strip()

    def number(self, name: str, default: float | None = None) -> float:
        """Return a field, or the `default` if it is blank."""
        text = self.text(name)
        if not text and default is not None:
            return default
        if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)", text):
            first, last = self._fields[name][self._revision_2]
            raise ValueError(
                f"The SPS record on {self.place} has {text!r} as its {name}, in columns {first} to {last}. "
                "Put a number there, and check that no tab or lost space has shifted the columns."
            )
        return float(text)

    def station(self, line: str, point: float, index: str) -> Station:
        name = self.text(line)
        # 101 and 101.00 are the same line.
        name = f"{float(name):.2f}" if re.fullmatch(r"\d+\.?\d*", name) else name
        return Station(name, round(point, 2), int(self.number(index, 1)))


def _lines(path: Path) -> list[str]:
    return read_text(path).split("\n")


def is_sps(path: Path) -> bool:
    """Return whether a text file has SPS point records, whatever its name."""
    lines = [line for line in _lines(path)[:2000] if line.strip()]
    if any(re.match(r"H00 ?\s*SPS", line, re.IGNORECASE) for line in lines[:50]):
        return True
    records = [line for line in lines if line[0] != "H"][:20]
    return bool(records) and all(
        re.match(r"[SR][^,;\t]{45}[ \d-]{7}\.\d[ \d-]{8}\.\d", line) for line in records
    )


def _records(path: Path, kinds: str) -> Iterator[_Record]:
    lines = _lines(path)
    version = next((line for line in lines if line.startswith("H00")), "")
    for number, line in enumerate(lines, 1):
        if line[:1] and line[0] in kinds:
            # Without a header, revision 2.1 is known by the two decimals of its line numbers.
            column = 24 if line[0] == "X" else 8
            revision_2 = bool(re.search(r"2\.1|SPS ?0*2", version)) or line[column : column + 1] == "."
            yield _Record(path, number, line, revision_2)
        elif line.strip() and line[0] not in "HCSRX#" and line.strip() != "EOF":
            raise ValueError(f"Line {number} of {path} is no SPS record: it must start with H, C, S, R or X.")


def _metres(path: Path) -> float:
    """Return the length of the file's unit, from its header records."""
    headers = {line[:4].strip(): line[32:].strip(" ;") for line in _lines(path) if line.startswith("H2")}
    if factor := re.match(r"\d*\.?\d+", headers.get("H201", "")):
        return float(factor[0]) or 1.0
    return FOOT if re.search(r"f(ee|oo)?t", headers.get("H20", ""), re.IGNORECASE) else 1.0


def read_points(path: Path, kind: str) -> tuple[list[Station], Array]:
    """Return the sources ("S") or receivers ("R") of a file, and their (easting, northing, z) in m.

    z is the point's depth under the ground, less the ground's elevation.
    """
    stations, rows = [], []
    for record in list(_records(path, kind)) or list(_records(path, "SR")):
        stations.append(record.station("line", record.number("point"), "index"))
        z = record.number("depth", 0) - record.number("elevation", 0)
        rows.append((record.number("easting"), record.number("northing"), z))
    if not rows:
        raise ValueError(f"{path} is an SPS file without point records. Give the file of S or R records.")
    return stations, np.array(rows) * _metres(path)


def relation_file(receiver_file: Path) -> Path | None:
    """Return the file of X records: the receivers' own, or one beside it with the same stem."""
    if any(line.startswith("X") for line in _lines(receiver_file)):
        return receiver_file
    beside = (path for path in sorted(receiver_file.parent.iterdir()) if path.stem == receiver_file.stem)
    return next((path for path in beside if path.suffix.lower() in _RELATION_SUFFIXES), None)


def read_relations(
    path: Path, sources: list[Station], receivers: list[Station]
) -> list[tuple[int, list[int]]]:
    """Return each field record's source, and its receivers by rising channel, as indices into those lists."""
    numbers = {"source": {station: k for k, station in enumerate(sources)}}
    numbers["receiver"] = {station: k for k, station in enumerate(receivers)}

    def find(kind: str, station: Station, record: _Record) -> int:
        if station not in numbers[kind]:
            raise ValueError(
                f"The SPS relation on {record.place} names {kind} point {station.point:g} of line "
                f"{station.line}, which the file of {kind}s lacks. Check that the three files belong "
                "together."
            )
        return numbers[kind][station]

    shots: dict[tuple[str, int], dict[float, int]] = {}
    for record in _records(path, "X"):
        source = find("source", record.station("line", record.number("point"), "index"), record)
        first, last = record.number("first channel"), record.number("last channel")
        channels = np.arange(first, last + 0.5, max(record.number("channel step", 1), 1))
        check_limit(len(channels), "receivers in a shot", record.place)
        points = np.linspace(record.number("first receiver"), record.number("last receiver"), len(channels))
        spread = shots.setdefault((record.text("record"), source), {})
        for channel, point in zip(channels.tolist(), points.tolist(), strict=True):
            spread[channel] = find(
                "receiver", record.station("receiver line", point, "receiver index"), record
            )
    if not shots:
        raise ValueError(f"{path} holds no SPS relations (X records). Remove it, or give it its records.")
    return [
        (source, [spread[channel] for channel in sorted(spread)]) for (_, source), spread in shots.items()
    ]
