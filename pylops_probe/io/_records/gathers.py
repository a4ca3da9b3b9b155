"""Shots that other programs saved as bare arrays, whose geometry the user gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path

import numpy as np

from ..._checks import Array, real_array
from .._containers import read_arrays
from .._findings import Findings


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


def read_gathers(
    paths: Sequence[Path], format: str, key: str | None, axes: str | None, counts: Array, findings: Findings
) -> list[ArrayFile]:
    """Arrays of all traces or of a shot each, arranged to match the `counts` of traces in the shots."""
    stored = [(path, array) for path in paths for array in read_arrays(path, format, key)]
    if len(stored) not in (1, len(counts)):
        raise findings.fatal(f"There are {len(stored)} gathers, but sources= gives {len(counts)} shots.")
    parts = np.split(counts, len(stored))
    return [
        ArrayFile(path, _rows(real_array(array, f"The array in {path}"), axes, part, findings))
        for (path, array), part in zip(stored, parts, strict=True)
    ]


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
