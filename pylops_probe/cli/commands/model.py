"""``pylops-probe model``."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ... import plot
from ..._checks import Array
from ..._files import atomic_path, save_array
from ...io import write_shots
from ...io._write import SHOT_SUFFIXES
from ...operators.modeling import Modeling
from ...parallel.executors import slots
from ...survey import shot_rows
from .. import jobfile, outputs, pictures
from ..executors import executor
from ..jobfile import JobFile
from ..problem import problem
from ..series import series


class _Modelled:
    """Traces that are modelled as `write_shots` asks for each shot, so that few are in memory."""

    def __init__(self, F: Modeling, group: int, bar: tqdm) -> None:
        self.shape = (F.survey.ntraces, F.survey.nt)
        self.middle = F.survey.nshots // 2
        self.shown = np.empty(0)
        self._gathers = self._model(F, group, bar)

    def _model(self, F: Modeling, group: int, bar: tqdm) -> Iterator[Array]:
        survey = F.survey
        for first in range(0, survey.nshots, group):
            shots = range(first, min(first + group, survey.nshots))
            data = F(shots=list(shots))
            gathers = [data[rows] for rows in shot_rows(survey.receivers, shots)]
            bar.update(len(shots))
            if self.middle in shots:
                self.shown = gathers[self.middle - first].copy()
            yield from gathers

    def __getitem__(self, rows: slice) -> Array:
        return next(self._gathers)


def _write_wavefield(job: JobFile, F: Modeling, paths: dict[str, Path]) -> None:
    with job.table("wavefield") as table:
        times = (
            series(table["times"], "times")
            if "times" in table
            else np.linspace(0, F.survey.times[-1], 41)[1:]
        )
        snapshots = F.wavefield(times, shot=table.get("shot", F.survey.nshots // 2))
    save_array(paths["wavefield"], snapshots)
    with atomic_path(paths["movie"]) as temporary:
        plot.movie(snapshots, F.model, times).save(temporary, writer="pillow", dpi=80)
    print(f"Wrote {paths['wavefield']}\nWrote {paths['movie']}")


def run(arguments: Namespace) -> None:
    job = jobfile.load(arguments.job)
    formats: dict[str, tuple[str, ...]] = {"file": SHOT_SUFFIXES, "picture": outputs.PICTURES}
    if "wavefield" in job:
        formats |= {"wavefield": (".npy",), "movie": (".gif",)}
    paths = outputs.claim(job, "model", formats, arguments.overwrite)
    with executor(arguments.workers, arguments.scheduler) as pool:
        F = problem(job, observed="data" in job and "survey" not in job, executor=pool).F
        if "wavefield" in job:
            _write_wavefield(job, F, paths)
        with tqdm(total=F.survey.nshots, desc="Modelling", unit="shot", delay=0.1) as bar:
            # Several shots for each worker, so that few of them idle at the end of a group.
            traces = _Modelled(F, 1 if pool is None else 8 * slots(pool), bar)
            write_shots(paths["file"], F.survey, traces, overwrite=arguments.overwrite)
    print(f"Wrote {paths['file']}")
    pictures.save(pictures.shots(F.model, F.survey, traces.shown, traces.middle), paths["picture"], "model")
