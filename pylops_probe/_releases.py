"""Reading files as an earlier release did, so that the runs which it saved can resume.

A saved run holds a digest of its inputs, not the inputs. When a reader is mended, the same file gives other
values, so the reader keeps its old behaviour under a test of `reading_release`.

The command line knows the saved run before it reads anything, and simply reads within `reading_as`. A Python
program has read its files long before it calls `fwi`. So whatever a reader returns remembers its `Origin`, as
do the surveys and operators made from that, and `fwi` can have them made again.
"""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

Made = TypeVar("Made")

# Release 1 is commit 3848365e138f, and release 2 is commit bf7fc9e0f116.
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


class Origin(NamedTuple):
    """How to make an object again from its files, and to read the traces that belong to it."""

    remake: Callable[[], Any]
    traces: Callable[[], Any] | None = None


# Kept beside the objects, so that it is not sent to workers with them.
_ORIGINS: weakref.WeakKeyDictionary[object, Origin] = weakref.WeakKeyDictionary()


def origin_of(thing: object) -> Origin | None:
    try:
        return _ORIGINS.get(thing)
    except TypeError:  # an array or a number, which has none
        return None


def with_origin(thing: Made, origin: Origin) -> Made:
    """Note how `thing` was made, and return it. `origin` must not refer to it, or it would never be freed."""
    _ORIGINS[thing] = origin
    return thing


def remade(thing: Made) -> Made:
    """Return `thing` as it comes out of the rules that hold now.

    If it did not come from files, that is itself.
    """
    origin = origin_of(thing)
    return origin.remake() if origin else thing


def derived(new: Made, old: object, how: Callable[[Any], Made]) -> Made:
    """Note that ``new = how(old)``, if `old` came from files. Return `new`."""
    origin = origin_of(old)
    return with_origin(new, origin._replace(remake=lambda: how(origin.remake()))) if origin else new
