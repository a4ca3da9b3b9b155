"""NumPy's .npy and .npz files, and raw binary files. Pickles are never loaded."""

from __future__ import annotations

import errno
import functools
import json
import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError

import numpy as np
from numpy.typing import DTypeLike

from .._checks import Array
from .._files import npz_members, put_array
from .._wording import literal
from ..model import Model
from ._formats import check_version, look_like_floats, shape_keyword, version_for
from ._grid import Grid, check_fits, own_grid
from ._stored import StoredArray, StoredArrays

# NumPy ignores what follows the array in a .npy file, so ours keep their grid there.
_TRAILER = b"\npylops_probe "
# What NumPy and zipfile raise on a damaged file.
_DAMAGE = (
    ValueError,
    EOFError,
    OverflowError,
    MemoryError,
    SyntaxError,
    TokenError,
    NotImplementedError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    """Turn the errors of reading a damaged file into one that names it."""
    try:
        yield
    except (*_DAMAGE, OSError) as error:
        # A damaged archive makes zipfile seek to before its start. Other system errors are not the file's.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        raise ValueError(
            f"{path} is truncated, damaged or no NumPy file of numbers ({str(error).split('.')[0]}). "
            "Save it again."
        ) from None


def is_archive(path: Path) -> bool:
    """Return whether a NumPy file is a .npz archive, whatever its suffix."""
    with path.open("rb") as file:
        return file.read(2) == b"PK"


def _mapped(path: Path) -> np.memmap:
    """Map a .npy file, which checks its header's claim against its size without reading the values."""
    with _reporting_damage(path):
        return np.load(path, mmap_mode="r", allow_pickle=False)


@contextmanager
def open_numpy(path: Path) -> Iterator[StoredArrays]:
    """Yield the arrays of a .npz file, or the one of a .npy file, whose name is empty."""
    if not is_archive(path):
        yield {"": StoredArray.holding(_mapped(path))}
        return
    with _reporting_damage(path):
        archive = np.load(path, allow_pickle=False)
    with archive:
        with _reporting_damage(path):
            members = npz_members(archive)

        def load(name: str) -> Array:
            if members[name].is_absurd:
                raise ValueError(
                    f"{path} is damaged: '{name}' claims the shape {members[name].shape}. Save it again."
                )
            with _reporting_damage(path):
                return np.asarray(archive[name])

        # Notes, which NumPy pickles, are left alone.
        numeric = {name: member for name, member in members.items() if not member.dtype.hasobject}
        yield {
            name: StoredArray(member.shape, functools.partial(load, name)) for name, member in numeric.items()
        }


def read_npy(path: Path) -> Grid:
    """Read a .npy file, with the grid that follows its array if we wrote it."""
    stored = _mapped(path)
    check_fits(path, stored.shape, stored.itemsize)
    with path.open("rb") as file:
        file.seek(stored.offset + stored.nbytes)
        rest = file.read(4096)
    if not rest.startswith(_TRAILER):
        return Grid(np.array(stored))
    try:
        entry = json.loads(rest.removeprefix(_TRAILER))
        check_version(path, entry["version"])
        place = entry["spacing"], entry["origin"], entry.get("line")
        return own_grid(path, np.array(stored), entry["kind"], *place)
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError):
        raise ValueError(f"{path} is truncated or damaged after its array. Write it again.") from None


def write_numpy(path: Path, values: Array, model: Model, kind: str) -> None:
    """Write a model or an image as a .npy file, followed by a line of JSON with its grid."""
    entry = {
        "kind": kind,
        "version": version_for(model.line),
        "spacing": model.spacing,
        "origin": model.origin,
    }
    if model.line:
        entry["line"] = model.line
    with path.open("wb") as file:
        put_array(file, values)
        file.write(_TRAILER + json.dumps(entry).encode())


def read_raw(path: Path, shape: tuple[int, ...] | None, dtype: DTypeLike | None) -> Grid:
    """Read a file of bare numbers as a flat array.

    Without a `dtype`, they are floats of the size that fits the file, in the byte order in which they look
    like real data.
    """
    size = path.stat().st_size
    if shape is None:
        raise ValueError(
            f"{path} is in no format that is known here. If it is raw binary ({size // 4} float32 values), "
            f"give {shape_keyword()} and spacing=; if not, give format=."
        )
    count = math.prod(shape)
    try:
        types = [np.dtype(name) for name in (["<f4", ">f4", "<f8", ">f8"] if dtype is None else [dtype])]
    except TypeError:
        raise ValueError(f"dtype must be a NumPy type such as '<f4' or '>i2', got {dtype!r}.") from None
    fitting = [kind for kind in types if count * kind.itemsize == size and kind.kind in "fiu"]
    if not fitting:
        raise ValueError(
            f"{path} has {size} bytes, but shape {literal(shape)} needs {count * types[0].itemsize} as "
            f"{types[0].name}. It is truncated or has a header, or shape= or dtype= is wrong."
        )
    check_fits(path, shape, fitting[0].itemsize)
    values = np.fromfile(path, fitting[0])
    if dtype is None:
        sample = values[:: max(1, count // 10007)]
        fitting = [kind for kind in fitting if look_like_floats(sample.view(kind))]
        if len(fitting) != 1:
            raise ValueError(
                f"The values in {path} do not tell their type and byte order. Give dtype=, such as '<f4' for "
                "little-endian float32 or '>i4' for big-endian int32."
            )
    return Grid(values.view(fitting[0]))
