"""The keys of a job's [model] table."""

from __future__ import annotations

from ...io._findings import MODEL_DOUBTS
from ...io._formats import GRID_FORMATS
from ...rock.gardner import GARDNER
from ...rock.properties import OPTIONAL_ROCK
from ..values import COUNT, NUMBER, PATH, POSITIVE, TEXT, Kind, choice, inline, listed
from .common import LINE, PAIR, PER_AXIS, SEGY_KEYS, one_or_more

_FILE_KEYS = {"file": PATH, "key": TEXT, "axes": TEXT, "dtype": TEXT, "units": TEXT, "scale": NUMBER}
_FILE_KEYS |= {"spacing": PER_AXIS, "origin": PER_AXIS, "accept": one_or_more(*MODEL_DOUBTS)}
_GRID = NUMBER | PATH | inline("{ " + ", ".join(_FILE_KEYS) + " }", set(), **_FILE_KEYS)
_EXTENT = listed("[first, last] for each axis", PAIR, 2, 3)

TABLES: dict[str, dict[str, Kind]] = {
    "model": {
        "file": PATH,
        "vp": POSITIVE | listed("a list of [depth, velocity]", PAIR),
        **dict.fromkeys(OPTIONAL_ROCK, _GRID),
        "density": choice(GARDNER) | _GRID,
        "vs": listed("a list of [depth, velocity]", PAIR) | _GRID,
        "vp_vs": POSITIVE | listed("a list of [depth, ratio]", PAIR),
        "surface": choice("data") | NUMBER | listed("a list of [x, z]", PAIR) | PATH,
        "shape": listed("[nx, nz] or [nx, ny, nz], in whole numbers", COUNT, 2, 3),
        "spacing": PER_AXIS,
        "origin": PER_AXIS,
        "units": TEXT,
        "axes": TEXT,
        "key": TEXT,
        "dtype": TEXT,
        "line": LINE | choice("data"),
        "format": choice(*GRID_FORMATS),
        "regrid": inline("{ spacing, extent }", set(), spacing=PER_AXIS, extent=_EXTENT),
        "accept": one_or_more(*MODEL_DOUBTS),
        **SEGY_KEYS,
    },
}
