"""The saved state of an FWI run: an ``.npz`` archive with a JSON header, and no pickle."""

from __future__ import annotations

import glob
import itertools
import json
import os
import zipfile
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import Array
from ..._files import atomic_path, npz_members
from ..._releases import CURRENT_RELEASE
from ..._wording import phrase
from ..bands.schedule import Band, Schedule
from ..history import Iteration
from ..methods import saved_method
from ..solvers.spg import SPGState
from .fingerprint import Inputs, differences

FORMAT, VERSION = "pylops-probe fwi state", 3


def _advice() -> str:
    overwrite = phrase(python="overwrite=True", job="--overwrite")
    return f"Choose another checkpoint, or start afresh with {overwrite}."


@dataclass
class State:
    """All that a run needs to go on. Version 1 serves manual FWI, and lacks the last three."""

    x: Array
    scaling: Array | None = None
    solver: Any = None  # the dataclass that `Method.state` names
    history: list[Iteration] = field(default_factory=list)
    wavelets: dict[int, Array] = field(default_factory=dict)
    spent: float = 0  # of the budget
    schedule: Schedule | None = None
    band: Band | None = None

    @property
    def best(self) -> Array:
        """The model to report, which a non-monotone search may have left behind."""
        best = getattr(self.solver, "best", None)
        return self.x if best is None else best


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
        fix = phrase(
            python="Pass resume=True to go on from it, or overwrite=True",
            job="Give --resume to go on from it, or --overwrite",
        )
        raise ValueError(f"{path} exists. {fix} to replace it.")
    return path


def save(path: Path, inputs: Inputs, state: State, vp: Array, version: int) -> None:
    """Write the state so that a kill at any moment leaves the old file or the new one."""
    solver = dict(vars(state.solver))
    arrays = {"vp": vp, "x": state.x, "scaling": state.scaling}
    for name, listed in _array_fields(type(state.solver)).items():
        value = solver.pop(name)
        arrays |= {f"{name}_{index}": item for index, item in enumerate(value)} if listed else {name: value}
    if state.wavelets:
        arrays["wavelet_shots"] = np.array(list(state.wavelets))
        arrays["wavelets"] = np.array(list(state.wavelets.values()))
    history = [vars(record) for record in state.history]
    header = {"format": FORMAT, "version": version, "inputs": inputs, "solver": solver, "history": history}
    if version > 1:
        header |= {"spent": state.spent, "schedule": vars(state.schedule), "band": vars(state.band)}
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


def load(path: Path) -> tuple[Inputs, State]:
    """Read the inputs and the state, refusing a file that is damaged."""
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            _check_sizes(archive)
            arrays = dict(archive)
        header = json.loads(arrays["header"].item())
        if header["format"] != FORMAT:
            raise KeyError("format")
        version = header["version"]
        if version in range(1, VERSION + 1):
            saved, state = dict(header["inputs"]), _state(header, arrays)
    except _TooLarge as error:
        raise ValueError(f"{path} is damaged: {error}. {_advice()}") from None
    except (zipfile.BadZipFile, ValueError, KeyError, TypeError, EOFError) as error:
        raise ValueError(f"{path} is damaged, or is not a saved FWI state. {_advice()}") from error
    if version not in range(1, VERSION + 1):
        raise ValueError(
            f"{path} has format version {version}, but this pylops_probe reads up to version {VERSION}. "
            "Resume with the release that wrote it."
        )
    if "edges" not in saved:
        # It was saved before the PML, so the misfits and the gradient that it holds no longer apply.
        old = state.solver
        state.x, state.solver = state.best, SPGState(length=old.length, draw=old.draw + 1)
    return saved, state


def _check_sizes(archive: np.lib.npyio.NpzFile) -> None:
    for name, member in npz_members(archive).items():
        if member.is_absurd:
            raise _TooLarge(f"its member '{name}' claims the shape {member.shape}, which it cannot hold")


class _TooLarge(Exception):
    """Names an absurd member of an archive."""


def release_of(path: Path) -> int:
    """Return the release that began a saved run. Its files must be read by that release's rules."""
    return release_in(load(path)[0])


def release_in(inputs: Inputs) -> int:
    """Return the release that began a run with these inputs. With none, that is the current one."""
    if not inputs:
        return CURRENT_RELEASE
    return int(inputs.get("release", 2)) if "edges" in inputs else 1


def changed_inputs(saved: Inputs, inputs: Inputs) -> list[str]:
    """Name the inputs that differ from a saved run's, but for those that an upgrade may change."""
    return differences(saved | {name: inputs[name] for name in ("edges", "release")}, inputs)


def check_same(path: Path, saved: Inputs, inputs: Inputs) -> None:
    """Refuse a state that belongs to other inputs."""
    if changed := changed_inputs(saved, inputs):
        raise ValueError(f"Cannot resume from {path}; these inputs differ: {'; '.join(changed)}. {_advice()}")


def _array_fields(kind: type) -> dict[str, bool]:
    """Return the fields of a solver's state that hold arrays, and whether each is a list of them."""
    annotations = {member.name: str(member.type) for member in fields(kind)}
    return {name: text.startswith("list") for name, text in annotations.items() if "Array" in text}


def _state(header: dict[str, Any], arrays: dict[str, Array]) -> State:
    kind, solver = saved_method(header["inputs"]["method"]).state, dict(header["solver"])
    for name, listed in _array_fields(kind).items():
        keys = itertools.takewhile(arrays.__contains__, map(f"{name}_{{}}".format, itertools.count()))
        solver[name] = [arrays[key] for key in keys] if listed else arrays.get(name)
    history = [Iteration(**record | {"shots": tuple(record["shots"])}) for record in header["history"]]
    wavelets = zip(map(int, arrays.get("wavelet_shots", ())), arrays.get("wavelets", ()), strict=True)
    state = State(arrays["x"], arrays.get("scaling"), kind(**solver), history, dict(wavelets), len(history))
    if header["version"] > 1:
        state.spent = header["spent"]
        state.schedule, state.band = Schedule(**header["schedule"]), Band(**header["band"])
    return state
