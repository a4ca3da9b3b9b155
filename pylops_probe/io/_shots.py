"""Reading shot records."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, frozen, positive, real_array
from ..survey import Survey, with_length
from . import _geometry, _hdf5, _headers
from ._findings import Findings, check_choice
from ._formats import check_kind, marked_format
from ._line import Line, as_line
from ._paths import PathLike, find_files
from ._segy import scaled
from ._segy_layout import float_format_doubt, open_segy
from ._traces import TraceFile, Traces


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Shots:
    """Recorded shots, whose samples stay on disk. `read_shots` makes them.

    Attributes
    ----------
    sources : numpy.ndarray, shape (nshots, ndim)
        Source positions, (x, z) or (x, y, z), in m. z points down.
    receivers : list of numpy.ndarray
        One (n, ndim) array for each shot, in m.
    dt : float
        Sample interval in s.
    t0 : float
        Time of the first sample after the source's time zero, in s.
    data : array_like, shape (ntraces, nt)
        The traces, shot after shot. Indexing reads only the rows asked for, as a float32 array, and
        ``numpy.asarray`` reads all. Dead traces are zeros. Threads may share it, and it pickles as paths.
    line : tuple or None
        For 2D positions made from map coordinates, two map points in m: where x = 0, and one further along.
    """

    sources: Array
    receivers: list[Array]
    dt: float
    t0: float
    data: Traces
    line: Line | None = None

    def survey(self, wavelet: ArrayLike) -> Survey:
        """Return the survey of these shots.

        Parameters
        ----------
        wavelet : array_like, shape (n,) or (nshots, n)
            Source time function, sampled at `dt` from time zero. Zeros pad it to the record's length.

        Returns
        -------
        Survey
        """
        pulse, nt = np.atleast_1d(real_array(wavelet, "wavelet", float)), self.data.shape[1]
        if pulse.shape[:-1] not in ((), (len(self.sources),)):
            raise ValueError(f"wavelet has shape {pulse.shape}; it must be (n,) or ({len(self.sources)}, n).")
        if pulse.shape[-1] > nt and np.abs(pulse[..., nt:]).max() > 1e-6 * np.abs(pulse).max():
            raise ValueError(
                f"wavelet has {pulse.shape[-1]} samples, but the records have {nt}. "
                f"Sample it at dt = {self.dt:g} s and cut it to at most {nt}."
            )
        return Survey(self.sources, self.receivers, with_length(pulse, nt), self.dt, t0=self.t0)

    def __repr__(self) -> str:
        (nshots, ndim), (ntraces, nt) = self.sources.shape, self.data.shape
        return f"Shots(nshots={nshots}, ndim={ndim}, ntraces={ntraces}, nt={nt}, dt={self.dt}, t0={self.t0})"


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
) -> Shots:
    """Read the geometry of shot records, and leave their samples on disk.

    Sound headers need no keyword. Where headers are missing or in conflict, the error or warning names the
    keyword that settles it.

    Parameters
    ----------
    path : path, glob pattern, or a sequence of them
        SEG-Y or Seismic Unix files, or HDF5 files from `write_shots`.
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
    format : {"segy", "su", "hdf5"}, optional
    endian : {"big", "little"}, optional
    sample_format : str, optional
        "ibm", "ieee", "float64", or an integer type such as "int16".
    nt : int, optional
        Number of samples that each trace holds in the file.

    Returns
    -------
    Shots
    """
    check_choice(ndim, "ndim", (2, 3))
    check_choice(units, "units", ("m", "ft"))
    check_choice(elevations, "elevations", ("height", "depth"))
    check_choice(group_by, "group_by", ("record", "position"))
    check_choice(format, "format", ("segy", "su", "hdf5"))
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
        "elevations": elevations,
        "datum": datum,
        "source_depth": _number(source_depth, "source_depth", ("depth", "elevation")),
        "receiver_depth": _number(receiver_depth, "receiver_depth", ("elevation", "water_depth")),
        "group_by": group_by,
    }
    layout: dict[str, Any] = {"endian": endian, "sample_format": sample_format, "nt": nt}
    paths = find_files(path)
    findings = Findings(str(paths[0]) + (f" and {len(paths) - 1} more" if paths[1:] else ""))
    formats = [format or marked_format(file) for file in paths]
    if wrong := [kind for kind in formats if kind not in (None, "segy", "su", "hdf5")]:
        raise findings.fatal(
            f"Shots are read from SEG-Y, Seismic Unix and HDF5, not {wrong[0]}; see format=."
        )

    files: Sequence[TraceFile]
    rounding = 0.0
    if "hdf5" in formats:
        if set(formats) != {"hdf5"}:
            raise findings.fatal(
                "HDF5 files cannot be read together with others; convert them with write_shots."
            )
        _refuse_unused(
            placing | layout | {"trace_code": trace_code}, "an HDF5 file, which has no trace headers"
        )
        files = stored = [_hdf5.ShotFile.open(file) for file in paths]
        _check_lengths(files, findings)
        numbers = np.arange(sum(file.ntraces for file in files))
        found, spreads, counts, dt, t0 = _hdf5.read_geometry(stored, dt, t0, findings)
        natural: int | None = found.shape[1]
    else:
        files = segy = [open_segy(file, kind, **layout) for file, kind in zip(paths, formats, strict=True)]
        for each in segy:
            check_kind(each.path, each.kind, "shots")
        _check_lengths(files, findings)
        if sample_format is None and (doubt := float_format_doubt(segy[0])):
            findings.notes.append(doubt)
        headers = np.concatenate([file.headers() for file in segy])
        kept, live = _headers.select(headers, trace_code, findings)
        headers, numbers = headers[kept], np.where(live, kept, -1)
        dt = _headers.sample_interval(segy, headers[live], findings) if dt is None else dt
        t0 = (
            _headers.delay(headers[live], any(file.revision for file in segy), findings) if t0 is None else t0
        )
        natural = 3 if any(file.stamp and file.stamp.get("NDIM") == "3" for file in segy) else None
        if sources is None:
            owners = np.repeat(np.arange(len(segy)), [file.ntraces for file in segy])[kept]
            found, spreads, counts, order = _geometry.place(segy, owners, headers, live, findings, **placing)
            numbers = numbers[order]
            rounding = float(scaled(np.ones(1), headers["coordinate_scalar"][live]).max())

    if sources is not None and receivers is not None:
        _refuse_unused(placing, "positions that are given as sources= and receivers=")
        given = Survey(sources, receivers, [1, 0], 1.0)
        if given.ntraces != len(numbers):
            raise findings.fatal(
                f"There are {len(numbers)} traces, but sources= and receivers= give {given.ntraces}."
            )
        found, spreads, natural = given.sources, np.concatenate(given.receivers), given.sources.shape[1]
        counts = np.array([len(spread) for spread in given.receivers])
    findings.stop_on_problems()

    if found.shape[1] == 3:
        ndim = ndim or (None if course else natural)
        found, spreads, course = _geometry.flatten(
            found, spreads, counts, findings, ndim=ndim, line=course, rounding=rounding
        )
    elif course:
        raise findings.fatal("The positions are (x, z) already, so line= does not apply.")
    elif ndim == 3:
        found, spreads = (np.insert(points, 1, 0, axis=1) for points in (found, spreads))
    findings.warn()
    gathers = np.split(frozen(spreads), np.cumsum(counts)[:-1])
    return Shots(
        sources=frozen(found),
        receivers=gathers,
        dt=float(dt),
        t0=float(t0),
        data=Traces(files, numbers),
        line=course,
    )


def _number(value: Any, name: str, words: tuple[str, ...] = ()) -> Any:
    if value is None or (isinstance(value, str) and value in words):
        return value
    if isinstance(value, str | bool) or np.ndim(value):
        raise ValueError(f"{name} must be {' or '.join(['one number', *map(repr, words)])}, got {value!r}.")
    return float(real_array(value, name))


def _refuse_unused(keywords: dict[str, Any], case: str) -> None:
    if names := [f"{name}=" for name, value in keywords.items() if value is not None]:
        raise ValueError(f"{', '.join(names)} cannot apply to {case}; leave it out.")


def _check_lengths(files: Sequence[TraceFile], findings: Findings) -> None:
    if other := next((file for file in files if file.nt != files[0].nt), None):
        raise findings.fatal(
            f"{files[0].path.name} has {files[0].nt} samples a trace and {other.path.name} has {other.nt}. "
            "Read them separately, or cut them to one length."
        )
