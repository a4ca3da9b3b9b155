"""Loading the array in a model or image file as it is stored, whatever the format."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from ..._checks import check_limit, real_array, real_numbers, whole_number
from ..._coordinates import Line
from ..._wording import literal, sequence
from .._arrays import is_archive, read_npy, read_raw
from .._findings import Findings, check_choice
from .._formats import GRID_FORMATS, marked_format, reader_of
from .._grid import Grid
from .._rsf import END_OF_HEADER, read_rsf
from .._segy.grid import read_segy_grid
from .._segy.layout import open_segy
from .._tables.grid import read_text_grid
from .._tables.text import decode
from .named_arrays import read_named_grid

# The formats to which each keyword applies.
_KEYWORD_FORMATS = {
    "key": ("hdf5", "matlab", "numpy"),
    "dtype": ("raw",),
    "header_bytes": ("segy", "su"),
    "endian": ("segy", "su"),
    "sample_format": ("segy",),
}


@dataclass(frozen=True)
class GridFile:
    """A file, and those keywords of `read_model` that say how its array is stored."""

    path: Path
    format: str | None = None
    shape: Sequence[int] | None = None
    key: str | None = None
    dtype: DTypeLike | None = None
    endian: str | None = None
    sample_format: str | None = None
    header_bytes: Mapping[str, int | tuple[int, str]] | None = None

    def sizes(self) -> tuple[int, ...] | None:
        """Return the keyword `shape`, checked."""
        if self.shape is None:
            return None
        if np.ndim(self.shape) != 1 or len(self.shape) not in (2, 3):
            forms = f"{sequence('nx, nz')} or {sequence('nx, ny, nz')}"
            raise ValueError(f"shape must be {forms}, got {literal(self.shape)}.")
        sizes = tuple(whole_number(size, "Each size in shape") for size in self.shape)
        check_limit(math.prod(sizes), "cells", "shape")
        return sizes

    def checked_format(self) -> str:
        """Return the format that was given or found, and refuse the keywords that it would ignore."""
        check_choice(self.format, "format", GRID_FORMATS)
        format = self.format or grid_format(self.path, raw_hint=self.shape is not None)
        if format == "seg2":
            raise ValueError(f"{self.path} is a SEG-2 record; read it with {reader_of('shots')}.")
        for name, formats in _KEYWORD_FORMATS.items():
            if getattr(self, name) is not None and format not in formats:
                raise ValueError(
                    f"{name}= is for {' and '.join(formats)} files, but {self.path} is read as {format}."
                )
        return format


def grid_format(path: Path, raw_hint: bool = False) -> str:
    """Return the format of a model file, from its content where its name does not tell.

    With `raw_hint`, a file that could be either Seismic Unix or bare numbers is taken for the latter.
    """
    if marked := marked_format(path):
        return marked
    with path.open("rb") as file:
        head = file.read(4096)
    try:
        text = decode(head.partition(END_OF_HEADER)[0], str(path))
    except ValueError:
        text = ""
    if "n1=" in text:
        return "rsf"
    legible = sum(letter.isascii() and (letter.isprintable() or letter.isspace()) for letter in text)
    if text.strip() and legible > 0.95 * len(text):
        return "text"
    try:
        layout = open_segy(path)
    except ValueError:
        return "raw"
    if not layout.su:
        return "segy"
    # Seismic Unix has no file header, so bare numbers can pass for a trace or two of it.
    return "raw" if raw_hint else "su"


def load_grid(
    file: GridFile,
    findings: Findings,
    line: Line | None = None,
    wanted: str | None = None,
    *,
    gaps: bool = False,
    air: bool = False,
) -> Grid:
    """Return the array that a file holds, and what the file says about it.

    The traces of a SEG-Y section are sorted along `line`, if that is given. Of several arrays or columns, the
    rock property `wanted` is taken. Unless `gaps` are allowed, all values must be finite. With `air`,
    the model has a surface, so a text file may also leave cells out.
    """
    path, sizes, format = file.path, file.sizes(), file.checked_format()
    if format in ("segy", "su"):
        traces = open_segy(
            path, format, endian=file.endian, sample_format=file.sample_format, header_bytes=file.header_bytes
        )
        grid = read_segy_grid(traces, sizes, line, findings)
    elif format == "numpy" and not is_archive(path):
        grid = read_npy(path)
    elif format == "raw":
        grid = read_raw(path, sizes, file.dtype)
    elif format == "rsf":
        grid = read_rsf(path)
    elif format == "text":
        grid = read_text_grid(path, wanted, gaps, air)
    else:
        grid = read_named_grid(path, format, file.key, wanted)
    grid.values = (real_numbers if gaps else real_array)(grid.values, f"The array in {path}")
    if not grid.values.size:
        raise ValueError(f"The array in {path} is empty; write it again.")
    return grid
