"""Telling file formats apart, and the versions of those that we write."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from .._checks import Array
from .._coordinates import Line
from .._wording import phrase, sequence
from ._seg2 import byte_order

SHOT_FORMATS = ("segy", "su", "seg2", "hdf5", "matlab", "numpy", "rsf", "text")
GRID_FORMATS = ("segy", "su", "rsf", "hdf5", "matlab", "numpy", "raw", "text")
# Version 2 adds the line on the map. Version 3 adds receiver gathers, angle gathers, and SEG-Y whose polarity
# code turns its hydrophones. Each file is written in the oldest version that holds it.
VERSION = 3
FOOT = 0.3048
# The metres in each unit of length that a file may name.
LENGTHS = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0),
    **dict.fromkeys(("ft", "feet"), FOOT),
    "cm": 0.01,
    "mm": 0.001,
    "kft": 1000 * FOOT,
}
# The words by which a file says that a length points up.
UPWARD = r"elev|height|altitude"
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

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
# Files that people mistake for ours, by a pattern of their first bytes.
_UNREAD_FORMATS = {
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


def marked_format(path: Path) -> str | None:
    """Return the format that a file's first bytes, or else its suffix, announce. None means neither does."""
    with path.open("rb") as file:
        head = file.read(4104)
    suffix = path.suffix.lower()
    if any(head.startswith(_HDF5_MARK, start) for start in (0, 512, 1024, 2048, 4096)):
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
    if byte_order(head):
        return "seg2"
    other = next((name for mark, name in _UNREAD_FORMATS.items() if re.match(mark, head)), None)
    if other or suffix in (".segd", ".sgd"):
        raise ValueError(f"{path} is {other or 'SEG-D'}, which is not read here. Convert it to SEG-Y.")
    format = SUFFIXES.get(suffix)
    # These formats always start with their mark, which a file that is merely cut still has.
    if format in ("hdf5", "numpy", "seg2") and len(head) > 8:
        raise ValueError(
            f"{path} does not start as a {suffix} file does, so it is in another format. Give format=."
        )
    return format


def version_for(line: Line | None) -> int:
    """Return the oldest format version that holds a file's contents, so that earlier releases can read it."""
    return 1 if line is None else 2


def check_version(path: Path, version: object) -> None:
    """Refuse one of our files that a later release wrote."""
    if not str(version).isdecimal():
        raise ValueError(f"{path} is damaged: its format version is {version!r}. Write it again.")
    if int(str(version)) > VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than the {VERSION} that this release reads. "
            "Upgrade pylops-probe."
        )


def check_kind(path: Path, kind: str | None, *wanted: str) -> None:
    """Refuse one of our files that holds something else."""
    if kind is not None and kind not in wanted:
        raise ValueError(f"{path} is a file of kind '{kind}'; read it with {reader_of(kind)}.")


def reader_of(kind: str) -> str:
    """Return what the user calls the reader of a kind of file: a function, or a job's table."""
    readers = {
        "shots": phrase(python="read_shots", job="[data]"),
        "model": phrase(python="read_model", job="[model]"),
        "gathers": phrase(python="read_image", job="pylops_probe.io.read_image, in Python"),
        "image": phrase(python="read_image", job="pylops_probe.io.read_image, in Python"),
    }
    return readers.get(kind, "another tool")


def shape_keyword() -> str:
    """Return the keyword `shape` with both of its forms, for a message."""
    return f"shape={sequence('nx, nz')} or {sequence('nx, ny, nz')}"


def look_like_floats(values: Array) -> bool:
    """Return whether numbers have the sizes of real data. With the wrong byte order, half of them do not."""
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values[values != 0])
        return not sizes.size or bool(np.mean((sizes > 1e-20) & (sizes < 1e15)) > 0.9)
