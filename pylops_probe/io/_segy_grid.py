"""Models and images in SEG-Y and Seismic Unix files: one trace for each column of cells."""

from __future__ import annotations

import math

import numpy as np

from .._checks import Array
from ._arrays import own_grid
from ._findings import span
from ._formats import FOOT, check_kind
from ._grid import Grid, check_fits, regular_step
from ._line import Line, fit_line, is_oblique, project
from ._segy import SegyFile, scaled


def read_segy_grid(file: SegyFile, shape: tuple[int, ...] | None, line: Line | None) -> Grid:
    """A model or an image; `shape` is only used to tell 2D from 3D."""
    check_kind(file.path, file.kind, "model", "image")
    check_fits(file.path, (file.ntraces, file.nt), 4)
    values = file.read(np.arange(file.ntraces))
    if file.stamp and file.kind:
        return _own(file, file.stamp, values)
    headers = file.headers()
    metres = FOOT if file.feet else 1.0
    rounding = float(scaled(np.ones(1), headers["coordinate_scalar"]).max()) * metres
    candidates = (
        scaled(np.c_[headers[f"{name}_x"], headers[f"{name}_y"]], headers["coordinate_scalar"][:, None])
        * metres
        for name in ("cdp", "receiver", "source")
    )
    points = next((points for points in candidates if np.ptp(points, axis=0).any()), None)

    grid = Grid(values, "xz", feet=file.feet)
    if points is not None and (cube := _cube(values, *points.T)) is not None:
        grid.values, grid.axes = cube, "xyz"
        _set_lateral(grid, [np.unique(column) for column in points.T], rounding)
    elif (cube := _cube(values, headers["inline"], headers["crossline"])) is not None:
        grid.values, grid.axes = cube, "xyz"
        if points is not None:
            grid.origin_doubt = "The grid is turned against the map; x counts inlines and y crosslines."
    elif shape is not None and len(shape) == 3:
        if shape[-1] != file.nt:
            raise ValueError(f"{file.path} has {file.nt} samples a trace, but shape={shape} was given.")
        grid.values, grid.axes = values.ravel(), None
    elif points is not None:
        _along_line(file, grid, points, line, rounding)

    if headers["delay"].any():
        grid.origin = None
        grid.origin_doubt = (
            f"The traces start at {span(headers['delay'])} (bytes 109-110), in no stated unit."
        )
    binary = "" if file.su else f"{file.interval:g} in the binary header and "
    lateral = f" The traces are {' and '.join(f'{s:g}' for s in grid.steps)} m apart." if grid.steps else ""
    grid.spacing_doubt = (
        f"The headers give no depth step: the sample interval is {binary}{span(headers['interval'])} in the "
        f"trace headers, where programs put m, mm or a time.{lateral}"
    )
    if file.su and grid.axes == "xz":
        _su_axes(file, grid)
    return grid


def _own(file: SegyFile, stamp: dict[str, str], values: Array) -> Grid:
    try:
        axes = [stamp[name].split() for name in "XYZ" if name in stamp]
        shape, spacing, origin = zip(*((int(n), float(d), float(o)) for n, d, o in axes), strict=True)
    except ValueError:
        raise ValueError(f"{file.path} is damaged: its text header gives no grid. Write it again.") from None
    if (math.prod(shape[:-1]), shape[-1]) != values.shape:
        raise ValueError(
            f"{file.path} was written with shape {shape}, but now has {file.ntraces} traces of {file.nt} "
            "samples. Write it again, or clear its text header."
        )
    return own_grid(file.path, values.reshape(shape), stamp["KIND"].lower(), spacing, origin)


def _cube(values: Array, first: Array, second: Array) -> Array | None:
    """The traces sorted by two keys, if each pair of keys occurs once."""
    (rows, i), (columns, j) = (np.unique(key, return_inverse=True) for key in (first, second))
    places = i * len(columns) + j
    if min(len(rows), len(columns)) < 2 or not len(rows) * len(columns) == len(np.unique(places)) == len(
        values
    ):
        return None
    return values[np.argsort(places)].reshape(len(rows), len(columns), -1)


def _set_lateral(grid: Grid, positions: list[Array], rounding: float) -> None:
    steps = [regular_step(axis, rounding) for axis in positions]
    if all(steps):
        grid.steps = tuple(step or 0.0 for step in steps)
        grid.origin = (*(float(axis[0]) for axis in positions), 0.0)
    else:
        grid.origin_doubt = f"The traces' positions, x = {span(positions[0])} m, are not evenly spaced."


def _along_line(file: SegyFile, grid: Grid, points: Array, line: Line | None, rounding: float) -> None:
    course = line or fit_line(points, rounding)
    along, away = project(points, course)
    if line is None and away.max() > max(rounding, 0.02 * np.ptp(along)):
        raise ValueError(
            f"The {file.ntraces} traces of {file.path} lie neither on a line nor on a full grid. Give "
            "shape=(nx, ny, nz) if they are a cube in file order, or line= to project a crooked line."
        )
    order = np.argsort(along, kind="stable")
    _set_lateral(grid, [along[order]], 1.5 * rounding)
    if line is None and is_oblique(course):
        grid.origin = None
        grid.origin_doubt = (
            "The traces follow a line across the map, so x = 0 is open: give line=shots.line to share the "
            "shots' x, or count from the first trace."
        )
    elif grid.steps:
        grid.values = grid.values[order]


def _su_axes(file: SegyFile, grid: Grid) -> None:
    """Seismic Unix has fields for the steps and starts of a section: d1, f1, d2 and f2."""
    d1, f1, d2, f2 = (float(str(value)) for value in np.fromfile(file.path, file.sample_type, 4, offset=180))
    if 1e-6 < d1 < 1e6 and 1e-6 < d2 < 1e6 and math.isfinite(f1 + f2):
        grid.set_unitless_axes((d2, d1), (grid.origin[0] if grid.origin else f2, f1))
