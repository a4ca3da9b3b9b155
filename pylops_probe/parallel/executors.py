"""Mapping shots over an executor."""

from __future__ import annotations

import concurrent.futures
import itertools
import os
import pickle
import sys
import tempfile
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard

from .._machine import cores
from . import cluster
from .parcel import ArrayPieces, packed
from .tree import Tree
from .worker import Opaque, Work, WorkUnknown, run_here, run_sent

# What runs shots side by side. Where it may be None, None runs them one after another in this process.
Executor: TypeAlias = concurrent.futures.Executor | cluster.DaskClient


def is_dask(executor: object) -> TypeGuard[cluster.DaskClient]:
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
        return cluster.slots(executor)
    return 1 if executor is None else getattr(executor, "_max_workers", None) or cores()


def slots_here(executor: Any) -> int:
    """How many shots are known to run at once on this machine."""
    pools = (concurrent.futures.ThreadPoolExecutor, concurrent.futures.ProcessPoolExecutor)
    return slots(executor) if executor is None or isinstance(executor, pools) else 0


def default_threads(executor: Any) -> int:
    """Threads for one shot, such that the shots that run at once fill the cores and no more."""
    here = slots_here(executor)
    if not here:
        return 1  # a cluster's own convention: one core for each slot
    wanted = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    share = max(cores() // here, 1)
    return min(int(wanted), share) if wanted.isdigit() and int(wanted) > 0 else share


def map_shots(
    executor: Any,
    work: Work,
    tasks: Iterable[Any],
    *,
    split: bool = False,
    tree: Tree | None = None,
    portions: Callable[[], ArrayPieces] = lambda: ArrayPieces((), itertools.repeat(())),
) -> Iterator[Any]:
    """Yield each task's result, in order. Only a few are under way, however many there are.

    Work that is `split` gives `TaskOutput`, whose terms go to `tree` instead.
    """
    if is_dask(executor):
        from cloudpickle import Pickler  # Dask's own, which takes lambdas

        own = portions()
        payload = _pickled(work, lambda work: packed(work, own, Pickler))
        yield from cluster.Cluster(executor, payload, own).run(tasks, tree, split)
        return
    for result in _results(executor, work, tasks):
        if tree:
            tree.add(result.term)
            result = result._replace(term=None)
        yield result
        del result  # or it would stay through the next shot's sweeps


def _results(executor: Any, work: Work, tasks: Iterable[Any]) -> Iterator[Any]:
    if executor is None:
        yield from itertools.starmap(work, tasks)
        return
    sender = _sender(executor, work)
    width = slots(executor)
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
        sender.close()


def _sender(executor: Any, work: Work) -> _Threads:
    if isinstance(executor, concurrent.futures.ThreadPoolExecutor):
        return _Threads(executor, work)
    if isinstance(executor, concurrent.futures.ProcessPoolExecutor):
        return _Processes(executor, work)
    return _Remote(executor, work)


def _pickled(work: Any, dumps: Callable[[Any], bytes] = pickle.dumps) -> bytes:
    try:
        return dumps(work)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise ValueError(
            f"The work cannot be sent to worker processes ({error}). Define your loss, data operator or "
            "imaging operators at the top of a module, pass data as an array or from pp.io.read_shots, "
            "or use a ThreadPoolExecutor."
        ) from error


class _Threads:
    """Workers that share our memory."""

    def __init__(self, executor: Any, work: Any) -> None:
        self.executor, self.work = executor, work
        self.token = uuid.uuid4().hex

    def submit(self, task: Any) -> Any:
        return self.executor.submit(run_here, self.work, task)

    def result(self, task: Any, future: Any) -> Any:
        return future.result()

    def close(self) -> None:
        pass


class _Processes(_Threads):
    """Workers on this machine. They cannot be addressed, so each reads the work from a private file."""

    def __init__(self, executor: Any, work: Work) -> None:
        payload = _pickled(work)
        self._folder = tempfile.TemporaryDirectory(prefix="pylops-probe-")
        super().__init__(executor, Path(self._folder.name, "work"))
        self.work.write_bytes(payload)

    def submit(self, task: Any) -> Any:
        return self.executor.submit(run_sent, self.token, self.work, task)

    def close(self) -> None:
        self._folder.cleanup()


class _Remote(_Threads):
    """Workers of any other executor: the first tasks carry the work, and a worker that missed it asks."""

    def __init__(self, executor: Any, work: Work) -> None:
        super().__init__(executor, _pickled(work))
        self._unsent = slots(executor)

    def submit(self, task: Any) -> Any:
        self._unsent -= 1
        payload = self.work if self._unsent >= 0 else None
        return self.executor.submit(run_sent, self.token, payload, Opaque(task))

    def result(self, task: Any, future: Any) -> Any:
        result = future.result()
        if isinstance(result, WorkUnknown):
            result = self.executor.submit(run_sent, self.token, self.work, Opaque(task)).result()
        return result
