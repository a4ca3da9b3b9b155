"""Reading shot records."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import Array, frozen, positive, real_array
from ..._coordinates import EAST, Line, as_line, on_map
from ..._wording import keyword, phrase
from ...survey import Survey
from .. import _containers, _hdf5
from .._findings import SHOT_DOUBTS, Findings, as_accepted, check_choice, refuse_unused
from .._formats import SHOT_FORMATS, marked_format
from .._paths import PathLike, find_files
from .._segy import depth_headers
from .._traces import Traces, check_lengths
from . import grouping
from .gathers import read_gathers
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
    sources: ArrayLike | None = None,
    receivers: ArrayLike | Sequence[ArrayLike] | None = None,
    group_by: str | None = None,
    trace_code: int | None = None,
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
        `dt`, also arrays in MATLAB, NumPy or other HDF5 files, which are held in memory.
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
    sources, receivers : array_like, optional
        Positions in m, as for `Survey`, that replace the headers'. They describe the traces in file order.
    group_by : {"record", "position"}, optional
        What the traces of a shot share: the field-record number or the source position. The default is both.
    trace_code : int, optional
        Identification code of the traces to read from multi-component data.
    format : {"segy", "su", "seg2", "hdf5", "matlab", "numpy"}, optional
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
    topography : array_like of shape (n, 2), or the path of such a table, optional
        Rows of x and the ground's elevation along a 2D line, in m. It replaces the headers' elevations, and
        `source_depth`, `receiver_depth` and the z of `sources` and `receivers` then count from the ground.
    calibrate : bool, optional
        Whether to apply the headers' weighting, transduction and descaling factors. By default they are
        applied, unless a SEG-Y file has the same for all traces.
    polarity : {1, -1}, optional
        A factor for the samples, which makes a rise in pressure positive.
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
    given = None if sources is None or receivers is None else Survey(sources, receivers, [1, 0], 1.0)
    if given:
        refuse_unused(placing, "positions that are given as sources= and receivers=")
    paths = find_files(path)
    name = str(paths[0]) + (f" and {len(paths) - 1} more" if paths[1:] else "")
    findings = Findings(name, as_accepted(accept, SHOT_DOUBTS))
    settled = {"source_type": source_direction, "sensor": receiver_direction}
    findings.accepted = (*findings.accepted, *(word for word, value in settled.items() if value is not None))
    formats = _formats(paths, format, findings)

    if (kind := formats[0]) in _containers.FORMATS:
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
        signal: dict[str, Any] = {"dt": dt, "t0": t0, "trace_code": trace_code, "calibrate": calibrate}
        found = read_recorded(paths, formats, findings, layout, None if given else placing, **signal)
    if given:
        if given.ntraces != len(found.numbers):
            raise findings.fatal(
                f"There are {len(found.numbers)} traces, but sources= and receivers= give {given.ntraces}."
            )
        found.sources, found.receivers = given.sources, np.concatenate(given.receivers)
        found.counts, found.ndim, found.line = _counts(given), given.sources.shape[1], None
    findings.stop_on_problems()

    _set_dimensions(found, ndim, course, findings)
    if ground is not None:
        both = depth_headers.drape(np.r_[found.sources, found.receivers], ground, datum or 0.0, findings)
        found.sources, found.receivers = np.split(both, [len(found.sources)])
    directions = _directions(found, source_direction, receiver_direction, reciprocal, findings)
    if reciprocal:
        grouping.swap_roles(found, findings)
    findings.warn()
    shots = Shots(
        sources=frozen(found.sources),
        receivers=np.split(frozen(found.receivers), np.cumsum(found.counts)[:-1]),
        dt=float(found.dt),
        t0=float(found.t0),
        data=Traces(found.files, found.numbers, found.gains * (polarity or 1)),
        line=found.line,
        source_direction=directions[0],
        receiver_direction=directions[1],
    )
    if polarity is None and found.polarity_note:
        object.__setattr__(shots, "_polarity_note", f"{name}: {found.polarity_note}")
    return shots


def _formats(paths: Sequence[Path], format: str | None, findings: Findings) -> list[str | None]:
    formats = [format or marked_format(file) for file in paths]
    if wrong := [kind for kind in formats if kind not in (None, *SHOT_FORMATS)]:
        raise findings.fatal(
            f"Shots are read from {', '.join(SHOT_FORMATS)} files, not {wrong[0]}; see format=."
        )
    if len({kind if kind not in ("segy", "su") else None for kind in formats}) > 1:
        kinds = " and ".join(sorted({kind or "other" for kind in formats}))
        fix = phrase(python="; convert them with write_shots", job="")
        raise findings.fatal(f"{kinds} files cannot be read together{fix}.")
    return formats


def _directions(found: Found, source: Any, receiver: Any, reciprocal: bool, findings: Findings) -> list[Any]:
    """Of the sources and of the receivers, once any roles are swapped."""
    ndim, stated = found.sources.shape[1], found.direction
    if receiver is None and stated is not None:
        receiver = stated[..., ::2] if stated.shape[-1] > ndim else stated
        receiver = np.insert(stated, 1, 0, -1) if stated.shape[-1] < ndim else receiver
        if not receiver.any():
            raise findings.fatal(
                "The geophones point across the line, where 2D waves do not move. Give another "
                "trace_code=, or ndim=3."
            )
        if stated.ndim == 1 and ndim == 3 and not stated[-1]:
            findings.doubt(
                "sensor",
                "Horizontal geophones are taken to point along the model's axes. Confirm that with "
                "receiver_direction=.",
            )
    spreads = (
        np.split(found.receivers, np.cumsum(found.counts)[:-1])
        if receiver is not None or source is not None
        else None
    )
    if spreads:
        Survey(found.sources, spreads, [1, 0], 1.0, source_direction=source, receiver_direction=receiver)
    both = [
        None if each is None or not np.any(each) else frozen(np.asarray(each, float))
        for each in (source, receiver)
    ]
    if reciprocal and any(each is not None and each.ndim > 1 for each in both):
        raise findings.fatal(
            f"{keyword('reciprocal', True)} needs one direction for all sources, and one for all receivers."
        )
    if reciprocal and (both[0] is None) != (both[1] is None):
        how = (
            "minus the integral over time of the true one, over 1000"
            if both[0] is None
            else "-1000 times the true one's derivative"
        )
        findings.doubt(
            "sensor", f"With the roles swapped, the wavelet must be {how}. Give that, or estimate it."
        )
    return both[::-1] if reciprocal else both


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
    if given is None or dt is None:
        raise findings.fatal(
            "It holds bare arrays. If they are shots, give sources=, receivers= and dt=, and the array's "
            f"name as key=. Read a model with {phrase(python='read_model', job='[model]')}."
        )
    files = read_gathers(paths, format, key, axes, _counts(given), findings)
    check_lengths(files, findings)
    return Found(files, np.arange(sum(file.ntraces for file in files)), dt, t0 or 0.0)


def _set_dimensions(found: Found, ndim: int | None, line: Line | None, findings: Findings) -> None:
    """Make the positions 2D on a line, or 3D on the map."""
    if found.sources.shape[1] == 2:
        if line and not found.line:
            raise findings.fatal("The positions are (x, z) already, so line= does not apply.")
        if ndim != 3 and line in (None, found.line):
            return
        found.sources, found.receivers = (
            on_map(p, found.line or EAST) for p in (found.sources, found.receivers)
        )
    own, found.line = found.line, None
    ndim = ndim or (None if line else found.ndim)
    if ndim != 3:
        grouping.flatten(found, findings, ndim=ndim, line=line or own)


def _number(value: Any, name: str, words: tuple[str, ...] = ()) -> Any:
    if value is None or (isinstance(value, str) and value in words):
        return value
    if isinstance(value, str | bool) or np.ndim(value):
        raise ValueError(f"{name} must be {' or '.join(['one number', *map(repr, words)])}, got {value!r}.")
    return float(real_array(value, name))
