"""What `fwi(passes=)` finds, with nothing given but the bounds and the mask."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from cases import OUT, Case, marmousi_1d, overthrust, run_parts, table

import pylops_probe as pp
from pylops_probe.cli import main as command

STREAMER = """\
[model]
file = "{folder}/start.sgy"
spacing = 40
[data]
file = "{folder}/line.sgy"
[water_mute]
depth = 420
"""


def invert(case: Case, runs: dict[str, dict[str, Any]], **common: Any) -> dict[str, np.ndarray]:
    F = case.modeling()
    data, models, rows = F(case.true.vp), {}, []
    for name, options in runs.items():
        options = {"bounds": (1400, case.vmax), "mask": case.mask} | common | options
        started = time.perf_counter()
        result = pp.fwi(F, data, **options)
        seconds, models[name] = time.perf_counter() - started, result.vp
        rows.append([name, round(case.error(result.vp)), f"{result.fit.explained_after:.2%}", round(seconds)])
    print(f"\n{case.name}: the start is {case.error(case.start.vp):.0f} m/s off")
    table(["", "RMS error (m/s)", "data explained", "s"], rows)
    return models


def draw(case: Case, panels: dict[str, np.ndarray], name: str, size: tuple[float, float]) -> None:
    panels = {"Start": case.start.vp, **panels, "True model": case.true.vp}
    columns = 1 if len(panels) < 4 else 2
    figure, axes = plt.subplots(len(panels) // columns, columns, figsize=size, layout="constrained")
    style = {"cmap": "turbo", "vmin": max(case.true.vp.min(), 1450), "vmax": case.true.vp.max()}
    for ax, (title, vp) in zip(axes.flat, panels.items(), strict=True):
        title += f": {case.error(vp):.0f} m/s off" * (title != "True model")
        pp.plot.model(case.start.replace(vp=vp), title=title, ax=ax, **style)
    figure.savefig(OUT / f"{name}.png", dpi=80)


def marmousi(models: Path) -> None:
    case = marmousi_1d(models)
    runs = {
        "fwi(passes=15)": {},
        "Full band only": {"continuation": []},
        "Full band only, on the model's grid": {"continuation": [], "coarsen": False},
    }
    draw(case, dict([*invert(case, runs, passes=15).items()][:1]), "marmousi_fwi", (9, 9))


def lbfgs(models: Path) -> None:
    invert(marmousi_1d(models), {"L-BFGS": {"method": "lbfgs"}}, passes=15)


def paper(models: Path) -> None:
    case = overthrust(models / "overthrust_model_2D.h5")
    draw(case, invert(case, {"fwi(passes=8)": {}}, passes=8, bounds=(1300, 6500)), "overthrust_fwi", (11, 9))


def streamer(models: Path) -> None:
    folder = (models.parent / "streamer").resolve()
    with tempfile.TemporaryDirectory() as scratch:
        job = Path(scratch, "job.toml")
        job.write_text(STREAMER.format(folder=folder))
        started = time.perf_counter()
        command(["fwi", str(job)])
        seconds, result = time.perf_counter() - started, pp.io.read_model(Path(scratch, "job_fwi.segy"))
        (OUT / "streamer_fwi.png").write_bytes(Path(scratch, "job_fwi.png").read_bytes())
    true, start = np.load(folder / "true40.npy"), pp.io.read_model(folder / "start.sgy", spacing=40)
    errors = [round(float(np.sqrt(np.mean((model.vp - true)[:, 11:] ** 2)))) for model in (start, result)]
    table(["Streamer line: start (m/s)", "result (m/s)", "s"], [[*errors, round(seconds)]])


def skipping(_: Path) -> None:
    """Two starts that are out of phase: for a fast disc in a ring, and for layers between two wells."""

    def ring(count: int) -> np.ndarray:
        angles = 0.1 + 2 * np.pi * np.arange(count) / count
        return 1000 + 930 * np.c_[np.cos(angles), np.sin(angles)]

    start, wavelet = pp.Model(np.full((101, 101), 3000.0, "f4"), 20.0), pp.ricker(14.0, 250, 0.004)
    x, z = 20.0 * np.indices(start.shape)
    disc = start.vp + 600 * (np.hypot(x - 1000, z - 1000) < 600)
    layers = 3800 + 0.1 * z + 150 * np.sin((z + 0.1 * x) / 120)
    wells = ([[at, depth] for depth in np.linspace(40, 1960, count)] for at, count in ((40, 16), (1960, 120)))
    runs = {f'loss="{loss}"': {"loss": loss, "continuation": []} for loss in ("l2", "envelope", "adaptive")}
    for name, true, points in (("disc", disc, (ring(16), ring(120))), ("wells", layers, tuple(wells))):
        case = Case(name, start.replace(vp=true), start, pp.Survey(*points, wavelet, 0.004), 0, 4400.0)
        found = invert(case, runs | {"L2, in the bands that fwi chooses": {}}, passes=15, bounds=(2400, 4400))
        draw(case, {key: found[key] for key in ('loss="l2"', 'loss="adaptive"')}, f"skipping_{name}", (10, 8))


if __name__ == "__main__":
    run_parts(__doc__, marmousi, lbfgs, paper, streamer, skipping)
