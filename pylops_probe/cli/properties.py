"""The properties that a job's [model] names beside the velocity."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array
from ..io import read_image
from ..io._grids.loading import grid_format
from ..io._paths import existing
from ..io._segy.depth_headers import as_topography
from ..model import Model
from .jobfile import JobFile


def with_properties(model: Model, given: dict[str, Any], table: dict[str, Any], job: JobFile) -> Model:
    """`table` has the keys with which the velocity was read."""
    values = {}
    for name, value in given.items():
        try:
            if name == "surface":
                values[name] = _surface(value, model, job)
            else:
                values[name] = _grid(value, model, table) if isinstance(value, Path | dict) else value
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from error
    return model.replace(**values) if values else model


def _grid(value: Any, model: Model, table: dict[str, Any]) -> Array:
    options = dict(value) if isinstance(value, dict) else {"file": value}
    path, scale = existing(options.pop("file", table.get("file", ""))), options.pop("scale", 1)
    if (format := grid_format(path, True)) == "raw":
        options = {"axes": "xz" if model.ndim == 2 else "xyz"} | options | {"format": format}
    if "file" in table and grid_format(table["file"], True) == format:
        # It is taken to be laid out as the velocity is.
        layout = {key: table[key] for key in ("axes", "dtype", "endian", "header_bytes") if key in table}
        options |= {
            key: each for key, each in layout.items() if not isinstance(value, dict) or key not in value
        }
    return read_image(path, shape=model.shape, line=model.line, **options) * scale


def _surface(value: Any, model: Model, job: JobFile) -> Any:
    if np.ndim(value) == 0 and not isinstance(value, Path | str):
        return value
    if model.ndim == 3:
        if not isinstance(value, Path):
            raise ValueError("In 3D, give a number or the file of an (nx, ny) array of z.")
        return read_image(value, shape=model.shape[:2], axes="xz", accept="axes")
    data = job.get("data")
    if value == "data" and "topography" not in data:
        raise ValueError('"data" needs [data] topography.')
    x, z = as_topography(data["topography"] if value == "data" else value).T
    z = data.get("datum", 0.0) - z if value == "data" else z
    return np.interp(np.linspace(*model.extent[0], model.shape[0]), x, z)
