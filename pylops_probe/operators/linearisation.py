"""From the correlations that the shots form to the gradient in a user's unknowns, and back.

The equation gives the gradient in each rock property as a sum of correlations times factors. The maps in
`rock.maps` say how the properties change with an unknown. Together they give, in each cell, ::

    gradient[unknown] = Σ_correlations factor[unknown][correlation] * image[correlation]

`Linearisation.gradient` applies that, and `Linearisation.scatterers` its transpose for Born modelling.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._checks import Array, free_cells
from .._grids import on_last_axes
from .._wording import phrase, storage_name
from ..grid.terrain import Terrain
from ..imaging import Imaging, recipe
from ..kernels.quantities import Correlation
from ..parallel.tree import Tree
from ..propagation.medium import Medium
from ..propagation.shot import PlannedShot
from ..rock.maps import Chain, Gardner, Values
from ..rock.parameters import PARAMETERS, VELOCITY_PARAMETERS
from ..rock.properties import Properties
from ..shots.acquisition import band_of
from ..shots.images import ImageSum
from ..shots.migration import Migration
from ..shots.observed import Observed
from ..storage import monitor_cells
from ..storage.monitor_cells import MonitorCells
from ..storage.protocol import Storage
from ..storage.snapshots import FullStorage
from ..survey import LazyData
from .arguments import check_storage
from .engine import Engine
from .laplacian import Laplacian
from .report import Plan, Report

_SAMPLED_RECEIVERS = 64  # around which monitor cells are drawn
_DIFFERENCE_WAVELENGTHS = 0.25  # of the shortest
_CELLS_AT_ONCE = 2**18  # that are multiplied by their factors, so that no temporary has the model's size

# An index into arrays of the model's shape.
Cells = tuple[slice | Array, ...]


class Gradient(NamedTuple):
    """A gradient or an image in the user's unknowns. It is zero beyond the model's `cells`."""

    values: Array
    cells: tuple[slice, ...]
    report: Report


class Linearisation:
    """The unknowns, storage and imaging condition of a Jacobian or a misfit.

    Attributes
    ----------
    parameters : tuple of str
        The unknowns, as keys of `PARAMETERS`.
    dims : tuple of int
        The shape of the user's array of unknowns.
    correlations : tuple of Correlation
        The images that each shot must form.
    """

    def __init__(
        self,
        engine: Engine,
        storage: Storage | None,
        parameter: str | Sequence[str],
        imaging: Imaging,
        mask: ArrayLike | None = None,
    ) -> None:
        self._engine, self._scheme, shape = engine, engine.scheme, engine.model.shape
        self.storage, self.parameters = check_storage(storage, engine), engine.unknowns(parameter)
        self.recipe = recipe(imaging, engine.model, engine.dtype)
        self._image_shape = self.recipe.condition.dims if self.recipe.condition else shape
        self.dims = (
            self._image_shape if isinstance(parameter, str) else (len(self.parameters), *self._image_shape)
        )
        self._mask = None if mask is None else free_cells(mask, shape)
        if topography := self._scheme.topography:
            self._mask = ~topography.air if self._mask is None else self._mask & ~topography.air
        self._check_physics()
        # Any one cell tells which correlations have a factor.
        factors = self._factors(engine.complete(engine.properties), (slice(1),) * len(shape))
        self.correlations = tuple(dict.fromkeys(key for of_unknown in factors for key in of_unknown))

    def _check_physics(self) -> None:
        reason = self._scheme.equation.fields.irreversible
        if self.storage._traits.reverses and reason:
            instead = phrase(python="Checkpointing(n)", job='storage "checkpointing"')
            raise ValueError(
                f"{storage_name(self.storage)} cannot serve this model: {reason}. Use {instead}."
            )
        if self._scheme.offload and not self.storage._traits.offloads:
            raise ValueError(
                f"{storage_name(self.storage)} needs the CPU. Leave offload out, or use another storage."
            )
        if not self.recipe.is_derivative and set(self.parameters) - set(VELOCITY_PARAMETERS):
            raise ValueError(
                "Imaging conditions other than 'cross-correlation' are made for the velocity alone; remove "
                "imaging, or the other unknowns."
            )
        fields = self._scheme.equation.fields
        if self.recipe.reflections and self.recipe.reflections not in fields.reflections:
            raise ValueError(
                f"imaging={self.recipe.reflections!r} is for elastic waves; give the model a vs."
            )
        if self.recipe.inverse_scattering and fields.plain_correlation is None:
            raise ValueError(
                "The inverse-scattering imaging conditions are for acoustic waves. In a model with vs, use "
                "'pp', 'ps' or 'cross-correlation'."
            )
        if self.recipe.condition and isinstance(self._scheme.topography, Terrain):
            raise ValueError(
                "This imaging condition compares cells of a regular grid, but elastic waves under a surface "
                "run on one that follows the ground. Use 'pp', 'ps' or 'cross-correlation', or leave out vs."
            )
        if self.recipe.plain and self.recipe.inverse_scattering and "epsilon" in self._engine.properties:
            raise ValueError(
                "imaging='low-wavenumber' cancels reflectors only in isotropic rock. Use 'cross-correlation' "
                "with a smoothing, or 'isic'."
            )

    def check_gradient(self) -> None:
        """Refuse an imaging condition whose image could not update the model."""
        if self.recipe.reflections:
            raise ValueError(
                f"imaging={self.recipe.reflections!r} gives an image, not a gradient; use it with rtm, lsrtm "
                "or F.jacobian. To update both velocities, give parameter=('vp', 'vs')."
            )
        if self._image_shape != self._engine.model.shape:
            raise ValueError(
                "Offset gathers are not shaped like a gradient; use them with rtm, lsrtm or F.jacobian."
            )

    # The factors

    def _derivatives(self, parameter: str, properties: Properties, cells: Cells) -> Values:
        """Return the derivative of each rock property that depends on an unknown, in some cells."""
        unknown, water = PARAMETERS[parameter], self._engine.water
        to_properties = unknown.to_property
        if water is not None and self.recipe.is_derivative:
            to_properties = Chain(to_properties, Gardner(water[cells]))
        one = np.ones((), properties["vp"].dtype)
        return to_properties.jvp(unknown.from_property.forward(properties), {unknown.variable: one})

    def _factors(
        self, properties: Properties, cells: Cells = (), dtype: DTypeLike = float
    ) -> list[dict[Correlation, Array]]:
        """Return, for each unknown, the factor of each correlation in some cells; by default in all."""
        equation, mesh, dt = self._scheme.equation, self._scheme.mesh, self._scheme.dt
        properties = {name: values[cells].astype(dtype, copy=False) for name, values in properties.items()}
        if self.recipe.reflections:
            # They are scaled as a gradient in the velocity is.
            images = equation.fields.reflections[self.recipe.reflections]
            return [{correlation: 2 / properties["vp"] for correlation in images}]
        result = []
        for parameter in self.parameters:
            factors: dict[Correlation, Array] = {}
            for name, derivative in self._derivatives(parameter, properties, cells).items():
                for correlation, factor in equation.sensitivity(name, properties, mesh, dt).items():
                    factor *= derivative
                    factors[correlation] = factors[correlation] + factor if correlation in factors else factor
            result.append(self._with_inverse_scattering(factors, properties["vp"]))
        return result

    def _with_inverse_scattering(
        self, factors: dict[Correlation, Array], vp: Array
    ) -> dict[Correlation, Array]:
        """If asked to, put ``± v² Δ(Σ_t u w) / 4`` in place of the velocity's ``Σ_t ü w``, or before it."""
        sign = self.recipe.inverse_scattering
        if not sign:
            return factors
        (factor,), plain = factors.values(), self._scheme.equation.fields.plain_correlation
        assert plain is not None
        first = {plain: factor * (sign / 4 * (vp * self._scheme.dt) ** 2)}
        return first | factors if self.recipe.plain else first

    def _laplacian(self, medium: Medium) -> Laplacian:
        engine, speed = self._engine, self._scheme.equation.fastest_speed(medium.properties)
        band = band_of(engine.survey.wavelet, engine.survey.dt)
        return Laplacian(speed.astype(engine.dtype, copy=False), engine.model.spacing, band)

    # Before the shots

    def migration(
        self,
        medium: Medium,
        shots: Sequence[int],
        draw: int,
        data: Array | LazyData | None = None,
        illumination: bool = False,
    ) -> Migration:
        """Return the work of imaging these shots in a medium."""
        observed, sample = Observed(self._engine.survey, data), self._monitor_cells(medium, shots, draw)
        return Migration(
            medium, observed, self.storage, self.recipe, self.correlations, sample, draw, illumination
        )

    def _monitor_cells(self, medium: Medium, shots: Sequence[int], draw: int) -> MonitorCells:
        scheme, survey, ndim = self._scheme, self._engine.survey, self._scheme.mesh.ndim
        traits = self.storage._traits
        if not traits.lossy:
            return monitor_cells.no_monitor_cells(ndim)
        rng, shots = np.random.default_rng(draw), sorted(shots)
        spreads = [survey.receivers[shot] for shot in rng.choice(shots, _SAMPLED_RECEIVERS)]
        receivers = np.array([spread[rng.integers(len(spread))] for spread in spreads])
        sources = survey.sources[shots].reshape(-1, ndim)
        most = monitor_cells.most_monitor_cells(scheme.mesh, traits.few_monitor_cells)
        sample = monitor_cells.draw(
            scheme.mesh, scheme.locate(sources), scheme.locate(receivers), rng, self._mask, most
        )

        factors = np.zeros((len(self.parameters), len(self.correlations), len(sample.cells)))
        for row, of_unknown in zip(
            factors, self._factors(medium.properties, sample.model_index), strict=True
        ):
            for correlation, factor in of_unknown.items():
                row[self.correlations.index(correlation)] = factor
        sample = sample._replace(factors=factors)
        if not self.recipe.inverse_scattering:
            return sample
        # Differences over this distance pass the same wavenumbers as the filtered `Laplacian` does.
        vp = medium.properties["vp"][sample.model_index]
        distance = _DIFFERENCE_WAVELENGTHS * vp / band_of(survey.wavelet, survey.dt)
        cells = np.maximum(np.rint(distance[:, None] / scheme.mesh.spacing), 1).astype(int)
        return sample.with_laplacian(scheme.mesh, cells)

    def tree(self) -> Tree:
        """Return an empty sum for the shots' images."""
        shape = len(self.correlations), *self._image_shape
        return Tree(functools.partial(ImageSum, shape, self._engine.model.shape, self._engine.dtype))

    # Memory

    def plan(self, migration: Migration, shot: PlannedShot) -> Plan:
        task = migration.storage_task(shot)
        stored = self.storage._nbytes(shot, task)
        # An imaging condition on shared probes stores the adjoint wavefield's probes too.
        copies = 2 if self.recipe.condition and self.storage._traits.shared else 1
        return Plan(
            storage=self.storage,
            steps=shot.time.nsteps,
            dt=shot.time.dt,
            stride=shot.time.stride,
            storage_bytes=stored,
            full_bytes=FullStorage()._nbytes(shot, migration.storage_task(shot, with_pml=True)),
            peak_bytes=max(task.other_bytes + copies * stored, self._laplacian_bytes()),
        )

    def check_fits(self, migration: Migration, shots: Sequence[int]) -> None:
        example = phrase(
            python="AlignedProbes(memory=...)", job='[storage] kind = "aligned" with memory = ...'
        )
        self._engine.check_fits(
            migration.medium,
            shots,
            lambda shot: self.plan(migration, shot).peak_bytes,
            pointwise=self.recipe.pointwise,
            what=f"A gradient with {storage_name(self.storage)}",
            fix=f"a storage that holds less, such as {example}",
        )

    def _laplacian_bytes(self) -> int:
        """Return the most that is held while the Laplacian of the summed images is taken."""
        return 4 * self.shared_bytes() if self.recipe.inverse_scattering else 0

    def shared_bytes(self) -> int:
        """Return the size of the model and of the images' sum."""
        cells = self._engine.model.vp.size + len(self.correlations) * math.prod(self._image_shape)
        return cells * np.dtype(self._engine.dtype).itemsize

    # The two directions

    def scatterers(self, medium: Medium, change: Array) -> Array:
        """Return the images with which Born modelling scatters as a `change` of the unknowns does."""
        change, dtype = change.reshape(-1, *self._image_shape), self._engine.dtype
        images = np.zeros((len(self.correlations), *self._image_shape), np.result_type(change.dtype, dtype))
        for part, factors in zip(change, self._factors(medium.properties, dtype=dtype), strict=True):
            for correlation, factor in factors.items():
                images[self.correlations.index(correlation)] += part * factor
        if topography := self._scheme.topography:
            for correlation, image in zip(self.correlations, images, strict=True):
                image[...] = topography.filled(image) if correlation.acts_in_air else image * ~topography.air
        if self.recipe.inverse_scattering:
            images[0] = self._laplacian(medium).transpose(images[0])
        return images

    def gradient(self, migration: Migration, tree: Tree) -> Gradient:
        """Apply the transpose of `scatterers` to the sum of the shots' images, and report on it."""
        summed, shape = tree.total(), self._engine.model.shape
        images, cells = summed.images.values, summed.images.cells
        if self.recipe.inverse_scattering:
            images[0] = self._laplacian(migration.medium).forward(images[0])
            cells = tuple(slice(0, count) for count in shape)
        for correlation, image in zip(self.correlations, images, strict=True):
            if self._scheme.topography and correlation.acts_in_air:
                self._scheme.topography.fold(image)
                cells = (*cells[:-1], slice(0, shape[-1]))
        gradient = self._times_factors(migration.medium, images, cells)
        return Gradient(gradient.reshape(self.dims), cells, self._report(migration, summed))

    def _times_factors(self, medium: Medium, images: Array, cells: tuple[slice, ...]) -> Array:
        """Return the gradient in each unknown. It overwrites `images` if there are as many of both."""
        count, (rows, *other_axes) = len(self.parameters), cells
        result = images if count == len(images) else np.zeros((count, *self._image_shape), images.dtype)
        rows_at_once = max(_CELLS_AT_ONCE * len(images[0]) // images[0].size, 1)
        for start in range(rows.start, rows.stop, rows_at_once):
            part = (slice(start, min(start + rows_at_once, rows.stop)), *other_axes)
            image_of = dict(zip(self.correlations, images[on_last_axes(part)], strict=True))
            result[on_last_axes(part)] = [
                sum(factor * image_of[correlation] for correlation, factor in factors.items())
                for factors in self._factors(medium.properties, part, images.dtype)
            ]
            if self._mask is not None:
                result[on_last_axes(part)] *= self._mask[part]
        return result

    def _report(self, migration: Migration, summed: ImageSum) -> Report:
        error = balanced_error = None
        if summed.monitored:
            error, balanced_error = migration.monitor_cells.errors(*summed.monitored)
        elif self.storage._traits.lossy:  # but every shot fell back on snapshots
            error = balanced_error = 0.0
        return Report(
            error=error,
            balanced_error=balanced_error,
            peak_bytes=max(summed.nbytes + self.shared_bytes(), self._laplacian_bytes()),
            storage=self.storage,
            storage_bytes=summed.storage_bytes,
            rank=summed.rank or None,
            illumination=summed.illumination.values if migration.illumination else None,
        )
