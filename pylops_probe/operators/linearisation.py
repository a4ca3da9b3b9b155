"""From a user's unknowns to the equation's images, and from the shots' images back to those unknowns."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, free_cells
from ..imaging import Imaging, recipe
from ..kernels.equation import BUOYANCY, Properties
from ..parallel.tree import Tree
from ..propagation.shot import PlannedShot
from ..rock.parameters import VELOCITY_PARAMETERS, property_of
from ..shots.geometry import band_of
from ..shots.images import ImageSum
from ..shots.migration import Migration
from ..shots.observed import Observed
from ..shots.scene import Scene
from ..storage import monitor_cells
from ..storage.protocol import Recorder, Storage
from ..storage.snapshots import FullStorage
from .arguments import check_storage
from .engine import Engine
from .laplacian import Laplacian
from .report import Plan, Report

_RECEIVERS = 64  # around which the error is sampled
_SLAB = 2**18  # cells that are scaled at a time, so that no temporary has the model's size


class Total(NamedTuple):
    """The sum of the shots' images, in the unknowns. It is zero beyond `cells`."""

    image: Array
    cells: tuple[Any, ...]
    report: Report


class Linearisation:
    """The options that a Jacobian and a misfit share."""

    def __init__(
        self, engine: Engine, storage: Storage | None, parameter: Any, imaging: Imaging, mask: Any = None
    ) -> None:
        self._engine, self._scheme, shape = engine, engine.geometry.scheme, engine.model.shape
        self.storage, self.parameters = check_storage(storage), engine.unknowns(parameter)
        self.recorder, self.recipe = Recorder(self.storage), recipe(imaging, engine.model, engine.dtype)
        self._panel = self.recipe.condition.dims if self.recipe.condition else shape
        self.dims = self._panel if isinstance(parameter, str) else (len(self.parameters), *self._panel)
        self._mask = None if mask is None else free_cells(mask, shape)
        if ground := self._scheme.topography:
            self._mask = ~ground.air if mask is None else self._mask & ~ground.air
        self._derivative = self.recipe.condition is None and not self.recipe.inverse_scattering
        self._check_physics()
        corner = {
            name: values.flat[:1] for name, values in engine.physics.completed(engine.properties).items()
        }
        self._names = list(dict.fromkeys(name for each in self._factors(corner) for name in each))

    def _check_physics(self) -> None:
        if self.recorder.traits.reverses and (reason := self._scheme.equation.irreversible):
            raise ValueError(f"{self.storage!r} cannot serve this model: {reason}. Use Checkpointing(n).")
        if not self._derivative and set(self.parameters) - set(VELOCITY_PARAMETERS):
            raise ValueError(
                "Imaging conditions other than 'cross-correlation' are made for the velocity alone; remove "
                "imaging, or the other unknowns."
            )
        if self.recipe.plain and self.recipe.inverse_scattering and "epsilon" in self._engine.properties:
            raise ValueError(
                "imaging='low-wavenumber' cancels reflectors only in isotropic rock. Use 'cross-correlation' "
                "with a smoothing, or 'isic'."
            )

    def check_gradient(self) -> None:
        """Refuse a condition whose image could not update the model."""
        if self._panel != self._engine.model.shape:
            raise ValueError(
                "Offset gathers are not shaped like a gradient; use them with rtm, lsrtm or F.jacobian."
            )

    def _factors(self, properties: Properties, dtype: Any = float) -> list[dict[str, Array]]:
        """For each parameter, the factor of each image in some cells with these properties."""
        scheme, result = self._scheme, []
        properties = {name: values.astype(dtype, copy=False) for name, values in properties.items()}
        vp, (plain, sign, _) = properties["vp"], self.recipe
        for parameter in self.parameters:
            own = dict(
                scheme.equation.sensitivity(property_of(parameter), properties, scheme.mesh, scheme.dt)
            )
            if (
                parameter in VELOCITY_PARAMETERS
                and self._derivative
                and self._engine.physics.water is not None
            ):
                slope = np.where(properties["density"] == 1000, 0, 0.25 * properties["density"] / vp)
                for name, factor in scheme.equation.sensitivity(
                    "density", properties, scheme.mesh, scheme.dt
                ).items():
                    own[name] = own.get(name, 0) + factor * slope
            if parameter == "squared_slowness":
                own = {name: factor * (vp * vp * vp / -2) for name, factor in own.items()}
            # The Laplacian of the pressure stands for its acceleration over the squared speed.
            other = {"pressure": own["scattering"] * (sign / 4 * (vp * scheme.dt) ** 2)} if sign else {}
            result.append(other | (own if plain else {}))
        return result

    def _laplacian(self, scene: Scene) -> Laplacian:
        survey, speed = self._engine.survey, self._scheme.equation.speed(scene.medium.properties)
        band = band_of(survey.wavelet, survey.dt)
        return Laplacian(speed.astype(self._engine.dtype, copy=False), self._engine.model.spacing, band)

    def migration(
        self, scene: Scene, shots: Sequence[int], draw: int, data: Any = None, illumination: bool = False
    ) -> Migration:
        """The work of imaging these shots in a scene."""
        geometry, mesh, cells = (
            scene.geometry,
            self._scheme.mesh,
            monitor_cells.no_monitor_cells(self._scheme.mesh.ndim),
        )
        if self.recorder.traits.probed:
            survey, rng, order = geometry.survey, np.random.default_rng(draw), sorted(shots)
            spreads = (survey.receivers[shot] for shot in rng.choice(order, _RECEIVERS))
            fired = survey.sources[order].reshape(-1, mesh.ndim)
            points = fired, np.array([each[rng.integers(len(each))] for each in spreads])
            sources, receivers = (mesh.locate(each - geometry.origin) for each in points)
            cells = monitor_cells.draw(mesh, sources, receivers, rng, self._mask)
            there = {name: values[cells.model_index] for name, values in scene.medium.properties.items()}
            factors = np.array(
                [[each.get(name, 0 * cells.weights) for name in self._names] for each in self._factors(there)]
            )
            if self.recipe.plain and self.recipe.inverse_scattering:
                factors[:, 0] = 0  # the sample cannot see a Laplacian, so it judges the plain image
            cells = cells._replace(factors=factors)
        images = tuple(self._scheme.equation.images[name] for name in self._names)
        observed = Observed(geometry.survey, data)
        return Migration(scene, self.recorder, self.recipe, images, cells, draw, observed, illumination)

    def plan(self, migration: Migration, shot: PlannedShot) -> Plan:
        need, time = migration.need(shot), shot.time
        stored = self.recorder.nbytes(shot, need)
        # A condition on reduced fields reduces the adjoint field too.
        copies = 2 if self.recipe.condition and self.recorder.traits.shared else 1
        return Plan(
            steps=time.nsteps,
            dt=time.dt,
            stride=time.stride,
            storage_bytes=stored,
            full_bytes=Recorder(FullStorage()).nbytes(shot, migration.need(shot, True)),
            peak_bytes=max(need.beside + copies * stored, self._filter_bytes()),
        )

    def check_fits(self, migration: Migration, shots: Sequence[int]) -> None:
        self._engine.check_fits(
            migration.scene,
            shots,
            lambda shot: self.plan(migration, shot).peak_bytes,
            self.recipe.condition is None,
            f"A gradient with {self.storage!r}",
            "a storage that holds less, such as AlignedProbes(memory=...)",
        )

    def _filter_bytes(self) -> int:
        """The most that is held while the Laplacian of the sum is taken."""
        return 4 * self.shared_bytes() * abs(self.recipe.inverse_scattering)

    def shared_bytes(self) -> int:
        """The model and the images' sum."""
        cells = self._engine.model.vp.size + len(self._names) * int(np.prod(self._panel))
        return cells * np.dtype(self._engine.dtype).itemsize

    def images(self, scene: Scene, change: Array) -> Array:
        """The images that scatter as a change of the unknowns does."""
        change, dtype = change.reshape(-1, *self._panel), np.result_type(change.dtype, self._engine.dtype)
        images = np.zeros((len(self._names), *self._panel), dtype)
        for part, factors in zip(
            change, self._factors(scene.medium.properties, self._engine.dtype), strict=True
        ):
            for name, factor in factors.items():
                images[self._names.index(name)] += part * factor
        if ground := self._scheme.topography:
            for name, image in zip(self._names, images, strict=True):
                image[...] = ground.filled(image) if name == BUOYANCY else image * ~ground.air
        if self.recipe.inverse_scattering:
            images[0] = self._laplacian(scene).transpose(images[0])
        return images

    def tree(self) -> Tree:
        """For the shots' images."""
        shape = len(self._names), *self._panel
        return Tree(functools.partial(ImageSum, shape, self._engine.model.shape, self._engine.dtype))

    def total(self, migration: Migration, tree: Tree) -> Total:
        """The transpose of `images`, once the shots are in."""
        summed, shape = tree.total(), self._engine.model.shape
        images, cells, spots = summed.images.values, summed.images.cells, summed.spots
        if self.recipe.inverse_scattering:
            images[0] = self._laplacian(migration.scene).forward(images[0])
            cells = tuple(slice(0, n) for n in shape)
        if self._scheme.topography and BUOYANCY in self._names:
            self._scheme.topography.fold(images[self._names.index(BUOYANCY)])
            cells = (*cells[:-1], slice(0, shape[-1]))
        image = self._in_unknowns(migration.scene, images, cells)
        errors = migration.sample.errors(*spots) if spots else monitor_cells.Errors(0.0, 0.0)
        error, balanced = errors if self.recorder.traits.probed else (None, None)
        peak = max(summed.nbytes + self.shared_bytes(), self._filter_bytes())
        report = Report(
            error=error,
            balanced_error=balanced,
            peak_bytes=peak,
            rank=summed.rank or None,
            illumination=summed.illumination.values if migration.illumination else None,
        )
        return Total(image.reshape(self.dims), (..., *cells), report)

    def _in_unknowns(self, scene: Scene, images: Array, cells: tuple[slice, ...]) -> Array:
        """It overwrites `images` where it can."""
        count, (rows, *rest) = len(self.parameters), cells
        result = images if count == len(images) else np.zeros((count, *self._panel), images.dtype)
        step = max(_SLAB * len(images[0]) // images[0].size, 1)
        for start in range(rows.start, rows.stop, step):
            slab: Any = (..., slice(start, min(start + step, rows.stop)), *rest)
            there = {name: values[slab] for name, values in scene.medium.properties.items()}
            parts = [
                sum(factor * images[self._names.index(name)][slab] for name, factor in factors.items())
                for factors in self._factors(there, images.dtype)
            ]
            result[slab] = parts
            if self._mask is not None:
                result[slab] *= self._mask[slab]
        return result
