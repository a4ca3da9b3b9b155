"""A summary of a shot, model or image file for people."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array, Keywords, format_bytes
from .._coordinates import EAST, Line, to_map
from ..model import other_arrays
from ..rock.properties import unit_of
from ..survey import COMPONENTS, components_of
from . import _hdf5
from ._containers import open_arrays
from ._findings import Findings, span
from ._formats import reader_of
from ._grids.grid_reader import read_image, read_model
from ._grids.loading import GridFile, grid_format, load_grid
from ._paths import PathLike, find_files
from ._records.shot_reader import read_shots
from ._segy.fields import FIELDS
from ._segy.layout import open_segy
from ._stored import listing

# Rows of the summary, each a label and its text.
_Lines = list[tuple[str, str]]
_FORMAT_NAMES = {
    "segy": "SEG-Y",
    "su": "Seismic Unix",
    "hdf5": "HDF5",
    "rsf": "RSF",
    "numpy": "NumPy",
    "seg2": "SEG-2",
    "matlab": "MATLAB",
}


def describe(path: PathLike, **keywords: Any) -> str:
    """Summarise a file, or the shot files that a pattern matches.

    `keywords` are those of `read_shots` or `read_model`. Where the file cannot be read without more of them,
    the summary gives what the headers hold and what is needed. A damaged file raises ValueError.
    """
    known = _accepted(read_shots, keywords) | _accepted(read_model, keywords)
    if unknown := sorted(set(keywords) - set(known)):
        raise ValueError(f"{unknown[0]} is not a keyword of {reader_of('shots')} or {reader_of('model')}.")
    files = find_files(path)
    first = files[0]
    format = keywords.get("format") or grid_format(first, raw_hint="shape" in keywords)
    size = format_bytes(sum(file.stat().st_size for file in files))
    if len(files) > 1:
        size = f"{len(files)} files, {size}"
    lines = [("File", f"{path} ({size})")]
    kind, facts, stored = _inspect(first, format, keywords)
    kind = kind or _usual_kind(format, keywords)
    if len(files) > 1 and kind != "shots":
        raise ValueError(f"{path} matches {len(files)} files that are not shots; name one.")
    lines += facts

    def without_file_name(message: object) -> str:
        return str(message).removeprefix(f"{first}: ").removeprefix(f"{first} and {len(files) - 1} more: ")

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            lines += _shots(files, keywords) if kind == "shots" else _grid(first, kind, keywords)
        except ValueError as error:
            lines += [*stored, (f"To read as {kind}", without_file_name(error))]
    lines += [("Note", without_file_name(note.message)) for note in caught if note.category is UserWarning]
    width = max(len(name) for name, _ in lines) + 2
    return "\n".join(f"{name:<{width}}{text}".rstrip() for name, text in lines)


def kind_of(path: Path, keywords: Keywords) -> str:
    """Return what a file most likely holds: "shots", "model", "image" or "gathers"."""
    format = keywords.get("format") or grid_format(path, raw_hint="shape" in keywords)
    return _inspect(path, format, keywords)[0] or _usual_kind(format, keywords)


def _usual_kind(format: str, keywords: Keywords) -> str:
    only_model = set(keywords) - set(_accepted(read_shots, keywords))
    return "model" if only_model or format not in ("segy", "su") else "shots"


def _accepted(function: Callable[..., Any], keywords: Keywords) -> Keywords:
    """Return those of the keywords that a function takes."""
    names = inspect.signature(function).parameters
    return {name: value for name, value in keywords.items() if name in names}


def _inspect(path: Path, format: str, keywords: Keywords) -> tuple[str | None, _Lines, _Lines]:
    """Return the likely kind of a file, facts about it, and details to show if it cannot be read."""
    unexplained_binary = format == "raw" and not {"shape", "format"} & set(keywords)
    if format in ("segy", "su") or (unexplained_binary and _starts_like_segy(path)):
        return _inspect_segy(path, format, keywords)
    facts = [("Format", _FORMAT_NAMES.get(format, format))]
    if format == "seg2" or "sources" in keywords:
        return "shots", facts, []
    if format in ("hdf5", "matlab"):
        with open_arrays(path, format) as arrays:
            facts.append(("Datasets", listing(arrays).replace("'", "")))
        own_kind = _hdf5.contents(path)[0] if format == "hdf5" else None
        if own_kind:
            return own_kind, facts, []
    try:
        grid = load_grid(GridFile(path, **_accepted(GridFile, keywords)), Findings(str(path)))
    except ValueError as error:
        if "key=" in str(error) or (format == "raw" and "shape" not in keywords):
            return "model", facts, []
        raise
    stored = [("Stored array", f"{grid.values.shape} {grid.values.dtype.name}, {_range(grid.values)}")]
    return grid.kind or ("image" if grid.values.min() < 0 else "model"), facts, stored


def _inspect_segy(path: Path, format: str, keywords: Keywords) -> tuple[str | None, _Lines, _Lines]:
    """Do the work of `_inspect` for SEG-Y and Seismic Unix. The details list the header fields in use."""
    options = _accepted(open_segy, keywords | {"format": None if format == "raw" else format})
    file = open_segy(path, **options)
    samples, headers = file.read(file.spread()), file.headers()
    coding = f"{_FORMAT_NAMES.get(format, format)}, {file.endian}-endian, {file.sample_format} samples"
    if file.feet:
        coding += ", feet"

    stored = [("Traces", f"{file.ntraces} of {file.nt} samples"), ("Values", _sampled(samples))]
    if not file.su:
        stored.append(("Binary header", f"sample interval {file.interval:g}"))
    first_bytes = {name: byte for name, (byte, _) in FIELDS.items()}
    first_bytes |= {name: byte for name, byte, *_ in file.moved}
    label = "Trace headers"
    for name, byte in first_bytes.items():
        if headers[name].any():
            stored.append((label, f"{name} (byte {byte}): {span(headers[name])}"))
            label = ""

    like_velocities = samples.min() > 0 and samples.max() >= 300 and "sources" not in keywords
    kind = file.kind or ("model" if like_velocities else None)
    return kind, [("Format", coding)], stored


def _starts_like_segy(path: Path) -> bool:
    """Return whether a file's first two lines start as SEG-Y's text header does: "C 1", and "C".

    Such a file that fits no SEG-Y layout is damaged, and should be reported so, not taken for raw numbers.
    """
    with path.open("rb") as file:
        head = file.read(160)
    return head[::80] in (b"CC", "CC".encode("cp037")) and head[2:3] in (b"1", "1".encode("cp037"))


def _range(values: Array) -> str:
    """Write the smallest and the largest value."""
    return f"{values.min():.6g} to {values.max():.6g}"


def _sampled(samples: Array) -> str:
    """Write the range of the values in some traces."""
    return f"{_range(samples) if samples.any() else 'all zero'}, in a sample of {len(samples)} traces"


def _lengths(values: Array, size: float) -> str:
    """Write a range in m, to the millimetre or to a millionth of the survey's `size`, whichever is finer."""
    decimals = int(np.clip(np.ceil(6 - np.log10(size or 1)), 3, 15))
    low, high = (f"{round(float(value), decimals) + 0:.12g}" for value in (values.min(), values.max()))
    return f"{low} m" if low == high else f"{low} to {high} m"


def _positions(points: Array, size: float) -> str:
    """Write the range of each coordinate of some points."""
    names = "xz" if points.shape[1] == 2 else "xyz"
    return ", ".join(f"{name} {_lengths(column, size)}" for name, column in zip(names, points.T, strict=True))


def _on_map(line: Line | None) -> _Lines:
    """Return the row that says where a line lies on the map, unless it is the map's own x axis."""
    if line is None or line == EAST:
        return []
    x, y = line[0]
    east, north = np.diff(to_map(np.c_[[0.0, 1.0]], line), axis=0)[0]
    start = f"({round(x, 3):.12g}, {round(y, 3):.12g})"
    azimuth = np.degrees(np.arctan2(east, north)) % 360
    return [("Line", f"x = 0 at map point {start}, growing toward azimuth {azimuth:.6g}")]


def _sensors(directions: Array | None, ntraces: int) -> _Lines:
    """Return the row that counts each component's traces, unless all are of pressure."""
    if directions is None:
        return []
    present, counts = np.unique(components_of(directions, ntraces), return_counts=True)
    names = [f"geophones along {COMPONENTS[k]}" if k else "hydrophones" for k in present]
    return [
        ("Sensors", ", ".join(f"{count} traces of {name}" for count, name in zip(counts, names, strict=True)))
    ]


def _shots(files: list[Path], keywords: Keywords) -> _Lines:
    """Return the rows that describe shot records."""
    shots = read_shots(files, **only_for(read_shots, "shots", keywords))
    (ntraces, nt), counts = shots.data.shape, [len(spread) for spread in shots.receivers]
    receivers = np.concatenate(shots.receivers)
    offsets = np.linalg.norm((receivers - np.repeat(shots.sources, counts, axis=0))[:, :-1], axis=1)
    size = np.ptp(np.r_[shots.sources, receivers], axis=0).max()
    end_time = shots.t0 + (nt - 1) * shots.dt
    lines = [
        ("Shots", f"{len(counts)} in {receivers.shape[1]}D, of {span(counts)} traces each, {ntraces} in all"),
        (
            "Time",
            f"{nt} samples at {shots.dt * 1000:g} ms, from {shots.t0:g} to {end_time:g} s",
        ),
        ("Sources", _positions(shots.sources, size)),
        ("Receivers", _positions(receivers, size)),
        *_sensors(shots.receiver_direction, ntraces),
        ("Offsets", _lengths(offsets, size)),
        *_on_map(shots.line),
    ]
    samples = shots.data[np.unique(np.linspace(0, ntraces - 1, 64).astype(int))]
    lines.append(("Values", _sampled(samples)))
    if samples.any() and np.isfinite(samples).all() and nt > 8:
        spectrum = np.abs(np.fft.rfft(samples.astype(float))).mean(axis=0)[1:]
        frequencies = np.fft.rfftfreq(nt, shots.dt)[1:]
        band = frequencies[spectrum >= 0.1 * spectrum.max()]
        peak = frequencies[spectrum.argmax()]
        lines.append(
            ("Spectrum", f"peak at {peak:.4g} Hz, within 20 dB from {band[0]:.4g} to {band[-1]:.4g} Hz")
        )
    return lines


def _grid(path: Path, kind: str, keywords: Keywords) -> _Lines:
    """Return the rows that describe a model or an image."""
    if kind == "gathers":
        places, angles, depths = (values := read_image(path)).shape
        return [("Gathers", f"{places} places, {angles} angles, {depths} depths"), ("Values", _range(values))]
    if kind == "image":
        image = read_image(path, **only_for(read_image, "image", keywords))
        return [("Image", f"{' x '.join(map(str, image.shape))} cells"), ("Values", _range(image))]
    model = read_model(path, **only_for(read_model, "model", keywords))
    cells = " x ".join(map(str, model.shape))
    steps = " x ".join(f"{step:g}" for step in model.spacing)
    lines = [
        ("Model", f"{cells} cells of {steps} m"),
        ("Extent", _positions(np.transpose(model.extent), np.ptp(model.extent, axis=1).max())),
        *_on_map(model.line),
        ("Velocity", f"{_range(model.vp)} m/s"),
    ]
    for name, values in other_arrays(model).items():
        lines.append((name.title(), f"{_range(values)} {unit_of(name)}".rstrip()))
    return lines


def only_for(reader: Callable[..., Any], kind: str, keywords: Keywords) -> Keywords:
    """Return the keywords, after refusing any that the reader of this kind of file does not take."""
    if extra := sorted(set(keywords) - set(_accepted(reader, keywords))):
        raise ValueError(f"{extra[0]}= is not a keyword of {reader_of(kind)}; leave it out.")
    return keywords
