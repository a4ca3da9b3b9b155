"""Straight 2D lines in map coordinates."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._checks import Array, real_array

Line = tuple[tuple[float, float], tuple[float, float]]

EAST: Line = ((0.0, 0.0), (1.0, 0.0))
NORTH: Line = ((0.0, 0.0), (0.0, 1.0))


def as_line(value: Any) -> Line:
    """Check the keyword `line`."""
    points = real_array(value, "line", float)
    if points.shape != (2, 2) or (points[0] == points[1]).all():
        raise ValueError(
            f"line must be two different map points in m, ((x0, y0), (x1, y1)): where x = 0 and one further "
            f"along. Got {value!r}."
        )
    (x0, y0), (x1, y1) = points.tolist()
    return (x0, y0), (x1, y1)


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


def project(points: Array, line: Line) -> tuple[Array, Array]:
    """Distances of (n, 2) points along the line and away from it."""
    start, end = np.array(line)
    east, north = (end - start) / np.hypot(*(end - start))
    x, y = (points - start).T
    return x * east + y * north, np.abs(y * east - x * north)
