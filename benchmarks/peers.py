"""Time, memory and error of one warm gradient, for us and our peers, in turns and in separate processes.

The 2D case is the paper's shot at x = 10 km. It needs: pip install torch deepwave pyrevolve
"""

from __future__ import annotations

import contextlib
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import stencil
from cases import Case, cube, fitted, overthrust, parser, table
from measure import apart, measured, pool
from rivals import CONTESTANTS, REFERENCES, THICK, Gradient

_gradient: list[Gradient] = []


def the_case(models: Path, ndim: int) -> Case:
    if ndim == 3:
        return cube((121, 121, 51), 1000.0, 0.96)
    return overthrust(models / "overthrust_model_2D.h5").only([48])


def prepare(name: str, models: Path, ndim: int, threads: int) -> np.ndarray:
    """Set a contestant up in this process, and return its first gradient."""
    build = REFERENCES.get(name) or CONTESTANTS[name][0]
    _gradient.append(build(the_case(models, ndim), threads))
    return _gradient[0]()


def turn() -> tuple[float, int]:
    return measured(_gradient[0])[1:]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--threads", type=int, default=1)
    options.add_argument("--ndim", type=int, choices=(2, 3), default=2)
    options.add_argument("--rounds", type=int, default=5)
    options.add_argument("--skip", nargs="+", default=[], help="leave out contestants whose names hold these")
    options.add_argument("--no-errors", action="store_true", help="leave out the slow exact gradients")
    args = options.parse_args()
    os.environ |= {"OMP_NUM_THREADS": str(args.threads), "OPENBLAS_NUM_THREADS": "1"}
    skipped = args.skip + ["2D"] * (args.ndim == 3)
    names = [name for name in CONTESTANTS if not any(word in name for word in skipped)]
    setting = (args.models, args.ndim, args.threads)
    with contextlib.ExitStack() as stack:
        processes = {name: stack.enter_context(pool(1)) for name in names}

        def start(name: str) -> np.ndarray:
            if name in REFERENCES:
                return apart(prepare, name, *setting)
            return processes[name].submit(prepare, name, *setting).result()

        # Setting up is not timed, so it may share the cores.
        with ThreadPoolExecutor(2 if args.threads == 1 else 1) as starter:
            references = [name for name in REFERENCES if name != THICK or args.ndim == 2]
            everyone = names if args.no_errors else [*references, *names]
            gradients = dict(zip(everyone, starter.map(start, everyone), strict=True))
        rounds = [
            [process.submit(turn).result() for process in processes.values()] for _ in range(args.rounds)
        ]
    seconds, nbytes = np.min(rounds, axis=0)[:, 0], np.max(rounds, axis=0)[:, 1]

    # Libraries differ in what they add to edge cells, so those and the water are left out.
    inside = (slice(1, -1),) * (args.ndim - 1) + (slice(the_case(args.models, args.ndim).water_rows, -1),)
    rows = []
    for name, time, size in zip(names, seconds, nbytes, strict=True):
        keys = () if args.no_errors else (CONTESTANTS[name][1], "exact")
        errors = [f"{fitted(gradients[name][inside], gradients[key][inside]):.3f}" for key in keys]
        rows.append([name, time, time / seconds[0], round(size / 1e6), *(errors or ["", ""])])
    print(f"{args.ndim}D, {args.threads} thread(s), best of {args.rounds}\n")
    table(["", "s", "ratio", "MB", "error", "distance from our exact gradient"], rows)
    if THICK in gradients:
        print(f"{THICK}: {fitted(gradients[THICK][inside], gradients['exact'][inside]):.3f} from ours")
    if args.threads == 1:
        stencil.rates(the_case(args.models, args.ndim))
        stencil.start()


if __name__ == "__main__":
    main()
