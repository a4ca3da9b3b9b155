"""Which sides of an elastic model are layered. The absorbing layer needs more damping beside those."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from .properties import Properties

_CONTRAST = 1.05  # between the highest and the lowest value, from which rock can guide waves


class Side(NamedTuple):
    """The first (0) or last (-1) cells along an axis, in the user's order of axes."""

    axis: int
    end: int


def layered_sides(properties: Properties) -> frozenset[Side]:
    """Return all sides but those of uniform rock, with or without water above it."""
    if "vs" not in properties:
        return frozenset()
    sides = itertools.starmap(Side, itertools.product(range(properties["vs"].ndim), (0, -1)))
    return frozenset(side for side in sides if _is_layered(properties, side))


def _is_layered(properties: Properties, side: Side) -> bool:
    on_side = {name: np.moveaxis(values, side.axis, 0)[side.end] for name, values in properties.items()}
    in_rock = on_side["vs"] > 0
    if side.axis == properties["vs"].ndim - 1:
        traps = in_rock.any() and not in_rock.all()
    else:
        traps = (in_rock[..., :-1] & ~in_rock[..., 1:]).any()  # water under rock
    rock = (on_side[name][in_rock] for name in ("vp", "vs", "density") if name in on_side and in_rock.any())
    return bool(traps) or any(values.max() > _CONTRAST * values.min() for values in rock)
