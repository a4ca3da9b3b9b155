"""Linear least squares on the Jacobian, free of the data's scale."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pylops
from pylops.optimization.cls_basic import CG, LSQR

from ..._checks import Array
from ...fitting.data_operator import process
from ...fitting.datafit import DataFit, live_traces
from ...survey import shot_rows
from .descent import dot


class DataWeights(pylops.LinearOperator):
    """What a misfit does to some shots' traces before its loss: drop dead ones, apply the data operator."""

    def __init__(self, fit: DataFit, shots: Sequence[int], observed: Array) -> None:
        survey = fit.survey
        self._fit, self._shots = fit, list(shots)
        self._gathers = shot_rows(survey.receivers, shots)
        self._rows = np.r_[tuple(survey.rows(shot) for shot in shots)]
        self._live = np.vstack([live_traces(observed[rows]) for rows in self._gathers])
        self._sizes = []
        for piece in self.pieces(observed):
            if np.iscomplexobj(piece):
                raise ValueError("This solver needs a data operator whose output is real; use a real one.")
            self._sizes.append(piece.size)
        super().__init__(dtype=np.dtype(float), dims=observed.shape, dimsd=(sum(self._sizes),))

    def _operator(self, shot: int) -> pylops.LinearOperator | None:
        return self._fit.per_shot(shot) if self._fit.per_shot else None

    def pieces(self, traces: Array) -> list[Array]:
        """The processed traces, in the parts that the loss sees one at a time."""
        traces = np.asarray(traces, float).reshape(len(self._live), -1) * self._live
        if self._fit.by_shot:
            gathers = zip(self._shots, self._gathers, strict=True)
            return [process(self._operator(shot), traces[rows]) for shot, rows in gathers]
        padded = np.zeros((self._fit.survey.ntraces, self._fit.survey.nt))
        padded[self._rows] = traces
        return [process(self._fit.operator, padded)]

    def _matvec(self, x: Array) -> Array:
        return np.concatenate([piece.ravel() for piece in self.pieces(x)])

    def _rmatvec(self, y: Array) -> Array:
        if self._fit.operator is not None:
            traces = self._fit.operator.rmatvec(y).reshape(-1, self._fit.survey.nt)[self._rows]
        else:
            parts = zip(
                map(self._operator, self._shots), np.split(y, np.cumsum(self._sizes)[:-1]), strict=True
            )
            traces = np.concatenate([part if op is None else op.rmatvec(part) for op, part in parts])
        return (traces.reshape(self.dims) * self._live).ravel()


class _UnitGain(pylops.LinearOperator):
    """An operator divided by the norm of its first adjoint result, in float64.

    LSQR starts with the adjoint of the unit right-hand side, so the gain costs no extra propagation.
    """

    def __init__(self, operator: pylops.LinearOperator) -> None:
        super().__init__(dtype=np.dtype(float), shape=operator.shape)
        self._operator, self.gain = operator, 0.0

    def _matvec(self, x: Array) -> Array:
        return np.asarray(self._operator.matvec(x / self.gain), float)

    def _rmatvec(self, y: Array) -> Array:
        x = np.asarray(self._operator.rmatvec(y), float)
        self.gain = self.gain or float(np.linalg.norm(x))
        if not self.gain:
            raise _NothingToFit
        return x / self.gain


class _NothingToFit(Exception):
    """The right-hand side is orthogonal to all the operator can make, and LSQR would divide by zero."""


def solve(
    operator: pylops.LinearOperator, rhs: Array, niter: int, damp: float, callback: Callable[[Array], object]
) -> tuple[Array, Array]:
    """Run LSQR from zero, and return the solution and the residual norms over that of `rhs`.

    `damp` is relative to ``|Aᵀ rhs| / |rhs|``.
    """
    scaled, norm = _UnitGain(operator), float(np.linalg.norm(rhs))
    if not norm:
        return np.zeros(operator.shape[1]), np.zeros(1)
    solver, residuals = LSQR(scaled), [1.0]

    def after_step(x: Array) -> None:
        # LSQR's own history takes the damping term off with a norm of x that lags by a step.
        residuals.append(max(float(solver.rnorm) ** 2 - damp**2 * float(np.vdot(x, x)), 0.0) ** 0.5)
        callback(x * (norm / scaled.gain))

    solver.callback = after_step
    try:
        x = solver.solve(rhs / norm, damp=damp, niter=niter, calc_var=False)[0]
    except _NothingToFit:
        return np.zeros(operator.shape[1]), np.ones(1)
    return x.ravel() * (norm / scaled.gain), np.array(residuals)


def solve_normal(
    normal: Callable[[Array], Array],
    rhs: Array,
    energy: float,
    niter: int,
    damp: float,
    callback: Callable[[Array], object],
) -> tuple[Array, Array]:
    """As `solve`, by conjugate gradients, given ``Aᵀ A``, ``Aᵀ b`` and ``|b|²``. It overwrites `rhs`."""
    size = dot(rhs, rhs) ** 0.5
    if not size:
        return rhs, np.array([float(bool(energy))])
    # With b of unit norm and A of unit gain, all vectors are near unit size and fit float32.
    gain = size / energy**0.5
    rhs /= size

    def apply(z: Array) -> Array:
        return (normal(z / gain) / gain + damp**2 * z).astype(rhs.dtype, copy=False)

    solver, residuals = CG(pylops.FunctionOperator(apply, apply, rhs.size, rhs.size, dtype=rhs.dtype)), [1.0]

    def after_step(z: Array) -> None:
        residuals.append(max(1 - dot(z, rhs) - dot(z, solver.r) - damp**2 * dot(z, z), 0.0) ** 0.5)
        callback(z * (energy**0.5 / gain))

    solver.callback = after_step
    z = solver.solve(rhs, niter=niter, tol=np.finfo(rhs.dtype).eps ** 2)[0]
    return z * (energy**0.5 / gain), np.array(residuals)
