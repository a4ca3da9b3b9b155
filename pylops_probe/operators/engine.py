"""What a `Modeling` is inside. All operators and drivers stand on this."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _machine
from .._checks import Array, first_index, format_bytes, shaped
from .._wording import phrase
from ..model import Model, other_arrays
from ..parallel import cluster, executors
from ..parallel.executors import Executor
from ..parallel.tree import TaskOutput, Tree
from ..physics import selection
from ..propagation.medium import Medium, Scheme
from ..propagation.shot import PlannedShot
from ..rock.parameters import PARAMETERS, check_parameters
from ..rock.properties import ROCK, Properties, check_thomsen, check_vp_vs
from ..rock.sides import layered_sides
from ..shots import modelling
from ..shots.acquisition import acquisition_of
from ..shots.migration import Migration
from ..shots.modelling import Modelled
from ..shots.pieces import pieces_of
from ..shots.sizes import modelling_bytes
from ..survey import Survey, shot_rows

Result = TypeVar("Result")

_SURELY_FITS = 0.02  # of the memory that was free at the first evaluation


@dataclass(frozen=True)
class Engine:
    """A model, a survey and a scheme, with the means to run work on the shots.

    Attributes
    ----------
    properties : mapping
        The model's arrays that the equation reads.
    water : numpy.ndarray or None
        If the density follows the velocity by Gardner's law, the cells in which it does not.
    settings : mapping
        The options of `Modeling` that affect results, with the defaults filled in.
    defaulted : frozenset of str
        Those of them that were left to us, and that another release may choose otherwise.
    """

    model: Model
    survey: Survey
    scheme: Scheme
    properties: Properties
    water: Array | None
    settings: Mapping[str, Any]
    defaulted: frozenset[str]
    threads: int | None
    executor: Executor | None

    def __getstate__(self) -> dict[str, object]:
        # An executor belongs to the process that made it, and the free memory to its machine.
        return {field.name: getattr(self, field.name) for field in fields(self)} | {"executor": None}

    @property
    def dtype(self) -> str:
        return self.scheme.dtype

    def unknowns(self, parameter: str | Sequence[str]) -> tuple[str, ...]:
        """Check a user's ``parameter=``, and return its keys in `PARAMETERS`."""
        return check_parameters(parameter, self.properties)

    def complete(self, properties: Properties) -> Properties:
        """Return the properties as the equation reads them; see `selection.completed`."""
        return selection.completed(properties, self.water, self.scheme.topography)

    # From a user's array to a medium

    def medium(
        self,
        x: ArrayLike | Model | None = None,
        parameters: Sequence[str] = ("velocity",),
        copy: bool = False,
    ) -> Medium:
        """Return the model with the values `x` of some unknowns in it, once they are checked.

        Several unknowns are stacked along the first axis of `x`. Without `x`, it is the model as it is.
        """
        given = {} if x is None else self._properties_of(x, parameters, copy)
        properties: Properties = {**self.properties, **given}
        if "epsilon" in given or "delta" in given:
            check_thomsen(properties["epsilon"], properties["delta"])
        properties = self.complete(properties)
        if given and "vs" in properties:
            check_vp_vs(properties["vp"], properties["vs"])
        fastest = check_vmax(properties["vp"], self.settings["vmax"])
        if set(given) - {"vp", "vs"} or self.water is not None:  # or else vmax alone keeps the step stable
            self._check_time_step(fastest, properties)
        if len(properties) > 1:
            fastest = float(self.scheme.equation.fastest_speed(properties).max())
        threads = self.threads or executors.default_threads(self.executor)
        return Medium(self.scheme, properties, fastest, threads, layered_sides(properties))

    def _properties_of(self, x: ArrayLike | Model, parameters: Sequence[str], copy: bool) -> dict[str, Array]:
        shape = self.model.shape
        if isinstance(x, Model):
            x = self._velocity_of(x, parameters)
        parts: Iterable[ArrayLike] = [x]
        if len(parameters) > 1 or np.shape(x)[: -len(shape)] == (1,):
            parts = shaped(x, f"The stack of {', '.join(parameters)}", (len(parameters), *shape))
        properties = {}
        for parameter, part in zip(parameters, parts, strict=True):
            name, variable, to_property, _ = PARAMETERS[parameter]
            if variable == "squared_slowness":
                values = to_property.forward({variable: _checked_squared_slowness(part, shape)})[name]
                properties[name] = values.astype(self.dtype, copy=False)
            else:
                values = shaped(part, name, shape)
                ROCK[name].check(values, name)
                properties[name] = values.astype(self.dtype) if copy else values
        return properties

    def _velocity_of(self, model: Model, parameters: Sequence[str]) -> Array:
        """Let a `Model` stand for its velocity, if it has nothing else that would be lost."""
        if tuple(parameters) != ("velocity",):
            raise ValueError(f"Give the values of {', '.join(parameters)} as an array, not as a Model.")
        for name, values in (other_arrays(model) | {"density": model.density}).items():
            if values is not None and not np.array_equal(values, getattr(self.model, name)):
                raise ValueError(f"This model's {name} is not F.model's. Use F.replace(model=model).")
        return model.vp

    def _check_time_step(self, fastest: float, properties: Properties) -> None:
        excess = self.scheme.dt / self.scheme.equation.time_step(self.scheme.mesh, fastest, properties)
        if excess > 1 + 1e-6:
            needed = np.ceil(1.01 * excess * self.settings["vmax"])
            raise ValueError(
                "The anisotropy or the density's contrasts are stronger than in "
                f"{phrase(python='F.model', job='[model]')}, so the time step would be unstable. "
                f"Raise {_vmax_option()} to {needed:g}."
            )

    # Running the shots

    def map(
        self,
        medium: Medium,
        shots: Sequence[int],
        work: Callable[..., Result],
        *arguments: Iterable[object],
        reads_a_window: bool = True,
    ) -> Iterator[Result]:
        """Run `work` on the executor, and yield the results in order.

        Each of `arguments` has an item a shot. Unless a shot `reads_a_window` only, it is sent the whole
        model.
        """
        pieces = functools.partial(pieces_of, medium, self.survey, shots, reads_a_window, None)
        return executors.map_shots(self.executor, work, zip(*arguments, strict=True), pieces=pieces)

    def map_migration(
        self,
        migration: Migration,
        shots: Sequence[int],
        work: Callable[..., TaskOutput],
        *arguments: Iterable[object],
        tree: Tree | None = None,
        images: Array | None = None,
    ) -> Iterator[TaskOutput]:
        """Do as `map`, calling ``work([images,] task, *arguments)``.

        The shots' images are summed in `tree`.
        """
        tasks = zip(migration.observed.tasks(shots), *arguments, strict=True)
        if images is not None:
            work = functools.partial(work, images)
        window = migration.reads_a_window
        pieces = functools.partial(pieces_of, migration.medium, self.survey, shots, window, images)
        return executors.map_shots(self.executor, work, tasks, split=True, tree=tree, pieces=pieces)

    def simulate(self, medium: Medium, shots: Sequence[int]) -> Array:
        """Return the data of some shots, shape (their traces, nt)."""
        self.check_modelling_fits(medium, shots)
        work = functools.partial(modelling.model, medium, self.survey)
        return self.collect(shots, self.map(medium, shots, work, shots))

    def collect(self, shots: Sequence[int], gathers: Iterable[Modelled]) -> Array:
        """Put the shots' gathers into one array, one after another."""
        rows = shot_rows(self.survey.receivers, shots)
        data = np.empty((rows[-1].stop, self.survey.nt), self.dtype)
        for modelled, own_rows in zip(gathers, rows, strict=True):
            data[own_rows] = modelled.gather
        return data

    # Memory

    @functools.cached_property
    def _free_at_first(self) -> int:
        return _machine.available()

    def check_modelling_fits(self, medium: Medium, shots: Sequence[int]) -> None:
        self.check_fits(
            medium, shots, modelling_bytes, pointwise=True, what="Modelling", fix="a smaller model"
        )

    def check_fits(
        self,
        medium: Medium,
        shots: Sequence[int],
        bytes_of: Callable[[PlannedShot], int],
        *,
        pointwise: bool,
        what: str,
        fix: str,
    ) -> None:
        """Refuse work if the shots that run at once on one machine would not fit in its memory."""
        survey, largest = self.survey, shots
        if survey.wavelet.ndim == 1:
            # Shots that share a wavelet differ on the whole grid only by their receivers.
            largest = [max(shots, key=lambda shot: len(survey.receivers[shot]))]
        acquisitions = (acquisition_of(self.scheme, survey, shot) for shot in largest)
        needed = max(
            bytes_of(PlannedShot(self.scheme, acquisition, pointwise)) for acquisition in acquisitions
        )
        workers, limit = min(executors.slots_here(self.executor), len(shots)), "is free"
        if executors.is_dask(self.executor):
            workers, free = 1, cluster.least_memory(self.executor)
            limit = "is a Dask worker's limit for each thread"
        elif needed * workers < _SURELY_FITS * self._free_at_first:
            return  # asking the system again would take as long as a small shot does
        else:
            free = float(_machine.available())
        if needed * workers > free > self.model.vp.nbytes:
            # Count again, more slowly, with only the cells that each shot's waves reach.
            needed = max(bytes_of(modelling.shot_of(medium, survey, shot, pointwise)) for shot in shots)
        if needed * workers > free:
            in_workers = f" in each of {workers} workers" if workers > 1 else ""
            plan = phrase(python="F.plan(storage)", job="`pylops-probe plan`")
            raise _machine.NotEnoughMemory(
                f"{what} needs {format_bytes(needed)} of memory{in_workers}, but {format_bytes(free)} "
                f"{limit}. Use {fix}; {plan} gives the bytes before a run."
            )


def _vmax_option() -> str:
    return phrase(python="Modeling's vmax", job="[modeling] vmax")


def check_vmax(vp: Array, vmax: float) -> float:
    """Return the highest velocity, if the time step allows it."""
    fastest = float(vp.max())
    if fastest > vmax * (1 + 1e-6):  # a bound may have gone through float32 or squared slowness
        hint = " vmax is in m/s, not km/s." if vmax < 20 else ""
        raise ValueError(
            f"vp is {fastest:g} m/s at cell {first_index(vp == vp.max())}, above vmax = {vmax:g} m/s, "
            f"so the time step would be unstable. Raise {_vmax_option()}, or bound the velocity.{hint}"
        )
    return fastest


def _checked_squared_slowness(values: ArrayLike, shape: tuple[int, ...]) -> Array:
    m = shaped(values, "The squared slowness", shape, float)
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
    return m
