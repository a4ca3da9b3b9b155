"""Files of named arrays: HDF5, Julia's JLD, MATLAB and NumPy."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import scipy.io

from .._checks import Array
from . import _hdf5
from ._arrays import open_numpy
from ._stored import StoredArray, StoredArrays, choose

FORMATS = ("hdf5", "matlab", "numpy")


@contextmanager
def open_arrays(path: Path, format: str) -> Iterator[StoredArrays]:
    """Yield the arrays of a file in one of `FORMATS`."""
    if format == "hdf5":
        with _hdf5.opened(path) as file:
            yield _hdf5.stored_arrays(path, file)
    elif format == "numpy":
        with open_numpy(path) as arrays:
            yield arrays
    else:
        yield _matlab_arrays(path)


def read_arrays(path: Path, format: str, key: str | None) -> list[Array]:
    """Return one array, or those of a cell array. MATLAB's have their axes as MATLAB shows them."""
    if format == "hdf5":
        return _hdf5.read_arrays(path, key)
    with open_arrays(path, format) as arrays:
        cell_array = str(key).replace(".", "/")
        cells = [name for name in arrays if name.rpartition("/")[0] == cell_array and name[-1].isdigit()]
        return [arrays[name].load() for name in cells or [choose(path, arrays, key)]]


def _matlab_arrays(path: Path) -> StoredArrays:
    """Return the numeric arrays of a MATLAB file before version 7.3, which is when MATLAB took up HDF5."""
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            variables = scipy.io.loadmat(file)
    except Exception as error:  # SciPy lets through whatever its unpacking raises
        raise ValueError(
            f"{path} is truncated, damaged or no MATLAB file ({error}). Save it again."
        ) from None
    arrays: dict[str, StoredArray] = {}
    for name, value in variables.items():
        if not name.startswith("__"):
            arrays.update(_numeric_parts(name, value))
    return arrays


def _numeric_parts(name: str, value: object) -> Iterator[tuple[str, StoredArray]]:
    """Yield the numeric arrays in a MATLAB variable, with fields and cells named name/field and name/0."""
    if type(value) is not np.ndarray:
        return
    if value.dtype.kind in "biufc":
        yield name, StoredArray.holding(value)
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _numeric_parts(f"{name}/{field}", value[field].item())
    elif value.dtype.kind == "O":
        for index, cell in enumerate(value.ravel("F")):
            yield from _numeric_parts(f"{name}/{index}", cell)
