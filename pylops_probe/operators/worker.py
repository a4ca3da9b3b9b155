"""A worker's side of `parallel.map_shots`."""

from __future__ import annotations

import contextlib
import functools
import os
import pickle
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

# A job holds all that the shots of one evaluation share; `function(job, task)` does one shot.
Function = Callable[[Any, Any], Any]


class JobUnknown:
    """A worker's answer when it has not been sent the job."""


class Opaque:
    """Keeps Dask from searching a task for keys and rebuilding its tuples."""

    def __init__(self, task: Any) -> None:
        self.task = task


class _Worker:
    """What the threads of one worker process share."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs: dict[str, Any] = {}
        self._running = 0
        self._limit: Any = None

    def job(self, token: str, payload: bytes | Path | None) -> Any:
        """The job of `token`, unpickled once."""
        with self._lock:
            if token not in self._jobs:
                if payload is None:
                    return JobUnknown()
                # Two are held, so that two interleaved evaluations do not evict each other.
                if len(self._jobs) > 1:
                    del self._jobs[next(iter(self._jobs))]
                pickled = payload.read_bytes() if isinstance(payload, Path) else payload
                self._jobs[token] = pickle.loads(pickled)
            return self._jobs[token]

    @functools.cached_property
    def _libraries(self) -> ThreadpoolController:
        return ThreadpoolController()

    @contextlib.contextmanager
    def serial_blas(self) -> Iterator[None]:
        """Stop BLAS from filling every core in each shot. The limit is the process's, so shots share it."""
        with self._lock:
            if not self._running:
                self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._running += 1
        try:
            yield
        finally:
            with self._lock:
                self._running -= 1
                if not self._running:
                    self._limit.restore_original_limits()


# By process id, since a fork may inherit a lock that is held.
_WORKERS: dict[int, _Worker] = {}


def _worker() -> _Worker:
    return _WORKERS.setdefault(os.getpid(), _Worker())


def run_here(function: Function, job: Any, task: Any) -> Any:
    """Run one task of a job that this process holds."""
    with _worker().serial_blas():
        return function(job, task)


def run_sent(function: Function, token: str, payload: bytes | Path | None, task: Any) -> Any:
    """Run one task in another process."""
    job = _worker().job(token, payload)
    if isinstance(job, JobUnknown):
        return job
    return run_here(function, job, task.task if isinstance(task, Opaque) else task)
