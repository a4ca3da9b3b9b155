"""``pylops-probe fwi``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

import numpy as np

from ..._files import save_array
from ...inversion.fwi import fwi
from ...inversion.history import FWIResult
from ...io import write_model
from ...io._write import GRID_SUFFIXES
from ...model import Model
from ...survey import Survey
from .. import jobfile, options, outputs, pictures
from ..executors import executor
from ..problem import problem


def run(arguments: Namespace) -> None:
    job = jobfile.load(arguments.job)
    formats = {"checkpoint": (".npz",), "file": GRID_SUFFIXES, "picture": outputs.PICTURES}
    if job.get("fwi").get("estimate_wavelet"):
        formats["wavelets"] = (".npy",)
    elif "wavelets" in job.get("output"):
        raise ValueError(f"{job.path}: [output] wavelets needs [fwi] estimate_wavelet = true.")
    checkpoint = job.get("output").get("checkpoint") or outputs.default_path(job, "fwi", ".npz")
    # Only a run that goes on from a checkpoint has earlier results of its own to replace.
    replace = arguments.overwrite or (arguments.resume and checkpoint.exists())
    fix = "--resume to go on from it, or --overwrite" if checkpoint.exists() else "--overwrite"
    paths = outputs.claim(job, "fwi", formats, replace, fix)
    with executor(arguments.workers, arguments.scheduler) as pool:
        task = problem(job, executor=pool)
        keywords = options.inversion(job, task.F)
        keywords |= {"checkpoint": checkpoint, "resume": arguments.resume, "overwrite": arguments.overwrite}
        try:
            result = fwi(task.F, task.data, progress=True, **keywords)
        except KeyboardInterrupt:
            if not checkpoint.exists():
                raise
            raise KeyboardInterrupt(f"Run again with --resume to go on from {checkpoint}.") from None
    start = task.F.model
    print(_history(result))
    write_model(paths["file"], Model(result.vp, start.spacing, start.origin), overwrite=replace)
    print(f"Wrote {paths['file']}")
    if "wavelets" in paths:
        _write_wavelets(paths["wavelets"], result, task.F.survey)
    pictures.save(pictures.inverted(start, result), paths["picture"], "fwi")


def _history(result: FWIResult) -> str:
    lines = ["Iteration  Band (Hz)  Misfit before  Misfit after  Step (m/s)  Gradient error"]
    for number, it in enumerate(result.history, 1):
        band = "full" if it.frequency is None else f"< {it.frequency:g}"
        error = "-" if it.error is None else f"{it.error:.1%}"
        lines.append(
            f"{number:9}{band:>11}{it.misfit:15.4g}{it.misfit_after:14.4g}{it.step:12.1f}{error:>16}"
        )
    return "\n".join(lines)


def _write_wavelets(path: Path, result: FWIResult, survey: Survey) -> None:
    wavelets = np.zeros((survey.nshots, survey.nt))
    for shot, estimate in result.wavelets.items():
        wavelets[shot] = estimate
    save_array(path, wavelets)
    print(f"Wrote {path}")
