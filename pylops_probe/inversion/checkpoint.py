"""The saved state of an FWI run: an ``.npz`` archive with a JSON header, and no pickle."""

from __future__ import annotations

import glob
import json
import os
import zipfile
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array
from .._files import atomic_path
from .fingerprint import differences
from .history import Iteration
from .spg import Memory

FORMAT, VERSION = "pylops-probe fwi state", 1


@dataclass
class State:
    """All that a run needs to go on."""

    x: Array
    scaling: Array | None = None
    memory: Memory = field(default_factory=Memory)
    history: list[Iteration] = field(default_factory=list)
    wavelets: dict[int, Array] = field(default_factory=dict)

    @property
    def best(self) -> Array:
        """The model to report, which a non-monotone search may have left behind."""
        return self.x if self.memory.best is None else self.memory.best


def check_path(checkpoint: str | os.PathLike[str] | None, resume: bool, overwrite: bool) -> Path | None:
    """Refuse a path that cannot or may not be written."""
    if resume and overwrite:
        raise ValueError("resume and overwrite exclude each other; pass one.")
    if checkpoint is None:
        if resume:
            raise ValueError("resume=True needs checkpoint=, the path of the saved state.")
        return None
    if not isinstance(checkpoint, str | os.PathLike) or Path(checkpoint).is_dir():
        raise ValueError(f"checkpoint must be the path of a file, such as 'run.npz'; got {checkpoint!r}.")
    path = Path(checkpoint).absolute()
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise ValueError(f"Cannot write {path}: create the folder {path.parent}, or make it writable.")
    if path.exists() and not (resume or overwrite):
        raise ValueError(
            f"{path} exists. Pass resume=True to go on from it, or overwrite=True to replace it."
        )
    return path


def save(path: Path, inputs: dict[str, Any], state: State, vp: Array) -> None:
    """Write the state so that a kill at any moment leaves the old file or the new one."""
    solver = dict(vars(state.memory))
    arrays = {"vp": vp, "x": state.x, "scaling": state.scaling}
    arrays |= {name: solver.pop(name) for name in ("gradient", "best")}
    if state.wavelets:
        arrays["wavelet_shots"] = np.array(list(state.wavelets))
        arrays["wavelets"] = np.array(list(state.wavelets.values()))
    history = [asdict(record) for record in state.history]
    header = {"format": FORMAT, "version": VERSION, "inputs": inputs, "solver": solver, "history": history}
    arrays["header"] = np.array(json.dumps(header, default=lambda number: number.item()).encode())
    members: dict[str, Any] = {name: array for name, array in arrays.items() if array is not None}
    # Given a name, NumPy would add ".npz" to it.
    with atomic_path(path) as temporary, open(temporary, "wb") as file:
        np.savez(file, **members)
    # A kill in mid-write leaves its temporary behind.
    for stale in path.parent.glob(
        f".{glob.escape(path.stem)}.{'[0-9a-f]' * 8}.part{glob.escape(path.suffix)}"
    ):
        stale.unlink(missing_ok=True)


def load(path: Path, inputs: dict[str, Any]) -> State:
    """Read a state, refusing one that is damaged or belongs to other inputs."""
    advice = "Choose another checkpoint, or start afresh with overwrite=True."
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays["header"].item())
        if header["format"] != FORMAT:
            raise KeyError("format")
        version = header["version"]
        if version == VERSION:
            saved, state = dict(header["inputs"]), _state(header, arrays)
    except (zipfile.BadZipFile, ValueError, KeyError, TypeError, EOFError) as error:
        raise ValueError(f"{path} is damaged, or is not a saved FWI state. {advice}") from error
    if version != VERSION:
        raise ValueError(
            f"{path} has format version {version}, but this pylops_probe reads version {VERSION}. "
            "Resume with the release that wrote it."
        )
    if changed := differences(saved, inputs):
        raise ValueError(f"Cannot resume from {path}; these inputs differ: {'; '.join(changed)}. {advice}")
    return state


def _state(header: dict[str, Any], arrays: dict[str, Array]) -> State:
    memory = Memory(**header["solver"], gradient=arrays.get("gradient"), best=arrays.get("best"))
    history = [Iteration(**record | {"shots": tuple(record["shots"])}) for record in header["history"]]
    wavelets = zip(map(int, arrays.get("wavelet_shots", ())), arrays.get("wavelets", ()), strict=True)
    return State(arrays["x"], arrays.get("scaling"), memory, history, dict(wavelets))
