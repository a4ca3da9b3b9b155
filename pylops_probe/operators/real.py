"""The part of PyLops' contract that all our real operators share."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pylops
from pylops.utils.backend import to_numpy

from .._checks import Array, like


class RealOperator(pylops.LinearOperator):
    """Subclasses map real, flat NumPy vectors. This adds columns, complex vectors and CuPy."""

    def _forward(self, x: Array) -> Array:
        raise NotImplementedError

    def _backward(self, y: Array) -> Array:
        raise NotImplementedError

    def _matvec(self, x: Array) -> Array:
        return _applied(self._forward, x)

    def _rmatvec(self, x: Array) -> Array:
        return _applied(self._backward, x)


def _applied(apply: Callable[[Array], Array], given: Array) -> Array:
    x = np.asarray(to_numpy(given)).ravel()
    # The real part comes last, so that a report is about it.
    imaginary = 1j * apply(x.imag) if np.iscomplexobj(x) else None
    result = apply(x.real)
    return like(given, (result if imaginary is None else result + imaginary).ravel())
