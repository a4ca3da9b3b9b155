"""Mapping shots over an executor."""

from __future__ import annotations

import concurrent.futures
import contextlib
import os
import pickle
import sys
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from threadpoolctl import threadpool_limits

# A job holds all that the shots of one evaluation share; `function(job, task)` does one shot.
Function = Callable[[Any, Any], Any]

_RESENDS = 3
# A worker's latest jobs by token. Two, so that two interleaved evaluations do not evict each other.
_JOBS: dict[str, Any] = {}
_JOBS_LOCK = threading.Lock()


class _JobUnknown:
    """A worker's answer when it has not been sent the job."""


def is_dask(executor: Any) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(executor, distributed.Client)


def check_executor(executor: Any) -> None:
    if not (executor is None or is_dask(executor) or isinstance(executor, concurrent.futures.Executor)):
        raise ValueError(
            f"executor must be a concurrent.futures.Executor or a dask.distributed.Client, got {executor!r}."
        )


def slots(executor: Any) -> int:
    """How many shots run at once."""
    if is_dask(executor):
        return max(sum(executor.nthreads().values()), 1)
    return 1 if executor is None else getattr(executor, "_max_workers", None) or cores()


def slots_here(executor: Any) -> int:
    """How many shots are known to run at once on this machine."""
    pools = (concurrent.futures.ThreadPoolExecutor, concurrent.futures.ProcessPoolExecutor)
    return slots(executor) if executor is None or isinstance(executor, pools) else 0


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def default_threads(executor: Any) -> int:
    """Threads for one shot, such that the shots that run at once fill the cores and no more."""
    here = slots_here(executor)
    if not here:
        return 1  # a cluster's own convention: one core for each slot
    wanted = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    share = max(cores() // here, 1)
    return min(int(wanted), share) if wanted.isdigit() and int(wanted) > 0 else share


def map_shots(executor: Any, function: Function, job: Any, tasks: Iterable[Any]) -> Iterator[Any]:
    """Yield each task's result, in order, so that sums are the serial ones to the bit.

    Only a few tasks are under way at once, so memory does not grow with their number.
    """
    if executor is None:
        yield from (function(job, task) for task in tasks)
        return
    width = slots(executor)
    sender = _sender(executor, function, job, width)
    pending: deque[tuple[Any, Any]] = deque()
    try:
        for task in tasks:
            pending.append((task, sender.submit(task)))
            if len(pending) > 2 * width:
                yield sender.result(*pending.popleft())
        while pending:
            yield sender.result(*pending.popleft())
    finally:
        for _, future in pending:
            future.cancel()


def _sender(executor: Any, function: Function, job: Any, width: int) -> _Threads:
    if isinstance(executor, concurrent.futures.ThreadPoolExecutor):
        return _Threads(executor, function, job)
    return _Dask(executor, function, job) if is_dask(executor) else _Processes(executor, function, job, width)


class _Threads:
    """Workers that share our memory."""

    def __init__(self, executor: Any, function: Function, job: Any) -> None:
        self.executor, self.function, self.job = executor, function, job

    def submit(self, task: Any) -> Any:
        return self.executor.submit(self.function, self.job, task)

    def result(self, task: Any, future: Any) -> Any:
        return future.result()


class _Processes(_Threads):
    """Workers that cannot be addressed: the first tasks carry the job, and a worker that missed it asks."""

    def __init__(self, executor: Any, function: Function, job: Any, width: int) -> None:
        try:
            super().__init__(executor, function, pickle.dumps(job, pickle.HIGHEST_PROTOCOL))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise ValueError(
                f"The job cannot be sent to worker processes ({error}). Define your loss, data operator or "
                "imaging operators at the top of a module, or use a Dask client or a ThreadPoolExecutor."
            ) from error
        self._token, self._unsent = uuid.uuid4().hex, width

    def submit(self, task: Any) -> Any:
        self._unsent -= 1
        return self.executor.submit(
            _work, self.function, self._token, self.job if self._unsent >= 0 else None, task
        )

    def result(self, task: Any, future: Any) -> Any:
        result = future.result()
        if isinstance(result, _JobUnknown):
            result = self.executor.submit(_work, self.function, self._token, self.job, task).result()
        return result


class _Dask(_Threads):
    """Dask workers: the job is scattered once, and again only if every worker that held it has died."""

    def __init__(self, executor: Any, function: Function, job: Any) -> None:
        from distributed.protocol.pickle import dumps  # falls back on cloudpickle, for lambdas

        super().__init__(executor, function, dumps(job))
        self._token = uuid.uuid4().hex
        self._scatter()

    def _scatter(self) -> None:
        self._sent = self.executor.scatter([self.job], broadcast=True, hash=False)[0]

    def submit(self, task: Any) -> Any:
        if self._sent.status != "finished":
            self._scatter()
        return self.executor.submit(_work, self.function, self._token, self._sent, _Opaque(task), pure=False)

    def result(self, task: Any, future: Any) -> Any:
        for _ in range(_RESENDS):
            with contextlib.suppress(concurrent.futures.CancelledError):
                return future.result()
            future = self.submit(task)
        return future.result()


class _Opaque:
    """Keeps Dask from searching a task for keys and rebuilding its tuples."""

    def __init__(self, task: Any) -> None:
        self.task = task


def _work(function: Function, token: str, payload: bytes | None, task: Any) -> Any:
    """Run one task in a worker."""
    with _JOBS_LOCK:
        if token not in _JOBS:
            if payload is None:
                return _JobUnknown()
            if len(_JOBS) > 1:
                del _JOBS[next(iter(_JOBS))]
            _JOBS[token] = pickle.loads(payload)
        job = _JOBS[token]
    # BLAS would start a thread for each core in every worker. Its limit is the process's, so it is set
    # only where this is the process's one thread of work; Dask sets it for its own workers.
    alone = threading.current_thread() is threading.main_thread()
    with threadpool_limits(1, "blas") if alone else contextlib.nullcontext():
        return function(job, task.task if isinstance(task, _Opaque) else task)
