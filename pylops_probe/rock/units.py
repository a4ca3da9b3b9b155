"""The names and units under which other programs store rock properties. The table of properties uses them."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .._checks import Array


@dataclass(frozen=True)
class Unit:
    """A unit in which a file may hold a property. The property is ``factor * stored ** power``."""

    factor: float
    power: float = 1.0

    def convert(self, stored: Array) -> Array:
        """Return the property in its own unit, in the precision of `stored`."""
        if self.power == 1:
            return stored if self.factor == 1 else self.factor * stored
        return self.factor / (np.sqrt(stored) if self.power == -0.5 else stored**-self.power)


@dataclass(frozen=True)
class InFiles:
    """How other programs store a property.

    Attributes
    ----------
    labels : tuple of str
        The words, in lower case, by which an array or a column is known to hold it.
    units : dict
        The units that are converted, by name. The first is the property's own.
    plausible : (float, float)
        The range, in its own unit, in which the largest absolute value of a real model lies.
    usual_unit : str or None
        A unit that goes without saying, if values are `plausible` in it and not in the property's own.
    grows_with_depth : bool
        Whether it does so as a rule, which tells a model that is upside down.
    """

    labels: tuple[str, ...] = ()
    units: Mapping[str, Unit] = field(default_factory=dict)
    plausible: tuple[float, float] = (0.0, math.inf)
    usual_unit: str | None = None
    grows_with_depth: bool = False

    def unit_named(self, text: str) -> str | None:
        """Return the key in `units` of a unit as people spell it, or None if it is none of them."""
        return next((name for name in self.units if _plain_unit(name) == _plain_unit(text)), None)


# Applied in this order, they turn "metres per second", "m.s^-1" and "M/SEC" alike into "m/s".
_SPELLINGS = (
    (r"[\^*{}()\[\]]|\.$", ""),
    (r"\bper\b", "/"),
    (r"[\s._·]*([a-z]+)[-−](\d)$", r"/\1\2"),
    (r"[\s_]|(?<=[a-z])1$", ""),
    (r"kilo", "k"),
    (r"met(er|re)s?", "m"),
    (r"sec(ond)?s?", "s"),
    (r"feet|foot", "ft"),
    (r"gr(ams?)?(?=/)", "g"),
    (r"^(g/?cc|gcm3|g/ml|t/m3|kg/l|kg/dm3)$", "g/cm3"),
    (r"^kgm3$", "kg/m3"),
    (r"^(k?m|ft)ps$", r"\1/s"),
    (r"^(degrees?|degs|°)$", "deg"),
    (r"^(radians?|rads)$", "rad"),
    (r"^(percent|pct)$", "%"),
    (r"^(-|none|unitless|dimensionless|ratio|fraction|)$", "1"),
)


def _plain_unit(text: str) -> str:
    """Return one spelling for all the ways to write a unit."""
    name = str(text).strip().lower().translate(str.maketrans("¹²³⁻", "123-"))
    for pattern, plain in _SPELLINGS:
        name = re.sub(pattern, plain, name)
    return name


_FOOT = 0.3048  # m
VELOCITY_UNITS = {
    "m/s": Unit(1.0),
    "km/s": Unit(1000.0),
    "ft/s": Unit(_FOOT),
    "s2/km2": Unit(1000.0, -0.5),
    "s2/m2": Unit(1.0, -0.5),
    "s/km": Unit(1000.0, -1),
    "s/m": Unit(1.0, -1),
}
DENSITY_UNITS = {"kg/m3": Unit(1.0), "g/cm3": Unit(1000.0), "lb/ft3": Unit(0.45359237 / _FOOT**3)}
Q_UNITS = {"1": Unit(1.0), "1/Q": Unit(1.0, -1)}
THOMSEN_UNITS = {"1": Unit(1.0), "%": Unit(0.01)}
ANGLE_UNITS = {"rad": Unit(1.0), "deg": Unit(math.pi / 180)}
