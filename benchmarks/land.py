"""A real land line, inverted on its first arrivals from the command line, beside its published picks."""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path

import eikonalfm
import numpy as np
from cases import OUT, parser, table

import pylops_probe as pp
from pylops_probe.cli import jobfile, main, problem

DATUM = 608.0
JOB = """\
[model]
vp = [[0, 350], [4, 420], [14, 2000], [35, 2600]]
shape = [251, 46]
spacing = 1
origin = [-8, 0]
surface = "data"
q = 20
[data]
file = "{folder}/*.dat"
topography = "{folder}/field_example_02_topography.txt"
datum = {datum}
accept = "topography"
end = 0.16
source_direction = [0, 1]
receiver_direction = [0, 1]
[wavelet]
frequency = 35
delay = 0.022
[modeling]
free_surface = true
[offset_mute]
near = 15
[moveout_window]
moveout = [[0, 0], [22, 0.047], [45, 0.064], [115, 0.09]]
before = 0.012
after = 0.03
[line_source]
velocity = 800
[band_pass]
high = 60
[gain]
balance = true
[fwi]
passes = 20
smoothing = [5, 1.5]
bounds = [250, 3500]
estimate_wavelet = true
[output]
file = "result.h5"
"""


def delays(model: pp.Model, stations: np.ndarray, picks: np.ndarray) -> np.ndarray:
    """First arrivals by the eikonal equation, on cells of a quarter of the size, less the picks, in ms."""
    fine = model.regrid(spacing=0.25)
    z = np.linspace(*fine.extent[1], fine.shape[1])
    top = np.argmax(z > fine.surface[:, None] + 1.0, axis=1)[:, None]  # clear of the cells in the air
    speed = np.where(np.arange(len(z)) < top, np.take_along_axis(fine.vp, top, 1), fine.vp).astype(float)
    speed[z < fine.surface[:, None] - 0.5] = 1.0
    cells, result = np.rint((stations - fine.origin) / 0.25).astype(int), np.empty(len(picks))
    for source in np.unique(picks[:, 0]):
        times, own = (
            eikonalfm.fast_marching(speed, tuple(cells[int(source) - 1]), fine.spacing, 2),
            picks[:, 0] == source,
        )
        result[own] = times[tuple(cells[picks[own, 1].astype(int) - 1].T)] - picks[own, 2]
    return 1e3 * result


if __name__ == "__main__":
    folder = (parser(__doc__).parse_args().models.parent / "field" / "refrapy").resolve()
    with tempfile.TemporaryDirectory() as scratch:
        job = Path(scratch, "job.toml")
        job.write_text(JOB.format(folder=folder, datum=DATUM))
        main(["fwi", str(job)])
        models = {
            "Start": problem.problem(jobfile.load(job)).F.model,
            "Result": pp.io.read_model(Path(scratch, "result.h5")),
        }
        OUT.mkdir(exist_ok=True)
        shutil.copy(Path(scratch, "job_fwi.png"), OUT / "land_fwi.png")
    lines = (folder / "field_example_02.sgt").read_text().splitlines()
    stations, picks = np.loadtxt(lines[2:59]) * [1, -1] + [0, DATUM], np.loadtxt(lines[61:])
    found = {name: delays(model, stations, picks) for name, model in models.items()}
    shots, rows = picks[:, 0].astype(int), []
    for name, each in found.items():
        within = each - (np.bincount(shots, each) / np.bincount(shots).clip(1))[shots]
        rows.append([name, each.mean(), *(np.sqrt(np.mean(values**2)) for values in (each, within))])
    table([f"First arrivals less the {len(picks)} picks (ms)", "mean", "RMS", "about each shot's mean"], rows)
