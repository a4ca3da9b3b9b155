"""Reading a rock property other than the velocity, or the ground's surface, onto a model's grid."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._checks import Array, number
from ..._releases import reading_release
from ..._wording import literal
from ...model import Model, as_spacing, axes_of, check_model, per_axis
from ...rock.air import Air, is_present, is_usable
from ...rock.properties import OPTIONAL_ARRAYS, ROCK
from ...rock.resampling import grid_axes, resampled
from .._findings import MODEL_DOUBTS, Findings, as_accepted, check_choice, span
from .._grid import Grid, as_float, nearest_filled
from .._paths import PathLike, existing
from .._stored import unit_in_label
from .axes import arrange
from .grid_reader import place_on_line, question_spacing
from .loading import GridFile, load_grid
from .surface import surface_on

_UPSIDE_DOWN = 1.15  # the ratio of a density's top quarter to its bottom quarter that is questioned
_NULL = -999.0  # from here down, a value marks a missing one, as -999.25 does in well logs


def read_property(
    path: PathLike,
    name: str,
    model: Model,
    *,
    units: str | None = None,
    spacing: ArrayLike | None = None,
    origin: ArrayLike | None = None,
    datum: float = 0.0,
    axes: str | None = None,
    key: str | None = None,
    dtype: DTypeLike | None = None,
    format: str | None = None,
    endian: str | None = None,
    sample_format: str | None = None,
    header_bytes: Mapping[str, int | tuple[int, str]] | None = None,
    accept: str | Sequence[str] | None = None,
) -> Array:
    """Read one more property of a model, in its SI unit and on the model's grid.

    In a file of several arrays or columns, it takes the one that is named like the property, such as ``rho``.
    If the file has a grid of its own, the values are interpolated from that. Otherwise they must have the
    model's shape.

    Parameters
    ----------
    path : path
        A file of any format that `read_model` reads.
    name : {"vs", "density", "q", "epsilon", "delta", "tilt", "azimuth", "surface"}
        The surface may also be a table of x and z, or of x, y and z. A column named elevation points up.
    model : Model
        Gives the grid. If it has a surface, the file's values above that do not matter.
    units : str, optional
        Unit of the stored values: for vs, those of `read_model`; "kg/m3", "g/cm3" or "lb/ft3";
        "1" or "1/Q"; "1" or "%"; "rad" or "deg". The default is the file's own. If it names none,
        km/s, g/cm³ and degrees are recognised by their size.
    spacing, origin : float or sequence of float, optional
        The file's grid in m, in place of what it says.
    datum : float, optional
        For a surface that is given as elevations, the elevation of z = 0 in m.
    axes, key, dtype, format, endian, sample_format, header_bytes, accept : optional
        As in `read_model`.

    Returns
    -------
    numpy.ndarray, shaped like ``model.vp``, or like ``model.vp[..., 0]`` for the surface

    Examples
    --------
    >>> model = model.replace(density=pp.io.read_property("rho.segy", "density", model))
    """
    check_choice(name or "", "name", OPTIONAL_ARRAYS)
    file = existing(path)
    findings = Findings(str(file), as_accepted(accept, MODEL_DOUBTS))
    model_axes = axes_of(check_model(model))
    if name == "surface":
        values = surface_on(model_axes, model.line, file, number(datum, "datum"), findings, key)
        findings.warn()
        return values

    current = reading_release() >= 3
    stored = GridFile(file, format, model.shape, key, dtype, endian, sample_format, header_bytes)
    grid = load_grid(
        stored, findings, model.line, name if current else "vp", gaps=True, air=model.surface is not None
    )
    if current:
        grid.settle_unit(min(model.spacing if spacing is None else as_spacing(spacing, model.ndim)))
    has_grid = current and (bool((grid.spacing and grid.origin) or grid.coordinates) or spacing is not None)
    on_own_grid = (
        has_grid and sorted(grid.values.squeeze().shape) != sorted(model.shape) and grid.values.ndim > 1
    )
    arrange(grid, None if on_own_grid else model.shape, axes, spacing, findings, velocity=False)
    findings.stop_on_problems()
    place_on_line(grid, model.line, origin is not None and model.line is None, findings)
    values = as_float(grid.values)
    if current:
        if values.ndim != model.ndim:
            raise findings.fatal(f"It holds a {values.ndim}D array, but the model is {model.ndim}D.")
        if spacing is not None:
            question_spacing(grid, as_spacing(spacing, model.ndim), origin is not None, findings)
        values = _in_own_unit(name, values, units, grid, findings)
        values = _on_model_grid(name, values, grid, model, spacing, origin, findings)
        _question_order(name, values, model, findings)
    findings.warn()
    return np.ascontiguousarray(values)


def _in_own_unit(name: str, values: Array, units: str | None, grid: Grid, findings: Findings) -> Array:
    """Convert from the user's `units`, or the file's, or else the one that the values' size suggests."""
    in_files, stated = ROCK[name].in_files, units or grid.units
    largest = float(np.abs(values).max(where=is_present(values) & (values > _NULL), initial=0))

    def plausible(unit: str) -> bool:
        lowest, highest = in_files.plausible
        with np.errstate(divide="ignore"):
            return lowest <= float(in_files.units[unit].convert(np.array(largest))) <= highest

    own = next(iter(in_files.units))
    unit = in_files.unit_named(stated) if stated else None
    if stated and unit is None:
        choices = ", ".join(map(repr, in_files.units))
        if units or any(row.in_files.unit_named(stated) for row in ROCK.values()):
            raise findings.fatal(
                f"Its unit is {stated!r}, which is no unit of {name}. Check the file, or give units= as one "
                f"of {choices}."
            )
    if unit is None:
        candidates = (unit_in_label(grid.label, name), own, in_files.usual_unit)
        unit = next((word for word in candidates if word and plausible(word)), own)
    with np.errstate(divide="ignore"):
        return in_files.units[unit].convert(values)


def _on_model_grid(
    name: str,
    values: Array,
    grid: Grid,
    model: Model,
    spacing: ArrayLike | None,
    origin: ArrayLike | None,
    findings: Findings,
) -> Array:
    """Interpolate the values, if their grid is known and is not the model's."""
    same_shape = values.shape == model.shape
    steps = as_spacing(spacing, model.ndim) if spacing is not None else grid.spacing
    if steps is None or (same_shape and spacing is None and set(steps) == {1}):  # steps of 1 only count cells
        if not same_shape:
            raise findings.fatal(
                f"Its shape {values.shape} is not the model's. {grid.spacing_doubt} Give spacing=."
            )
        return values
    starts = per_axis(origin, "origin", model.ndim) if origin is not None else grid.origin
    same_cells = same_shape and np.allclose(steps, model.spacing, rtol=1e-3)
    if starts is None or (same_cells and origin is None and grid.line and not model.line):
        starts = model.origin
    elif same_cells and origin is None and not any(starts):
        starts = _meant_origin(grid, model, findings)
    if same_cells and np.allclose(starts, model.origin, rtol=0, atol=0.01 * min(steps)):
        return values

    own_axes = grid_axes(starts, steps, values.shape)
    for letter, own, wanted in zip("xz" if model.ndim == 2 else "xyz", own_axes, axes_of(model), strict=True):
        slack = max(own.step, wanted.step)
        covers = (
            f"Along {letter} it covers {span(own.positions)} m, and the model {span(wanted.positions)} m."
        )
        if own.start > wanted.stop or own.stop < wanted.start:
            raise findings.fatal(f"{covers} Give its origin= and spacing= in the model's coordinates.")
        if own.start > wanted.start + slack or own.stop < wanted.stop - slack:
            findings.doubt("origin", f"{covers} Beyond it, its edge values go on.")
    # Missing values, as in the air, must not be averaged into their neighbours. They stay missing where they
    # were.
    usable = is_usable(name, values)
    if usable.all() or not usable.any():
        return resampled(name, values, own_axes, axes_of(model))
    result = resampled(name, nearest_filled(values, usable), own_axes, axes_of(model))
    return np.where(resampled("delta", usable.astype("f4"), own_axes, axes_of(model)) > 0, result, np.nan)


def _meant_origin(grid: Grid, model: Model, findings: Findings) -> tuple[float, ...]:
    """Return where a file with the model's cells begins, if it says 0, as headers do that have no origin."""
    overlaps = all(abs(axis.start) < axis.stop - axis.start for axis in axes_of(model))
    if not (any(model.origin) and overlaps):
        return model.origin
    if grid.coordinates:
        return (0.0,) * model.ndim
    findings.doubt(
        "origin",
        f"Its origin is 0, but it has the model's cells, so it is put at {literal(model.origin)} too. "
        "To keep it at 0, give origin=0.",
    )
    return model.origin


def _question_order(name: str, values: Array, model: Model, findings: Findings) -> None:
    """Question a property that should grow with depth, if it falls while the velocity grows."""
    if not ROCK[name].in_files.grows_with_depth:
        return
    usable = is_usable(name, values)
    if model.surface is not None:
        usable &= ~Air.above(model.surface, axes_of(model)).cells
    quarter = math.ceil(model.shape[-1] / 4)
    top, bottom = np.s_[..., :quarter], np.s_[..., -quarter:]
    if not (usable[top].any() and usable[bottom].any()) or model.vp[top].mean() >= model.vp[bottom].mean():
        return
    means = [float(values[part].mean(where=usable[part])) for part in (top, bottom)]
    if means[0] > _UPSIDE_DOWN * means[1]:
        findings.doubt(
            "upside_down",
            f"The {name} falls from {means[0]:.4g} at the top to {means[1]:.4g} at the bottom, while the "
            f"velocity grows. If it is upside down, put a minus before z in axes=, as in {literal('x-z')}.",
        )
