"""Reading a job's [data] and [survey] tables, each with the [wavelet]."""

from __future__ import annotations

import math

import numpy as np

from .._checks import check_limit
from ..io import Shots, read_shots
from ..io._records.shots import guessed_wavelet
from ..survey import Survey
from .jobfile import JobFile, Table
from .points import with_positions
from .wavelet import wavelet


def job_shots(job: JobFile) -> Shots:
    """Open the shots that the job's [data] names. They are whole: `problem` applies the key `end`."""
    with job.table("data", needed=True) as table:
        table.pop("end", None)
        return read_shots(table.pop("file"), **with_positions(table, read_files=False))


def _with_components(geometry: Table) -> Table:
    """Put a sensor of each of the `components` at every receiver."""
    if "components" not in geometry:
        return geometry
    vectors, receivers = geometry.pop("components"), geometry["receivers"]
    if "receiver_direction" in geometry:
        raise ValueError("components gives the receivers their directions; remove receiver_direction.")
    ndim = np.shape(geometry["sources"])[-1]
    if {len(vector) for vector in vectors} != {ndim}:
        raise ValueError(f"Each vector of components needs {ndim} numbers, as the sources have.")
    is_fixed = np.ndim(receivers[0]) == 1
    spreads = [np.repeat(spread, len(vectors), axis=0) for spread in ([receivers] if is_fixed else receivers)]
    directions = np.tile(vectors, (sum(map(len, spreads)) // len(vectors), 1))
    return geometry | {"receivers": spreads[0] if is_fixed else spreads, "receiver_direction": directions}


def job_survey(job: JobFile, shots: Shots | None) -> Survey:
    """Return the survey of `shots`, or without them that of the job's [survey]."""
    if shots and "wavelet" not in job:
        return shots.survey(guessed_wavelet(shots, job.get("band_pass").get("high", math.inf)))
    if shots:
        with job.table("wavelet", needed=True) as table:
            return shots.survey(wavelet(table, len(shots.sources), shots.data.shape[1], shots.dt))
    with job.table("survey", needed=True) as table:
        check_limit(table["nt"], "samples in a trace", "nt")
        geometry = _with_components(with_positions(table, read_files=True))
    with job.table("wavelet", needed=True) as table:
        signature = wavelet(table, len(geometry["sources"]), geometry.pop("nt"), geometry["dt"])
    with job.table("survey"):
        return Survey(wavelet=signature, **geometry)
