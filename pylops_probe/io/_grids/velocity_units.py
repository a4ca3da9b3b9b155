"""Telling the unit of a velocity file that does not name one."""

from __future__ import annotations

from ..._checks import Array, first_index
from ..._wording import phrase
from ...rock.properties import ROCK
from .._findings import Findings

_IN_FILES = ROCK["vp"].in_files


def settle_units(values: Array, stated: str | None, feet: bool, findings: Findings) -> str:
    """Return the unit that the file states, or the only one in which it holds speeds of rock or water."""
    low, high = float(values.min()), float(values.max())
    if stated and (name := _IN_FILES.unit_named(stated)):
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
        f"Give units= as one of {', '.join(map(repr, _IN_FILES.units))}."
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
