"""The paper's inversion of the Overthrust model: 20 iterations of 20 random shots, in squared slowness.

By default it uses QRProbes(32). With --all it compares Snapshots with QR, Fourier and aligned probes on
the same batches. Every iteration is saved in --out, so a stopped run goes on where it was.
"""

from __future__ import annotations

import argparse
import json
import time
import warnings
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from cases import OUT, Case, overthrust, relative, save_json, table
from measure import apart, pool, warm

import pylops_probe as pp

RANKS = (4, 8, 16, 32)
KINDS = {"qr": pp.QRProbes, "fourier": pp.FourierProbes, "aligned": pp.AlignedProbes}
STORAGES = {"snapshots": pp.Snapshots()} | {f"{k}{r}": kind(r) for k, kind in KINDS.items() for r in RANKS}
DEEP_ROW = 100  # 2.5 km
RAISED_ROWS = 2  # 50 m
TRACES_KM = (5, 10, 15)
COLOURS = {"vmin": 1500, "vmax": 6000, "cmap": "turbo"}


def invert(case: Case, F: pp.Modeling, data: np.ndarray, name: str, out: Path) -> dict:
    """Run or resume one inversion."""
    result = pp.fwi(
        F,
        data,
        storage=STORAGES[name],
        niter=20,
        batch=20,
        bounds=(1300, 6500),
        mask=case.mask,
        parameter="squared_slowness",
        seed=0,
        progress=True,
        checkpoint=out / f"{name}.npz",
        resume=True,
    )
    summary = out / f"{name}.json"
    if not summary.exists():
        save_json(summary, {"misfit": pp.Misfit(F, data, storage=pp.Snapshots()).value(result.vp)})
    gradients = sum(1 + record.trials for record in result.history)
    seconds = sum(record.seconds for record in result.history)
    return json.loads(summary.read_text()) | {"vp": result.vp, "gradients": gradients, "seconds": seconds}


def costs(path: Path, names: list[str]) -> list[dict[str, float]]:
    """For each storage, the seconds a shot and the MB of a gradient of five shots on one thread."""
    warnings.simplefilter("ignore", pp.PoorGradientWarning)
    case = overthrust(path).spread(5)
    F = case.modeling(threads=1)
    data = F(case.true.vp)

    def gradient(name: str) -> None:
        pp.Misfit(F, data, storage=STORAGES[name]).value_and_grad(case.start.vp)

    runs = (warm(partial(gradient, name), 1) for name in names)
    return [{"s a shot": seconds / 5, "MB": nbytes / 1e6} for _, seconds, nbytes in runs]


def rms(case: Case, vp: np.ndarray, top: int) -> float:
    return float(np.sqrt(np.mean((vp - case.true.vp)[:, top:] ** 2)))


def scores(case: Case, vp: np.ndarray, unprobed: np.ndarray | None) -> dict[str, object]:
    start = case.start.vp
    # Deep reflectors come out too deep. Raising the update tells that error from the rest.
    raised = start + np.pad((vp - start)[:, RAISED_ROWS:], ((0, 0), (0, RAISED_ROWS)))
    errors = {
        "RMS error (m/s)": rms(case, vp, case.water_rows),
        "below 2.5 km": rms(case, vp, DEEP_ROW),
        "with the update raised 50 m": rms(case, raised, DEEP_ROW),
    }
    distance = "" if unprobed is None else relative(vp - start, unprobed - start)
    return {name: f"{error:.1f}" for name, error in errors.items()} | {"distance from unprobed": distance}


def draw_models(case: Case, runs: dict[str, dict], out: Path) -> None:
    """The paper's figure 2."""
    panels = {"True": case.true.vp, "Start": case.start.vp}
    names = sorted(runs, key=lambda name: getattr(STORAGES[name], "rank", 0))
    panels |= {repr(STORAGES[name]): runs[name]["vp"] for name in names}
    columns = 3 if len(panels) > 3 else 1
    rows = -(-len(panels) // columns)
    size = (15, 2.1 * rows) if columns > 1 else (10, 8)
    figure, axes = plt.subplots(rows, columns, figsize=size, sharex=True, sharey=True, layout="constrained")
    (x0, x1), (z0, z1) = np.array(case.true.extent) / 1000
    for ax, (title, vp) in zip(axes.flat, panels.items(), strict=False):
        picture = ax.imshow(vp.T, extent=(x0, x1, z1, z0), aspect="auto", **COLOURS)
        error = rms(case, vp, case.water_rows)
        ax.set(title=f"{title}: {error:.0f} m/s off" if error else title, xlabel="x (km)", ylabel="z (km)")
        ax.label_outer()
    axes.flat[0].vlines(TRACES_KM, z0, z1, colors="black", linewidths=1)
    for ax in axes.flat[len(panels) :]:
        ax.set_axis_off()
    figure.colorbar(picture, ax=axes, label="Velocity (m/s)", shrink=0.6)
    figure.savefig(out / "overthrust_models.png", dpi=100)


def draw_traces(case: Case, runs: dict[str, dict], out: Path) -> None:
    """The paper's figure 3."""
    figure, axes = plt.subplots(1, 3, figsize=(11, 5.5), sharey=True, layout="constrained")
    depth = np.arange(case.true.shape[1]) * case.true.spacing[1] / 1000
    shown = [name for name in ("snapshots", "qr16", "fourier16", "aligned8") if name in runs] or list(runs)
    for ax, x in zip(axes, TRACES_KM, strict=True):
        column = round(1000 * x / case.true.spacing[0])
        ax.plot(case.true.vp[column], depth, "k", lw=1, label="True")
        ax.plot(case.start.vp[column], depth, ":", color="gray", label="Start")
        for name in shown:
            width = 4 if name == "snapshots" else 1.2
            ax.plot(
                runs[name]["vp"][column],
                depth,
                lw=width,
                alpha=0.4 if width > 2 else 1,
                label=repr(STORAGES[name]),
            )
        ax.set(title=f"x = {x} km", xlabel="Velocity (m/s)", ylim=(depth[-1], 0))
    axes[0].set_ylabel("z (km)")
    axes[0].legend(loc="lower left")
    figure.savefig(out / "overthrust_traces.png", dpi=100)


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("model", type=Path, help="overthrust_model_2D.h5")
    options.add_argument("--storage", nargs="+", choices=STORAGES, default=["qr32"])
    options.add_argument("--all", action="store_true", help="run all 13 storages")
    options.add_argument("--cost", action="store_true", help="also measure a gradient's time and memory")
    options.add_argument("--workers", type=int, default=2)
    options.add_argument("--out", type=Path, default=OUT / "overthrust")
    args = options.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", pp.PoorGradientWarning)
    started, case = time.perf_counter(), overthrust(args.model)
    with pool(args.workers) as executor:
        F = case.modeling(executor=executor, threads=1)
        data = F(case.true.vp)
        initial = pp.Misfit(F, data).value(case.start.vp)
        runs = {
            name: invert(case, F, data, name, args.out) for name in (STORAGES if args.all else args.storage)
        }
    print(f"Wall time of this call, modelling the data included: {time.perf_counter() - started:.0f} s\n")

    rows = {"Start": scores(case, case.start.vp, None) | {"misfit": 1.0}}
    unprobed = runs["snapshots"]["vp"] if "snapshots" in runs else None
    for name, run in runs.items():
        spent = {"misfit": run["misfit"] / initial, "gradients": run["gradients"], "s": round(run["seconds"])}
        rows[repr(STORAGES[name])] = scores(case, run["vp"], unprobed) | spent
    if args.cost:
        for name, cost in zip(runs, apart(costs, args.model, list(runs)), strict=True):
            rows[repr(STORAGES[name])] |= cost
    header = list(max(rows.values(), key=len))
    table(["Storage", *header], [[name, *(row.get(key, "") for key in header)] for name, row in rows.items()])
    draw_models(case, runs, args.out)
    draw_traces(case, runs, args.out)
    print(f"Pictures are in {args.out}")


if __name__ == "__main__":
    main()
