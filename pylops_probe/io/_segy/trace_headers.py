"""From trace headers to times and positions in SI units."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._checks import Array
from .._findings import Findings, span
from .._seg2 import RecordFile
from .fields import SCALARS
from .file import SegyFile, scaled
from .meaning import GEOPHONES, PRESSURE

_DEAD = (2, 3)
# Time breaks, sweeps, gun signatures and the like: no receiver recorded them.
_AUXILIARY = (-1, 4, 5, 6, 7, 8, 9, 10, 18, 19, 20, 21, 22)
_COMPONENTS = (11, 12, 13, 14, 15, 16, 17)
_ANGLES = {2: "seconds of arc", 3: "degrees", 4: "degrees, minutes and seconds"}


def select(headers: Array, trace_codes: Sequence[int] | None, findings: Findings) -> tuple[Array, Array]:
    """Return the numbers of the traces to keep, and which of those are live."""
    codes = headers["code"]
    dead = np.isin(codes, _DEAD)
    live = ~dead & ~np.isin(codes, _AUXILIARY) if trace_codes is None else np.isin(codes, trace_codes)
    present = np.unique(codes).astype(int).tolist()
    if not live.any():
        raise findings.fatal(
            f"No trace is live: the trace identification codes (bytes 29-30) are {present}. "
            "Give the one to read as trace_code=."
        )
    sensors = set(present) & {1, *_COMPONENTS}
    if trace_codes is None and len(sensors) > 1 and not sensors <= {PRESSURE, *GEOPHONES}:
        findings.problems.append(
            f"The traces mix kinds of sensor: their identification codes (bytes 29-30) are {present}. "
            "Give those to read as trace_code=; pressure is 11."
        )
    kept = np.flatnonzero(live | dead)
    return kept, live[kept]


def place_dead_traces(headers: Array, live: Array) -> None:
    """Give dead traces with blank coordinates a live neighbour's header, to keep them in the model."""
    if live.all():
        return
    blank = {}
    for side in ("source", "receiver"):
        points = np.c_[headers[f"{side}_x"], headers[f"{side}_y"]].astype(float)
        blank[side] = ~points.any(axis=1)
    # Zero is a real receiver position if it is about one station from the live ones.
    reach = np.abs(points[live]).max(axis=1)
    stations = np.unique(reach)
    near = stations[0] <= 2 * (np.median(np.diff(stations)) if len(stations) > 1 else 0)
    no_source = blank["source"] & ~np.isin(headers["record"], headers["record"][live & blank["source"]])
    lost = np.flatnonzero(~live & (no_source | (blank["receiver"] & ~near)))
    alive = np.flatnonzero(live)
    after = np.searchsorted(alive, lost)
    before, after = alive[np.maximum(after - 1, 0)], alive[np.minimum(after, len(alive) - 1)]
    record = headers["record"]
    follows = (record[after] == record[lost]) & (record[before] != record[lost])
    headers[lost] = headers[np.where(follows, after, before)]


def sample_interval(files: Sequence[RecordFile], headers: Array, findings: Findings) -> float:
    """Return dt in s, from the fields that are set."""
    in_binary = sorted({file.interval for file in files} - {0})
    in_traces = sorted(set(np.unique(headers["interval"]).tolist()) - {0})
    step = files[0].su_axes()[0] if isinstance(files[0], SegyFile) else 0
    if 1e-10 < step < 0.25 and len(in_traces) < 2 and not in_binary:
        # Whole microseconds are too coarse for ultrasound, so Seismic Unix also has d1.
        if not in_traces:
            return step
        if abs(step * 1e6 / in_traces[0] - 1) > 1e-4:
            findings.notes.append(
                f"The sample interval is {in_traces[0]:g} µs, and is read so, but d1 (bytes 181-184) is "
                f"{step:g} s. Give dt= in s."
            )
    if len(in_binary) == 1 and all(abs(value - in_binary[0]) < 1 for value in in_traces):
        # An extension header's interval is finer than the binary header's whole microseconds.
        return (in_traces[0] if len(in_traces) == 1 and in_traces[0] % 1 else in_binary[0]) / 1e6
    if len(in_traces) == 1 and not in_binary:
        return in_traces[0] / 1e6
    binary = "" if files[0].su else f"{span(in_binary or 0)} µs in the binary header and "
    findings.problems.append(
        f"The sample interval is {'in conflict' if in_binary or in_traces else 'missing'}: {binary}"
        f"{span(in_traces or 0)} µs in the trace headers (bytes 117-118). Give dt= in s."
    )
    return np.nan


def delay(headers: Array, files: Sequence[RecordFile], findings: Findings) -> float:
    """Return t0 in s."""
    scalars = headers["time_scalar"].astype(int)
    valid = np.isin(np.abs(scalars), SCALARS)
    # Before revision 1 the scalar's bytes were free for any use.
    if any(file.revision for file in files) and headers["delay"][~valid].any():
        findings.problems.append(
            f"The delay is {span(headers['delay'])} ms, but its scalar (bytes 215-216) is {span(scalars)}, "
            "which is no power of ten. Give t0= in s."
        )
    times = scaled(headers["delay"], scalars * valid)
    if np.ptp(times) > 1e-9:
        findings.problems.append(
            f"The recording delay (bytes 109-110) varies, from {span(times)} ms, and a survey has one. "
            "Shift the traces to one delay, or give t0= in s if the headers are wrong."
        )
    start = files[0].su_axes()[1] if isinstance(files[0], SegyFile) else 0
    if 1e-9 < abs(start) < 100 and abs(start - times[0] / 1000) > 1e-3 * abs(start):
        findings.notes.append(
            f"The delay is {times[0]:g} ms, and is read so, but f1 (bytes 185-188) puts the first sample at "
            f"{start:g} s. Give t0= in s."
        )
    return float(times[0]) / 1000


def read_scalars(headers: Array, name: str, given: float | None, findings: Findings) -> Array:
    if given is not None:
        return np.full(len(headers), given)
    if len(odd := np.setdiff1d(np.abs(headers[name].astype(float)), SCALARS)):
        findings.notes.append(
            f"The {name.replace('_', ' ')} is {span(headers[name])} (bytes 69-72), and is applied so, though "
            f"{odd[0]:g} is no power of ten. Some programs write -3 for -1000. Give the right one as {name}=."
        )
    return headers[name]


def horizontal(
    headers: Array, live: Array, rise: Array, scalar: float | None, units_given: bool, findings: Findings
) -> tuple[Array, Array]:
    """Map positions of each trace's source and receiver, (n, 2), in the file's unit of length.

    `rise` is the difference of their depths, which some programs count in the offset.
    """
    scalars = read_scalars(headers, "coordinate_scalar", scalar, findings)
    sources, receivers = (
        scaled(np.c_[headers[f"{side}_x"], headers[f"{side}_y"]], scalars[:, None])
        for side in ("source", "receiver")
    )
    distances = np.hypot(*(receivers - sources)[live].T)
    offsets = np.abs(headers["offset"][live].astype(float))
    stated = bool(np.ptp(offsets) > 0)

    def match(values: Array) -> bool:
        readings = (distances, np.hypot(distances, rise[live]))
        return stated and any(
            np.mean(np.abs(values - offset) <= 1.5 + 0.05 * offset) > 0.8 for offset in readings
        )

    agree = match(offsets)
    unit = next((code for code in _ANGLES if (headers["coordinate_units"][live] == code).any()), None)
    # Files mislabel this field, so it counts only where the numbers can be angles.
    largest = max(np.abs(sources).max(), np.abs(receivers).max())
    if unit and not (units_given or agree) and largest <= {2: 1296000, 3: 360, 4: 3600000}[unit]:
        findings.problems.append(
            f"The coordinates are marked as {_ANGLES[unit]} (bytes 89-90 hold {unit}); source x is "
            f"{span(sources[:, 0])}. Project them to metres, or give units='m' or 'ft' if they are lengths."
        )
    # Some writers scale the offset like the coordinates, though the standard does not.
    elif (
        stated and distances.any() and scalar is None and not (agree or match(scaled(offsets, scalars[live])))
    ):
        conflict = (
            f"The coordinates, with scalar {span(scalars)} (bytes 71-72), give offsets of "
            f"{span(distances.round(2))}, but the offset field (bytes 37-40) holds {span(offsets)}."
        )
        if any(match(offsets * 10.0**power) for power in range(-8, 9)):
            findings.problems.append(
                f"{conflict} Give the right scalar as coordinate_scalar=; -100 divides by 100."
            )
        else:
            findings.notes.append(
                f"{conflict} The coordinates are used; coordinate_scalar= confirms or rescales them."
            )
    return sources, receivers
