"""The steps of an FWI run, from the first look at the data to the result."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array, format_bytes, like
from .._machine import NotEnoughMemory, available
from .._wording import phrase
from ..fitting.losses import resists_skipping
from ..operators.misfit import Misfit
from ..operators.modeling import Modeling, engine_of
from ..operators.preconditioners import IlluminationScaling
from ..parallel.executors import slots
from .bands.continuation import low_band
from .bands.schedule import dealt_batch, random_batch
from .bands.stage import Stage
from .comparison import Comparison
from .constraints.projection import project
from .history import FWIResult, TraceFit, percent
from .inputs import read_gather
from .saving import archive
from .saving.archive import State
from .saving.fingerprint import fingerprint
from .settings import METHODS, Settings
from .solvers.descent import largest

# Cells darker than this fraction of the brightest free one hold more noise than signal.
_DARK = 1e-2
_WORSE, _FITTED = 1.5, 1e-3  # times the start's residual energy; a share of the data's that is none


class Run:
    """`begin`, `step` until `finished`, `end`, and `close`. The state is saved at `path` if there is one."""

    def __init__(
        self, settings: Settings, data: Any, path: Path | None, say: Callable[[str], object]
    ) -> None:
        self._settings, self._data, self._path, self._say = settings, data, path, say
        self._unknown = settings.unknown
        self._stage: Stage | None = None

    def begin(self, resume: bool) -> None:
        """Check the data, load or make the state, and compare the start with the data."""
        settings, F, path = self._settings, self._settings.F, self._path
        if settings.nbytes > available():
            raise NotEnoughMemory(
                f"The solver needs {format_bytes(settings.nbytes)} of memory, but "
                f"{format_bytes(available())} is free. Use method='adam' without tv, or a smaller model."
            )
        state = None
        if path is None:
            # A bad trace should stop the run now, not when its shot is first drawn.
            for shot in settings.shots:
                read_gather(self._data, F.survey, shot)
        else:
            saved, state = archive.load(path) if resume and path.exists() else ({}, None)
            saved = settings.keep_defaults_of(saved)
            self._inputs = fingerprint(
                settings.F, self._data, settings.shots, settings.fit, settings.describe()
            )
            if state:
                archive.check_same(path, saved, self._inputs)
        if state and settings.niter and state.spent > settings.niter:
            raise ValueError(
                f"{path} already holds {state.spent} iterations; set niter={state.spent} or more."
            )

        self._before = start = self._compare(settings.F, None)
        self._schedule = schedule = (state and state.schedule) or settings.schedule(start)
        if state is None:
            if not start.warn_of_amplitude() and not resists_skipping(settings.fit.loss):
                start.warn_if_skipped(schedule.frequencies[0])
            state = State(
                project(self._unknown.constraint, self._unknown.start(settings.dtype)), self._scaling()
            )
        state.schedule, self._state = schedule, state
        self._announce()

    def _compare(self, F: Modeling, vp: Array | None) -> Comparison:
        settings, fit = self._settings, self._settings.fit
        return Comparison(F, self._data, settings.shots, fit.per_shot, fit.estimate_wavelet, vp)

    def _scaling(self) -> Array | None:
        settings, unknown = self._settings, self._unknown
        if not settings.illumination or settings.method == "adam":
            return None
        energy = settings.F.jacobian(
            storage=settings.storage,
            data=self._data,
            shots=settings.shots,
            parameter=unknown.parameter,
            imaging=settings.imaging,
            keep=0,
        ).illumination()
        # The sources, the brightest cells by far, usually lie in fixed water and must not set the floor.
        energy = np.minimum(energy, energy[unknown.cells].max())
        energy = np.broadcast_to(energy, unknown.free.shape)
        return np.asarray(IlluminationScaling(energy, floor=_DARK, dtype=settings.dtype).diag)

    def _announce(self) -> None:
        settings, schedule = self._settings, self._schedule
        budget = f"{settings.passes:g} passes" if settings.passes else f"{settings.niter} iterations"
        corners = ", ".join(f"{corner:g}" for corner in schedule.frequencies[:-1])
        self._say(
            f"FWI by {METHODS[settings.method].title}: {budget} over {_shots(len(settings.shots))}, "
            f"{schedule.batch} at a time, {corners and f'below {corners} Hz and then '}in the full band"
        )
        if slots(engine_of(settings.F).executor) > schedule.batch:
            self._say(
                f"Only {_shots(schedule.batch)} can run at once; a larger batch would use more workers."
            )

    @property
    def spent(self) -> float:
        return self._state.spent

    @property
    def finished(self) -> bool:
        """Whether the next iteration would go beyond the budget."""
        done = len(self._state.history)
        cost = len(self._batch(done)) if self._settings.passes else 1
        return bool(done) and self.spent + cost > self._settings.budget

    def _batch(self, iteration: int) -> list[int]:
        draw = dealt_batch if self._settings.automatic else random_batch
        return draw(self._settings.shots, self._schedule.batch, self._settings.seed, iteration)

    def step(self) -> float:
        """Do one iteration and save it. Return its latest misfit."""
        state, unknown = self._state, self._unknown
        old, stage = self._stage, self._enter(self._schedule.band(state.spent))
        # The solver is given all its state, so a new one goes on as the old would.
        stage.solver.iiter, stage.solver.state = len(state.history), state.solver
        before = unknown.watched(state.x)
        state.x, gradients = stage.step(state.x)
        before -= unknown.watched(state.x)
        record = replace(stage.solver.history.pop(), step=largest(before), frequency=stage.frequency)
        del before
        state.history.append(record)
        # A search that has stalled computes nothing, but must not stall the run.
        state.spent += max(gradients, len(record.shots)) if self._settings.passes else 1
        if self._settings.fit.estimate_wavelet:
            # After a failed search the latest estimates belong to a rejected model.
            kept = {} if record.step else state.wavelets
            state.wavelets = state.wavelets | stage.solver.Op.report.wavelets | kept
        if stage is not old:
            self._say(stage.describe())
        self._save()
        return record.misfit if record.misfit_after is None else record.misfit_after

    def _enter(self, index: int) -> Stage:
        """The stage of a band, which is built on entering it or on resuming."""
        state, settings, schedule = self._state, self._settings, self._schedule
        frequency = schedule.frequencies[index]
        goes_on = bool(state.history) and state.history[-1].frequency == frequency
        if goes_on and self._stage is not None:
            return self._stage
        self.close()
        if not goes_on:
            solver = archive.solver_state(settings.method)(draw=len(state.history))
            state.x, state.solver, state.band, state.wavelets = state.best, solver, None, {}
        self._stage = stage = Stage(settings, self._data, frequency)
        if state.band is None:
            steps = (min([*schedule.ends[index:], settings.budget]) - state.spent) / schedule.batch
            state.band = stage.choose(self._unknown.velocity(state.x), schedule, steps)
        stage.start(state.band, state.x, schedule.batch, self._batch, state.scaling)
        return stage

    def _save(self) -> None:
        if self._path is not None:
            version = archive.VERSION if self._settings.automatic or self._settings.coarsen else 1
            vp = self._unknown.velocity(self._state.best)
            archive.save(self._path, self._inputs, self._state, vp, version)

    def result(self, data: Any, fit: TraceFit | None = None) -> FWIResult:
        """The result so far, on the device of the user's `data`."""
        state = self._state
        wavelets = {shot: np.array(state.wavelets[shot]) for shot in sorted(state.wavelets)}
        model = self._unknown.model(state.best)
        vp = like(data, np.array(model.vp))
        return FWIResult(vp=vp, history=tuple(state.history), wavelets=wavelets, fit=fit, model=model)

    def end(self, data: Any) -> FWIResult:
        """Estimate all wavelets in the final model, and see how that fits."""
        self.close()
        settings, state = self._settings, self._state
        F, vp = settings.F, self._unknown.velocity(state.best)
        if self._unknown.ranges:
            F = F.replace(model=self._unknown.model(state.best))
        if settings.fit.estimate_wavelet:
            band = state.history[-1].frequency
            G, traces, operator = low_band(
                F, self._data, settings.data_operator, band, realign=settings.automatic
            )
            misfit = Misfit(G, traces, data_operator=operator, estimate_wavelet=True)
            misfit.value(vp, shots=settings.shots)
            state.wavelets = misfit.report.wavelets
        before, after = self._before, self._compare(F, vp)
        del vp
        fit = TraceFit(
            explained_before=before.fitted.explained,
            explained_after=after.fitted.explained,
            shots=tuple(before.shots),
            shot=before.shot,
            observed=before.observed,
            before=before.modelled,
            after=after.modelled,
        )
        self._say(explained(fit))
        tolerated = max(_WORSE * (1 - fit.explained_before), _FITTED)
        if all(record.trials and not record.step for record in state.history):
            warnings.warn(
                "No step lowered the misfit, so the model is unchanged. Check the wavelet's sign and scale "
                f"(or {phrase(python='pass estimate_wavelet=True', job='set estimate_wavelet=true')}), and "
                "try a storage of higher rank.",
                stacklevel=2,
            )
        elif self.finished and settings.automatic and 1 - fit.explained_after > tolerated:
            warnings.warn(
                "The result fits the data worse than the start does. Check the wavelet and the geometry, and "
                "give more passes or a shorter step.",
                stacklevel=2,
            )
        return self.result(data, fit)

    def close(self) -> None:
        """Let go of the band's solver and threads."""
        if self._stage is not None:
            self._stage.close()
        self._stage = None


def explained(fit: TraceFit) -> str:
    """A line on the share of the data that is explained."""
    before, after = percent(fit.explained_before), percent(fit.explained_after)
    return f"Data explained, on {_shots(len(fit.shots))}: {before} before, {after} after"


def _shots(count: int) -> str:
    return f"{count} shot{'s' * (count != 1)}"
