"""NumPy and raw binary files."""

from __future__ import annotations

import json
import math
import re
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._checks import Array, real_array
from .._coordinates import as_line
from .._files import put_array
from ..model import Model
from ._formats import check_version, look_like_floats, version_for
from ._grid import Grid, check_fits

# NumPy ignores what follows the array in a .npy file, so ours keep their grid there.
_TRAILER = b"\npylops_probe "


def listing(shapes: dict[str, tuple[int, ...]]) -> str:
    """Arrays with their shapes. Those numbered in a cell array are listed once, by its name."""
    entries: dict[str, list[tuple[int, ...]]] = {}
    for name, shape in shapes.items():
        entries.setdefault(re.sub(r"/\d+$", "", name), []).append(shape)
    counted = (f"'{name}' {f'{len(each)} of ' * (len(each) > 1)}{each[0]}" for name, each in entries.items())
    return ", ".join(counted) or "nothing"


def choose(path: Path, shapes: dict[str, tuple[int, ...]], key: str | None) -> str:
    """The name of the array to read from a file that may hold several."""
    grids = {name: shape for name, shape in shapes.items() if sum(size > 1 for size in shape) in (2, 3)}
    if key is None and len(grids) == 1:
        return next(iter(grids))
    if key is None and len(shapes) == 1:
        return next(iter(shapes))
    # MATLAB writes a structure's field as model.vp.
    for name in () if key is None else (str(key).lstrip("/"), str(key).replace(".", "/")):
        if name in shapes:
            return name
    cause = f"no array {key!r}" if key else "several arrays" if grids else "no 2D or 3D array"
    raise ValueError(
        f"{path} has {cause}: it holds {listing(grids or shapes)}. Name the one to read with key=."
    )


def own_grid(path: Path, values: Array, kind: str, spacing: Any, origin: Any, line: Any) -> Grid:
    """The grid of a file that we wrote."""
    sized = values.ndim in (2, 3) and np.shape(spacing) == np.shape(origin) == (values.ndim,)
    if not (sized and real_array([spacing, origin], f"The grid in {path}")[0].min() > 0):
        raise ValueError(
            f"{path} is damaged: its spacing or origin does not match its array. Write it again."
        )
    axes = "xz" if values.ndim == 2 else "xyz"
    grid = Grid(values, axes, tuple(spacing), tuple(origin), "m/s" if kind == "model" else None, kind)
    grid.line = None if line is None else as_line(line)
    return grid


def numpy_arrays(path: Path) -> dict[str, Array]:
    """The arrays of a .npz file, or the mapped one of a .npy file. Pickles are never loaded."""
    damage = (
        ValueError,
        EOFError,
        OverflowError,
        MemoryError,
        SyntaxError,
        TokenError,
        zipfile.BadZipFile,
        zlib.error,
    )
    try:
        # Mapping checks the header's claim against the file's size without reading.
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(stored, np.ndarray):
            return {"": stored}
        with stored:
            return {name: np.asarray(stored[name]) for name in stored.files}
    except damage as error:
        raise ValueError(
            f"{path} is truncated, damaged or no NumPy file of numbers ({str(error).split('.')[0]}). "
            "Save it again."
        ) from None


def read_numpy(path: Path, key: str | None) -> Grid:
    """A .npy file, or one array of a .npz file."""
    arrays = numpy_arrays(path)
    if not isinstance(stored := arrays.get(""), np.memmap):
        return Grid(arrays[choose(path, {name: array.shape for name, array in arrays.items()}, key)])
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
    """Write a model or an image."""
    entry = {
        "kind": kind,
        "version": version_for(model.line),
        "spacing": model.spacing,
        "origin": model.origin,
    }
    entry |= {"line": model.line} if model.line else {}
    with path.open("wb") as file:
        put_array(file, values)
        file.write(_TRAILER + json.dumps(entry).encode())


def read_raw(path: Path, shape: tuple[int, ...] | None, dtype: DTypeLike | None) -> Grid:
    """Bare numbers."""
    size = path.stat().st_size
    if shape is None:
        raise ValueError(
            f"{path} is in no format that is known here. If it is raw binary ({size // 4} float32 values), "
            "give shape=(nx, nz) or (nx, ny, nz) and spacing=; if not, give format=."
        )
    count = math.prod(shape)
    try:
        types = [np.dtype(name) for name in (["<f4", ">f4", "<f8", ">f8"] if dtype is None else [dtype])]
    except TypeError:
        raise ValueError(f"dtype must be a NumPy type such as '<f4' or '>i2', got {dtype!r}.") from None
    fits = [kind for kind in types if count * kind.itemsize == size and kind.kind in "fiu"]
    if not fits:
        raise ValueError(
            f"{path} has {size} bytes, but shape {shape} needs {count * types[0].itemsize} as "
            f"{types[0].name}. It is truncated or has a header, or shape= or dtype= is wrong."
        )
    check_fits(path, shape, fits[0].itemsize)
    values = np.fromfile(path, fits[0])
    if dtype is None:
        sample = values[:: max(1, count // 10007)]
        fits = [kind for kind in fits if look_like_floats(sample.view(kind))]
        if len(fits) != 1:
            raise ValueError(
                f"The values in {path} do not tell their type and byte order. Give dtype=, such as '<f4' for "
                "little-endian float32 or '>i4' for big-endian int32."
            )
    return Grid(values.view(fits[0]))
