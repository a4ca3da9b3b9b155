"""A user's prior, as a term of FWI's objective."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import pyproximal
from numpy.typing import ArrayLike

from .._checks import Array
from ..operators.report import Report
from ..rock.parameters import PARAMETERS
from .unknown import Unknown

Penalty: TypeAlias = pyproximal.ProxOperator | Callable[[Array], tuple[float, ArrayLike]]


class PenaltyTerm:
    """A penalty on the unknowns in their own units, as a function of the solver's `x`.

    The objective is the misfit of all `nshots` shots plus the penalty. So a batch gets its share of the
    penalty.
    """

    report = Report()

    def __init__(self, penalty: Penalty, unknown: Unknown, nshots: int) -> None:
        if not callable(penalty) or isinstance(penalty, type):
            raise ValueError(
                "penalty must be a smooth PyProximal term, such as pyproximal.L2(...), or a function that "
                f"returns a value and a gradient; got {penalty!r}."
            )
        if isinstance(penalty, pyproximal.ProxOperator) and not penalty.hasgrad:
            raise ValueError(
                f"penalty must be smooth, but {type(penalty).__name__} has no gradient. Give a constraint as "
                "bounds or tv, and use pyproximal.Huber in place of L1."
            )
        self._penalty, self._unknown, self._nshots = penalty, unknown, nshots
        self._variables = [PARAMETERS[name].variable for name in unknown.parameters]

    def _evaluate(self, values: Array) -> tuple[float, Array]:
        penalty = self._penalty
        result: object
        try:
            if hasattr(penalty, "grad"):  # PyProximal's terms take flat arrays
                result = penalty(values.ravel()), penalty.grad(values.ravel())
            else:
                result = penalty(values)
        except ValueError as error:
            raise ValueError(f"penalty failed on unknowns of shape {values.shape}: {error}") from error
        if not isinstance(result, tuple | list) or len(result) != 2 or np.size(result[0]) != 1:
            raise ValueError("penalty must return a pair: its value, and its gradient in the unknowns.")
        value, gradient = float(np.ravel(result[0])[0]), np.asarray(result[1], float)
        if gradient.shape not in (values.shape, (values.size,)):
            raise ValueError(f"penalty gave a gradient of shape {gradient.shape}, not {values.shape}.")
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            raise ValueError("penalty gave NaN or infinite values.")
        return value, gradient.reshape(values.shape)

    def value_and_grad(self, x: Array, shots: Sequence[int] | None, draw: int = 0) -> tuple[float, Array]:
        unknown, grid = self._unknown, self._unknown.cells.shape
        named = dict(zip(self._variables, x.reshape(-1, *grid), strict=True))
        own = unknown.to_parameters.forward(named)
        value, gradient = self._evaluate(
            np.array([own[name] for name in self._variables], float).reshape(unknown.free.shape)
        )
        in_x = unknown.to_parameters.vjp(
            named, dict(zip(self._variables, gradient.reshape(-1, *grid), strict=True))
        )
        share = 1.0 if shots is None else len(shots) / self._nshots
        return share * value, (share * np.array([in_x[name] for name in self._variables])).astype(
            x.dtype
        ).reshape(x.shape)

    def value(self, x: Array, shots: Sequence[int] | None) -> float:
        return self.value_and_grad(x, shots)[0]

    def describe(self) -> str:
        """Return its value at a test point, by which a saved run knows it. That also shows that it works."""
        start = self._unknown.start(float)
        near = start * (1 + 0.01 * np.random.default_rng(0).standard_normal(start.shape))
        return f"test value {self.value(near, None):.6e}"
