"""``pylops-probe fwi``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

import numpy as np

from ..._files import save_array
from ..._releases import CURRENT_RELEASE, reading_as
from ...inversion.fwi import fwi
from ...inversion.history import FWIResult
from ...inversion.run import explained
from ...inversion.saving.archive import release_of
from ...inversion.unknown import default_unknowns
from ...io import write_image, write_model
from ...io._write import GRID_SUFFIXES
from ...rock.properties import OPTIONAL_ARRAYS, OPTIONAL_ROCK
from ...survey import Survey
from .. import jobfile, options, outputs, pictures
from ..executors import executor
from ..messages import Failed
from ..problem import problem


def run(arguments: Namespace) -> None:
    job = jobfile.load(arguments.job)
    formats = {"checkpoint": (".npz",), "file": GRID_SUFFIXES, "picture": outputs.PICTURES}
    if "picks" in job or job.get("fwi").get("estimate_wavelet", True):  # left open, the run may choose to
        formats["wavelets"] = (".npy",)
    elif "wavelets" in job.get("output"):
        raise ValueError(f"{job.path}: [output] wavelets needs [fwi] estimate_wavelet = true.")
    checkpoint = job.get("output").get("checkpoint") or outputs.default_path(job, "fwi", ".npz")
    # Only a run that goes on from a checkpoint has earlier results of its own to replace.
    replace = arguments.overwrite or (arguments.resume and checkpoint.exists())
    fix = "--resume to go on from it, or --overwrite" if checkpoint.exists() else "--overwrite"
    paths = outputs.claim(job, "fwi", formats, replace, fix)
    # Only HDF5 holds several properties.
    whole = paths["file"].suffix.lower() in (".h5", ".hdf5")
    release = release_of(checkpoint) if arguments.resume and checkpoint.exists() else CURRENT_RELEASE
    with executor(arguments.workers, arguments.scheduler) as pool, reading_as(release):
        task = problem(job, executor=pool)
        names = np.atleast_1d(job.get("fwi").get("parameter", default_unknowns(task.F.model)))
        apart = {
            name: paths["file"].with_stem(f"{paths['file'].stem}_{name}")
            for name in names
            if name in OPTIONAL_ROCK and not whole
        }
        for path in apart.values():
            outputs.check_writable(path, GRID_SUFFIXES, replace, fix)
        keywords = options.inversion(job, task.F, task.data, task.shots)
        keywords |= {"checkpoint": checkpoint, "resume": arguments.resume, "overwrite": arguments.overwrite}
        try:
            result = fwi(task.F, task.observed, progress=True, **keywords)
        except KeyboardInterrupt:
            if not checkpoint.exists():
                raise
            raise KeyboardInterrupt(f"Run again with --resume to go on from {checkpoint}.") from None
    start, survey = task.F.model, task.F.survey
    if "niter" in keywords:
        print(_history(result))
    if result.fit and "niter" in keywords and keywords.get("method") not in ("adam", "lbfgs"):
        print(explained(result.fit))
    try:
        final = result.model or start
        write_model(
            paths["file"],
            final if whole else final.replace(**dict.fromkeys(OPTIONAL_ARRAYS)),
            overwrite=replace,
        )
        print(f"Wrote {paths['file']}")
        for name, path in apart.items():
            write_image(path, getattr(final, name), final, overwrite=replace)
            print(f"Wrote {path}")
        if result.wavelets:
            _write_wavelets(paths["wavelets"], result, survey)
        pictures.save(pictures.inverted(start, survey, result), paths["picture"], "fwi")
    except OSError as error:
        cause = (error.strerror or str(error)).rstrip(".")
        raise OSError(f"{cause}. The result is safe in {checkpoint}: --resume writes it again.") from error
    if result.verdict and result.verdict.level == "failed":
        raise Failed("The inversion failed, for the reasons above. All that it has is saved.")


def _history(result: FWIResult) -> str:
    lines = ["Iteration  Band (Hz)  Misfit before  Misfit after  Step (m/s)  Gradient error"]
    for number, it in enumerate(result.history, 1):
        band = "full" if it.frequency is None else f"< {it.frequency:g}"
        error = "-" if it.error is None else f"{it.error:.1%}"
        after = "-" if it.misfit_after is None else f"{it.misfit_after:.4g}"
        lines.append(f"{number:9}{band:>11}{it.misfit:15.4g}{after:>14}{it.step:12.1f}{error:>16}")
    return "\n".join(lines)


def _write_wavelets(path: Path, result: FWIResult, survey: Survey) -> None:
    """A row for each shot, as [wavelet] file reads it. Shots that were left out get the others' mean."""
    mean = np.mean(list(result.wavelets.values()), axis=0)
    save_array(path, np.array([result.wavelets.get(shot, mean) for shot in range(survey.nshots)]))
    print(f"Wrote {path}")
