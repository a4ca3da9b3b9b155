"""Shots on a Dask cluster, whose workers pass models, images and backgrounds among themselves.

Everything is submitted as a task and nothing is scattered, so Dask can make again whatever a death loses.
"""

from __future__ import annotations

import functools
import inspect
import itertools
import operator
import queue
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Protocol

from .parcel import ArrayPieces, Piece, Unpacked
from .tree import Sum, TaskOutput, Tree
from .worker import Opaque, Work, run_here, unpacked

_POLL = 0.5  # s between counts of the workers
_URGENT = 10  # the priority of the short tasks that feed and drain the shots


class DaskClient(Protocol):
    """What we use of ``dask.distributed.Client``, which is optional and slow to import."""

    submit: Callable[..., Any]
    cancel: Callable[..., Any]
    nthreads: Callable[..., dict[str, int]]
    scheduler_info: Callable[..., dict[str, Any]]


class Held(NamedTuple):
    """What a task has `kept`, on its worker. In a later task it turns into that."""

    future: Any
    nbytes: int


def slots(client: Any) -> int:
    return max(sum(client.nthreads().values()), 1)


def least_memory(client: Any) -> float:
    """The bytes that one shot may take on the tightest worker, as far as they state a limit."""
    everyone = {"n_workers": -1} if "n_workers" in inspect.signature(client.scheduler_info).parameters else {}
    workers = client.scheduler_info(**everyone).get("workers", {}).values()
    return min(
        (each["memory_limit"] / each["nthreads"] for each in workers if each["memory_limit"]),
        default=float("inf"),
    )


def _swapped(item: Any, swap: Callable[[Held], Any]) -> Any:
    if isinstance(item, Held):
        return swap(item)
    if isinstance(item, tuple):
        return getattr(type(item), "_make", tuple)(_swapped(each, swap) for each in item)
    return item


def _value(wrapped: Opaque) -> Any:
    return wrapped.task


def _shot(token: str, payload: bytes, wrapped: Opaque, *inputs: Any) -> Any:
    (task, pieces), given = wrapped.task, iter(inputs)
    work = unpacked(token, functools.partial(Unpacked, payload))
    for piece in pieces:
        work.fill(piece, next(given))
    return run_here(work, _swapped(task, lambda _: next(given)))


def _summary(parts: TaskOutput) -> tuple[Any, int | None]:
    return parts.result, None if parts.kept is None else parts.kept.nbytes


def _summed(new: Opaque, *terms: Any) -> TaskOutput:
    total = new.task()
    for parts in terms:
        total.add(parts.term)
    return TaskOutput(term=total.as_term())


class _Branch:
    """A `Sum` of futures."""

    def __init__(self, submit: Callable[..., Any], new: Callable[[], Sum]) -> None:
        self._submit, self._new, self._terms = submit, new, list[Any]()

    def add(self, term: Any) -> None:
        self._terms.append(term)

    def as_term(self) -> Any:
        return self._submit(_summed, Opaque(self._new), *self._terms)


class Cluster:
    """One evaluation, whose `payload` is its work as `parcel.packed` gives it."""

    def __init__(self, client: Any, payload: bytes, portions: ArrayPieces) -> None:
        self._client, self._portions, self._token = client, portions, uuid.uuid4().hex
        self._payload, self._pieces = self._submit(_value, Opaque(payload)), dict[Piece, Any]()

    def _submit(self, function: Work, *arguments: Any, priority: int = _URGENT) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, pure=False, priority=priority)

    def _start(self, task: Any, pieces: Iterable[Piece]) -> Any:
        pieces, held = list(pieces), []

        def detached(each: Held) -> Held:
            held.append(each.future)
            return each._replace(future=None)

        for piece in pieces:
            if piece not in self._pieces:
                self._pieces[piece] = self._submit(
                    _value, Opaque(self._portions.arrays[piece.array][piece.slices])
                )
        task = _swapped(task, detached)
        inputs = *map(self._pieces.get, pieces), *held
        return self._submit(_shot, self._token, self._payload, Opaque((task, pieces)), *inputs, priority=0)

    def run(self, tasks: Iterable[Any], tree: Tree | None, split: bool) -> Iterator[Any]:
        """As `map_shots`. New shots start as any end, so a slow one holds up only the order of results."""
        waiting, remote = zip(tasks, self._portions.pieces, strict=False), None
        if tree is not None:
            remote = Tree(functools.partial(_Branch, self._submit, tree.new))
        pending: deque[tuple[Any, Any]] = deque()
        ended: queue.SimpleQueue[bool] = queue.SimpleQueue()
        running, counted, width = 0, -_POLL, 0
        try:
            while True:
                if time.monotonic() > counted + _POLL:
                    counted, width = time.monotonic(), 2 * slots(self._client) + 1
                for task, pieces in itertools.islice(waiting, max(width - running, 0)):
                    shot = self._start(task, pieces)
                    result = self._submit(_summary, shot) if split else shot
                    shot.add_done_callback(lambda _: ended.put(True))
                    result.add_done_callback(lambda _: ended.put(False))
                    pending.append((shot, result))
                    running += 1
                    if remote:
                        remote.add(shot)
                if not (pending or running):
                    break
                while pending and pending[0][1].done():
                    yield self._result(*pending.popleft(), split)
                try:
                    running -= ended.get(timeout=_POLL) if pending or running else 0
                except queue.Empty:
                    continue
            if tree and remote:
                tree.add(remote.total().as_term().result().term)
        finally:
            # A traceback may keep us alive.
            self._client.cancel([future for pair in pending for future in pair])
            vars(self).clear()

    def _result(self, shot: Any, result: Any, split: bool) -> Any:
        if not split:
            return result.result()
        value, nbytes = result.result()
        return TaskOutput(
            value,
            kept=None if nbytes is None else Held(self._submit(operator.attrgetter("kept"), shot), nbytes),
        )
