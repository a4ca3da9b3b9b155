"""The work on one shot. Each function takes a `Job` and a `Task`, and can run on any worker."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._checks import Array
from ..storage.base import Background
from ..storage.recomputed import Streamed, piece_store
from ..wave.shot import Shot
from . import born
from .data_operator import process
from .datafit import Fit, live_traces
from .job import Job, Outcome, Task


def model(job: Job, task: Task) -> Outcome:
    """The shot's data; from the wavelet `task.vector` if there is one."""
    acquisition = job.geometry.acquisition(task.shot)
    if task.vector is not None:
        acquisition = replace(acquisition, wavelet=task.vector, fixed_wavelet=False)
    gather, nbytes = Shot(job.medium, acquisition).model()
    return Outcome(nbytes, gather=gather)


def model_and_record(job: Job, task: Task) -> Outcome:
    """The shot's data, and from the same sweep its background if that can be kept."""
    storage, shot = job.storage, job.shot(task.shot)
    assert storage is not None
    if not storage._reusable or storage._nbytes(shot, storage._zone(shot)) > task.keep:
        return model(job, task)
    background, traces = job.record(shot, task)
    return Outcome(0, gather=shot.gather(traces), background=_kept(job, task, background))


def to_wavelet(job: Job, task: Task) -> Array:
    """The transpose of `model` in the wavelet."""
    assert task.vector is not None
    acquisition = replace(job.geometry.acquisition(task.shot), fixed_wavelet=False)
    return Shot(job.medium, acquisition).to_wavelet(task.vector)


def value(job: Job, task: Task) -> Outcome:
    """The shot's misfit."""
    assert job.fit is not None
    observed, modelled = job.observed(task), model(job, task)
    assert modelled.gather is not None
    return Outcome(modelled.nbytes, fit=_slim(job.fit.shot(task.shot, modelled.gather, observed)))


def gradient(job: Job, task: Task) -> Outcome:
    """The shot's misfit and its gradient, in two sweeps."""
    fit, shot = job.fit, job.shot(task.shot)
    assert fit is not None
    task = task._replace(observed=job.observed(task))
    fits: list[Fit] = []

    def adjoint_source(gather: Array) -> Array:
        fits[:] = [fit.shot(task.shot, gather, job.observed(task))]
        return fits[0].adjoint_source

    return _two_sweeps(job, shot, task, adjoint_source)._replace(fit=_slim(fits[0]))


def migrate_data(job: Job, task: Task) -> Outcome:
    """Migrate the shot's observed data, less the modelled ones and through an operator if the job says so."""
    task = task._replace(observed=job.observed(task))
    operator = job.prepare and job.prepare(task.shot)

    def adjoint_source(gather: Array) -> Array:
        data = job.observed(task)
        data = (data - gather) * live_traces(data) if job.subtract else data
        return data if operator is None else operator.matvec(data.ravel()).reshape(data.shape)

    return _two_sweeps(job, job.shot(task.shot), task, adjoint_source)


def migrate(job: Job, task: Task) -> Outcome:
    """Migrate the gather `task.vector`, against a background that does not depend on it."""
    assert task.vector is not None
    shot = job.shot(task.shot)
    return _migrated(job, shot, task, task.background or job.record(shot, task)[0], task.vector)


def demigrate(job: Job, task: Task) -> Outcome:
    """The transpose of `migrate`."""
    assert job.storage is not None
    shot = job.shot(task.shot)
    if task.background is None and not job.storage._strided:
        return exact_born(job, task)  # the same result, with nothing stored
    background = task.background or job.record(shot, task)[0]
    return _scattered(job, shot, background, job.storage._strided)._replace(
        background=_kept(job, task, background)
    )


def normal(job: Job, task: Task) -> Outcome:
    """Migrate the Born data of the job's image, or else the shot's own, under weights and their transpose.

    The fit's value is the energy of the weighted traces. One background serves both sweeps.
    """
    observed = job.observed(task)
    task = task._replace(observed=observed, keep=sys.maxsize)
    if job.image is not None:
        first = demigrate(job, task)
    else:
        first = model_and_record(job, task) if job.subtract else Outcome(0, gather=np.zeros(1))
        first = first._replace(gather=observed - first.gather)
    live, operator = live_traces(observed), job.prepare and job.prepare(task.shot)
    weighted = process(operator, (first.gather * live).astype(float))
    gather = weighted if operator is None else operator.rmatvec(weighted.ravel()).real.reshape(observed.shape)
    outcome = migrate(job, task._replace(vector=gather * live, background=first.background, keep=0))
    return outcome._replace(fit=Fit(float(np.sum(np.abs(weighted) ** 2)), np.empty(0), None))


def exact_born(job: Job, task: Task) -> Outcome:
    """Born modelling with the background at every step, computed alongside."""
    assert job.storage is not None
    shot = job.shot(task.shot)
    zone = shot.zone(True) if job.storage._strided else job.storage._zone(shot)
    return _scattered(job, shot, Streamed(piece_store(shot, zone), job.field), False)


def illuminate(job: Job, task: Task) -> Outcome:
    """The shot's illumination, from its kept background if that has it."""
    shot, background = job.shot(task.shot), task.background
    if background is None or background.energy is None:
        background = job.record(shot, task)[0]
    return Outcome(0, energy=_energy(job, shot, background), background=_kept(job, task, background))


def _two_sweeps(job: Job, shot: Shot, task: Task, adjoint_source: Callable[[Array], Array]) -> Outcome:
    background, traces = job.record(shot, task, adjoint_source)
    gather = adjoint_source(shot.gather(traces))
    del traces
    return _migrated(job, shot, task, background, gather)


def _migrated(job: Job, shot: Shot, task: Task, background: Background, gather: Array) -> Outcome:
    assert job.storage is not None
    image = born.migrate(shot, background, gather, job.condition, job.storage._strided)
    probing = background.store.probing
    return Outcome(
        image.nbytes + background.nbytes + shot.trace_bytes,
        image=image,
        energy=_energy(job, shot, background),
        background=_kept(job, task, background),
        rank=None if probing is None else probing.table.shape[1],
    )


def _scattered(job: Job, shot: Shot, background: Background, strided: bool) -> Outcome:
    assert job.image is not None
    gather, nbytes = born.demigrate(shot, background, job.image, job.condition, strided)
    return Outcome(nbytes + background.nbytes + shot.trace_bytes, gather=gather)


def _kept(job: Job, task: Task, background: Background) -> Background | None:
    assert job.storage is not None
    fresh = background is not task.background
    return background if fresh and job.storage._reusable and background.nbytes <= task.keep else None


def _energy(job: Job, shot: Shot, background: Background) -> tuple[tuple[slice, ...], Array] | None:
    """The time integral of the squared background, on the model's cells."""
    if background.energy is None:
        return None
    assert job.storage is not None
    zone, interior, dt = background.store.zone, shot.mesh.interior, shot.clock.dt
    unit = shot.amplitude / (dt**2 if background.field == "scattering" else 1)
    scale = unit**2 * dt * shot.clock.every(job.storage._strided)
    energy = np.multiply(background.energy[(zone & interior).within(zone).slices].T, scale)
    return (zone & interior).within(interior).slices[::-1], energy


def _slim(fit: Fit) -> Fit:
    return fit._replace(adjoint_source=np.empty(0))
