"""Arrays that kernels run fast on."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import DTypeLike

from .._checks import Array

_LINE = 64  # bytes of a cache line, and of the widest vector


def zeros(shape: tuple[int, ...], dtype: DTypeLike, start: int = 0) -> Array:
    """Zeros whose element `start` begins a cache line. Pages take memory only once they are written."""
    itemsize = np.dtype(dtype).itemsize
    size = math.prod(shape) * itemsize
    raw = np.zeros(size + _LINE, np.uint8)
    skip = -(raw.ctypes.data + start * itemsize) % _LINE
    return raw[skip : skip + size].view(dtype).reshape(shape)
