"""Memory in 3D: a gradient's fields beyond modelling's, and with --large a terabyte's history on a desk."""

from __future__ import annotations

import argparse
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from cases import Case, cube, table
from measure import apart, measured, resident

import pylops_probe as pp

SHAPE = (160, 160, 100)
LARGE = (700, 700, 190)


def fields(storage: object, seconds: float) -> list:
    """In 4 s the wave reaches every cell, and can come back from nearly all."""
    for shape, record in (((70, 70, 30), 0.4), (SHAPE, seconds)):  # the first builds the kernels
        case = cube(shape, 400.0, record, 6.0)
        F = case.modeling()
        data, _, modelling = measured(partial(F, case.true.vp))
        misfit = pp.Misfit(F, data, storage=storage)
        gradient = measured(partial(misfit.value_and_grad, case.start.vp))[2]
    megabytes = (round(n / 1e6) for n in (modelling, gradient, misfit.report.peak_bytes))
    return [repr(storage), f"{seconds:g} s", *megabytes, (gradient - modelling) / case.start.vp.nbytes]


def large_case() -> Case:
    return replace(cube(LARGE, 1000.0, 4.5), vmax=6500.0)  # the paper's upper bound


def observe(path: Path) -> None:
    case = large_case()
    np.save(path, case.modeling()(case.true.vp))


def large_gradient(path: Path) -> None:
    case = large_case()
    F, data = case.modeling(), np.load(path)
    del case
    storage = pp.AlignedProbes()
    print(F, F.plan(storage), sep="\n", flush=True)
    misfit = pp.Misfit(F, data, storage=storage)
    _, seconds, _ = measured(lambda: misfit.value_and_grad(F.model.vp))
    plan, report = F.plan(storage), misfit.report
    rows = [
        ["Every step of the whole model (TB)", plan.steps * F.model.vp.nbytes / 1e12],
        ["Every step of the cells that the shot reaches (TB)", plan.full_bytes / 1e12],
        ["Seconds, kernel builds included", round(seconds)],
        ["Peak of the process (GB)", resident("VmHWM") / 1e9],
        ["report.peak_bytes (GB)", report.peak_bytes / 1e9],
        ["report.error", report.error],
        ["report.balanced_error", report.balanced_error],
    ]
    table([repr(storage), ""], rows)


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--large", action="store_true")
    if options.parse_args().large:
        with tempfile.TemporaryDirectory() as folder:
            for step in (observe, large_gradient):
                apart(step, Path(folder) / "data.npy")
        return
    runs = [(storage, 4.0) for storage in (pp.AlignedProbes(), pp.AlignedProbes(8), pp.PackedSnapshots())]
    header = [
        "Storage",
        "record",
        "modelling (MB)",
        "gradient (MB)",
        "reported (MB)",
        "extra model-sized fields",
    ]
    table(header, [apart(fields, *run) for run in runs])


if __name__ == "__main__":
    main()
