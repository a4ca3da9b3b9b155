"""What a kernel is built for."""

from __future__ import annotations

import shutil
from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class Target:
    """`lanes` is the number of cells that a CPU updates at once."""

    dtype: str
    threaded: bool = False
    offload: str | None = None
    lanes: int = 8


class Offload(NamedTuple):
    language: str  # this and the next two are Devito's names
    platform: str
    compiler: str
    command: str
    package: str


OFFLOADS = {
    "openacc": Offload("openacc", "nvidiaX", "nvc", "nvc++", "the NVIDIA HPC SDK"),
    "openmp": Offload("openmp", "nvidiaX", "clang", "clang", "a Clang that can offload to NVIDIA GPUs"),
    "openmp-amd": Offload("openmp", "amdgpuX", "aomp", "amdclang", "AMD's ROCm"),
}


def check_offload(name: str) -> None:
    """Refuse a way to offload whose compiler this machine lacks."""
    offload = OFFLOADS[name]
    if shutil.which(offload.command) is None:
        raise RuntimeError(
            f"offload={name!r} needs the compiler '{offload.command}', which was not found. Install "
            f"{offload.package} and put it on PATH, or leave offload out to run on the CPU."
        )
