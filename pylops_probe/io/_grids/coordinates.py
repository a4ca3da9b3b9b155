"""Vectors of x, y and z that lie beside an array, as MATLAB scripts and netCDF files keep them."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..._releases import reading_release
from .._findings import Findings
from .._formats import LENGTHS
from .._grid import Coordinate, Grid, axis_letters, in_metres, regular_step
from .._stored import StoredArrays

_ENDING = r"[_ ]?(s|axis|vec|vector|grid|coords?|coordinates?|pos)?([_ ](?P<unit>k?m|ft))?"
_NAMES = {
    "x": re.compile(rf"(xx?|dist|distance|easting){_ENDING}", re.IGNORECASE),
    "y": re.compile(rf"(yy?|northing){_ENDING}", re.IGNORECASE),
    "z": re.compile(rf"(zz?|depth|(?P<up>elev|elevation|height|altitude)){_ENDING}", re.IGNORECASE),
}


def _only_counts(vector: Coordinate) -> bool:
    """Return whether a vector without a unit is 0, 1, 2, ... or 1, 2, 3, ..."""
    return (
        not vector.metres and vector.positions[0] in (0, 1) and bool((np.diff(vector.positions) == 1).all())
    )


def find_coordinates(
    arrays: StoredArrays, name: str, units: Mapping[str, str | None]
) -> dict[str, Coordinate]:
    """Return the vectors in the same group as the array `name`, by axis letter, if each axis has one."""
    found, shape = {}, arrays[name].sizes
    if reading_release() < 3:
        return {}
    for other, array in arrays.items():
        group, _, short_name = other.rpartition("/")
        if group != name.rpartition("/")[0] or len(array.sizes) != 1 or array.sizes[0] not in shape:
            continue
        for letter, pattern in _NAMES.items():
            if (match := pattern.fullmatch(short_name)) and (
                values := np.ravel(array.load())
            ).dtype.kind in "iuf":
                positions = values.astype(float)
                # A z that is never positive is an elevation.
                if letter == "z" and (match["up"] or positions.max() <= 0):
                    positions = 0 - positions
                unit = (units.get(other) or match["unit"] or "").strip().lower()
                found[letter] = Coordinate(short_name, positions, LENGTHS.get(unit))
    if len(shape) == 2 and "z" not in found and "y" in found:
        found["z"] = found.pop("y")  # 2D programs often call the depth y
    letters = axis_letters(len(shape))
    if len(shape) not in (2, 3) or not set(letters) <= set(found):
        return {}
    if all(_only_counts(found[letter]) for letter in letters):
        return {}
    return {letter: found[letter] for letter in letters}


def axes_by_length(coordinates: Mapping[str, Coordinate], shape: tuple[int, ...]) -> str | None:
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
