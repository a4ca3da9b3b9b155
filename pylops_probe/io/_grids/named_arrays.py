"""Models and images in files of named arrays: HDF5, JLD, MATLAB and .npz."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._releases import reading_release
from ...rock.properties import OPTIONAL_ARRAYS, OPTIONAL_ROCK
from .. import _hdf5
from .._containers import open_arrays
from .._formats import check_kind
from .._grid import Grid, as_float, axis_letters, own_grid
from .._stored import StoredArray, StoredArrays, choose
from .coordinates import add_coordinates, beside, note_unused_origin

if TYPE_CHECKING:
    import h5py


def read_named_grid(path: Path, format: str, key: str | None, wanted: str | None) -> Grid:
    """Read the array that `key` names, or else the only one that can be the rock property `wanted`."""
    if format == "hdf5":
        return _read_hdf5(path, key, wanted)
    with open_arrays(path, format) as arrays:
        name = choose(path, arrays, key, wanted)
        grid = Grid(arrays[name].load(), label=name)
        add_coordinates(grid, beside(arrays, name), lambda other, key: None)
        note_unused_origin(grid, beside(arrays, name))
        return grid


def _read_hdf5(path: Path, key: str | None, wanted: str | None) -> Grid:
    """Read a dataset, with the grid that we, JUDI or netCDF stored beside it."""
    with _hdf5.opened(path) as file:
        kind, arrays = _hdf5.own_kind(path, file), _hdf5.stored_arrays(path, file)
        check_kind(path, kind, *_hdf5.NAMES)
        if (
            kind
            and key is None
            and _hdf5.NAMES[kind] in arrays
            and (kind == "image" or wanted in (None, "vp"))
        ):
            key = _hdf5.NAMES[kind]
        name = choose(path, arrays, key, wanted)
        if kind and name in (_hdf5.NAMES[kind], *OPTIONAL_ROCK):
            return _own_hdf5(path, file, arrays, name, "image" if name in OPTIONAL_ROCK else kind)
        grid = Grid(arrays[name].load(), units=_hdf5.text_attribute(file[name], "units"), label=name)
        _unpack(grid, file[name])
        grid.reversed = _hdf5.is_from_matlab(file[name])
        _add_judi_grid(path, grid, name, arrays)
        if not grid.usual_axes:
            group, others = file[name].parent, beside(arrays, name)
            add_coordinates(grid, others, lambda other, key: _hdf5.text_attribute(group[other], key))
            grid.axes = grid.axes or _axes_by_scales(file[name], grid)
            note_unused_origin(grid, others | _attributes(group) | _attributes(file[name]))
        return grid


def _attributes(holder: h5py.HLObject) -> dict[str, StoredArray]:
    """Return the attributes of a group or a dataset that are numbers."""
    numeric = (name for name in holder.attrs if holder.attrs.get_id(name).dtype.kind in "iuf")
    return {name: StoredArray.holding(np.asarray(holder.attrs[name])) for name in numeric}


def _unpack(grid: Grid, dataset: h5py.Dataset) -> None:
    """Apply netCDF's scale and offset, with which values are often packed into integers."""
    numbers = {
        name: array.load().item() for name, array in _attributes(dataset).items() if array.shape in ((), (1,))
    }
    scale, offset = numbers.get("scale_factor", 1), numbers.get("add_offset", 0)
    if (scale, offset) != (1, 0) and grid.values.dtype.kind in "iuf" and reading_release() >= 3:
        missing = grid.values == numbers.get("_FillValue", np.nan)
        grid.values = np.where(missing, np.nan, as_float(grid.values) * scale + offset)
        grid.differs_from_release_2 = True


def _axes_by_scales(dataset: h5py.Dataset, grid: Grid) -> str | None:
    """Return the order of the axes, if each has one of the coordinates attached to it, as in netCDF."""
    letters = {vector.name: letter for letter, vector in grid.coordinates.items()}
    attached = (
        [scale.name.rpartition("/")[2] for axis in dataset.dims for scale in axis.values()[:1]]
        if letters
        else []
    )
    return (
        "".join(map(letters.__getitem__, attached))
        if letters and sorted(attached) == sorted(letters)
        else None
    )


def _own_hdf5(path: Path, file: h5py.File, arrays: StoredArrays, name: str, kind: str) -> Grid:
    """Read a dataset of a file that we wrote. A model brings its other properties along."""
    place = file.attrs["spacing"], file.attrs["origin"], _hdf5.own_line(file)
    grid = own_grid(path, arrays[name].load(), kind, *place)
    if kind == "model":
        grid.properties = {other: arrays[other].load() for other in OPTIONAL_ARRAYS if other in arrays}
        if law := _hdf5.text_attribute(file, "density"):
            grid.properties["density"] = law
    return grid


def _short_list(array: StoredArray | None) -> tuple[float, ...]:
    """Return a list of up to three numbers, which Julia may have saved as a tuple; or else nothing."""
    if array is None or math.prod(array.shape) not in (1, 2, 3):
        return ()
    stored = np.asarray(array.load())
    items = stored.ravel()[0].tolist() if stored.dtype.names else stored.ravel().tolist()
    return tuple(items) if all(isinstance(item, int | float) for item in items) else ()


def _add_judi_grid(path: Path, grid: Grid, name: str, arrays: StoredArrays) -> None:
    """Take the sizes n, steps d and origin o that JUDI stores beside an array, if they are there.

    JUDI lists them from x to z, and Julia stores the array's axes in the reverse order.
    """
    group, slash, short_name = name.rpartition("/")
    n, d, o = (_short_list(arrays.get(group + slash + letter)) for letter in "ndo")
    shape = grid.values.shape
    if not len(n) == len(d) == len(o) == len(shape):
        return
    if n not in (shape, shape[::-1]):
        raise ValueError(f"{path} gives n = {n}, but '{name}' has shape {shape}. Correct the file.")
    stored_order = slice(None, None, -1 if shape == n[::-1] else 1)
    grid.usual_axes = axis_letters(len(n))[stored_order]
    # Equal sizes do not tell a file written by Julia from one written by Python.
    if (n, d, o) != (n[::-1], d[::-1], o[::-1]):
        grid.axes = grid.usual_axes
    grid.set_unitless_axes(d[stored_order], o[stored_order])
    if grid.units is None and short_name in ("m", "m0") and 0.005 < np.median(grid.values) < 1:
        grid.units = "s2/km2"
