"""From the positions of single traces to shots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._checks import Array
from ..._coordinates import Line, fit_line, from_map
from ..._wording import keyword
from .._findings import Findings, span
from .._formats import FOOT
from .._seg2 import RecordFile, Seg2File
from .._segy import depth_headers, trace_headers
from .._traces import TraceFile

_GIVE = "If they are shots, give sources= and receivers= in m."


@dataclass
class Found:
    """What files hold. `numbers` and `receivers` have a row for each trace, shot after shot."""

    files: Sequence[TraceFile]
    numbers: Array  # as for `Traces`
    dt: float = np.nan
    t0: float = 0.0
    sources: Array = field(default_factory=lambda: np.empty((0, 3)))
    receivers: Array = field(default_factory=lambda: np.empty((0, 3)))
    counts: Array = field(default_factory=lambda: np.empty(0, int))
    gains: Array | float = 1.0
    ndim: int | None = None  # if the files state it
    line: Line | None = None  # likewise
    rounding: float = 0.0  # of the coordinates, in m
    polarity_codes: Array | None = None  # SEG-Y's, for each of the files' traces
    ours: bool = False  # whether we wrote the files
    reciprocal: bool = False  # whether the files say that their roles are swapped
    source_direction: Array | None = None
    direction: Array | None = None  # of geophones: one vector, or one for each trace

    @property
    def spreads(self) -> list[Array]:
        """Each shot's receivers."""
        return np.split(self.receivers, np.cumsum(self.counts)[:-1])

    def keep(self, traces: Array) -> None:
        """Leave out the traces for which the mask is False, and the shots that have no others."""
        counts = np.add.reduceat(traces.astype(int), np.cumsum(self.counts) - self.counts)
        self.numbers, self.receivers = self.numbers[traces], self.receivers[traces]
        self.sources, self.counts = self.sources[counts > 0], counts[counts > 0]


def labels(*columns: Array) -> Array:
    """Number the distinct rows of a table from 0; far faster than ``np.unique(axis=0)``."""
    varying = [column for column in columns if (column != column[0]).any()] or [columns[0]]
    order = np.lexsort(varying)
    changes = np.any([np.diff(column[order]) != 0 for column in varying], axis=0)
    numbers = np.empty(len(order), int)
    numbers[order] = np.r_[0, np.cumsum(changes)]
    return numbers


def check_positions(
    headers: Array, sources: Array, receivers: Array, grouped: bool, findings: Findings
) -> None:
    """Refuse live traces whose (n, 3) positions are missing, or are those of a stack."""
    no_sources, no_receivers = (not p[:, :2].any() and not np.ptp(p[:, 2]) for p in (sources, receivers))
    offsets = f" (the offset field holds {span(headers['offset'])})" if headers["offset"].any() else ""
    shots = labels(*sources.T).max() + 1
    coincide = np.array_equal(sources, receivers)
    if no_sources and no_receivers:
        problem = f"The traces have no source or receiver coordinates: bytes 73-88 are 0{offsets}."
        if np.ptp(headers["cdp_x"]) or np.ptp(headers["cdp_y"]):
            problem += " They have CDP coordinates, as a stack or a model does."
    elif len(sources) > 1 and (coincide or (no_receivers and shots == len(sources))):
        problem = (
            f"This looks like post-stack data or a model, not shots: its {len(sources)} traces have {shots} "
            f"source positions, and {'the same' if coincide else 'no'} receiver coordinates (bytes 81-88)."
        )
    elif no_receivers and len(sources) > 1:
        problem = f"The traces have no receiver coordinates: bytes 81-88 are 0{offsets}."
    elif no_sources and np.ptp(headers["record"]) and not grouped:
        problem = (
            f"Field records {span(headers['record'])} have no source coordinates: "
            f"bytes 73-80 are 0{offsets}. If all were shot at x = 0, give group_by='record'."
        )
    else:
        return
    # Anything else found so far may only follow from this.
    findings.problems.insert(0, f"{problem} {_GIVE} header_bytes= reads them from other bytes.")
    findings.stop_on_problems()


def group(
    records: Array, files: Array, sources: Array, receivers: Array, by: str | None, findings: Findings
) -> tuple[Array, Array]:
    """The order that puts traces shot after shot, and the number of traces in each shot.

    `by` may also be "both", which trusts the record numbers however few traces they leave in a shot.
    """
    position = labels(*sources.T)
    if by == "position":
        shot = position
    elif by == "record":
        shot = labels(records, files)
    elif by == "both":
        shot = labels(records, files, position)
    else:
        shot = labels(records, position)
        if shot.max() + 1 == len(shot):
            # The record field counts traces.
            shot = position
        elif np.ptp(records) and shot.max() > (count := labels(records, files).max()):
            findings.notes.append(
                f"The source position changes within field records, so {count + 1} records became "
                f"{shot.max() + 1} shots. Give group_by='position' to confirm that, or 'record' to use each "
                "record's mean position."
            )
        if files[-1] != files[0]:
            # A shot may run on into the next file, but if its receivers come again it was fired again.
            pair = labels(shot, *receivers.T)
            if labels(pair, files).max() > pair.max():
                shot = labels(shot, files)
    first = np.unique(shot, return_index=True)[1]
    rank = np.argsort(np.lexsort((first, records[first], files[first])))[shot]
    return np.argsort(rank, kind="stable"), np.bincount(rank)


def swap_roles(
    found: Found, forces: Array | None, geophones: Array | None, findings: Findings
) -> tuple[Array | None, Array | None]:
    """Make each sensor a source, which is heard where the shots were fired.

    The directions are one vector, or one for each shot and each trace. Returns them for the new roles.
    """
    components = geophones.T if geophones is not None and geophones.ndim > 1 else ()
    node, nshots = labels(*found.receivers.T, *components), len(found.counts)
    first = np.unique(node, return_index=True)[1]
    node = np.argsort(np.argsort(first))[node]
    order = np.argsort(node, kind="stable")
    fired = np.repeat(found.sources, found.counts, axis=0)
    if forces is not None and forces.ndim > 1:
        forces = np.repeat(forces, found.counts, axis=0)[order]
    if geophones is not None and geophones.ndim > 1:
        geophones = geophones[np.sort(first)]
    found.reciprocal = not found.reciprocal
    found.sources, found.receivers = found.receivers[np.sort(first)], fired[order]
    found.counts, found.numbers = np.bincount(node), found.numbers[order]
    if len(first) > nshots:
        findings.doubt(
            "repeats",
            f"{keyword('reciprocal', True)} turns {nshots} shots into {len(first)} gathers, which costs "
            "more. It pays where few receivers keep exactly their positions for many shots.",
        )
    return geophones, forces


def check_repeats(found: Found, findings: Findings) -> None:
    """Name live traces that share a shot and a position: they are components, or shots fired again."""
    live = found.numbers >= 0
    shot = np.repeat(np.arange(len(found.counts)), found.counts)[live]
    components = found.direction[live].T if found.direction is not None and found.direction.ndim > 1 else ()
    pair = labels(shot, *found.receivers[live].T, *components)
    times = np.bincount(pair)[pair]
    if times.max() > 1:
        row = int(times.argmax())
        findings.doubt(
            "repeats",
            f"{np.sum(times > 1)} traces repeat a receiver position within their shot: shot {shot[row]} has "
            f"{times[row]} at {tuple(found.receivers[live][row].tolist())}. All are fitted as pressure. If "
            "they are components, give trace_code=; if they are separate shots, or the coordinates are too "
            "coarse, give the bytes of code, record or the positions in header_bytes=.",
        )


def flatten(found: Found, findings: Findings, *, ndim: int | None, line: Line | None) -> Line | None:
    """Turn (x, y, z) into (x, z) if the points are on a line, or if the caller says so.

    Returns the line that fits them, whichever they were projected on.
    """
    sources, receivers, rounding = found.sources, found.receivers, found.rounding
    points = np.r_[sources[:, :2], receivers[:, :2]]
    longest = np.hypot(*(receivers - np.repeat(sources, found.counts, axis=0))[:, :2].T).max()
    tolerance = max(0.01 * longest, min(rounding, 0.1 * longest))
    fitted = fit_line(points, tolerance)
    chosen = line or fitted
    along, across = from_map(points, chosen).T
    away = np.abs(across).max()
    moved = f"Points up to {away:.4g} m off a straight line are projected on it"
    if ndim is None and line is None:
        if away > tolerance + 1e-6:
            return None
        if away > max(rounding, 0.001 * longest, 1e-6):
            findings.notes.append(f"{moved}. Give ndim=2 to confirm that, or ndim=3 to keep map coordinates.")
    elif away > max(min(0.3 * longest, 100), tolerance, rounding):
        findings.doubt(
            "projection", f"{moved}, and the longest offset is {longest:.4g} m. Check line=, or give ndim=3."
        )
    count = len(sources)
    found.sources = np.c_[along[:count], sources[:, 2]]
    found.receivers = np.c_[along[count:], receivers[:, 2]]
    found.line = chosen
    return fitted


def place(
    files: Sequence[RecordFile],
    owners: Array,
    headers: Array,
    live: Array,
    findings: Findings,
    *,
    units: str | None,
    coordinate_scalar: float | None,
    group_by: str | None,
    **depths: Any,
) -> tuple[Array, Array, Array, Array]:
    """Sources and receivers as (x, y, z), the traces in each shot, and the order of the traces."""
    ours = all(file.stamp for file in files)
    metres = np.array([FOOT if units == "ft" or (file.feet and not units) else 1.0 for file in files])[owners]
    if not ours:
        trace_headers.place_dead_traces(headers, live)
    on_land = all(isinstance(file, Seg2File) for file in files)
    down = depth_headers.vertical(headers, live, metres, findings, ours=ours, on_land=on_land, **depths)
    rise = (down[0] - down[1]) / metres
    across = trace_headers.horizontal(headers, live, rise, coordinate_scalar, units is not None, findings)
    sources, receivers = (np.c_[xy * metres[:, None], z] for xy, z in zip(across, down, strict=True))
    if not ours:
        check_positions(headers[live], sources[live], receivers[live], group_by is not None, findings)
        depth_headers.check_dialect(headers[live], files[0].su, depths, findings)
        if depths["elevations"] is None:
            depth_headers.check_grounded(headers[live], sources[live], receivers[live], depths, findings)
    by = group_by or ("both" if ours else None)
    order, counts = group(headers["record"], owners, sources, receivers, by, findings)
    starts, sources = np.cumsum(counts) - counts, sources[order]
    # A mean of differences leaves a constant position exact.
    drift = sources - np.repeat(sources[starts], counts, axis=0)
    centres = sources[starts] + np.add.reduceat(drift, starts) / counts[:, None]
    if np.abs(drift).max() > 0.05 * np.ptp(receivers, axis=0).max():
        findings.notes.append(
            f"The source moves by {span(np.abs(drift).max())} m within one field record, which is read as "
            "one shot. Leave out group_by= to split it."
        )
    return centres, receivers[order], counts, order
