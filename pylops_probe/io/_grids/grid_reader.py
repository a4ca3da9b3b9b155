"""Reading velocity models and images."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._checks import Array, number
from ..._coordinates import EAST, Line, as_line, from_map, is_oblique, show_line, to_map
from ..._releases import Origin, with_origin
from ..._wording import literal, phrase, sequence
from ...model import Model, as_spacing, axes_of, per_axis
from ...rock.air import is_usable
from ...rock.properties import ROCK
from ...rock.resampling import grid_axes
from .._findings import MODEL_DOUBTS, Findings, as_accepted, check_choice
from .._formats import check_kind
from .._grid import Grid, as_float, nearest_filled
from .._paths import PathLike, existing
from .._stored import property_named
from . import velocity_units
from .axes import arrange
from .loading import GridFile, load_grid
from .surface import surface_on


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
    surface: ArrayLike | PathLike | None = None,
    datum: float = 0.0,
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
    units : {"m/s", "km/s", "ft/s", "s2/km2", "s2/m2", "s/km", "s/m"}, optional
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
    surface : float, array_like or path, optional
        The ground: its z as for `Model`, rows of x, (y,) z, or a file of those. A column named elevation
        points up. The file's velocities above it may then be NaN, 0 or anything else.
    datum : float, optional
        For a surface that is given as elevations, the elevation of z = 0 in m.

    Returns
    -------
    Model
        Velocity in m/s, and from our own HDF5 files the other properties too. From other files, add them with
        `read_property`.
    """
    keywords = {name: value for name, value in locals().items() if name != "path"}
    unit = None if units is None else ROCK["vp"].in_files.unit_named(units)
    check_choice(unit or units, "units", ROCK["vp"].in_files.units)
    file = existing(path)
    findings = Findings(str(file), as_accepted(accept, MODEL_DOUBTS))
    course = None if line is None else as_line(line)
    stored = GridFile(file, format, shape, key, dtype, endian, sample_format, header_bytes)
    grid = load_grid(stored, findings, course, "vp", gaps=surface is not None, air=surface is not None)
    check_kind(file, grid.kind, "model")
    if key is None and (other := property_named(grid.label)) not in (None, "vp"):
        findings.notes.append(
            f"'{grid.label}' is read as the P velocity, though it is named like {other}. Check the file, or "
            "rename it vp."
        )
    if grid.properties and (axes is not None or (grid.line and course not in (None, grid.line))):
        raise findings.fatal("It holds several properties on one grid, so axes= and line= cannot turn it.")
    missing = None
    if surface is not None and not (usable := is_usable("vp", grid.values)).all() and usable.any():
        # The air may hold anything. While the unit and the axes are judged, it takes the nearest rock's
        # values.
        grid.values, missing = nearest_filled(grid.values, usable), ~usable
    velocity_units.check_positive(grid.values, findings)
    unit = unit or velocity_units.settle_units(grid.values, grid.units, grid.feet, findings)
    grid.values = as_stored = ROCK["vp"].in_files.units[unit].convert(as_float(grid.values))
    arrange(grid, shape, axes, spacing, findings, velocity=True)
    if missing is not None:
        # The arranged values are a view of these, and `Model` checks where they lie.
        as_stored[missing] = np.nan
    if spacing is None and grid.spacing is None:
        names = sequence("dx, dz" if grid.values.ndim == 2 else "dx, dy, dz")
        findings.problems.append(f"{grid.spacing_doubt} Give spacing={names} in m.")
    if origin is None and grid.origin is None and grid.origin_doubt:
        findings.problems.append(f"{grid.origin_doubt} Give origin= in m.")
    findings.stop_on_problems()
    if origin is None and grid.origin is None and grid.unused_origin:
        findings.doubt(
            "origin",
            f"The origin is taken as 0, though the file has {grid.unused_origin}. Give origin= in m.",
        )
    course = place_on_line(grid, course, origin is not None, findings)
    steps = as_spacing((grid.spacing or ()) if spacing is None else spacing, grid.values.ndim)
    starts = per_axis((grid.origin or 0.0) if origin is None else origin, "origin", grid.values.ndim)
    course = None if course == EAST and grid.values.ndim == 2 else course
    properties: dict[str, Array | str] = dict(grid.properties)
    if surface is not None:
        model_axes = grid_axes(starts, steps, grid.values.shape)
        properties["surface"] = surface_on(model_axes, course, surface, number(datum, "datum"), findings)
    try:
        model = Model(grid.values, steps, starts, line=course, **properties)
    except ValueError as error:
        raise findings.fatal(str(error)) from None
    question_spacing(grid, model.spacing, origin is not None, findings)
    if model.vp.max() > 20000:
        findings.notes.append(f"Read as {unit}, velocities reach {model.vp.max():g} m/s. Check units=.")
    findings.warn()
    if grid.differs_from_release_2:
        with_origin(model, Origin(functools.partial(read_model, file.absolute(), **keywords)))
    return model


def surface_of(model: Model, value: ArrayLike | PathLike, datum: float, line: Line | None) -> Array:
    """Return the keyword `surface` of `read_model` on the columns of a model that lies along `line`."""
    findings = Findings("surface")
    surface = surface_on(axes_of(model), line, value, datum, findings)
    findings.warn()
    return surface


def question_spacing(grid: Grid, spacing: tuple[float, ...], has_origin: bool, findings: Findings) -> None:
    """Warn if the user's `spacing` differs from the file's, which stretches the model."""
    stretches = f"spacing={literal(spacing)} stretches the model"
    regrid = phrase(python="use Model.regrid", job="set regrid = { spacing = ... }")
    # Steps of 1 only count cells.
    if grid.spacing and set(grid.spacing) != {1} and not np.allclose(grid.spacing, spacing, 1e-3, atol=0):
        cells = literal(tuple(map(float, grid.spacing)))
        findings.doubt(
            "spacing",
            f"{stretches}, since the file's cells are {cells} m. To resample it, leave that out and "
            f"{regrid}.",
        )
        return
    only_counts = has_origin and set(grid.steps) == {1}
    if grid.steps and not only_counts and not np.allclose(grid.steps, spacing[:-1], rtol=0.02):
        apart = " and ".join(f"{step:.5g}" for step in grid.steps)
        findings.doubt(
            "spacing",
            f"{stretches}, since the headers put the traces {apart} m apart. To resample it, give the file's "
            f"spacing and {regrid}.",
        )


def place_on_line(grid: Grid, line: Line | None, has_origin: bool, findings: Findings) -> Line | None:
    """Return the model's line. A section that has a line of its own is projected on the user's `line`."""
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
    grid = load_grid(
        GridFile(file, format, shape, key, dtype, endian, sample_format, header_bytes), findings, course
    )
    arrange(grid, shape, axes, None, findings, velocity=False)
    findings.stop_on_problems()
    place_on_line(grid, course, False, findings)
    findings.warn()
    return np.ascontiguousarray(grid.values, grid.values.dtype.newbyteorder("="))
