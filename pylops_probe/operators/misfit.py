"""The data misfit and its gradient."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Built, like, whole_number
from ..fitting.datafit import DataFit, warn_if_empty
from ..fitting.losses import Loss
from ..imaging import Imaging
from ..rock.parameters import property_of
from ..shots import residuals
from ..shots.migration import Migration, Reuse
from ..shots.observed import Observed
from ..shots.residuals import Value
from ..shots.scene import Scene
from ..storage.protocol import Storage
from ..survey import check_data, shot_rows
from .accuracy import warn_if_poor
from .arguments import check_shots
from .linearisation import Linearisation, Total
from .modeling import Modeling, engine_of
from .report import Report

_REMEMBERED_VALUES = 4


class _Gradient(NamedTuple):
    key: tuple[Any, ...]
    value: float
    total: Total


def _summed(shots: Sequence[int], values: Iterable[Value]) -> tuple[float, Report]:
    found = dict(zip(shots, values, strict=True))
    wavelets = {shot: each.wavelet for shot, each in found.items() if each.wavelet is not None}
    report = Report(peak_bytes=max(each.nbytes for each in found.values()), wavelets=wavelets)
    return sum(each.value for each in found.values()), report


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
        The unknown's shape.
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
        parameter: str | Sequence[str] = "velocity",
        mask: ArrayLike | None = None,
        loss: str | Loss = "l2",
        data_operator: Any = None,
        estimate_wavelet: bool = False,
        imaging: Imaging = "cross-correlation",
        illumination: bool = False,
    ) -> None:
        if not isinstance(F, Modeling):
            raise ValueError(f"Misfit takes a pp.Modeling and then the data, got {type(F).__name__} first.")
        self._engine, self._data = engine_of(F), check_data(data, F.survey)
        self._options = Linearisation(self._engine, storage, parameter, imaging, mask)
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
        self.dims, self.draw = self._options.dims, 0
        self._stacked = not isinstance(parameter, str)  # for the solvers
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
        scene, indices, key = self._start(vp, shots)
        if key not in self._values:
            engine, observed = self._engine, Observed(self._engine.survey, self._data)
            engine.check_modelling_fits(scene, indices)
            if self._fit.by_shot:
                work = functools.partial(residuals.value, scene, observed, self._fit)
                value, report = _summed(indices, engine.map(scene, indices, work, observed.tickets(indices)))
            else:
                value, report = _summed(indices, self._fit_whole(scene, indices)[0])
            model_bytes = engine.model.vp.size * np.dtype(engine.dtype).itemsize
            self._remember(key, value, replace(report, peak_bytes=report.peak_bytes + model_bytes))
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
        scene, indices, key = self._start(vp, shots)
        draw = whole_number(self.draw, "draw", 0)
        latest = self._latest  # read once: another thread may replace it
        if latest is None or latest.key != (key, draw):
            latest = self._latest = None  # frees the old gradient before the sweeps
            migration = self._options.migration(scene, indices, draw, self._data, self._illumination)
            self._options.check_fits(migration, indices)
            latest = self._latest = _Gradient((key, draw), *self._gradient(migration, indices))
            self._remember(key, latest.value, latest.total.report)
            warn_if_poor(latest.total.report, self._options.storage)
        image, cells, self.report = latest.total
        gradient = np.zeros(image.shape, image.dtype)  # cells that no shot reaches take no memory
        gradient[cells] = image[cells]
        return latest.value, like(
            vp, gradient.reshape(getattr(vp, "shape", None) or np.shape(vp) or self.dims)
        )

    def _start(self, x: Any, shots: Sequence[int] | None) -> tuple[Scene, tuple[int, ...], tuple[Any, ...]]:
        indices, parameters = check_shots(shots, self._engine.survey), self._options.parameters
        scene, digest = self._engine.scene(x, parameters), hashlib.sha256()
        for name in map(property_of, parameters):
            values = scene.medium.properties[name]
            for slab in np.array_split(values, values.size // 2**20 + 1):
                digest.update(np.ascontiguousarray(slab, self._engine.dtype).data)
        return scene, indices, (digest.digest(), indices)

    def _remember(self, key: tuple[Any, ...], value: float, report: Report) -> None:
        self._values[key] = value, replace(report, illumination=None)
        if len(self._values) > _REMEMBERED_VALUES:
            del self._values[next(iter(self._values))]

    def _gradient(self, migration: Migration, shots: Sequence[int]) -> tuple[float, Total]:
        engine, tree = self._engine, self._options.tree()
        if self._fit.by_shot:
            work = functools.partial(residuals.gradient, migration, self._fit)
            values = [each.result for each in engine.image(migration, shots, work, tree=tree)]
        else:
            values, source = self._fit_whole(migration.scene, shots)
            gathers = (source[rows] for rows in shot_rows(engine.survey.receivers, shots))
            list(
                engine.image(migration, shots, migration.migrate, [Reuse()] * len(shots), gathers, tree=tree)
            )
        total = self._options.total(migration, tree)
        value, report = _summed(shots, values)
        return value, total._replace(report=replace(total.report, wavelets=report.wavelets))

    def _fit_whole(self, scene: Scene, shots: Sequence[int]) -> tuple[list[Value], Array]:
        """Fit all shots at once, for a data operator that may mix them. Also return the adjoint source."""
        engine, observed = self._engine, Observed(self._engine.survey, self._data)
        gathers = np.concatenate(
            [residuals.gather_to_fit(observed, each) for each in observed.tickets(shots)]
        )
        fit = self._fit.whole(shots, engine.simulate(scene, shots), gathers)
        wavelets = [None] * len(shots) if fit.wavelet is None else fit.wavelet
        return [Value(0.0 if n else fit.value, each) for n, each in enumerate(wavelets)], fit.adjoint_source
