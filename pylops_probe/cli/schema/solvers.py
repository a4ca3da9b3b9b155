"""The tables that say what is done with a job's inputs."""

from __future__ import annotations

from ...rock.parameters import PARAMETERS, SPELLINGS, VELOCITY_PARAMETERS
from ..values import COUNT, FLAG, NUMBER, PATH, POSITIVE, SIZE, WHOLE, Kind, choice, inline, listed
from .common import PAIR, PER_AXIS, RANGE, SERIES

_PROBED = ("rank", "seed", "edges")
# Each kind's class, by name since importing it takes seconds, and the keys that it takes.
STORAGES: dict[str, tuple[str, tuple[str, ...]]] = {
    "aligned": ("AlignedProbes", (*_PROBED, "tol", "memory")),
    "packed": ("PackedSnapshots", ("tol", "memory")),
    "qr": ("QRProbes", _PROBED),
    "rademacher": ("RademacherProbes", _PROBED),
    "gaussian": ("GaussianProbes", _PROBED),
    "hutch++": ("HutchPPProbes", _PROBED),
    "fourier": ("FourierProbes", _PROBED),
    "snapshots": ("Snapshots", ()),
    "checkpointing": ("Checkpointing", ("n",)),
    "boundary": ("BoundarySaving", ()),
    "full": ("FullStorage", ()),
}

_GRADIENTS = ("cross-correlation", "isic", "low-wavenumber", "up-down")
_UNKNOWN = choice(*SPELLINGS)
# The key that bounds each unknown other than the velocity, whose key is plain `bounds`.
BOUNDS_KEYS = {f"{name}_bounds": name for name in PARAMETERS if name not in VELOCITY_PARAMETERS}
_SHOTS = listed("a list of shot numbers", WHOLE) | inline(
    RANGE.name, set(RANGE.keys), start=WHOLE, stop=WHOLE, step=WHOLE
)
_PRECONDITIONER = {"smoothing": PER_AXIS, "depth_scaling": POSITIVE}
_MIGRATION = {
    "imaging": choice(*_GRADIENTS, "pp", "ps"),
    "offsets": SERIES,
    "shots": _SHOTS,
    "subtract": FLAG,
    "estimate_wavelet": FLAG,
    "illumination": FLAG,
    "coarsen": FLAG,
}

TABLES: dict[str, dict[str, Kind]] = {
    "modeling": {
        "vmax": POSITIVE,
        "free_surface": FLAG,
        "q_frequency": POSITIVE,
        "space_order": COUNT,
        "stencil": choice("taylor", "fitted"),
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
    "moveout_window": {
        "moveout": POSITIVE | listed("a list of [offset, time]", PAIR),
        "before": NUMBER,
        "after": NUMBER,
        "taper": NUMBER,
    },
    "gain": {"offset_power": NUMBER, "time_power": NUMBER, "balance": FLAG, "components": FLAG},
    "line_source": {"velocity": POSITIVE},
    "band_pass": {"low": POSITIVE, "high": POSITIVE, "order": COUNT},
    "water_mute": {"depth": NUMBER, "velocity": POSITIVE, "taper": NUMBER},
    "rtm": _MIGRATION,
    "lsrtm": {
        **_MIGRATION,
        **_PRECONDITIONER,
        "niter": COUNT,
        "method": choice("lsqr", "cg"),
        "damp": NUMBER,
        "keep": SIZE,
    },
    "fwi": {
        "passes": POSITIVE,
        "niter": COUNT,
        "shots": _SHOTS,
        "batch": COUNT,
        "seed": WHOLE,
        "hold_out": COUNT,
        "bounds": listed("[lower, upper]", POSITIVE, 2)
        | listed("a list of [depth, lower, upper]", listed("", NUMBER, 3)),
        **dict.fromkeys(BOUNDS_KEYS, PAIR),
        "mask": PATH,
        "tv": POSITIVE,
        "parameter": _UNKNOWN | listed("a list of them", _UNKNOWN),
        "method": choice("adam", "lbfgs", "spg", "gauss-newton"),
        "continuation": listed("a list of [frequency, passes or iterations], such as [[3, 5], [6, 5]]", PAIR)
        | listed("of frequencies", POSITIVE)
        | Kind("[]", lambda value: value == []),
        "coarsen": FLAG,
        "step": POSITIVE,
        **_PRECONDITIONER,
        "illumination": FLAG,
        "loss": choice("l2", "huber", "student-t", "normalized", "envelope", "adaptive"),
        "loss_scale": POSITIVE,
        "estimate_wavelet": FLAG,
        "imaging": choice(*_GRADIENTS),
    },
    "gauss_newton": {"niter": COUNT, "damp": NUMBER, "keep": SIZE},
    "picks": {"file": PATH, "units": choice("s", "ms"), "datum": NUMBER},
    "tomography": {"start": FLAG, "bounds": listed("[lower, upper]", POSITIVE, 2), "smoothing": POSITIVE},
    "angle_gathers": {"at": SERIES | listed("a list of [x, y]", PAIR), "angles": SERIES},
    "wavefield": {"shot": WHOLE, "times": SERIES},
    "output": dict.fromkeys(
        ("file", "picture", "checkpoint", "wavelets", "gathers", "wavefield", "movie", "tomogram"), PATH
    ),
}
