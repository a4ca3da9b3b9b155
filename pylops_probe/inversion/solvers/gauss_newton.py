"""Projected Gauss-Newton steps, solved by PyLops' LSQR on the probed Jacobian."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pylops

from ..._checks import Array, byte_count, check_limit, not_negative, whole_number
from ...fitting.datafit import DataFit
from ...fitting.losses import RobustLoss, least_squares, reweighting
from ...imaging import Imaging
from ...operators.modeling import Modeling
from ...storage.protocol import Storage
from ...survey import LazyData
from ..constraints.projection import project
from ..history import Iteration
from ..inputs import read_gathers
from ..unknown import Unknown
from . import linear
from .spg import SPGState


@dataclass(frozen=True, kw_only=True)
class GaussNewton:
    """Settings of ``fwi(method=...)`` for Gauss-Newton; ``"gauss-newton"`` takes the defaults.

    Parameters
    ----------
    niter : int, optional
        LSQR iterations for each model update.
    damp : float, optional
        Damping of the update, relative to the Jacobian's gain on the residual, as in `lsrtm`.
    keep : int or str, optional
        Byte budget for the source wavefields that the Jacobian keeps during a solve.
    """

    niter: int = 5
    damp: float = 0.0
    keep: int | str = "1GB"

    def __post_init__(self) -> None:
        object.__setattr__(self, "niter", whole_number(self.niter, "niter"))
        check_limit(self.niter, "iterations", "niter")
        object.__setattr__(self, "damp", not_negative(self.damp, "damp"))
        object.__setattr__(self, "keep", byte_count(self.keep, "keep"))


def check_fit(fit: DataFit) -> None:
    """Refuse a misfit that is no weighted least-squares problem in the Jacobian."""
    if fit.estimate_wavelet:
        raise ValueError(
            "Gauss-Newton cannot take estimate_wavelet: the Jacobian holds the wavelet fixed. "
            "Use method='spg', or put its estimated wavelets in the survey."
        )
    if fit.loss is not least_squares and not isinstance(fit.loss, RobustLoss):
        raise ValueError(
            "Gauss-Newton needs a loss that is reweighted least squares: 'l2', 'huber' or 'student-t'. "
            "Use method='spg' for any other."
        )


@dataclass
class _Counter:
    """Stands where other solvers have their objective. An LSQR iteration costs as much as a gradient."""

    shot_gradients: int = 0


class GaussNewtonSteps:
    """Gauss-Newton updates of the model.

    Each `step` solves ``min |J dx - (observed - modelled)|`` by a few LSQR iterations, and tries ``x + dx``.
    """

    def __init__(
        self,
        settings: GaussNewton,
        F: Modeling,
        data: Array | LazyData,
        fit: DataFit,
        unknown: Unknown,
        *,
        batches: Callable[[int], Sequence[int]],
        scaling: Array | None,
        preconditioner: pylops.LinearOperator | None,
        max_step: float,
        storage: Storage,
        imaging: Imaging,
    ) -> None:
        self._settings, self._F, self._data, self._fit, self._unknown = settings, F, data, fit, unknown
        self._batches, self._scaling, self._max_step = batches, scaling, max_step
        self._storage, self._imaging = storage, imaging
        self.Op = _Counter()
        self._modelled: tuple[Array, Sequence[int], Array] | None = None
        self._preconditioner, self.state, self.iiter = preconditioner, SPGState(), 0
        self.history: list[Iteration] = []

    def _synthetic(self, x: Array, shots: Sequence[int]) -> Array:
        last = self._modelled
        if last is None or last[1] != shots or not np.array_equal(last[0], x):
            last = self._modelled = (x, shots, self._F(self._unknown.velocity(x), shots=shots))
        return last[2]

    def step(self, x: Array) -> Array:
        """Return the next model."""
        started, shots = time.perf_counter(), list(self._batches(self.iiter))
        observed, synthetic = read_gathers(self._data, self._F.survey, shots), self._synthetic(x, shots)
        value = self._fit.whole(shots, synthetic, observed).value
        J = self._F.jacobian(
            x,
            data=self._data,
            shots=shots,
            parameter=self._unknown.parameter,
            keep=self._settings.keep,
            draw=self.iiter,
            storage=self._storage,
            imaging=self._imaging,
        )
        new, new_value, trials = x, value, 0
        for update in self._updates(J, x, shots, synthetic, observed):
            trial, trials = project(self._unknown.constraint, x + update, self._scaling), trials + 1
            np.copyto(trial, x, where=~self._unknown.free)
            trial_value = self._fit.whole(shots, self._synthetic(trial, shots), observed).value
            if trial_value < value:
                new, new_value = trial, trial_value
                break
        self.iiter += 1
        self.Op.shot_gradients += len(shots) * (self._settings.niter + 1)
        self.history.append(
            Iteration(
                misfit=value,
                misfit_after=new_value,
                shots=tuple(shots),
                step=float(np.abs(new - x).max()),
                trials=trials,
                error=J.report.error,
                seconds=time.perf_counter() - started,
                peak_bytes=J.report.peak_bytes,
            )
        )
        return new

    def _updates(
        self, J: pylops.LinearOperator, x: Array, shots: list[int], synthetic: Array, observed: Array
    ) -> Iterator[Array]:
        """Yield the updates to try, boldest first."""
        weights = linear.DataWeights(self._fit, shots, observed)
        left, loss = weights, self._fit.loss
        if isinstance(loss, RobustLoss):
            pairs = zip(weights.pieces(synthetic), weights.pieces(observed), strict=True)
            left = (
                pylops.Diagonal(np.sqrt(np.concatenate([reweighting(loss, *p).ravel() for p in pairs])))
                @ weights
            )
        root = self._unknown.free * (1.0 if self._scaling is None else np.sqrt(self._scaling))
        right = pylops.Diagonal(root)
        right = right if self._preconditioner is None else right @ self._preconditioner
        iterates: list[Array] = []

        def keep_first(z: Array) -> None:
            if not iterates:
                iterates.append(z)

        rhs = left.matvec((observed - synthetic).ravel())
        last, _ = linear.solve(left @ J @ right, rhs, self._settings.niter, self._settings.damp, keep_first)
        if not last.any():
            return
        # A projected Newton step need not descend. LSQR's first iterate is along the gradient, and does.
        tries = [(last, 1.0), (last, 0.3)] if self._settings.niter > 1 else []
        for z, fraction in [*tries, (iterates[0], 1.0), (iterates[0], 0.3), (iterates[0], 0.05)]:
            update = right.matvec(z).real.reshape(x.shape)
            yield fraction * min(1.0, self._max_step * np.abs(x).mean() / np.abs(update).max()) * update
