"""What a `Modeling` is inside. All operators and drivers stand on this."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .. import _machine
from .._checks import Array, first_index, format_bytes, shaped
from ..kernels.equation import Properties
from ..model import Model
from ..parallel import cluster, executors
from ..parallel.tree import TaskOutput, Tree
from ..physics.equations import Physics
from ..propagation.medium import Medium, Scheme
from ..propagation.shot import PlannedShot
from ..rock.parameters import check_parameters, property_of
from ..rock.properties import OPTIONAL_ARRAYS, ROCK, check_thomsen
from ..shots.geometry import Geometry
from ..shots.migration import Migration
from ..shots.portions import portions
from ..shots.scene import Scene, Traces
from ..shots.sizes import modelling_bytes
from ..survey import Survey, shot_rows

Result = TypeVar("Result")


@dataclass(frozen=True)
class Engine:
    model: Model
    physics: Physics
    properties: Properties  # the model's own, which `Physics.completed` adds to
    geometry: Geometry
    settings: Mapping[str, Any]  # the options that affect results, with defaults filled in
    defaulted: frozenset[str]  # those of them that another release may choose otherwise
    threads: int | None
    executor: Any

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"executor": None}  # an executor belongs to the process that made it

    @property
    def survey(self) -> Survey:
        return self.geometry.survey

    @property
    def scheme(self) -> Scheme:
        return self.geometry.scheme

    @property
    def water(self) -> Array | None:
        return self.physics.water

    def complete(self, properties: Properties) -> Properties:
        return self.physics.completed(properties)

    @property
    def dtype(self) -> str:
        return self.geometry.scheme.dtype

    def unknowns(self, parameter: Any) -> tuple[str, ...]:
        return check_parameters(parameter, self.properties)

    def scene(self, x: Any = None, parameters: Sequence[str] = ("velocity",), copy: bool = False) -> Scene:
        """Check a point, which stacks the `parameters` if there are several. None is the model."""
        given = {} if x is None else self._unstacked(x, parameters, copy)
        properties = {**self.properties, **given}
        if {"epsilon", "delta"} & set(given):
            check_thomsen(properties["epsilon"], properties["delta"])
        properties = dict(self.physics.completed(properties))
        scheme, threads = self.geometry.scheme, self.threads or executors.default_threads(self.executor)
        fastest = check_vmax(properties["vp"], self.settings["vmax"])
        if set(given) - {"vp"} or self.physics.water is not None:  # or else vmax alone keeps the step stable
            self._check_time_step(fastest, properties)
        if len(properties) > 1:
            fastest = float(scheme.equation.speed(properties).max())
        return Scene(self.geometry, Medium(scheme, properties, fastest, threads))

    def _unstacked(self, x: Any, parameters: Sequence[str], copy: bool) -> dict[str, Array]:
        """The properties that a point gives."""
        shape, result = self.model.shape, {}
        if isinstance(x, Model) and tuple(parameters) == ("velocity",):
            x = self._velocity_of(x)
        stacked = len(parameters) > 1 or np.shape(x)[: -len(shape)] == (1,)
        parts = (
            shaped(x, f"The stack of {', '.join(parameters)}", (len(parameters), *shape)) if stacked else [x]
        )
        for parameter, part in zip(parameters, parts, strict=True):
            if parameter == "squared_slowness":
                values = _from_squared_slowness(
                    shaped(part, "The squared slowness", shape, float), self.dtype
                )
            else:
                values = shaped(part, property_of(parameter), shape)
                values = values.astype(self.dtype) if copy else values
                ROCK[property_of(parameter)].check(values, property_of(parameter))
            result[property_of(parameter)] = values
        return result

    def _check_time_step(self, fastest: float, properties: Properties) -> None:
        scheme = self.geometry.scheme
        if (excess := scheme.dt / scheme.equation.time_step(scheme.mesh, fastest, properties)) > 1 + 1e-6:
            needed = np.ceil(1.01 * excess * self.settings["vmax"])
            raise ValueError(
                "The anisotropy or the density's contrasts are stronger than in F.model, so the time step "
                f"would be unstable. Raise Modeling's vmax to {needed:g}."
            )

    def _velocity_of(self, model: Model) -> Array:
        for name in OPTIONAL_ARRAYS:
            if (given := getattr(model, name)) is not None and not np.array_equal(
                given, getattr(self.model, name)
            ):
                raise ValueError(f"This model's {name} is not F.model's. Use F.replace(model=model).")
        return model.vp

    def map(
        self, scene: Scene, shots: Sequence[int], work: Callable[..., Result], *columns: Iterable[Any]
    ) -> Iterator[Result]:
        """For each shot in order, `work` of its entries in the `columns`."""
        parts = functools.partial(portions, scene, shots, True, None)
        return executors.map_shots(self.executor, work, zip(*columns, strict=True), portions=parts)

    def image(
        self,
        migration: Migration,
        shots: Sequence[int],
        work: Callable[..., TaskOutput],
        *columns: Iterable[Any],
        tree: Tree | None = None,
        images: Array | None = None,
    ) -> Iterator[TaskOutput]:
        """As `map`, for work whose first argument is a ticket, or `images` and then that."""
        tasks = zip(migration.observed.tickets(shots), *columns, strict=True)
        work = work if images is None else functools.partial(work, images)
        parts = functools.partial(portions, migration.scene, shots, migration.windowed, images)
        return executors.map_shots(self.executor, work, tasks, split=True, tree=tree, portions=parts)

    def simulate(self, scene: Scene, shots: Sequence[int]) -> Array:
        self.check_modelling_fits(scene, shots)
        return self.collect(shots, self.map(scene, shots, scene.model, shots))

    def collect(self, shots: Sequence[int], gathers: Iterable[Traces]) -> Array:
        """The shots' traces, one after another."""
        rows = shot_rows(self.survey.receivers, shots)
        data = np.empty((rows[-1].stop, self.survey.nt), self.dtype)
        for traces, where in zip(gathers, rows, strict=True):
            data[where] = traces.gather
        return data

    def check_modelling_fits(self, scene: Scene, shots: Sequence[int]) -> None:
        self.check_fits(scene, shots, modelling_bytes, True, "Modelling", "a smaller model")

    def check_fits(
        self,
        scene: Scene,
        shots: Sequence[int],
        size: Callable[[PlannedShot], int],
        local: bool,
        what: str,
        fix: str,
    ) -> None:
        """Refuse work of this `size` for each shot, if those that run on one machine at once cannot fit."""
        survey, free = self.survey, float(_machine.available())
        workers = min(executors.slots_here(self.executor), len(shots))
        where = "is free"
        if executors.is_dask(self.executor):
            workers, free = 1, cluster.least_memory(self.executor)
            where = "is a Dask worker's limit for each thread"
        # Shots that share a wavelet differ on the whole grid only by their receivers.
        largest = [max(shots, key=lambda i: len(survey.receivers[i]))] if survey.wavelet.ndim == 1 else shots
        need = max(
            size(PlannedShot(self.geometry.scheme, self.geometry.acquisition(i), local)) for i in largest
        )
        if need * workers > free > self.model.vp.nbytes:
            need = max(size(scene.shot(i, local)) for i in shots)  # slower: it finds what each shot reaches
        if need * workers > free:
            raise _machine.NotEnoughMemory(
                f"{what} needs {format_bytes(need)} of memory"
                + (f" in each of {workers} workers" if workers > 1 else "")
                + f", but {format_bytes(free)} {where}. Use {fix}; F.plan(storage) gives the bytes before "
                "a run."
            )


def check_vmax(speed: Array, vmax: float) -> float:
    """Return the highest speed, if the time step allows it."""
    fastest = float(speed.max())
    if fastest > vmax * (1 + 1e-6):  # a bound may have gone through float32 or squared slowness
        hint = " vmax is in m/s, not km/s." if vmax < 20 else ""
        raise ValueError(
            f"vp is {fastest:g} m/s at cell {first_index(speed == speed.max())}, above vmax = {vmax:g} m/s, "
            f"so the time step would be unstable. Raise Modeling's vmax, or bound the velocity.{hint}"
        )
    return fastest


def _from_squared_slowness(m: Array, dtype: str) -> Array:
    if m.min() <= 0:
        cell = first_index(m <= 0)
        raise ValueError(
            f"The squared slowness is {m[cell]:g} at cell {cell}; it must be above zero, in s²/m²."
        )
    if m.min() > 2.5e-3:
        guess = "a velocity: pass 1 / vp**2" if m.min() > 20 else "s²/km²: multiply by 1e-6"
        raise ValueError(
            f"The squared slowness is at least {m.min():g}, but s²/m² is needed. It looks like {guess}."
        )
    return np.divide(1, np.sqrt(m), out=np.empty(m.shape, dtype), casting="same_kind")
