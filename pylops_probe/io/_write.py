"""Writing shots, models and images, in the format that the suffix names."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, shaped
from .._coordinates import EAST
from .._files import atomic_path
from .._wording import phrase
from ..gathers import AngleGathers
from ..model import Model, check_model
from ..rock.properties import OPTIONAL_ARRAYS
from ..survey import LazyData, Survey, as_traces, shot_rows
from . import _arrays, _hdf5_write
from ._formats import SUFFIXES
from ._paths import PathLike
from ._records.shots import Shots, frame
from ._segy import segy_writer

SEGY_SUFFIXES = (".segy", ".sgy")
SHOT_SUFFIXES = (*SEGY_SUFFIXES, ".h5", ".hdf5")
GRID_SUFFIXES = (*SHOT_SUFFIXES, ".npy")
_GRID_WRITERS = {"segy": segy_writer.write_grid, "hdf5": _hdf5_write.write_grid, "numpy": _arrays.write_numpy}


def write_shots(
    path: PathLike, survey: Survey | Shots, data: ArrayLike | LazyData, *, overwrite: bool = False
) -> None:
    """Write shot records as float32, one shot at a time. The file appears whole or not at all.

    Parameters
    ----------
    path : path
        Ends in .segy or .sgy for SEG-Y, or in .h5 or .hdf5 for HDF5.
    survey : Survey or Shots
        Positions, with their place on the map, the geophones' directions, `dt` and `t0`. Of a shot's sources
        only the centre is written, and neither wavelet nor direction.
    data : array_like, shape (ntraces, nt)
        An array, or any object with ``shape`` whose rows can be sliced.
    overwrite : bool, optional
        Replace a file that exists.
    """
    if not isinstance(survey, Survey | Shots):
        raise ValueError(f"survey must be a Survey or Shots, got {type(survey).__name__}.")
    target = checked_target(path, SHOT_SUFFIXES, overwrite)
    format = SUFFIXES[target.suffix.lower()]
    places = shot_rows(survey.receivers)
    nt = survey.nt if isinstance(survey, Survey) else survey.data.shape[1]
    shape = (places[-1].stop, nt)
    lazy = hasattr(data, "shape") and len(data.shape) > 1
    traces = as_traces(data) if lazy else shaped(data, "data", shape)
    if tuple(traces.shape) != shape:
        raise ValueError(f"data has shape {traces.shape}, but this survey has (ntraces, nt) = {shape}.")

    def gathers() -> Iterator[Array]:
        for shot, rows in enumerate(places):
            name = f"The data of shot {shot}"
            gather = shaped(traces[rows], name, (rows.stop - rows.start, nt))
            _check_single(gather, name)
            yield gather.astype("f4", copy=False)

    line = None if frame(survey) == EAST else frame(survey)
    with atomic_path(target) as temporary:
        (segy_writer if format == "segy" else _hdf5_write).write_shots(temporary, survey, line, nt, gathers())
        check_free(target, overwrite)


def write_model(path: PathLike, model: Model, *, overwrite: bool = False) -> None:
    """Write a velocity model in m/s, with its grid and place. The file appears whole or not at all.

    Parameters
    ----------
    path : path
        Ends in .segy or .sgy (float32), or in .h5, .hdf5 or .npy (the model's precision). Only HDF5 holds the
        other properties too; beside the rest, write each with `write_image`.
    model : Model
    overwrite : bool, optional
        Replace a file that exists.
    """
    _write_grid(path, check_model(model).vp, model, "model", overwrite)
    others = [name for name in OPTIONAL_ARRAYS if getattr(model, name) is not None]
    if others and SUFFIXES[Path(path).suffix.lower()] != "hdf5":
        warnings.warn(
            f"{path} holds the velocity, but not the model's {' and '.join(others)}. Write .h5 to keep all.",
            stacklevel=2,
        )


def write_image(
    path: PathLike, image: ArrayLike | AngleGathers, model: Model, *, overwrite: bool = False
) -> None:
    """Write an image, a gradient or another array on a model's grid. The file appears whole or not at all.

    Parameters
    ----------
    path : path
        Ends in .segy or .sgy (float32), or in .h5, .hdf5 or .npy (the image's precision).
    image : array_like or AngleGathers
        Shaped like `model`, or flattened. Angle gathers go to SEG-Y, with the angle in the offset field.
    model : Model
        Gives the grid, and its place on the map.
    overwrite : bool, optional
        Replace a file that exists.
    """
    shape = check_model(model).shape
    if not isinstance(image, AngleGathers):
        _write_grid(path, shaped(image, "image", shape), model, "image", overwrite)
        return
    _check_single(
        shaped(image.values, "The gathers", (len(image.at), len(image.angles), shape[-1])), "The image"
    )
    target = checked_target(path, SEGY_SUFFIXES, overwrite)
    with atomic_path(target) as temporary:
        segy_writer.write_gathers(temporary, image, model)
        check_free(target, overwrite)


def _write_grid(path: PathLike, values: Array, model: Model, kind: str, overwrite: bool) -> None:
    target = checked_target(path, GRID_SUFFIXES, overwrite)
    format = SUFFIXES[target.suffix.lower()]
    if format == "segy":
        _check_single(values, f"The {kind}")
    with atomic_path(target) as temporary:
        _GRID_WRITERS[format](temporary, values, model, kind)
        check_free(target, overwrite)


def _check_single(values: Array, name: str) -> None:
    largest, single = max(float(values.max()), -float(values.min())), np.finfo("f4")
    too_small = values.itemsize > 4 and 0 < largest < float(single.tiny)
    if largest > float(single.max) or too_small:
        raise ValueError(f"{name} peaks at {largest:g}, outside the range of float32. Rescale it.")


def checked_target(path: PathLike, suffixes: tuple[str, ...], overwrite: bool) -> Path:
    target = Path(path).expanduser()
    if target.suffix.lower() not in suffixes:
        raise ValueError(f"The suffix of {target} chooses the format; use one of {', '.join(suffixes)}.")
    check_free(target, overwrite)
    return target


def check_free(target: Path, overwrite: bool) -> None:
    """Called before a write, and again after it, since another run may have finished meanwhile."""
    if target.exists() and not overwrite:
        option = phrase(python="overwrite=True", job="--overwrite")
        raise FileExistsError(f"{target} exists. Choose another name, or give {option}.")
