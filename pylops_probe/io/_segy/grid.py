"""Models and images in SEG-Y and Seismic Unix files: one trace for each column of cells."""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from ..._checks import Array
from ..._coordinates import Line, as_line, fit_line, from_map, is_oblique, to_map
from .._arrays import own_grid
from .._findings import Findings, span
from .._formats import FOOT, check_kind
from .._grid import Grid, check_fits, regular_step
from .fields import FIELDS
from .file import SegyFile, scaled
from .meaning import gains

# Before revision 1 gave inlines and crosslines a place, programs put them in these.
_NUMBERS = ("record", "channel", "source_point", "cdp", "cdp_trace", "inline", "crossline")


def read_segy_grid(
    file: SegyFile, shape: tuple[int, ...] | None, line: Line | None, findings: Findings
) -> Grid:
    """A model or an image; `shape` is only used to tell 2D from 3D."""
    check_kind(file.path, file.kind, "model", "image")
    check_fits(file.path, (file.ntraces, file.nt), 4)
    values = file.read(np.arange(file.ntraces))
    if file.stamp and file.kind:
        return _own(file, file.stamp, values)
    headers = file.headers()
    if (factors := gains(headers, None, findings, "Check that the values are in their unit.")) is not None:
        with np.errstate(over="ignore", invalid="ignore"):
            values *= factors[:, None]
    metres = FOOT if file.feet else 1.0
    rounding = float(scaled(np.ones(1), headers["coordinate_scalar"]).max()) * metres
    candidates = (
        scaled(np.c_[headers[f"{name}_x"], headers[f"{name}_y"]], headers["coordinate_scalar"][:, None])
        * metres
        for name in ("cdp", "receiver", "source")
    )
    points = next((points for points in candidates if np.ptp(points, axis=0).any()), None)

    grid = Grid(values, "xz", feet=file.feet)
    if points is not None and (cells := _cells(*points.T)) is not None:
        grid.values, grid.axes = values[cells], "xyz"
        _set_lateral(grid, [np.unique(column) for column in points.T], rounding)
    elif (cells := _cells(headers["inline"], headers["crossline"])) is not None:
        grid.values, grid.axes = values[cells], "xyz"
        if points is not None:
            _place_cube(grid, points[cells], rounding)
    elif points is not None and (cells := _rows_on_map(points, shape)) is not None:
        grid.values, grid.axes = values[cells], "xyz"
        _place_cube(grid, points[cells], rounding)
    elif shape is not None and len(shape) == 3:
        if shape[-1] != file.nt:
            raise ValueError(f"{file.path} has {file.nt} samples a trace, but shape={shape} was given.")
        grid.values, grid.axes = values.ravel(), None
    elif points is not None:
        _along_line(file, grid, points, line, rounding, findings)
    if grid.axes == "xz" and not grid.steps:
        _question_numbers(headers, findings)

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
    d1, f1, d2, f2 = file.su_axes()
    if grid.axes == "xz" and 1e-6 < d1 < 1e6 and 1e-6 < d2 < 1e6 and math.isfinite(f1 + f2):
        grid.set_unitless_axes((d2, d1), (grid.origin[0] if grid.origin else f2, f1))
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
    return own_grid(file.path, values.reshape(shape), stamp["KIND"].lower(), spacing, origin, file.line)


def _cells(first: Array, second: Array) -> Array | None:
    """The traces' numbers as a table sorted by two keys, if each pair of keys occurs once."""
    (rows, i), (columns, j) = (np.unique(key, return_inverse=True) for key in (first, second))
    places = i * len(columns) + j
    if min(len(rows), len(columns)) < 2 or not len(rows) * len(columns) == len(np.unique(places)) == len(i):
        return None
    return np.argsort(places).reshape(len(rows), len(columns))


def _rows_on_map(points: Array, shape: tuple[int, ...] | None) -> Array | None:
    """The traces' numbers as a table, if their positions run along one row of a grid after another."""
    moves = np.diff(points, axis=0)
    length = 1 + int(np.argmax(np.hypot(*(moves - moves[0]).T) > 0.5 * np.hypot(*moves[0])))
    if length < 2 or len(points) % length:
        return None
    cells = np.arange(len(points)).reshape(-1, length)
    _, way, error = _lattice(points[cells])
    square = error < 0.1 * np.hypot(*way.T).min() and _is_square(way)
    return cells if square and (shape is None or sorted(shape[:-1]) == sorted(cells.shape)) else None


def _lattice(points: Array) -> tuple[Array, Array, float]:
    """The first of (nx, ny, 2) map points, the steps along both axes as rows, and the largest misfit."""
    terms = np.c_[np.ones(points[..., 0].size), np.indices(points.shape[:2]).reshape(2, -1).T]
    relative = points.reshape(-1, 2) - points[0, 0]
    fit = np.linalg.lstsq(terms, relative)[0]
    return points[0, 0] + fit[0], fit[1:], float(np.abs(terms @ fit - relative).max())


def _is_square(way: Array) -> bool:
    return bool(abs(way[0] @ way[1]) < 0.02 * np.hypot(*way.T).prod())


def _place_cube(grid: Grid, points: Array, rounding: float) -> None:
    """Take x along the first axis of (nx, ny, 2) map points, from the first cell."""
    start, way, error = _lattice(points)
    steps = np.hypot(*way.T)
    if error > max(rounding, 0.1 * steps.min()) or not _is_square(way):
        grid.origin_doubt = "The traces' positions form no square grid; x counts inlines and y crosslines."
        return
    ends = start + way * (np.array(points.shape[:2])[:, None] - 1)
    grid.line = as_line([start, ends[0]] if np.linalg.det(way) > 0 else [start, *ends])
    grid.steps, grid.origin = tuple(float(f"{step:.6g}") for step in steps), (0.0, 0.0, 0.0)


def _set_lateral(grid: Grid, positions: list[Array], rounding: float) -> None:
    steps = [regular_step(axis, rounding) for axis in positions]
    if all(steps):
        grid.steps = tuple(step or 0.0 for step in steps)
        grid.origin = (*(float(axis[0]) for axis in positions), 0.0)
    else:
        grid.origin_doubt = f"The traces' positions, x = {span(positions[0])} m, are not evenly spaced."


def _along_line(
    file: SegyFile, grid: Grid, points: Array, line: Line | None, rounding: float, findings: Findings
) -> None:
    course = line or fit_line(points, rounding)
    along, across = from_map(points, course).T
    away = np.abs(across).max()
    if line is None and away > max(rounding, 0.02 * np.ptp(along)):
        raise ValueError(
            f"The {file.ntraces} traces of {file.path} lie neither on a line nor on a full grid. If they are "
            "a cube, give its numbering as header_bytes={'inline': 9, 'crossline': 21} or the like, or "
            "shape=(nx, ny, nz) for one in file order. Give line= to project a crooked line."
        )
    if line is None and is_oblique(course):
        # x counts from the first trace, so that results come in the file's order.
        ends = np.array([[along.min()], [along.max()]])[:: 1 if along[0] <= along[-1] else -1]
        course = as_line(to_map(ends, course))
        along = np.abs(along - ends[0])
    order = np.argsort(along, kind="stable")
    _set_lateral(grid, [along[order]], 1.5 * rounding)
    if grid.steps:
        grid.values, grid.line = grid.values[order], course
        # A section without y says nothing of where it lies across the line.
        if away > max(2 * rounding, 2 * grid.steps[0]) and points.any(axis=0).all():
            findings.doubt(
                "projection", f"Traces up to {away:.4g} m off the line are moved on to it. See line=."
            )


def _question_numbers(headers: Array, findings: Findings) -> None:
    """Name the numbering of a cube, in traces that are read as one section."""
    varying = [name for name in _NUMBERS if np.ptp(headers[name].astype(float))]
    for first, second in combinations(varying, 2):
        if (cells := _cells(headers[first], headers[second])) is not None:
            a, b = FIELDS[first][0], FIELDS[second][0]
            findings.doubt(
                "shape",
                f"It is read as one section, but bytes {a} and {b} number its traces like a cube of "
                f"{len(cells)} x {cells.shape[1]}. If it is one, give header_bytes={{'inline': {a}, "
                f"'crossline': {b}}}.",
            )
            return
    if all(1 < len(np.unique(headers[name])) <= len(headers) / 2 for name in ("inline", "crossline")):
        findings.doubt(
            "shape",
            f"It is read as one section, but has inlines {span(headers['inline'])} and crosslines "
            f"{span(headers['crossline'])}, like a cube with gaps. Fill them first.",
        )
