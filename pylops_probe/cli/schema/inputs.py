"""The tables that name a job's inputs: model, data, survey and wavelet."""

from __future__ import annotations

from ..values import COUNT, FLAG, NUMBER, PATH, POSITIVE, TEXT, WHOLE, Kind, choice, inline, listed

PAIR = listed("a pair of numbers", NUMBER, 2)
_PER_AXIS = NUMBER | listed("one for each axis, such as [25, 10]", NUMBER, 2, 3)
_LINE = listed("two map points, [[x0, y0], [x1, y1]]", PAIR, 2)
RANGE = inline("{ start, stop, step }", {"start", "stop", "step"}, start=NUMBER, stop=NUMBER, step=NUMBER)
SERIES = NUMBER | listed("a list of numbers", NUMBER) | RANGE
_POINTS = (
    listed("a list of [x, z] or [x, y, z]", listed("", NUMBER, 2, 3))
    | inline("{ x, z } or { x, y, z }", {"x", "z"}, x=SERIES, y=SERIES, z=SERIES)
    | PATH
)
_SEGY = {"endian": choice("big", "little"), "sample_format": TEXT}

TABLES: dict[str, dict[str, Kind]] = {
    "model": {
        "file": PATH,
        "vp": POSITIVE | listed("a list of [depth, velocity]", PAIR),
        "shape": listed("[nx, nz] or [nx, ny, nz], in whole numbers", COUNT, 2, 3),
        "spacing": _PER_AXIS,
        "origin": _PER_AXIS,
        "units": TEXT,
        "axes": TEXT,
        "key": TEXT,
        "dtype": TEXT,
        "line": _LINE | choice("data"),
        "format": choice("segy", "su", "rsf", "hdf5", "numpy", "raw", "text"),
        **_SEGY,
    },
    "data": {
        "file": PATH | listed("a list of paths", PATH),
        "dt": POSITIVE,
        "t0": NUMBER,
        "nt": COUNT,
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
        "format": choice("segy", "su", "hdf5"),
        **_SEGY,
    },
    "survey": {
        "sources": _POINTS,
        "receivers": _POINTS,
        "towed": FLAG,
        "dt": POSITIVE,
        "nt": COUNT,
        "t0": NUMBER,
    },
    "wavelet": {"frequency": POSITIVE, "delay": NUMBER, "file": PATH, "dt": POSITIVE, "scale": NUMBER},
}
