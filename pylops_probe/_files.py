"""Atomic file writing."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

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


def put_array(file: Any, array: Array) -> None:
    """Write an array as .npy to an open file."""
    # Given the file itself, NumPy writes through C, and does not notice if the last buffer is lost.
    stream: Any = SimpleNamespace(write=file.write)
    np.save(stream, array)


def save_array(path: Path, array: Array) -> None:
    """Write a plain .npy file, whole or not at all."""
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        put_array(file, array)
