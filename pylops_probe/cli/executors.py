"""Where shots run: here, in worker processes, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from .messages import say, show_warning


def executor(workers: int | None, scheduler: str | None) -> AbstractContextManager[Any]:
    """A context that gives `Modeling`'s executor, and ends what it started."""
    if scheduler is not None:
        return _cluster(scheduler)
    return _processes(workers) if workers and workers > 1 else nullcontext()


class _Pool(ProcessPoolExecutor):
    def submit(self, *args: Any, **kwargs: Any) -> Any:
        # Workers start here and inherit the mask, so Ctrl-C reaches only us, even while they import.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            future: Any = super().submit(*args, **kwargs)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
        # We end the workers instead, and Python 3.11 prints a traceback if it then meets a cancelled future.
        future.cancel = lambda: False
        return future


def _start_worker() -> None:
    warnings.showwarning = show_warning
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A pool's workers would wait for ever after their parent is killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextmanager
def _processes(count: int) -> Iterator[ProcessPoolExecutor]:
    kind = _Pool if hasattr(signal, "pthread_sigmask") else ProcessPoolExecutor
    # Forking is unsafe once OpenMP has started threads.
    with kind(count, multiprocessing.get_context("spawn"), _start_worker) as pool:
        try:
            yield pool
        except BrokenProcessPool:
            raise RuntimeError(
                "A worker process died, perhaps for lack of memory. Use fewer --workers or a lower rank."
            ) from None
        except BaseException:
            # A shot under way may take minutes, and nobody wants its result.
            for process in multiprocessing.active_children():
                process.terminate()
            raise


@contextmanager
def _cluster(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise ImportError('--scheduler needs Dask. Run `pip install "dask[distributed]"`.') from None
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"No Dask scheduler answers at {address!r} ({error}). Give the address that `dask scheduler` "
            "prints, as tcp://HOST:PORT."
        ) from None
    with client:
        if not client.nthreads():
            say("note", f"Waiting for a worker to join {address}.")
            client.wait_for_workers(1)
        try:
            yield client
        except distributed.KilledWorker:
            raise RuntimeError(
                "Every Dask worker that tried one shot died, perhaps for lack of memory. See their logs."
            ) from None
