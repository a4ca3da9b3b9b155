"""Shots from files that have a header for each trace: SEG-Y, Seismic Unix and SEG-2."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._checks import Keywords
from ..._releases import reading_release
from ..._wording import keyword
from .. import _seg2
from .._findings import Findings, refuse_unused
from .._formats import check_kind
from .._seg2 import RecordFile, Seg2File
from .._segy import meaning, trace_headers
from .._segy.file import scaled
from .._segy.layout import float_format_doubt, open_segy
from .._traces import check_lengths
from . import grouping
from .grouping import Found


def read_recorded(
    paths: Sequence[Path],
    formats: Sequence[str | None],
    findings: Findings,
    layout: Keywords,
    placing: Keywords | None,
    *,
    dt: float | None,
    t0: float | None,
    trace_codes: Sequence[int] | None,
    calibrate: bool | None,
) -> Found:
    """Interpret the headers; without `placing`, all but the positions."""
    files: Sequence[RecordFile]
    if seg2 := "seg2" in formats:
        refuse_unused(layout, "a SEG-2 file")
        needed = [] if placing is None else list(_seg2.POSITION_KEYS)
        needed += _seg2.AMPLITUDE_KEYS if calibrate is not False else ()
        needed += [key for key, given in (("SAMPLE_INTERVAL", dt), ("DELAY", t0)) if given is None]
        opened = (Seg2File.open(path, number, needed, findings) for number, path in enumerate(paths, 1))
        files, tables = zip(*opened, strict=True)
        check_lengths(files, findings)
        headers, calibrate = np.concatenate(tables), calibrate is not False
        _seg2.settle_headers(headers, datum_given=bool(placing and placing["datum"] is not None))
    else:
        files = [open_segy(path, kind, **layout) for path, kind in zip(paths, formats, strict=True)]
        for file in files:
            check_kind(file.path, file.kind, "shots")
        check_lengths(files, findings)
        if layout["sample_format"] is None and (doubt := float_format_doubt(files[0])):
            findings.notes.append(doubt)
        headers = np.concatenate([file.headers() for file in files])
    kept, live = trace_headers.select(headers, trace_codes, findings)
    owners = np.repeat(np.arange(len(files)), [file.ntraces for file in files])[kept]
    found = Found(files, np.where(live, kept, -1))
    headers = headers[kept]
    alive = headers[live]

    found.dt = trace_headers.sample_interval(files, alive, findings) if dt is None else dt
    found.t0 = trace_headers.delay(alive, files, findings) if t0 is None else t0
    meaning.name_the_rest(files, alive, trace_codes is not None, t0 is not None, findings)
    if reading_release() > 1:  # the first release took all traces as pressure, and as they were stored
        found.direction = meaning.directions(headers["code"], live)
    elif calibrate is None:
        calibrate = False
    found.polarity_codes = meaning.polarity_codes(files)
    factors = meaning.gains(alive, calibrate, findings, f"{keyword('calibrate', True)} applies it.")
    if factors is not None:
        found.gains = np.ones(sum(file.ntraces for file in files), "f4")
        found.gains[kept[live]] = factors

    stamps = [file.stamp or {} for file in files]
    found.ndim = 3 if any(stamp.get("NDIM") == "3" for stamp in stamps) else None
    found.ours = all(stamps)
    found.reciprocal = all(stamp.get("RECIPROCAL") == "1" for stamp in stamps)
    if placing is not None:
        found.sources, found.receivers, found.counts, order = grouping.place(
            files, owners, headers, live, findings, **placing
        )
        found.numbers = found.numbers[order]
        if found.direction is not None and found.direction.ndim > 1:
            found.direction = found.direction[order]
        if not found.ours:
            grouping.check_repeats(found, findings)
        found.rounding = 0.01 if seg2 else float(scaled(np.ones(1), alive["coordinate_scalar"]).max())
        if len({file.line for file in files}) == 1:
            found.line = files[0].line
    if seg2:
        for texts in (findings.problems, findings.notes):
            texts[:] = [re.sub(r" \(bytes [^)]*\)|, bytes [\d-]+|: bytes \S+ are 0", "", t) for t in texts]
    return found
