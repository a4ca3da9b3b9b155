"""Measuring time and memory, each case in a process of its own."""

from __future__ import annotations

import ctypes
import gc
import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def pool(workers: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(workers, mp_context=multiprocessing.get_context("spawn"))


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a new process."""
    with pool(1) as executor:
        return executor.submit(function, *arguments).result()


def resident(key: str = "VmRSS") -> int:
    """The process's resident bytes, or with "VmHWM" their peak. Linux only."""
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(key))
    return 1024 * int(line.split()[1])


def measured(work: Callable[[], Any]) -> tuple[Any, float, int]:
    """The result of `work`, its seconds, and how far it raised the resident memory."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)  # or it could grow unseen into memory freed earlier
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, start = resident(), time.perf_counter()
    result = work()
    return result, time.perf_counter() - start, resident("VmHWM") - before


def warm(work: Callable[[], Any], repeats: int = 3) -> tuple[Any, float, int]:
    """As `measured`, after a call that builds the kernels: the least time and the most memory."""
    work()
    runs = [measured(work) for _ in range(repeats)]
    return runs[-1][0], min(run[1] for run in runs), max(run[2] for run in runs)
