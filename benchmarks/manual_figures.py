"""Run the commands of docs/walkthrough.md and docs/land.md as they are printed, and keep their pictures.

To renew the manual's figures, copy walk_*.png and land_tomo.png from benchmarks/out to docs/figures.
"""

from __future__ import annotations

import json
import shutil
from pathlib import Path

import numpy as np
from cases import OUT, run_parts, table
from pages import follow, shrink

import pylops_probe as pp

WALK_PICTURES = {
    "line_plot.png": "walk_shots.png",
    "line_plan.png": "walk_plan.png",
    "line_fwi.png": "walk_fwi.png",
    "line_qc.png": "walk_qc.png",
    "image_rtm.png": "walk_rtm.png",
}
WATER_ROWS = 11


def _empty_folder(name: str) -> Path:
    folder = OUT / name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    return folder


def walkthrough(models: Path) -> None:
    """Also print the streamer line's true error and the flatness of its gathers, before and after FWI."""
    files, folder = models.parent / "streamer", _empty_folder("walkthrough")
    for name in ("line.sgy", "start.sgy"):
        shutil.copy(files / name, folder)
    follow("walkthrough.md", folder, ["line.toml", "image.toml"])
    for picture, figure in WALK_PICTURES.items():
        shrink(folder / picture, OUT / figure)

    true = np.load(files / "true40.npy")
    flatness = json.loads((folder / "line_qc.json").read_text("utf-8"))["flatness"]
    rows = []
    for name, file in (("start", "start.sgy"), ("result", "line_fwi.segy")):
        error = (pp.io.read_model(folder / file, spacing=40).vp - true)[:, WATER_ROWS:]
        rows.append([name, round(float(np.sqrt(np.mean(error**2)))), float(np.mean(flatness[name]))])
    table(["The streamer line", "RMS error (m/s)", "mean flatness"], rows)
    flatter = np.greater(flatness["result"], flatness["start"])
    print(f"The gathers are flatter at {flatter.sum()} of {flatter.size} places.")


def land(models: Path) -> None:
    files, folder = models.parent / "field" / "pyrefra", _empty_folder("land")
    (folder / "records").mkdir()
    for path in files.glob("*.seg2"):
        shutil.copy(path, folder / "records")
    for name in ("shots.geo", "receivers.geo"):
        shutil.copy(files / name, folder)
    follow("land.md", folder, ["line.toml"])
    shrink(folder / "line_tomo.png", OUT / "land_tomo.png")


if __name__ == "__main__":
    run_parts(__doc__, walkthrough, land)
