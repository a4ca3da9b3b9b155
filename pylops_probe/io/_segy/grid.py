"""Models and images in SEG-Y and Seismic Unix files: one trace for each column of cells."""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from ..._checks import Array
from ..._coordinates import Line, as_line, fit_line, from_map, is_oblique, to_map
from ..._wording import keyword, literal, sequence
from ...gathers import AngleGathers
from .._findings import Findings, span
from .._formats import FOOT, check_kind
from .._grid import Grid, check_fits, own_grid, regular_step
from .fields import FIELDS
from .file import SegyFile, scaled
from .meaning import gains

# Before revision 1 gave inlines and crosslines a place, programs put them in these.
_NUMBERING_FIELDS = ("record", "channel", "source_point", "cdp", "cdp_trace", "inline", "crossline")


def read_segy_grid(
    file: SegyFile, shape: tuple[int, ...] | None, line: Line | None, findings: Findings
) -> Grid:
    """Read a model or an image, and arrange its traces by their headers. `shape` only tells 2D from 3D."""
    check_kind(file.path, file.kind, "model", "image", "gathers")
    check_fits(file.path, (file.ntraces, file.nt), 4)
    values = file.read(np.arange(file.ntraces))
    if file.stamp and file.kind:
        return _own_grid(file, file.stamp, values)
    headers = file.headers()
    factors = gains(headers, None, findings, "Check that the values are in their unit.")
    if factors is not None:
        with np.errstate(over="ignore", invalid="ignore"):
            values *= factors[:, None]
    grid = Grid(values, "xz", feet=file.feet)
    _arrange_traces(file, headers, grid, shape, line, findings)
    _set_depth_axis(file, headers, grid)
    return grid


def gathers_in(file: SegyFile, grid: Grid) -> AngleGathers:
    """Return the angle gathers of a file that we wrote, given its grid. The places are their x alone."""
    headers = file.headers().reshape(grid.values.shape[:2])
    first = headers[:, 0]
    points = scaled(np.c_[first["cdp_x"], first["cdp_y"]], first["coordinate_scalar"][:, None])
    at = (from_map(points, file.line) if file.line else points)[:, 0]
    return AngleGathers(
        values=grid.values, at=at, angles=headers[0]["crossline"] / 1e3, flatness=first["inline"] / 1e6
    )


def _map_points(headers: Array, metres: float) -> Array | None:
    """Return the traces' (x, y) in m, from the first of the CDP, receiver and source fields that varies."""
    for name in ("cdp", "receiver", "source"):
        stored = np.c_[headers[f"{name}_x"], headers[f"{name}_y"]]
        points = scaled(stored, headers["coordinate_scalar"][:, None]) * metres
        if np.ptp(points, axis=0).any():
            return points
    return None


def _arrange_traces(
    file: SegyFile,
    headers: Array,
    grid: Grid,
    shape: tuple[int, ...] | None,
    line: Line | None,
    findings: Findings,
) -> None:
    """Arrange the grid's traces as a cube or a section, by the first kind of evidence that the file has."""
    metres = FOOT if file.feet else 1.0
    # Coordinates are stored as whole numbers, so they are known only to this many metres.
    rounding = float(scaled(np.ones(1), headers["coordinate_scalar"]).max()) * metres
    points, values = _map_points(headers, metres), grid.values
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
            raise ValueError(
                f"{file.path} has {file.nt} samples a trace, but shape={literal(shape)} was given."
            )
        grid.values, grid.axes = values.ravel(), None
    elif points is not None:
        _along_line(file, grid, points, line, rounding, findings)
    if grid.axes == "xz" and not grid.steps:
        _question_numbers(headers, findings)


def _set_depth_axis(file: SegyFile, headers: Array, grid: Grid) -> None:
    """Give the grid Seismic Unix's depth step, or else the reason why the step is in doubt."""
    if headers["delay"].any():
        grid.origin = None
        grid.origin_doubt = (
            f"The traces start at {span(headers['delay'])} (bytes 109-110), in no stated unit."
        )
    binary = "" if file.su else f"{file.interval:g} in the binary header and "
    apart = " and ".join(f"{step:g}" for step in grid.steps)
    lateral = f" The traces are {apart} m apart." if grid.steps else ""
    grid.spacing_doubt = (
        f"The headers give no depth step: the sample interval is {binary}{span(headers['interval'])} in the "
        f"trace headers, where programs put m, mm or a time.{lateral}"
    )
    d1, f1, d2, f2 = file.su_axes()
    if grid.axes == "xz" and 1e-6 < d1 < 1e6 and 1e-6 < d2 < 1e6 and math.isfinite(f1 + f2):
        grid.set_unitless_axes((d2, d1), (grid.origin[0] if grid.origin else f2, f1))


def _own_grid(file: SegyFile, stamp: dict[str, str], values: Array) -> Grid:
    """Return the grid of a file that we wrote, whose text header has each axis' size, step and start."""
    try:
        axes = [stamp[name].split() for name in "XYZ" if name in stamp]
        numbers = [(int(count), float(step), float(start)) for count, step, start in axes]
        shape, spacing, origin = zip(*numbers, strict=True)
    except ValueError:
        raise ValueError(f"{file.path} is damaged: its text header gives no grid. Write it again.") from None
    if (math.prod(shape[:-1]), shape[-1]) != values.shape:
        raise ValueError(
            f"{file.path} was written with shape {shape}, but now has {file.ntraces} traces of {file.nt} "
            "samples. Write it again, or clear its text header."
        )
    return own_grid(file.path, values.reshape(shape), stamp["KIND"].lower(), spacing, origin, file.line)


def _cells(first: Array, second: Array) -> Array | None:
    """Return the traces' numbers as a table sorted by two keys, if each pair of keys occurs exactly once."""
    rows, row_of_trace = np.unique(first, return_inverse=True)
    columns, column_of_trace = np.unique(second, return_inverse=True)
    places = row_of_trace * len(columns) + column_of_trace
    is_full = len(rows) * len(columns) == len(np.unique(places)) == len(places)
    if min(len(rows), len(columns)) < 2 or not is_full:
        return None
    return np.argsort(places).reshape(len(rows), len(columns))


def _rows_on_map(points: Array, shape: tuple[int, ...] | None) -> Array | None:
    """Return the traces' numbers as a table, if their positions run along one row of a grid after another."""
    moves = np.diff(points, axis=0)
    # A row ends at the first move that is unlike the first.
    length = 1 + int(np.argmax(np.hypot(*(moves - moves[0]).T) > 0.5 * np.hypot(*moves[0])))
    if length < 2 or len(points) % length:
        return None
    cells = np.arange(len(points)).reshape(-1, length)
    _, step_vectors, error = _fit_lattice(points[cells])
    regular = error < 0.1 * np.hypot(*step_vectors.T).min() and _are_perpendicular(step_vectors)
    return cells if regular and (shape is None or sorted(shape[:-1]) == sorted(cells.shape)) else None


def _fit_lattice(points: Array) -> tuple[Array, Array, float]:
    """Fit ``first + i * a + j * b`` to (nx, ny, 2) map points.

    Return `first`, the step vectors `a` and `b` as rows, and the largest misfit, all in m.
    """
    terms = np.c_[np.ones(points[..., 0].size), np.indices(points.shape[:2]).reshape(2, -1).T]
    relative = points.reshape(-1, 2) - points[0, 0]
    fit = np.linalg.lstsq(terms, relative)[0]
    return points[0, 0] + fit[0], fit[1:], float(np.abs(terms @ fit - relative).max())


def _are_perpendicular(vectors: Array) -> bool:
    """Return whether two vectors, given as rows, are within about a degree of a right angle."""
    return bool(abs(vectors[0] @ vectors[1]) < 0.02 * np.hypot(*vectors.T).prod())


def _place_cube(grid: Grid, points: Array, rounding: float) -> None:
    """Place a cube on the map: x runs from its first cell along the first axis of (nx, ny, 2) map points."""
    start, step_vectors, error = _fit_lattice(points)
    steps = np.hypot(*step_vectors.T)
    if error > max(rounding, 0.1 * steps.min()) or not _are_perpendicular(step_vectors):
        grid.origin_doubt = "The traces' positions form no square grid; x counts inlines and y crosslines."
        return
    ends = start + step_vectors * (np.array(points.shape[:2])[:, None] - 1)
    y_is_to_the_left = np.linalg.det(step_vectors) > 0
    grid.line = as_line([start, ends[0]] if y_is_to_the_left else [start, *ends])
    grid.steps, grid.origin = tuple(float(f"{step:.6g}") for step in steps), (0.0, 0.0, 0.0)


def _set_lateral(grid: Grid, positions: list[Array], rounding: float) -> None:
    """Give the grid the steps and origin of the traces' positions along x and perhaps y, if they are even."""
    steps = [regular_step(axis, rounding) for axis in positions]
    if all(steps):
        grid.steps = tuple(step or 0.0 for step in steps)
        grid.origin = (*(float(axis[0]) for axis in positions), 0.0)
    else:
        grid.origin_doubt = f"The traces' positions, x = {span(positions[0])} m, are not evenly spaced."


def _along_line(
    file: SegyFile, grid: Grid, points: Array, line: Line | None, rounding: float, findings: Findings
) -> None:
    """Sort a section's traces along `line`, or else along the best line through their map points."""
    course = line or fit_line(points, rounding)
    along, across = from_map(points, course).T
    away = np.abs(across).max()
    if line is None and away > max(rounding, 0.02 * np.ptp(along)):
        raise ValueError(
            f"The {file.ntraces} traces of {file.path} lie neither on a line nor on a full grid. If they are "
            f"a cube, give its numbering as {keyword('header_bytes', dict(inline=9, crossline=21))} or the "
            f"like, or shape={sequence('nx, ny, nz')} for one in file order. Give line= to project a crooked "
            "line."
        )
    if line is None and is_oblique(course):
        # x counts from the first trace, so that results come in the file's order.
        ends = np.array([[along.min()], [along.max()]])
        if along[0] > along[-1]:
            ends = ends[::-1]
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
    """Warn if traces that are read as one section are numbered like a cube."""
    varying = [name for name in _NUMBERING_FIELDS if np.ptp(headers[name].astype(float))]
    for first, second in combinations(varying, 2):
        if (cells := _cells(headers[first], headers[second])) is not None:
            inline, crossline = FIELDS[first][0], FIELDS[second][0]
            fix = keyword("header_bytes", {"inline": inline, "crossline": crossline})
            findings.doubt(
                "shape",
                f"It is read as one section, but bytes {inline} and {crossline} number its traces like a "
                f"cube of {len(cells)} x {cells.shape[1]}. If it is one, give {fix}.",
            )
            return
    if all(1 < len(np.unique(headers[name])) <= len(headers) / 2 for name in ("inline", "crossline")):
        findings.doubt(
            "shape",
            f"It is read as one section, but has inlines {span(headers['inline'])} and crosslines "
            f"{span(headers['crossline'])}, like a cube with gaps. Fill them first.",
        )
