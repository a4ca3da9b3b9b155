"""What ``pick`` and ``tomo`` share: their job, and its picks. ``plot`` takes a job in the same way."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from .._checks import Keywords
from ..io import Shots, read_picks
from ..picks import Picks
from . import jobfile, outputs
from .file_keys import files_and_keywords, is_job
from .jobfile import JobFile


def job_of(arguments: Namespace) -> JobFile:
    """Return the job that is named, or make one from shot files or a file of picks, and the keys given."""
    if is_job(arguments.file):
        if arguments.more:
            raise ValueError(
                f"{arguments.more[0]!r} is not expected after a job file; put the key in the job."
            )
        return jobfile.load(arguments.file)
    names, keywords = files_and_keywords(arguments)
    path = Path(f"{outputs.plain_stem(names[0])}.toml")  # only the outputs are named after it
    if arguments.command == "pick":
        return JobFile(path, {"data": {"file": list(map(Path, names)), **keywords}})
    if names[1:] or set(keywords) - {"units", "datum"}:
        raise ValueError(
            "tomo takes one file of picks, and the keys units and datum. For more, write a job file."
        )
    return JobFile(path, {"picks": {"file": Path(names[0]), **keywords}})


def picks_path(job: JobFile) -> Path:
    return job.get("picks").get("file") or outputs.default_path(job, "picks", ".csv")


def picks_options(job: JobFile) -> Keywords:
    """Return the keywords for reading and writing the job's picks.

    Their datum is that of the data, by default.
    """
    table = {"datum": job.get("data").get("datum", 0.0)} | job.get("picks")
    return {key: value for key, value in table.items() if key != "file"}


def job_picks(job: JobFile, shots: Shots | None) -> Picks:
    path = picks_path(job)
    if not path.exists():
        raise FileNotFoundError(
            f"There is no file {path}. Run `pylops-probe pick` first, or name one as [picks] file."
        )
    with job.table("picks"):
        return read_picks(path, shots, **picks_options(job))
