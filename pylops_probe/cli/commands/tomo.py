"""``pylops-probe tomo``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ... import plot
from ...io import write_model
from ...picks import Picks, offsets_of
from ...traveltime.tomography import Tomogram, tomography
from .. import land, outputs, pictures
from ..executors import executor
from ..model_table import job_model
from ..survey_tables import job_shots


def run(arguments: Namespace) -> None:
    job = land.job_of(arguments)
    options = job.get("tomography")
    path = job.get("output").get("tomogram") or outputs.default_path(job, "tomo", ".h5")
    picture = Path(arguments.picture or outputs.default_path(job, "tomo", ".png")).expanduser()
    outputs.check_writable(path, (".h5", ".hdf5"), arguments.overwrite)  # only HDF5 holds the surface
    outputs.check_writable(
        picture, outputs.PICTURES, arguments.overwrite or pictures.drawn_by(picture, "tomo")
    )
    outputs.check_not_data(job, path)
    shots = job_shots(job) if "data" in job else None
    picks, start = land.job_picks(job, shots), None
    if options.pop("start", False):
        if Path(job.get("model").get("file", "")).resolve() == path.resolve():
            raise ValueError(
                f"{job.path}: [tomography] start = true would replace its own start, {path}. Set [output] "
                "tomogram."
            )
        start = job_model(job, shots)
    with executor(arguments.workers, arguments.scheduler) as pool, job.table("tomography"):
        result = tomography(picks, start, executor=pool, **options)
    write_model(path, result.model, overwrite=arguments.overwrite)
    print(f"Wrote {path}")
    pictures.save(_figure(picks, result), picture, "tomo")


def _figure(picks: Picks, result: Tomogram) -> Figure:
    figure = Figure(figsize=(13, 9 if result.model.ndim == 2 else 13), layout="constrained")
    axes = figure.subplot_mosaic(
        [["model", "model"], ["times", "errors"]], height_ratios=(result.model.ndim - 1, 1)
    )
    title = "Tomogram, greyed out where no ray passes"
    plot.model(result.model, coverage=result.coverage, title=title, cmap="turbo", ax=axes["model"])
    plot.picks(picks, times=result.times, ax=axes["times"])
    picked = np.isfinite(picks.times)
    axes["errors"].plot(
        offsets_of(picks)[picked], 1e3 * (picks.times - result.times)[picked], "k.", ms=3, rasterized=True
    )
    title = f"RMS {1e3 * result.rms:.3g} ms; on held-out shots {1e3 * result.held_out_rms:.3g} ms"
    axes["errors"].set(xlabel="Offset (m)", ylabel="Pick less modelled time (ms)", title=title)
    return figure
