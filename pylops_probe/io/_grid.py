"""What a file says about an array on a grid."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .. import _machine
from .._checks import Array, format_bytes
from .._coordinates import Line


@dataclass
class Grid:
    """An array as it is stored. What the file leaves in doubt is None.

    `spacing` and `origin` are in m and in the order of the stored axes. `values` is flat if the file gives
    no shape.
    """

    values: Array
    axes: str | None = None
    spacing: tuple[float, ...] | None = None
    origin: tuple[float, ...] | None = None
    units: str | None = None
    kind: str | None = None  # set in our own files
    feet: bool = False
    usual_axes: str | None = None  # the format's custom, trusted only if the values agree
    spacing_doubt: str = "The file gives no cell size."
    origin_doubt: str | None = None  # without one, a missing origin is 0
    steps: tuple[float, ...] = ()  # lateral steps of the coordinates that gave the origin
    line: Line | None = None  # where the x axis lies on the map
    reversed: bool = False  # the program that wrote it shows the axes in the other order
    properties: dict[str, Any] = field(default_factory=dict)  # beside the velocity, in our own files

    def set_unitless_axes(self, steps: tuple[float, ...], starts: tuple[float, ...]) -> None:
        """Take lengths that have no stated unit as m, unless they may well be km."""
        if min(map(abs, steps)) >= 1:
            self.spacing, self.origin = steps, starts
            return
        self.spacing_doubt = f"The file's steps, {steps} as stored, have no unit and may be km."
        if any(starts):
            self.origin_doubt = f"The file's origin, {starts} as stored, has no unit."


def check_fits(path: Path, shape: tuple[int, ...], itemsize: int) -> None:
    """Refuse an array larger than the machine's memory before any is taken for it."""
    size = math.prod(shape) * itemsize
    if size > _machine.total():
        raise ValueError(
            f"{path} claims an array of shape {shape}, {format_bytes(size)}, which is more than this "
            f"machine's memory allows ({format_bytes(_machine.total())}). The file is damaged, or must be "
            "cut down first."
        )


def regular_step(positions: Array, slack: float = 0.0) -> float | None:
    """The step of evenly spaced positions, which may be rounded by `slack`."""
    if len(positions) < 2:
        return None
    step = float(positions[-1] - positions[0]) / (len(positions) - 1)
    error = np.abs(positions - positions[0] - step * np.arange(len(positions))).max()
    return float(f"{step:.10g}") if step and error <= max(slack, 0.02 * abs(step)) else None
