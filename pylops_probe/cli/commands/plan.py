"""``pylops-probe plan``."""

from __future__ import annotations

import functools
import math
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..._checks import Array, Keywords, check_limit, format_bytes
from ..._machine import available
from ...fitting.filters import for_shot
from ...inversion.constraints.tv import total_variation
from ...inversion.lsrtm import solver_bytes
from ...inversion.settings import Settings
from ...inversion.unknown import Velocity, default_unknowns
from ...io._paths import find_files
from ...model import other_arrays
from ...operators.report import Plan
from ...rock.properties import unit_of
from ...storage.packed import PackedSnapshots
from ...storage.protocol import Storage
from ...survey import Survey
from .. import jobfile, options, outputs, pictures
from ..jobfile import JobFile
from ..problem import Problem, make_storage, problem, storage
from ..schema.solvers import STORAGES

# Counting a shot takes a travel-time solve, and there are many storages.
_MOST_SHOTS = 5
_WORTH_SWAPPING = 3  # shots for each receiver position


def run(arguments: Namespace) -> None:
    job = jobfile.load(arguments.job)
    path = Path(arguments.picture or outputs.default_path(job, "plan", ".png")).expanduser()
    # A plan is made again after each edit of the job, and its picture is no result.
    outputs.check_writable(path, outputs.PICTURES, arguments.overwrite or pictures.drawn_by(path, "plan"))
    task = problem(job, observed=_has_data(job))
    F = task.F
    gradients, facts, driver = _check_solvers(job, task)
    model, survey = F.model, F.survey
    shots = np.unique(np.linspace(0, survey.nshots - 1, _MOST_SHOTS).round().astype(int)).tolist()
    # A job may serve several commands. The one that needs most memory is shown.
    counts: list[Callable[[Storage | None], Plan]] = [
        functools.partial(F.plan, shots=shots, **gradient) for gradient in gradients
    ]
    own, count = max(((count(storage(job)), count) for count in counts), key=lambda pair: pair[0].peak_bytes)
    cells, steps = (" x ".join(f"{n:g}" for n in numbers) for numbers in (model.shape, model.spacing))
    print(f"Model    {cells} cells of {steps} m, {model.vp.min():.0f} to {model.vp.max():.0f} m/s")
    for name, values in other_arrays(model).items():
        print(f"         {name}: {values.min():.4g} to {values.max():.4g} {unit_of(name)}".rstrip())
    print(
        f"Survey   {survey.nshots} shots, {survey.ntraces} traces of {survey.nt} samples "
        f"at {1e3 * survey.dt:g} ms"
    )
    _hint_at_reciprocity(survey)
    for kind, vectors in (("forces", survey.source_direction), ("geophones", survey.receiver_direction)):
        if vectors is not None:
            ways = np.unique(vectors.reshape(-1, model.ndim), axis=0).round(2).tolist()
            print(f"         {kind} along {ways[0] if len(ways) == 1 else 'several directions'}")
    print(
        f"Steps    {own.steps} of {1e3 * own.dt:.3g} ms for vmax = {F.vmax:g} m/s; probed every {own.stride}"
    )
    for fact in facts:
        print(fact)
    free, table = available(), job.get("storage")
    sample = f" of {len(shots)} spread over the survey" if len(shots) < survey.nshots else ""
    print(f"Memory   for each worker, on the largest shot{sample}; {format_bytes(free)} is free here\n")
    print(f"{'[storage] kind':<28}{'Stored':>9}{'In all':>10}" + f"{'With solver':>13}" * bool(driver))
    chosen = table.pop("kind", "packed" if isinstance(own.storage, PackedSnapshots) else "aligned")
    rank = table.get("rank", 32)
    for kind, (_, keys) in STORAGES.items():
        usual = {"rank": rank + rank % 2 * (kind == "fourier"), "n": math.ceil(rank / 2)}
        settings = {key: usual[key] for key in keys if key in usual and kind != "aligned"}
        if kind == chosen:
            settings |= table
        label = ", ".join([kind, *(f"{key} = {value}".lower() for key, value in settings.items())])
        try:
            plan = own if kind == chosen else count(make_storage(kind, **settings))
        except ValueError as error:
            print(f"{label:<28}{error}")
            continue
        notes = ["this job"] * (kind == chosen) + ["does not fit"] * (plan.peak_bytes + driver > free)
        notes += ["an estimate"] * (kind == "packed")
        sizes = f"{format_bytes(plan.storage_bytes):>9}{format_bytes(plan.peak_bytes):>10}"
        sizes += f"{format_bytes(plan.peak_bytes + driver):>13}" * bool(driver)
        print(f"{label:<28}{sizes}  {', '.join(notes)}".rstrip())
    print()
    middle = survey.nshots // 2
    gather = spectrum = None
    if task.data is not None:
        gather = _gather(job, task, middle)
        powers = (np.abs(np.fft.rfft(task.data[survey.rows(shot)])) ** 2 for shot in shots)
        spectrum = np.sqrt(sum(power.sum(axis=0, dtype=float) for power in powers))
    pictures.save(pictures.geometry(model, survey, gather, middle, spectrum), path, "plan")


def _hint_at_reciprocity(survey: Survey) -> None:
    """Say so if far fewer propagations would do, with the receivers as sources."""
    if survey.reciprocal or survey.ntraces > survey.nshots**2:
        return
    nodes = len(np.unique(np.concatenate(survey.receivers), axis=0))
    if _WORTH_SWAPPING * nodes <= survey.nshots:
        print(
            f"         only {nodes} receiver positions: if all shots have one wavelet, [data] reciprocal = "
            f"true costs {survey.nshots / nodes:.0f} times less"
        )


def _gather(job: JobFile, task: Problem, shot: int) -> Array:
    """One shot as a migration or an inversion will see it."""
    gather, weights = task.observed[task.F.survey.rows(shot)], options.data_operator(job, task.F, task.data)
    return gather if weights is None else for_shot(weights, shot).matvec(gather.ravel()).reshape(gather.shape)


def _has_data(job: JobFile) -> bool:
    """Whether to plan with [data]; a job with a [survey] may not have modelled its data yet."""
    if "survey" not in job or "data" not in job:
        return "survey" not in job
    try:
        return bool(find_files(job.get("data")["file"]))
    except FileNotFoundError:
        return False


def _check_solvers(job: JobFile, task: Problem) -> tuple[list[Keywords], list[str], int]:
    """Check the remaining tables. Return their keywords for `F.plan`, lines to print, and solver bytes."""
    F = task.F
    options.water_mute(job, F.model)
    options.data_operator(job, task.F, task.data)
    gradients: list[Keywords] = []
    facts, nbytes = [], [0]
    if "fwi" in job:
        keywords = options.inversion(job, task.F, task.data, task.shots)
        with job.table("fwi"):
            settings = Settings(F, **keywords)
        free, unknown = settings.unknown.cells, settings.unknown
        gradients.append({"imaging": settings.imaging, "parameter": unknown.parameter})
        nbytes.append(settings.nbytes)
        facts.append(f"FWI      {free.mean():.0%} of the cells are free")
        if isinstance(unknown, Velocity):
            facts[-1] += (
                f"; the start has tv = {total_variation(unknown.start(float), spacing=F.model.spacing):.4g}"
            )
        facts.append(f"Solver   {settings.method.title} holds up to {format_bytes(nbytes[-1])}")
    options.gather_places(job, F.model)
    for name in ("lsrtm", "rtm"):
        if name in job:
            keywords = options.migration(job, name, task.F, task.data)
            gradients.append({"imaging": keywords.get("imaging", "cross-correlation")})
        if name in job and name == "lsrtm":
            with job.table(name):
                check_limit(keywords.get("niter", 1), "iterations", "niter")
            nbytes.append(solver_bytes(F, keywords))
            facts.append(f"Solver   LSRTM holds up to {format_bytes(nbytes[-1])}")
    return gradients or [{"parameter": default_unknowns(F.model)}], facts, max(nbytes)
