"""Born modelling and migration as a PyLops operator."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pylops

from .._checks import Array, Built, byte_count, like, shaped, whole_number
from ..storage.base import Background
from ..survey import shot_rows
from ..wave.shot import normalised
from . import memory, work
from .accuracy import warn_if_poor
from .arguments import check_data, check_probe_data
from .job import Job, Outcome, Task, tasks, with_data
from .linearisation import Linearisation
from .report import Report

if TYPE_CHECKING:
    from .modeling import Modeling


class Jacobian(Built, pylops.LinearOperator):
    """The derivative of a `Modeling` at one model. Only `Modeling.jacobian` makes one.

    ``J @ dv`` is Born modelling, and ``J.H @ d`` is migration. Its probes stay fixed until `redraw`,
    so it is an ordinary, deterministic linear operator.

    Attributes
    ----------
    report : Report
        About the latest application. Its ``error`` is that of the latest adjoint.
    """

    def __init__(
        self,
        modeling: Modeling,
        job: Job,
        options: Linearisation,
        shots: tuple[int, ...],
        data: Any,
        matched: bool,
        keep: int | str,
        draw: int,
    ) -> None:
        self._data = check_probe_data(data, options.storage, modeling.survey)
        self._modeling, self._options, self._shots, self._matched = modeling, options, shots, matched
        self._job = with_data(options.job(job, shots, whole_number(draw, "draw", 0)), self._data)
        modeling._check_fits(self._job, shots)
        self._budget = min(byte_count(keep, "keep"), memory.available() // 2)
        self._kept: dict[int, Background] = {}
        self._progress: Callable[[], object] | None = None
        self._rows = shot_rows(modeling.survey.receivers, shots)
        self.report = Report()
        dimsd = (self._rows[-1].stop, modeling.survey.nt)
        super().__init__(dtype=modeling.dtype, dims=options.dims, dimsd=dimsd, name="J")

    def _fixed_options(self) -> Collection[str]:
        return inspect.signature(self._modeling.jacobian).parameters

    def redraw(self) -> None:
        """Move on to the next draw of random probes, and drop the kept backgrounds."""
        self._job = self._options.job(self._job, self._shots, self._job.draw + 1)
        self._kept = {}

    def illumination(self) -> Array:
        """Return the source illumination, gathered in the sweeps that fill the kept backgrounds.

        Returns
        -------
        numpy.ndarray, shaped like the model
            See `Report.illumination`.
        """
        job = replace(self._job, illumination=True)
        _, report = self._options.total(job, self._run(work.illuminate, job, self._tasks()))
        assert report.illumination is not None
        return report.illumination

    def _scattering(self, x: Array) -> tuple[Job, float]:
        """A job that scatters from a perturbation, and the factor that was divided out."""
        image = shaped(x, "The model perturbation", self.dims) * self._options.scale(self._job, self._job.vp)
        image, peak = normalised(image)
        return replace(self._job, image=image.astype(self.dtype, copy=False)), peak

    def _matvec(self, x: Array) -> Array:
        job, peak = self._scattering(x)
        nbytes = [0]

        def counted(outcomes: Iterable[Outcome]) -> Iterator[Outcome]:
            for outcome in outcomes:
                nbytes.append(outcome.nbytes)
                yield outcome

        if self._matched:
            outcomes = self._run(work.demigrate, job, self._tasks())
        else:
            outcomes = self._run(work.exact_born, job, map(Task, self._shots))
        data = self._modeling._collect(self._shots, counted(outcomes))
        data *= peak
        self.report = replace(self.report, peak_bytes=max(nbytes) + memory.shared_bytes(job))
        return like(x, data.ravel())

    def _rmatvec(self, x: Array) -> Array:
        data = shaped(x, "The data", self.dimsd)
        gathers = (
            task._replace(vector=data[rows]) for task, rows in zip(self._tasks(), self._rows, strict=True)
        )
        return like(x, self._image(work.migrate, self._job, gathers).ravel())

    def _simulate(self) -> Array:
        """The data at the point of linearisation, from the sweeps that fill the kept backgrounds."""
        outcomes = self._run(work.model_and_record, self._job, self._tasks())
        return self._modeling._collect(self._shots, outcomes)

    @contextmanager
    def _last_use(self) -> Iterator[None]:
        """Keep no new backgrounds, and drop the kept ones afterwards."""
        self._budget = 0
        try:
            yield
        finally:
            self._kept = {}

    def _migrate(
        self,
        data: Any,
        *,
        data_operator: Callable[[int], Any] | None = None,
        subtract: bool = False,
        illumination: bool = False,
    ) -> Array:
        """Migrate the whole survey's data, in memory or lazy, reading one shot at a time."""
        checked = check_data(data, self._modeling.survey)
        job = replace(
            with_data(self._job, checked), prepare=data_operator, subtract=subtract, illumination=illumination
        )
        return like(data, self._image(work.migrate_data, job, tasks(job, checked, self._shots)))

    def _normal(
        self, x: Array | None, data: Any, weights: Callable[[int], Any] | None, subtract: bool
    ) -> tuple[Array, float]:
        """``Jᵀ Wᵀ W d`` and ``|W d|²``, shot by shot, where ``d`` is ``J x`` or, without `x`, the data."""
        job, peak = (self._job, 1.0) if x is None else self._scattering(x)
        job, energies = replace(with_data(job, data), prepare=weights, subtract=subtract), []

        def counted(outcome: Outcome) -> Outcome:
            energies.append(outcome.fit.value if outcome.fit else 0.0)
            return outcome

        outcomes = self._modeling._map(work.normal, job, tasks(job, data, self._shots))
        image, self.report = self._options.total(job, map(counted, outcomes))
        warn_if_poor(self.report.error, job.storage)
        image *= peak
        return image, sum(energies) * peak**2

    def _image(self, function: Callable[[Job, Task], Outcome], job: Job, todo: Iterable[Task]) -> Array:
        image, report = self._options.total(job, self._run(function, job, todo))
        self.report = report
        warn_if_poor(report.error, job.storage)
        return image

    def _kept_bytes(self) -> int:
        return sum(background.nbytes for background in list(self._kept.values()))

    def _tasks(self) -> Iterator[Task]:
        for task in tasks(self._job, self._data, self._shots):
            yield task._replace(background=self._kept.get(task.shot), keep=self._budget - self._kept_bytes())

    def _run(
        self, function: Callable[[Job, Task], Outcome], job: Job, todo: Iterable[Task]
    ) -> Iterator[Outcome]:
        """Map over the shots, keeping the backgrounds that fit and counting them in each outcome's bytes."""
        shots = iter(self._shots)
        for outcome in self._modeling._map(function, job, todo):
            shot, background = next(shots), outcome.background
            # A shot that used its kept background has counted that itself.
            own = None if function is work.exact_born else self._kept.get(shot)
            outcome = outcome._replace(
                nbytes=outcome.nbytes + self._kept_bytes() - (own.nbytes if own else 0)
            )
            if background is not None and self._kept_bytes() + background.nbytes <= self._budget:
                self._kept[shot] = background
            if self._progress is not None:
                self._progress()
            yield outcome
            del outcome, background, own
