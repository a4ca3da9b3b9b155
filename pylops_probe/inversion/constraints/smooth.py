"""A misfit as the smooth term of PyProximal's solvers."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyproximal

from ..._checks import Array
from ...operators.misfit import Misfit


class _Point(NamedTuple):
    x: Array
    draw: int | None
    value: float
    gradient: Array


class SmoothTerm(pyproximal.ProxOperator):
    """Let a misfit be ``proxf`` in `pyproximal.optimization.primal.ProximalGradient`.

    Parameters
    ----------
    misfit : Misfit
        Or any object with ``value_and_grad(x)``.

    Notes
    -----
    Backtracking goes to and fro between the iterate and its trials, and asks for values and gradients
    apart. Both are computed together and remembered, so no propagation is repeated.
    """

    def __init__(self, misfit: Misfit) -> None:
        super().__init__(None, True)
        self._misfit = misfit
        self._iterate: _Point | None = None
        self._trial: _Point | None = None

    def _at(self, x: Array) -> _Point:
        draw = getattr(self._misfit, "draw", None)
        for point in (self._iterate, self._trial):
            if point is not None and point.draw == draw and np.array_equal(point.x, x):
                return point
        value, gradient = self._misfit.value_and_grad(x)
        self._trial = _Point(x.copy(), draw, float(value), np.array(gradient, float))
        return self._trial

    def __call__(self, x: Array) -> float:
        """Return the misfit at `x`."""
        return self._at(x).value

    def grad(self, x: Array) -> Array:
        """Return the gradient at `x`, in float64 and shaped like `x`."""
        self._iterate = self._at(x)
        return self._iterate.gradient.copy()

    def prox(self, x: Array, tau: float, **kwargs: Any) -> Array:
        """Refuse: a wave-equation misfit has no proximal operator."""
        raise ValueError("A misfit has no proximal operator; pass it as proxf to ProximalGradient.")
