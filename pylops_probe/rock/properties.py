"""The one table of rock properties: their names, units, valid values, averaging and default bounds.

Everything else looks a property up in `ROCK`. To add one, add a row here, an argument to `Model`, and an
equation that reads it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from .._checks import Array, first_index
from .._wording import phrase
from .units import ANGLE_UNITS, DENSITY_UNITS, Q_UNITS, THOMSEN_UNITS, VELOCITY_UNITS, InFiles

# Arrays of one shape, by the names in `ROCK`.
Properties = Mapping[str, Array]

WATER_DENSITY = 1000.0  # kg/m³; also the density of a model that has none
LOWEST_Q = 2.0
# Nothing that carries sound is this slow in m/s, and no rock is this fast in km/s.
LOWEST_VELOCITY = 20.0
_LOWEST_SHEAR_VELOCITY = 10.0  # the same for S waves, which are slower in soft mud
HIGHEST_VS_OVER_VP = math.sqrt(3) / 2
ROUNDING = 1e-6  # by which a value may pass a limit, since it may have been through float32
_FULL_TURN = 2 * math.pi + ROUNDING


def refuse_cells(label: str, values: Array, bad: Array, advice: str) -> None:
    """Raise an error that names the first `bad` cell, if there is one. `advice` ends the sentence."""
    if bad.any():
        cell = first_index(bad)
        raise ValueError(f"{label} is {values[cell]:g} at cell {cell}{advice}")


def _is_positive(values: Array) -> Array:
    return values > 0


def _is_valid_q(q: Array) -> Array:
    return q >= LOWEST_Q


def _is_valid_thomsen_parameter(values: Array) -> Array:
    return (values > -0.5) & (values <= 2)


def _is_valid_tilt(tilt: Array) -> Array:
    return np.abs(tilt) <= np.pi + ROUNDING


def _is_valid_azimuth(azimuth: Array) -> Array:
    return np.abs(azimuth) <= _FULL_TURN


def check_velocity(vp: Array, label: str = "vp") -> None:
    """Refuse a finite array that cannot be a velocity in m/s."""
    if vp.min() <= 0:
        refuse_cells(label, vp, vp <= 0, "; velocities must be above zero, in m/s.")
    if vp.max() < LOWEST_VELOCITY:
        guess = "km/s: multiply by 1000" if vp.max() >= 1 else "km/s or a (squared) slowness: convert it"
        raise ValueError(f"{label} is at most {vp.max():g}, but m/s is needed. It looks like {guess}.")


def _is_not_negative(values: Array) -> Array:
    return values >= 0


def _check_shear_velocity(vs: Array, label: str) -> None:
    refuse_cells(label, vs, vs < 0, "; it must be at least zero, in m/s. Water has 0.")
    if 0 < vs.max() < _LOWEST_SHEAR_VELOCITY:
        advice = " and nowhere more, but m/s is needed. If it is in km/s, multiply by 1000. If it is a ratio"
        advice += phrase(python=", give vs=vp / ratio.", job=", give it as [model] vp_vs.")
        refuse_cells(label, vs, vs == vs.max(), advice)


def check_vp_vs(vp: Array, vs: Array) -> None:
    """Refuse rock whose bulk modulus ``ρ (vp² - 4 vs² / 3)`` is not positive."""
    too_fast = vs >= HIGHEST_VS_OVER_VP * vp
    if too_fast.any():
        cell = first_index(too_fast)
        guess = "Are the two swapped, or is vs in ft/s?"
        if too_fast.mean() <= 0.5:
            guess = "Water has vs = 0. In slow soil, keep vs below vp / 1.5, or give it as a ratio to vp."
        raise ValueError(
            f"vs is {vs[cell]:g} m/s at cell {cell}, too high for vp = {vp[cell]:g} m/s. No rock has "
            f"vp / vs below {1 / HIGHEST_VS_OVER_VP:.3f}, and most have 1.5 or more. {guess}"
        )


def highest_ratio(start: Properties) -> float:
    """Return the highest vs / vp that an inversion allows: a Poisson's ratio of zero, or the start's own."""
    return max(1 / math.sqrt(2), float((start["vs"] / start["vp"]).max()))


def slowest_wave(properties: Properties) -> Array:
    """Return the speed of the slowest body wave in each cell: vs in elastic rock, and else vp."""
    if "vs" not in properties:
        return properties["vp"]
    return np.where(properties["vs"] > 0, properties["vs"], properties["vp"])


def _check_density(density: Array, label: str) -> None:
    refuse_cells(label, density, density <= 0, "; it must be above zero, in kg/m³.")
    if density.max() < 25:
        advice = " and nowhere more, but kg/m³ is needed. It looks like g/cm³: multiply by 1000."
        refuse_cells(label, density, density == density.max(), advice)


def _check_q(q: Array, label: str) -> None:
    advice = "It looks like 1/Q: invert it." if 0 < q.max() < 1 else "For no loss, give 1e6."
    refuse_cells(label, q, ~_is_valid_q(q), f"; it must be at least {LOWEST_Q:g}. {advice}")


def _check_thomsen_parameter(values: Array, label: str) -> None:
    advice = "; it must be above -0.5 and at most 2. If it is in percent, divide by 100."
    refuse_cells(label, values, ~_is_valid_thomsen_parameter(values), advice)


def _check_angle(values: Array, label: str, valid: Array) -> None:
    advice = ", but radians are needed. It looks like degrees: "
    advice += phrase(python="use np.radians.", job='multiply by π/180, or give a file units = "deg".')
    refuse_cells(label, values, ~valid, advice)


def _check_tilt(tilt: Array, label: str) -> None:
    _check_angle(tilt, label, _is_valid_tilt(tilt))


def _check_azimuth(azimuth: Array, label: str) -> None:
    _check_angle(azimuth, label, _is_valid_azimuth(azimuth))


def check_thomsen(epsilon: Array, delta: Array) -> None:
    """Refuse rock in which the acoustic equation has waves that grow without bound."""
    unstable = epsilon < delta - ROUNDING
    if unstable.any():
        cell = first_index(unstable)
        fix = phrase(python="Use delta=np.minimum(delta, epsilon)", job="Lower delta to epsilon there")
        raise ValueError(
            f"epsilon is {epsilon[cell]:g} at cell {cell}, below delta = {delta[cell]:g}, where waves would "
            f"grow without bound. {fix}."
        )


def _velocity_bounds(start: Properties, vmax: float) -> tuple[float, float]:
    return max(0.5 * start["vp"].min(), LOWEST_VELOCITY), vmax


def _shear_velocity_bounds(start: Properties, vmax: float) -> tuple[float, float]:
    in_rock = start["vs"][start["vs"] > 0]
    return max(0.5 * float(in_rock.min(initial=vmax)), _LOWEST_SHEAR_VELOCITY), highest_ratio(start) * vmax


def _density_bounds(start: Properties, vmax: float) -> tuple[float, float]:
    return 0.8 * float(start["density"].min()), 1.25 * float(start["density"].max())


def _epsilon_bounds(start: Properties, vmax: float) -> tuple[float, float]:
    return min(float(start["epsilon"].min()), 0.0), max(float(start["epsilon"].max()) + 0.1, 0.3)


def _delta_bounds(start: Properties, vmax: float) -> tuple[float, float]:
    # Delta may never pass epsilon, so it shares that upper bound.
    return min(float(start["delta"].min()), -0.1), _epsilon_bounds(start, vmax)[1]


@dataclass(frozen=True)
class AsUnknown:
    """How FWI treats a property that it inverts for.

    Attributes
    ----------
    example : float
        A value that messages suggest as a start.
    default_bounds : callable
        From the starting model's properties and ``F.vmax``, the lower and upper bound.
    step_size : float
        What a step changes the property by, where it would double the velocity. Properties other than the
        velocity are held back, since the data tell less of them, and what they take up the velocity lacks.
    relative : bool
        Whether `step_size` is a fraction of the property's mean, rather than a value in its unit.
    smoothing : float
        The length over which its updates are smoothed, as a multiple of the velocity's.
    """

    example: float
    default_bounds: Callable[[Properties, float], tuple[float, float]]
    step_size: float
    relative: bool
    smoothing: float = 1.0


@dataclass(frozen=True)
class RockProperty:
    """A property that has a value in each cell of a model.

    Attributes
    ----------
    name : str
        The argument and attribute of `Model`.
    unit : str
        Empty if the property has none.
    valid : callable
        ``valid(values)`` is True in each cell whose finite value is within the valid range.
    check : callable
        ``check(values, label)`` refuses finite values outside the valid range, and names the likely slip.
    averaging : {"arithmetic", "harmonic", "nearest"}
        How cells are merged on a coarser grid. The harmonic mean keeps traveltimes for the velocity, and the
        loss along a ray for Q. Angles wrap round, so they take the nearest cell's value.
    aliases : tuple of str
        Other names of the same quantity in the same unit.
    unknown : AsUnknown or None
        None if the property cannot be inverted for.
    in_files : InFiles
        Its names and units in other programs' files.
    """

    name: str
    unit: str
    valid: Callable[[Array], Array]
    check: Callable[[Array, str], None]
    averaging: Literal["arithmetic", "harmonic", "nearest"]
    aliases: tuple[str, ...] = ()
    unknown: AsUnknown | None = None
    in_files: InFiles = field(default_factory=InFiles)

    def averaged_form(self, values: Array) -> Array:
        """Return the quantity whose plain mean is this property's average. It is its own inverse."""
        return np.reciprocal(values) if self.averaging == "harmonic" else values


# The data hold only the long wavelengths of Thomsen's parameters, so their updates are smoothed far more.
_TABLE = (
    RockProperty(
        "vp",
        "m/s",
        _is_positive,
        check_velocity,
        "harmonic",
        aliases=("velocity",),
        unknown=AsUnknown(2000, _velocity_bounds, step_size=1.0, relative=True),
        in_files=InFiles(("vp", "v", "vel", "velocity", "speed"), VELOCITY_UNITS, grows_with_depth=True),
    ),
    RockProperty(
        "density",
        "kg/m³",
        _is_positive,
        _check_density,
        "arithmetic",
        unknown=AsUnknown(2000, _density_bounds, step_size=0.5, relative=True),
        in_files=InFiles(
            ("density", "rho", "rhob", "dens", "den", "ρ"),
            DENSITY_UNITS,
            plausible=(25, 25000),
            usual_unit="g/cm3",
            grows_with_depth=True,
        ),
    ),
    RockProperty(
        "q",
        "",
        _is_valid_q,
        _check_q,
        "harmonic",
        in_files=InFiles(("q", "qp", "quality", "qfactor"), Q_UNITS, plausible=(LOWEST_Q, math.inf)),
    ),
    RockProperty(
        "epsilon",
        "",
        _is_valid_thomsen_parameter,
        _check_thomsen_parameter,
        "arithmetic",
        unknown=AsUnknown(0, _epsilon_bounds, step_size=0.7, relative=False, smoothing=10),
        in_files=InFiles(("epsilon", "eps", "ε"), THOMSEN_UNITS, plausible=(0, 2)),
    ),
    RockProperty(
        "delta",
        "",
        _is_valid_thomsen_parameter,
        _check_thomsen_parameter,
        "arithmetic",
        unknown=AsUnknown(0, _delta_bounds, step_size=0.7, relative=False, smoothing=10),
        in_files=InFiles(("delta", "del", "δ"), THOMSEN_UNITS, plausible=(0, 2)),
    ),
    RockProperty(
        "tilt",
        "rad",
        _is_valid_tilt,
        _check_tilt,
        "nearest",
        in_files=InFiles(("tilt", "theta", "dip", "θ"), ANGLE_UNITS, (0, _FULL_TURN), usual_unit="deg"),
    ),
    RockProperty(
        "azimuth",
        "rad",
        _is_valid_azimuth,
        _check_azimuth,
        "nearest",
        in_files=InFiles(
            ("azimuth", "azim", "azi", "phi", "φ"), ANGLE_UNITS, (0, _FULL_TURN), usual_unit="deg"
        ),
    ),
    RockProperty(
        "vs",
        "m/s",
        _is_not_negative,
        _check_shear_velocity,
        "harmonic",
        unknown=AsUnknown(1000, _shear_velocity_bounds, step_size=1.0, relative=True),
        in_files=InFiles(
            ("vs", "svel", "shear", "swave", "beta", "β"),
            VELOCITY_UNITS,
            plausible=(_LOWEST_SHEAR_VELOCITY, 8000),
            usual_unit="km/s",
            grows_with_depth=True,
        ),
    ),
)
ROCK: Mapping[str, RockProperty] = {row.name: row for row in _TABLE}

# The rock properties that a model may have beside its velocity.
OPTIONAL_ROCK = tuple(name for name in ROCK if name != "vp")
# Those, and the ground's surface, which has one value for each column instead of each cell.
OPTIONAL_ARRAYS = (*OPTIONAL_ROCK, "surface")


def as_unknown(name: str) -> AsUnknown:
    """Return how FWI treats a rock property that can be inverted for."""
    row = ROCK[name].unknown
    assert row is not None
    return row


def unit_of(name: str) -> str:
    """Return the unit of a rock property, or of the surface."""
    return "m" if name == "surface" else ROCK[name].unit
