"""The ground's surface on a model's columns, from a number, rows of points, or a file."""

from __future__ import annotations

import os
import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import griddata
from scipy.spatial import QhullError

from ..._checks import Array, real_array
from ..._coordinates import Line, from_map
from ..._releases import reading_release
from ...rock.resampling import Axis
from .._containers import FORMATS, open_arrays
from .._findings import Findings, span
from .._formats import UPWARD
from .._paths import PathLike, existing
from .._segy.depth_headers import along_line, as_topography
from .._stored import choose, words_in
from .._tables.columns import read_ground
from .._tables.table import read_table
from .axes import arrange
from .coordinates import beside
from .loading import GridFile, grid_format, load_grid

_SURFACE_NAMES = UPWARD + "|topo|surface|ground"


def _profile(rows: Array, x: Axis, line: Line | None, findings: Findings) -> Array:
    """Interpolate rows of (x, z) or (easting, northing, z) to the columns of a 2D model."""
    known, depths = along_line(as_topography(rows), line, findings).T
    if min(x.stop, known[-1]) - max(x.start, known[0]) <= 0:
        findings.doubt(
            "origin",
            f"The surface's points lie from x = {span(known)} m, beside the model's {span(x.positions)} m, "
            "so the ground is taken as flat.",
        )
    return np.interp(x.positions, known, depths)


def _scattered(rows: Array, axes: tuple[Axis, ...], line: Line | None, findings: Findings) -> Array:
    """Interpolate rows of (x, y, z) to the columns of a 3D model.

    Beyond the points, the nearest one holds.
    """
    columns = np.stack(np.meshgrid(axes[0].positions, axes[1].positions, indexing="ij"), axis=-1)
    low, high = columns[0, 0], columns[-1, -1]

    def overlap(points: Array) -> bool:
        return bool(((points.max(axis=0) >= low) & (points.min(axis=0) <= high)).all())

    points = rows[:, :2]
    if line and not overlap(points):
        points = from_map(points, line)
    if not overlap(points):
        raise findings.fatal(
            "The surface's points all lie beside the model. Give x and y in the model's coordinates."
        )
    nearest = griddata(points, rows[:, 2], columns, method="nearest")
    try:
        linear = griddata(points, rows[:, 2], columns, method="linear")
    except (QhullError, ValueError):  # they lie on one line
        return nearest
    return np.where(np.isnan(linear), nearest, linear)


def _from_table(path: Path, shape: tuple[int, ...], datum: float) -> Array | None:
    """Return a text file's rows of x, (y,) z, or its one z for each column. None means a 2D array."""
    if len(shape) == 2:
        if reading_release() < 3:
            return None
        table = read_table(path)
        if (table.width != 3 and not table.names) or (len(table.rows), table.width) in (shape, shape[::-1]):
            return None
    rows, says = read_ground(path)
    if reading_release() < 3:  # when a column named depth was turned, and one named elevation was not
        rows[:, -1] *= -1 if says == "depth" else 1
    elif says == "elevation":
        rows[:, -1] = datum - rows[:, -1]
    return rows[:, 0] if rows.shape == (*shape, 1) else rows


def _from_arrays(
    path: Path, format: str, key: str | None, shape: tuple[int, ...], datum: float
) -> Array | None:
    """Return the same from a file of arrays, in which one is named like a surface or is the only one."""
    with open_arrays(path, format) as arrays:
        named = [name for name in arrays if re.search(_SURFACE_NAMES, name, re.IGNORECASE)]
        named = [name for name in named if len(arrays[name].sizes) <= 2]
        if key is None and len(named) != 1 and len(shape) == 2:
            return None
        if key is None and len(named) != 1:
            named = [name for name in arrays if words_in(name) in (["z"], ["depth"])]
        name = named[0] if key is None and len(named) == 1 else choose(path, arrays, key)
        values = real_array(arrays[name].load(), f"The surface in {path}", float).squeeze()
        others = {other.lower(): array for other, array in beside(arrays, name).items()}
        vectors = [others[letter] for letter in "xy"[: len(shape)] if letter in others]
        places = [real_array(vector.load(), f"x and y in {path}", float).squeeze() for vector in vectors]
    if re.search(UPWARD + "|topo", name, re.IGNORECASE):
        values = datum - values
    if len(places) == values.ndim == 2 and all(place.ndim == 1 for place in places):
        sizes = tuple(map(len, places))
        # Where the sizes are equal, x comes first, as in a model.
        values = values if values.shape == sizes else values.T
        places = list(np.meshgrid(*places, indexing="ij"))
    if len(places) == len(shape) and all(place.shape == values.shape for place in places):
        return np.column_stack([array.ravel() for array in (*places, values)])
    return values.T if values.shape != shape and values.shape == shape[::-1] else values


def _from_file(
    path: Path, key: str | None, shape: tuple[int, ...], datum: float, findings: Findings
) -> Array:
    """Return rows of x, (y,) z, or an array of z for the columns of a model, which have this `shape`."""
    format, found = grid_format(path, raw_hint=True), None
    if format in FORMATS and reading_release() >= 3:
        found = _from_arrays(path, format, key, shape, datum)
    elif format == "text" or len(shape) == 1:
        found = _from_table(path, shape, datum)
    if found is not None:
        return found
    grid = load_grid(GridFile(path, shape=shape), findings)
    grid.coordinates = {}
    arrange(grid, shape, "xz", None, findings, velocity=False)
    findings.stop_on_problems()
    return np.ascontiguousarray(grid.values, grid.values.dtype.newbyteorder("="))


def surface_on(
    axes: tuple[Axis, ...],
    line: Line | None,
    value: ArrayLike | PathLike,
    datum: float,
    findings: Findings,
    key: str | None = None,
) -> Array:
    """Return the ground's z in each column of a grid. `datum` is the elevation of z = 0."""
    shape = tuple(axis.count for axis in axes[:-1])
    if isinstance(value, str | os.PathLike):
        rows = _from_file(existing(value), key, shape, datum, findings)
    else:
        rows = real_array(value, "surface", float)
    if rows.shape in ((), shape):
        return np.broadcast_to(rows, shape).copy()
    if len(axes) == 2 and (rows.ndim != 2 or rows.shape[1] not in (2, 3)):
        raise findings.fatal(
            f"The surface has the shape {rows.shape}. Give a number, a z for each of the model's {shape[0]} "
            "columns, or rows of x and z."
        )
    if len(axes) == 2:
        return _profile(rows, axes[0], line, findings)
    if rows.ndim != 2 or rows.shape[1] != 3:
        raise findings.fatal(
            f"In 3D, give the surface as a number, an array of shape {shape}, or rows of x, y and z."
        )
    return _scattered(rows, axes, line, findings)
