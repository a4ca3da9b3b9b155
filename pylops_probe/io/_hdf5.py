"""Reading HDF5: the arrays of any file, MATLAB 7.3 and Julia's among them, and our own shot files."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._checks import Array, check_limit, positive, real_array, shaped
from .._coordinates import Line, as_line, on_map
from .._wording import phrase
from ._findings import Findings, span
from ._formats import check_kind, check_version
from ._grid import check_fits
from ._optional import require
from ._records.grouping import Found
from ._stored import StoredArray, StoredArrays, choose
from ._traces import check_lengths

if TYPE_CHECKING:
    import h5py

# The attributes that mark a file as ours.
KIND, VERSION = "pylops_probe_kind", "pylops_probe_version"
# The main dataset in each kind of our files that lies on a grid.
NAMES = {"model": "vp", "image": "image"}
# MATLAB and Julia keep their own books in these groups.
_INTERNAL_GROUPS = ("#refs#", "#subsystem#", "_refs/", "_types/", "_creator/")


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Yield an open file, and turn the errors of reading a damaged one into one that names it."""
    library = require("h5py", "Reading HDF5")
    try:
        with library.File(path, "r") as file:
            yield file
    except (PermissionError, BlockingIOError, FileNotFoundError):
        raise
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(
            f"{path} is truncated, damaged or not HDF5 ({error}). Copy or write it again."
        ) from None


def text_attribute(holder: h5py.HLObject, name: str) -> str | None:
    """Return an attribute of a file or a dataset as text, or None if it is missing."""
    value = holder.attrs.get(name)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return None if value is None else str(value)


def own_kind(path: Path, file: h5py.File) -> str | None:
    """Return "shots", "model" or "image" for one of our files, and None for another program's."""
    if KIND in file.attrs:
        check_version(path, file.attrs.get(VERSION))
    return text_attribute(file, KIND)


def own_line(file: h5py.File) -> Line | None:
    """Return the line on the map that one of our files gives."""
    return as_line(file.attrs["line"]) if "line" in file.attrs else None


def is_from_matlab(dataset: h5py.Dataset) -> bool:
    """Return whether MATLAB wrote a dataset, whose axes are then stored in the reverse of MATLAB's order."""
    return "MATLAB_class" in dataset.attrs


def stored_arrays(path: Path, file: h5py.File) -> StoredArrays:
    """Return the datasets of an open file, without reading them."""
    names: list[str] = []
    file.visit(names.append)
    arrays = {}
    for name in names:
        if name.startswith(_INTERNAL_GROUPS):
            continue
        dataset = file[name]
        if getattr(dataset, "shape", None) is None:
            continue  # a group, a named type or an empty dataset
        transposed = _transposed_original(dataset)
        shape = dataset.shape if transposed is None else transposed.shape[::-1]
        arrays[name] = StoredArray(shape, partial(_load, path, dataset))
    return arrays


def _transposed_original(dataset: h5py.Dataset) -> h5py.Dataset | None:
    """Return the array elsewhere in the file, if the dataset is only Julia's note that it is transposed."""
    if dataset.dtype.names in (("parent",), ("parent_",)):
        return dataset.file[dataset[()][0]]
    return None


def _load(path: Path, dataset: h5py.Dataset) -> Array:
    """Read a whole dataset, unless it is too large."""
    original = _transposed_original(dataset)
    if original is not None:
        return _load(path, original).T
    check_fits(path, dataset.shape, dataset.dtype.itemsize)
    return dataset[()]


def contents(path: Path) -> tuple[str | None, dict[str, tuple[int, ...]]]:
    """Return the file's kind if it is one of ours, and the shape of each dataset."""
    with opened(path) as file:
        return own_kind(path, file), {name: array.shape for name, array in stored_arrays(path, file).items()}


def read_arrays(path: Path, key: str | None) -> list[Array]:
    """Return another program's array, or those that it refers to, as a cell array does."""
    with opened(path) as file:
        dataset = file[choose(path, stored_arrays(path, file), key)]
        is_cell_array = dataset.dtype.metadata and "ref" in dataset.dtype.metadata
        parts = [file[cell] for cell in _load(path, dataset).ravel()] if is_cell_array else [dataset]
        if not all(hasattr(part, "dtype") for part in parts):
            raise ValueError(f"'{dataset.name}' in {path} holds structures, not arrays. Save plain arrays.")
        return [_load(path, part).T if is_from_matlab(part) else _load(path, part) for part in parts]


@dataclass(frozen=True)
class ShotFile:
    """The traces of one of our shot files. It holds no open handle, so it can be sent to a worker."""

    path: Path
    ntraces: int
    nt: int

    @classmethod
    def open(cls, path: Path) -> ShotFile:
        """Find the size of a file's traces, and refuse any other kind of file."""
        kind, shapes = contents(path)
        check_kind(path, kind, "shots")
        if kind is None or len(shapes.get("data", ())) != 2:
            writer = phrase(python="from write_shots", job="of pylops-probe")
            raise ValueError(f"{path} is not a shot file {writer}; it holds {shapes}.")
        ntraces, nt = shapes["data"]
        check_limit(ntraces, "traces", f"'data' in {path}")
        check_limit(nt, "samples in a trace", f"'data' in {path}")
        return cls(path, ntraces, nt)

    def read(self, traces: Array) -> Array:
        """Read the traces with these numbers. Each run of consecutive ones takes one read."""
        runs = np.split(traces, np.flatnonzero(np.diff(traces) != 1) + 1)
        with opened(self.path) as file:
            data = file["data"]
            return np.concatenate([data[run[0] : run[-1] + 1] for run in runs])


@dataclass(frozen=True)
class _Geometry:
    """All that one of our shot files holds beside its traces."""

    sources: Array  # (nshots, ndim)
    receivers: Array  # (ntraces, ndim)
    counts: Array  # the traces in each shot
    directions: Array  # shaped like `receivers`; zero for a hydrophone
    dt: float
    t0: float
    line: Line | None
    reciprocal: bool

    def moved_to_the_map(self) -> _Geometry:
        """Return the geometry with its positions as (east, north, z)."""
        sources, receivers = on_map(self.sources, self.line), on_map(self.receivers, self.line)
        return replace(self, sources=sources, receivers=receivers)


def _read_geometry(traces: ShotFile) -> _Geometry:
    """Read a shot file's positions and times, and check that they match its traces."""
    path = traces.path
    with opened(path) as file:
        sources, receivers, counts = (
            real_array(_load(path, file[name]), f"{name} in {path}")
            for name in ("sources", "receivers", "counts")
        )
        dt = positive(file.attrs["dt"], f"dt in {path}")
        t0 = float(real_array(file.attrs["t0"], f"t0 in {path}"))
        line, reciprocal = own_line(file), "reciprocal" in file.attrs
        directions = 0 * receivers
        if "receiver_direction" in file:
            stored = _load(path, file["receiver_direction"])
            directions = shaped(stored, f"receiver_direction in {path}", receivers.shape)
    matches = (
        counts.ndim == 1
        and counts.dtype.kind in "iu"
        and sources.shape in ((len(counts), 2), (len(counts), 3))
        and receivers.shape == (traces.ntraces, sources.shape[1])
        and counts.sum() == traces.ntraces > 0
        and counts.min() > 0
    )
    if not matches:
        raise ValueError(f"{path} is damaged: its positions do not match its traces. Write it again.")
    check_fits(path, (int(counts.max()), traces.nt), 4)
    return _Geometry(sources, receivers, counts.astype(int), directions, dt, t0, line, reciprocal)


def read_shots(paths: Sequence[Path], dt: float | None, t0: float | None, findings: Findings) -> Found:
    """Read our own shot files as one survey. `dt` and `t0` overrule the files'."""
    files = [ShotFile.open(path) for path in paths]
    check_lengths(files, findings)
    parts = [_read_geometry(file) for file in files]
    first = parts[0]
    lines = [part.line for part in parts]
    if any(lines) and not all(lines):
        raise findings.fatal(
            "Some files give their place on the map and others do not; read them separately."
        )
    if len(set(lines)) > 1:
        # Each file counts x from its own point, so they meet on the map.
        parts = [part.moved_to_the_map() for part in parts]
    if len({part.sources.shape[1] for part in parts}) > 1:
        raise findings.fatal("Some files are 2D and others 3D; read them separately.")
    for name, given in (("dt", dt), ("t0", t0)):
        values = [getattr(part, name) for part in parts]
        if given is None and np.ptp(values):
            findings.problems.append(
                f"{name} differs between the files: {span(values)} s. Read them separately."
            )
    receivers = np.concatenate([part.receivers for part in parts])
    found = Found(
        files,
        np.arange(len(receivers)),
        dt or first.dt,
        first.t0 if t0 is None else t0,
        np.concatenate([part.sources for part in parts]),
        receivers,
        np.concatenate([part.counts for part in parts]),
        ndim=first.sources.shape[1],
        line=first.line,
        ours=True,
        reciprocal=all(part.reciprocal for part in parts),
    )
    if any(part.directions.any() for part in parts):
        found.direction = np.concatenate([part.directions for part in parts])
    return found
