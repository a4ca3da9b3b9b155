"""What a file says about an array on a grid."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import distance_transform_edt

from .. import _machine
from .._checks import Array, format_bytes, real_array
from .._coordinates import Line, as_line


class Coordinate(NamedTuple):
    """The positions along one axis, with z down.

    `metres` is the length of their unit, if the file names it.
    """

    name: str
    positions: Array
    metres: float | None


@dataclass
class Grid:
    """An array as it is stored, and what its file says about it. What the file leaves in doubt is None.

    Attributes
    ----------
    values : numpy.ndarray
        The stored array. It is flat if the file gives no shape.
    axes : str
        The letters of the stored axes, slowest first, such as "zx".
    spacing, origin : tuple of float
        In m, and in the order of the stored axes. A step is negative along an axis that runs backward.
    units : str
        The unit of the values, as the file spells it.
    kind : str
        "model" or "image" in the files that we wrote.
    feet : bool
        Whether the file's lengths were in feet, which makes ft/s likely.
    usual_axes : str
        The format's custom for `axes`, which is trusted only if the values agree with it.
    spacing_doubt, origin_doubt : str
        Why `spacing` or `origin` is None, as a sentence. Without a doubt, a missing origin is 0.
    steps : tuple of float
        The distance between traces along x and perhaps y, in m, where headers give that but no depth step.
    line : tuple
        Where the x axis lies on the map.
    reversed : bool
        Whether the program that wrote the file shows its axes in the other order, as MATLAB does with HDF5.
    properties : dict
        The other arguments of `Model`, in our own HDF5 files.
    coordinates : dict
        Vectors of positions that lie beside the array, by the letter of their axis.
    label : str
        The name of the array or the column, in a file that names them.
    unitless_axes : tuple
        The steps and the origin as they are stored, if they may be in m or in km.
    unused_origin : str
        What else in the file looks like an origin, for a message.
    differs_from_release_2 : bool
        Whether earlier releases read the file otherwise, which matters to the runs that they saved.
    """

    values: Array
    axes: str | None = None
    spacing: tuple[float, ...] | None = None
    origin: tuple[float, ...] | None = None
    units: str | None = None
    kind: str | None = None
    feet: bool = False
    usual_axes: str | None = None
    spacing_doubt: str = "The file gives no cell size."
    origin_doubt: str | None = None
    steps: tuple[float, ...] = ()
    line: Line | None = None
    reversed: bool = False
    properties: dict[str, Array | str] = field(default_factory=dict)
    coordinates: dict[str, Coordinate] = field(default_factory=dict)
    label: str = ""
    unitless_axes: tuple[tuple[float, ...], tuple[float, ...]] | None = None
    unused_origin: str = ""
    differs_from_release_2: bool = False

    def set_unitless_axes(self, steps: tuple[float, ...], starts: tuple[float, ...]) -> None:
        """Take lengths that have no stated unit as m, unless they may well be km."""
        if min(map(abs, steps)) >= 1:
            self.spacing, self.origin = steps, starts
            return
        self.unitless_axes = steps, starts
        self.spacing_doubt = f"The file's steps, {steps} as stored, have no unit and may be km."
        if any(starts):
            self.origin_doubt = f"The file's origin, {starts} as stored, has no unit."

    def settle_unit(self, expected_step: float) -> None:
        """Take `unitless_axes` as m or as km, whichever brings their step nearer to one in m."""
        if self.unitless_axes:
            steps, starts = self.unitless_axes
            in_km = expected_step > math.sqrt(1000) * min(map(abs, steps))
            factors = [1000.0 if in_km else 1.0] * len(steps)
            self.spacing, self.origin = in_metres(steps, factors), in_metres(starts, factors)


def axis_letters(ndim: int) -> str:
    """Return the letters of a model's axes, in the order that `Model` has them."""
    return "xz" if ndim == 2 else "xyz"


def own_grid(
    path: Path,
    values: Array,
    kind: str,
    spacing: Sequence[float],
    origin: Sequence[float],
    line: ArrayLike | None,
) -> Grid:
    """Return the grid of a file that we wrote, after checking that its parts fit together."""
    sizes_match = values.ndim in (2, 3) and np.shape(spacing) == np.shape(origin) == (values.ndim,)
    if not (sizes_match and real_array([spacing, origin], f"The grid in {path}")[0].min() > 0):
        raise ValueError(
            f"{path} is damaged: its spacing or origin does not match its array. Write it again."
        )
    return Grid(
        values,
        axis_letters(values.ndim),
        tuple(spacing),
        tuple(origin),
        units="m/s" if kind == "model" else None,
        kind=kind,
        line=None if line is None else as_line(line),
    )


def check_fits(path: Path, shape: tuple[int, ...], itemsize: int) -> None:
    """Refuse an array larger than the machine's memory before any is taken for it."""
    size = math.prod(shape) * itemsize
    if size > _machine.total():
        raise ValueError(
            f"{path} claims an array of shape {shape}, {format_bytes(size)}, which is more than this "
            f"machine's memory allows ({format_bytes(_machine.total())}). The file is damaged, or must be "
            "cut down first."
        )


def as_float(values: Array) -> Array:
    """Return stored values as floats, in double precision only if the file has that."""
    return values.astype("f8" if values.dtype.kind == "f" and values.itemsize > 4 else "f4", copy=False)


def nearest_filled(values: Array, usable: Array) -> Array:
    """Return a copy in C order, in which each cell that is not `usable` has the nearest usable value."""
    nearest = distance_transform_edt(~usable, return_distances=False, return_indices=True)
    return np.ascontiguousarray(values[tuple(nearest)])


def in_metres(lengths: Sequence[float], factors: Sequence[float]) -> tuple[float, ...]:
    """Return each length times its factor, rounded so that 0.0125 km is exactly 12.5 m."""
    return tuple(float(f"{value:.13g}") for value in np.multiply(lengths, factors))


def regular_step(positions: Array, slack: float = 0.0) -> float | None:
    """Return the step of evenly spaced positions, which may be rounded by `slack`. None means uneven."""
    if len(positions) < 2:
        return None
    step = float(positions[-1] - positions[0]) / (len(positions) - 1)
    error = np.abs(positions - positions[0] - step * np.arange(len(positions))).max()
    return float(f"{step:.10g}") if step and error <= max(slack, 0.02 * abs(step)) else None
