"""The [wavelet] table."""

from __future__ import annotations

import warnings
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import resample_poly

from .._checks import Array, real_array
from ..io import _containers
from ..io._formats import marked_format
from ..io._paths import existing
from ..io._segy.layout import open_segy
from ..io._tables.columns import read_signal
from ..survey import ricker, with_length
from .jobfile import one_of, only


def wavelet(table: dict[str, Any], nshots: int, nt: int, dt: float) -> Array:
    """The source signature on the records' time axis: (nt,) or (nshots, nt)."""
    scale = table.pop("scale", 1.0)
    if one_of(table, "frequency", "file") == "frequency":
        only(table, ("frequency", "delay"), "a Ricker wavelet")
        return scale * ricker(table["frequency"], nt, dt, delay=table.get("delay"))
    only(table, ("file", "dt", "key"), "a wavelet from a file")
    path = table["file"]
    samples, step = _read(existing(path), table.get("key"))
    samples = np.atleast_1d(np.squeeze(real_array(samples, str(path), float)))
    if samples.shape[:-1] not in ((), (nshots,)) or samples.shape[-1] < 2:
        raise ValueError(
            f"{path} holds {' x '.join(map(str, samples.shape))} values. Give one wavelet, or a row for each "
            f"of the {nshots} shots."
        )
    samples = _resampled(samples, table.get("dt", step or dt), dt)
    if samples.shape[-1] > nt and np.abs(samples[..., nt:]).max() > 1e-3 * np.abs(samples).max():
        raise ValueError(
            f"{path} lasts {samples.shape[-1] * dt:g} s, but the records last {nt * dt:g} s. "
            "Give its sample interval as dt, or shorten it."
        )
    return scale * with_length(samples, nt)


def _read(path: Path, key: str | None) -> tuple[Array, float | None]:
    """The samples, and their interval if the file gives it."""
    format = marked_format(path)
    if format in _containers.FORMATS:
        return np.array(_containers.read_arrays(path, format, key)), None
    if key is not None:
        raise ValueError(f"key names an array in a MATLAB, HDF5 or .npz file, but {path} is none; remove it.")
    if format in ("segy", "su"):
        file = open_segy(path, format)
        first = file.headers()[0]
        interval = first["interval"] or file.interval
        if first["delay"]:
            warnings.warn(
                f"{path} starts at {first['delay']:g} ms (bytes 109-110), but its first sample is taken as "
                "time zero. Subtract that from the data's t0 to keep them in step.",
                stacklevel=2,
            )
        return file.read(np.arange(file.ntraces)), float(interval) / 1e6
    if format not in (None, "text"):
        raise ValueError(
            f"A wavelet is read from text, arrays, SEG-Y or Seismic Unix, but {path} is {format}."
        )
    times, samples = read_signal(path)
    if times is None or len(times) < 2:
        return samples, None
    step = float(times[-1] - times[0]) / (len(times) - 1)
    if not 0 < step < 0.1 or np.abs(times - step * np.arange(len(times))).max() > 0.1 * step:
        raise ValueError(
            f"The times in {path} run from {times[0]:g} to {times[-1]:g}. They must be evenly spaced, "
            "in s from 0; or give the amplitudes alone, and dt."
        )
    return samples, step


def _resampled(samples: Array, step: float, dt: float) -> Array:
    if not 1e-2 <= step / dt <= 1e2:
        raise ValueError(f"dt is {step:g}, but the records' is {dt:g} s. Give it in s.")
    ratio = Fraction(step / dt).limit_denominator(1000)
    if ratio == 1:
        return samples
    return resample_poly(samples, ratio.numerator, ratio.denominator, axis=-1, window=("kaiser", 8.0))
