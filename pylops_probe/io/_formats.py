"""Telling file formats apart, and the versions of those that we write."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array

SHOT_FORMATS = ("segy", "su", "seg2", "hdf5", "matlab", "numpy")
GRID_FORMATS = ("segy", "su", "rsf", "hdf5", "matlab", "numpy", "raw", "text")
VERSION = 2  # version 2 adds the line on the map; a file without one is still written as 1
FOOT = 0.3048
LENGTHS = {"m": 1.0, "km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": FOOT, "feet": FOOT, "kft": 1000 * FOOT} | {
    prefix + name: factor
    for prefix, factor in (("", 1.0), ("kilo", 1000.0))
    for name in ("meter", "meters", "metre", "metres")
}
SUFFIXES = {
    ".segy": "segy",
    ".sgy": "segy",
    ".su": "su",
    ".sg2": "seg2",
    ".seg2": "seg2",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".jld": "hdf5",
    ".jld2": "hdf5",
    ".mat": "matlab",
    ".npy": "numpy",
    ".npz": "numpy",
    ".rsf": "rsf",
    ".txt": "text",
    ".csv": "text",
    ".tsv": "text",
    ".xyz": "text",
}

_HDF5 = b"\x89HDF\r\n\x1a\n"
_OTHERS = {
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff[\xe0\xe1]..(JFIF|Exif)": "a picture",
    rb"II\*\0\x08\0\0\0|MM\0\*\0\0\0\x08": "a TIFF picture",
    rb"CDF[\1\2\5]\0": "classic NetCDF",
    rb"\xd0\xcf\x11\xe0\xa1\xb1": "an old Excel or Word file",
    rb"(?i)\s*<(!doctype html|html)": "a web page, perhaps from a failed download",
    rb"\d{6}[DRQM][ \0][\w ]{12}": "miniSEED",
    rb"[ \d]{4}SD\d\.\d": "SEG-D",
    rb"VBS\0": "ZGY",
}
_READERS = {"shots": "read_shots", "model": "read_model", "image": "read_image"}


def marked_format(path: Path) -> str | None:
    """The format that a file's first bytes, or else its suffix, announce."""
    with path.open("rb") as file:
        head = file.read(4104)
    suffix = path.suffix.lower()
    if any(head.startswith(_HDF5, start) for start in (0, 512, 1024, 2048, 4096)):
        return "hdf5"
    if head.startswith(b"\x93NUMPY") or (suffix == ".npz" and head.startswith(b"PK")):
        return "numpy"
    if head.startswith((b"\x1f\x8b\x08", b"PK\x03\x04", b"\xfd7zXZ", b"BZh9")):
        fix = "Save the sheet as CSV" if suffix in (".xlsx", ".ods") else "Unpack it first"
        raise ValueError(f"{path} is a compressed archive. {fix}.")
    if head.startswith(b"version https://git-lfs"):
        raise ValueError(f"{path} is a Git LFS pointer, not the data. Fetch it with `git lfs pull`.")
    if head.startswith(b"MATLAB 5"):
        return "matlab"
    if head.startswith((b"\x55\x3a\1\0", b"\x3a\x55\0\1")) and head[8:9] in (b"\1", b"\2"):
        return "seg2"
    other = next((name for mark, name in _OTHERS.items() if re.match(mark, head)), None)
    if other or suffix in (".segd", ".sgd"):
        raise ValueError(f"{path} is {other or 'SEG-D'}, which is not read here. Convert it to SEG-Y.")
    format = SUFFIXES.get(suffix)
    # These formats always start with their mark, which a file that is merely cut still has.
    if format in ("hdf5", "numpy", "seg2") and len(head) > 8:
        raise ValueError(
            f"{path} does not start as a {suffix} file does, so it is in another format. Give format=."
        )
    return format


def version_for(line: Any) -> int:
    """The oldest version that holds a file's contents, so that earlier releases read what they can."""
    return 1 if line is None else 2


def check_version(path: Path, version: Any) -> None:
    """Refuse one of our files that a later release wrote."""
    if not str(version).isdecimal():
        raise ValueError(f"{path} is damaged: its format version is {version!r}. Write it again.")
    if int(version) > VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than the {VERSION} that this release reads. "
            "Upgrade pylops-probe."
        )


def check_kind(path: Path, kind: str | None, *wanted: str) -> None:
    """Refuse one of our files that holds something else."""
    if kind is not None and kind not in wanted:
        raise ValueError(
            f"{path} is a file of kind '{kind}'; read it with {_READERS.get(kind, 'another tool')}."
        )


def look_like_floats(values: Array) -> bool:
    """Whether numbers have sizes that data have; with the wrong byte order, half of them do not."""
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values[values != 0])
        return not sizes.size or bool(np.mean((sizes > 1e-20) & (sizes < 1e15)) > 0.9)
