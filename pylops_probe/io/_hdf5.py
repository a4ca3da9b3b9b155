"""Reading HDF5: our own shots, models and images, and the arrays of JUDI, MATLAB 7.3 and others."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array, positive, real_array, shaped
from .._coordinates import Line, as_line, on_map
from ..rock.properties import OPTIONAL_ARRAYS, OPTIONAL_ROCK
from ._arrays import choose, own_grid
from ._findings import Findings, span
from ._formats import check_kind, check_version
from ._grid import Grid, check_fits
from ._optional import require
from ._records.grouping import Found
from ._traces import check_lengths

KIND, VERSION = "pylops_probe_kind", "pylops_probe_version"
NAMES = {"model": "vp", "image": "image"}


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    h5py = require("h5py", "Reading HDF5")
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (PermissionError, BlockingIOError, FileNotFoundError):
        raise
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(
            f"{path} is truncated, damaged or not HDF5 ({error}). Copy or write it again."
        ) from None


def _text(value: Any) -> str | None:
    return (
        value.decode(errors="replace") if isinstance(value, bytes) else None if value is None else str(value)
    )


def _kind(path: Path, file: Any) -> str | None:
    if KIND in file.attrs:
        check_version(path, file.attrs.get(VERSION))
    return _text(file.attrs.get(KIND))


def _line(file: Any) -> Line | None:
    return as_line(file.attrs["line"]) if "line" in file.attrs else None


def _datasets(file: Any) -> dict[str, Any]:
    names: list[str] = []
    file.visit(names.append)
    # MATLAB and Julia keep their own books in these groups.
    shown = (
        name
        for name in names
        if not name.startswith(("#refs#", "#subsystem#", "_refs/", "_types/", "_creator/"))
    )
    return {name: file[name] for name in shown if getattr(file[name], "shape", None) is not None}


def _wraps(dataset: Any) -> bool:
    """Whether this is Julia's transpose of an array that is stored elsewhere in the file."""
    return dataset.dtype.names in (("parent",), ("parent_",))


def _shapes(datasets: dict[str, Any]) -> dict[str, tuple[int, ...]]:
    return {
        name: each.file[each[()][0]].shape[::-1] if _wraps(each) else each.shape
        for name, each in datasets.items()
    }


def _vector(dataset: Any) -> tuple[Any, ...]:
    """A short list of numbers, which Julia may have saved as a tuple."""
    if getattr(dataset, "size", None) not in (1, 2, 3):
        return ()
    stored = np.asarray(dataset[()])
    items = stored.ravel()[0].tolist() if stored.dtype.names else stored.ravel().tolist()
    return tuple(items) if all(isinstance(item, int | float) for item in items) else ()


def _load(path: Path, dataset: Any) -> Array:
    if _wraps(dataset):
        return _load(path, dataset.file[dataset[()][0]]).T
    check_fits(path, dataset.shape, dataset.dtype.itemsize)
    return dataset[()]


def contents(path: Path) -> tuple[str | None, dict[str, tuple[int, ...]]]:
    """The kind of one of our files, and the shape of each dataset."""
    with _opened(path) as file:
        return _kind(path, file), _shapes(_datasets(file))


def read_arrays(path: Path, key: str | None) -> list[Array]:
    """Another program's array, or those that it refers to, as a cell array does."""
    with _opened(path) as file:
        datasets = _datasets(file)
        dataset = datasets[choose(path, _shapes(datasets), key)]
        cells = dataset.dtype.metadata and "ref" in dataset.dtype.metadata
        parts = [file[cell] for cell in dataset[()].ravel()] if cells else [dataset]
        if not all(hasattr(part, "dtype") for part in parts):
            raise ValueError(f"'{dataset.name}' in {path} holds structures, not arrays. Save plain arrays.")
        return [_load(path, part).T if "MATLAB_class" in part.attrs else _load(path, part) for part in parts]


@dataclass(frozen=True)
class ShotFile:
    """One of our shot files. It holds no open handle."""

    path: Path
    ntraces: int
    nt: int

    @classmethod
    def open(cls, path: Path) -> ShotFile:
        kind, shapes = contents(path)
        check_kind(path, kind, "shots")
        if kind is None or len(shapes.get("data", ())) != 2:
            raise ValueError(f"{path} is not a shot file from write_shots; it holds {shapes}.")
        return cls(path, *shapes["data"])

    def read(self, traces: Array) -> Array:
        runs = np.split(traces, np.flatnonzero(np.diff(traces) != 1) + 1)
        with _opened(self.path) as file:
            data = file["data"]
            return np.concatenate([data[run[0] : run[-1] + 1] for run in runs])


def read_shots(paths: Sequence[Path], dt: float | None, t0: float | None, findings: Findings) -> Found:
    """Our own shot files."""
    files = [ShotFile.open(path) for path in paths]
    check_lengths(files, findings)
    parts, intervals, delays, lines, directions = [], [], [], [], []
    for each in files:
        with _opened(each.path) as file:
            sources, receivers, counts = (
                real_array(_load(each.path, file[name]), f"{name} in {each.path}")
                for name in ("sources", "receivers", "counts")
            )
            intervals.append(positive(file.attrs["dt"], f"dt in {each.path}"))
            delays.append(float(real_array(file.attrs["t0"], f"t0 in {each.path}")))
            lines.append(_line(file))
            stored = (
                _load(each.path, file["receiver_direction"])
                if "receiver_direction" in file
                else 0 * receivers
            )
            directions.append(shaped(stored, f"receiver_direction in {each.path}", receivers.shape))
        if not (
            counts.ndim == 1
            and counts.dtype.kind in "iu"
            and sources.shape in ((len(counts), 2), (len(counts), 3))
            and receivers.shape == (each.ntraces, sources.shape[1])
            and counts.sum() == each.ntraces > 0 < counts.min()
        ):
            raise ValueError(
                f"{each.path} is damaged: its positions do not match its traces. Write it again."
            )
        parts.append((sources, receivers, counts.astype(int)))
    ndim = parts[0][0].shape[1]
    if any(lines) and not all(lines):
        raise findings.fatal(
            "Some files give their place on the map and others do not; read them separately."
        )
    if len(set(lines)) > 1:
        # Each file counts x from its own point, so they meet on the map.
        parts = [(on_map(s, line), on_map(r, line), n) for (s, r, n), line in zip(parts, lines, strict=True)]
    if len({part[0].shape[1] for part in parts}) > 1:
        raise findings.fatal("Some files are 2D and others 3D; read them separately.")
    for name, given, values in (("dt", dt, intervals), ("t0", t0, delays)):
        if given is None and np.ptp(values):
            findings.problems.append(
                f"{name} differs between the files: {span(values)} s. Read them separately."
            )
    sources, receivers, counts = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    times = dt or intervals[0], delays[0] if t0 is None else t0
    found = Found(
        files, np.arange(len(receivers)), *times, sources, receivers, counts, ndim=ndim, line=lines[0]
    )
    found.direction = np.concatenate(directions) if any(map(np.any, directions)) else None
    return found


def read_grid(path: Path, key: str | None) -> Grid:
    """A model or an image."""
    with _opened(path) as file:
        kind, datasets = _kind(path, file), _datasets(file)
        check_kind(path, kind, *NAMES)
        name = (
            NAMES[kind]
            if kind and key is None and NAMES[kind] in datasets
            else choose(path, _shapes(datasets), key)
        )
        values = _load(path, datasets[name])
        if kind and name in (NAMES[kind], *OPTIONAL_ROCK):
            place = file.attrs["spacing"], file.attrs["origin"], _line(file)
            grid = own_grid(path, values, "image" if name in OPTIONAL_ROCK else kind, *place)
            if grid.kind == "model":
                grid.properties = {
                    each: _load(path, datasets[each]) for each in OPTIONAL_ARRAYS if each in datasets
                }
                grid.properties |= (
                    {"density": _text(file.attrs["density"])} if "density" in file.attrs else {}
                )
            return grid
        grid = Grid(values, units=_text(datasets[name].attrs.get("units")))
        grid.reversed = "MATLAB_class" in datasets[name].attrs
        vectors = [_vector(datasets[name].parent.get(letter)) for letter in "ndo"]
        if all(len(vector) == values.ndim for vector in vectors):
            _describe_judi(path, grid, name, *vectors)
        return grid


def _describe_judi(path: Path, grid: Grid, name: str, n: Any, d: Any, o: Any) -> None:
    """JUDI lists n, d and o from x to z, and Julia stores the axes reversed."""
    if n not in (grid.values.shape, grid.values.shape[::-1]):
        raise ValueError(
            f"{path} gives n = {n}, but '{name}' has shape {grid.values.shape}. Correct the file."
        )
    way = -1 if grid.values.shape == n[::-1] else 1
    grid.usual_axes = ("xz" if len(n) == 2 else "xyz")[::way]
    # Equal sizes do not tell a file written by Julia from one written by Python.
    if (n, d, o) != (n[::-1], d[::-1], o[::-1]):
        grid.axes = grid.usual_axes
    grid.set_unitless_axes(d[::way], o[::way])
    if grid.units is None and name.split("/")[-1] in ("m", "m0") and 0.005 < np.median(grid.values) < 1:
        grid.units = "s2/km2"
