"""`fwi` with its defaults, by an earlier commit and by this checkout, on one thread and the same data.

The earlier commit comes from ``git archive``. Each run is a new process, and first builds its kernels.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from cases import Case, marmousi_1d, overthrust, parser, table

import pylops_probe as pp
from pylops_probe.compiler.call import Call
from pylops_probe.inversion.run import Run

ROOT = Path(__file__).resolve().parents[1]
DT = 0.008


def node_survey(shape: tuple[int, int, int], shots: tuple[int, int], hertz: float, seconds: float) -> Case:
    """A generated model under a grid of shots, with receivers 125 m apart just above the sea floor."""
    data = pp.datasets.faulted(shape, 25.0)
    (_, x), (_, y), _ = data.true.extent
    lines = [(np.arange(count) + 0.5) * length / count for count, length in zip(shots, (x, y), strict=True)]
    sources = [[a, b, 25.0] for a in lines[0] for b in lines[1]]
    depth = 25.0 * (data.water_rows - 1)
    receivers = [[a, b, depth] for a in np.arange(50, x, 125.0) for b in np.arange(50, y, 125.0)]
    survey = pp.Survey(sources, receivers, pp.ricker(hertz, round(seconds / DT), DT), DT)
    return Case("Faulted, 3D", data.true, data.start, survey, data.water_rows, 4200.0)


# Each case, and the options that it gives `fwi` beside the mask.
CASES: dict[str, tuple[Callable[[Path], Case], dict[str, Any]]] = {
    "marmousi": (marmousi_1d, {"bounds": (1400, 4800)}),
    "3d": (lambda _: node_survey((64, 56, 32), (4, 2), 5.0, 1.3), {"bounds": (1400, 4200)}),
    "3d-large": (lambda _: node_survey((101, 91, 41), (4, 3), 5.0, 2.0), {"bounds": (1400, 4200)}),
    "overthrust": (
        lambda models: overthrust(models / "overthrust_model_2D.h5"),
        {"bounds": (1300, 6500), "passes": 8},
    ),
}


def clocked(owner: type, method: str, clock: Callable[[], float]) -> list[float]:
    """Time each call of a method from now on, if the commit has it."""
    spans: list[float] = []
    original = getattr(owner, method, None)

    def wrapper(*arguments: Any) -> Any:
        started = clock()
        result = original(*arguments)
        spans.append(clock() - started)
        return result

    setattr(owner, method, wrapper)
    return spans


def invert(name: str, models: Path, folder: Path, clock: Callable[[], float]) -> dict[str, float]:
    """Run whichever `pylops_probe` this process has imported. The first to come models the data."""
    warnings.simplefilter("ignore")
    make, options = CASES[name]
    case, path = make(models), folder / f"{name}.npy"
    F = case.modeling(threads=1)
    if not path.exists():
        np.save(path, F(case.true.vp))
    data, options = np.load(path), options | {"mask": case.mask, "quiet": True}
    for storage in (pp.Snapshots(), pp.AlignedProbes())[: case.true.ndim - 1]:
        pp.fwi(F, data, **options | {"passes": 1, "shots": [0], "continuation": [], "storage": storage})
    in_kernels, in_verdict = clocked(Call, "run", clock), clocked(Run, "_verdict", clock)
    started = clock()
    result = pp.fwi(F, data, **options)
    seconds = clock() - started
    return {
        "s": seconds,
        "kernels": sum(in_kernels),
        "verdict": sum(in_verdict),
        "error": case.error(result.vp),
    }


def run_in(tree: Path, name: str, folder: Path) -> dict[str, float]:
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    command = [sys.executable, __file__, *sys.argv[1:], "--worker", name, str(folder)]
    environment = os.environ | threads | {"PYTHONPATH": str(tree)}
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--commit", default="bf7fc9e0f116")
    options.add_argument("--only", nargs="+", choices=CASES, default=["marmousi", "3d"])
    options.add_argument("--rounds", type=int, default=3, help="the best of this many runs counts")
    options.add_argument("--cpu", action="store_true", help="count CPU time, for a machine that is busy")
    options.add_argument("--worker", nargs=2, help="used by this script for its own processes")
    args = options.parse_args()
    if args.worker:
        clock = time.process_time if args.cpu else time.perf_counter
        return print(json.dumps(invert(args.worker[0], args.models, Path(args.worker[1]), clock)))
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        command = ["git", "archive", args.commit, "pylops_probe"]
        archive = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
        subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
        for name in args.only:
            trees = Path(scratch), ROOT
            rounds = [[run_in(tree, name, Path(scratch)) for tree in trees] for _ in range(args.rounds)]
            then, now = (min(runs, key=lambda run: run["s"]) for runs in zip(*rounds, strict=True))
            errors = [f"{run['error']:.1f}" for run in (then, now)]
            shares = [f"{run['kernels'] / run['s']:.0%}" for run in (then, now)]
            added = f"{now['verdict'] / (now['s'] - now['verdict']):.0%}"
            rows.append([name, then["s"], now["s"], then["s"] / now["s"], *errors, *shares, added])
    header = ["", "then (s)", "now (s)", "times sooner", "error then (m/s)", "now", "in kernels then", "now"]
    table([*header, "the verdict adds"], rows)


if __name__ == "__main__":
    main()
