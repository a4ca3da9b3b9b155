"""The cores and the memory that this process may use."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


class NotEnoughMemory(MemoryError, ValueError):
    """A run cannot fit in memory. It is both errors, since the cause is a choice of values."""


def _words(path: Path) -> list[str]:
    try:
        return path.read_text(encoding="ascii", errors="replace").split()
    except OSError:
        return []


def _groups(controller: str) -> Iterator[Path]:
    """The folders of our control groups and of all above them, in both versions. Slurm nests its limits."""
    for line in _words(_MEMBERSHIP):
        _, controllers, path = [*line.split(":", 2), "", ""][:3]
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (_CGROUPS / (controllers and controller) / group for group in (own, *own.parents))


def _number(words: list[str]) -> float:
    """The first word as a limit: "max", a negative number and nothing are none."""
    return float(words[0]) if words and words[0].isdigit() else math.inf


def _slurm(name: str) -> float:
    """A limit of the job. Zero is the whole node."""
    return _number(os.environ.get(f"SLURM_{name}", "").split()) or math.inf


def cores() -> int:
    """Within the affinity mask, a container's quota and Slurm's allocation."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1.0]
    for group in _groups("cpu"):
        quota = _words(group / "cpu.max") or _words(group / "cpu.cfs_quota_us") + _words(
            group / "cpu.cfs_period_us"
        )
        if len(quota) == 2:
            limits.append(_number(quota) / float(quota[1]))
    return max(math.ceil(min(*limits, _slurm("CPUS_PER_TASK"), _slurm("CPUS_ON_NODE"))), 1)


def _memory_limits() -> Iterator[tuple[float, int]]:
    """The bytes that each control group and Slurm allow, and how many of them are in use."""
    own = psutil.Process().memory_info().rss
    for group in _groups("memory"):
        limit = min(_number(_words(group / name)) for name in ("memory.max", "memory.limit_in_bytes"))
        # The group's other processes count; its file cache gives way.
        words = _words(group / "memory.stat") if limit < math.inf else []
        facts = dict(zip(words[::2], words[1::2], strict=False))
        yield limit, int(facts.get("anon") or facts.get("total_rss") or own)
    yield min(_slurm("MEM_PER_NODE"), _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE")) * 2**20, own


def total() -> int:
    """Bytes of memory, used or not, within the limits of a container and of Slurm."""
    return int(min(psutil.virtual_memory().total, *(limit for limit, _ in _memory_limits())))


def available() -> int:
    """Bytes of `total` that can still be allocated."""
    free = min(psutil.virtual_memory().available, *(limit - used for limit, used in _memory_limits()))
    return max(int(free), 0)
