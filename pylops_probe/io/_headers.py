"""From trace headers to times and positions in SI units."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._checks import Array
from ._findings import Findings, span
from ._segy import SegyFile, scaled

_DEAD = (2, 3)
# Time breaks, sweeps, gun signatures and the like: no receiver recorded them.
_AUXILIARY = (-1, 4, 5, 6, 7, 8, 9, 10, 18, 19, 20, 21, 22)
_COMPONENTS = (11, 12, 13, 14, 15, 16, 17)
_SCALARS = (0, 1, 10, 100, 1000, 10000)
_ANGLES = {2: "seconds of arc", 3: "degrees", 4: "degrees, minutes and seconds"}


def select(headers: Array, trace_code: int | None, findings: Findings) -> tuple[Array, Array]:
    """Numbers of the traces to keep, and which of those are live."""
    codes = headers["code"]
    dead = np.isin(codes, _DEAD)
    live = ~dead & ~np.isin(codes, _AUXILIARY) if trace_code is None else codes == trace_code
    present = np.unique(codes).tolist()
    if not live.any():
        raise findings.fatal(
            f"No trace is live: the trace identification codes (bytes 29-30) are {present}. "
            "Give the one to read as trace_code=."
        )
    if trace_code is None and len(set(present) & {1, *_COMPONENTS}) > 1:
        findings.problems.append(
            f"The traces mix kinds of sensor: their identification codes (bytes 29-30) are {present}. "
            "Give the one to read as trace_code=; pressure is 11."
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


def sample_interval(files: Sequence[SegyFile], headers: Array, findings: Findings) -> float:
    """dt in s, from the fields that are set."""
    in_binary = sorted({file.interval for file in files} - {0})
    in_traces = sorted(set(np.unique(headers["interval"]).tolist()) - {0})
    if len(in_binary) == 1 and all(abs(value - in_binary[0]) < 1 for value in in_traces):
        return in_binary[0] / 1e6
    if len(in_traces) == 1 and not in_binary:
        return in_traces[0] / 1e6
    binary = "" if files[0].su else f"{span(in_binary or 0)} µs in the binary header and "
    findings.problems.append(
        f"The sample interval is {'in conflict' if in_binary or in_traces else 'missing'}: {binary}"
        f"{span(in_traces or 0)} µs in the trace headers (bytes 117-118). Give dt= in s."
    )
    return np.nan


def delay(headers: Array, revised: bool, findings: Findings) -> float:
    """t0 in s."""
    scalars = headers["time_scalar"].astype(int)
    valid = np.isin(np.abs(scalars), _SCALARS)
    # Before revision 1 the scalar's bytes were free for any use.
    if revised and headers["delay"][~valid].any():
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
    return float(times[0]) / 1000


def horizontal(
    headers: Array, live: Array, scalar: float | None, units_given: bool, findings: Findings
) -> tuple[Array, Array]:
    """Map positions of each trace's source and receiver, (n, 2), in the file's unit of length."""
    scalars = headers["coordinate_scalar"] if scalar is None else np.full(len(headers), scalar)
    sources, receivers = (
        scaled(np.c_[headers[f"{side}_x"], headers[f"{side}_y"]], scalars[:, None])
        for side in ("source", "receiver")
    )
    distances = np.hypot(*(receivers - sources)[live].T)
    offsets = np.abs(headers["offset"][live].astype(float))
    stated = bool(np.ptp(offsets) > 0)

    def match(values: Array) -> bool:
        return stated and bool(np.mean(np.abs(values - distances) <= 1.5 + 0.05 * distances) > 0.8)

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


def vertical(
    headers: Array,
    live: Array,
    metres: Array,
    findings: Findings,
    *,
    ours: bool,
    elevations: str | None,
    datum: float | None,
    source_depth: float | str | None,
    receiver_depth: float | str | None,
) -> tuple[Array, Array]:
    """z of each trace's source and receiver in m, positive down."""
    surface, buried, station, water = (
        scaled(headers[name], headers["elevation_scalar"]) * metres
        for name in ("source_elevation", "source_depth", "receiver_elevation", "receiver_water_depth")
    )
    sign, top = (1 if elevations == "depth" else -1), datum or 0.0
    source_z = {None: top + sign * surface + buried, "elevation": top + sign * surface, "depth": buried}
    receiver_z = {None: top + sign * station, "elevation": top + sign * station, "water_depth": water}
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
    if source_depth is None and not ours:
        if buried[live].any() and np.array_equal(sign * surface[live], buried[live]):
            findings.problems.append(
                f"The source elevation ({span(surface[live])} m, bytes 45-48) and depth "
                f"({span(buried[live])} m, bytes 49-52) may say the same thing twice, though SEG-Y adds "
                "them. Give source_depth='depth' to count it once, or z in m."
            )
        elif not (surface[live].any() or buried[live].any()):
            findings.notes.append(
                f"Source elevation and depth (bytes 45-52) are 0, so sources are at z = {top:g}. "
                "Give source_depth= in m to move or confirm that."
            )
    if receiver_depth is None and not ours and not station[live].any():
        seabed = f", or 'water_depth' for the seabed at {span(water[live])} m" if water.any() else ""
        findings.notes.append(
            f"The receiver elevation (bytes 41-44) is 0, so receivers are at z = {top:g}. "
            f"Give receiver_depth= in m to move or confirm that{seabed}."
        )
    return _pick(source_z, source_depth), _pick(receiver_z, receiver_depth)


def _pick(readings: dict[str | None, Array], given: float | str | None) -> Array:
    return readings[given] if given is None or isinstance(given, str) else np.full_like(readings[None], given)
