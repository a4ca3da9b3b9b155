"""Atomic file writing."""

from __future__ import annotations

import math
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from . import _machine
from ._checks import Array


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` once the block succeeds.

    The temporary keeps the suffix, since writers choose their format from it. A failure to write names
    `path`, and says what is left there.
    """
    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {target}: create the folder {target.parent} first.")
    temporary = target.with_name(f".{target.stem}.{uuid.uuid4().hex[:8]}.part{target.suffix}")
    try:
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        # The block also reads and computes, and those errors are not the output's.
        elsewhere = error.filename is not None and str(error.filename) != str(temporary)
        if elsewhere or isinstance(error, FileExistsError | FileNotFoundError | ConnectionError):
            raise
        cause = os.strerror(error.errno) if error.errno else f"{str(error).rstrip('.')}; the disk may be full"
        left = "The earlier file of that name is unchanged" if target.exists() else "No part of it is left"
        text = f"Cannot write {target}: {cause}. {left}, and files written before it are whole"
        raise (OSError(error.errno, text) if error.errno else OSError(f"{text}.")) from error
    finally:
        temporary.unlink(missing_ok=True)


def put_array(file: BinaryIO, array: Array) -> None:
    """Write an array as .npy to an open file."""
    # Given the file itself, NumPy writes through C, and does not notice if the last buffer is lost.
    stream: Any = SimpleNamespace(write=file.write)
    np.save(stream, array)


def save_array(path: Path, array: Array) -> None:
    """Write a plain .npy file, whole or not at all."""
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        put_array(file, array)


class Member(NamedTuple):
    """An array in a .npz archive, as its header describes it.

    `stored` is the bytes that the archive has for it.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]
    stored: int

    @property
    def is_absurd(self) -> bool:
        """Whether it claims more values than it holds, or than fit in this machine's memory."""
        return math.prod(self.shape) * self.dtype.itemsize > min(self.stored, _machine.total())


def npz_members(archive: np.lib.npyio.NpzFile) -> dict[str, Member]:
    """Describe the arrays of an open archive by their names, without reading any of their values."""
    assert archive.zip is not None
    members = {}
    for entry in archive.zip.infolist():
        if entry.filename.endswith(".npy"):
            with archive.zip.open(entry) as stream:
                short_header = np.lib.format.read_magic(stream) == (1, 0)
                read = (
                    np.lib.format.read_array_header_1_0
                    if short_header
                    else np.lib.format.read_array_header_2_0
                )
                shape, _, dtype = read(stream)
            members[entry.filename.removesuffix(".npy")] = Member(shape, dtype, entry.file_size)
    return members
