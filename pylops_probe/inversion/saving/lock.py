"""One run at a time on a checkpoint."""

from __future__ import annotations

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock


@contextmanager
def locked(path: Path | None) -> Iterator[None]:
    """Refuse to go on while another run holds `path`.

    The lock ends with its process, even if that is killed.
    """
    if path is None:
        yield
        return
    lock_path = path.parent.resolve() / f".{path.name}.lock"
    lock = filelock.FileLock(lock_path, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise ValueError(
            f"Another run is using {path} ({_holder(lock_path)}). Wait for it or stop it, or choose another "
            "checkpoint."
        ) from None
    except (OSError, NotImplementedError):
        pass  # a file system without locks, on which a run may still be right
    try:
        with suppress(OSError):  # a full disk is reported when the state is saved
            lock_path.write_text(f"process {os.getpid()} on {socket.gethostname()}", encoding="utf-8")
        yield
    finally:
        lock_path.unlink(missing_ok=True)
        lock.release()


def _holder(lock_path: Path) -> str:
    try:
        return lock_path.read_text(encoding="utf-8", errors="replace")[:200] or "another process"
    except OSError:
        return "another process"
