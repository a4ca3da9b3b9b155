"""Vectors of x, y and z that lie beside an array, as MATLAB scripts and netCDF files keep them."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import Array
from ..._releases import reading_release
from .._findings import Findings
from .._formats import LENGTHS
from .._grid import Coordinate, Grid, axis_letters, in_metres, regular_step
from .._stored import StoredArray, StoredArrays

_ENDING = r"[_ ]?(s|axis|vec|vector|grid|coords?|coordinates?|pos)?([_ ](?P<unit>k?m|ft))?"
_NAMES = {
    "x": re.compile(rf"(xx?|dist|distance|easting){_ENDING}", re.IGNORECASE),
    "y": re.compile(rf"(yy?|northing){_ENDING}", re.IGNORECASE),
    "z": re.compile(rf"(zz?|depth|(?P<up>elev|elevation|height|altitude)){_ENDING}", re.IGNORECASE),
}
_ORIGIN = re.compile(r"origin|[xyz]_?(0|min|start|orig(in)?)|(o|origin_?)[xyz]", re.IGNORECASE)


def _only_counts(vector: Coordinate) -> bool:
    """Return whether a vector without a unit is 0, 1, 2, ... or 1, 2, 3, ..."""
    return (
        not vector.metres and vector.positions[0] in (0, 1) and bool((np.diff(vector.positions) == 1).all())
    )


def beside(arrays: StoredArrays, name: str) -> dict[str, StoredArray]:
    """Return the other arrays in the group of the array `name`, by their names within it."""
    group = name.rpartition("/")[0]
    return {
        other.rpartition("/")[2]: array
        for other, array in arrays.items()
        if other != name and other.rpartition("/")[0] == group
    }


def _positions(array: StoredArray, shape: tuple[int, ...]) -> tuple[Array, int | None] | None:
    """Return the positions that an array gives for one axis of `shape`, and that axis if it tells it.

    The array is a vector of the cells' centres or of their edges, or it has a position for every cell.
    """
    is_vector = len(array.sizes) == 1 and bool({array.sizes[0], array.sizes[0] - 1} & set(shape))
    if not (is_vector or array.sizes == shape):
        return None
    values = np.squeeze(array.load())
    if values.dtype.kind not in "iuf":
        return None
    values = values.astype(float)
    if is_vector:
        return values, None
    varying = [axis for axis in range(values.ndim) if np.ptp(values, axis=axis).any()]
    if len(varying) != 1:
        return None
    return np.moveaxis(values, varying[0], -1).reshape(-1, shape[varying[0]])[0], varying[0]


def add_coordinates(
    grid: Grid, others: Mapping[str, StoredArray], attribute: Callable[[str, str], str | None]
) -> None:
    """Give a grid the positions among the `others` beside its array, if each axis has some.

    ``attribute(name, key)`` returns what the file says of one of them, such as its units.
    """
    shape = grid.values.squeeze().shape
    if reading_release() < 3 or len(shape) not in (2, 3):
        return
    found, stored_axes = {}, {}
    for name, array in others.items():
        for letter, pattern in _NAMES.items():
            if (match := pattern.fullmatch(name)) and (along := _positions(array, shape)):
                positions, stored_axes[letter] = along
                # A z that is never positive is an elevation.
                if letter == "z" and (
                    match["up"] or attribute(name, "positive") == "up" or positions.max() <= 0
                ):
                    positions = 0 - positions
                unit = (attribute(name, "units") or match["unit"] or "").strip().lower()
                found[letter] = Coordinate(name, positions, LENGTHS.get(unit))
    if len(shape) == 2 and "z" not in found and "y" in found:  # 2D programs often call the depth y
        found["z"], stored_axes["z"] = found.pop("y"), stored_axes["y"]
    letters = axis_letters(len(shape))
    if all(map(_only_counts, found.values())):
        return
    if sorted(len(vector.positions) - 1 for vector in found.values()) == sorted(shape):
        found = {letter: _centres(edges) for letter, edges in found.items()}
    if not set(letters) <= set(found) or sorted(len(found[k].positions) for k in letters) != sorted(shape):
        if shifted := [vector.name for vector in found.values() if vector.positions.min()]:
            grid.unused_origin = f"the vector '{shifted[0]}', but not one that fits for each axis"
        return
    grid.coordinates = {letter: found[letter] for letter in letters}
    grid.differs_from_release_2 = True
    by_axis = {stored_axes[letter]: letter for letter in letters}
    if set(by_axis) == set(range(grid.values.ndim)):
        grid.axes = "".join(by_axis[axis] for axis in range(grid.values.ndim))
    else:
        grid.axes = _axes_by_length(grid.coordinates, grid.values.shape)


def _centres(edges: Coordinate) -> Coordinate:
    return edges._replace(positions=(edges.positions[1:] + edges.positions[:-1]) / 2)


def note_unused_origin(grid: Grid, others: Mapping[str, StoredArray]) -> None:
    """Note numbers such as x0 beside the array. No custom says in which order or unit they are."""
    for name, array in others.items():
        if _ORIGIN.fullmatch(name) and math.prod(array.shape) <= 3:
            values = np.ravel(array.load())
            if values.dtype.kind in "iuf" and values.any():
                grid.unused_origin = f"{name} = {', '.join(f'{value:g}' for value in values)}"


def _axes_by_length(coordinates: Mapping[str, Coordinate], shape: tuple[int, ...]) -> str | None:
    """Return the order of the stored axes, if the vectors' lengths allow only one."""
    orders = [
        "".join(order)
        for order in itertools.permutations(coordinates)
        if tuple(len(coordinates[letter].positions) for letter in order) == shape
    ]
    return orders[0] if len(orders) == 1 else None


def place_by_coordinates(grid: Grid, spacing: ArrayLike | None, axes: str | None, findings: Findings) -> None:
    """Take the spacing and origin of an arranged grid from its vectors.

    `spacing` and `axes` are the user's.
    """
    vectors = list(grid.coordinates.values())
    if (
        not vectors
        or findings.problems
        or tuple(len(vector.positions) for vector in vectors) != grid.values.shape
    ):
        return
    names = " and ".join(f"'{vector.name}'" for vector in vectors)
    steps = np.array([regular_step(vector.positions) or np.nan for vector in vectors])
    if not np.isfinite(steps).all():
        grid.spacing_doubt = f"The vectors {names} are not evenly spaced, so the values must be interpolated."
        if spacing is not None:
            findings.doubt(
                "spacing", f"{grid.spacing_doubt} They are read as if they were, from the origin given."
            )
        return
    metres = np.array([vector.metres or 1.0 for vector in vectors])
    unitless = np.array([vector.metres is None for vector in vectors])
    if spacing is not None and np.shape(spacing) in ((), steps.shape):
        # The user's spacing tells their unit.
        metres[unitless & np.isclose(1000 * np.abs(steps), np.asarray(spacing, float), rtol=1e-3)] = 1000
    elif (unitless & (np.abs(steps) < 1)).any():
        grid.spacing_doubt = (
            f"The steps of {names}, {tuple(np.abs(steps).tolist())}, have no unit and may be km."
        )
        return
    if "-" not in (axes or ""):
        grid.values = np.flip(grid.values, tuple(np.flatnonzero(steps < 0)))
    grid.spacing = in_metres(np.abs(steps).tolist(), metres.tolist())
    grid.origin = in_metres([vector.positions.min() for vector in vectors], metres.tolist())
