"""Kinds of value that several tables share."""

from __future__ import annotations

from ...io._segy.fields import FIELDS, TYPES
from ..values import NUMBER, TEXT, WHOLE, Kind, choice, inline, listed

PAIR = listed("a pair of numbers", NUMBER, 2)
PER_AXIS = NUMBER | listed("one for each axis, such as [25, 10]", NUMBER, 2, 3)
LINE = listed("two map points, [[x0, y0], [x1, y1]]", PAIR, 2, 3)
RANGE = inline("{ start, stop, step }", {"start", "stop", "step"}, start=NUMBER, stop=NUMBER, step=NUMBER)
SERIES = NUMBER | listed("a list of numbers", NUMBER) | RANGE
_BYTE = WHOLE | Kind(
    'a byte and a type, such as [181, "f4"]',
    lambda value: isinstance(value, list) and len(value) == 2 and WHOLE.fits(value[0]) and value[1] in TYPES,
)
# The keys that say how a SEG-Y file is laid out.
SEGY_KEYS = {
    "endian": choice("big", "little"),
    "sample_format": TEXT,
    "header_bytes": inline(
        "fields and their bytes, such as { inline = 9 }", set(), **dict.fromkeys(FIELDS, _BYTE)
    ),
}


def one_or_more(*words: str) -> Kind:
    """Return the kind of value that is one of `words`, or a list of them."""
    return choice(*words) | listed("a list of them", choice(*words))
