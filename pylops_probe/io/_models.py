"""Reading velocity models and images."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._checks import Array, real_array, whole_number
from ..model import Model
from . import _hdf5, _velocity
from ._arrays import read_numpy, read_raw
from ._axes import arrange
from ._findings import Findings, check_choice
from ._formats import check_kind, marked_format
from ._grid import Grid
from ._line import as_line
from ._paths import PathLike, existing
from ._rsf import read_rsf
from ._segy_grid import read_segy_grid
from ._segy_layout import open_segy
from ._table_grid import read_table
from ._text import decode

_FORMATS = ("segy", "su", "rsf", "hdf5", "numpy", "raw", "text")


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
) -> Model:
    """Read a velocity model.

    Keywords overrule the file. What neither states is guessed only where it is beyond doubt; otherwise the
    error names the keyword to give.

    Parameters
    ----------
    path : path
        A SEG-Y, Seismic Unix, RSF, HDF5, NumPy, raw binary or text file.
    spacing, origin : float or sequence of float, optional
        Cell size and position of the first cell in m, in the order (x, z) or (x, y, z).
    units : {"m/s", "km/s", "ft/s", "s2/km2", "s2/m2"}, optional
        Unit of the stored values.
    axes : str, optional
        Order of the stored axes, slowest first: "zx" if each row is one depth, "xz", "zyx", and so on.
    shape : sequence of int, optional
        (nx, nz) or (nx, ny, nz), whatever `axes` is. Raw files need it.
    key : str, optional
        Name of the array in an HDF5 or .npz file.
    dtype : dtype, optional
        Type of the values in a raw file, such as ">f4".
    line : array_like, shape (2, 2), optional
        For a SEG-Y section in map coordinates, the line that x is measured along: `Shots.line`.
    format : {"segy", "su", "rsf", "hdf5", "numpy", "raw", "text"}, optional
    endian, sample_format : str, optional
        For SEG-Y, as in `read_shots`.

    Returns
    -------
    Model
        Velocity in m/s.
    """
    unit = None if units is None else _velocity.unit_name(units)
    check_choice(unit or units, "units", _velocity.UNITS)
    file = existing(path)
    findings = Findings(str(file))
    grid = load_grid(file, format, shape, key, dtype, line, endian, sample_format)
    check_kind(file, grid.kind, "model")
    _velocity.check_positive(grid.values, findings)
    unit = unit or _velocity.settle_units(grid.values, grid.units, grid.feet, findings)
    grid.values = _velocity.to_metres_per_second(grid.values, unit)
    arrange(grid, shape, axes, findings, velocity=True)
    if spacing is None and grid.spacing is None:
        names = "(dx, dz)" if grid.values.ndim == 2 else "(dx, dy, dz)"
        findings.problems.append(f"{grid.spacing_doubt} Give spacing={names} in m.")
    if origin is None and grid.origin is None and grid.origin_doubt:
        findings.problems.append(f"{grid.origin_doubt} Give origin= in m.")
    findings.stop_on_problems()
    model = Model(
        grid.values,
        (grid.spacing or ()) if spacing is None else spacing,
        (grid.origin or 0.0) if origin is None else origin,
    )
    if origin is None and grid.steps and not np.allclose(grid.steps, model.spacing[:-1], rtol=0.02):
        findings.notes.append(
            f"The headers put the traces {grid.steps} m apart, against spacing={model.spacing}, so their "
            f"origin {model.origin} may be wrong too. Give origin= in m."
        )
    if model.vp.max() > 20000:
        findings.notes.append(f"Read as {unit}, velocities reach {model.vp.max():g} m/s. Check units=.")
    findings.warn()
    return model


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
) -> Array:
    """Read an image, a gradient, a mask or any other array on a model's grid, with its values unchanged.

    Parameters
    ----------
    path : path
        A file from `write_image`, or of any format that `read_model` reads.
    axes, shape, key, dtype, format, endian, sample_format : optional
        As in `read_model`.

    Returns
    -------
    numpy.ndarray, shape (nx, nz) or (nx, ny, nz)
    """
    file = existing(path)
    findings = Findings(str(file))
    grid = load_grid(file, format, shape, key, dtype, None, endian, sample_format)
    arrange(grid, shape, axes, findings, velocity=False)
    findings.stop_on_problems()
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
        if text.strip() and sum(c.isascii() and (c.isprintable() or c.isspace()) for c in text) > 0.95 * len(
            text
        ):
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
    format: str | None = None,
    shape: Sequence[int] | None = None,
    key: str | None = None,
    dtype: DTypeLike | None = None,
    line: ArrayLike | None = None,
    endian: str | None = None,
    sample_format: str | None = None,
) -> Grid:
    """The finite array that a file holds, and what the file says about it."""
    check_choice(format, "format", _FORMATS)
    if shape is not None and (np.ndim(shape) != 1 or len(shape) not in (2, 3)):
        raise ValueError(f"shape must be (nx, nz) or (nx, ny, nz), got {shape!r}.")
    sizes = None if shape is None else tuple(whole_number(size, "Each size in shape") for size in shape)
    format = format or grid_format(path, raw_hint=sizes is not None)
    for name, value, formats in (
        ("key", key, ("hdf5", "numpy")),
        ("dtype", dtype, ("raw",)),
        ("line", line, ("segy", "su")),
        ("endian", endian, ("segy", "su")),
        ("sample_format", sample_format, ("segy",)),
    ):
        if value is not None and format not in formats:
            raise ValueError(f"{name}= is for {' and '.join(formats)} files, but {path} is read as {format}.")
    if format in ("segy", "su"):
        file = open_segy(path, format, endian=endian, sample_format=sample_format)
        grid = read_segy_grid(file, sizes, None if line is None else as_line(line))
    elif format == "hdf5":
        grid = _hdf5.read_grid(path, key)
    elif format == "numpy":
        grid = read_numpy(path, key)
    elif format == "raw":
        grid = read_raw(path, sizes, dtype)
    else:
        grid = read_rsf(path) if format == "rsf" else read_table(path)
    grid.values = real_array(grid.values, f"The array in {path}")
    if not grid.values.size:
        raise ValueError(f"The array in {path} is empty; write it again.")
    return grid
