"""Telling file formats apart, and the versions of those that we write."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array

VERSION = 1
FOOT = 0.3048
SUFFIXES = {
    ".segy": "segy",
    ".sgy": "segy",
    ".su": "su",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".npy": "numpy",
    ".npz": "numpy",
    ".rsf": "rsf",
    ".txt": "text",
    ".csv": "text",
    ".tsv": "text",
    ".xyz": "text",
}

_HDF5 = b"\x89HDF\r\n\x1a\n"
_READERS = {"shots": "read_shots", "model": "read_model", "image": "read_image"}


def marked_format(path: Path) -> str | None:
    """The format that a file's first bytes, or else its suffix, announce."""
    with path.open("rb") as file:
        head = file.read(520)
    suffix = path.suffix.lower()
    if head.startswith(_HDF5) or head[512:] == _HDF5:
        return "hdf5"
    if head.startswith(b"\x93NUMPY") or suffix == ".npz":
        return "numpy"
    if head.startswith((b"\x1f\x8b\x08", b"PK\x03\x04", b"\xfd7zXZ", b"BZh9")):
        fix = "Save the sheet as CSV" if suffix in (".xlsx", ".ods") else "Unpack it first"
        raise ValueError(f"{path} is a compressed archive. {fix}.")
    if head.startswith(b"version https://git-lfs"):
        raise ValueError(f"{path} is a Git LFS pointer, not the data. Fetch it with `git lfs pull`.")
    if head.startswith(b"MATLAB 5"):
        raise ValueError(
            f"{path} is an old MATLAB file. Save it with -v7.3, or load it with scipy.io.loadmat."
        )
    return SUFFIXES.get(suffix)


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
