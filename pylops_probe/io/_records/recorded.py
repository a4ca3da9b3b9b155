"""Shots from files that have a header for each trace: SEG-Y, Seismic Unix and SEG-2."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._wording import keyword
from .._findings import Findings, refuse_unused
from .._formats import check_kind
from .._seg2 import Seg2File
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
    layout: dict[str, Any],
    placing: dict[str, Any] | None,
    *,
    dt: float | None,
    t0: float | None,
    trace_code: int | None,
    calibrate: bool | None,
) -> Found:
    """Interpret the headers; without `placing`, all but the positions."""
    files: Sequence[Any]
    if seg2 := "seg2" in formats:
        refuse_unused(layout, "a SEG-2 file")
        files, tables = zip(*(Seg2File.open(path, n) for n, path in enumerate(paths, 1)), strict=True)
        check_lengths(files, findings)
        headers = np.concatenate(tables)
        calibrate = calibrate is not False
    else:
        files = [open_segy(path, kind, **layout) for path, kind in zip(paths, formats, strict=True)]
        for file in files:
            check_kind(file.path, file.kind, "shots")
        check_lengths(files, findings)
        if layout["sample_format"] is None and (doubt := float_format_doubt(files[0])):
            findings.notes.append(doubt)
        headers = np.concatenate([file.headers() for file in files])
    kept, live = trace_headers.select(headers, trace_code, findings)
    owners = np.repeat(np.arange(len(files)), [file.ntraces for file in files])[kept]
    found = Found(files, np.where(live, kept, -1))
    headers = headers[kept]
    alive = headers[live]

    found.dt = trace_headers.sample_interval(files, alive, findings) if dt is None else dt
    found.t0 = trace_headers.delay(alive, files, findings) if t0 is None else t0
    meaning.name_the_rest(files, alive, trace_code is not None, t0 is not None, findings)
    if (code := int(alive["code"][0])) in meaning.GEOPHONES:
        found.direction = np.array(meaning.GEOPHONES[code], float)
    signs, found.polarity_note = meaning.polarities(files)
    factors = meaning.gains(alive, calibrate, findings, f"{keyword('calibrate', True)} applies it.")
    if factors is not None or signs.min() < 0:
        found.gains = np.ones(sum(file.ntraces for file in files), "f4")
        found.gains[kept[live]] = signs[owners[live]] * (1 if factors is None else factors)

    stamps = [file.stamp or {} for file in files]
    found.ndim = 3 if any(stamp.get("NDIM") == "3" for stamp in stamps) else None
    if placing is not None:
        found.sources, found.receivers, found.counts, order = grouping.place(
            files, owners, headers, live, findings, **placing
        )
        found.numbers = found.numbers[order]
        if not all(stamps):
            grouping.check_repeats(found, findings)
        found.rounding = 0.01 if seg2 else float(scaled(np.ones(1), alive["coordinate_scalar"]).max())
        if len({file.line for file in files}) == 1:
            found.line = files[0].line
    if seg2:
        for texts in (findings.problems, findings.notes):
            texts[:] = [re.sub(r" \(bytes [^)]*\)|, bytes [\d-]+|: bytes \S+ are 0", "", t) for t in texts]
    return found
