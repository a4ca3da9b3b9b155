"""The tables and keys of a job file. They are a stored format: add to them, but change none."""

from __future__ import annotations

from ..storage.aligned import AlignedProbes
from ..storage.base import Storage
from ..storage.boundary import BoundarySaving
from ..storage.checkpointing import Checkpointing
from ..storage.shared import FourierProbes, GaussianProbes, HutchPPProbes, QRProbes, RademacherProbes
from ..storage.snapshots import FullStorage, Snapshots
from .values import COUNT, FLAG, NUMBER, PATH, POSITIVE, SIZE, TEXT, WHOLE, Kind, choice, inline, listed

VERSION = 1

_PROBED = ("rank", "seed", "edges")
# Each kind's class, and the keys that it takes.
STORAGES: dict[str, tuple[type[Storage], tuple[str, ...]]] = {
    "aligned": (AlignedProbes, (*_PROBED, "tol", "memory")),
    "qr": (QRProbes, _PROBED),
    "rademacher": (RademacherProbes, _PROBED),
    "gaussian": (GaussianProbes, _PROBED),
    "hutch++": (HutchPPProbes, _PROBED),
    "fourier": (FourierProbes, _PROBED),
    "snapshots": (Snapshots, ()),
    "checkpointing": (Checkpointing, ("n",)),
    "boundary": (BoundarySaving, ()),
    "full": (FullStorage, ()),
}

_PAIR = listed("a pair of numbers", NUMBER, 2)
_PER_AXIS = NUMBER | listed("one for each axis, such as [25, 10]", NUMBER, 2, 3)
_LINE = listed("two map points, [[x0, y0], [x1, y1]]", _PAIR, 2)
_RANGE = inline("{ start, stop, step }", {"start", "stop", "step"}, start=NUMBER, stop=NUMBER, step=NUMBER)
_SERIES = NUMBER | listed("a list of numbers", NUMBER) | _RANGE
_POINTS = (
    listed("a list of [x, z] or [x, y, z]", listed("", NUMBER, 2, 3))
    | inline("{ x, z } or { x, y, z }", {"x", "z"}, x=_SERIES, y=_SERIES, z=_SERIES)
    | PATH
)
_SEGY = {"endian": choice("big", "little"), "sample_format": TEXT}
_IMAGING = choice("cross-correlation", "isic", "low-wavenumber", "up-down")
_MIGRATION = {
    "imaging": _IMAGING,
    "offsets": _SERIES,
    "shots": listed("a list of shot numbers", WHOLE)
    | inline(_RANGE.name, set(_RANGE.keys), start=WHOLE, stop=WHOLE, step=WHOLE),
    "subtract": FLAG,
    "illumination": FLAG,
}

TABLES: dict[str, dict[str, Kind]] = {
    "model": {
        "file": PATH,
        "vp": POSITIVE | listed("a list of [depth, velocity]", _PAIR),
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
    "modeling": {
        "vmax": POSITIVE,
        "free_surface": FLAG,
        "space_order": COUNT,
        "dtype": choice("float32", "float64"),
        "absorbing_cells": COUNT,
        "moving_box": FLAG,
        "threads": COUNT,
        "offload": choice("openacc", "openmp", "openmp-amd"),
    },
    "storage": {
        "kind": choice(*STORAGES),
        "rank": COUNT,
        "tol": POSITIVE,
        "memory": SIZE,
        "seed": WHOLE,
        "edges": FLAG,
        "n": COUNT,
    },
    "direct_wave_mute": {"velocity": POSITIVE, "delay": NUMBER, "taper": NUMBER},
    "offset_mute": {"near": NUMBER, "far": POSITIVE, "taper": NUMBER},
    "band_pass": {"low": POSITIVE, "high": POSITIVE, "order": COUNT},
    "water_mute": {"depth": NUMBER, "velocity": POSITIVE, "taper": NUMBER},
    "rtm": _MIGRATION,
    "lsrtm": {**_MIGRATION, "niter": COUNT, "damp": NUMBER, "keep": SIZE},
    "fwi": {
        "niter": COUNT,
        "batch": COUNT,
        "seed": WHOLE,
        "bounds": listed("[lower, upper]", POSITIVE, 2),
        "mask": PATH,
        "tv": POSITIVE,
        "parameter": choice("velocity", "squared_slowness"),
        "method": choice("spg", "gauss-newton"),
        "continuation": listed("a list of [frequency, iterations], such as [[3, 5], [6, 5]]", _PAIR),
        "illumination": FLAG,
        "loss": choice("l2", "huber", "student-t", "normalized"),
        "loss_scale": POSITIVE,
        "estimate_wavelet": FLAG,
        "imaging": _IMAGING,
    },
    "gauss_newton": {"niter": COUNT, "damp": NUMBER, "keep": SIZE},
    "output": {"file": PATH, "picture": PATH, "checkpoint": PATH, "wavelets": PATH},
}

# Keys that a table must have, if the table is there.
REQUIRED = {
    "data": ("file",),
    "survey": ("sources", "receivers", "dt", "nt"),
    "direct_wave_mute": ("velocity",),
    "fwi": ("niter",),
}

_FITTING = ("model", "data", "wavelet", "modeling", "storage")
_WEIGHTS = ("direct_wave_mute", "offset_mute", "band_pass", "water_mute")
USED = {
    "plan": tuple(TABLES),
    "model": ("model", "survey", "data", "wavelet", "modeling", "output"),
    "rtm": (*_FITTING, *_WEIGHTS, "rtm", "output"),
    "lsrtm": (*_FITTING, *_WEIGHTS, "lsrtm", "output"),
    "fwi": (*_FITTING, *_WEIGHTS, "fwi", "gauss_newton", "output"),
}
