"""``pylops-probe rtm``."""

from __future__ import annotations

from argparse import Namespace

from ...inversion.angle_gathers import angle_gathers
from ...inversion.rtm import rtm
from ...io import write_image
from .. import jobfile, migration, options, pictures
from ..executors import executor
from ..problem import problem

_AS_FOR_RTM = ("shots", "data_operator", "subtract", "estimate_wavelet")


def run(arguments: Namespace) -> None:
    job = jobfile.load(arguments.job)
    paths = migration.claim(job, "rtm", arguments.overwrite)
    with executor(arguments.workers, arguments.scheduler) as pool:
        task = problem(job, executor=pool)
        model = task.F.model
        keywords, water = options.migration(job, "rtm", task.F, task.data), options.water_mute(job, model)
        places = options.gather_places(job, model) if "gathers" in paths else None
        image = rtm(task.F, task.observed, progress=True, **keywords)
        if water is not None:
            image = image * water.diag.reshape(model.shape).astype(image.dtype)
        migration.write(paths["file"], image, model, arguments.overwrite)
        gathers = None
        if places:
            shared = {key: keywords[key] for key in _AS_FOR_RTM if key in keywords}
            gathers = angle_gathers(task.F, task.observed, progress=True, **places, **shared)
            write_image(paths["gathers"], gathers, model, overwrite=arguments.overwrite)
            print(f"Wrote {paths['gathers']}; the gathers' mean flatness is {gathers.flatness.mean():.2f}")
    figure = pictures.migrated(image, model, "RTM", keywords.get("imaging"), angles=gathers)
    pictures.save(figure, paths["picture"], "rtm")
