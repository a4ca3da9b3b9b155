"""A job's mutes, filters and solver tables as keywords of `rtm`, `lsrtm` and `fwi`."""

from __future__ import annotations

import functools
import operator
from pathlib import Path

import numpy as np

from .._checks import Array, Keywords, shaped
from ..fitting.components import ComponentBalance
from ..fitting.filters import BandPass, DirectWaveMute, OffsetMute, ShotOperator
from ..fitting.losses import Huber, StudentT
from ..fitting.weights import Gain, MoveoutWindow, TraceBalance
from ..imaging import SubsurfaceOffsets, recipe
from ..inversion.angle_gathers import cells_of, checked_angles
from ..inversion.solvers.gauss_newton import GaussNewton
from ..io import Shots, read_image
from ..layers import sea_floor
from ..model import Model
from ..operators.arguments import check_shots
from ..operators.modeling import Modeling
from ..operators.preconditioners import DepthScaling, GaussianSmoothing, WaterMute
from ..survey import LazyData
from .jobfile import JobFile, Table, one_of
from .land import job_picks
from .problem import storage
from .series import series

# The last acts first: muting before the filter keeps the strong direct wave from ringing into the rest.
_DATA_OPERATORS = {
    "band_pass": BandPass,
    "gain": Gain,
    "moveout_window": MoveoutWindow,
    "offset_mute": OffsetMute,
    "direct_wave_mute": DirectWaveMute,
}


def data_operator(job: JobFile, F: Modeling, data: LazyData | None = None) -> ShotOperator | None:
    """The product of the job's mutes, weights and filter, or None."""
    factors, survey = [], F.survey
    for name, kind in _DATA_OPERATORS.items():
        if name not in job:
            continue
        with job.table(name) as table:
            balance, components = table.pop("balance", None), table.pop("components", None)
            if components and not balance and data is not None:
                factors.append(ComponentBalance(survey, data))
            if balance and data is not None:
                factors.append(TraceBalance(survey, data))
            if table or (balance is None and components is None):
                factors.append(kind(survey, **table))
    return functools.reduce(operator.matmul, factors) if factors else None


def water_mute(job: JobFile, model: Model) -> WaterMute | None:
    """The weights that are zero in the water, or None."""
    if "water_mute" not in job:
        return None
    with job.table("water_mute") as table:
        if one_of(table, "depth", "velocity") == "velocity":
            table["depth"] = sea_floor(model, table.pop("velocity"))
        return WaterMute(model, **table)


def _shared(job: JobFile, table: Table, F: Modeling, data: LazyData | None = None) -> Keywords:
    """A solver's table with the keywords that all drivers take."""
    model, factors = F.model, []
    if "wavelet" not in job and "picks" not in table and not table.setdefault("estimate_wavelet", True):
        raise ValueError("estimate_wavelet = false needs a [wavelet] table.")
    if "shots" in table:
        table["shots"] = check_shots(series(table["shots"], "shots").tolist(), F.survey)
    if "depth_scaling" in table:
        factors.append(DepthScaling(model, power=table.pop("depth_scaling"), dtype=F.dtype))
    if "smoothing" in table:
        factors.append(GaussianSmoothing(model, table.pop("smoothing"), dtype=F.dtype))
    if factors:
        table["preconditioner"] = functools.reduce(operator.matmul, factors)
    return table | {
        "storage": storage(job) if job.get("storage") else None,
        "data_operator": data_operator(job, F, data),
    }


def migration(job: JobFile, name: str, F: Modeling, data: LazyData | None = None) -> Keywords:
    """The keywords of `rtm` or `lsrtm`, but for the water mute."""
    with job.table(name) as table:
        if "offsets" in table:
            if table.get("imaging", "cross-correlation") != "cross-correlation":
                raise ValueError("Offset gathers are cross-correlations; remove imaging or offsets.")
            table["imaging"] = SubsurfaceOffsets(series(table.pop("offsets"), "offsets"))
        recipe(table.get("imaging", "cross-correlation"), F.model, F.dtype.name)
        return _shared(job, table, F, data)


def gather_places(job: JobFile, model: Model) -> Keywords:
    """The keywords of `angle_gathers` that say where.

    Without [angle_gathers] at, eight places span the model.
    """
    with job.table("angle_gathers") as table:
        at = table.get("at", np.linspace(*model.extent[0], 10)[1:-1].tolist())
        places = {"at": at if np.ndim(at) == 2 else series(at, "at")}
        cells_of(places["at"], model)
        return places | (
            {"angles": checked_angles(series(table["angles"], "angles"))} if "angles" in table else {}
        )


def inversion(
    job: JobFile, F: Modeling, data: LazyData | None = None, shots: Shots | None = None
) -> Keywords:
    """The keywords of `fwi`."""
    water = water_mute(job, F.model)
    with job.table("gauss_newton") as settings:
        newton = GaussNewton(**settings)
    picks = job_picks(job, shots) if "picks" in job and shots else None
    with job.table("fwi") as table:
        if picks is not None:
            table["picks"] = picks
        if table.get("method") == "gauss-newton":
            table["method"] = newton
        elif "gauss_newton" in job:
            raise ValueError('Set method = "gauss-newton", or remove the [gauss_newton] table.')
        if "loss_scale" in table:
            losses = {"huber": Huber, "student-t": StudentT}
            if table.get("loss") not in losses:
                raise ValueError('loss_scale needs loss = "huber" or "student-t".')
            table["loss"] = losses[table["loss"]](scale=table.pop("loss_scale"))
        if "mask" in table:
            table["mask"] = _mask(table["mask"], F.model)
        if water is not None:
            table["mask"] = table.get("mask", True) & (water.diag.reshape(F.model.shape) > 0)
        if np.ndim(table.get("bounds", ())) == 2:
            table["bounds"] = _profiles(table["bounds"], F.model)
        if others := {key.removesuffix("_bounds"): table.pop(key) for key in list(table) if "_bounds" in key}:
            table["bounds"] = others | ({"velocity": table["bounds"]} if "bounds" in table else {})
        return _shared(job, table, F, data)


def _profiles(rows: list[list[float]], model: Model) -> tuple[Array, Array]:
    depths, lower, upper = np.transpose(rows)
    if (np.diff(depths) < 0).any():
        raise ValueError("bounds is a list of [depth, lower, upper], whose depths must not decrease.")
    z = np.linspace(*model.extent[-1], model.shape[-1])
    return np.interp(z, depths, lower), np.interp(z, depths, upper)


def _mask(path: Path, model: Model) -> Array:
    values = read_image(path, axes="xz" if model.ndim == 2 else "xyz", shape=model.shape, line=model.line)
    if not np.isin(values, (0, 1)).all():
        raise ValueError(f"The mask {path} must hold only 1, where the model may change, and 0.")
    return shaped(values, f"The mask {path}", model.shape) == 1
