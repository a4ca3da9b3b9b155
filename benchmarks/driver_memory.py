"""What a whole 3D inversion or LSRTM holds, in model-sized float32 fields, beside one shot's own memory."""

from __future__ import annotations

import argparse
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from cases import table
from measure import apart, measured

import pylops_probe as pp
from pylops_probe.inversion.lsrtm import solver_bytes
from pylops_probe.inversion.settings import Settings

SHAPE = (200, 200, 100)
RUNS = {
    "fwi(passes=8), the default": {"passes": 8},
    "The same on the model's grid": {"passes": 2, "coarsen": False},
    "With tv": {"passes": 0.5, "tv": 1.0},
    "L-BFGS": {"niter": 7, "method": "lbfgs", "shots": [0], "coarsen": False},
    "SPG": {"niter": 2, "shots": [0]},
    "Gauss-Newton": {"niter": 1, "shots": [0], "method": pp.GaussNewton(niter=2, keep=0)},
    "lsrtm, cg": {"niter": 2, "shots": [0], "method": "cg"},
}


def problem(shape: tuple[int, int, int]) -> tuple[pp.Modeling, np.ndarray, np.ndarray]:
    """Short records, so that a shot's own memory is small and hides nothing of the driver's."""
    earth = pp.datasets.faulted(shape)
    line = np.arange(100.0, 701, 100)
    sources = [[x, y, 50.0] for x in (250, 550) for y in (250, 550)]
    survey = pp.Survey(sources, [[x, y, 50.0] for x in line for y in line], pp.ricker(7, 100, 0.008), 0.008)
    F = pp.Modeling(earth.start, survey, vmax=4200)
    return F, F(earth.true.vp), np.broadcast_to(np.arange(shape[-1]) >= earth.water_rows, shape)


def fields(name: str) -> list:
    warnings.simplefilter("ignore")
    for shape in ((36, 36, 30), SHAPE):  # the first builds the kernels
        (F, data, rock), options = problem(shape), dict(RUNS[name])
        shot = measured(
            lambda F=F, data=data: pp.Misfit(F, data).value_and_grad(F.model.vp, shots=[0]) and 0
        )[2]
        if name.startswith("lsrtm"):
            run, planned = partial(pp.lsrtm, F, data, subtract=True, **options), solver_bytes(F, options)
            peak = measured(run)[2]
            continue
        if "tv" in options:
            options["tv"] = 0.9999 * pp.total_variation(F.model.vp, spacing=F.model.spacing)
        options |= {"bounds": (1400, 4200), "mask": rock}
        with tempfile.TemporaryDirectory() as folder:
            peak = measured(
                partial(pp.fwi, F, data, quiet=True, checkpoint=Path(folder, "run.npz"), **options)
            )[2]
        planned = Settings(F, **options).nbytes
    return [name, *(n / F.model.vp.nbytes for n in (shot, peak, peak - shot, planned))]


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--only", nargs="+", default=[""], help="run the rows whose names hold one of these")
    words = options.parse_args().only
    rows = [apart(fields, name) for name in RUNS if any(word in name for word in words)]
    table(["Run", "one shot", "whole run", "the difference", "what `plan` counts"], rows)


if __name__ == "__main__":
    main()
