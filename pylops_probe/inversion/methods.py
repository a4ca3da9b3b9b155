"""The solvers that `fwi` can use, each with all that the driver needs to know of it.

To add one, subclass `Method` here and list it in `_METHODS`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import pylops

from .._checks import Array, Keywords
from ..fitting.datafit import DataFit
from ..imaging import Imaging
from ..operators.modeling import Modeling
from ..storage.protocol import Storage
from ..survey import LazyData
from .bands.schedule import Band, stochastic_batch
from .history import Iteration
from .modes import AUTOMATIC, MANUAL, Mode
from .objective import Objective
from .solvers.adam import Adam, AdamState
from .solvers.gauss_newton import GaussNewton, GaussNewtonSteps, check_fit
from .solvers.lbfgs import LBFGS, LBFGSState
from .solvers.spg import SPG, SPGState
from .unknown import Unknown

# No cell moves by more than this fraction of the mean model in one iteration, lest a cycle be skipped.
MAX_STEP = 0.3


@dataclass(frozen=True)
class Problem:
    """One stage's inverse problem, as a method needs it to set up its solver.

    Attributes
    ----------
    objective : callable
        Builds the objective. A method that needs the Jacobian uses `F` to `imaging` instead.
    batches : callable
        Gives an iteration's shots from its number.
    full_batch : bool
        Whether those are always all shots.
    scaling : numpy.ndarray or None
        Weights on the gradient, from the illumination.
    first_step : float or None
        The user's, as a fraction of the mean of `x`.
    """

    objective: Callable[[], Objective]
    F: Modeling
    data: Array | LazyData
    fit: DataFit
    storage: Storage
    imaging: Imaging
    unknown: Unknown
    band: Band
    batches: Callable[[int], list[int]]
    full_batch: bool
    scaling: Array | None
    preconditioner: pylops.LinearOperator | None
    first_step: float | None

    def solver_options(self) -> Keywords:
        """Return the keywords of `setup` that all our PyLops solvers share."""
        options = {
            "constraint": self.unknown.constraint,
            "mask": self.unknown.free,
            "batches": self.batches,
            "scaling": self.scaling,
            "preconditioner": self.preconditioner,
            "max_step": MAX_STEP,
        }
        return options | {"first_step": self.first_step} if self.first_step else options


class Solver(Protocol):
    """What the driver uses of a solver. `Op` counts the shot gradients, and has the latest report."""

    Op: Any
    state: Any
    iiter: int
    history: list[Iteration]

    def step(self, x: Array) -> Array: ...


class Method(ABC):
    """A kind of solver.

    Attributes
    ----------
    name, title : str
        As users give it, and as it is printed.
    arrays : int
        The most arrays of the model's size that a run holds beside one shot's, as measured.
    fewest_batches : int
        The least for which a band is worth entering.
    double : bool
        Whether `x` is in float64, whatever the model's precision.
    state : type
        The dataclass that one iteration hands to the next, and that is saved.
    mode_with_niter : Mode
        How much a run chooses for itself if it is given `niter`.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    arrays: ClassVar[int]
    fewest_batches: ClassVar[int]
    double: ClassVar[bool]
    state: ClassVar[type]
    mode_with_niter: ClassVar[Mode]
    needs_illumination: ClassVar[bool] = True  # or else it learns that from its gradients
    can_coarsen: ClassVar[bool] = True
    takes_several_unknowns: ClassVar[bool] = True
    can_estimate_wavelet: ClassVar[bool] = True

    def check(self, fit: DataFit, unknown: Unknown, step: float | None, has_penalty: bool) -> None:  # noqa: B027
        """Refuse options that it cannot serve."""

    def default_batch(self, nshots: int, passes: float | None) -> int:
        return nshots

    def describe(self) -> str:
        """Return the text by which a saved run knows it."""
        return self.name

    @abstractmethod
    def solver(self, problem: Problem, x: Array) -> Solver:
        """Return a solver that is ready to step from `x`."""

    def step_length(self, solver: Solver) -> float | None:
        """Return the step in the units of `x`, if the solver keeps one for a whole band."""
        return None


class _Adam(Method):
    name, title, state = "adam", "Adam", AdamState
    arrays, fewest_batches, double = 10, 8, False
    mode_with_niter, needs_illumination = AUTOMATIC, False

    def default_batch(self, nshots: int, passes: float | None) -> int:
        return stochastic_batch(nshots, passes)

    def solver(self, problem: Problem, x: Array) -> Solver:
        unknown, band, solver = problem.unknown, problem.band, Adam(problem.objective())
        own: Keywords = {
            "scaling": unknown.step_weights(x.dtype),
            "max_step": unknown.power * band.max_step,
        }
        solver.setup(x0=x, decay=band.decay, **problem.solver_options() | own)
        return solver

    def step_length(self, solver: Solver) -> float | None:
        return solver.state.length or solver.state.limit


class _LBFGS(Method):
    name, title, state = "lbfgs", "L-BFGS", LBFGSState
    arrays, fewest_batches, double = 22, 5, False
    mode_with_niter = AUTOMATIC

    def solver(self, problem: Problem, x: Array) -> Solver:
        solver = LBFGS(problem.objective())
        solver.setup(x0=x, **problem.solver_options())
        return solver


class _SPG(Method):
    name, title, state = "spg", "SPG", SPGState
    arrays, fewest_batches, double = 12, 8, True
    mode_with_niter = MANUAL

    def solver(self, problem: Problem, x: Array) -> Solver:
        solver = SPG(problem.objective())
        # Two random batches are equal only by chance, which should not loosen the line search.
        solver.setup(x0=x, memory=5 if problem.full_batch else 1, **problem.solver_options())
        return solver


@dataclass(frozen=True)
class _GaussNewton(Method):
    name, title, state = "gauss-newton", "Gauss-Newton", SPGState
    arrays, fewest_batches, double = 16, 16, True
    mode_with_niter, can_coarsen, can_estimate_wavelet = MANUAL, False, False
    takes_several_unknowns = False

    settings: GaussNewton

    def check(self, fit: DataFit, unknown: Unknown, step: float | None, has_penalty: bool) -> None:
        check_fit(fit)
        if not isinstance(unknown.parameter, str):
            raise ValueError("Gauss-Newton inverts the velocity alone; use method='adam' or 'lbfgs'.")
        if has_penalty:
            raise ValueError(
                "Gauss-Newton takes neither a penalty nor picks; use its damp, or method='adam' or 'lbfgs'."
            )
        if step:
            raise ValueError("Gauss-Newton finds its own step; remove step, or choose another method.")

    def describe(self) -> str:
        return f"{self.name}, niter={self.settings.niter}, damp={self.settings.damp}"

    def solver(self, problem: Problem, x: Array) -> Solver:
        return GaussNewtonSteps(
            self.settings,
            problem.F,
            problem.data,
            problem.fit,
            problem.unknown,
            storage=problem.storage,
            imaging=problem.imaging,
            batches=problem.batches,
            scaling=problem.scaling,
            preconditioner=problem.preconditioner,
            max_step=MAX_STEP,
        )


# By the class that users may give in place of the name.
_METHODS: dict[type, Method] = {Adam: _Adam(), LBFGS: _LBFGS(), SPG: _SPG()}
_BY_NAME = {method.name: method for method in (*_METHODS.values(), _GaussNewton(GaussNewton()))}


def method_of(method: str | type | GaussNewton) -> Method:
    """Return what a user's ``method=`` stands for."""
    if isinstance(method, GaussNewton):
        return _GaussNewton(method)
    if isinstance(method, type) and method in _METHODS:
        return _METHODS[method]
    if isinstance(method, str) and method in _BY_NAME:
        return _BY_NAME[method]
    raise ValueError(
        f"method must be one of {', '.join(map(repr, _BY_NAME))} or GaussNewton(...), got {method!r}."
    )


def saved_method(description: str) -> Method:
    """Return the method of a saved run, from the text of `Method.describe`."""
    return _BY_NAME[description.partition(",")[0]]
