"""Running small shots side by side, where the user has left the use of the cores to us."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from .._machine import available
from ..operators.modeling import Modeling, engine_of, quietly_replaced
from ..parallel.executors import default_threads

# Up to this many cells, in 2D and 3D, a shot takes little memory, and gains less from threads of its own than
# shots do from running side by side.
_SMALL_GRID = {2: 500_000, 3: 2_000_000}


@contextmanager
def side_by_side(F: Modeling, nshots: int, nbytes: int = 1) -> Iterator[Modeling]:
    """Yield `F` with a thread for each of `nshots` shots, if they run on a small grid.

    If each takes `nbytes`, no more run at once than fit in half of the free memory.
    """
    engine, workers = engine_of(F), min(default_threads(None), nshots, available() // (2 * nbytes))
    left_open = engine.executor is None and engine.threads is None and not engine.scheme.offload
    if not (left_open and F.model.vp.size < _SMALL_GRID[F.model.ndim] and workers > 1):
        yield F
        return
    with ThreadPoolExecutor(workers) as pool:
        yield quietly_replaced(F, executor=pool)
