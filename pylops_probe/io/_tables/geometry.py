"""The positions of sources and receivers, from arrays, text tables or SPS files."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import Array
from ..._releases import reading_release
from .._paths import PathLike, existing
from . import sps
from .columns import is_elevation, position_columns, positions_in
from .table import Table, read_table, to_numbers

Positions: TypeAlias = ArrayLike | Sequence[ArrayLike] | PathLike

_SHOT_COLUMN = re.compile(
    r"(shot|source|src|ffid|fldr|record)[\W_]*(id|no|nr|num|number|index|point|#)?\W*", re.IGNORECASE
)


class Geometry(NamedTuple):
    """Positions as `Survey` takes them.

    `from_elevations` says that z is minus an elevation, so that a datum can apply. `on_the_map` says that the
    files have three coordinates by their format, so the points may still lie on a 2D line.
    """

    sources: Any
    receivers: Any
    from_elevations: tuple[bool, bool]
    on_the_map: bool


@dataclass(frozen=True)
class _Points:
    """The rows of one file, or the user's own array."""

    rows: Any
    path: Path | None = None
    shot_numbers: Array | None = None
    sps_stations: list[sps.Station] | None = None
    from_elevations: bool = False
    always_3d: bool = False

    @property
    def is_2d(self) -> bool:
        """Whether the points are (x, z), or have a y only because their format has, and it is zero."""
        if self.always_3d:
            return not self.rows[:, 1].any()
        return np.shape(self.rows[0])[-1:] == (2,)

    def without_y(self) -> _Points:
        return replace(self, rows=self.rows[:, ::2], always_3d=False) if self.always_3d else self


def _numbered_points(table: Table) -> Array:
    """Read rows of number, x, y, z that have no header, as in PyRefra's .geo files."""
    rows = to_numbers(table, [0, 1, 2, 3])
    if (rows[:, 0] % 1).any() or len(np.unique(rows[:, 0])) < len(rows):
        raise ValueError(
            f"{table.path} has four columns, and the first does not number the rows. Add a header that names "
            "them, such as shot,x,y,z."
        )
    return rows[:, 1:]


def _points(value: Positions, kind: str) -> _Points:
    if not isinstance(value, str | os.PathLike):
        return _Points(value)
    path = existing(value)
    if sps.is_sps(path):
        stations, rows = sps.read_points(path, kind)
        return _Points(rows, path, sps_stations=stations, from_elevations=True, always_3d=True)
    table = read_table(path)
    if table.width == 4 and not table.names:
        return _Points(_numbered_points(table), path, always_3d=True)
    rows = positions_in(table)
    if rows.shape[1] not in (2, 3):
        raise ValueError(f"{path} has {table.width} columns. Add a header that names x and z, or x, y and z.")
    columns = position_columns(table)
    numbers = None
    named = [k for k, name in enumerate(table.names) if _SHOT_COLUMN.fullmatch(name)]
    if named and columns and reading_release() >= 3:
        # They may be names as well as numbers.
        numbers = np.array([re.sub(r"^0*(\d+)(\.0*)?$", r"\1", cells[named[0]]) for _, cells in table.rows])
    return _Points(rows, path, numbers, from_elevations=bool(columns and is_elevation(table, columns[-1])))


def _rolling_spreads(sources: _Points, receivers: _Points, numbers: Array) -> list[Array]:
    """Give each shot the receivers' rows that have its number."""
    listed = list(dict.fromkeys(numbers.tolist()))
    if sources.shot_numbers is not None:
        wanted = sources.shot_numbers.tolist()
    else:
        wanted = sorted(listed, key=int) if all(map(str.isdecimal, listed)) else listed
    if missing := [number for number in wanted if number not in listed]:
        raise ValueError(
            f"{receivers.path} has no receivers for shot {missing[0]} of {sources.path}. Add its rows."
        )
    if len(wanted) != len(sources.rows):
        raise ValueError(
            f"{receivers.path} lists receivers for {len(listed)} shots, but there are {len(sources.rows)} "
            "sources. Give the sources a column of the same shot numbers."
        )
    return [receivers.rows[numbers == number] for number in wanted]


def read_geometry(sources: Positions, receivers: Positions) -> Geometry:
    """Read whichever of the two is a path, and give each shot its receivers.

    A spread rolls if its table has a column of shot numbers, or if SPS relations lie beside it.
    """
    fired, heard = _points(sources, "S"), _points(receivers, "R")
    if (fired.always_3d or heard.always_3d) and fired.is_2d and heard.is_2d:
        fired, heard = fired.without_y(), heard.without_y()
    source_rows, spreads, numbers = fired.rows, heard.rows, heard.shot_numbers
    if heard.path and heard.sps_stations and (path := sps.relation_file(heard.path)):
        if fired.sps_stations is None:
            raise ValueError(f"{path} relates SPS points, so the sources must be an SPS file too.")
        relations = sps.read_relations(path, fired.sps_stations, heard.sps_stations)
        source_rows = fired.rows[[source for source, _ in relations]]
        spreads = [heard.rows[spread] for _, spread in relations]
    elif numbers is not None and 1 < len(np.unique(numbers)) < len(numbers):
        spreads = _rolling_spreads(fired, heard, numbers)
    return Geometry(
        source_rows,
        spreads,
        (fired.from_elevations, heard.from_elevations),
        fired.always_3d or heard.always_3d,
    )
