"""Memory in 3D: a gradient's fields beyond modelling's, and with --large a terabyte's history on a desk."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import numpy as np
from cases import Case, cube, table
from measure import apart, measured, resident, warm

import pylops_probe as pp

SHAPE = (160, 160, 100)
LARGE = (520, 520, 200)


def fields(rank: int, seconds: float, edges: bool | None) -> list:
    """The whole grid is stepped, so that a longer record does not simply reach more cells."""
    case = cube(SHAPE, 400.0, seconds, 6.0)
    F = case.modeling(moving_box=False, space_order=4)
    data, _, modelling = (
        measured(lambda: F(case.true.vp)) if seconds > 1 else warm(lambda: F(case.true.vp), 1)
    )
    storage, short = pp.AlignedProbes(rank, edges=edges), cube(SHAPE, 400.0, 0.4, 6.0)
    G = F.replace(survey=short.survey)
    pp.Misfit(G, np.ones((G.survey.ntraces, G.survey.nt)), storage=storage).value_and_grad(short.start.vp)
    misfit = pp.Misfit(F, data, storage=storage)
    gradient = measured(lambda: misfit.value_and_grad(case.start.vp))[2]
    extra = (gradient - modelling) / case.start.vp.nbytes
    return [
        repr(storage),
        f"{seconds:g} s",
        *(round(n / 1e6) for n in (modelling, gradient, misfit.report.peak_bytes)),
        extra,
    ]


def large_case() -> Case:
    return cube(LARGE, 3000.0, 4.0)


def observe(path: Path) -> None:
    case = large_case()
    np.save(path, case.modeling()(case.true.vp))


def large_gradient(path: Path) -> None:
    case = large_case()
    F, data = case.modeling(), np.load(path)
    del case
    storage = pp.AlignedProbes(8)
    print(F, F.plan(storage), sep="\n", flush=True)
    misfit = pp.Misfit(F, data, storage=storage)
    _, seconds, _ = measured(lambda: misfit.value_and_grad(F.model.vp))
    history = F.plan(storage).full_bytes
    table(
        [
            "Full history (TB)",
            "seconds",
            "peak of the process (GB)",
            "report.peak_bytes (GB)",
            "report.error",
        ],
        [
            [
                history / 1e12,
                round(seconds),
                resident("VmHWM") / 1e9,
                misfit.report.peak_bytes / 1e9,
                misfit.report.error,
            ]
        ],
    )


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--large", action="store_true")
    if options.parse_args().large:
        with tempfile.TemporaryDirectory() as folder:
            for step in (observe, large_gradient):
                apart(step, Path(folder) / "data.npy")
        return
    runs = [(8, 0.4, None), (16, 0.4, None), (8, 0.4, True), (8, 4.0, None)]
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
