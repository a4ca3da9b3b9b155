"""The keys of a job's [data], [survey] and [wavelet] tables."""

from __future__ import annotations

from ...io._findings import SHOT_DOUBTS
from ...io._formats import SHOT_FORMATS
from ..values import COUNT, FLAG, NUMBER, PATH, POSITIVE, TEXT, WHOLE, Kind, choice, inline, listed
from .common import LINE, PAIR, SEGY_KEYS, SERIES, one_or_more

_POINTS = (
    listed("a list of [x, z] or [x, y, z]", listed("", NUMBER, 2, 3))
    | inline("{ x, z } or { x, y, z }", {"x", "z"}, x=SERIES, y=SERIES, z=SERIES)
    | PATH
)
_VECTOR = listed("a vector, such as [0, 1]", NUMBER, 2, 3)
_DIRECTIONS = dict.fromkeys(("source_direction", "receiver_direction"), _VECTOR)

TABLES: dict[str, dict[str, Kind]] = {
    "data": {
        "file": PATH | listed("a list of paths", PATH),
        "dt": POSITIVE,
        "t0": NUMBER,
        "nt": COUNT,
        "end": POSITIVE,
        "ndim": WHOLE,
        "line": LINE,
        "units": choice("m", "ft"),
        "coordinate_scalar": NUMBER,
        "elevations": choice("height", "depth"),
        "datum": NUMBER,
        "source_depth": NUMBER | choice("depth", "elevation"),
        "receiver_depth": NUMBER | choice("elevation", "water_depth"),
        "sources": _POINTS,
        "receivers": _POINTS,
        "towed": FLAG,
        "group_by": choice("record", "position"),
        "trace_code": WHOLE | listed("a list of them", WHOLE),
        "format": choice(*SHOT_FORMATS),
        "elevation_scalar": NUMBER,
        "topography": listed("a list of [x, elevation]", PAIR) | PATH,
        "calibrate": FLAG,
        "polarity": WHOLE,
        "reciprocal": FLAG,
        **_DIRECTIONS,
        "key": TEXT,
        "axes": TEXT,
        "accept": one_or_more(*SHOT_DOUBTS),
        **SEGY_KEYS,
    },
    "survey": {
        "sources": _POINTS,
        "receivers": _POINTS,
        "towed": FLAG,
        **_DIRECTIONS,
        "components": listed("a list of vectors, such as [[0, 0], [1, 0], [0, 1]]", _VECTOR),
        "dt": POSITIVE,
        "nt": COUNT,
        "t0": NUMBER,
    },
    "wavelet": {
        "frequency": POSITIVE,
        "delay": NUMBER,
        "file": PATH,
        "key": TEXT,
        "dt": POSITIVE,
        "scale": NUMBER,
    },
}
