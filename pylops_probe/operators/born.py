"""The derivative of modelling at one point, for `Jacobian` and the drivers."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _machine
from .._checks import Array, byte_count, shaped, whole_number
from ..fitting.data_operator import PerShot
from ..imaging import Imaging
from ..parallel import executors
from ..parallel.tree import TaskOutput, Tree
from ..propagation.shot import normalised
from ..shots.migration import Migration, Reuse
from ..shots.modelling import Modelled
from ..shots.observed import Observed
from ..shots.residuals import Reflections
from ..storage.protocol import SourceWavefield, Storage
from ..survey import LazyData, shot_rows
from .accuracy import warn_if_poor
from .arguments import check_probe_data, check_shots
from .engine import Engine
from .linearisation import Linearisation
from .report import Report


class Born:
    """Born modelling and migration of some shots, in one model. See `Modeling.jacobian` for the arguments.

    Attributes
    ----------
    kept : dict
        The stored source wavefields that are kept between calls, by shot. They fit in `budget` bytes.
    """

    def __init__(
        self,
        engine: Engine,
        x: ArrayLike | None = None,
        *,
        storage: Storage | None = None,
        data: ArrayLike | LazyData | None = None,
        shots: Sequence[int] | None = None,
        parameter: str | Sequence[str] = "velocity",
        imaging: Imaging = "cross-correlation",
        matched: bool = True,
        keep: int | str = 0,
        draw: int = 0,
    ) -> None:
        self._engine, self._matched = engine, bool(matched)
        self._linearisation = linearisation = Linearisation(engine, storage, parameter, imaging)
        medium = engine.medium(x, linearisation.parameters, copy=True)
        self._shots = check_shots(shots, engine.survey)
        probe_data = check_probe_data(data, linearisation.storage, engine.survey)
        self._migration = linearisation.migration(
            medium, self._shots, whole_number(draw, "draw", 0), probe_data
        )
        linearisation.check_fits(self._migration, self._shots)
        self.budget = byte_count(keep, "keep")
        if not executors.is_dask(engine.executor):  # whose workers hold them
            self.budget = min(self.budget, _machine.available() // 2)
        self.kept: dict[int, SourceWavefield] = {}
        self._rows = shot_rows(engine.survey.receivers, self._shots)
        self.dims, self.dimsd = linearisation.dims, (self._rows[-1].stop, engine.survey.nt)
        self.dtype, self.report = np.dtype(engine.dtype), Report()

    def redraw(self) -> None:
        old = self._migration
        self._migration = self._linearisation.migration(
            old.medium, self._shots, old.draw + 1, old.observed.data
        )
        self.kept = {}

    def simulate(self) -> Array:
        """Return the model's own data. The same propagations give the source wavefields that are kept."""
        return self._engine.collect(
            self._shots, (modelled for modelled, _ in self._run(self._migration.model))
        )

    def illumination(self) -> Array:
        tree = self._linearisation.tree()
        list(self._run(self._migration.illuminate, tree=tree))
        return tree.total().illumination.values

    def forward(self, x: Array) -> Array:
        """Return ``J x``: the Born data of a perturbation."""
        images, peak = self._scatterers(x)
        scatter = self._migration.scatter if self._matched else self._migration.scatter_exactly
        sizes = [0]

        def gathers() -> Iterator[Modelled]:
            for modelled, other_bytes in self._run(scatter, images=images, reuses=self._matched):
                sizes.append(modelled.nbytes + other_bytes)
                yield modelled

        data = self._engine.collect(self._shots, gathers())
        data *= peak
        self.report = replace(self.report, peak_bytes=max(sizes) + self._linearisation.shared_bytes())
        return data

    def adjoint(self, data: Array) -> Array:
        """Return ``Jᵀ data``: their migrated image."""
        data, tree = shaped(data, "The data", self.dimsd), self._linearisation.tree()
        gathers = (data[rows] for rows in self._rows)
        nbytes = max(own + others for own, others in self._run(self._migration.migrate, gathers, tree=tree))
        image = self._summed(self._migration, tree)
        peak = max(self.report.peak_bytes, nbytes + self._linearisation.shared_bytes())
        self.report = replace(self.report, peak_bytes=peak)
        return image

    def migrate(
        self,
        data: Array | LazyData,
        weights: PerShot | None,
        subtract: bool,
        illumination: bool,
        after_shot: Callable[[], object],
    ) -> Array:
        """Migrate the whole survey's data, reading one shot at a time. See `Reflections` for the options."""
        reflections, tree = (
            self._reflections(data, weights, subtract, illumination),
            self._linearisation.tree(),
        )
        for _ in self._engine.map_migration(
            reflections.migration, self._shots, reflections.migrate, tree=tree
        ):
            after_shot()
        return self._summed(reflections.migration, tree)

    def normal(
        self, x: Array | None, data: Array | LazyData, weights: PerShot | None, subtract: bool
    ) -> tuple[Array, float]:
        """Return ``Jᵀ Wᵀ W d`` and ``|W d|²``, computed shot by shot.

        Here ``d`` is ``J x`` or, without `x`, the data.
        """
        images, peak = (None, 1.0) if x is None else self._scatterers(x)
        reflections, tree = self._reflections(data, weights, subtract, False), self._linearisation.tree()
        work = functools.partial(reflections.normal, None) if images is None else reflections.normal
        outputs = self._engine.map_migration(
            reflections.migration, self._shots, work, tree=tree, images=images
        )
        energy = sum(output.result for output in outputs)
        image = self._summed(reflections.migration, tree)
        image *= peak
        return image, energy * peak**2

    def _reflections(
        self, data: Array | LazyData, weights: PerShot | None, subtract: bool, illumination: bool
    ) -> Reflections:
        observed = Observed(self._engine.survey, data)
        return Reflections(
            replace(self._migration, observed=observed, illumination=illumination), weights, subtract
        )

    def _scatterers(self, x: Array) -> tuple[Array, float]:
        """Return the images that scatter as a perturbation does, with a peak of one, and their true peak."""
        change = shaped(x, "The model perturbation", self.dims)
        images, peak = normalised(self._linearisation.scatterers(self._migration.medium, change))
        return images.astype(self.dtype, copy=False), peak

    def _summed(self, migration: Migration, tree: Tree) -> Array:
        image, _, self.report = self._linearisation.gradient(migration, tree)
        warn_if_poor(self.report, self._linearisation.storage)
        return image

    @property
    def kept_bytes(self) -> int:
        return sum(source.nbytes for source in list(self.kept.values()))

    def _run(
        self,
        work: Callable[..., TaskOutput],
        *arguments: Iterable[object],
        reuses: bool = True,
        tree: Tree | None = None,
        images: Array | None = None,
    ) -> Iterator[tuple[Any, int]]:
        """Run `work` on the shots, and keep the source wavefields that fit.

        Yields each shot's result, with the bytes that the other shots' kept wavefields take.
        """
        offers = (
            Reuse(self.kept.get(shot) if reuses else None, self.budget - self.kept_bytes)
            for shot in self._shots
        )
        outputs = self._engine.map_migration(
            self._migration, self._shots, work, offers, *arguments, tree=tree, images=images
        )
        shots = iter(self._shots)  # `zip` would hold on to each output while the next is made
        for result, _, source in outputs:
            shot = next(shots)
            own = self.kept.get(shot) if reuses else None
            other_bytes = self.kept_bytes - (own.nbytes if own else 0)
            if source is not None and self.kept_bytes + source.nbytes <= self.budget:
                self.kept[shot] = source
            yield result, other_bytes
            del result, source, own  # or they would stay through the next shot's propagations
