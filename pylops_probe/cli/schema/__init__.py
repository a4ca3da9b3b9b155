"""The tables and keys of a job file. They are a stored format: add to them, but change none."""

from __future__ import annotations

from . import model, solvers, survey

VERSION = 1
TABLES = model.TABLES | survey.TABLES | solvers.TABLES

# Keys that a table must have, if the table is there.
REQUIRED = {
    "data": ("file",),
    "survey": ("sources", "receivers", "dt", "nt"),
    "direct_wave_mute": ("velocity",),
    "moveout_window": ("moveout",),
    "line_source": ("velocity",),
}

_FITTING = ("model", "data", "wavelet", "modeling", "storage")
_WEIGHTS = (
    "line_source",
    "direct_wave_mute",
    "offset_mute",
    "moveout_window",
    "gain",
    "band_pass",
    "water_mute",
)
USED = {
    "plan": tuple(TABLES),
    "model": ("model", "survey", "data", "wavelet", "modeling", "wavefield", "output"),
    "rtm": (*_FITTING, *_WEIGHTS, "rtm", "angle_gathers", "output"),
    "lsrtm": (*_FITTING, *_WEIGHTS, "lsrtm", "output"),
    "fwi": (*_FITTING, *_WEIGHTS, "picks", "fwi", "gauss_newton", "output"),
    "pick": ("data", "picks"),
    "tomo": ("data", "picks", "model", "tomography", "output"),
    "qc": (*_FITTING, *_WEIGHTS, "picks", "fwi", "angle_gathers"),
}
