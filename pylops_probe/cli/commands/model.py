"""``pylops-probe model``."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator

import numpy as np
from tqdm import tqdm

from ..._checks import Array
from ...io import write_shots
from ...io._write import SHOT_SUFFIXES
from ...operators.modeling import Modeling
from ...parallel.executors import slots
from ...survey import shot_rows
from .. import jobfile, outputs, pictures
from ..executors import executor
from ..problem import problem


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


def run(arguments: Namespace) -> None:
    job = jobfile.load(arguments.job)
    formats = {"file": SHOT_SUFFIXES, "picture": outputs.PICTURES}
    paths = outputs.claim(job, "model", formats, arguments.overwrite)
    with executor(arguments.workers, arguments.scheduler) as pool:
        F = problem(job, observed="data" in job and "survey" not in job, executor=pool).F
        with tqdm(total=F.survey.nshots, desc="Modelling", unit="shot", delay=0.1) as bar:
            # Several shots for each worker, so that few of them idle at the end of a group.
            traces = _Modelled(F, 1 if pool is None else 8 * slots(pool), bar)
            write_shots(paths["file"], F.survey, traces, overwrite=arguments.overwrite)
    print(f"Wrote {paths['file']}")
    pictures.save(pictures.shots(F.model, F.survey, traces.shown, traces.middle), paths["picture"], "model")
