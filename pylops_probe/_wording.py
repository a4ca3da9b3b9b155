"""The parts of a message that differ between a Python program and a job file.

An error names its fix. In Python that may be ``overwrite=True`` or ``F.vmax``; on the command line it is
``--overwrite`` or ``[modeling] vmax``. A message that can reach both kinds of user builds those parts with
the functions here. Where one wording serves both, write that instead: Dask's workers always use Python's.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

# Each storage's class, by its `kind` in a job's [storage] table.
STORAGE_CLASSES = {
    "aligned": "AlignedProbes",
    "packed": "PackedSnapshots",
    "qr": "QRProbes",
    "rademacher": "RademacherProbes",
    "gaussian": "GaussianProbes",
    "hutch++": "HutchPPProbes",
    "fourier": "FourierProbes",
    "snapshots": "Snapshots",
    "checkpointing": "Checkpointing",
    "boundary": "BoundarySaving",
    "full": "FullStorage",
}

_for_job_file = False


@contextmanager
def for_job_files() -> Iterator[None]:
    """Within the block, word messages for the user of a job file. Only the command line does this."""
    global _for_job_file
    before, _for_job_file = _for_job_file, True
    try:
        yield
    finally:
        _for_job_file = before


def phrase(*, python: str, job: str) -> str:
    """Return the wording that suits the user."""
    return job if _for_job_file else python


def sequence(items: str) -> str:
    """Put `items`, such as ``"nx, nz"``, in the brackets of a Python tuple or of a TOML array."""
    return phrase(python=f"({items})", job=f"[{items}]")


def literal(value: object) -> str:
    """Write a value as the user would type it: in Python, or in TOML."""
    if not _for_job_file:
        return repr(value)
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, tuple | list):
        return sequence(", ".join(map(literal, value)))
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}={literal(item)}" for key, item in value.items()) + "}"
    return repr(value)


def keyword(name: str, value: object) -> str:
    """Write an option with its value, such as ``free_surface=True`` or ``free_surface=true``."""
    return f"{name}={literal(value)}"


def storage_name(storage: object) -> str:
    """Name a storage as the user chose it: ``QRProbes(rank=8)``, or ``storage "qr"``."""
    kinds = {name: kind for kind, name in STORAGE_CLASSES.items()}
    kind = kinds.get(type(storage).__name__)
    return f'storage "{kind}"' if _for_job_file and kind else repr(storage)


def listed(noun: str, numbers: Sequence[float], most: int = 6) -> str:
    """Name some shots or channels, as in "shots 1, 4 and 7"."""
    if len(numbers) == 1:
        return f"{noun} {numbers[0]}"
    last = f"{len(numbers) - most} more" if len(numbers) > most + 1 else str(numbers[-1])
    first = numbers[:most] if len(numbers) > most + 1 else numbers[:-1]
    return f"{noun}s {', '.join(map(str, first))} and {last}"
