"""The data misfit and its gradient."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Built, like, whole_number
from .._grids import on_last_axes
from ..fitting.data_operator import DataOperator
from ..fitting.datafit import DataFit, warn_if_empty
from ..fitting.losses import Loss
from ..imaging import Imaging
from ..propagation.medium import Medium
from ..rock.parameters import property_of
from ..shots import residuals
from ..shots.migration import Reuse
from ..shots.observed import Observed
from ..shots.residuals import ShotMisfit
from ..storage.protocol import Storage
from ..survey import LazyData, check_data, shot_rows
from .accuracy import warn_if_poor
from .arguments import check_shots
from .linearisation import Gradient, Linearisation
from .modeling import Modeling, engine_of
from .report import Report

_REMEMBERED_VALUES = 4


class _Point(NamedTuple):
    """Tells one evaluation from another: a digest of the unknowns' values, and the shots."""

    digest: bytes
    shots: tuple[int, ...]


class _Evaluation(NamedTuple):
    point: _Point
    draw: int
    value: float
    gradient: Gradient


def _summed(shots: Sequence[int], misfits: Iterable[ShotMisfit]) -> tuple[float, Report]:
    by_shot = dict(zip(shots, misfits, strict=True))
    wavelets = {shot: misfit.wavelet for shot, misfit in by_shot.items() if misfit.wavelet is not None}
    report = Report(peak_bytes=max(misfit.nbytes for misfit in by_shot.values()), wavelets=wavelets)
    return sum(misfit.value for misfit in by_shot.values()), report


class Misfit(Built):
    """The misfit between modelled and observed data: by default ``0.5 * sum((F(vp) - data)**2)``.

    Shots are taken one at a time, so memory does not grow with their number. Asking again for the
    latest point costs no propagation.

    Parameters
    ----------
    F : Modeling
    data : array_like, shape (ntraces, nt)
        Observed data: an array, which is not copied, or a lazy one from `io.read_shots`. Traces that
        are all zero are dead, and left out, unless the shot has no others: leave it out with `shots`.
    storage : optional
        How the source wavefield reaches the adjoint propagation. The default is ``AlignedProbes()``,
        or ``PackedSnapshots()`` where those would be poor; ``report.storage`` says which.
    parameter : str or tuple of str, optional
        The unknown, or several that are stacked along a first axis, as for `Modeling.jacobian`.
    mask : array_like of bool, shaped like the model, optional
        The cells that may change. The gradient is zero elsewhere, and its reported error is that within.
    loss : str or callable, optional
        ``"l2"``, ``"huber"``, ``"student-t"``, ``"normalized"``, ``"envelope"``, ``"adaptive"``, or a
        callable ``(synthetic, observed) -> (value, derivative)`` on one shot's gathers.
    data_operator : pylops.LinearOperator or callable, optional
        Applied to modelled and observed data alike: an operator on one gather, a callable
        ``shot -> operator``, or an operator on all the data. The last, unless it is one of ours,
        costs a third propagation and the memory of all the data.
    estimate_wavelet : bool, optional
        Fit each shot's wavelet to its data first; see ``report.wavelets``.
    imaging : str or list of (A, B), optional
        As for `Modeling.jacobian`. Only the default gives the misfit's true gradient.
    illumination : bool, optional
        Gather ``report.illumination`` with each gradient.

    Attributes
    ----------
    dims : tuple of int
        The unknown's shape.
    report : Report
        About the latest evaluation.
    draw : int
        Which draw of random probes is used. It changes only when set, or by `redraw`.
    """

    def __init__(
        self,
        F: Modeling,
        data: ArrayLike | LazyData,
        *,
        storage: Storage | None = None,
        parameter: str | Sequence[str] = "velocity",
        mask: ArrayLike | None = None,
        loss: str | Loss = "l2",
        data_operator: DataOperator | None = None,
        estimate_wavelet: bool = False,
        imaging: Imaging = "cross-correlation",
        illumination: bool = False,
    ) -> None:
        if not isinstance(F, Modeling):
            raise ValueError(f"Misfit takes a pp.Modeling and then the data, got {type(F).__name__} first.")
        self._engine, self._data = engine_of(F), check_data(data, F.survey)
        self._linearisation = Linearisation(self._engine, storage, parameter, imaging, mask)
        self._linearisation.check_gradient()
        self._fit = DataFit(
            F.survey, loss=loss, data_operator=data_operator, estimate_wavelet=estimate_wavelet
        )
        if isinstance(self._data, np.ndarray) and self._data.any():
            for shot, gather in enumerate(F.survey.split(self._data)):
                warn_if_empty(shot, gather)
        self._illumination = bool(illumination)
        self._values: dict[_Point, tuple[float, Report]] = {}
        self._latest: _Evaluation | None = None
        self.dims, self.draw = self._linearisation.dims, 0
        self._stacked = not isinstance(parameter, str)  # for the solvers
        self.report = Report()

    def redraw(self) -> None:
        """Move on to the next draw of random probes."""
        self.draw += 1

    def value(self, vp: ArrayLike, *, shots: Sequence[int] | None = None) -> float:
        """Return the misfit, in one propagation a shot.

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
        medium, point = self._checked(vp, shots)
        if point not in self._values:
            self._remember(point, *self._value(medium, point.shots))
        value, self.report = self._values[point]
        return value

    def value_and_grad(self, vp: ArrayLike, *, shots: Sequence[int] | None = None) -> tuple[float, Array]:
        """Return the misfit and its gradient, in two propagations a shot.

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
        medium, point = self._checked(vp, shots)
        draw = whole_number(self.draw, "draw", 0)
        latest = self._latest  # read once: another thread may replace it
        if latest is None or (latest.point, latest.draw) != (point, draw):
            latest = self._latest = None  # frees the old gradient before the propagations
            latest = self._latest = _Evaluation(
                point, draw, *self._value_and_gradient(medium, point.shots, draw)
            )
            self._remember(point, latest.value, latest.gradient.report)
            warn_if_poor(latest.gradient.report, self._linearisation.storage)
        values, cells, self.report = latest.gradient
        # The caller gets a copy, in which cells that no shot reaches take no memory.
        gradient = np.zeros(values.shape, values.dtype)
        gradient[on_last_axes(cells)] = values[on_last_axes(cells)]
        shape = getattr(vp, "shape", None) or np.shape(vp) or self.dims
        return latest.value, like(vp, gradient.reshape(shape))

    def _checked(self, x: ArrayLike, shots: Sequence[int] | None) -> tuple[Medium, _Point]:
        indices, parameters = check_shots(shots, self._engine.survey), self._linearisation.parameters
        medium, digest = self._engine.medium(x, parameters), hashlib.sha256()
        for name in map(property_of, parameters):
            values = medium.properties[name]
            for part in np.array_split(values, values.size // 2**20 + 1):
                digest.update(np.ascontiguousarray(part, self._engine.dtype).data)
        return medium, _Point(digest.digest(), indices)

    def _remember(self, point: _Point, value: float, report: Report) -> None:
        self._values[point] = value, replace(report, illumination=None)
        if len(self._values) > _REMEMBERED_VALUES:
            del self._values[next(iter(self._values))]

    def _value(self, medium: Medium, shots: Sequence[int]) -> tuple[float, Report]:
        engine, observed = self._engine, Observed(self._engine.survey, self._data)
        engine.check_modelling_fits(medium, shots)
        if self._fit.by_shot:
            work = functools.partial(residuals.value, medium, observed, self._fit)
            value, report = _summed(shots, engine.map(medium, shots, work, observed.tasks(shots)))
        else:
            value, report = _summed(shots, self._fit_all_at_once(medium, shots)[0])
        model_bytes = engine.model.vp.size * np.dtype(engine.dtype).itemsize
        return value, replace(report, peak_bytes=report.peak_bytes + model_bytes)

    def _value_and_gradient(self, medium: Medium, shots: Sequence[int], draw: int) -> tuple[float, Gradient]:
        """Migrate each shot's adjoint source, sum the images, and turn that sum into the gradient."""
        engine, linearisation = self._engine, self._linearisation
        migration = linearisation.migration(medium, shots, draw, self._data, self._illumination)
        linearisation.check_fits(migration, shots)
        tree = linearisation.tree()
        if self._fit.by_shot:
            work = functools.partial(residuals.gradient, migration, self._fit)
            misfits = [output.result for output in engine.map_migration(migration, shots, work, tree=tree)]
        else:
            misfits, adjoint_source = self._fit_all_at_once(medium, shots)
            gathers = (adjoint_source[rows] for rows in shot_rows(engine.survey.receivers, shots))
            keep_none = [Reuse()] * len(shots)
            list(engine.map_migration(migration, shots, migration.migrate, keep_none, gathers, tree=tree))
        gradient = linearisation.gradient(migration, tree)
        value, report = _summed(shots, misfits)
        return value, gradient._replace(report=replace(gradient.report, wavelets=report.wavelets))

    def _fit_all_at_once(self, medium: Medium, shots: Sequence[int]) -> tuple[list[ShotMisfit], Array]:
        """Serve a data operator that may mix the shots. Return their misfits and their adjoint source."""
        engine, observed = self._engine, Observed(self._engine.survey, self._data)
        gathers = np.concatenate([residuals.gather_to_fit(observed, task) for task in observed.tasks(shots)])
        fit = self._fit.whole(shots, engine.simulate(medium, shots), gathers)
        wavelets = [None] * len(shots) if fit.wavelet is None else fit.wavelet
        values = [fit.value] + [0.0] * (len(shots) - 1)  # it cannot be split, so the first shot has it all
        return list(map(ShotMisfit, values, wavelets)), fit.adjoint_source
