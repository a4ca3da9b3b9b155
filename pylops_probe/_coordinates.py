"""Local coordinates on the map.

A line is two map points: where x = 0, and one further along x. In 3D, y runs to the left of x, unless a third
point shows its side.
"""

from __future__ import annotations

import numpy as np

from ._checks import Array, real_array

Line = tuple[tuple[float, float], ...]

EAST: Line = ((0.0, 0.0), (1.0, 0.0))  # the map's own axes
NORTH: Line = ((0.0, 0.0), (0.0, 1.0))


def as_line(value: object) -> Line:
    """Check the keyword `line`."""
    points = real_array(value, "line", float)
    if points.shape not in ((2, 2), (3, 2)) or (points[0] == points[1]).all():
        raise ValueError(
            f"line must be two different map points in m, ((x0, y0), (x1, y1)): where x = 0 and one further "
            f"along. Got {value!r}."
        )
    return tuple((x, y) for x, y in points.tolist())


def show_line(line: Line) -> str:
    """Write a line so that both Python and a job file read it."""
    return str([[float(f"{value:.12g}") for value in point] for point in line])


def fit_line(points: Array, tolerance: float) -> Line:
    """The best line through (n, 2) points.

    Along a map axis, within `tolerance`, it keeps that axis' coordinate. Otherwise it starts at the outermost
    point and runs east, or north if that is nearer its direction.
    """
    centre, (width, height) = points.mean(axis=0), np.ptp(points, axis=0)
    if height <= min(2 * tolerance, 0.02 * width):
        return as_line(np.add(EAST, (0, centre[1])))
    if width <= min(2 * tolerance, 0.02 * height):
        return as_line(np.add(NORTH, (centre[0], 0)))
    relative = points - centre
    direction = np.linalg.eigh(relative.T @ relative)[1][:, -1]
    direction *= np.sign(direction[np.argmax(np.abs(direction))])
    along = relative @ direction
    return as_line([centre + along.min() * direction, centre + along.max() * direction])


def is_oblique(line: Line) -> bool:
    """Whether x along a fitted line differs from both map coordinates."""
    return line[0][0] != line[1][0] and line[0][1] != line[1][1]


def _directions(line: Line) -> Array:
    """Unit vectors of x and y on the map, as rows."""
    start, end, *side = np.array(line)
    east, north = (end - start) / np.hypot(*(end - start))
    left = np.array([-north, east])
    return np.array([[east, north], -left if side and (side[0] - start) @ left < 0 else left])


def from_map(points: Array, line: Line) -> Array:
    """Local (x, y) of (n, 2) map points: along the line, and across it."""
    east, north = (points - line[0]).T
    return np.transpose([east * a + north * b for a, b in _directions(line)])


def to_map(points: Array, line: Line) -> Array:
    """Map points of local positions: (n, 1) of x, or (n, 2) of x and y."""
    return line[0] + points @ _directions(line)[: points.shape[1]]


def turned(vectors: Array, old: Line, new: Line, ndim: int) -> Array:
    """Return directions along the axes of the line `old` as `ndim` components along those of `new`.

    The last component is z in both. In 2D, what points across the new line is lost.
    """
    lateral = vectors[..., :-1]
    lateral = lateral if lateral.shape[-1] == 2 else np.concatenate([lateral, 0 * lateral], axis=-1)
    rotated = lateral @ _directions(old) @ _directions(new).T
    if (
        ndim == 2 and vectors.shape[-1] == 2
    ):  # a line that is projected on another keeps its in-line component
        rotated = np.abs(lateral) * np.sign(rotated)
    return np.concatenate([rotated[..., : ndim - 1], vectors[..., -1:]], axis=-1) + 0.0


def on_map(points: Array, line: Line | None) -> Array:
    """Rows of (x, z) or (x, y, z) as (east, north, z); without a line they stay as they are."""
    return points if line is None else np.c_[to_map(points[:, :-1], line), points[:, -1]]
