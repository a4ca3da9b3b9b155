"""Reading the headers and samples of SEG-Y and Seismic Unix files.

segyio writes our files but does not read them: it misreads unnormalised IBM floats, must be told the byte
order, and makes a pass over the file for each header field.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array

STAMP = "PYLOPS_PROBE"

# The first byte of each trace-header field, counted from 1 as in the standard, and its type.
FIELDS = {
    "record": (9, "i4"),
    "channel": (13, "i4"),
    "code": (29, "i2"),
    "offset": (37, "i4"),
    "receiver_elevation": (41, "i4"),
    "source_elevation": (45, "i4"),
    "source_depth": (49, "i4"),
    "receiver_water_depth": (65, "i4"),
    "elevation_scalar": (69, "i2"),
    "coordinate_scalar": (71, "i2"),
    "source_x": (73, "i4"),
    "source_y": (77, "i4"),
    "receiver_x": (81, "i4"),
    "receiver_y": (85, "i4"),
    "coordinate_units": (89, "i2"),
    "delay": (109, "i2"),
    "samples": (115, "u2"),
    "interval": (117, "u2"),
    "cdp_x": (181, "i4"),
    "cdp_y": (185, "i4"),
    "inline": (189, "i4"),
    "crossline": (193, "i4"),
    "time_scalar": (215, "i2"),
}
_STORED = {"ibm": "u4", "ieee": "f4", "int24": "V3"}
ORDERS: dict[str, Any] = {"big": ">", "little": "<"}
_BLOCK = 1 << 22


@dataclass(frozen=True)
class SegyFile:
    """Where the traces of a file are and how they are coded. It holds no open handle."""

    path: Path
    su: bool
    endian: str
    sample_format: str
    start: int = 0
    header_size: int = 240
    nt: int = 0
    ntraces: int = 0
    interval: float = 0.0  # from the binary header, in µs
    revision: int = 0
    feet: bool = False
    stamp: dict[str, str] | None = None  # what our own text header says

    @property
    def sample_type(self) -> np.dtype[Any]:
        return np.dtype(_STORED.get(self.sample_format, self.sample_format)).newbyteorder(ORDERS[self.endian])

    @property
    def stride(self) -> int:
        return self.header_size + self.nt * self.sample_type.itemsize

    @property
    def kind(self) -> str | None:
        return self.stamp["KIND"].lower() if self.stamp else None

    def headers(self, traces: Array | None = None) -> Array:
        """The `FIELDS` of some traces, or of all, as a structured array."""
        count = self.ntraces if traces is None else len(traces)
        table = np.empty(count, [(name, kind) for name, (_, kind) in FIELDS.items()])
        # Reading through short traces is faster than seeking past each.
        through = traces is None and self.stride <= 8192
        size = self.stride if through else 240
        record = np.dtype(
            {
                "names": list(FIELDS),
                "formats": [ORDERS[self.endian] + kind for _, kind in FIELDS.values()],
                "offsets": [byte - 1 for byte, _ in FIELDS.values()],
                "itemsize": size,
            }
        )
        numbers = np.arange(count) if traces is None else traces
        with self.path.open("rb", buffering=-1 if through else 0) as file:
            for first in range(0, count, _BLOCK // size):
                block = numbers[first : first + _BLOCK // size]
                reads = [(first, len(block) * size)] if through else [(n, size) for n in block.tolist()]
                raw = b"".join(self._bytes(file, trace, length) for trace, length in reads)
                table[first : first + len(block)] = np.frombuffer(raw, record)
        if self.su:
            # Seismic Unix keeps other things past byte 180.
            for name in (name for name, (byte, _) in FIELDS.items() if byte > 180):
                table[name] = 0
        return table

    def read(self, traces: Array) -> Array:
        """The samples of the traces with these ascending numbers, as float32."""
        out = np.empty((len(traces), self.nt), "f4")
        record = np.dtype([("header", f"V{self.header_size}"), ("samples", self.sample_type, (self.nt,))])
        step = max(1, _BLOCK // self.stride)
        with self.path.open("rb") as file:
            for first in range(0, len(traces), step):
                block = traces[first : first + step]
                runs = np.split(block, np.flatnonzero(np.diff(block) != 1) + 1)
                raw = b"".join(self._bytes(file, int(run[0]), len(run) * self.stride) for run in runs)
                with np.errstate(over="ignore", invalid="ignore"):
                    out[first : first + step] = self._decode(np.frombuffer(raw, record)["samples"])
        return out

    def spread(self, count: int = 16) -> Array:
        """Numbers of a few traces from all over the file."""
        return np.unique(np.r_[np.linspace(0, self.ntraces - 1, count), min(1, self.ntraces - 1)].astype(int))

    def _bytes(self, file: Any, trace: int, length: int) -> bytes:
        file.seek(self.start + trace * self.stride)
        raw = file.read(length)
        if len(raw) != length:
            raise ValueError(f"{self.path} ends inside trace {trace}: it was truncated. Copy it again.")
        return raw

    def _decode(self, stored: Array) -> Array:
        if self.sample_format == "ibm":
            words = stored.astype("u4")
            powers = 4 * ((words >> 24) & 127).astype("i4") - 280
            values = np.ldexp((words & 0xFFFFFF).astype("f4"), powers)
            return np.negative(values, out=values, where=words >= 1 << 31)
        if self.sample_format == "int24":
            octets = np.ascontiguousarray(stored).view("u1").reshape(*stored.shape, 3).astype("i4")
            high, middle, low = np.moveaxis(octets, -1, 0)[:: 1 if self.endian == "big" else -1]
            return (high << 24 | middle << 16 | low << 8) >> 8
        return stored


def scaled(values: Array, scalars: Array) -> Array:
    """Apply SEG-Y scalars: a positive one multiplies, a negative one divides, and 0 means 1."""
    factors = np.asarray(scalars, float)
    return values * np.maximum(factors, 1) / np.maximum(-factors, 1)
