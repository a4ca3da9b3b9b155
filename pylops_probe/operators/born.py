"""The derivative of modelling at one point, for `Jacobian` and the drivers."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _machine
from .._checks import Array, byte_count, shaped, whole_number
from ..fitting.data_operator import PerShot
from ..imaging import Imaging
from ..parallel import executors
from ..parallel.tree import TaskOutput, Tree
from ..propagation.shot import normalised
from ..shots.migration import Migration, Reuse
from ..shots.observed import Observed
from ..shots.residuals import Reflections
from ..shots.scene import Traces
from ..storage.protocol import SourceWavefield, Storage
from ..survey import shot_rows
from .accuracy import warn_if_poor
from .arguments import check_probe_data, check_shots
from .engine import Engine
from .linearisation import Linearisation
from .report import Report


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
        self.budget = byte_count(keep, "keep")
        if not executors.is_dask(engine.executor):  # whose workers hold them
            self.budget = min(self.budget, _machine.available() // 2)
        self.kept: dict[int, SourceWavefield] = {}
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
        list(self._run(self._migration.illuminate, tree=(tree := self._options.tree())))
        return tree.total().illumination.values

    def forward(self, x: Array) -> Array:
        images, peak = self._images(x)
        scatter = self._migration.scatter if self._matched else self._migration.scatter_exactly
        sizes = [0]

        def counted() -> Iterator[Traces]:
            for traces, others in self._run(scatter, images=images, sends=self._matched):
                sizes.append(traces.nbytes + others)
                yield traces

        data = self._engine.collect(self._shots, counted())
        data *= peak
        self.report = replace(self.report, peak_bytes=max(sizes) + self._options.shared_bytes())
        return data

    def adjoint(self, data: Array) -> Array:
        data, tree = shaped(data, "The data", self.dimsd), self._options.tree()
        nbytes = max(
            map(sum, self._run(self._migration.migrate, (data[rows] for rows in self._rows), tree=tree))
        )
        image = self._total(self._migration, tree)
        peak = max(self.report.peak_bytes, nbytes + self._options.shared_bytes())
        self.report = replace(self.report, peak_bytes=peak)
        return image

    def migrate(
        self,
        data: Any,
        weights: PerShot | None,
        subtract: bool,
        illumination: bool,
        tick: Callable[[], object],
    ) -> Array:
        """Migrate the whole survey's data, in memory or lazy, reading one shot at a time."""
        work, tree = self._reflections(data, weights, subtract, illumination), self._options.tree()
        for _ in self._engine.image(work.migration, self._shots, work.migrate, tree=tree):
            tick()
        return self._total(work.migration, tree)

    def normal(
        self, x: Array | None, data: Any, weights: PerShot | None, subtract: bool
    ) -> tuple[Array, float]:
        """``Jᵀ Wᵀ W d`` and ``|W d|²``, shot by shot, where ``d`` is ``J x`` or, without `x`, the data."""
        images, peak = (None, 1.0) if x is None else self._images(x)
        work, tree = self._reflections(data, weights, subtract, False), self._options.tree()
        normal = functools.partial(work.normal, None) if images is None else work.normal
        shots = self._engine.image(work.migration, self._shots, normal, tree=tree, images=images)
        energy = sum(each.result for each in shots)
        image = self._total(work.migration, tree)
        image *= peak
        return image, energy * peak**2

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

    def _total(self, migration: Migration, tree: Tree) -> Array:
        image, _, self.report = self._options.total(migration, tree)
        warn_if_poor(self.report, self._options.storage)
        return image

    @property
    def kept_bytes(self) -> int:
        return sum(background.nbytes for background in list(self.kept.values()))

    def _run(
        self, work: Callable[..., TaskOutput], *more: Iterable[Any], sends: bool = True, **options: Any
    ) -> Iterator[tuple[Any, int]]:
        """Map over the shots, keeping the backgrounds that fit. Each result comes with the others' bytes."""
        keepings = (
            Reuse(self.kept.get(i) if sends else None, self.budget - self.kept_bytes) for i in self._shots
        )
        shots = iter(self._shots)
        for result, _, background in self._engine.image(
            self._migration, self._shots, work, keepings, *more, **options
        ):
            shot = next(shots)
            own = self.kept.get(shot) if sends else None
            others = self.kept_bytes - (own.nbytes if own else 0)
            if background is not None and self.kept_bytes + background.nbytes <= self.budget:
                self.kept[shot] = background
            yield result, others
            del result, background, own  # or they would stay through the next shot's sweeps
