"""Mapping shots over an executor."""

from __future__ import annotations

import concurrent.futures
import itertools
import os
import pickle
import sys
import tempfile
import uuid
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard, TypeVar

from .._machine import cores
from . import cluster
from .parcel import ArrayPieces, packed
from .tree import Tree
from .worker import Opaque, Task, Work, WorkUnknown, run_here, run_sent

# What runs shots side by side. Where it may be None, None runs them one after another in this process.
Executor: TypeAlias = concurrent.futures.Executor | cluster.DaskClient
Result = TypeVar("Result")


def is_dask(executor: object) -> TypeGuard[cluster.DaskClient]:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(executor, distributed.Client)


def is_remote(executor: Executor | None) -> bool:
    """Return whether work must be pickled for it."""
    return not (executor is None or isinstance(executor, concurrent.futures.ThreadPoolExecutor))


def check_executor(executor: Executor | None) -> None:
    if not (executor is None or is_dask(executor) or isinstance(executor, concurrent.futures.Executor)):
        raise ValueError(
            f"executor must be a concurrent.futures.Executor or a dask.distributed.Client, got {executor!r}."
        )


def slots(executor: Executor | None) -> int:
    """Return how many shots run at once."""
    if is_dask(executor):
        return cluster.slots(executor)
    return 1 if executor is None else getattr(executor, "_max_workers", None) or cores()


def slots_here(executor: Executor | None) -> int:
    """Return how many shots are known to run at once on this machine."""
    pools = (concurrent.futures.ThreadPoolExecutor, concurrent.futures.ProcessPoolExecutor)
    return slots(executor) if executor is None or isinstance(executor, pools) else 0


def default_threads(executor: Executor | None) -> int:
    """Return the threads for one shot, such that the shots that run at once fill the cores and no more."""
    here = slots_here(executor)
    if not here:
        return 1  # a cluster's own convention: one core for each slot
    wanted = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    share = max(cores() // here, 1)
    return min(int(wanted), share) if wanted.isdigit() and int(wanted) > 0 else share


def _no_pieces() -> ArrayPieces:
    return ArrayPieces((), itertools.repeat(()))


def map_shots(
    executor: Executor | None,
    work: Callable[..., Result],
    tasks: Iterable[Task],
    *,
    split: bool = False,
    tree: Tree | None = None,
    pieces: Callable[[], ArrayPieces] = _no_pieces,
) -> Iterator[Result]:
    """Yield ``work(*task)`` for each task, in order. Only a few are under way, however many there are.

    Parameters
    ----------
    split : bool, optional
        Whether `work` returns a `TaskOutput`. On Dask, its `term` and `kept` then stay on the workers.
    tree : Tree, optional
        Sums the outputs' terms, which are then left out of what is yielded.
    pieces : callable, optional
        Says which pieces of the large arrays in `work` each task reads. Only Dask asks for it.
    """
    if is_dask(executor):
        from cloudpickle import Pickler  # Dask's own, which takes lambdas

        array_pieces = pieces()
        payload = _pickled(work, lambda work: packed(work, array_pieces, Pickler))
        yield from cluster.Cluster(executor, payload, array_pieces).run(tasks, tree, split)
        return
    for result in _results(executor, work, tasks):
        if tree:
            tree.add(result.term)
            result = result._replace(term=None)
        yield result
        del result  # or it would stay through the next shot's propagations


def _results(executor: Executor | None, work: Work, tasks: Iterable[Task]) -> Iterator[Any]:
    if not isinstance(executor, concurrent.futures.Executor):
        yield from itertools.starmap(work, tasks)
        return
    workers, most_pending = _workers(executor, work), 2 * slots(executor)
    pending: deque[tuple[Task, Future[object]]] = deque()
    try:
        for task in tasks:
            pending.append((task, workers.submit(task)))
            if len(pending) > most_pending:
                yield workers.result(*pending.popleft())
        while pending:
            yield workers.result(*pending.popleft())
    finally:
        for _, future in pending:
            future.cancel()
        workers.close()


def _pickled(work: Work, dumps: Callable[[Work], bytes] = pickle.dumps) -> bytes:
    try:
        return dumps(work)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise ValueError(
            f"The work cannot be sent to worker processes ({error}). Define your loss, data operator or "
            "imaging operators at the top of a module, pass data as an array or from pp.io.read_shots, "
            "or use a ThreadPoolExecutor."
        ) from error


class _Workers(ABC):
    """Gets one evaluation's work to an executor's workers, as seldom as it can. `token` names that work."""

    def __init__(self, executor: concurrent.futures.Executor) -> None:
        self.executor, self.token = executor, uuid.uuid4().hex

    @abstractmethod
    def submit(self, task: Task) -> Future[object]: ...

    def result(self, task: Task, future: Future[object]) -> object:
        return future.result()

    def close(self) -> None:  # noqa: B027
        """Free what was needed to send the work."""


class _Threads(_Workers):
    """Workers that share our memory."""

    def __init__(self, executor: concurrent.futures.Executor, work: Work) -> None:
        super().__init__(executor)
        self._work = work

    def submit(self, task: Task) -> Future[object]:
        return self.executor.submit(run_here, self._work, task)


class _Processes(_Workers):
    """Workers on this machine. They cannot be addressed, so each reads the work from a private file."""

    def __init__(self, executor: concurrent.futures.Executor, work: Work) -> None:
        super().__init__(executor)
        payload = _pickled(work)
        self._folder = tempfile.TemporaryDirectory(prefix="pylops-probe-")
        self._path = Path(self._folder.name, "work")
        self._path.write_bytes(payload)

    def submit(self, task: Task) -> Future[object]:
        return self.executor.submit(run_sent, self.token, self._path, task)

    def close(self) -> None:
        self._folder.cleanup()


class _Remote(_Workers):
    """Workers of any other executor: the first tasks carry the work, and a worker that missed it asks."""

    def __init__(self, executor: concurrent.futures.Executor, work: Work) -> None:
        super().__init__(executor)
        self._payload, self._unsent = _pickled(work), slots(executor)

    def submit(self, task: Task) -> Future[object]:
        self._unsent -= 1
        payload = self._payload if self._unsent >= 0 else None
        return self.executor.submit(run_sent, self.token, payload, Opaque(task))

    def result(self, task: Task, future: Future[object]) -> object:
        result = future.result()
        if isinstance(result, WorkUnknown):
            result = self.executor.submit(run_sent, self.token, self._payload, Opaque(task)).result()
        return result


def _workers(executor: concurrent.futures.Executor, work: Work) -> _Workers:
    if isinstance(executor, concurrent.futures.ThreadPoolExecutor):
        return _Threads(executor, work)
    if isinstance(executor, concurrent.futures.ProcessPoolExecutor):
        return _Processes(executor, work)
    return _Remote(executor, work)
