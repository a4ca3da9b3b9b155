"""The derivative of modelling at one point, for `Jacobian` and the drivers."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._checks import Array, byte_count, shaped, whole_number
from ..fitting.data_operator import PerShot
from ..imaging import Imaging
from ..parallel import machine
from ..shots.migration import Image, Keeping
from ..shots.observed import Observed
from ..shots.residuals import Reflections
from ..shots.scene import Traces
from ..storage.protocol import Background, Storage
from ..survey import shot_rows
from ..wave.shot import normalised
from .accuracy import warn_if_poor
from .arguments import check_probe_data, check_shots
from .engine import Engine
from .linearisation import Linearisation, add
from .report import Report

Result = TypeVar("Result")


class Born:
    """See `Modeling.jacobian` for the arguments. It keeps backgrounds while they fit in `budget`."""

    def __init__(
        self,
        engine: Engine,
        x: Any = None,
        *,
        storage: Storage | None = None,
        data: Any = None,
        shots: Any = None,
        parameter: Any = "velocity",
        imaging: Imaging = "cross-correlation",
        matched: bool = True,
        keep: int | str = 0,
        draw: int = 0,
    ) -> None:
        self._engine, self._matched = engine, bool(matched)
        self._options = options = Linearisation(engine, storage, parameter, imaging)
        scene, self._shots = engine.scene(x, options.parameters, copy=True), check_shots(shots, engine.survey)
        data = check_probe_data(data, options.storage, engine.survey)
        self._migration = options.migration(scene, self._shots, whole_number(draw, "draw", 0), data)
        options.check_fits(self._migration, self._shots)
        self.budget = min(byte_count(keep, "keep"), machine.available() // 2)
        self.kept: dict[int, Background] = {}
        self._rows = shot_rows(engine.survey.receivers, self._shots)
        self.dims, self.dimsd = options.dims, (self._rows[-1].stop, engine.survey.nt)
        self.dtype, self.report = np.dtype(engine.dtype), Report()

    def redraw(self) -> None:
        old = self._migration
        self._migration = self._options.migration(old.scene, self._shots, old.draw + 1, old.observed.data)
        self.kept = {}

    def simulate(self) -> Array:
        """The data at the point, from the sweeps that fill the kept backgrounds."""
        return self._engine.collect(self._shots, (each for each, _ in self._run(self._migration.model)))

    def illumination(self) -> Array:
        total = np.zeros(self._engine.model.shape, self.dtype)
        for patch, _ in self._run(self._migration.illuminate):
            if patch:
                add(total, patch)
        return total

    def forward(self, x: Array) -> Array:
        images, peak = self._images(x)
        scatter = self._migration.scatter if self._matched else self._migration.scatter_exactly
        sizes = [0]

        def counted() -> Iterator[Traces]:
            for traces, others in self._run(functools.partial(scatter, images), sends=self._matched):
                sizes.append(traces.nbytes + others)
                yield traces

        data = self._engine.collect(self._shots, counted())
        data *= peak
        self.report = replace(self.report, peak_bytes=max(sizes) + self._options.shared_bytes())
        return data

    def adjoint(self, data: Array) -> Array:
        data = shaped(data, "The data", self.dimsd)
        results = self._run(self._migration.migrate, (data[rows] for rows in self._rows))
        return self._total(map(lambda both: both[0]._replace(nbytes=both[0].nbytes + both[1]), results))

    def migrate(
        self,
        data: Any,
        weights: PerShot | None,
        subtract: bool,
        illumination: bool,
        tick: Callable[[], object],
    ) -> Array:
        """Migrate the whole survey's data, in memory or lazy, reading one shot at a time."""
        work = self._reflections(data, weights, subtract, illumination)

        def ticked(image: Image) -> Image:
            tick()
            return image

        images = self._engine.map(work.migrate, zip(work.migration.observed.tickets(self._shots)))
        return self._total(map(ticked, images), illumination)

    def normal(
        self, x: Array | None, data: Any, weights: PerShot | None, subtract: bool
    ) -> tuple[Array, float]:
        """``Jᵀ Wᵀ W d`` and ``|W d|²``, shot by shot, where ``d`` is ``J x`` or, without `x`, the data."""
        images, peak = (None, 1.0) if x is None else self._images(x)
        work, energies = self._reflections(data, weights, subtract, False), []

        def counted(result: tuple[float, Image]) -> Image:
            energies.append(result[0])
            return result[1]

        tickets = zip(work.migration.observed.tickets(self._shots))
        image = self._total(map(counted, self._engine.map(functools.partial(work.normal, images), tickets)))
        image *= peak
        return image, sum(energies) * peak**2

    def _reflections(
        self, data: Any, weights: PerShot | None, subtract: bool, illumination: bool
    ) -> Reflections:
        observed = Observed(self._engine.survey, data)
        return Reflections(
            replace(self._migration, observed=observed, illumination=illumination), weights, subtract
        )

    def _images(self, x: Array) -> tuple[Array, float]:
        """What scatters from a perturbation, and the factor that was divided out."""
        change = shaped(x, "The model perturbation", self.dims)
        images, peak = normalised(self._options.images(self._migration.scene, change))
        return images.astype(self.dtype, copy=False), peak

    def _total(self, images: Iterable[Image], illumination: bool = False) -> Array:
        image, _, self.report = self._options.total(
            replace(self._migration, illumination=illumination), images
        )
        warn_if_poor(self.report, self._options.storage)
        return image

    @property
    def kept_bytes(self) -> int:
        return sum(background.nbytes for background in list(self.kept.values()))

    def _run(
        self, work: Callable[..., tuple[Result, Background | None]], *more: Iterable[Any], sends: bool = True
    ) -> Iterator[tuple[Result, int]]:
        """Map over the shots, keeping the backgrounds that fit. Each result comes with the others' bytes."""
        keepings = (
            Keeping(self.kept.get(i) if sends else None, self.budget - self.kept_bytes) for i in self._shots
        )
        tasks = zip(self._migration.observed.tickets(self._shots), keepings, *more, strict=True)
        shots = iter(self._shots)
        for result, background in self._engine.map(work, tasks):
            shot = next(shots)
            own = self.kept.get(shot) if sends else None
            others = self.kept_bytes - (own.nbytes if own else 0)
            if background is not None and self.kept_bytes + background.nbytes <= self.budget:
                self.kept[shot] = background
            yield result, others
            del result, background, own  # or they would stay through the next shot's sweeps
