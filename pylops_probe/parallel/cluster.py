"""Shots on a Dask cluster, whose workers pass models, images and wavefields among themselves.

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
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from .._checks import Array
from .parcel import ArrayPieces, Piece, Unpacked
from .tree import Sum, TaskOutput, Tree
from .worker import Opaque, Task, Work, run_here, unpacked

_POLL = 0.5  # s between counts of the workers
_URGENT = 10  # the priority of the short tasks that feed and drain the shots


class DaskFuture(Protocol):
    """What we use of ``dask.distributed.Future``."""

    result: Callable[[], Any]
    done: Callable[[], bool]
    add_done_callback: Callable[[Callable[[DaskFuture], object]], None]


class DaskClient(Protocol):
    """What we use of ``dask.distributed.Client``, which is optional and slow to import."""

    submit: Callable[..., DaskFuture]
    cancel: Callable[[list[DaskFuture]], object]
    nthreads: Callable[..., dict[str, int]]
    scheduler_info: Callable[..., dict[str, Any]]


class Held(NamedTuple):
    """Stands for what a task has `kept` on its worker.

    In the arguments of a later task it turns into that.
    """

    future: DaskFuture | None
    nbytes: int


def slots(client: DaskClient) -> int:
    return max(sum(client.nthreads().values()), 1)


def least_memory(client: DaskClient) -> float:
    """Return the bytes that one shot may take on the tightest worker, as far as they state a limit."""
    everyone = {"n_workers": -1} if "n_workers" in inspect.signature(client.scheduler_info).parameters else {}
    workers = client.scheduler_info(**everyone).get("workers", {}).values()
    limits = [worker["memory_limit"] / worker["nthreads"] for worker in workers if worker["memory_limit"]]
    return min(limits, default=float("inf"))


def _with_held_replaced(task: Task, replace: Callable[[Held], object]) -> Task:
    """Return a copy of nested tuples, with each `Held` in them replaced."""
    items = []
    for item in task:
        if isinstance(item, Held):
            item = replace(item)
        elif isinstance(item, tuple):
            item = _with_held_replaced(item, replace)
        items.append(item)
    return getattr(type(task), "_make", tuple)(items)


# The next four run on the workers.


def _content(wrapped: Opaque[object]) -> object:
    return wrapped.content


def _run_shot(
    token: str, payload: bytes, wrapped: Opaque[tuple[Task, list[Piece]]], *inputs: Array
) -> object:
    """Run one task. `inputs` are the values of its pieces, and then what its `Held`s stand for."""
    (task, pieces), given = wrapped.content, iter(inputs)
    work = unpacked(token, functools.partial(Unpacked, payload))
    assert isinstance(work, Unpacked)
    for piece in pieces:
        work.fill(piece, next(given))
    return run_here(work, _with_held_replaced(task, lambda _: next(given)))


def _result_and_kept_bytes(output: TaskOutput) -> tuple[object, int | None]:
    return output.result, None if output.kept is None else output.kept.nbytes


def _summed(new_sum: Opaque[Callable[[], Sum]], *outputs: TaskOutput) -> TaskOutput:
    total = new_sum.content()
    for output in outputs:
        total.add(output.term)
    return TaskOutput(term=total.as_term())


class _RemoteSum:
    """A `Sum` whose terms are futures, and which a worker adds up."""

    def __init__(self, submit: Callable[..., DaskFuture], new_sum: Callable[[], Sum]) -> None:
        self._submit, self._new_sum = submit, new_sum
        self._terms: list[DaskFuture] = []

    def add(self, term: DaskFuture) -> None:
        self._terms.append(term)

    def as_term(self) -> DaskFuture:
        return self._submit(_summed, Opaque(self._new_sum), *self._terms)


class Cluster:
    """One evaluation, whose `payload` is its work as `parcel.packed` gives it."""

    def __init__(self, client: DaskClient, payload: bytes, array_pieces: ArrayPieces) -> None:
        self._client, self._array_pieces, self._token = client, array_pieces, uuid.uuid4().hex
        self._payload = self._submit(_content, Opaque(payload))
        self._sent_pieces: dict[Piece, DaskFuture] = {}

    def _submit(self, function: Work, *arguments: object, priority: int = _URGENT) -> DaskFuture:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, pure=False, priority=priority)

    def _sent(self, piece: Piece) -> DaskFuture:
        if piece not in self._sent_pieces:
            values = self._array_pieces.arrays[piece.array][piece.slices]
            self._sent_pieces[piece] = self._submit(_content, Opaque(values))
        return self._sent_pieces[piece]

    def _start(self, task: Task, pieces: Sequence[Piece]) -> DaskFuture:
        """Submit a shot. Its futures are passed as arguments of their own, where Dask can see them."""
        inputs: list[DaskFuture | None] = [self._sent(piece) for piece in pieces]

        def moved_to_inputs(held: Held) -> Held:
            inputs.append(held.future)
            return held._replace(future=None)

        wrapped = Opaque((_with_held_replaced(task, moved_to_inputs), list(pieces)))
        return self._submit(_run_shot, self._token, self._payload, wrapped, *inputs, priority=0)

    def run(self, tasks: Iterable[Task], tree: Tree | None, split: bool) -> Iterator[Any]:
        """Do as `map_shots`. New shots start as any end, so a slow one holds up only the order of results."""
        waiting, remote = zip(tasks, self._array_pieces.pieces, strict=False), None
        if tree is not None:
            remote = Tree(functools.partial(_RemoteSum, self._submit, tree.new))
        pending: deque[tuple[DaskFuture, DaskFuture]] = deque()
        # Gets True when a shot ends, and False when its result is ready.
        ended: queue.SimpleQueue[bool] = queue.SimpleQueue()
        running, counted_at, most_running = 0, -_POLL, 0
        try:
            while True:
                if time.monotonic() > counted_at + _POLL:
                    counted_at, most_running = time.monotonic(), 2 * slots(self._client) + 1
                for task, pieces in itertools.islice(waiting, max(most_running - running, 0)):
                    shot = self._start(task, pieces)
                    result = self._submit(_result_and_kept_bytes, shot) if split else shot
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

    def _result(self, shot: DaskFuture, result: DaskFuture, split: bool) -> object:
        if not split:
            return result.result()
        value, nbytes = result.result()
        if nbytes is None:
            return TaskOutput(value)
        return TaskOutput(value, kept=Held(self._submit(operator.attrgetter("kept"), shot), nbytes))
