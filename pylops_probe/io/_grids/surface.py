"""The ground's surface on a model's columns, from a number, rows of points, or a file."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import griddata
from scipy.spatial import QhullError

from ..._checks import Array, real_array
from ..._coordinates import Line, from_map
from ..._releases import reading_release
from ...rock.resampling import Axis
from .._findings import Findings, span
from .._paths import PathLike, existing
from .._segy.depth_headers import along_line, as_topography
from .._tables.columns import read_ground
from .._tables.table import read_table
from .loading import grid_format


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


def _rows_in(path: Path, ndim: int, nx_ny: tuple[int, ...], datum: float) -> Array | None:
    """Return a text file's rows of x, (y,) z, or None if it holds a plain array instead."""
    if ndim == 3:
        if grid_format(path, raw_hint=True) != "text" or reading_release() < 3:
            return None
        table = read_table(path)
        if (table.width != 3 and not table.names) or (len(table.rows), table.width) in (nx_ny, nx_ny[::-1]):
            return None
    rows, says = read_ground(path)
    if reading_release() < 3:  # when a column named depth was turned, and one named elevation was not
        rows[:, -1] *= -1 if says == "depth" else 1
    elif says == "elevation":
        rows[:, -1] = datum - rows[:, -1]
    return rows


def surface_on(
    axes: tuple[Axis, ...],
    line: Line | None,
    value: ArrayLike | PathLike,
    datum: float,
    read_array: Callable[[Path, tuple[int, ...]], Array],
    findings: Findings,
) -> Array:
    """Return the ground's z in each column of a grid. `datum` is the elevation of z = 0."""
    shape = tuple(axis.count for axis in axes[:-1])
    if isinstance(value, str | os.PathLike):
        path = existing(value)
        rows = _rows_in(path, len(axes), shape, datum)
        if rows is None:
            return read_array(path, shape)
    else:
        rows = real_array(value, "surface", float)
        if rows.shape in ((), shape):
            return np.broadcast_to(rows, shape)
    if len(axes) == 2:
        return _profile(rows, axes[0], line, findings)
    if rows.ndim != 2 or rows.shape[1] != 3:
        raise findings.fatal(
            f"In 3D, give the surface as a number, an array of shape {shape}, or rows of x, y and z."
        )
    return _scattered(rows, axes, line, findings)
