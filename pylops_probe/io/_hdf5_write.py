"""Writing our own HDF5 files of shots, models and images."""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import Array
from .._coordinates import Line, on_map
from ..model import Model, other_arrays
from ..rock.properties import unit_of
from ..survey import Survey, centres
from ._formats import version_for
from ._hdf5 import KIND, NAMES, VERSION
from ._optional import require

if TYPE_CHECKING:
    import h5py

    from ._records.shots import Shots


class _DeferringFile(io.FileIO):
    """A file that holds its errors back, since HDF5 crashes the process after a failed write."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while rest:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = error
            return size or 0

    def raise_deferred(self) -> None:
        """Raise the error that was held back, if there was one."""
        if self.error:
            raise self.error


@contextmanager
def _created(path: Path, kind: str, line: Line | None) -> Iterator[tuple[h5py.File, _DeferringFile]]:
    """Yield a new HDF5 file that is marked as ours, and the plain file under it."""
    library = require("h5py", "Writing HDF5")
    with _DeferringFile(path, "w+") as disk:
        with library.File(disk, "w") as file:
            file.attrs.update({KIND: kind, VERSION: version_for(line)})
            if line:
                file.attrs["line"] = line
            yield file, disk
        disk.raise_deferred()


def write_shots(
    path: Path, survey: Survey | Shots, line: Line | None, nt: int, gathers: Iterable[Array]
) -> None:
    """Write shot records, with one gather in memory at a time."""
    counts = [len(spread) for spread in survey.receivers]
    sources, receivers = centres(survey.sources), np.concatenate(survey.receivers)
    if sources.shape[1] == 3:
        sources, receivers, line = on_map(sources, line), on_map(receivers, line), None
    with _created(path, "shots", line) as (file, disk):
        file.attrs.update({"dt": survey.dt, "t0": survey.t0})
        file["sources"], file["receivers"], file["counts"] = sources, receivers, counts
        file["sources"].attrs["units"] = file["receivers"].attrs["units"] = "m"
        if survey.receiver_direction is not None:
            file.attrs[VERSION] = 2
            file["receiver_direction"] = np.broadcast_to(survey.receiver_direction, receivers.shape)
        if survey.reciprocal:
            file.attrs.update({VERSION: 3, "reciprocal": True})
        data = file.create_dataset("data", (sum(counts), nt), "f4")
        row = 0
        for gather in gathers:
            data[row : row + len(gather)] = gather
            row += len(gather)
            disk.raise_deferred()


def write_grid(path: Path, values: Array, model: Model, kind: str) -> None:
    """Write a model with all its properties, or an image on its grid."""
    with _created(path, kind, model.line) as (file, _):
        file.attrs.update({"spacing": model.spacing, "origin": model.origin})
        file[NAMES[kind]] = values
        file[NAMES[kind]].attrs["axes"] = "xz" if model.ndim == 2 else "xyz"
        if kind == "model":
            file["vp"].attrs["units"] = "m/s"
            for name, array in other_arrays(model).items():
                file.attrs[VERSION] = 2
                file[name] = array
                file[name].attrs["units"] = unit_of(name)
            if isinstance(model.density, str):
                file.attrs.update({VERSION: 2, "density": model.density})
            if model.vs is not None:  # an earlier release would take the model for an acoustic one
                file.attrs[VERSION] = 3
