"""Counting an evaluation's memory before it runs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import psutil

from .._checks import format_bytes
from ..storage.snapshots import FullStorage
from ..wave.shot import Outline
from .job import Job
from .report import Plan


def available() -> int:
    """Bytes that can still be allocated, within a container's limit too."""
    free = psutil.virtual_memory().available
    try:
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        return free
    return min(free, limit - psutil.Process().memory_info().rss)


def shared_bytes(job: Job) -> int:
    """The padded speeds, and the model and result."""
    scheme = job.geometry.scheme
    image = 0 if job.storage is None else math.prod(job.condition.dims if job.condition else job.vp.shape)
    return (scheme.mesh.whole.size + job.vp.size + image) * np.dtype(scheme.dtype).itemsize


def _plan(job: Job, shot: Outline) -> Plan:
    zone = None if job.storage is None else job.storage._zone(shot)
    peak, stored = shot.working_bytes(zone), 0
    if job.storage is not None and zone is not None:
        stored = job.storage._nbytes(shot, zone)
        peak += stored
        if job.condition is not None and job.storage._shared:
            peak += stored  # the adjoint field is reduced too
    full = FullStorage()._nbytes(shot, shot.zone(True))
    ticks = shot.clock
    return Plan(
        steps=ticks.nsteps,
        dt=ticks.dt,
        stride=ticks.stride,
        storage_bytes=stored,
        full_bytes=full,
        peak_bytes=peak,
    )


def plan(job: Job, shots: Sequence[int]) -> Plan:
    """The plan of the shot that needs the most."""
    plans = (_plan(job, job.shot(i)) for i in shots)
    return max(plans, key=lambda each: each.peak_bytes)


def check_fits(job: Job, shots: Sequence[int], workers: int) -> None:
    """Refuse an evaluation that cannot fit when `workers` shots run on this machine at once."""
    workers, free, survey = min(workers, len(shots)), available(), job.geometry.survey
    # Shots that share a wavelet differ on the whole grid only by their receivers.
    largest = [max(shots, key=lambda i: len(survey.receivers[i]))] if survey.wavelet.ndim == 1 else shots
    outlines = (Outline(job.geometry.scheme, job.geometry.acquisition(i), job.panels) for i in largest)
    need = max(_plan(job, outline).peak_bytes for outline in outlines)
    if need * workers > free > 2 * shared_bytes(job):
        need = plan(job, shots).peak_bytes  # slower: it finds the cells that each shot reaches
    if need * workers > free:
        what = "Modelling" if job.storage is None else f"A gradient with {job.storage!r}"
        fix = (
            "a smaller model"
            if job.storage is None
            else "a storage that holds less, such as AlignedProbes(8)"
        )
        raise NotEnoughMemory(
            f"{what} needs {format_bytes(need)} of memory"
            + (f" in each of {workers} workers" if workers > 1 else "")
            + f", but {format_bytes(free)} is free. Use {fix}; F.plan(storage) gives the bytes before a run."
        )


class NotEnoughMemory(MemoryError, ValueError):
    """A run cannot fit in memory. It is both errors, since the cause is a choice of values."""
