"""The properties that a job's [model] names beside the velocity."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from .._releases import reading_release
from ..io import read_property
from ..io._grids.loading import grid_format
from ..io._paths import PathLike, existing
from ..io._segy.depth_headers import as_topography
from ..layers import along_depth
from ..model import Model
from ..rock.gardner import GARDNER, water_cells
from ..rock.properties import HIGHEST_VS_OVER_VP, ROCK
from .jobfile import JobFile, Table


def job_surface(value: ArrayLike | PathLike | None, job: JobFile) -> ArrayLike | PathLike | None:
    """Return [model] surface as `read_model` takes it. The word "data" stands for [data] topography."""
    if not (isinstance(value, str) and value == "data"):
        return value
    data = job.get("data")
    if "topography" not in data:
        raise ValueError('surface: "data" needs [data] topography.')
    rows = as_topography(data["topography"]).copy()
    rows[:, -1] = data.get("datum", 0.0) - rows[:, -1]
    return rows


def with_properties(model: Model, given: Table, table: Table) -> Model:
    """Add the rock properties. `table` has the keys with which the velocity was read."""
    values = {}
    if "vp_vs" in given:
        if "vs" in given:
            raise ValueError("Give vs or vp_vs, not both.")
        given = dict(given)
        values["vs"] = _vs_from_ratio(given.pop("vp_vs"), model)
    for name, value in given.items():
        if isinstance(value, list):
            value = along_depth(value, model, name)
        if isinstance(value, Path) and value.name.lower() == GARDNER and not value.exists():
            value = GARDNER  # with a capital, it was taken for a file's name
        try:
            values[name] = _from_file(name, value, model, table) if isinstance(value, Path | dict) else value
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from error
    return model.replace(**values) if values else model


def _vs_from_ratio(given: ArrayLike, model: Model) -> Array:
    """Return vp over the ratio. Unless the model has a surface, its water gets zero."""
    ratio = along_depth(given, model, "vp_vs")
    if ratio.min() * HIGHEST_VS_OVER_VP <= 1:
        raise ValueError(
            f"vp_vs is {ratio.min():g}, but no rock has vp / vs below {1 / HIGHEST_VS_OVER_VP:.3f}, and most "
            "have 1.5 or more. Is it vs / vp?"
        )
    vs = (model.vp / ratio).astype(model.vp.dtype)
    return vs if model.surface is not None else vs * ~water_cells(model.vp)


def _from_file(name: str, value: Path | Table, model: Model, table: Table) -> Array:
    own = dict(value) if isinstance(value, dict) else {"file": value}
    path, scale = existing(own.pop("file", table.get("file", ""))), own.pop("scale", None)
    format = grid_format(path, raw_hint=True)
    options: Table = {"axes": "xz" if model.ndim == 2 else "xyz", "format": format} if format == "raw" else {}
    if "file" in table and grid_format(table["file"], raw_hint=True) == format:
        # It is taken to be laid out as the velocity is, and to have the same slips in its headers.
        shared = ("axes", "dtype", "endian", "header_bytes", "accept", "spacing", "origin")
        options |= {key: table[key] for key in shared if key in table}
    if scale is not None and reading_release() >= 3:
        options["units"] = next(iter(ROCK[name].in_files.units))  # the scale stands in for any conversion
    values = read_property(path, name, model, **options | own)
    return values if scale is None else values * np.asarray(scale, values.dtype)
