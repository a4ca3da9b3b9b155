"""Madagascar RSF files: a text header of key=value pairs, and the values in another file or after it."""

from __future__ import annotations

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np

from .._checks import Array
from .._releases import reading_release
from ._formats import FOOT, LENGTHS, UPWARD
from ._grid import Grid, check_fits, in_metres
from ._tables.text import decode

END_OF_HEADER = b"\x0c\x0c\x04"
_TYPES = {"float": "f4", "double": "f8", "int": "i4", "short": "i2", "long": "i8", "uchar": "u1"}
# A key, and its value in double quotes, in single quotes or bare.
_ENTRY = re.compile(
    r"""(?<![\w.])(\w+)[^\S\n]*=[^\S\n]*(?:["“”]([^"“”\n]*)["“”]|'([^'\n]*)'|([^\s=]+)(?!\S))"""
)


@dataclass(frozen=True)
class RsfHeader:
    """The entries of an RSF header. It is a history of programs, so the last value of each key holds."""

    path: Path
    entries: dict[str, str]
    end: int | None  # the byte at which values may follow in the same file

    @classmethod
    def read(cls, path: Path) -> RsfHeader:
        """Read a header, and refuse one that does not say how many values there are and where."""
        with path.open("rb") as file:
            head, mark, _ = file.read(1 << 22).partition(END_OF_HEADER)
        text = re.sub(r"(?m)^\s*#.*$", "", decode(head, str(path)))
        entries = {key.lower(): "".join(value).strip() for key, *value in _ENTRY.findall(text)}
        if "n1" not in entries or not ("in" in entries or mark):
            raise ValueError(
                f"{path} is not a whole RSF header: it lacks n1= or in=. Copy it again, or give format=."
            )
        return cls(path, entries, len(head) + len(mark) if mark else None)

    def text(self, key: str) -> str:
        """Return an entry in lower case, or nothing if it is missing."""
        return self.entries.get(key, "").lower()

    def number(self, key: str, default: float) -> float:
        """Return an entry as a finite number. The sizes n1, n2, ... must be whole and above zero."""
        try:
            value = float(self.entries.get(key, default))
        except ValueError:
            value = math.nan
        is_size = key.startswith("n")
        if not math.isfinite(value) or (is_size and (value < 1 or value % 1)):
            kind = "whole number above zero" if is_size else "number with a decimal point"
            raise ValueError(f"{self.path} has {key}={self.entries[key]}; correct it to a {kind}.")
        return value

    @property
    def axes(self) -> list[int]:
        """The numbers of the axes that have several cells, slowest first, as NumPy orders them."""
        return [axis for axis in range(9, 0, -1) if self.number(f"n{axis}", 1) > 1]

    @property
    def shape(self) -> tuple[int, ...]:
        """The sizes of `axes`."""
        return tuple(int(self.number(f"n{axis}", 1)) for axis in self.axes)

    def values(self) -> Array:
        """Read the array, after checking that its file is as long as the header claims."""
        if self.end is not None and self.entries.get("in", "stdin") == "stdin":
            source, offset = self.path, self.end
        else:
            source, offset = _binary(self.path, self.entries["in"]), 0
        data_format = self.entries.get("data_format", "native_float").lower()
        return _values(self.path, source, offset, self.shape, data_format)


def read_rsf(path: Path) -> Grid:
    """Read a model or an image, with the grid that its header gives."""
    header = RsfHeader.read(path)
    if len(header.shape) not in (2, 3):
        raise ValueError(f"{path} has axes of sizes {header.shape[::-1]}; a model needs 2 or 3.")
    labels = [header.text(f"label{axis}") for axis in header.axes]
    grid = Grid(header.values(), _axes(labels), units=header.entries.get("unit") or None)
    upward = [bool(re.search(UPWARD, label)) and reading_release() >= 3 for label in labels]
    if any(upward):
        grid.axes = _axes(["depth" if up else label for up, label in zip(upward, labels, strict=True)])
        grid.differs_from_release_2 = True
    _set_lengths(grid, header, [-1 if up else 1 for up in upward])
    return grid


def _set_lengths(grid: Grid, header: RsfHeader, signs: list[int]) -> None:
    """Give the grid the header's steps and origin in m, or else the reason why they are in doubt.

    `signs` has -1 for an axis that points up.
    """
    signed = list(zip(signs, header.axes, strict=True))
    steps = tuple(sign * header.number(f"d{axis}", 0) for sign, axis in signed)
    starts = tuple(sign * header.number(f"o{axis}", 0) + 0 for sign, axis in signed)
    units = [header.text(f"unit{axis}") for axis in header.axes]
    stated = {unit for unit in units if unit}
    # One stated unit stands for all axes only if their steps are alike.
    if len(stated) == 1 and max(map(abs, steps)) < 20 * min(map(abs, steps)):
        units = [*stated] * len(units)
    if not all(steps):
        grid.spacing_doubt = "The header lacks a step (d1=, d2=, ...)."
    elif all(unit in LENGTHS for unit in units):
        factors = [LENGTHS[unit] for unit in units]
        grid.spacing, grid.origin = in_metres(steps, factors), in_metres(starts, factors)
        grid.feet = FOOT in factors
    elif not stated:
        grid.set_unitless_axes(steps, starts)
    else:
        grid.spacing_doubt = f"The axes' units are {units[::-1]}, not all lengths; a model must be in depth."
    if grid.origin is None and any(starts):
        grid.origin_doubt = f"The header's origin, {starts[::-1]} from o1= on, has no known unit."


def _axes(labels: list[str]) -> str:
    """Return the letters of the stored axes, slowest first. Unless labels say otherwise, they are y, x, z."""
    letters = [_letter(label) for label in labels]
    if len(labels) == 2:
        return "zx" if letters[0] == "z" or letters[1] in ("x", "y") else "xz"
    letters = [letter if letters.count(letter) == 1 else "" for letter in letters]
    spare = [letter for letter in "yxz" if letter not in letters]
    return "".join(letter or spare.pop(0) for letter in letters)


def _letter(label: str) -> str:
    """Return the letter of the axis that a label names, or nothing."""
    if "depth" in label:
        return "z"
    return label[0] if re.match(r"[xyz]\b", label) else ""


def _binary(header: Path, name: str) -> Path:
    """Return the file of values that a header names."""
    # Headers keep the absolute path of the machine that made them, so look beside the header too.
    for place in (header.parent / name, header.parent / PureWindowsPath(name).name):
        if os.path.isfile(place):  # unlike Path.is_file, it takes a name that is too long as absent
            return place
    raise FileNotFoundError(
        f"{header} keeps its values in {name}, which is missing. Put that file beside it."
    )


def _values(header: Path, source: Path, offset: int, shape: tuple[int, ...], data_format: str) -> Array:
    """Read the values that start at `offset` in `source`, as binary numbers or as text."""
    form, _, kind = data_format.partition("_")
    if form not in ("native", "xdr", "ascii") or kind not in _TYPES:
        raise ValueError(f"{header} has data_format={data_format}; convert it to native_float.")
    dtype = np.dtype((">" if form == "xdr" else "<") + _TYPES[kind])
    if form == "ascii":
        words = decode(source.read_bytes()[offset:], str(source)).split()
        has, needs, unit = len(words), math.prod(shape), "values"
    else:
        has, needs, unit = source.stat().st_size - offset, math.prod(shape) * dtype.itemsize, "bytes"
    if has != needs:
        raise ValueError(
            f"{header} claims {' x '.join(map(str, shape[::-1]))} values, {needs} {unit}, but {source.name} "
            f"has {has}. It is truncated, or n1=, n2=, ... are wrong."
        )
    check_fits(header, shape, dtype.itemsize)
    if form != "ascii":
        return np.fromfile(source, dtype, offset=offset).reshape(shape)
    try:
        return np.array(words, dtype).reshape(shape)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{source} holds a value that is no {kind} ({error!s:.80}). Correct it.") from None
