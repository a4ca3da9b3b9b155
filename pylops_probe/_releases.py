"""Reading files as an earlier release did, so that the runs which it saved can resume.

A saved run holds a digest of its inputs, not the inputs. When a reader is mended, the same file gives other
values, so the reader keeps its old behaviour under a test of `reading_release`.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Releases are numbered like the folders of tests/stored.
CURRENT_RELEASE = 3

_reading_release = ContextVar("reading_release", default=CURRENT_RELEASE)


def reading_release() -> int:
    """Return the release whose rules the readers follow now."""
    return _reading_release.get()


@contextmanager
def reading_as(release: int) -> Iterator[None]:
    """Within the block, open files by the rules of `release`. Lazy traces keep those rules afterwards."""
    token = _reading_release.set(release)
    try:
        yield
    finally:
        _reading_release.reset(token)
