"""``pylops-probe lsrtm``."""

from __future__ import annotations

from argparse import Namespace

import numpy as np
import pylops

from ...imaging import SubsurfaceOffsets
from ...inversion.lsrtm import lsrtm
from .. import jobfile, migration, options, pictures
from ..executors import executor
from ..problem import problem


def run(arguments: Namespace) -> None:
    job = jobfile.load(arguments.job)
    paths = migration.claim(job, "lsrtm", arguments.overwrite)
    with executor(arguments.workers, arguments.scheduler) as pool:
        task = problem(job, executor=pool)
        model = task.F.model
        keywords, weights = options.migration(job, "lsrtm", task.F, task.data), options.water_mute(job, model)
        imaging, scaling = keywords.get("imaging"), keywords.pop("preconditioner", None)
        if scaling is not None:
            weights = scaling if weights is None else weights @ scaling
        if weights is not None and isinstance(imaging, SubsurfaceOffsets):
            weights = pylops.BlockDiag([weights] * np.size(imaging.offsets))
        result = lsrtm(task.F, task.observed, preconditioner=weights, progress=True, **keywords)
    print(f"Residual: {result.residuals[-1]:.1%} of the first, after {len(result.residuals) - 1} iterations")
    migration.write(paths["file"], result.image, model, arguments.overwrite)
    figure = pictures.migrated(result.image, model, "LSRTM", imaging, result.residuals)
    pictures.save(figure, paths["picture"], "lsrtm")
