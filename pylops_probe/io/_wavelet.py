"""Reading a source wavelet from a file."""

from __future__ import annotations

import warnings
from fractions import Fraction
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from .._checks import Array, check_limit, positive, real_array, whole_number
from .._wording import phrase
from ..survey import with_length
from . import _containers
from ._formats import look_like_floats
from ._grids.loading import grid_format
from ._paths import PathLike, existing
from ._segy.layout import open_segy
from ._tables.columns import read_signal


def read_wavelet(
    path: PathLike, nt: int, dt: float, *, file_dt: float | None = None, key: str | None = None
) -> Array:
    """Read a source wavelet, and put it on the time axis of the records.

    The file's first sample is at time zero. The wavelet is resampled to `dt`, and padded with zeros to `nt`.

    Parameters
    ----------
    path : path
        Text, NumPy, MATLAB, HDF5, SEG-Y, Seismic Unix or raw floats, with one wavelet or a row for each shot.
        Text may have a column of times in s before the amplitudes.
    nt : int
        Number of samples in a record.
    dt : float
        Sample interval of the records, in s.
    file_dt : float, optional
        Sample interval of the file, in s. The default is what the file says, or else `dt`.
    key : str, optional
        The array's name, in a file that holds several.

    Returns
    -------
    numpy.ndarray, shape (nt,) or (nshots, nt)
    """
    nt, dt = whole_number(nt, "nt", 2), positive(dt, "dt")
    check_limit(nt, "samples in a trace", "nt")
    keyword = phrase(python="file_dt", job="dt")
    samples, stored_dt = _read(existing(path), key, keyword)
    samples = np.atleast_1d(np.squeeze(real_array(samples, str(path), float)))
    if samples.ndim > 2 or samples.shape[-1] < 2:
        raise ValueError(
            f"{path} holds {' x '.join(map(str, samples.shape))} values. Give one wavelet, or a row for each "
            "shot."
        )
    interval = (stored_dt or dt) if file_dt is None else positive(file_dt, keyword)
    if not 1e-2 <= interval / dt <= 1e2:
        raise ValueError(f"{keyword} is {interval:g}, but the records' is {dt:g} s. Give it in s.")
    samples = _resampled(samples, interval, dt)
    if samples.shape[-1] > nt and np.abs(samples[..., nt:]).max() > 1e-3 * np.abs(samples).max():
        raise ValueError(
            f"{path} lasts {samples.shape[-1] * dt:g} s, but the records last {nt * dt:g} s. "
            f"Give its sample interval as {keyword}, or shorten it."
        )
    return with_length(samples, nt)


def _read(path: Path, key: str | None, keyword: str) -> tuple[Array, float | None]:
    """Return the samples, and their interval in s if the file gives it. `keyword` gives it otherwise."""
    format = grid_format(path)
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
                stacklevel=3,
            )
        return file.read(np.arange(file.ntraces)), float(interval) / 1e6
    if format == "raw":
        return _raw_floats(path), None
    if format != "text":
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
            f"in s from 0; or give the amplitudes alone, and {keyword}."
        )
    return samples, step


def _raw_floats(path: Path) -> Array:
    """Read bare binary floats, as ``sustrip`` leaves them. Only the right type gives a smooth signal."""
    raw = path.read_bytes()
    for dtype in ("<f4", ">f4", "<f8", ">f8"):
        if len(raw) % np.dtype(dtype).itemsize or not raw:
            continue
        with np.errstate(all="ignore"):
            samples = np.frombuffer(raw, dtype).astype(float)
            largest = np.abs(samples) > 1e-6 * np.abs(samples).max()
            is_smooth = samples[1:] @ samples[:-1] > 0.5 * (samples @ samples)
        if is_smooth and look_like_floats(samples[largest]):
            return samples
    raise ValueError(
        f"{path} is not text. If it is raw binary, its numbers are not the floats of a smooth wavelet. Save "
        "it as .npy or as text."
    )


def _resampled(samples: Array, old_dt: float, new_dt: float) -> Array:
    ratio = Fraction(old_dt / new_dt).limit_denominator(1000)
    if ratio == 1:
        return samples
    return resample_poly(samples, ratio.numerator, ratio.denominator, axis=-1, window=("kaiser", 8.0))
