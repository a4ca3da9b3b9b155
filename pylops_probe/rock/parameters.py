"""The unknowns that ``parameter=`` can name, and the rock property that each stands for."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

from .._wording import phrase
from .maps import Chain, Map, SquaredSlownessToVelocity, VelocityToSquaredSlowness
from .properties import ROCK


class Parameter(NamedTuple):
    """An unknown: a rock property itself, or a function of one.

    In a map's named arrays, the unknown is the entry `variable`. `to_property` replaces that entry by the
    rock property's, and `from_property` is its inverse.
    """

    rock_property: str
    variable: str
    to_property: Map
    from_property: Map


def _itself(name: str) -> Parameter:
    return Parameter(name, name, Chain(), Chain())


# By the names that saved runs hold, so these must not change. There, the velocity is "velocity".
PARAMETERS = {
    "velocity": _itself("vp"),
    "squared_slowness": Parameter(
        "vp", "squared_slowness", SquaredSlownessToVelocity(), VelocityToSquaredSlowness()
    ),
    **{name: _itself(name) for name, row in ROCK.items() if row.unknown and name != "vp"},
}
# Those that stand for the P-wave velocity.
VELOCITY_PARAMETERS = tuple(name for name, unknown in PARAMETERS.items() if unknown.rock_property == "vp")


def _spellings() -> dict[str, str]:
    """Return each name that a user may give, with its key in `PARAMETERS`."""
    spellings = {}
    for key, unknown in PARAMETERS.items():
        row = ROCK.get(unknown.variable)
        for name in (key, row.name, *row.aliases) if row else (key,):
            spellings[name] = key
    return spellings


SPELLINGS = _spellings()


def property_of(parameter: str) -> str:
    """Return the name of the rock property that an unknown stands for."""
    return PARAMETERS[parameter].rock_property


def check_parameters(parameter: str | Sequence[str], available: Collection[str]) -> tuple[str, ...]:
    """Return the keys in `PARAMETERS` of a user's ``parameter=``, which is one name or several.

    `available` names the rock properties that the model has values for.
    """
    given = tuple(parameter) if isinstance(parameter, tuple | list) else (parameter,)
    names = []
    for spelling in given:
        if not isinstance(spelling, str) or spelling not in SPELLINGS:
            others = ", ".join(repr(name) for name in PARAMETERS if name not in VELOCITY_PARAMETERS)
            raise ValueError(
                f"parameter must be 'velocity' or 'squared_slowness', one of {others}, or a tuple of those; "
                f"got {parameter!r}. 'vp' is another name for 'velocity'."
            )
        names.append(SPELLINGS[spelling])
        row = ROCK[property_of(names[-1])]
        if row.name not in available and row.unknown:
            example = phrase(
                python=f"model.replace({row.name}={row.unknown.example})",
                job=f"[model] {row.name} = {row.unknown.example}",
            )
            raise ValueError(
                f"{row.name} is an unknown, but the model has no values of it to start from. Give them, as "
                f"in {example}."
            )
    if not names or len({property_of(name) for name in names}) < len(names):
        raise ValueError(f"parameter must name each property of the model at most once, got {parameter!r}.")
    return tuple(names)
