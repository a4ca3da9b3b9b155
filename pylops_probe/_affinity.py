"""Keeping the cores that the caller may run on."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def cores_kept() -> Iterator[None]:
    """Restore the set of cores that this thread may run on, when the block ends.

    Under OMP_PROC_BIND, OpenMP pins the thread that loads or calls it to one core. Worker processes that are
    started later would all inherit that one core.
    """
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    try:
        yield
    finally:
        if allowed and os.sched_getaffinity(0) != allowed:
            os.sched_setaffinity(0, allowed)
