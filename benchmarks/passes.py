"""What `fwi(passes=)` finds, with nothing given but the bounds, the mask and `estimate_wavelet`."""

from __future__ import annotations

import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from cases import OUT, Case, line_survey, marmousi_1d, overthrust, parser, table

import pylops_probe as pp
from pylops_probe.cli import main as command

STREAMER = """\
[model]
file = "{folder}/start.sgy"
spacing = 40
[data]
file = "{folder}/line.sgy"
[wavelet]
frequency = 6
[water_mute]
depth = 420
[fwi]
passes = 24
bounds = [1400, 4800]
estimate_wavelet = true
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
    errors = [round(float(np.sqrt(np.mean((each.vp - true)[:, 11:] ** 2)))) for each in (start, result)]
    table(["Streamer line: start (m/s)", "result (m/s)", "s"], [[*errors, round(seconds)]])


def skipping(_: Path) -> None:
    """Data without low frequencies, and a start that is far too slow."""
    earth = pp.datasets.faulted((241, 61))
    survey = line_survey(earth.true, np.linspace(100, 5900, 16), (50.0, 50.0), 7.0, 3.6)
    wavelet = pp.ricker(7.0, survey.nt, survey.dt, delay=0.5)[None]
    one = pp.Survey(survey.sources[:1], survey.sources[:1], wavelet, survey.dt)
    survey = pp.Survey(survey.sources, survey.receivers, (pp.BandPass(one, low=4.0) @ wavelet)[0], survey.dt)
    case = Case("Faulted, from a slow gradient", earth.true, earth.start, survey, earth.water_rows, 4500.0)
    below = np.arange(61) - earth.water_rows
    case = replace(
        case, start=earth.start.replace(vp=np.where(case.mask, 1650 + 28.0 * below, 1500).astype("f4"))
    )
    runs = {loss: {"loss": loss} for loss in ("l2", "envelope", "adaptive")}
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        found = invert(case, runs, passes=20, continuation=[])
    draw(case, {f'loss="{loss}"': found[loss] for loss in ("l2", "adaptive")}, "skipping", (13, 5))


def main() -> None:
    parts = {part.__name__: part for part in (marmousi, lbfgs, paper, streamer, skipping)}
    options = parser(__doc__)
    options.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    args = options.parse_args()
    OUT.mkdir(exist_ok=True)
    for name in args.only:
        parts[name](args.models)


if __name__ == "__main__":
    main()
