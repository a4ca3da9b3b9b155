"""From elevations and depths in trace headers, or from a topography, to z."""

from __future__ import annotations

import os

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import Array, Keywords, real_array
from ..._coordinates import EAST, Line, from_map
from ..._wording import keyword
from .._findings import Findings, span
from .._paths import PathLike, existing
from .._tables.columns import read_ground
from .file import scaled
from .trace_headers import read_scalars

_HIGHEST = 9000.0  # m; no ground is higher
# The header_bytes that read the files of some modelling programs.
_WITHOUT_Y = {"source_y": 0, "receiver_y": 0}
_SPECFEM2D = {"source_elevation": 77, "receiver_elevation": 85, **_WITHOUT_Y}
_SPECFEM3D = {"source_elevation": 49, "source_depth": 0}


def vertical(
    headers: Array,
    live: Array,
    metres: Array,
    findings: Findings,
    *,
    ours: bool,
    on_land: bool,
    elevations: str | None,
    elevation_scalar: float | None,
    datum: float | None,
    source_depth: float | str | None,
    receiver_depth: float | str | None,
) -> tuple[Array, Array]:
    """Return z of each trace's source and receiver in m, positive down.

    Depths of zero are taken to be missing, and questioned, unless the stations stand `on_land`.
    """
    names = (
        "source_elevation",
        "source_depth",
        "receiver_elevation",
        "receiver_depth",
        "receiver_water_depth",
    )
    read = not all(isinstance(given, float) for given in (source_depth, receiver_depth))
    scalars = read_scalars(headers, "elevation_scalar", elevation_scalar if read else 1, findings)
    surface, buried, station, sunk, water = (scaled(headers[name], scalars) * metres for name in names)
    sign, top = (1 if elevations == "depth" else -1), datum or 0.0
    source_z = {None: top + sign * surface + buried, "elevation": top + sign * surface, "depth": buried}
    receiver_z = {None: top + sign * station + sunk, "elevation": top + sign * station, "water_depth": water}
    used = [
        values[live]
        for values, given in ((surface, source_depth), (station, receiver_depth))
        if given in (None, "elevation") and values[live].any()
    ]
    if used and not ours and elevations is None and datum is None and min(map(np.min, used)) >= 0:
        doubt = (
            f"The elevations are positive: {span(surface[live])} m at sources and {span(station[live])} m at "
            "receivers. SEG-Y means heights above the datum (z < 0), but some programs store depths there. "
            "Give elevations='height' or 'depth'."
        )
        if not any(np.ptp(values) for values in used):
            findings.problems.append(doubt)
        elif not buried.any():
            findings.notes.append(f"{doubt} They are read as heights.")
    if used and elevation_scalar is None and not ours and (peak := max(map(np.max, used))) > _HIGHEST:
        findings.notes.append(
            f"Elevations reach {peak:g} m, higher than any ground. Give elevation_scalar=, where -100 "
            "divides by 100; or source_depth= and receiver_depth= in m."
        )
    levels = [
        scaled(headers[f"{side}_datum"], scalars)[live] * metres[live] for side in ("source", "receiver")
    ]
    if read and datum is None and np.any(levels):
        findings.notes.append(
            f"The headers give a datum elevation of {span(levels)} m (bytes 53-60), but z = 0 is put at "
            "elevation 0. Give the elevation of the model's z = 0 as datum=."
        )
    if source_depth is None and not ours:
        if buried[live].any() and np.array_equal(sign * surface[live], buried[live]):
            findings.problems.append(
                f"The source elevation ({span(surface[live])} m, bytes 45-48) and depth "
                f"({span(buried[live])} m, bytes 49-52) may say the same thing twice, though SEG-Y adds "
                "them. Give source_depth='depth' to count it once, or z in m."
            )
        elif not (on_land or surface[live].any() or buried[live].any()):
            findings.notes.append(
                f"Source elevation and depth (bytes 45-52) are 0, so sources are at z = {top:g}. "
                "Give source_depth= in m to move or confirm that."
            )
    if receiver_depth is None and not (ours or on_land or station[live].any() or sunk[live].any()):
        seabed = f", or 'water_depth' for the seabed at {span(water[live])} m" if water.any() else ""
        findings.notes.append(
            f"The receiver elevation (bytes 41-44) is 0, so receivers are at z = {top:g}. "
            f"Give receiver_depth= in m to move or confirm that{seabed}."
        )
    return _pick(source_z, source_depth), _pick(receiver_z, receiver_depth)


def check_dialect(headers: Array, su: bool, given: Keywords, findings: Findings) -> None:
    """Recognise the modelling programs that keep depths in other fields than the standard's."""
    sy, gy, elevation, depth = (
        headers[name] for name in ("source_y", "receiver_y", "receiver_elevation", "source_depth")
    )
    bare = not any(
        headers[name].any() for name in ("record", "code", "coordinate_scalar", "source_elevation")
    )
    if (
        su
        and bare
        and given["receiver_depth"] is None
        and (sy.any() or gy.any())
        and not (elevation.any() or depth.any())
    ):
        findings.notes.append(
            "These look like SPECFEM2D's headers, whose y (bytes 77 and 85) is the height. If so, give "
            f"{keyword('header_bytes', _SPECFEM2D)}, and the height of the model's top as datum=; if not, "
            "give source_depth= and receiver_depth= in m."
        )
    elif gy.any() and np.array_equal(gy, elevation) and np.array_equal(sy, depth):
        findings.notes.append(
            "y (bytes 77 and 85) repeats the depths, as some 2D modelling programs write it. Give "
            f"{keyword('header_bytes', _WITHOUT_Y)}."
        )


def check_grounded(
    headers: Array, sources: Array, receivers: Array, given: Keywords, findings: Findings
) -> None:
    """Question stations that the usual reading of live traces' headers puts in the air."""
    top = given["datum"] or 0.0
    source_up, receiver_up = top - sources[:, 2], top - receivers[:, 2]
    if given["source_depth"] is None and headers["source_depth"].min() < 0:
        findings.notes.append(
            f"The source depth (bytes 49-52) is negative, which puts sources up to {source_up.max():g} m "
            f"high. SPECFEM3D keeps the elevation there: if so, give {keyword('header_bytes', _SPECFEM3D)}; "
            "if not, elevations='height'."
        )
    if given["receiver_depth"] not in (None, "elevation") or receiver_up.max() <= 0 or findings.problems:
        return
    offsets = np.hypot(*(receivers - sources)[:, :2].T)
    if headers["source_depth"].max() > 0 and not headers["source_elevation"].any() and receiver_up.min() >= 0:
        seen = "though the sources are below 0, as when DENISE stores depths there"
    elif ((headers["receiver_water_depth"] > 0) & (receiver_up > 0)).any():
        seen = "though the headers give a water depth"
    elif given["source_depth"] is None and (receiver_up - np.maximum(source_up, 0) > 30 + offsets).any():
        seen = "far above their sources"
    else:
        return
    findings.notes.append(
        f"Receivers are read as up to {receiver_up.max():g} m in the air, {seen}. Give elevations='depth' if "
        "bytes 41-44 hold depths, or 'height' to confirm it."
    )


def as_topography(value: ArrayLike | PathLike) -> Array:
    """Check the keyword `topography`.

    Return rows of x and elevation, or of easting, northing and elevation.
    """
    name = "topography"
    if isinstance(value, str | os.PathLike):
        name = f"The topography in {value}"
        rows, says = read_ground(existing(value))
        rows[:, -1] *= -1 if says == "depth" else 1
    else:
        rows = real_array(value, "topography", float)
    if rows.ndim != 2 or rows.shape[1] not in (2, 3) or len(rows) < 2:
        raise ValueError(f"{name} has shape {rows.shape}; give two or more rows of x and elevation, in m.")
    rows = np.unique(rows, axis=0)
    if not np.diff(rows[:, :-1], axis=0).any(axis=1).all():
        raise ValueError(f"{name} has two elevations at one x. Give rows of x and then elevation, in m.")
    return rows


def along_line(ground: Array, line: Line | None, findings: Findings) -> Array:
    """Return rows of x and height by rising x.

    Points with an easting and a northing are projected on `line`.
    """
    if ground.shape[1] == 2:
        return ground
    x, across = from_map(ground[:, :2], line or EAST).T
    if np.median(np.abs(across)) > 0.1 * np.ptp(x):
        if not np.ptp(ground[:, 1]):  # a y that is only there to fill its column
            return ground[:, ::2]
        findings.doubt(
            "projection",
            f"The topography's points lie up to {np.abs(across).max():.4g} m beside the line, and are "
            "projected on it. Check that their easting and northing are those of the stations.",
        )
    return np.c_[x, ground[:, 2]][np.argsort(x, kind="stable")]


def drape(points: Array, ground: Array, datum: float, line: Line | None, findings: Findings) -> Array:
    """Turn rows of x and the depth below the ground into x and z."""
    if points.shape[1] == 3:
        raise findings.fatal("topography= is for a 2D line, but the positions are 3D. Give ndim=2 or line=.")
    x, (known, heights) = points[:, 0], along_line(ground, line, findings).T
    if max(known[0] - x.min(), x.max() - known[-1]) > np.diff(known).max():
        findings.doubt(
            "topography",
            f"Stations lie from x = {span(x)} m, but topography= covers {span(known)} m. Beyond it the "
            "ground is taken as flat.",
        )
    return np.c_[x, points[:, 1] + datum - np.interp(x, known, heights)]


def _pick(readings: dict[str | None, Array], given: float | str | None) -> Array:
    return readings[given] if given is None or isinstance(given, str) else np.full_like(readings[None], given)
