"""Reading velocity models and images."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._checks import Array, check_limit, real_array, whole_number
from ..._coordinates import EAST, Line, as_line, from_map, is_oblique, show_line, to_map
from ...model import Model
from .. import _hdf5
from .._arrays import read_numpy, read_raw
from .._containers import read_matlab_grid
from .._findings import MODEL_DOUBTS, Findings, as_accepted, check_choice
from .._formats import GRID_FORMATS, check_kind, marked_format
from .._grid import Grid
from .._paths import PathLike, existing
from .._rsf import read_rsf
from .._segy.grid import read_segy_grid
from .._segy.layout import open_segy
from .._tables.grid import read_text_grid
from .._tables.text import decode
from . import velocity_units
from .axes import arrange


def read_model(
    path: PathLike,
    *,
    spacing: ArrayLike | None = None,
    origin: ArrayLike | None = None,
    units: str | None = None,
    axes: str | None = None,
    shape: Sequence[int] | None = None,
    key: str | None = None,
    dtype: DTypeLike | None = None,
    line: ArrayLike | None = None,
    format: str | None = None,
    endian: str | None = None,
    sample_format: str | None = None,
    header_bytes: Mapping[str, int | tuple[int, str]] | None = None,
    accept: str | Sequence[str] | None = None,
) -> Model:
    """Read a velocity model.

    Keywords overrule the file. What neither states is guessed only where it is beyond doubt; otherwise the
    error names the keyword to give.

    Parameters
    ----------
    path : path
        A SEG-Y, Seismic Unix, RSF, HDF5, JLD, MATLAB, NumPy, raw binary or text file.
    spacing, origin : float or sequence of float, optional
        Cell size and position of the first cell in m, in the order (x, z) or (x, y, z). They describe
        the stored grid; `Model.regrid` makes another.
    units : {"m/s", "km/s", "ft/s", "s2/km2", "s2/m2"}, optional
        Unit of the stored values.
    axes : str, optional
        Order of the stored axes, slowest first: "zx" if each row is one depth, "xz", "zyx", and so on.
        A minus marks an axis that runs backward: "-zx" if the deepest row comes first.
    shape : sequence of int, optional
        (nx, nz) or (nx, ny, nz), whatever `axes` is. Raw files need it.
    key : str, optional
        Name of the array in an HDF5, JLD, MATLAB or .npz file.
    dtype : dtype, optional
        Type of the values in a raw file, such as ">f4".
    line : array_like, shape (2, 2) or (3, 2), optional
        The line on the map that x is measured along, as for `Model`. A section that has map coordinates is
        projected on it, and any other model is placed on it. The default is the file's own.
    format : {"segy", "su", "rsf", "hdf5", "matlab", "numpy", "raw", "text"}, optional
    endian, sample_format, header_bytes, accept : optional
        As in `read_shots`.

    Returns
    -------
    Model
        Velocity in m/s, and from our own HDF5 files the other properties too. From other files, add them as
        in ``model.replace(density=read_image(path, shape=model.shape))``.
    """
    unit = None if units is None else velocity_units.unit_name(units)
    check_choice(unit or units, "units", velocity_units.UNITS)
    file = existing(path)
    findings = Findings(str(file), as_accepted(accept, MODEL_DOUBTS))
    course = None if line is None else as_line(line)
    grid = load_grid(file, findings, format, shape, key, dtype, course, endian, sample_format, header_bytes)
    check_kind(file, grid.kind, "model")
    if grid.properties and (axes is not None or (grid.line and course not in (None, grid.line))):
        raise findings.fatal("It holds several properties on one grid, so axes= and line= cannot turn it.")
    velocity_units.check_positive(grid.values, findings)
    unit = unit or velocity_units.settle_units(grid.values, grid.units, grid.feet, findings)
    grid.values = velocity_units.to_metres_per_second(grid.values, unit)
    arrange(grid, shape, axes, findings, velocity=True)
    if spacing is None and grid.spacing is None:
        names = "(dx, dz)" if grid.values.ndim == 2 else "(dx, dy, dz)"
        findings.problems.append(f"{grid.spacing_doubt} Give spacing={names} in m.")
    if origin is None and grid.origin is None and grid.origin_doubt:
        findings.problems.append(f"{grid.origin_doubt} Give origin= in m.")
    findings.stop_on_problems()
    course = _place(grid, course, origin is not None, findings)
    model = Model(
        grid.values,
        (grid.spacing or ()) if spacing is None else spacing,
        (grid.origin or 0.0) if origin is None else origin,
        line=None if course == EAST and grid.values.ndim == 2 else course,
        **grid.properties,
    )
    # Steps of 1 only count cells.
    if set(grid.spacing or ()) - {1} and not np.allclose(
        grid.spacing or (), model.spacing, rtol=1e-3, atol=0
    ):
        findings.doubt(
            "spacing",
            f"spacing={model.spacing} stretches the model, since the file's cells are "
            f"{tuple(map(float, grid.spacing or ()))} m. To resample it, leave that out and use "
            "Model.regrid.",
        )
    elif set(grid.steps) - ({1} if origin is not None else set()) and not np.allclose(
        grid.steps, model.spacing[:-1], rtol=0.02
    ):
        apart = " and ".join(f"{step:.5g}" for step in grid.steps)
        findings.doubt(
            "spacing",
            f"spacing={model.spacing} stretches the model, since the headers put the traces {apart} m "
            "apart. To resample it, give the file's spacing and use Model.regrid.",
        )
    if model.vp.max() > 20000:
        findings.notes.append(f"Read as {unit}, velocities reach {model.vp.max():g} m/s. Check units=.")
    findings.warn()
    return model


def _place(grid: Grid, line: Line | None, has_origin: bool, findings: Findings) -> Line | None:
    """The model's line. A section of our own is moved on to the user's, as another program's has been."""
    if grid.line is None or line == grid.line:
        return line
    if line is None and has_origin:
        if is_oblique(grid.line):
            findings.doubt(
                "origin",
                "origin= takes the model off the map, so shots are placed by their own x. To keep its place, "
                f"leave that out or also give line={show_line(grid.line)}.",
            )
        return None
    if line and not has_origin and grid.spacing and grid.origin and grid.values.ndim == 2:
        length = grid.spacing[0] * (len(grid.values) - 1)
        along, across = from_map(to_map(np.c_[[0, length]] + grid.origin[0], grid.line), line).T
        if (away := max(*np.abs(across), length - np.ptp(along))) > 2 * grid.spacing[0]:
            findings.doubt("projection", f"Cells up to {away:.4g} m off line= are moved on to it.")
        grid.values = grid.values[:: 1 if along[0] < along[1] else -1]
        grid.origin = (along.min(), grid.origin[1])
    return line or grid.line


def read_image(
    path: PathLike,
    *,
    axes: str | None = None,
    shape: Sequence[int] | None = None,
    key: str | None = None,
    dtype: DTypeLike | None = None,
    format: str | None = None,
    endian: str | None = None,
    sample_format: str | None = None,
    header_bytes: Mapping[str, int | tuple[int, str]] | None = None,
    line: ArrayLike | None = None,
    accept: str | Sequence[str] | None = None,
) -> Array:
    """Read an image, a gradient, a mask or any other array on a model's grid, with its values unchanged.

    Parameters
    ----------
    path : path
        A file from `write_image`, or of any format that `read_model` reads.
    axes, shape, key, dtype, format, endian, sample_format, header_bytes, accept : optional
        As in `read_model`.
    line : array_like, shape (2, 2), optional
        A model's `line`, so that a section with map coordinates runs the same way as that model.

    Returns
    -------
    numpy.ndarray, shape (nx, nz) or (nx, ny, nz)
    """
    file = existing(path)
    findings = Findings(str(file), as_accepted(accept, MODEL_DOUBTS))
    course = None if line is None else as_line(line)
    grid = load_grid(file, findings, format, shape, key, dtype, course, endian, sample_format, header_bytes)
    arrange(grid, shape, axes, findings, velocity=False)
    findings.stop_on_problems()
    _place(grid, course, False, findings)
    findings.warn()
    return np.ascontiguousarray(grid.values, grid.values.dtype.newbyteorder("="))


def grid_format(path: Path, raw_hint: bool = False) -> str:
    """The format of a model file, from its content where its name does not tell."""
    if marked := marked_format(path):
        return marked
    with path.open("rb") as file:
        head = file.read(4096)
    try:
        text = decode(head.partition(b"\x0c\x0c\x04")[0], str(path))
        if "n1=" in text:
            return "rsf"
        legible = sum(c.isascii() and (c.isprintable() or c.isspace()) for c in text)
        if text.strip() and legible > 0.95 * len(text):
            return "text"
    except ValueError:
        pass
    try:
        layout = open_segy(path)
    except ValueError:
        return "raw"
    # Bare numbers can pass for a trace header or two.
    return "segy" if not layout.su else "raw" if raw_hint else "su"


def load_grid(
    path: Path,
    findings: Findings,
    format: str | None = None,
    shape: Sequence[int] | None = None,
    key: str | None = None,
    dtype: DTypeLike | None = None,
    line: Line | None = None,
    endian: str | None = None,
    sample_format: str | None = None,
    header_bytes: Mapping[str, Any] | None = None,
) -> Grid:
    """The finite array that a file holds, and what the file says about it."""
    check_choice(format, "format", GRID_FORMATS)
    if shape is not None and (np.ndim(shape) != 1 or len(shape) not in (2, 3)):
        raise ValueError(f"shape must be (nx, nz) or (nx, ny, nz), got {shape!r}.")
    sizes = None if shape is None else tuple(whole_number(size, "Each size in shape") for size in shape)
    check_limit(math.prod(sizes or ()), "cells", "shape")
    format = format or grid_format(path, raw_hint=sizes is not None)
    if format == "seg2":
        raise ValueError(f"{path} is a SEG-2 record; read it with read_shots.")
    for name, value, formats in (
        ("key", key, ("hdf5", "matlab", "numpy")),
        ("dtype", dtype, ("raw",)),
        ("header_bytes", header_bytes, ("segy", "su")),
        ("endian", endian, ("segy", "su")),
        ("sample_format", sample_format, ("segy",)),
    ):
        if value is not None and format not in formats:
            raise ValueError(f"{name}= is for {' and '.join(formats)} files, but {path} is read as {format}.")
    if format in ("segy", "su"):
        file = open_segy(path, format, endian=endian, sample_format=sample_format, header_bytes=header_bytes)
        grid = read_segy_grid(file, sizes, line, findings)
    elif format == "matlab":
        grid = read_matlab_grid(path, key)
    elif format == "hdf5":
        grid = _hdf5.read_grid(path, key)
    elif format == "numpy":
        grid = read_numpy(path, key)
    elif format == "raw":
        grid = read_raw(path, sizes, dtype)
    else:
        grid = read_rsf(path) if format == "rsf" else read_text_grid(path)
    grid.values = real_array(grid.values, f"The array in {path}")
    if not grid.values.size:
        raise ValueError(f"The array in {path} is empty; write it again.")
    return grid
