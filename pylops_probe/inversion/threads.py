"""Running small shots side by side, where the user has left the use of the cores to us."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from ..operators.modeling import Modeling, engine_of
from ..parallel.executors import default_threads

# Up to this many cells a 2D shot gains less from threads of its own than shots do from running side by side.
_SMALL_GRID = 500_000


@contextmanager
def side_by_side(F: Modeling, nshots: int, shape: Sequence[int] | None = None) -> Iterator[Modeling]:
    """Yield `F` with a thread for each of `nshots` shots, if they run on a small grid.

    The grid has the given `shape`, which by default is the model's.
    """
    engine, workers = engine_of(F), min(default_threads(None), nshots)
    left_open = engine.executor is None and engine.threads is None and not engine.scheme.offload
    small = F.model.ndim == 2 and math.prod(shape or F.model.shape) < _SMALL_GRID
    if not (left_open and small and workers > 1):
        yield F
        return
    with ThreadPoolExecutor(workers) as pool:
        with warnings.catch_warnings(action="ignore"):  # those of F again
            G = F.replace(executor=pool)
        yield G
