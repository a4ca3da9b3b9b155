"""The tables that name a job's inputs: model, data, survey and wavelet."""

from __future__ import annotations

from ...io._findings import MODEL_DOUBTS, SHOT_DOUBTS
from ...io._formats import GRID_FORMATS, SHOT_FORMATS
from ...io._segy.fields import FIELDS, TYPES
from ..values import COUNT, FLAG, NUMBER, PATH, POSITIVE, TEXT, WHOLE, Kind, choice, inline, listed

PAIR = listed("a pair of numbers", NUMBER, 2)
PER_AXIS = NUMBER | listed("one for each axis, such as [25, 10]", NUMBER, 2, 3)
_LINE = listed("two map points, [[x0, y0], [x1, y1]]", PAIR, 2, 3)
RANGE = inline("{ start, stop, step }", {"start", "stop", "step"}, start=NUMBER, stop=NUMBER, step=NUMBER)
SERIES = NUMBER | listed("a list of numbers", NUMBER) | RANGE
_POINTS = (
    listed("a list of [x, z] or [x, y, z]", listed("", NUMBER, 2, 3))
    | inline("{ x, z } or { x, y, z }", {"x", "z"}, x=SERIES, y=SERIES, z=SERIES)
    | PATH
)
_BYTE = WHOLE | Kind(
    'a byte and a type, such as [181, "f4"]',
    lambda value: isinstance(value, list) and len(value) == 2 and WHOLE.fits(value[0]) and value[1] in TYPES,
)
_SEGY = {
    "endian": choice("big", "little"),
    "sample_format": TEXT,
    "header_bytes": inline(
        "fields and their bytes, such as { inline = 9 }", set(), **dict.fromkeys(FIELDS, _BYTE)
    ),
}
_GRID = (
    NUMBER
    | PATH
    | inline(
        "{ file, key, axes, dtype, scale }", set(), file=PATH, key=TEXT, axes=TEXT, dtype=TEXT, scale=NUMBER
    )
)
_DIRECTIONS = dict.fromkeys(
    ("source_direction", "receiver_direction"), listed("a vector, such as [0, 1]", NUMBER, 2, 3)
)
_EXTENT = listed("[first, last] for each axis", PAIR, 2, 3)


def _some(words: tuple[str, ...]) -> Kind:
    return choice(*words) | listed("a list of them", choice(*words))


TABLES: dict[str, dict[str, Kind]] = {
    "model": {
        "file": PATH,
        "vp": POSITIVE | listed("a list of [depth, velocity]", PAIR),
        "density": choice("gardner") | _GRID,
        **dict.fromkeys(("q", "epsilon", "delta", "tilt", "azimuth"), _GRID),
        "surface": choice("data") | NUMBER | listed("a list of [x, z]", PAIR) | PATH,
        "shape": listed("[nx, nz] or [nx, ny, nz], in whole numbers", COUNT, 2, 3),
        "spacing": PER_AXIS,
        "origin": PER_AXIS,
        "units": TEXT,
        "axes": TEXT,
        "key": TEXT,
        "dtype": TEXT,
        "line": _LINE | choice("data"),
        "format": choice(*GRID_FORMATS),
        "regrid": inline("{ spacing, extent }", set(), spacing=PER_AXIS, extent=_EXTENT),
        "accept": _some(MODEL_DOUBTS),
        **_SEGY,
    },
    "data": {
        "file": PATH | listed("a list of paths", PATH),
        "dt": POSITIVE,
        "t0": NUMBER,
        "nt": COUNT,
        "end": POSITIVE,
        "ndim": WHOLE,
        "line": _LINE,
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
        "trace_code": WHOLE,
        "format": choice(*SHOT_FORMATS),
        "elevation_scalar": NUMBER,
        "topography": listed("a list of [x, elevation]", PAIR) | PATH,
        "calibrate": FLAG,
        "polarity": WHOLE,
        "reciprocal": FLAG,
        **_DIRECTIONS,
        "key": TEXT,
        "axes": TEXT,
        "accept": _some(SHOT_DOUBTS),
        **_SEGY,
    },
    "survey": {
        "sources": _POINTS,
        "receivers": _POINTS,
        "towed": FLAG,
        **_DIRECTIONS,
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
