"""``pylops-probe rtm``."""

from __future__ import annotations

from argparse import Namespace

from ...inversion.rtm import rtm
from .. import jobfile, migration, options, pictures
from ..executors import executor
from ..problem import problem


def run(arguments: Namespace) -> None:
    job = jobfile.load(arguments.job)
    paths = migration.claim(job, "rtm", arguments.overwrite)
    with executor(arguments.workers, arguments.scheduler) as pool:
        task = problem(job, executor=pool)
        model = task.F.model
        keywords, water = options.migration(job, "rtm", task.F, task.data), options.water_mute(job, model)
        image = rtm(task.F, task.observed, progress=True, **keywords)
    if water is not None:
        image = image * water.diag.reshape(model.shape).astype(image.dtype)
    migration.write(paths["file"], image, model, arguments.overwrite)
    pictures.save(pictures.migrated(image, model, "RTM", keywords.get("imaging")), paths["picture"], "rtm")
