"""Madagascar RSF files."""

from __future__ import annotations

import math
import os
import re
from pathlib import Path, PureWindowsPath

import numpy as np

from .._checks import Array
from ._formats import FOOT, LENGTHS
from ._grid import Grid, check_fits
from ._tables.text import decode

_END_OF_HEADER = b"\x0c\x0c\x04"
_TYPES = {"float": "f4", "double": "f8", "int": "i4", "short": "i2", "long": "i8", "uchar": "u1"}
_ENTRY = re.compile(
    r"""(?<![\w.])(\w+)[^\S\n]*=[^\S\n]*(?:["“”]([^"“”\n]*)["“”]|'([^'\n]*)'|([^\s=]+)(?!\S))"""
)


def read_rsf(path: Path) -> Grid:
    """A model or an image. The header is a history, so the last value of each key holds."""
    with path.open("rb") as file:
        head, mark, _ = file.read(1 << 22).partition(_END_OF_HEADER)
    text = re.sub(r"(?m)^\s*#.*$", "", decode(head, str(path)))
    entries = {key.lower(): "".join(value).strip() for key, *value in _ENTRY.findall(text)}

    def number(key: str, default: float) -> float:
        try:
            value = float(entries.get(key, default))
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or (key[0] == "n" and (value < 1 or value % 1)):
            kind = "whole number above zero" if key[0] == "n" else "number with a decimal point"
            raise ValueError(f"{path} has {key}={entries[key]}; correct it to a {kind}.")
        return value

    if "n1" not in entries or not ("in" in entries or mark):
        raise ValueError(
            f"{path} is not a whole RSF header: it lacks n1= or in=. Copy it again, or give format=."
        )
    # Slowest axis first, as NumPy has them.
    used = [axis for axis in range(9, 0, -1) if number(f"n{axis}", 1) > 1]
    shape = tuple(int(number(f"n{axis}", 1)) for axis in used)
    if len(shape) not in (2, 3):
        raise ValueError(f"{path} has axes of sizes {shape[::-1]}; a model needs 2 or 3.")
    embedded = mark and entries.get("in", "stdin") == "stdin"
    source, offset = (path, len(head) + len(mark)) if embedded else (_binary(path, entries["in"]), 0)
    values = _values(path, source, offset, shape, entries.get("data_format", "native_float").lower())

    names, units = ([entries.get(f"{key}{axis}", "").lower() for axis in used] for key in ("label", "unit"))
    grid = Grid(values, _axes(names), units=entries.get("unit") or None)
    stated = {unit for unit in units if unit}
    # One stated unit stands for all axes only if their steps are alike.
    steps, starts = (tuple(number(f"{key}{axis}", 0) for axis in used) for key in "do")
    if len(stated) == 1 and max(map(abs, steps)) < 20 * min(map(abs, steps)):
        units = [*stated] * len(used)
    if not all(steps):
        grid.spacing_doubt = "The header lacks a step (d1=, d2=, ...)."
    elif all(unit in LENGTHS for unit in units):
        factors = [LENGTHS[unit] for unit in units]
        grid.spacing, grid.origin = (
            tuple(float(f"{value:.13g}") for value in np.multiply(lengths, factors))
            for lengths in (steps, starts)
        )
        grid.feet = FOOT in factors
    elif not stated:
        grid.set_unitless_axes(steps, starts)
    else:
        grid.spacing_doubt = f"The axes' units are {units[::-1]}, not all lengths; a model must be in depth."
    if grid.origin is None and any(starts):
        grid.origin_doubt = f"The header's origin, {starts[::-1]} from o1= on, has no known unit."
    return grid


def _axes(names: list[str]) -> str:
    """Madagascar's order is z, x, y from the fastest axis on, unless labels say otherwise."""
    letters = ["z" if "depth" in name else name[:1] if re.match(r"[xyz]\b", name) else "" for name in names]
    if len(names) == 2:
        return "zx" if letters[0] == "z" or letters[1] in ("x", "y") else "xz"
    letters = [letter if letters.count(letter) == 1 else "" for letter in letters]
    spare = [letter for letter in "yxz" if letter not in letters]
    return "".join(letter or spare.pop(0) for letter in letters)


def _binary(header: Path, name: str) -> Path:
    # Headers keep the absolute path of the machine that made them, so look beside the header too.
    for place in (header.parent / name, header.parent / PureWindowsPath(name).name):
        if os.path.isfile(place):  # unlike Path.is_file, it takes a name that is too long as absent
            return place
    raise FileNotFoundError(
        f"{header} keeps its values in {name}, which is missing. Put that file beside it."
    )


def _values(header: Path, source: Path, offset: int, shape: tuple[int, ...], data_format: str) -> Array:
    form, _, kind = data_format.partition("_")
    if form not in ("native", "xdr", "ascii") or kind not in _TYPES:
        raise ValueError(f"{header} has data_format={data_format}; convert it to native_float.")
    dtype = np.dtype((">" if form == "xdr" else "<") + _TYPES[kind])
    count, unit = math.prod(shape), "values" if form == "ascii" else "bytes"
    words = decode(source.read_bytes()[offset:], str(source)).split() if form == "ascii" else []
    has, needs = (
        (len(words), count) if form == "ascii" else (source.stat().st_size - offset, count * dtype.itemsize)
    )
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
