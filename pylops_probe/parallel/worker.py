"""A worker's side of `map_shots`."""

from __future__ import annotations

import contextlib
import functools
import os
import pickle
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController

# It holds all that the shots of one evaluation share, and `work(*task)` does one of them.
Work = Callable[..., Any]
Task = tuple[object, ...]
Content = TypeVar("Content")


class WorkUnknown:
    """A worker's answer when it has not been sent the work."""


class Opaque(Generic[Content]):
    """Keeps Dask from searching a task for keys and rebuilding its tuples."""

    def __init__(self, content: Content) -> None:
        self.content = content


class _Worker:
    """What the threads of one worker process share."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._works: dict[str, Work] = {}
        self._running = 0
        self._limit: Any = None

    def work(self, token: str, load: Callable[[], Work] | None) -> Work | WorkUnknown:
        with self._lock:
            if token not in self._works:
                if load is None:
                    return WorkUnknown()
                # Two are held, so that two interleaved evaluations do not evict each other.
                if len(self._works) > 1:
                    del self._works[next(iter(self._works))]
                self._works[token] = load()
            return self._works[token]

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


def unpacked(token: str, load: Callable[[], Work] | None) -> Work | WorkUnknown:
    """Return the work of `token`, which this process loads once."""
    return _worker().work(token, load)


def run_here(work: Work, task: Task) -> object:
    """Run one task of work that this process holds."""
    with _worker().serial_blas():
        return work(*task)


def run_sent(token: str, payload: bytes | Path | None, task: Task | Opaque[Task]) -> object:
    """Run one task in another process."""

    def load() -> Work:
        return pickle.loads(payload.read_bytes() if isinstance(payload, Path) else payload or b"")

    work = unpacked(token, load if payload else None)
    if isinstance(work, WorkUnknown):
        return work
    return run_here(work, task.content if isinstance(task, Opaque) else task)
