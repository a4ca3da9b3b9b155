"""Reading a job's [wavelet] table."""

from __future__ import annotations

from .._checks import Array
from ..io._wavelet import read_wavelet
from ..survey import ricker
from .jobfile import Table, one_of, only


def wavelet(table: Table, nshots: int, nt: int, dt: float) -> Array:
    """Return the source wavelet on the records' time axis, with shape (nt,) or (nshots, nt)."""
    scale = table.pop("scale", 1.0)
    if one_of(table, "frequency", "file") == "frequency":
        only(table, ("frequency", "delay"), "a Ricker wavelet")
        return scale * ricker(table["frequency"], nt, dt, delay=table.get("delay"))
    only(table, ("file", "dt", "key"), "a wavelet from a file")
    samples = read_wavelet(table["file"], nt, dt, file_dt=table.get("dt"), key=table.get("key"))
    if samples.ndim == 2 and len(samples) != nshots:
        raise ValueError(
            f"{table['file']} holds {len(samples)} rows of values. Give one wavelet, or a row for each of "
            f"the {nshots} shots."
        )
    return scale * samples
