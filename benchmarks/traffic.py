"""The bytes that pass through the caller for one gradient on Dask, with the scheduler in another process."""

from __future__ import annotations

import contextlib
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from cases import table
from distributed import Client
from tornado.iostream import IOStream

import pylops_probe as pp

COUNTS = {"read_from_fd": 0, "write_to_fd": 0}


def count_bytes() -> None:
    """On all of this process's sockets."""
    for name in COUNTS:

        def counted(
            self: IOStream, data: memoryview, name: str = name, call: object = getattr(IOStream, name)
        ) -> int:
            size = call(self, data)
            COUNTS[name] += size or 0
            return size

        setattr(IOStream, name, counted)


def problem(nshots: int, folder: Path) -> tuple[pp.Modeling, object]:
    earth = pp.datasets.faulted((260, 260, 40))
    sources = np.c_[np.random.default_rng(0).uniform(300, 6100, (nshots, 2)), np.full(nshots, 50.0)]
    patch = np.array([(x, y, 0.0) for x in np.arange(-250, 251, 50) for y in np.arange(-250, 251, 50)])
    survey = pp.Survey(sources, [source + patch for source in sources], pp.ricker(7, 100, 0.008), 0.008)
    F, path = pp.Modeling(earth.start, survey, vmax=4200), folder / f"{nshots}.segy"
    pp.io.write_shots(path, survey, F(earth.true.vp))
    return F, pp.io.read_shots(path).data


def main() -> None:
    count_bytes()
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        common = ["--scheduler-file", str(folder / "scheduler.json"), "--host", "127.0.0.1", "--no-dashboard"]
        common += ["--dashboard-address", "127.0.0.1:0"]
        for role in (["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2):
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *role, *common], stderr=subprocess.DEVNULL
            )
            stack.enter_context(process)
            stack.callback(process.kill)
        client, rows = stack.enter_context(Client(scheduler_file=str(folder / "scheduler.json"))), []
        client.wait_for_workers(2)
        for nshots in (10, 100):
            F, lazy = problem(nshots, folder)
            for name, data in (("on disk", lazy), ("in memory", np.asarray(lazy))):
                COUNTS.update(dict.fromkeys(COUNTS, 0))
                pp.Misfit(F.replace(executor=client), data).value_and_grad(F.model.vp)
                rows.append([nshots, name, *(count / 1e6 for count in COUNTS.values())])
        print(f"The model is {F.model.vp.nbytes / 1e6:.1f} MB, and a gather {4 * 121 * 100 / 1e6:.2f} MB\n")
        table(["Shots", "data", "into the caller (MB)", "out of it (MB)"], rows)


if __name__ == "__main__":
    main()
