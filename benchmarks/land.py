"""From raw land records to a model: real lines beside published picks, synthetic ones beside the truth.

The part `speed` needs: pip install pygimli. PYGIMLI_PYTHON may name another environment's Python that has it.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import psutil
from cases import OUT, run_parts, table
from measure import measured

import pylops_probe as pp
from pylops_probe.cli import jobfile, main
from pylops_probe.cli.problem import problem

JOB = """\
[data]
{data}
source_direction = [0, 1]
receiver_direction = [0, 1]
[model]
file = "line_tomo.h5"
[picks]
file = "line_picks.csv"
[fwi]
hold_out = 3
"""
DATA = {
    "refrapy": 'file = "{0}/*.dat"\ntopography = "{0}/field_example_02_topography.txt"\n'
    'datum = 608\naccept = "topography"',
    "pyrefra": 'file = "{0}/*.seg2"\nsources = "{0}/shots.geo"\nreceivers = "{0}/receivers.geo"',
}
PYGIMLI = """\
import sys, time, numpy, pygimli.physics.traveltime as tt
data = tt.load(sys.argv[1])
data["err"] = 0.0005 + 0 * data["t"]
manager, started = tt.TravelTimeManager(data), time.perf_counter()
manager.invert(verbose=False)
errors = numpy.array(manager.inv.response - data["t"])
print(time.perf_counter() - started, numpy.sqrt(numpy.mean(errors**2)))
"""


def _ms(values: np.ndarray) -> float:
    return 1e3 * float(np.sqrt(np.nanmean(np.square(values))))


def _published(field: Path, name: str) -> pp.Picks:
    if name == "pyrefra":
        folder = field / name
        shots = pp.io.read_shots(
            folder / "*.seg2", sources=folder / "shots.geo", receivers=folder / "receivers.geo"
        )
        return pp.io.read_picks(folder / "picks.dat", shots)
    return pp.io.read_picks(
        field / ("refrapy/field_example_02.sgt" if name == "refrapy" else "koenigsee.sgt"), datum=608
    )


def speed(models: Path) -> None:
    """Tomography of the published picks, beside pyGIMLi's with its defaults and errors of 0.5 ms."""
    rows = []
    for name in ("refrapy", "pyrefra", "koenigsee"):
        picks, seconds = _published(models.parent / "field", name), []
        for _ in range(2):
            started, result = time.perf_counter(), pp.tomography(picks, quiet=True)
            seconds.append(time.perf_counter() - started)
        with tempfile.TemporaryDirectory() as scratch:
            pp.io.write_picks(path := Path(scratch, "picks.sgt"), picks, datum=608 * (name != "pyrefra"))
            python = os.environ.get("PYGIMLI_PYTHON", sys.executable)
            output = subprocess.run(
                [python, "-c", PYGIMLI, path], capture_output=True, text=True, check=True
            ).stdout
        theirs, fit = map(float, output.split()[-2:])
        rows.append(
            [
                name,
                1e3 * result.rms,
                1e3 * result.held_out_rms,
                min(seconds),
                1e3 * fit,
                theirs,
                theirs / min(seconds),
            ]
        )
    table(["", "fit (ms)", "held out (ms)", "s", "pyGIMLi's fit (ms)", "s", "times ours"], rows)


def lines(models: Path) -> None:
    """The three commands, on each real line."""
    rows, field = [], (models.parent / "field").resolve()
    for name, data in DATA.items():
        with tempfile.TemporaryDirectory() as scratch:
            job = Path(scratch, "line.toml")
            job.write_text(JOB.format(data=data.format(field / name)))
            started = time.perf_counter()
            for command in ("pick", "tomo", "fwi"):
                main([command, str(job)])
                shutil.copy(job.with_name(f"line_{command}.png"), OUT / f"{name}_{command}.png")
            seconds, task = time.perf_counter() - started, problem(jobfile.load(job))
            own = pp.io.read_picks(job.with_name("line_picks.csv"), task.shots)
            options = {
                "picks": own,
                "hold_out": 3,
                "checkpoint": job.with_name("line_fwi.npz"),
                "resume": True,
            }
            figures = pp.fwi(task.F, task.data, quiet=True, **options).verdict.figures
        published = _published(field, name)
        if name == "refrapy":
            published = pp.io.read_picks(field / "refrapy/field_example_02.sgt", task.shots, datum=608)
        rows.append(
            [
                name,
                1e3 * np.nanmedian(np.abs(own.times - published.times)),
                100 * np.isnan(own.times).mean(),
                _ms(pp.Traveltimes(task.F.model, published)() - published.times),
                f"{figures['held_out_correlation_before']:.3f} to {figures['held_out_correlation']:.3f}",
                f"{1e3 * figures['picks_rms_before']:.2f} to {1e3 * figures['picks_rms']:.2f}",
                round(seconds),
            ]
        )
    columns = [
        "picks off (ms)",
        "rejected (%)",
        "tomogram off (ms)",
        "held-out correlation",
        "picks' RMS (ms)",
        "s",
    ]
    table(["", *columns], rows)


def synthetic(_: Path) -> None:
    """A slow layer with a buried channel under uneven ground, with a causal wavelet and noise."""
    x, z = np.indices((321, 121)) / 2
    ground = 9 + 4 * np.sin(x[:, 0] / 19) + np.cos(x[:, 0] / 8)
    depth = np.maximum(z - ground[:, None], 0)
    channel = np.exp(-(((x - 80) / 12) ** 2) - ((depth - 10) / 4) ** 2)
    vp = (500 + 45 * depth) * (1 - 0.25 * channel + 0.08 * np.sin(x / 15) * np.exp(-depth / 8))
    true, t = pp.Model(vp, 0.5, surface=ground), 0.0005 * np.arange(500)
    sources, geophones = (
        np.c_[xs, np.interp(xs, x[:, 0], ground)] for xs in (np.arange(5, 160, 10), np.arange(2, 160, 3))
    )
    down = {"source_direction": (0, 1), "receiver_direction": (0, 1)}
    survey = pp.Survey(sources, geophones, t**3 * np.exp(-t / 0.003) * np.sin(300 * t), 0.0005, **down)
    data = pp.Modeling(true, survey, free_surface=True)()
    data += 0.01 * np.median(np.abs(data).max(axis=1)) * np.random.default_rng(0).standard_normal(data.shape)
    with tempfile.TemporaryDirectory() as scratch:
        pp.io.write_shots(Path(scratch, "line.h5"), survey, data)
        shots = pp.io.read_shots(Path(scratch, "line.h5"), source_direction=(0, 1))
        picks = pp.pick(shots)
        start = pp.tomography(picks).model
        result = pp.fwi(pp.Modeling(start, shots.survey(), free_surface=True), shots.data, picks=picks).model
    rows, top = [], (z > ground[:, None] + 0.5) & (depth < 20)
    for name, model in (("Tomography", start), ("FWI", result)):
        error = (model.regrid(spacing=0.5, extent=true.extent).vp - true.vp)[top]
        rows.append(
            [name, round(np.sqrt(np.mean(error**2))), 100 * np.sqrt(np.mean((error / true.vp[top]) ** 2))]
        )
    table(["RMS error in the top 20 m", "m/s", "%"], rows)


def large(_: Path) -> None:
    """100 shots into 1024 receivers, on hills over a slow body, with picks that are 1 ms off."""
    x, y, z = 12.5 * np.indices((129, 129, 56))
    ground = 25 + 20 * np.sin(x[..., 0] / 300) * np.cos(y[..., 0] / 400)
    depth = np.maximum(z - ground[..., None], 0)
    body = np.exp(-((x - 900) ** 2 + (y - 700) ** 2) / 200**2 - ((depth - 90) / 60) ** 2)
    true = pp.Model((900 + 4 * depth) * (1 - 0.25 * body), 12.5, surface=ground)

    def stations(count: int, margin: float) -> np.ndarray:
        east, north = np.reshape(np.meshgrid(*[np.linspace(margin, 1600 - margin, count)] * 2), (2, -1))
        return np.c_[east, north, 25 + 20 * np.sin(east / 300) * np.cos(north / 400)]

    sources, receivers = np.repeat(stations(10, 60), 1024, axis=0), np.tile(stations(32, 25), (100, 1))
    times = pp.Traveltimes(true, pp.Picks(sources, receivers, np.full(len(sources), np.nan)))()
    picks = pp.Picks(
        sources, receivers, np.abs(times + 1e-3 * np.random.default_rng(0).standard_normal(len(times)))
    )
    held = psutil.Process().memory_info().rss
    result, seconds, peak = measured(lambda: pp.tomography(picks))
    top = (depth > 0) & (depth < 200)
    error = (result.model.regrid(spacing=12.5, extent=true.extent).vp / true.vp - 1)[top]
    row = [
        len(picks),
        round(seconds),
        (held + peak) / 1e9,
        1e3 * result.rms,
        1e3 * result.held_out_rms,
        100 * np.sqrt(np.mean(error**2)),
    ]
    table(
        ["Picks", "s", "the process's GB", "fit (ms)", "held out (ms)", "error in the top 200 m (%)"], [row]
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, speed, lines, synthetic, large)
