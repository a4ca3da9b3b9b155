"""Putting a stored array's axes in the order x, (y,) z."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._checks import Array
from ._findings import Findings
from ._grid import Grid


def arrange(
    grid: Grid, shape: Sequence[int] | None, axes: str | None, findings: Findings, velocity: bool
) -> None:
    """Put the values, spacing and origin in the order x, (y,) z, each ascending."""
    values = grid.values if grid.axes or grid.spacing else grid.values.squeeze()
    wanted = None if shape is None else tuple(int(size) for size in shape)
    flat = values.ndim == 1 or (
        wanted is not None and not grid.axes and not grid.spacing and sorted(values.shape) != sorted(wanted)
    )
    ndim = len(wanted) if flat and wanted else values.ndim
    if ndim not in (2, 3) or (wanted and math.prod(wanted) != values.size):
        fix = f"shape={wanted} does not match" if wanted else "give shape=(nx, nz) or (nx, ny, nz)"
        raise findings.fatal(f"It holds {values.size} values in shape {values.shape}; {fix}.")
    usual = "xz" if ndim == 2 else "xyz"
    if axes is not None and sorted(str(axes)) != list(usual):
        raise ValueError(
            f"axes must be the letters '{usual}' in their stored order, slowest first, got {axes!r}."
        )
    stored = axes or grid.axes
    if flat and wanted:
        values = values.reshape([wanted[usual.index(letter)] for letter in stored or usual])
        if (
            stored
            and velocity
            and ndim == 2
            and _roughness(values) > 3 * _roughness(values.reshape(-1, len(values)))
        ):
            findings.notes.append(
                f"It is far smoother with its sizes swapped. Check shape={wanted} and axes=."
            )
    elif stored is None and wanted and len(set(wanted)) == ndim:
        stored = "".join(usual[wanted.index(size)] for size in values.shape)
    if stored is None:
        depth = _depth_axis(values) if velocity else None
        stored = grid.usual_axes or usual
        if depth != stored.index("z"):
            hint = " Velocity grows along the first axis, as with depth." if depth == 0 and not flat else ""
            findings.problems.append(
                f"Nothing says which axis of its {values.shape} values is depth.{hint} "
                f"Give axes='{usual}' if depth varies fastest, or '{usual[::-1]}' if slowest."
            )
            wanted = None
    order = [stored.index(letter) for letter in usual]
    grid.values = values.transpose(order)
    if wanted and grid.values.shape != wanted:
        raise findings.fatal(f"With axes '{stored}' its shape is {grid.values.shape}, not shape={wanted}.")
    if grid.origin:
        grid.origin = tuple(grid.origin[axis] for axis in order)
    if grid.spacing and grid.origin:
        steps = np.array(grid.spacing)[order]
        grid.values = np.flip(grid.values, tuple(np.flatnonzero(steps < 0)))
        grid.origin = tuple(grid.origin + np.minimum(steps, 0) * (np.array(grid.values.shape) - 1))
        grid.spacing = tuple(np.abs(steps))


def _depth_axis(vp: Array) -> int | None:
    """The axis along which velocity clearly grows, while it hardly changes along the others."""
    profiles = [vp.mean(tuple(set(range(vp.ndim)) - {axis}), dtype=float) for axis in range(vp.ndim)]
    spreads = [float(profile.std()) for profile in profiles]
    axis = int(np.argmax(spreads))
    half = len(profiles[axis]) // 2
    growth = profiles[axis][-half:].mean() - profiles[axis][:half].mean()
    return axis if growth > spreads[axis] > 3 * sorted(spreads)[-2] else None


def _roughness(values: Array) -> float:
    return float(np.abs(np.diff(values[:200], axis=0)).mean()) if len(values) > 1 else 0.0
