"""HDF5 files: our own shots, models and images, and other programs' models."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array, positive, real_array
from ..model import Model
from ._arrays import choose, own_grid
from ._findings import Findings, span
from ._formats import VERSION, check_kind, check_version
from ._grid import Grid, check_fits
from ._optional import require

_KIND, _VERSION = "pylops_probe_kind", "pylops_probe_version"
_NAMES = {"model": "vp", "image": "image"}


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    h5py = require("h5py", "Reading HDF5")
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (PermissionError, BlockingIOError, FileNotFoundError):
        raise
    except (OSError, KeyError) as error:
        raise ValueError(
            f"{path} is truncated, damaged or not HDF5 ({error}). Copy or write it again."
        ) from None


def _text(value: Any) -> str | None:
    return (
        value.decode(errors="replace") if isinstance(value, bytes) else None if value is None else str(value)
    )


def _kind(path: Path, file: Any) -> str | None:
    if _KIND in file.attrs:
        check_version(path, file.attrs.get(_VERSION))
    return _text(file.attrs.get(_KIND))


def _datasets(file: Any) -> dict[str, Any]:
    names: list[str] = []
    file.visit(names.append)
    return {name: file[name] for name in names if getattr(file[name], "shape", None) is not None}


def _load(path: Path, dataset: Any) -> Array:
    check_fits(path, dataset.shape, dataset.dtype.itemsize)
    return dataset[()]


def contents(path: Path) -> tuple[str | None, dict[str, tuple[int, ...]]]:
    """The kind of one of our files, and the shape of each dataset."""
    with _opened(path) as file:
        return _kind(path, file), {name: dataset.shape for name, dataset in _datasets(file).items()}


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
            raise ValueError(
                f"{path} is not a shot file from write_shots; it holds {shapes}. Read a model with "
                "read_model; read other programs' shots with h5py and describe them with pp.Survey."
            )
        return cls(path, *shapes["data"])

    def read(self, traces: Array) -> Array:
        runs = np.split(traces, np.flatnonzero(np.diff(traces) != 1) + 1)
        with _opened(self.path) as file:
            data = file["data"]
            return np.concatenate([data[run[0] : run[-1] + 1] for run in runs])


def read_geometry(
    files: Sequence[ShotFile], dt: float | None, t0: float | None, findings: Findings
) -> tuple[Array, Array, Array, float, float]:
    """Sources, all receivers, the traces in each shot, dt and t0."""
    parts, intervals, delays = [], [], []
    for each in files:
        with _opened(each.path) as file:
            sources, receivers, counts = (
                real_array(_load(each.path, file[name]), f"{name} in {each.path}")
                for name in ("sources", "receivers", "counts")
            )
            intervals.append(positive(file.attrs["dt"], f"dt in {each.path}"))
            delays.append(float(real_array(file.attrs["t0"], f"t0 in {each.path}")))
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
    if len({part[0].shape[1] for part in parts}) > 1:
        raise findings.fatal("Some files are 2D and others 3D; read them separately.")
    for name, given, values in (("dt", dt, intervals), ("t0", t0, delays)):
        if given is None and np.ptp(values):
            findings.problems.append(
                f"{name} differs between the files: {span(values)} s. Read them separately."
            )
    sources, receivers, counts = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    return sources, receivers, counts, dt or intervals[0], delays[0] if t0 is None else t0


def read_grid(path: Path, key: str | None) -> Grid:
    """A model or an image."""
    with _opened(path) as file:
        kind, datasets = _kind(path, file), _datasets(file)
        check_kind(path, kind, *_NAMES)
        name = choose(path, {name: dataset.shape for name, dataset in datasets.items()}, key)
        values = _load(path, datasets[name])
        if kind and name == _NAMES[kind]:
            return own_grid(path, values, kind, file.attrs["spacing"], file.attrs["origin"])
        grid = Grid(values, units=_text(datasets[name].attrs.get("units")))
        group = datasets[name].parent
        if all(getattr(group.get(letter), "size", 0) == values.ndim for letter in "ndo"):
            _describe_judi(path, grid, name, *(tuple(group[letter][()].ravel().tolist()) for letter in "ndo"))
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


def write_shots(path: Path, survey: Any, nt: int, gathers: Iterable[Array]) -> None:
    """Write one gather at a time."""
    counts = [len(spread) for spread in survey.receivers]
    with require("h5py", "Writing HDF5").File(path, "w") as file:
        file.attrs.update({_KIND: "shots", _VERSION: VERSION, "dt": survey.dt, "t0": survey.t0})
        file["sources"], file["receivers"], file["counts"] = (
            survey.sources,
            np.concatenate(survey.receivers),
            counts,
        )
        file["sources"].attrs["units"] = file["receivers"].attrs["units"] = "m"
        data, row = file.create_dataset("data", (sum(counts), nt), "f4"), 0
        for gather in gathers:
            data[row : row + len(gather)] = gather
            row += len(gather)


def write_grid(path: Path, values: Array, model: Model, kind: str) -> None:
    """Write a model or an image."""
    with require("h5py", "Writing HDF5").File(path, "w") as file:
        file.attrs.update({_KIND: kind, _VERSION: VERSION, "spacing": model.spacing, "origin": model.origin})
        file[_NAMES[kind]] = values
        file[_NAMES[kind]].attrs["axes"] = "xz" if model.ndim == 2 else "xyz"
        if kind == "model":
            file["vp"].attrs["units"] = "m/s"
