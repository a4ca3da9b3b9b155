"""Files of named arrays: HDF5, Julia's JLD, MATLAB and NumPy."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from .._checks import Array
from . import _hdf5
from ._arrays import choose, numpy_arrays
from ._grid import Grid

FORMATS = ("hdf5", "matlab", "numpy")


def matlab_arrays(path: Path) -> dict[str, Array]:
    """The numeric arrays of a file before version 7.3, with fields and cells as name/field and name/0."""
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            variables = scipy.io.loadmat(file)
    except Exception as error:  # SciPy lets through whatever its unpacking raises
        raise ValueError(
            f"{path} is truncated, damaged or no MATLAB file ({error}). Save it again."
        ) from None
    return dict(pair for name, value in variables.items() if name[:2] != "__" for pair in _walk(name, value))


def _walk(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    if type(value) is not np.ndarray:
        return
    if value.dtype.kind in "biufc":
        yield name, value
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _walk(f"{name}/{field}", value[field].item())
    elif value.dtype.kind == "O":
        for index, cell in enumerate(value.ravel("F")):
            yield from _walk(f"{name}/{index}", cell)


def read_matlab_grid(path: Path, key: str | None) -> Grid:
    """A model or an image."""
    arrays = matlab_arrays(path)
    return Grid(arrays[choose(path, {name: array.shape for name, array in arrays.items()}, key)])


def read_arrays(path: Path, format: str, key: str | None) -> list[Array]:
    """One array, or those of a cell array. MATLAB's have their axes as MATLAB shows them."""
    if format == "hdf5":
        return _hdf5.read_arrays(path, key)
    arrays = matlab_arrays(path) if format == "matlab" else numpy_arrays(path)
    name = str(key).replace(".", "/")
    cells = [
        array for each, array in arrays.items() if each.rpartition("/")[0] == name and each[-1].isdigit()
    ]
    return cells or [arrays[choose(path, {each: array.shape for each, array in arrays.items()}, key)]]
