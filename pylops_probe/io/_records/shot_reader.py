"""Reading shot records."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import Array, Keywords, frozen, positive, real_array
from ..._coordinates import EAST, Line, as_line, on_map
from ..._releases import Origin, reading_release, with_origin
from ..._wording import phrase
from ...survey import Survey
from .. import _hdf5
from .._findings import SHOT_DOUBTS, Findings, as_accepted, check_choice, refuse_unused
from .._formats import SHOT_FORMATS, marked_format
from .._grids.loading import grid_format
from .._paths import PathLike, find_files
from .._segy import depth_headers
from .._tables.geometry import Geometry, read_geometry
from .._traces import Traces, check_lengths
from . import grouping, sensors
from .gathers import ARRAY_FORMATS, read_gathers
from .grouping import Found
from .recorded import read_recorded
from .shots import Shots


def read_shots(
    path: PathLike | Iterable[PathLike],
    *,
    dt: float | None = None,
    t0: float | None = None,
    ndim: int | None = None,
    line: ArrayLike | None = None,
    units: str | None = None,
    coordinate_scalar: float | None = None,
    elevations: str | None = None,
    datum: float | None = None,
    source_depth: float | str | None = None,
    receiver_depth: float | str | None = None,
    sources: ArrayLike | PathLike | None = None,
    receivers: ArrayLike | Sequence[ArrayLike] | PathLike | None = None,
    group_by: str | None = None,
    trace_code: int | Sequence[int] | None = None,
    format: str | None = None,
    endian: str | None = None,
    sample_format: str | None = None,
    nt: int | None = None,
    header_bytes: Mapping[str, int | tuple[int, str]] | None = None,
    elevation_scalar: float | None = None,
    topography: ArrayLike | PathLike | None = None,
    calibrate: bool | None = None,
    polarity: int | None = None,
    reciprocal: bool = False,
    source_direction: ArrayLike | None = None,
    receiver_direction: ArrayLike | None = None,
    key: str | None = None,
    axes: str | None = None,
    accept: str | Sequence[str] | None = None,
) -> Shots:
    """Read the geometry of shot records, and leave their samples on disk.

    Sound headers need no keyword. Where headers are missing or in conflict, the error or warning names the
    keyword that settles it.

    Parameters
    ----------
    path : path, glob pattern, or a sequence of them
        SEG-Y, Seismic Unix or SEG-2 files, or HDF5 files from `write_shots`. With `sources`, `receivers` and
        `dt`, also arrays in MATLAB, NumPy, HDF5, RSF or text files, which are held in memory.
    dt, t0 : float, optional
        Sample interval, and time of the first sample after the source's time zero, in s.
    ndim : {2, 3}, optional
        Give (x, z), projected on a line, or (x, y, z). The default is 2 where the points are on a line.
    line : array_like, shape (2, 2), optional
        The line to project on, as two map points in m: where x = 0, and one further along.
    units : {"m", "ft"}, optional
        Unit of the lengths in the headers.
    coordinate_scalar : float, optional
        Replaces the headers' coordinate scalar: -100 divides by 100.
    elevations : {"height", "depth"}, optional
        Whether positive elevations are above the datum, as in the standard, or below it.
    datum : float, optional
        Elevation of z = 0, in m. The default is 0.
    source_depth : float or {"depth", "elevation"}, optional
        z of all sources in m, or the one header field that gives it.
    receiver_depth : float or {"elevation", "water_depth"}, optional
        z of all receivers in m, or the header field that gives it.
    sources, receivers : array_like or path, optional
        Positions in m, as for `Survey`, that replace the headers'. They describe the traces in file order. A
        path names a text table or an SPS file. A spread rolls if its table has a column of shot numbers, or
        if an SPS relation file (.xps) of the same name lies beside it.
    group_by : {"record", "position"}, optional
        What the traces of a shot share: the field-record number or the source position. The default is both.
    trace_code : int or sequence of int, optional
        Identification codes of the traces to read. The default is all hydrophones and geophones together.
    format : {"segy", "su", "seg2", "hdf5", "matlab", "numpy", "rsf", "text"}, optional
    endian : {"big", "little"}, optional
    sample_format : str, optional
        "ibm", "ieee", "float64", or an integer type such as "int16".
    nt : int, optional
        Number of samples that each trace holds in the file.
    header_bytes : dict, optional
        Trace-header fields that are not in their usual place, each with its first byte, that byte and a type,
        or 0 to ignore it: ``{"record": 17, "source_x": (181, "f4"), "source_y": 0}``.
    elevation_scalar : float, optional
        Replaces the headers' scalar of elevations and depths.
    topography : array_like of shape (n, 2) or (n, 3), or the path of such a table, optional
        Rows of x and the ground's elevation along a 2D line, in m; or of easting, northing and elevation. It
        replaces the headers' elevations, and `source_depth`, `receiver_depth` and the z of `sources` and
        `receivers` then count from the ground.
    calibrate : bool, optional
        Whether to apply the headers' weighting, transduction and descaling factors. By default they are
        applied, unless a SEG-Y file has the same for all traces.
    polarity : {1, -1}, optional
        A factor for the stored samples, in place of SEG-Y's polarity code. By default that code is applied,
        so that a rise in pressure and a downward motion are positive.
    reciprocal : bool, optional
        Read common-receiver gathers: each receiver position becomes a source, and its shots its receivers.
        This holds if all shots have one wavelet. Forces and geophones swap their directions too.
    source_direction, receiver_direction : array_like, shape (ndim,), optional
        As for `Survey`. Trace identification codes 12, 13 and 14 give geophones along z, y and x by
        themselves; zeros make them pressure.
    key : str, optional
        Name of the array, or MATLAB cell array of gathers, in a file of arrays.
    axes : str, optional
        Order of that array's axes, where their sizes do not tell: s for shots, r for receivers and t for
        time, as in "tr" or "srt".
    accept : str or sequence of str, optional
        Doubts that you know to be unfounded, by the word that their warning gives.

    Returns
    -------
    Shots
    """
    keywords = {name: value for name, value in locals().items() if name != "path"}
    check_choice(ndim, "ndim", (2, 3))
    check_choice(units, "units", ("m", "ft"))
    check_choice(elevations, "elevations", ("height", "depth"))
    check_choice(group_by, "group_by", ("record", "position"))
    check_choice(format, "format", SHOT_FORMATS)
    check_choice(calibrate, "calibrate", (True, False))
    check_choice(polarity, "polarity", (1, -1))
    check_choice(reciprocal, "reciprocal", (True, False))
    if dt is not None and positive(dt, "dt") >= 0.25:
        raise ValueError(f"dt = {dt:g} looks like ms or µs; give it in s.")
    if (sources is None) != (receivers is None):
        raise ValueError("Give sources= and receivers= together, or neither.")
    if line is not None and ndim == 3:
        raise ValueError("line= makes positions 2D, but ndim=3 was given; leave one out.")
    t0, datum = _number(t0, "t0"), _number(datum, "datum")
    course = None if line is None else as_line(line)
    placing = {
        "units": units,
        "coordinate_scalar": _number(coordinate_scalar, "coordinate_scalar"),
        "elevation_scalar": _number(elevation_scalar, "elevation_scalar"),
        "elevations": elevations,
        "datum": datum if topography is None else None,
        "source_depth": _number(source_depth, "source_depth", ("depth", "elevation")),
        "receiver_depth": _number(receiver_depth, "receiver_depth", ("elevation", "water_depth")),
        "group_by": group_by,
    }
    layout = {"endian": endian, "sample_format": sample_format, "nt": nt, "header_bytes": header_bytes}
    ground = None if topography is None else depth_headers.as_topography(topography)
    given, geometry = None, None
    if sources is not None and receivers is not None:
        geometry = read_geometry(sources, receivers)
        if any(geometry.from_elevations) and ground is None:
            geometry, placing["datum"] = _below_datum(geometry, datum or 0.0), None
        given = Survey(geometry.sources, geometry.receivers, [1, 0], 1.0)
        refuse_unused(placing, "positions that are given as sources= and receivers=")
    paths = find_files(path)
    name = str(paths[0]) + (f" and {len(paths) - 1} more" if paths[1:] else "")
    findings = Findings(name, as_accepted(accept, SHOT_DOUBTS))
    settled = {"source_type": source_direction, "sensor": receiver_direction}
    findings.accepted = (*findings.accepted, *(word for word, value in settled.items() if value is not None))
    formats = _formats(paths, format, given is not None, findings)

    if (kind := formats[0]) and kind in ARRAY_FORMATS:
        unused = placing | layout | {"trace_code": trace_code, "calibrate": calibrate}
        refuse_unused(unused, "a file of arrays, which has no trace headers")
        found = _read_arrays(paths, kind, given, findings, dt=dt, t0=t0, key=key, axes=axes)
    else:
        refuse_unused({"key": key, "axes": axes}, "a file with trace headers")
        if ground is not None:
            for side, default in (("source_depth", "depth"), ("receiver_depth", 0.0)):
                placing[side] = default if placing[side] is None else placing[side]
        if reciprocal:
            # In a file sorted by receiver, the record number counts receivers.
            placing["group_by"] = group_by or "position"
        signal: Keywords = {
            "dt": dt,
            "t0": t0,
            "trace_codes": _trace_codes(trace_code),
            "calibrate": calibrate,
        }
        found = read_recorded(paths, formats, findings, layout, None if given else placing, **signal)
    if given and geometry:
        if given.ntraces != len(found.numbers):
            raise findings.fatal(
                f"There are {len(found.numbers)} traces, but sources= and receivers= give {given.ntraces}."
            )
        found.sources, found.receivers = given.sources, np.concatenate(given.receivers)
        found.counts, found.line = _counts(given), None
        found.ndim = None if geometry.on_the_map else given.sources.shape[1]
    findings.stop_on_problems()

    own_line = _set_dimensions(found, ndim, course, findings)
    if ground is not None:
        points = np.r_[found.sources, found.receivers]
        points = depth_headers.drape(points, ground, datum or 0.0, found.line, findings)
        found.sources, found.receivers = np.split(points, [len(found.sources)])
    turning = _set_sensors(
        found, own_line, source_direction, receiver_direction, polarity, reciprocal, findings
    )
    findings.warn()
    shots = Shots(
        sources=frozen(found.sources),
        receivers=np.split(frozen(found.receivers), np.cumsum(found.counts)[:-1]),
        dt=float(found.dt),
        t0=float(found.t0),
        data=Traces(found.files, found.numbers, found.gains),
        line=found.line,
        source_direction=found.source_direction,
        receiver_direction=found.direction,
        reciprocal=found.reciprocal and reading_release() >= 3,
    )
    object.__setattr__(shots, "_turning", turning)
    again = functools.partial(read_shots, [file.absolute() for file in paths], **keywords)
    return with_origin(shots, Origin(again, lambda: again().data))


def _trace_codes(trace_code: int | Sequence[int] | None) -> list[int] | None:
    if trace_code is None:
        return None
    codes = np.atleast_1d(real_array(trace_code, "trace_code"))
    if codes.ndim != 1 or not codes.size or (codes % 1).any():
        raise ValueError(f"trace_code must be a whole number, or a list of them; got {trace_code!r}.")
    return codes.astype(int).tolist()


def _below_datum(geometry: Geometry, datum: float) -> Geometry:
    """Count z from `datum`, where it came from elevations."""

    def lowered(points: Array, from_elevations: bool) -> Array:
        return np.c_[points[:, :-1], points[:, -1] + datum] if from_elevations else points

    of_sources, of_receivers = geometry.from_elevations
    receivers = geometry.receivers
    if isinstance(receivers, list) and of_receivers:
        receivers = [lowered(spread, True) for spread in receivers]
    else:
        receivers = lowered(receivers, of_receivers)
    return geometry._replace(sources=lowered(geometry.sources, of_sources), receivers=receivers)


def _formats(paths: Sequence[Path], format: str | None, bare: bool, findings: Findings) -> list[str | None]:
    """Return each file's format, or None where its headers must tell. `bare` allows for text and RSF."""
    formats = [format or marked_format(file) for file in paths]
    if bare and None in formats and (unmarked := grid_format(paths[0])) in ("text", "rsf"):
        formats = [kind or unmarked for kind in formats]
    if wrong := [kind for kind in formats if kind not in (None, *SHOT_FORMATS)]:
        raise findings.fatal(
            f"Shots are read from {', '.join(SHOT_FORMATS)} files, not {wrong[0]}; see format=."
        )
    if len({kind if kind not in ("segy", "su") else None for kind in formats}) > 1:
        kinds = " and ".join(sorted({kind or "other" for kind in formats}))
        fix = phrase(python="; convert them with write_shots", job="")
        raise findings.fatal(f"{kinds} files cannot be read together{fix}.")
    return formats


def _set_sensors(
    found: Found,
    own_line: Line | None,
    source_direction: ArrayLike | None,
    receiver_direction: ArrayLike | None,
    polarity: int | None,
    reciprocal: bool,
    findings: Findings,
) -> tuple[str, ...]:
    """Settle the directions and signs, and swap the roles if asked.

    Return the names of the files' own directions.
    """
    turning = None
    if receiver_direction is None:
        receiver_direction = sensors.stated_directions(found, own_line, findings)
        if receiver_direction is not None and found.sources.shape[1] == 2 and reading_release() >= 3:
            turning = "source_direction" if reciprocal else "receiver_direction"
    forces, geophones = sensors.checked_directions(found, source_direction, receiver_direction)
    sensors.apply_polarity(found, geophones, polarity)
    if reciprocal:
        if geophones is not None and geophones.ndim > 1:
            geophones = sensors.for_each_trace(geophones, found)
        forces, geophones = grouping.swap_roles(found, forces, geophones, findings)
        sensors.name_reciprocal_wavelets(forces, geophones, findings)
    found.source_direction, found.direction = forces, geophones
    return (turning,) if turning else ()


def _counts(survey: Survey) -> Array:
    return np.array([len(spread) for spread in survey.receivers])


def _read_arrays(
    paths: Sequence[Path],
    format: str,
    given: Survey | None,
    findings: Findings,
    *,
    dt: float | None,
    t0: float | None,
    key: str | None,
    axes: str | None,
) -> Found:
    if format == "hdf5" and _hdf5.contents(paths[0])[0]:
        refuse_unused({"key": key, "axes": axes}, "a shot file of pylops-probe")
        return _hdf5.read_shots(paths, dt, t0, findings)
    if given is None:
        raise findings.fatal(_bare_arrays())
    files, stored_dt, stored_t0 = read_gathers(paths, format, key, axes, _counts(given), findings)
    if (dt := dt or stored_dt) is None:
        raise findings.fatal(_bare_arrays())
    check_lengths(files, findings)
    return Found(files, np.arange(sum(file.ntraces for file in files)), dt, stored_t0 if t0 is None else t0)


def _bare_arrays() -> str:
    return (
        "It holds bare arrays. If they are shots, give sources=, receivers= and dt=, and the array's "
        f"name as key=. Read a model with {phrase(python='read_model', job='[model]')}."
    )


def _set_dimensions(found: Found, ndim: int | None, line: Line | None, findings: Findings) -> Line | None:
    """Make the positions 2D on a line, or 3D on the map. Return the files' own line, whichever is chosen."""
    own = found.line
    if found.sources.shape[1] == 2:
        if line and not own:
            raise findings.fatal("The positions are (x, z) already, so line= does not apply.")
        if ndim != 3 and line in (None, own):
            return own
        found.sources, found.receivers = (
            on_map(found.sources, own or EAST),
            on_map(found.receivers, own or EAST),
        )
    found.line = None
    ndim = ndim or (None if line else found.ndim)
    if ndim == 3:
        return own
    fitted = grouping.flatten(found, findings, ndim=ndim, line=line or own)
    return own or fitted


def _number(value: Any, name: str, words: tuple[str, ...] = ()) -> Any:
    if value is None or (isinstance(value, str) and value in words):
        return value
    if isinstance(value, str | bool) or np.ndim(value):
        raise ValueError(f"{name} must be {' or '.join(['one number', *map(repr, words)])}, got {value!r}.")
    return float(real_array(value, name))
