"""From raw land records to a model: real lines beside published picks, synthetic ones beside the truth.

The part `speed` needs: pip install pygimli. PYGIMLI_PYTHON may name another environment's Python that has it.
"""

from __future__ import annotations

import os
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
PUBLISHED = {
    "refrapy": "refrapy/field_example_02.sgt",
    "pyrefra": "pyrefra/picks.dat",
    "koenigsee": "koenigsee.sgt",
}
DATUMS = {"refrapy": 608.0, "pyrefra": 0.0, "koenigsee": 0.0}  # the elevation of z = 0, in m
PYGIMLI = """\
import sys, time, numpy, pygimli.physics.traveltime as tt
data = tt.load(sys.argv[1])
data["err"] = 0.0005 + 0 * data["t"]
manager, started = tt.TravelTimeManager(data), time.process_time()
manager.invert(verbose=False)
errors = numpy.array(manager.inv.response - data["t"])
print(time.process_time() - started, numpy.sqrt(numpy.mean(errors**2)))
"""


def _ms(values: np.ndarray) -> float:
    return 1e3 * float(np.sqrt(np.nanmean(np.square(values))))


def _published(field: Path, name: str) -> pp.Picks:
    shots, folder = None, field / name
    if name == "pyrefra":  # its picks name their traces by number
        positions = {"sources": folder / "shots.geo", "receivers": folder / "receivers.geo"}
        shots = pp.io.read_shots(folder / "*.seg2", **positions)
    return pp.io.read_picks(field / PUBLISHED[name], shots, datum=DATUMS[name])


def _pygimli(picks: pp.Picks, datum: float) -> tuple[float, float]:
    """Return the seconds that pyGIMLi's inversion takes, and its RMS misfit in s."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "picks.sgt")
        pp.io.write_picks(path, picks, datum=datum)
        command = [os.environ.get("PYGIMLI_PYTHON", sys.executable), "-c", PYGIMLI, path]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    seconds, misfit = map(float, output.split()[-2:])
    return seconds, misfit


def speed(models: Path) -> None:
    """Tomography of the published picks, beside pyGIMLi's with its defaults and errors of 0.5 ms."""
    rows = []
    for name, datum in DATUMS.items():
        picks, seconds = _published(models.parent / "field", name), []
        for _ in range(2):
            started = time.process_time()
            result = pp.tomography(picks, quiet=True)
            seconds.append(time.process_time() - started)
        ours, (theirs, misfit) = min(seconds), _pygimli(picks, datum)
        rows.append(
            [name, 1e3 * result.rms, 1e3 * result.held_out_rms, ours, 1e3 * misfit, theirs, theirs / ours]
        )
    table(["", "fit (ms)", "held out (ms)", "CPU s", "pyGIMLi's fit (ms)", "CPU s", "times ours"], rows)


def _three_commands(field: Path, name: str) -> None:
    """Run pick, tomo and fwi on a real line. Their files stay in benchmarks/out."""
    job = OUT / name / "line.toml"
    job.parent.mkdir(exist_ok=True)
    job.write_text(JOB.format(data=DATA[name].format(field.resolve() / name)))
    started = time.perf_counter()
    for command in ("pick", "tomo", "fwi"):
        if status := main([command, str(job), "--overwrite"]):
            raise RuntimeError(f"{command} ended with status {status}.")
    seconds = time.perf_counter() - started

    task = problem(jobfile.load(job))
    own = pp.io.read_picks(job.with_name("line_picks.csv"), task.shots)
    published = pp.io.read_picks(field / PUBLISHED[name], task.shots, datum=DATUMS[name])
    # Resuming the finished run only gives its verdict again.
    finished = {"checkpoint": job.with_name("line_fwi.npz"), "resume": True}
    verdict = pp.fwi(task.F, task.data, picks=own, hold_out=3, quiet=True, **finished).verdict
    figures, modelled = verdict.figures, pp.Traveltimes(task.F.model, published)()
    rows = [
        [
            "Median distance from the published picks (ms)",
            1e3 * np.nanmedian(abs(own.times - published.times)),
        ],
        ["Rejected (%)", 100 * np.isnan(own.times).mean()],
        ["The tomogram against the published picks (ms)", _ms(modelled - published.times)],
        ["Held-out correlation before FWI", figures["held_out_correlation_before"]],
        ["After", figures["held_out_correlation"]],
        ["Our picks' RMS before FWI (ms)", 1e3 * figures["picks_rms_before"]],
        ["After", 1e3 * figures["picks_rms"]],
        ["Verdict", verdict.level],
        ["s", round(seconds)],
    ]
    table(["", name], rows)


def refrapy(models: Path) -> None:
    _three_commands(models.parent / "field", "refrapy")


def pyrefra(models: Path) -> None:
    _three_commands(models.parent / "field", "pyrefra")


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
    started = time.process_time()
    result, _, peak = measured(lambda: pp.tomography(picks))
    seconds = time.process_time() - started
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
        ["Picks", "CPU s", "the process's GB", "fit (ms)", "held out (ms)", "error in the top 200 m (%)"],
        [row],
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, speed, refrapy, pyrefra, synthetic, large)
