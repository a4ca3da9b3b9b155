"""Arrays that kernels can take."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import DTypeLike

from .._checks import Array

ALIGNMENT = 64


def zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros at the alignment that kernels assume. Pages take memory only once they are written."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % ALIGNMENT
    return raw[skip : skip + size].view(dtype).reshape(shape)


def aligned(array: Array, dtype: DTypeLike) -> Array:
    """A copy that a kernel can take."""
    copy = zeros(array.shape, dtype)
    copy[...] = array
    return copy
