"""What the solver of an FWI run minimises: a sum of terms, each a function of the solver's own variables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from .._checks import Array
from ..operators.misfit import Misfit
from ..operators.report import Report
from ..rock.maps import Map, Values


class Term(Protocol):
    """One term of the objective, such as the data misfit or a penalty. `shots` are those of the batch."""

    @property
    def report(self) -> Report:
        """About its latest evaluation."""

    def value(self, x: Array, shots: Sequence[int] | None) -> float: ...

    def value_and_grad(self, x: Array, shots: Sequence[int] | None, draw: int) -> tuple[float, Array]:
        """Also return the gradient, shaped like `x`. `draw` selects the random probes, if there are any."""


class DataTerm:
    """A `Misfit` as a function of other variables than its own.

    Parameters
    ----------
    variables : sequence of str
        The names of the arrays that `x` stacks, each of the shape `grid`.
    to_misfit : Map
        Takes those arrays, with the `fixed` ones beside them, to the misfit's.
    misfit_variables : sequence of str
        The names of the arrays that the misfit stacks.
    """

    def __init__(
        self,
        misfit: Misfit,
        variables: Sequence[str],
        grid: tuple[int, ...],
        fixed: Values,
        to_misfit: Map,
        misfit_variables: Sequence[str],
    ) -> None:
        self._misfit, self._variables, self._grid = misfit, variables, grid
        self._fixed, self._to_misfit, self._misfit_variables = fixed, to_misfit, misfit_variables

    @property
    def report(self) -> Report:
        return self._misfit.report

    def _named(self, x: Array) -> Values:
        return {**self._fixed, **dict(zip(self._variables, x.reshape(-1, *self._grid), strict=True))}

    def _misfit_point(self, x: Array) -> Array:
        return _stacked(self._to_misfit.forward(self._named(x)), self._misfit_variables)

    def value(self, x: Array, shots: Sequence[int] | None) -> float:
        return self._misfit.value(self._misfit_point(x), shots=shots)

    def value_and_grad(self, x: Array, shots: Sequence[int] | None, draw: int) -> tuple[float, Array]:
        self._misfit.draw = draw
        value, gradient = self._misfit.value_and_grad(self._misfit_point(x), shots=shots)
        named = dict(zip(self._misfit_variables, gradient.astype(x.dtype, copy=False), strict=True))
        return value, _stacked(self._to_misfit.vjp(self._named(x), named), self._variables).reshape(x.shape)


def _stacked(values: Values, names: Sequence[str]) -> Array:
    """Stack named arrays along a new first axis. A single one is not copied."""
    return values[names[0]][None] if len(names) == 1 else np.stack([values[name] for name in names])


class Objective:
    """A sum of terms, of which the first is the data misfit.

    It has the interface of a `Misfit`. `dims` is the shape of `x`.

    Attributes
    ----------
    shot_gradients : int
        How many it has computed.
    """

    def __init__(self, terms: Sequence[Term], dims: tuple[int, ...], stacked: bool) -> None:
        self._terms, self.dims = terms, dims
        self._stacked = stacked  # tells the solvers that the first axis is no axis of the grid
        self.draw = self.shot_gradients = 0

    @property
    def report(self) -> Report:
        return self._terms[0].report

    def value(self, x: Array, *, shots: Sequence[int] | None = None) -> float:
        return sum(term.value(x, shots) for term in self._terms)

    def value_and_grad(self, x: Array, *, shots: Sequence[int] | None = None) -> tuple[float, Array]:
        self.shot_gradients += len(shots or ())
        values, gradients = zip(
            *(term.value_and_grad(x, shots, self.draw) for term in self._terms), strict=True
        )
        return sum(values), sum(gradients[1:], start=gradients[0])
