"""Choosing output files, and refusing those that could not be written before any work is done."""

from __future__ import annotations

import glob
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path

from ..io._optional import require
from .jobfile import JobFile

PICTURES = (".png", ".pdf", ".svg", ".jpg")
_WRITERS = {".segy": "segyio", ".sgy": "segyio", ".h5": "h5py", ".hdf5": "h5py"}


def check_writable(path: Path, suffixes: tuple[str, ...], replace: bool, fix: str = "--overwrite") -> None:
    """Refuse a path of the wrong format, one that cannot be written, or one that is taken."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name a file in it.")
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"The suffix of {path} chooses its format; here it can be {', '.join(suffixes)}.")
    if package := _WRITERS.get(path.suffix.lower()):
        require(package, f"Writing {path.name}")
    if not path.parent.is_dir():
        raise ValueError(f"Cannot write {path}: create the folder {path.parent} first.")
    try:
        # Permission bits do not show a read-only disk, or a name that is too long for its temporary.
        tempfile.NamedTemporaryFile(dir=path.parent, prefix=f".{path.name}.part.").close()
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror}.") from None
    if path.exists() and not replace:
        raise ValueError(f"{path} exists. Choose another name, or give {fix}.")


def default_path(job: JobFile, command: str, ending: str) -> Path:
    """The output that is named after the job and the command."""
    return job.path.with_name(f"{job.path.stem}_{command}{ending}")


def plain_stem(name: str) -> str:
    """A name for the outputs of a file, or of a pattern of files."""
    return re.sub(r"[*?\[\]]", "", Path(name).stem) or "shots"


def check_not_data(job: JobFile, path: Path, key: str = "name") -> None:
    """Refuse an output that the job's [data] names, or that its pattern matches."""
    if any(path.absolute().match(str(pattern.absolute())) for pattern in _listed(job.get("data"))):
        raise ValueError(f"[data] file would read {path} as shots next time. Set another {key}.")


def claim(
    job: JobFile,
    command: str,
    formats: Mapping[str, tuple[str, ...]],
    replace: bool,
    fix: str = "--overwrite",
) -> dict[str, Path]:
    """Check and return the paths for some keys of [output]. A key's first format is its default."""
    taken = {path.resolve(): "an input of this job" for path in _inputs(job, command)}
    paths = {}
    with job.table("output") as table:
        for key, suffixes in formats.items():
            ending = (
                f"_{key}{suffixes[0]}"
                if key in ("wavelets", "gathers", "wavefield", "movie")
                else suffixes[0]
            )
            path = paths[key] = table.get(key) or default_path(job, command, ending)
            if path.resolve() in taken:
                raise ValueError(f"{key} is {path}, which is {taken[path.resolve()]}. Choose another name.")
            if command != "model":
                check_not_data(job, path, key)
            taken[path.resolve()] = f"the output {key} too"
            check_writable(path, suffixes, replace, fix)
    return paths


def _listed(table: dict[str, object]) -> list[Path]:
    values = (item for value in table.values() for item in (value if isinstance(value, list) else [value]))
    files = (value.get("file") if isinstance(value, dict) else value for value in values)
    return [value for value in files if isinstance(value, Path)]


def _inputs(job: JobFile, command: str) -> list[Path]:
    # With a [survey], `model` does not read [data], and may write the shots that it names.
    unread = ("output", "data") if command == "model" and "survey" in job else ("output",)
    paths = [path for name, table in job.tables.items() if name not in unread for path in _listed(table)]
    matches = [
        Path(name) for path in paths if not path.exists() for name in glob.glob(str(path), recursive=True)
    ]
    return [job.path, *paths, *matches]
