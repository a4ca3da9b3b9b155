"""SEG-2 records (Pullan 1990, Geophysics 55(9)).

They are described in SEG-Y's header fields, so that the same rules give their positions.

A file has a descriptor block, and each trace has one of its own. Both end in strings such as ``DELAY -0.01``.
Recorders differ in everything that the standard leaves open, so nothing is parsed until it is needed.
"""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._releases import reading_release
from .._wording import keyword
from ._findings import Findings
from ._segy.fields import FIELDS
from ._segy.file import SegyFile

Keys = dict[str, str]

_FILE_ID, _TRACE_ID, _FIXED_BYTES = 0x3A55, 0x4422, 32
# By the format code. Code 3 packs four 20-bit floats into five 16-bit words.
_SAMPLE_TYPES, _PACKED = {1: "i2", 2: "i4", 3: "i2", 4: "f4", 5: "f8"}, 3
_METRES = {"INCH": 0.0254, "CENTIMET": 0.01, "MILLIMET": 0.001, "KILOMET": 1000.0}
# Words of TRACE_TYPE and RECEIVER, with SEG-Y's identification codes. SV geophones point along the line.
_CODES = {
    "DEAD": 2,
    "UPHOLE": 5,
    "TEST_DATA": -1,
    "RADAR_DATA": 27,
    "VERTICAL": 12,
    "SV_HOR": 14,
    "HORIZONTAL": 13,
}
_HYDROPHONE, _ACCELERATION = 11, 7
_LONGEST_INTERVAL = 0.03  # s; 0.03125 ms is the shortest that is usual
POSITION_KEYS, AMPLITUDE_KEYS = ("SOURCE_LOCATION", "RECEIVER_LOCATION"), ("DESCALING_FACTOR", "POLARITY")


def byte_order(head: bytes) -> str | None:
    """Return "<" or ">" if a file's first bytes are those of a SEG-2 record."""
    for order in "<>" if len(head) >= 8 else "":
        mark, revision, pointer_bytes, count = struct.unpack_from(f"{order}4H", head)
        # Some recorders leave the revision at zero.
        if mark == _FILE_ID and revision <= 2 and 0 < 4 * count <= pointer_bytes:
            return order
    return None


def _strings(raw: bytes, order: str, start: int, stop: int, terminator: bytes) -> Keys:
    """Read the strings of a block. Each begins with its own length."""
    keys = {}
    while start + 2 <= stop and (length := struct.unpack_from(f"{order}H", raw, start)[0]) >= 2:
        text = raw[start + 2 : min(start + length, stop)].split(b"\0")[0].split(terminator or b"\0")[0]
        if words := text.decode("latin-1").split(maxsplit=1):
            keys[words[0].upper()] = words[1].strip() if words[1:] else ""
        start += length
    return keys


class _Samples(NamedTuple):
    """Where a trace's samples are."""

    offset: int
    number: int
    format: int

    @property
    def words(self) -> int:
        return 5 * math.ceil(self.number / 4) if self.format == _PACKED else self.number

    def read(self, raw: bytes, order: str) -> Array:
        words = np.frombuffer(raw, order + _SAMPLE_TYPES[self.format], self.words, self.offset)
        if self.format != _PACKED:
            return words
        # The first word holds four exponents, and the others their mantissas in one's complement.
        groups = words.reshape(-1, 5).astype(int)
        exponents, mantissas = (groups[:, :1] >> [0, 4, 8, 12]) & 15, groups[:, 1:]
        return ((mantissas + (mantissas < 0)) * 2.0**exponents).ravel()[: self.number]


def _blocks(path: Path) -> tuple[str, list[Keys], list[_Samples]]:
    """Return the byte order, each trace's keys with the file's own among them, and each trace's samples."""
    raw = path.read_bytes()
    try:
        if (order := byte_order(raw)) is None:
            raise ValueError("it does not start as one")
        pointer_bytes, count, terminator_bytes = struct.unpack_from(f"{order}2HB", raw, 4)
        terminator = raw[9 : 9 + min(terminator_bytes, 2)]
        pointers = struct.unpack_from(f"{order}{count}I", raw, _FIXED_BYTES)
        of_file = _strings(raw, order, _FIXED_BYTES + pointer_bytes, min(pointers), terminator)
        keys, samples = [], []
        for number, start in enumerate(pointers, 1):
            mark, size, _, length, code = struct.unpack_from(f"{order}2H2IB", raw, start)
            if mark != _TRACE_ID or code not in _SAMPLE_TYPES:
                raise ValueError(f"trace {number} has no valid descriptor")
            samples.append(_Samples(start + size, length, code))
            if start + size + samples[-1].words * np.dtype(_SAMPLE_TYPES[code]).itemsize > len(raw):
                raise ValueError(f"it ends within trace {number}")
            keys.append(of_file | _strings(raw, order, start + _FIXED_BYTES, start + size, terminator))
    except (ValueError, struct.error) as error:
        cause = error if isinstance(error, ValueError) else "it ends early"
        raise ValueError(f"{path} is a truncated or damaged SEG-2 file ({cause}). Copy it again.") from None
    return order, keys, samples


@dataclass(frozen=True)
class Seg2File:
    """One record. It holds no open handle."""

    path: Path
    feet: bool
    recovery: str
    order: str
    samples: tuple[_Samples, ...]

    su, stamp, line, interval, revision = False, None, None, 0.0, 0

    @property
    def ntraces(self) -> int:
        return len(self.samples)

    @property
    def nt(self) -> int:
        return self.samples[0].number

    @classmethod
    def open(
        cls, path: Path, record: int, needed: Collection[str], findings: Findings
    ) -> tuple[Seg2File, Array]:
        """Return the file, and its traces' headers. Only the `needed` keys must be legible."""
        order, keys, samples = _blocks(path)
        if len(lengths := {trace.number for trace in samples}) != 1 or 0 in lengths:
            raise ValueError(
                f"{path} has traces of {' and '.join(map(str, sorted(lengths)))} samples: it is truncated, "
                "or they must be cut to one length."
            )
        headers = np.zeros(len(samples), [(name, "f8") for name in (*FIELDS, "seg2_datum", "descaled")])
        headers["record"] = record
        for header, own in zip(headers, keys, strict=True):
            for name, value in _fields(_Numbers(path, own, needed)).items():
                header[name] = value
        _question_summit(keys, headers, needed, findings)
        _question_times(headers, samples[0].number, needed, findings)
        units = keys[0].get("UNITS", "").upper()
        feet = units == "FEET" or (units in ("FOOT", "FT") and reading_release() >= 3)
        return cls(path, feet, keys[0].get("AMPLITUDE_RECOVERY", ""), order, tuple(samples)), headers

    def read(self, traces: Array) -> Array:
        raw = self.path.read_bytes()
        return np.array([self.samples[number].read(raw, self.order) for number in traces.tolist()], "f4")

    def treatments(self) -> list[str]:
        return [] if self.recovery.upper() in ("", "NONE") else [f"scaled by {self.recovery}"]


# A file of shot records with headers.
RecordFile = SegyFile | Seg2File


class _Numbers:
    """Reads the numbers in one trace's keys."""

    def __init__(self, path: Path, keys: Keys, needed: Collection[str]) -> None:
        self._path, self.keys, self._needed = path, keys, needed

    def many(self, key: str, most: int) -> list[float]:
        """Return a key's first numbers. If it is illegible and not needed, there are none."""
        text = self.keys.get(key, "")
        # A comma is a decimal mark, unless the numbers have points.
        words = (
            text.replace(",", " ") if "." in text else re.sub(r",\s", " ", text).replace(",", ".")
        ).split()
        try:
            values = [float(word) for word in words[:most]]
        except ValueError:
            values = [math.nan]
        if all(abs(value) < 1e12 for value in values):
            return values
        if key in self._needed:
            way_round = f", or give {keyword('calibrate', False)}" if key in AMPLITUDE_KEYS else ""
            raise ValueError(
                f"{self._path} has {key} {text!r}, which is not a number. Correct the header{way_round}."
            )
        return []

    def one(self, key: str) -> float:
        return next(iter(self.many(key, 1)), 0.0)


def _fields(numbers: _Numbers) -> dict[str, float]:
    """Return one trace's SEG-Y fields. Times are in ms, but the interval in µs."""
    keys, current = numbers.keys, reading_release() >= 3
    units = keys.get("UNITS", "").upper()
    metres = next((factor for word, factor in _METRES.items() if units.startswith(word)), 1.0)
    if not current and units not in ("INCHES", "CENTIMETERS"):
        metres = 1.0
    fields: dict[str, float] = {}
    for side in ("source", "receiver"):
        location = numbers.many(f"{side.upper()}_LOCATION", 3)
        fields |= {
            f"{side}_{axis}": metres * x for axis, x in zip(("x", "y", "elevation"), location, strict=False)
        }
        if len(location) == 3 and current:
            fields["seg2_datum"] = metres * numbers.one("DATUM")

    kind = f"{keys.get('TRACE_TYPE', '')} {keys.get('RECEIVER', '')}".upper()
    fields["code"] = next((code for word, code in _CODES.items() if word in kind), 1)
    if fields["code"] == 1 and "HYDROPHONE" in kind:
        fields["code"] = _HYDROPHONE
    if fields["code"] == 14 and not current:
        fields["code"] = 13
    if "ACCELEROMETER" in kind:
        fields["value_unit"] = _ACCELERATION

    fields["interval"] = round(1e6 * numbers.one("SAMPLE_INTERVAL"), 9)
    fields["delay"] = 1e3 * numbers.one("DELAY")
    if current and _instrument(keys) == "SUMMITXONE":
        fields["delay"] = -abs(fields["delay"])  # it writes the time before the shot as a positive number
    # A skew of less than a sample is the converter's own, and common.
    if 1e6 * abs(skew := numbers.one("SKEW")) > fields["interval"]:
        fields["lag_a"] = 1e3 * skew
    # The first two are the source's and the receiver's static. Only the third has been applied.
    statics = numbers.many("STATIC_CORRECTIONS", 3)
    fields["static"] = 1e3 * statics[-1] if len(statics) in (1, 3) else 0

    descaling = numbers.one("DESCALING_FACTOR")
    fields["transduction"] = math.copysign(1, numbers.one("POLARITY")) * (descaling or 1)
    fields["vertical_sum"], fields["descaled"] = numbers.one("STACK"), bool(descaling)
    if not descaling:  # which would include the gain
        fields["gain"] = numbers.one("FIXED_GAIN")
    return fields


def _instrument(keys: Keys) -> str:
    return re.sub(r"[^A-Z]", "", keys.get("INSTRUMENT", "").upper())


def _question_summit(keys: list[Keys], headers: Array, needed: Collection[str], findings: Findings) -> None:
    """Name what DMT's Summit recorders are known to write against the standard."""
    if not _instrument(keys[0]).startswith("SUMMIT"):
        return
    if "DELAY" in needed and headers["delay"].max() > 0:
        findings.notes.append(
            f"DELAY is {headers['delay'].max() / 1e3:g} s, but a Summit recorder may write the time before "
            "the shot as a positive number. Give t0= in s: negative if the record begins before the shot."
        )
    stations = [own.get("RECEIVER_STATION_NUMBER") for own in keys]
    if "RECEIVER_LOCATION" in needed and stations == [f"{x + 1:g}" for x in headers["receiver_x"]]:
        findings.doubt(
            "positions",
            "The locations in the headers only count the stations, as a Summit recorder writes them when it "
            "has no geometry. They are read as metres. Give the true positions as sources= and receivers=.",
        )


def _question_times(headers: Array, nt: int, needed: Collection[str], findings: Findings) -> None:
    """The standard has times in s, but some converters write ms."""
    interval, delay = headers["interval"][0] / 1e6, headers["delay"][0] / 1e3
    if "SAMPLE_INTERVAL" in needed and interval >= _LONGEST_INTERVAL:
        findings.notes.append(f"SAMPLE_INTERVAL is {interval:g} s, which looks like ms. Give dt= in s.")
    if "DELAY" in needed and abs(delay) >= max(nt * interval, 1):
        findings.notes.append(
            f"DELAY is {delay:g} s, which is longer than the record and looks like ms. Give t0= in s."
        )


def settle_headers(headers: Array, datum_given: bool) -> None:
    """Apply the keys whose meaning depends on the other records, in place."""
    if reading_release() < 3:
        return
    # Heights count from DATUM. Unless the user gives a datum, z = 0 lies at the first record's.
    heights = headers["seg2_datum"] - (0 if datum_given else headers["seg2_datum"][0])
    headers["source_elevation"] += heights
    headers["receiver_elevation"] += heights
    # One blow's voltage is the sample times DESCALING_FACTOR over STACK. If all have one stack, that is no
    # matter.
    stacks = np.maximum(headers["vertical_sum"], 1)
    if np.ptp(stacks) and headers["descaled"].all():
        headers["transduction"] /= stacks
        headers["vertical_sum"] = 1
