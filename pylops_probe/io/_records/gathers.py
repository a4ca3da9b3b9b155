"""Shots that other programs saved as bare arrays, whose geometry the user gives."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._checks import Array, real_array
from .. import _containers
from .._findings import Findings, refuse_unused
from .._grid import regular_step
from .._rsf import RsfHeader
from .._tables.columns import TIME_UNITS, Column, in_si
from .._tables.table import read_table, to_numbers

ARRAY_FORMATS = (*_containers.FORMATS, "rsf", "text")
_LONGEST_DT = 0.25  # s


@dataclass(frozen=True)
class ArrayFile:
    """Traces in memory, since these formats cannot be read a shot at a time."""

    path: Path
    values: Array

    @property
    def ntraces(self) -> int:
        return len(self.values)

    @property
    def nt(self) -> int:
        return self.values.shape[1]

    def read(self, traces: Array) -> Array:
        return self.values[traces]


class Stored(NamedTuple):
    """An array of traces, with the times in s and the order of the axes if its file gives them."""

    path: Path
    values: Array
    dt: float | None = None
    t0: float = 0.0
    axes: str | None = None


def _from_rsf(path: Path) -> Stored:
    """Time is the fastest axis, unless another is labelled so."""
    header = RsfHeader.read(path)
    numbers = header.axes or [1]
    timed = [axis for axis in numbers if re.match(r"t$|time|twt", header.text(f"label{axis}"))]
    axis = timed[0] if timed else numbers[-1]
    others = iter("sr"[3 - len(numbers) :] if len(numbers) in (2, 3) else "")
    axes = "".join("t" if number == axis else next(others, "") for number in numbers)
    seconds = TIME_UNITS.get(header.text(f"unit{axis}"), 1.0)
    dt = header.number(f"d{axis}", 1) * seconds
    # A step of 1 only counts the samples.
    if not 0 < dt < _LONGEST_DT:
        return Stored(path, header.values(), axes=axes if timed else None)
    return Stored(
        path, header.values(), dt, header.number(f"o{axis}", 0) * seconds, axes if len(axes) > 1 else None
    )


def _from_text(path: Path, trace_counts: Collection[int]) -> Stored:
    """A column named time is no trace, nor is an evenly spaced first one beside the traces expected."""
    table = read_table(path)
    values = to_numbers(table, list(range(table.width)))
    named = [k for k, name in enumerate(table.names[: table.width]) if Column.named(name).meaning == "time"]
    step = regular_step(values[:, 0])
    if not (named or (step and table.width - 1 in trace_counts and table.width not in trace_counts)):
        return Stored(path, values)
    column = named[0] if named else 0
    times, traces = in_si(table, [column])[:, 0], np.delete(values, column, axis=1)
    dt = regular_step(times)
    if dt is None or not 0 < dt < _LONGEST_DT:  # in ms or in samples, without saying so
        return Stored(path, traces, axes="tr")
    return Stored(path, traces, dt, float(times[0]), "tr")


def read_gathers(
    paths: Sequence[Path], format: str, key: str | None, axes: str | None, counts: Array, findings: Findings
) -> tuple[list[ArrayFile], float | None, float]:
    """Read arrays that hold all traces or one shot each, and arrange them into shots of `counts` traces.

    Also returns dt, if the files give it, and t0.
    """
    if format in _containers.FORMATS:
        stored = [
            Stored(path, array) for path in paths for array in _containers.read_arrays(path, format, key)
        ]
    else:
        refuse_unused({"key": key}, f"a {format} file, which holds one array")
        expected = {int(counts.sum()), *counts.tolist()}
        stored = [_from_rsf(path) if format == "rsf" else _from_text(path, expected) for path in paths]
    if len(stored) not in (1, len(counts)):
        raise findings.fatal(f"There are {len(stored)} gathers, but sources= gives {len(counts)} shots.")
    if len({(array.dt, array.t0) for array in stored}) > 1:
        raise findings.fatal("The files' times differ. Read them separately.")
    files = []
    for array, own_counts in zip(stored, np.split(counts, len(stored)), strict=True):
        values = real_array(array.values, f"The array in {array.path}")
        files.append(ArrayFile(array.path, _rows(values, axes or array.axes, own_counts, findings)))
    return files, stored[0].dt, stored[0].t0


def _rows(array: Array, axes: str | None, counts: Array, findings: Findings) -> Array:
    array = np.atleast_2d(array.squeeze() if array.ndim > 3 else array)
    usual = "srt"[-array.ndim :]
    if array.ndim > 3 or (axes is not None and sorted(str(axes)) != sorted(usual)):
        raise findings.fatal(
            f"The array has shape {array.shape}, so axes must order the letters '{usual}': s for shots, r "
            f"for receivers and t for time. Got {axes!r}."
        )
    wanted = (counts.sum(),) if array.ndim == 2 else (len(counts), counts[0])
    orders = [axes] if axes else ["".join(letters) for letters in permutations(usual)]
    views = {order: array.transpose([order.index(letter) for letter in usual]) for order in orders}
    fits = [order for order, view in views.items() if view.shape[:-1] == wanted and view.shape[-1] > 1]
    if not fits:
        raise findings.fatal(
            f"The array has shape {array.shape}, but sources= and receivers= give {len(counts)} shots with "
            f"{counts.sum()} traces in all. Check them, key= and axes=."
        )
    # Where an axis has one entry, two orders give the same traces.
    if any(not np.array_equal(views[order], views[fits[0]]) for order in fits[1:]):
        raise findings.fatal(
            f"The shape {array.shape} does not tell the axes apart. Give axes= as one of {fits}: s for "
            "shots, r for receivers and t for time."
        )
    return views[fits[0]].astype("f4", order="C").reshape(-1, views[fits[0]].shape[-1])
