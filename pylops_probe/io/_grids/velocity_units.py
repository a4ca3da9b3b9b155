"""Units of velocity and squared slowness."""

from __future__ import annotations

import re

import numpy as np

from ..._checks import Array, first_index
from ..._wording import phrase
from .._findings import Findings
from .._formats import FOOT

# The factor to m/s, and whether the values are squared slownesses.
UNITS = {
    "m/s": (1.0, False),
    "km/s": (1000.0, False),
    "ft/s": (FOOT, False),
    "s2/km2": (1000.0, True),
    "s2/m2": (1.0, True),
}


def unit_name(text: str) -> str | None:
    """Return the key in `UNITS` of a unit as people spell it, or None if it is no unit of velocity."""
    name = re.sub(r"[\s^*]", "", str(text).lower().replace("²", "2"))
    name = name.replace("sec", "s").replace("feet", "ft")
    return name if name in UNITS else None


def settle_units(values: Array, stated: str | None, feet: bool, findings: Findings) -> str:
    """Return the unit that the file states, or the only one in which it holds speeds of rock or water."""
    low, high = float(values.min()), float(values.max())
    if stated and (name := unit_name(stated)):
        return name
    # Water is 4900 ft/s, so a model that is slower than 4600 somewhere and never above 9000 is in m/s.
    if not stated and not feet and 30 <= low < 4600 and 300 <= high <= 9000:
        return "m/s"
    if not stated and not feet and 1.2 <= low < 4.6 and high <= 9:
        return "km/s"
    if not stated and feet and low >= 4600 and high <= 30000:
        return "ft/s"
    if not stated and low > 1e-8 and high < 2e-5:
        return "s2/m2"
    seen = f"The values run from {low:g} to {high:g}"
    if stated:
        seen += f" {stated}"
    if feet:
        seen += " and lengths are in feet"
    guess = ""
    if high > 9000:
        guess = " (perhaps ft/s)"
    elif high < 1:
        guess = " (perhaps s2/km2)"
    findings.problems.append(
        f"{seen}, which leaves their unit in doubt{guess}. "
        f"Give units= as one of {', '.join(map(repr, UNITS))}."
    )
    return "m/s"


def check_positive(values: Array, findings: Findings) -> None:
    """Refuse values that are a velocity in no unit."""
    if values.min() <= 0:
        cell = first_index(values <= 0)
        other_readers = phrase(python="; read an image with read_image, and shots with read_shots", job="")
        raise findings.fatal(
            f"The value at stored index {cell} is {values[cell]:g}, so this is no velocity model. "
            f"Replace null values{other_readers}."
        )


def to_metres_per_second(values: Array, units: str) -> Array:
    """Return velocities in m/s, in double precision only if the file has that."""
    factor, squared = UNITS[units]
    values = values.astype("f8" if values.dtype.kind == "f" and values.itemsize > 4 else "f4", copy=False)
    if squared:
        return factor / np.sqrt(values)
    return values if units == "m/s" else factor * values
