"""Two workers against one on 20 Overthrust shots, and memory with ten times the shots read from SEG-Y."""

from __future__ import annotations

import functools
import os
import tempfile
from pathlib import Path

import numpy as np
from cases import Case, overthrust, parser, table
from dask.distributed import Client, LocalCluster
from measure import apart, measured, pool, resident

import pylops_probe as pp


@functools.cache
def problem(path: Path) -> tuple[Case, np.ndarray]:
    case = overthrust(path).spread(20)
    return case, case.modeling(threads=1)(case.true.vp)


def gradient(path: Path, executor: object = None, shots: range | None = None) -> np.ndarray:
    case, data = problem(path)
    misfit = pp.Misfit(case.modeling(threads=1, executor=executor), data)
    return misfit.value_and_grad(case.start.vp, shots=shots)[1]


def workers(path: Path) -> None:
    local = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        pool(2) as processes,
        pool(1) as left,
        pool(1) as right,
        LocalCluster(n_workers=2, **local) as cluster,
        Client(cluster) as client,
    ):

        def unrelated() -> np.ndarray:
            """What the machine allows: each process has its own half of the shots, and no executor."""
            halves = [
                process.submit(gradient, path, None, range(i, 20, 2))
                for i, process in enumerate((left, right))
            ]
            return sum(half.result() for half in halves)

        works = {
            "One process": lambda: gradient(path),
            "Two processes": lambda: gradient(path, processes),
            "Two Dask workers": lambda: gradient(path, client),
            "Two separate programs": unrelated,
        }
        rounds = [[measured(work) for work in works.values()] for _ in range(6)]
    seconds = np.min([[run[1] for run in runs] for runs in rounds[1:]], axis=0)
    same = [np.array_equal(run[0], rounds[0][0][0]) for run in rounds[0]]
    rows = [[name, s, seconds[0] / s, equal] for name, s, equal in zip(works, seconds, same, strict=True)]
    table(["20 shots", "s", "speed-up", "equal to the bit"], rows)


def write(path: Path, count: int, file: Path) -> None:
    case = overthrust(path).spread(count)
    pp.io.write_shots(file, case.survey, case.modeling()(case.true.vp))


def peak(path: Path, file: Path) -> int:
    """The whole process's peak over one gradient of all the file's shots."""
    case, shots = overthrust(path), pp.io.read_shots(file)
    F = pp.Modeling(case.start, shots.survey(case.survey.wavelet), vmax=case.vmax)
    misfit = pp.Misfit(F, shots.data)
    misfit.value_and_grad(case.start.vp, shots=[0])
    measured(lambda: misfit.value_and_grad(case.start.vp))
    return resident("VmHWM")


def main() -> None:
    path = parser(__doc__).parse_args().models / "overthrust_model_2D.h5"
    os.environ["OMP_NUM_THREADS"] = "1"
    workers(path)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for count in (5, 50):
            file = Path(folder) / f"{count}.segy"
            apart(write, path, count, file)
            rows.append([count, f"{file.stat().st_size / 1e6:.1f}", f"{apart(peak, path, file) / 1e6:.1f}"])
    table(["Shots", "file (MB)", "peak of the process (MB)"], rows)


if __name__ == "__main__":
    main()
