"""Putting a stored array's axes in the order x, (y,) z."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._coordinates import as_line, to_map
from ..._wording import literal
from .._findings import Findings
from .._formats import shape_keyword
from .._grid import Grid
from .coordinates import place_by_coordinates
from .plausible import check_earth, check_shape, depth_axis


def arrange(
    grid: Grid,
    shape: Sequence[int] | None,
    axes: str | None,
    spacing: ArrayLike | None,
    findings: Findings,
    velocity: bool,
) -> None:
    """Put the values, spacing and origin in the order x, (y,) z, each ascending.

    `shape`, `axes` and `spacing` are the user's keywords.
    """
    values = grid.values if grid.axes or grid.spacing else grid.values.squeeze()
    wanted = None if shape is None else tuple(int(size) for size in shape)
    flat = values.ndim == 1 or (
        wanted is not None and not grid.axes and not grid.spacing and sorted(values.shape) != sorted(wanted)
    )
    ndim = len(wanted) if flat and wanted else values.ndim
    if ndim not in (2, 3) or (wanted and math.prod(wanted) != values.size):
        fix = f"shape={literal(wanted)} does not match" if wanted else f"give {shape_keyword()}"
        raise findings.fatal(f"It holds {values.size} values in shape {values.shape}; {fix}.")
    usual = "xz" if ndim == 2 else "xyz"
    letters = None if axes is None else re.sub(r"-(?=[xyz])", "", str(axes))
    if letters is not None and sorted(letters) != list(usual):
        raise ValueError(
            f"axes must be the letters '{usual}' in their stored order, slowest first, with - before one "
            f"that runs backward, got {axes!r}."
        )
    stored, questioned = letters or grid.axes, not velocity or grid.kind is not None
    if flat and wanted:
        values = values.reshape([wanted[usual.index(letter)] for letter in stored or usual])
        questioned = questioned or check_shape(values, findings)
    elif stored is None and wanted and len(set(wanted)) == ndim:
        stored = "".join(usual[wanted.index(size)] for size in values.shape)
    if stored is None:
        depth = depth_axis(values) if velocity else None
        stored = grid.usual_axes or usual
        if depth != stored.index("z"):
            hint = " Velocity grows along the first axis, as with depth." if depth == 0 and not flat else ""
            findings.problems.append(
                f"Nothing says which axis of its {values.shape} values is depth.{hint} "
                f"Give axes='{usual}' if depth varies fastest, or '{usual[::-1]}' if slowest."
            )
            wanted = None
    elif letters and letters != grid.axes and not questioned:
        questioned = _question_axes(
            grid, depth_axis(values), letters, values.shape, wanted is not None, findings
        )
    order = [stored.index(letter) for letter in usual]
    grid.values = values.transpose(order)
    if wanted and grid.values.shape != wanted:
        raise findings.fatal(
            f"With axes '{stored}' its shape is {grid.values.shape}, not shape={literal(wanted)}."
        )
    if grid.line and ndim == 3 and stored == "yxz":
        # The file's second axis becomes x, and the cells stay where they are on the map.
        grid.line = as_line(to_map(np.array([[0, 0], [0, 1e3], [1e3, 0]]), grid.line))
        grid.steps = grid.steps[::-1]
    if grid.origin:
        grid.origin = tuple(grid.origin[axis] for axis in order)
    if grid.spacing and grid.origin:
        steps = np.array(grid.spacing)[order]
        grid.values = np.flip(grid.values, tuple(np.flatnonzero(steps < 0)))
        grid.origin = tuple(grid.origin + np.minimum(steps, 0) * (np.array(grid.values.shape) - 1))
        grid.spacing = tuple(np.abs(steps))
    backward = tuple(usual.index(letter) for letter in re.findall(r"-(.)", axes or ""))
    grid.values = np.flip(grid.values, backward)
    place_by_coordinates(grid, spacing, axes, findings)
    if not (questioned or findings.problems):
        check_earth(grid.values, axes or stored, findings)


def _question_axes(
    grid: Grid, depth: int | None, axes: str, shape: tuple[int, ...], sized: bool, findings: Findings
) -> bool:
    """Question the order that the user gave, where the values or the format speak against it."""
    read = f"axes='{axes}' takes the stored shape {shape} to have {shape[axes.index('z')]} cells in depth"
    matlab = " MATLAB 7.3 files store the axes in the reverse of MATLAB's order." * grid.reversed
    if depth is not None and depth != axes.index("z"):
        findings.doubt(
            "axes", f"{read}, but velocity grows along axis {depth}, of {shape[depth]} cells.{matlab}"
        )
        return True
    if depth is None and grid.reversed and not sized:
        findings.doubt("axes", f"{read}.{matlab}")
    return False
