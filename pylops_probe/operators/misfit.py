"""The data misfit and its gradient."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Built, like, whole_number
from ..imaging import Imaging
from ..storage.base import Storage
from ..survey import shot_rows
from . import memory, work
from .accuracy import warn_if_poor
from .arguments import check_data, check_shots
from .datafit import DataFit, warn_if_empty
from .job import Job, Outcome, Task, tasks, with_data
from .linearisation import Linearisation
from .modeling import Modeling
from .report import Report

_REMEMBERED_VALUES = 4


class _Gradient(NamedTuple):
    key: tuple[Any, ...]
    value: float
    gradient: Array
    report: Report


class _Tally:
    """Sums the shots' misfits as their outcomes pass."""

    def __init__(self) -> None:
        self.value, self.nbytes = 0.0, 0
        self.wavelets: dict[int, Array] = {}

    def count(self, shots: Sequence[int], outcomes: Iterable[Outcome]) -> Iterator[Outcome]:
        order = iter(shots)
        for outcome in outcomes:
            assert outcome.fit is not None
            shot = next(order)
            self.value += outcome.fit.value
            self.nbytes = max(self.nbytes, outcome.nbytes)
            if outcome.fit.wavelet is not None:
                self.wavelets[shot] = outcome.fit.wavelet
            yield outcome
            del outcome  # or it would stay through the next shot's sweeps


class Misfit(Built):
    """The misfit between modelled and observed data: by default ``0.5 * sum((F(vp) - data)**2)``.

    Shots are taken one at a time, so memory does not grow with their number. Asking again for the
    latest point costs no sweep.

    Parameters
    ----------
    F : Modeling
    data : array_like, shape (ntraces, nt)
        Observed data: an array, which is not copied, or a lazy one from `io.read_shots`. Traces that
        are all zero are dead, and left out, unless the shot has no others: leave it out with `shots`.
    storage : optional
        How the source's wavefield reaches the backward pass. The default is ``AlignedProbes()``.
    parameter : {"velocity", "squared_slowness"}, optional
        The unknown, in m/s or s²/m².
    mask : array_like of bool, shaped like the model, optional
        The cells that may change. The gradient is zero elsewhere, and its reported error is that within.
    loss : str or callable, optional
        ``"l2"``, ``"huber"``, ``"student-t"``, ``"normalized"``, ``"envelope"``, ``"adaptive"``, or a
        callable ``(synthetic, observed) -> (value, derivative)`` on one shot's gathers.
    data_operator : pylops.LinearOperator or callable, optional
        Applied to modelled and observed data alike: an operator on one gather, a callable
        ``shot -> operator``, or an operator on all the data. The last, unless it is one of ours,
        costs a third sweep and the memory of all the data.
    estimate_wavelet : bool, optional
        Fit each shot's wavelet to its data first; see ``report.wavelets``.
    imaging : str or list of (A, B), optional
        As for `Modeling.jacobian`. Only the default gives the misfit's true gradient.
    illumination : bool, optional
        Gather ``report.illumination`` with each gradient.

    Attributes
    ----------
    dims : tuple of int
        The model's shape.
    report : Report
        About the latest evaluation.
    draw : int
        Which draw of random probes is used. It changes only when set, or by `redraw`.
    """

    def __init__(
        self,
        F: Modeling,
        data: Any,
        *,
        storage: Storage | None = None,
        parameter: str = "velocity",
        mask: ArrayLike | None = None,
        loss: Any = "l2",
        data_operator: Any = None,
        estimate_wavelet: bool = False,
        imaging: Imaging = "cross-correlation",
        illumination: bool = False,
    ) -> None:
        if not isinstance(F, Modeling):
            raise ValueError(f"Misfit takes a pp.Modeling and then the data, got {type(F).__name__} first.")
        self._modeling, self._data = F, check_data(data, F.survey)
        self._options = Linearisation(F.model, F.dtype.name, storage, parameter, imaging, mask)
        self._options.check_gradient()
        self._fit = DataFit(
            F.survey, loss=loss, data_operator=data_operator, estimate_wavelet=estimate_wavelet
        )
        if isinstance(self._data, np.ndarray) and self._data.any():
            for shot, gather in enumerate(F.survey.split(self._data)):
                warn_if_empty(shot, gather)
        self._illumination = bool(illumination)
        self._values: dict[tuple[Any, ...], tuple[float, Report]] = {}
        self._latest: _Gradient | None = None
        self.dims, self.draw = F.model.shape, 0
        self.report = Report()

    def redraw(self) -> None:
        """Move on to the next draw of random probes."""
        self.draw += 1

    def value(self, vp: ArrayLike, *, shots: Sequence[int] | None = None) -> float:
        """Return the misfit, in one sweep a shot.

        Parameters
        ----------
        vp : array_like, shaped like the model or flattened
            The model, in the unit of `parameter`.
        shots : sequence of int, optional
            The shots to sum over. The default is all.

        Returns
        -------
        float
        """
        job, indices, key = self._start(vp, shots)
        if key not in self._values:
            self._modeling._check_fits(job, indices)
            tally = _Tally()
            if self._fit.by_shot:
                for _ in tally.count(indices, self._map(work.value, job, indices)):
                    pass
            else:
                self._fit_whole(job, indices, tally)
            report = Report(peak_bytes=tally.nbytes + memory.shared_bytes(job), wavelets=tally.wavelets)
            self._remember(key, tally.value, report)
        value, self.report = self._values[key]
        return value

    def value_and_grad(self, vp: ArrayLike, *, shots: Sequence[int] | None = None) -> tuple[float, Array]:
        """Return the misfit and its gradient, in two sweeps a shot.

        Parameters
        ----------
        vp : array_like, shaped like the model or flattened
            The model, in the unit of `parameter`.
        shots : sequence of int, optional
            The shots to sum over. The default is all.

        Returns
        -------
        value : float
        gradient : numpy.ndarray, shaped like `vp`
            The derivative of the value with respect to each cell.
        """
        job, indices, key = self._start(vp, shots)
        draw = whole_number(self.draw, "draw", 0)
        latest = self._latest  # read once: another thread may replace it
        if latest is None or latest.key != (key, draw):
            latest = self._latest = None  # frees the old gradient before the sweeps
            job = replace(self._options.job(job, indices, draw), illumination=self._illumination)
            self._modeling._check_fits(job, indices)
            latest = self._latest = _Gradient((key, draw), *self._gradient(job, indices))
            self._remember(key, latest.value, latest.report)
            warn_if_poor(latest.report.error, job.storage)
        self.report = latest.report
        shape = getattr(vp, "shape", None) or np.shape(vp) or self._options.dims
        return latest.value, like(vp, latest.gradient.reshape(shape).copy())

    def _start(self, x: Any, shots: Sequence[int] | None) -> tuple[Job, tuple[int, ...], tuple[Any, ...]]:
        indices = check_shots(shots, self._modeling.survey)
        job = replace(with_data(self._modeling._job(x, self._options.parameter), self._data), fit=self._fit)
        return job, indices, (hashlib.sha256(np.ascontiguousarray(job.vp).data).digest(), indices)

    def _remember(self, key: tuple[Any, ...], value: float, report: Report) -> None:
        self._values[key] = value, replace(report, illumination=None)
        if len(self._values) > _REMEMBERED_VALUES:
            del self._values[next(iter(self._values))]

    def _map(
        self, function: Callable[[Job, Task], Outcome], job: Job, shots: Sequence[int]
    ) -> Iterator[Outcome]:
        return self._modeling._map(function, job, tasks(job, self._data, shots))

    def _gradient(self, job: Job, shots: Sequence[int]) -> tuple[float, Array, Report]:
        tally = _Tally()
        if self._fit.by_shot:
            outcomes = tally.count(shots, self._map(work.gradient, job, shots))
        else:
            source = self._fit_whole(job, shots, tally)
            rows = shot_rows(self._modeling.survey.receivers, shots)
            todo = (
                t._replace(vector=source[r]) for t, r in zip(tasks(job, self._data, shots), rows, strict=True)
            )
            outcomes = self._modeling._map(work.migrate, replace(job, fit=None), todo)
        gradient, report = self._options.total(job, outcomes)
        return tally.value, gradient, replace(report, wavelets=tally.wavelets)

    def _fit_whole(self, job: Job, shots: Sequence[int], tally: _Tally) -> Array:
        """Fit all shots at once, for a data operator that may mix them. Return the adjoint source."""
        observed = np.concatenate([job.observed(task) for task in tasks(job, self._data, shots)])
        modelled = self._modeling._map(work.model, replace(job, fit=None), map(Task, shots))
        fit = self._fit.whole(shots, self._modeling._collect(shots, modelled), observed)
        tally.value = fit.value
        if fit.wavelet is not None:
            tally.wavelets = dict(zip(shots, fit.wavelet, strict=True))
        return fit.adjoint_source
