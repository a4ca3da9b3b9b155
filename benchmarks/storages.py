"""Every storage on the paper's shot at x = 10 km, on one thread.

overhead  the time of a gradient, in modelling runs; and over that with Snapshots, on every 2D case
errors    a plot of error against measured memory
cases     a plot of the balanced error against the stored bytes, for probes and packing, on every case
records   the paper's table 1: time and memory as the record grows, with the whole grid stepped
bias      the error of the mean of many draws
"""

from __future__ import annotations

import os
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from accuracy import accuracy_cases, scores
from cases import OUT, Case, all_cases, fitted, overthrust, relative, run_parts, table
from measure import apart, measured, warm

import pylops_probe as pp

RANKS = (4, 8, 16, 32, 64)
PROBED = (
    pp.AlignedProbes,
    pp.QRProbes,
    pp.FourierProbes,
    pp.HutchPPProbes,
    pp.RademacherProbes,
    pp.GaussianProbes,
)
UNPROBED = [pp.FullStorage(), pp.Snapshots(), pp.Checkpointing(10), pp.BoundarySaving()]
GROWING = [
    pp.FullStorage(),
    pp.FourierProbes(16),
    pp.QRProbes(16),
    pp.Checkpointing(10),
    pp.BoundarySaving(),
    pp.Snapshots(),
    pp.PackedSnapshots(),
    pp.AlignedProbes(),
]
TOLS = (0.2, 0.1, 0.05, 0.015)
SECONDS = (3.0, 6.0, 12.0)
DRAWS = (1, 4, 16, 64)
FLOOR = 1e-5  # where exact gradients are drawn


def the_case(models: Path, seconds: float = 3.0) -> Case:
    case = overthrust(models / "overthrust_model_2D.h5").only([48])
    wavelet = pp.ricker(8.0, round(seconds / 0.004) + 1, 0.004)
    return replace(case, survey=pp.Survey(case.survey.sources, case.survey.receivers, wavelet, 0.004))


def run(
    models: Path, storages: list, seconds: float, repeats: int, moving_box: bool = True
) -> list[tuple[np.ndarray, float, int]]:
    """Each storage's gradient below the water, its seconds and its bytes."""
    warnings.simplefilter("ignore", pp.PoorGradientWarning)
    case = the_case(models, seconds)
    F = case.modeling(threads=1, moving_box=moving_box)
    data, m = F(case.true.vp), case.start.vp.astype(float) ** -2

    def gradient(storage: object) -> np.ndarray:
        return pp.Misfit(
            F, data, storage=storage, parameter="squared_slowness", mask=case.mask
        ).value_and_grad(m)[1]

    return [warm(lambda storage=storage: gradient(storage), repeats) for storage in storages]


def in_modelling_runs(models: Path) -> list[list]:
    """Timed in turns, since the machine's speed drifts."""
    warnings.simplefilter("ignore", pp.PoorGradientWarning)
    case = the_case(models)
    F = case.modeling(threads=1)
    data, works = F(case.true.vp), {"Modelling": F, "Modelling, whole grid": F.replace(moving_box=False)}
    for storage in (
        pp.Snapshots(),
        pp.AlignedProbes(),
        pp.PackedSnapshots(),
        pp.AlignedProbes(8),
        pp.QRProbes(16),
        pp.AlignedProbes(tol=0.05),
    ):
        works[repr(storage)] = lambda s=storage: pp.Misfit(F, data, storage=s).value_and_grad(case.start.vp)
    best = np.min([[measured(work)[1] for work in works.values()] for _ in range(12)], axis=0)
    return [[name, seconds, seconds / best[0]] for name, seconds in zip(works, best, strict=True)]


def over_snapshots(models: Path) -> list[list]:
    """The middle shot of each 2D case, timed in turns."""
    storages, rows = [pp.Snapshots(), pp.AlignedProbes(), pp.PackedSnapshots()], []
    for case in (case.spread(1) for case in all_cases(models)):
        F = case.modeling(threads=1)
        data = F(case.true.vp)
        misfits = [[pp.Misfit(F, data, storage=storage) for storage in storages] for _ in range(6)]
        seconds = [[measured(partial(m.value_and_grad, case.start.vp))[1] for m in turn] for turn in misfits]
        best = np.min(seconds, axis=0)
        rows.append([case.name, best[0], *best[1:] / best[0]])
    return rows


def overhead(models: Path) -> None:
    table(["", "Snapshots, s", "Aligned probes, times that", "Packed"], apart(over_snapshots, models))
    table(["", "s", "modelling runs"], apart(in_modelling_runs, models))


def errors(models: Path) -> None:
    packed = [pp.PackedSnapshots(tol=tol) for tol in TOLS]
    storages = [pp.AlignedProbes(), *UNPROBED, *packed] + [kind(rank) for kind in PROBED for rank in RANKS]
    results = dict(zip(storages, apart(run, models, storages, 3.0, 1), strict=True))
    exact = results[pp.FullStorage()][0]
    points = {s: (nbytes / 1e6, relative(g, exact)) for s, (g, _, nbytes) in results.items()}
    table(["Storage", "MB", "error", "s"], [[repr(s), *points[s], results[s][1]] for s in storages])

    figure, ax = plt.subplots(figsize=(8, 5.5), layout="constrained")
    for kind in PROBED:
        ax.loglog(*np.transpose([points[kind(rank)] for rank in RANKS]), "o-", label=kind.__name__)
    ax.loglog(*np.transpose([points[storage] for storage in packed]), "s-", label="PackedSnapshots")
    ax.loglog(*points[pp.AlignedProbes()], "C0*", markersize=16, label="AlignedProbes(), the default")
    for storage, marker in zip(UNPROBED, "sD^v", strict=True):
        ax.loglog(points[storage][0], max(points[storage][1], FLOOR), "k" + marker, label=repr(storage))
    ax.set(
        xlabel="Measured peak memory of one gradient (MB)",
        ylabel=f"Relative error (at least {FLOOR:g} drawn)",
    )
    ax.set_title(f"Overthrust, shot at x = 10 km; ranks {', '.join(map(str, RANKS))}")
    ax.grid(alpha=0.3, which="both")
    ax.legend(ncols=2, fontsize="small", loc="upper right")
    figure.savefig(OUT / "error_memory.png", dpi=100)


def cases(models: Path) -> None:
    warnings.simplefilter("ignore", pp.PoorGradientWarning)
    dense = [pp.AlignedProbes(rank) for rank in RANKS[1:4]]
    storages = [pp.AlignedProbes(), *dense, *(pp.PackedSnapshots(tol=tol) for tol in TOLS)]
    figure, axes = plt.subplots(3, 3, figsize=(11, 8.5), sharex=True, sharey=True, layout="constrained")
    for ax, case in zip(axes.flat, accuracy_cases(models, shots=1), strict=True):
        (found,) = scores(case, storages)
        thin, *points = [(score.fields, 100 * score.balanced) for score in found]
        probed, packed = points[: len(dense)], points[len(dense) :]
        ax.loglog(*np.transpose(probed), "C0o-", label=f"AlignedProbes(rank), {RANKS[1]} to {RANKS[3]}")
        ax.loglog(*thin, "C0*", markersize=16, label="AlignedProbes()")
        ax.loglog(*np.transpose(packed), "C1s-", label=f"PackedSnapshots(tol), {TOLS[0]} to {TOLS[-1]}")
        usual = packed[TOLS.index(pp.PackedSnapshots().tol)]
        ax.loglog(*usual, "C1*", markersize=16, label="PackedSnapshots()")
        ax.set_title(case.name)
        ax.grid(alpha=0.3, which="both")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")
    figure.supxlabel("All that the storage holds for one shot (fields)")
    figure.supylabel("Balanced error of the gradient (%)")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(OUT / "probed_and_packed.png", dpi=100)


def records(models: Path) -> None:
    columns = [apart(run, models, GROWING, seconds, 2, False) for seconds in SECONDS]
    rows = [
        [repr(storage), *(f"{column[i][1]:.1f} s, {column[i][2] / 1e6:.0f} MB" for column in columns)]
        for i, storage in enumerate(GROWING)
    ]
    table(["Record", *(f"{seconds:g} s" for seconds in SECONDS)], rows)


def bias(models: Path) -> None:
    """Without bias, four times the draws halve the error."""
    warnings.simplefilter("ignore", pp.PoorGradientWarning)
    case = the_case(models)
    F = case.modeling()
    data, m = F(case.true.vp), case.start.vp.astype(float) ** -2
    settings = {"parameter": "squared_slowness", "mask": case.mask}
    exact = pp.Misfit(F, data, storage=pp.Snapshots(), **settings).value_and_grad(m)[1]
    rows = []
    for kind in PROBED:
        misfit, total = pp.Misfit(F, data, storage=kind(16), **settings), np.zeros(exact.shape)
        rows.append([repr(kind(16))])
        for count in range(1, DRAWS[-1] + 1):
            total += misfit.value_and_grad(m)[1]
            misfit.redraw()
            if count in DRAWS:
                rows[-1].append(f"{relative(total / count, exact):.2f}")
        rows[-1].append(f"{fitted(total, exact):.2f}")
    table(["Draws", *map(str, DRAWS), f"{DRAWS[-1]}, at its best scale"], rows)


if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = "1"
    run_parts(__doc__, overhead, errors, cases, records, bias)
