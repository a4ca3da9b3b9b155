"""Working out how a SEG-Y or Seismic Unix file is laid out and coded."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import Array, whole_number
from .._findings import check_choice
from .._formats import check_version, look_like_floats
from .fields import as_moved
from .file import ORDERS, STAMP, SegyFile

_CODES = {
    1: "ibm",
    2: "int32",
    3: "int16",
    4: "fixed",
    5: "ieee",
    6: "float64",
    7: "int24",
    8: "int8",
    9: "int64",
    10: "uint32",
    11: "uint16",
    12: "uint64",
    15: "uint24",
    16: "uint8",
}


def open_segy(
    path: Path,
    format: str | None = None,
    *,
    endian: str | None = None,
    sample_format: str | None = None,
    nt: int | None = None,
    header_bytes: Mapping[str, Any] | None = None,
) -> SegyFile:
    """Work out the layout of a SEG-Y or Seismic Unix file, and check it against the file's size."""
    check_choice(endian, "endian", ORDERS)
    check_choice(sample_format, "sample_format", _CODES.values())
    nt = None if nt is None else whole_number(nt, "nt")
    file = _open(path, format, endian, sample_format, nt)
    return replace(file, moved=as_moved(header_bytes, file.header_size))


def _open(
    path: Path, format: str | None, endian: str | None, sample_format: str | None, nt: int | None
) -> SegyFile:
    with path.open("rb") as file:
        # A copy of a tape may start with the tape's label.
        label = 128 if re.fullmatch(rb"[ \d]{4}SY\d\.\d", file.read(9)) else 0
        file.seek(label)
        head = file.read(3600)
    orders = [endian] if endian else list(ORDERS)
    coded = [order for order in orders if len(head) == 3600 and _number(head, 3225, "i2", order) in _CODES]
    if format == "segy":
        return _open_standard(path, head, label, coded or orders, sample_format, nt)
    if format is None and (coded or sample_format):
        try:
            return _open_standard(path, head, label, coded or orders, sample_format, nt)
        except ValueError as error:
            # Two bytes of a Seismic Unix trace can pass for a format code.
            try:
                return _open_su(path, head, orders, nt, named=False)
            except ValueError:
                raise error from None
    return _open_su(path, head, orders, nt, named=format == "su")


def float_format_doubt(file: SegyFile) -> str | None:
    """A note if recorded samples look like the other kind of 4-byte float."""
    if file.su or file.stamp or file.sample_format not in ("ibm", "ieee"):
        return None
    traces = file.spread()
    ibm, ieee = (replace(file, sample_format=name).read(traces) for name in ("ibm", "ieee"))
    words = np.unique(ieee.view("u4"))
    if len(words) < 500 or not 0.2 < np.mean(words >> 31) < 0.8:
        return None
    # A normalised IBM fraction never starts with a zero hex digit; one IEEE float in twelve does.
    share = np.mean(words[(words & 0x7FFFFFFF) > 0] & 0xF00000 == 0)
    if file.sample_format == "ieee":
        other = "ibm" if share == 0 else None
    else:
        other = "ieee" if share > 0.03 and _coherence(ieee) > _coherence(ibm) else None
    return other and (
        f"The binary header says that the samples are {file.sample_format.upper()} floats, and they are read "
        f"so, but they look like {other.upper()}. Give sample_format='{other}' or '{file.sample_format}'."
    )


def _coherence(traces: Array) -> float:
    """Correlation of neighbouring samples, which a wrong decoding lowers."""
    values = np.nan_to_num(traces).astype(float)
    return float(np.sum(values[:, 1:] * values[:, :-1]) / (np.sum(values**2) or 1))


def _number(raw: bytes, byte: int, kind: str, endian: str) -> Any:
    return np.frombuffer(raw, ORDERS[endian] + kind, 1, byte - 1)[0].item()


def _open_standard(
    path: Path, head: bytes, label: int, orders: list[str], sample_format: str | None, nt: int | None
) -> SegyFile:
    size = path.stat().st_size
    if size <= 3840 + label:
        if len(head) == 3600 and _number(head, 3225, "i2", orders[0]) not in _CODES:
            raise ValueError(
                f"{path} is not SEG-Y: it has no sample format code. Give format= or convert it."
            )
        raise ValueError(
            f"{path} has {size} bytes, too few for SEG-Y's headers and one trace: "
            "it is truncated or holds no traces. Copy it again, or give format='su' if it is Seismic Unix."
        )
    endian = orders[0]

    def number(byte: int, kind: str) -> Any:
        return _number(head, byte, kind, endian)

    stamp = _stamp(path, head)
    if sample_format is None and number(3225, "i2") not in _CODES:
        raise ValueError(
            f"{path} has sample format code {number(3225, 'i2')} (bytes 3225-3226, {endian}-endian), which "
            "is not one that can be read. If it is SEG-Y, give sample_format='ibm' or 'ieee', and "
            "endian='little' if need be; if it is Seismic Unix, give format='su'."
        )
    # Writers disagree on which of two bytes holds the major revision; revision 0 may hold anything there.
    revision = head[3500] or head[3501]
    revision = revision if revision <= 2 else 0
    second = revision == 2
    if second and number(3297, "u4") in (0x02010403, 0x03040102):
        raise ValueError(f"{path} has its bytes swapped in pairs (bytes 3297-3300). Save it big-endian.")
    extended = number(3273, "f8") if second else 0
    # Revision 2.0 counts the extra trace headers in four bytes, but segyio writes it in two, as revision 2.1
    # does.
    in_two_bytes = head[3500:3502] == b"\2\1" or number(3507, "u4") >= 2**16
    extra_headers = number(3507, "u2" if in_two_bytes else "u4") if second else 0
    file = SegyFile(
        path,
        su=False,
        endian=endian,
        sample_format=sample_format or _CODES[number(3225, "i2")],
        label=label,
        start=label
        + ((second and number(3521, "u8")) or _first_trace(path, label, number(3505, "i2"), revision)),
        header_size=240 * (1 + extra_headers),
        interval=extended if 0 < extended < 1e9 else number(3217, "u2"),
        revision=revision,
        feet=number(3255, "i2") == 2,
        stamp=stamp,
    )
    room = size - file.start - (_trailer(path, number(3529, "i4")) if second else 0)
    if room <= file.header_size:
        raise ValueError(
            f"{path} has {size} bytes, less than its binary header claims for headers alone "
            "(bytes 3505-3532): it is truncated or damaged. Copy it again."
        )
    in_binary = (second and number(3269, "u4")) or number(3221, "u2")
    in_trace = int(file.headers(np.zeros(1, int))["samples"][0])
    claim = f"{in_binary} samples a trace in the binary header and {in_trace} in the first trace header"
    counts = [nt] if nt else [count for count in dict.fromkeys((in_binary, in_trace)) if count]
    whole = [fit for count in counts if (fit := _fit(replace(file, nt=count), room))]
    fits = whole if nt else [fit for fit in whole if _aligned(fit)]
    # Samples do not mimic headers, so if both counts lead from header to header the smaller is right.
    fits.sort(key=lambda fit: fit.nt)
    if whole and not fits:
        raise ValueError(
            f"{path} has {claim}, but later trace headers give other counts. Pad the traces to one length; "
            f"if only the headers are wrong, give nt={whole[0].nt}."
        )
    if not fits:
        raise ValueError(
            f"{path} has {claim}{f', and nt={nt} was given' if nt else ''}, but its {room} bytes of traces "
            f"are no whole number of such {file.sample_format} traces. It is truncated, its traces differ in "
            "length, or its headers are wrong: copy it again, or give nt= or sample_format=."
        )
    declared = int(stamp.get("TRACES", 0)) if stamp else second and number(3513, "u8")
    if not nt and declared > fits[0].ntraces:
        raise ValueError(
            f"{path} should hold {declared} traces but has {fits[0].ntraces}: it is truncated. "
            f"Copy it again; if shots were cut from it on purpose, give nt={fits[0].nt}."
        )
    return fits[0]


def _first_trace(path: Path, label: int, extra: int, revision: int) -> int:
    """The bytes of the text and binary headers, with any extended text."""
    with path.open("rb") as file:
        file.seek(label + 3600)
        if extra == -1:
            while _is_text(block := file.read(3200)):
                if any("endtext" in block.decode(code).lower() for code in ("latin-1", "cp037")):
                    return file.tell() - label
            if revision:
                raise ValueError(
                    f"{path} is damaged: its extended text headers have no EndText. Copy it again."
                )
        # The count is unassigned in revision 0, so there it needs text to back it.
        return 3600 + 3200 * max(0, extra) * bool(revision or _is_text(file.read(3200), blank=True))


def _trailer(path: Path, count: int) -> int:
    """The bytes after the last trace. If their number is unstated, they reach back to the first stanza."""
    if count != -1:
        return 3200 * max(0, count)
    size, found = path.stat().st_size, 0
    with path.open("rb") as file:
        for length in range(3200, min(size - 3840, 3200 * 1000), 3200):
            file.seek(size - length)
            start = file.read(80)
            texts = [start.decode(code) for code in ("latin-1", "cp037")]
            if any(re.match(r"\(\([ -~]{4}|[ -~\r\n]{80}", text) for text in texts):
                found = length
    return found


def _is_text(block: bytes, blank: bool = False) -> bool:
    return len(block) == 3200 and (b"\0" not in block[:80] or (blank and not any(block)))


def _fit(file: SegyFile, room: int) -> SegyFile | None:
    count, rest = divmod(room, file.stride)
    return replace(file, ntraces=count) if count and not rest else None


def _aligned(file: SegyFile) -> bool:
    """Whether trace headers are where this layout puts them: they then agree on the sample count."""
    counts = file.headers(file.spread())["samples"]
    stated = counts[counts > 0]
    # A dead trace's header may be blank, but most of a file's are not.
    return len(set(stated.tolist())) <= 1 and (not counts[0] or 2 * len(stated) >= len(counts))


def _stamp(path: Path, head: bytes) -> dict[str, str] | None:
    text = head[:3200].decode("cp037" if head[0] > 127 else "latin-1")
    entries = dict(re.findall(rf"{STAMP} (\w+) = (.*?) *;", text))
    if not entries:
        return None
    check_version(path, entries.get("VERSION"))
    if "KIND" not in entries or not entries.get("TRACES", "").isdecimal():
        raise ValueError(f"{path} is damaged: its text header lacks KIND or TRACES. Write it again.")
    return entries


def _open_su(path: Path, head: bytes, orders: list[str], nt: int | None, *, named: bool) -> SegyFile:
    size = path.stat().st_size
    counts = {order: nt or _number(head.ljust(240, b"\0"), 115, "u2", order) for order in orders}
    layouts = [SegyFile(path, True, order, "ieee", nt=count) for order, count in counts.items() if count]
    fits = [fit for layout in layouts if (fit := _fit(layout, size)) and (nt or _aligned(fit))]
    if len(fits) > 1:
        fits = [fit for fit in fits if look_like_floats(fit.read(fit.spread()))]
        if len(fits) != 1:
            raise ValueError(f"{path} fits either byte order. Give endian='big' or 'little'.")
    if fits:
        return fits[0]
    if not (named or size < 240 or any(map(_starts_as_su, layouts))):
        raise ValueError(
            f"{path} is in no format that is known here: it has neither SEG-Y's sample format code nor "
            "Seismic Unix's trace headers. Convert it to SEG-Y; if it is one of the two, give format=."
        )
    claim = " or ".join(f"{count} ({order}-endian)" for order, count in counts.items())
    raise ValueError(
        f"{path}, as Seismic Unix, claims {claim} samples a trace, but its {size} bytes are no whole number "
        "of such traces. It is truncated or of another format: copy it again, or give format= or nt=."
    )


def _starts_as_su(file: SegyFile) -> bool:
    """Whether a second trace header follows the first, and both are mostly blank, as real ones are."""
    with file.path.open("rb") as stream:
        first = stream.read(240)
        stream.seek(file.stride)
        return first.count(0) > 120 and stream.read(240)[114:118] == first[114:118]
