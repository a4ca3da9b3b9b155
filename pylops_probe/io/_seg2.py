"""SEG-2 files, read by ObsPy and described in SEG-Y's fields, so that the same rules place their traces."""

from __future__ import annotations

import io
import math
import threading
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array
from ._optional import require
from ._segy.fields import FIELDS

_METRES = {"INCHES": 0.0254, "CENTIMETERS": 0.01}
_CODES = {"DEAD": 2, "UPHOLE": 5, "TEST_DATA": -1, "RADAR_DATA": 27, "VERTICAL": 12, "HORIZONTAL": 13}
_QUIET = threading.Lock()  # warning filters are shared by all threads


def _stream(path: Path) -> Any:
    raw = path.read_bytes()
    with _QUIET, warnings.catch_warnings(action="ignore"):
        # ObsPy warns of DELAY and of makers' own keys, which are dealt with here.
        obspy = require("obspy", "Reading SEG-2", extra="seg2")
        try:
            return obspy.read(io.BytesIO(raw), format="SEG2")
        except Exception as error:  # it lets through whatever its unpacking raises
            raise ValueError(
                f"{path} is a truncated or damaged SEG-2 file ({error}). Copy it again."
            ) from None


@dataclass(frozen=True)
class Seg2File:
    """One record. It holds no open handle."""

    path: Path
    ntraces: int
    nt: int
    feet: bool
    recovery: str

    su, stamp, line, interval, revision = False, None, None, 0.0, 0

    @classmethod
    def open(cls, path: Path, record: int) -> tuple[Seg2File, Array]:
        """The file, and its traces' headers."""
        stream = _stream(path)
        if len(lengths := {len(trace.data) for trace in stream}) != 1 or 0 in lengths:
            raise ValueError(
                f"{path} has traces of {' and '.join(map(str, sorted(lengths)))} samples: it is truncated, "
                "or they must be cut to one length."
            )
        headers = np.zeros(len(stream), [(name, "f8") for name in FIELDS])
        headers["record"] = record
        for header, trace in zip(headers, stream, strict=True):
            _describe(path, header, trace.stats.seg2)
        keys = stream[0].stats.seg2
        feet, recovery = keys.get("UNITS", "").upper() == "FEET", keys.get("AMPLITUDE_RECOVERY", "")
        return cls(path, len(stream), lengths.pop(), feet, recovery), headers

    def read(self, traces: Array) -> Array:
        stream = _stream(self.path)
        return np.array([stream[number].data for number in traces.tolist()], "f4")

    def treatments(self) -> list[str]:
        return [] if self.recovery.upper() in ("", "NONE") else [f"scaled by {self.recovery}"]


def _describe(path: Path, header: Any, keys: Any) -> None:
    def numbers(key: str, default: float = 0.0) -> list[float]:
        text = keys.get(key, "")
        try:
            values = [float(word) for word in text.replace(",", ".").split()[: 3 if "LOC" in key else 1]]
        except ValueError:
            values = [math.nan]
        if not all(abs(value) < 1e12 for value in values):
            raise ValueError(f"{path} has {key} {text!r}, which is not a number. Correct the header.")
        return values or [default]

    metres = _METRES.get(keys.get("UNITS", "").upper(), 1.0)
    for side in ("source", "receiver"):
        for axis, value in zip(("x", "y", "elevation"), numbers(f"{side.upper()}_LOCATION"), strict=False):
            header[f"{side}_{axis}"] = metres * value
    kind = f"{keys.get('TRACE_TYPE', '')} {keys.get('RECEIVER', '')}".upper()
    header["code"] = next((code for word, code in _CODES.items() if word in kind), 1)
    header["interval"] = round(1e6 * numbers("SAMPLE_INTERVAL")[0], 9)
    header["delay"] = 1e3 * numbers("DELAY")[0]
    # A skew of less than a sample is the converter's own, and common.
    skew = numbers("SKEW")[0]
    header["lag_a"] = 1e3 * skew * (1e6 * abs(skew) > header["interval"])
    header["static"] = 1e3 * numbers("STATIC_CORRECTIONS")[0]
    header["vertical_sum"] = numbers("STACK")[0]
    header["transduction"] = math.copysign(1, numbers("POLARITY")[0]) * (numbers("DESCALING_FACTOR")[0] or 1)
