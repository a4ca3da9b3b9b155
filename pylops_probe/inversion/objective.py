"""A misfit as the solver of an FWI run sees it."""

from __future__ import annotations

from collections.abc import Sequence

from .._checks import Array
from ..operators.misfit import Misfit
from ..operators.report import Report


class Objective:
    """Counts the shot gradients of a misfit. Subclasses change its variables, to an `x` of shape `dims`."""

    def __init__(self, misfit: Misfit | Objective, dims: tuple[int, ...]) -> None:
        self._misfit, self.dims = misfit, dims
        self.draw = self.gradients = 0

    @property
    def report(self) -> Report:
        return self._misfit.report

    def _inward(self, x: Array) -> Array:
        """The misfit's own variables."""
        return x

    def _outward(self, x: Array, point: Array, gradient: Array) -> Array:
        """The gradient in `x`, given that in `point`, which it may overwrite."""
        return gradient

    def value(self, x: Array, *, shots: Sequence[int] | None = None) -> float:
        return self._misfit.value(self._inward(x), shots=shots)

    def value_and_grad(self, x: Array, *, shots: Sequence[int] | None = None) -> tuple[float, Array]:
        self.gradients += len(shots or ())
        self._misfit.draw, point = self.draw, self._inward(x)
        value, gradient = self._misfit.value_and_grad(point, shots=shots)
        return value, self._outward(x, point, gradient)
