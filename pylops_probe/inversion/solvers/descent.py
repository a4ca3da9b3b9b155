"""What our PyLops solvers share: their checks, their loop and their records."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
import pylops
import pyproximal
from numpy.typing import ArrayLike
from pylops.optimization.basesolver import Solver
from pylops.optimization.callback import Callbacks

from ..._checks import Array, free_cells, real_array, shaped, whole_number
from ..constraints.projection import project
from ..constraints.tv import TVBall
from ..history import Iteration

Shots = tuple[int, ...] | None
Batches = Callable[[int], Sequence[int] | None]


class Differentiable(Protocol):
    """What a solver needs of its objective. A `Misfit` is one, and also takes ``shots=``."""

    def value_and_grad(self, x: Array, /) -> tuple[float, Array]: ...


def dot(a: Array, b: Array) -> float:
    # BLAS would make the last bit depend on its thread count, and a resumed run on the machine's load.
    return float(np.einsum("i,i", a.ravel(), b.ravel(), dtype=float))


def largest(a: Array) -> float:
    """The largest magnitude, without a temporary."""
    return max(float(a.max()), -float(a.min()))


def check_preconditioner(preconditioner: object, shape: tuple[int, ...]) -> pylops.LinearOperator | None:
    """Refuse anything but None or an operator whose output has `shape`."""
    size = int(np.prod(shape))
    if preconditioner is None or (
        isinstance(preconditioner, pylops.LinearOperator) and preconditioner.shape[0] == size
    ):
        return preconditioner
    raise ValueError(f"preconditioner must be a PyLops operator whose output is an image, {shape}.")


class Descent(Solver):
    """A solver that lowers a misfit within a convex set. `state` is all that one step hands to the next."""

    state: Any  # a dataclass of each solver's own

    def __init__(self, Op: Differentiable, callbacks: Sequence[Callbacks] | None = None) -> None:
        if not hasattr(Op, "value_and_grad"):
            raise ValueError(
                f"{type(self).__name__} needs an objective with value_and_grad(x), such as a Misfit."
            )
        super().__init__(Op, callbacks)

    def _prepare(
        self,
        x0: ArrayLike,
        single: bool,
        constraint: pyproximal.ProxOperator | None,
        niter: int | None,
        batches: Batches | None,
        mask: ArrayLike | None,
        scaling: ArrayLike | None,
        preconditioner: pylops.LinearOperator | None,
        show: bool,
    ) -> Array:
        """Check the common options, and return a projected copy of `x0`: in float32 only if `single`."""
        x = real_array(x0, "x0")
        x = np.array(x, np.float32 if single and x.dtype == np.float32 else float, order="C")
        if constraint is not None and not hasattr(constraint, "prox"):
            raise ValueError(
                "constraint must be a PyProximal operator, such as pyproximal.Box(lower, upper)."
            )
        if batches is not None and not callable(batches):
            raise ValueError("batches must be a callable that gives an iteration's shots from its number.")
        self._scaling = None if scaling is None else shaped(scaling, "scaling", x.shape, x.dtype)
        if self._scaling is not None:
            if self._scaling.min() <= 0:
                raise ValueError("scaling must be above zero everywhere; fix cells with masked_box instead.")
            if not isinstance(constraint, pyproximal.Box | TVBall | None):
                raise ValueError("scaling changes the projection, which only Box and TVBall allow; drop it.")
        # A flat model still has neighbours, which a Misfit knows.
        self._dims = tuple(getattr(self.Op, "dims", x.shape))
        self._grid = self._dims[1:] if getattr(self.Op, "_stacked", False) else self._dims
        self._preconditioner = check_preconditioner(preconditioner, self._dims)
        self._free = None if mask is None else free_cells(mask, self._dims).reshape(x.shape)
        self.niter = None if niter is None else whole_number(niter, "niter", 0)
        self._constraint, self._batches, self._nbytes = constraint, batches, x.nbytes
        self.iiter, self.tstart, self._stalled = 0, time.time(), False
        self.cost: list[float] = []
        self.history: list[Iteration] = []
        if show:
            titles = f"{'Itn':>6}{'before':>15}{'after':>15}{'step':>15}{'trials':>9}"
            print(f"{type(self).__name__}\n{'-' * 60}\n{titles}")
        return self._projected(x, x.copy() if self._free is not None else x)

    def _projected(self, x: Array, before: Array, scaling: Array | None = None) -> Array:
        """Project `x` in place, leaving the masked cells as they are in `before`."""
        project(self._constraint, x, scaling)
        if self._free is not None:
            np.copyto(x, before, where=~self._free)
        return x

    def _shots(self) -> Shots:
        batch = self._batches(self.iiter) if self._batches else None
        return None if batch is None else tuple(int(shot) for shot in batch)

    def _evaluate(self, x: Array, shots: Shots) -> tuple[float, Array, float | None]:
        """The misfit, a gradient that is ours to change, and its estimated error."""
        if hasattr(self.Op, "draw"):
            self.Op.draw = self.state.draw
        value, gradient = self.Op.value_and_grad(x, **({} if shots is None else {"shots": list(shots)}))
        report = getattr(self.Op, "report", None)
        error, self._peak = getattr(report, "error", None), getattr(report, "peak_bytes", None)
        own_gradient = self._masked(np.array(gradient, x.dtype).reshape(x.shape))
        return float(value), own_gradient, None if error is None else float(error)

    def _masked(self, field: Array) -> Array:
        if self._free is not None:
            field *= self._free
        return field

    def _preconditioned(self, field: Array) -> Array:
        """``P Pᵀ field``."""
        if self._preconditioner is None:
            return field
        result = self._preconditioner.matvec(self._preconditioner.rmatvec(field.ravel()))
        return self._masked(np.asarray(result.real, field.dtype).reshape(field.shape))

    def _record(self, started: float, show: bool, **facts: Any) -> None:
        """Close an iteration, given the fields of its `Iteration`."""
        it = Iteration(
            seconds=time.perf_counter() - started, peak_bytes=getattr(self, "_peak", None), **facts
        )
        self.iiter += 1
        self.history.append(it)
        if show:
            after = "" if it.misfit_after is None else f"{it.misfit_after:.6e}"
            print(f"{self.iiter:6d}{it.misfit:15.6e}{after:>15}{it.step:15.3e}{it.trials:9d}")

    def _arrays_held(self) -> int:
        """The most arrays of the model's size that a step holds."""
        raise NotImplementedError

    def run(self, x: Array, niter: int | None = None, show: bool = False) -> Array:
        """Iterate until `niter` iterations are done in all, a callback stops it, or no step helps.

        Parameters
        ----------
        x : numpy.ndarray
            What `setup` or the last `step` returned.
        niter : int, optional
            The default is the one given to `setup`.
        show : bool, optional
            Print a line for each iteration.

        Returns
        -------
        numpy.ndarray
            The last model.
        """
        niter = whole_number(self.niter if niter is None else niter, "niter", 0)
        while self.iiter < niter:
            x = self.step(x, show)
            self.callback(x)
            if self._stalled or any(getattr(callback, "stop", False) for callback in self.callbacks or ()):
                break
        return x

    def solve(
        self, x0: ArrayLike, *, niter: int = 10, show: bool = False, **options: Any
    ) -> tuple[Array, int, Array]:
        """Set up, run and finalize.

        Parameters
        ----------
        x0, niter, show, **options
            As for `setup`.

        Returns
        -------
        x : numpy.ndarray
            The last model, shaped like `x0`; from `SPG`, the one of lowest misfit on the last shots.
        iiter : int
            Iterations done.
        cost : numpy.ndarray
            The `cost` attribute.
        """
        x = self.run(self.setup(x0=x0, niter=niter, show=show, **options), niter, show)
        self.finalize(show=show)
        best = getattr(self.state, "best", None)
        return x if best is None else best, self.iiter, np.array(self.cost)

    def memory_usage(self, show: bool = False, unit: str = "B") -> float:
        """Return the size of the solver's own arrays after `setup`, in ``B``, ``KB``, ``MB`` or ``GB``."""
        size = self._arrays_held() * self._nbytes / 1024 ** ("B", "KB", "MB", "GB").index(unit)
        if show:
            print(f"{type(self).__name__} predicted memory usage: {size:.2f} {unit}")
        return size
