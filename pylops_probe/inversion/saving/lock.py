"""One run at a time on a checkpoint."""

from __future__ import annotations

import errno
import fcntl
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# POSIX locks work between the nodes of a cluster and end with their process, but ignore its other threads.
_HELD: set[tuple[int, Path]] = set()
_GUARD = threading.Lock()


@contextmanager
def locked(path: Path | None) -> Iterator[None]:
    """Refuse to go on while another run holds `path`."""
    if path is None:
        yield
        return
    name = path.parent.resolve() / f".{path.name}.lock"
    key = os.getpid(), name
    with _GUARD:
        if key in _HELD:
            raise _refusal(path, "this process")
        descriptor = _acquire(name, path)
        _HELD.add(key)
    try:
        yield
    finally:
        with _GUARD:
            name.unlink(missing_ok=True)
            os.close(descriptor)
            _HELD.remove(key)


def _acquire(name: Path, path: Path) -> int:
    while True:
        descriptor = os.open(name, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Any other error is a file system without locks, on which a run may still be right.
            if error.errno in (errno.EACCES, errno.EAGAIN):
                holder = os.read(descriptor, 200).decode(errors="replace")
                os.close(descriptor)
                raise _refusal(path, holder or "another process") from None
        if os.fstat(descriptor).st_nlink:  # or its holder removed it between our opening and locking
            break
        os.close(descriptor)
    try:
        os.ftruncate(descriptor, 0)
        os.write(descriptor, f"process {os.getpid()} on {socket.gethostname()}".encode())
    except OSError:
        pass  # a full disk is reported when the state is saved
    return descriptor


def _refusal(path: Path, holder: str) -> ValueError:
    return ValueError(
        f"Another run is using {path} ({holder}). Wait for it or stop it, or choose another checkpoint."
    )
