"""Reading the headers and samples of SEG-Y and Seismic Unix files.

segyio writes our files but does not read them: it misreads unnormalised IBM floats, must be told the byte
order, and makes a pass over the file for each header field.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..._checks import Array
from ..._coordinates import Line, as_line
from .fields import EXTENSION, FIELDS, Moved

STAMP = "PYLOPS_PROBE"

_STORED = {"ibm": "u4", "ieee": "f4", "int24": "V3", "uint24": "V3", "fixed": "u4"}
_EXTENSION_NAMES = (b"SEG00001", "SEG00001".encode("cp037"), bytes(8))
ORDERS: dict[str, Any] = {"big": ">", "little": "<"}
_BLOCK = 1 << 22


@dataclass(frozen=True)
class SegyFile:
    """Where the traces of a file are and how they are coded. It holds no open handle."""

    path: Path
    su: bool
    endian: str
    sample_format: str
    label: int = 0  # bytes before the text header
    start: int = 0
    header_size: int = 240
    nt: int = 0
    ntraces: int = 0
    interval: float = 0.0  # from the binary header, in µs
    revision: int = 0
    feet: bool = False
    stamp: dict[str, str] | None = None  # what our own text header says
    moved: Moved = ()  # fields that the user places

    @property
    def sample_type(self) -> np.dtype[Any]:
        return np.dtype(_STORED.get(self.sample_format, self.sample_format)).newbyteorder(ORDERS[self.endian])

    @property
    def stride(self) -> int:
        return self.header_size + self.nt * self.sample_type.itemsize

    @property
    def kind(self) -> str | None:
        return self.stamp["KIND"].lower() if self.stamp else None

    @property
    def line(self) -> Line | None:
        """The line that our own text header gives."""
        points = [text for key, text in sorted((self.stamp or {}).items()) if key.startswith("LINE")]
        try:
            return as_line([list(map(float, text.split())) for text in points]) if points else None
        except ValueError:
            raise ValueError(
                f"{self.path} is damaged: its text header has a bad LINE. Write it again."
            ) from None

    def binary(self, byte: int, kind: str = "i2") -> Any:
        """A field of the binary header, which Seismic Unix lacks."""
        return 0 if self.su else self._at(self.label + byte - 1, kind)[0].item()

    def su_axes(self) -> list[float]:
        """Seismic Unix's d1, f1, d2 and f2: the step and start along a trace, and from trace to trace."""
        return [float(str(value)) for value in self._at(180, "f4", 4)] if self.su else [0.0] * 4

    def treatments(self) -> list[str]:
        """What the binary header says was done to the traces."""
        done = {
            "stacked (bytes 3229-3230)": self.binary(3229) == 4,
            "not correlated with their sweep (bytes 3237-3250)": self.binary(3249) == 1
            and self.binary(3237) > 0,
            "corrected for spreading (bytes 3253-3254)": self.binary(3253) == 2,
            "scaled by AGC (bytes 3253-3254)": self.binary(3253) == 3,
            "out of phase with the pilot sweep (bytes 3259-3260)": 2 <= self.binary(3259) <= 8,
            "described by extension headers that are not read": self.header_size > 240
            and not (self._extended() or self.moved),
        }
        return [text for text, present in done.items() if present]

    def headers(self, traces: Array | None = None) -> Array:
        """The `FIELDS` of some traces, or of all, as a structured array."""
        # Seismic Unix keeps other things past byte 180, and revision 0 leaves those bytes free. Yet its
        # writers often follow revision 1 in the positions and the time scalar.
        last = 180 if self.su else 240 if self.revision else 200
        places = {
            name: (byte * (byte <= last or (name == "time_scalar" and not self.su)), kind)
            for name, (byte, kind) in FIELDS.items()
        }
        moved = {name: (byte, kind) for name, byte, kind in self.moved}
        wider = {name: EXTENSION[name] for name in EXTENSION if name not in moved} if self._extended() else {}
        places |= moved
        floats = {name for name, (_, kind) in places.items() if name in wider or kind in ("f4", "f8", "ibm")}
        count = self.ntraces if traces is None else len(traces)
        table = np.zeros(count, [(name, "f8" if name in floats else places[name][1]) for name in places])
        # Reading through short traces is faster than seeking past each.
        through = traces is None and self.stride <= 8192
        size = self.stride if through else self.header_size
        numbers, step = np.arange(count) if traces is None else traces, max(1, _BLOCK // size)
        with self.path.open("rb", buffering=-1 if through else 0) as file, np.errstate(all="ignore"):
            for first in range(0, count, step):
                block, rows = numbers[first : first + step], table[first : first + step]
                reads = [(first, len(block) * size)] if through else [(n, size) for n in block.tolist()]
                raw = b"".join(self._bytes(file, trace, length) for trace, length in reads)
                for name, (byte, kind) in places.items():
                    rows[name] = self._column(raw, size, byte, kind) if byte else 0
                for name, (byte, kind, scalar) in wider.items():
                    values = self._column(raw, size, 240 + byte, kind)
                    unscaled = scaled(values, -rows[scalar].astype(float)) if scalar else values
                    rows[name] = np.where(values != 0, unscaled, rows[name])
        if wrong := [name for name in sorted(floats) if not (np.abs(table[name]) < 1e18).all()]:
            raise ValueError(
                f"{self.path} has no usable number for {wrong[0]} in its trace headers. Give that field's "
                "place and type in header_bytes=."
            )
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

    def _at(self, offset: int, kind: str, count: int = 1) -> Array:
        return np.fromfile(self.path, ORDERS[self.endian] + kind, count, offset=offset)

    def _extended(self) -> bool:
        """Whether the standard's own extension follows each trace header."""
        return self.header_size > 240 and self._at(self.start + 472, "u1", 8).tobytes() in _EXTENSION_NAMES

    def _column(self, raw: bytes, size: int, byte: int, kind: str) -> Array:
        stored = ORDERS[self.endian] + _STORED.get(kind, kind)
        values: Array = np.ndarray(len(raw) // size, stored, raw, byte - 1, (size,))
        return _from_ibm(values) if kind == "ibm" else values

    def _bytes(self, file: BinaryIO, trace: int, length: int) -> bytes:
        file.seek(self.start + trace * self.stride)
        raw = file.read(length)
        if len(raw) != length:
            raise ValueError(f"{self.path} ends inside trace {trace}: it was truncated. Copy it again.")
        return raw

    def _decode(self, stored: Array) -> Array:
        if self.sample_format == "ibm":
            return _from_ibm(stored)
        if self.sample_format == "fixed":
            # A gain code in the second byte, then a 16-bit integer.
            return np.ldexp((stored & 0xFFFF).astype("i2").astype("f4"), -(stored >> 16 & 255).astype("i4"))
        if self.sample_format in ("int24", "uint24"):
            octets = np.ascontiguousarray(stored).view("u1").reshape(*stored.shape, 3)
            wide = octets.astype("i4" if self.sample_format == "int24" else "u4")
            high, middle, low = np.moveaxis(wide, -1, 0)[:: 1 if self.endian == "big" else -1]
            return (high << 24 | middle << 16 | low << 8) >> 8
        return stored


def _from_ibm(stored: Array) -> Array:
    words = stored.astype("u4")
    powers = 4 * ((words >> 24) & 127).astype("i4") - 280
    values = np.ldexp((words & 0xFFFFFF).astype("f4"), powers)
    return np.negative(values, out=values, where=words >= 1 << 31)


def scaled(values: Array, scalars: Array) -> Array:
    """Apply SEG-Y scalars: a positive one multiplies, a negative one divides, and 0 means 1."""
    factors = np.asarray(scalars, float)
    return values * np.maximum(factors, 1) / np.maximum(-factors, 1)
