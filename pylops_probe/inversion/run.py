"""The driver of an FWI run. It goes through a `Schedule` of stages, and steps each stage's solver."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._checks import Array, format_bytes, like
from .._machine import NotEnoughMemory, available
from .._wording import keyword
from ..fitting.losses import resists_skipping
from ..model import Model
from ..operators.misfit import Misfit
from ..operators.modeling import Modeling, engine_of
from ..operators.preconditioners import IlluminationScaling
from ..parallel.executors import slots
from ..survey import LazyData, with_length
from .balance import unit_balance
from .bands.coarse import Grid, coarsened, near_muted, own_grid
from .bands.continuation import low_band
from .comparison import Comparison, a_few, scale_in_words
from .constraints.projection import project
from .evidence.assess import warn_unless_good
from .evidence.checks import Case, judge
from .evidence.coverage import Spread, coverage
from .evidence.survey import Evidence, examine
from .evidence.traces import Scaling
from .evidence.verdict import Reason, Verdict
from .first_arrivals import windowed
from .history import FWIResult, TraceFit, percent
from .inputs import read_gather
from .saving import archive
from .saving.archive import State
from .saving.earlier import forgiving_rounding
from .saving.fingerprint import fingerprint
from .settings import Settings
from .solvers.descent import largest
from .stage import Stage
from .threads import side_by_side

# Cells darker than this fraction of the brightest free one hold more noise than signal.
_DARK = 1e-2
_SHOTS_BEFORE = 4  # on which the verdict compares the result with the start
_CHEAP_VERDICT = 3e8  # updates of a cell in all shots, which take under a second


class Run:
    """Call `begin`, `step` until it is `finished`, `end`, and `close`.

    With a `path`, the state is saved there.
    """

    def __init__(
        self, settings: Settings, data: Array | LazyData, path: Path | None, say: Callable[[str], object]
    ) -> None:
        self._settings, self._data, self._path, self._say = settings, data, path, say
        self._unknown, self._budget = settings.unknown, settings.budget
        self._stage: Stage | None = None

    def begin(self, resume: bool) -> None:
        """Check the data, load or make the state, and compare the start with the data."""
        settings = self._settings
        if settings.nbytes > available():
            raise NotEnoughMemory(
                f"The solver needs {format_bytes(settings.nbytes)} of memory, but "
                f"{format_bytes(available())} is free. Use method='adam' without tv, or a smaller model."
            )
        if settings.mode.tunes_steps and (
            balance := unit_balance(settings.F, self._data, settings.data_operator)
        ):
            settings.weigh_data(balance)
            factors = ", ".join(f"{name} by {factor:.3g}" for name, factor in balance.weights.items())
            self._report(f"So that all components count alike, they are multiplied: {factors}")
        state = self._saved_state(resume)
        self._given_nt, self._picks = settings.F.survey.nt, None
        if settings.picks is not None:
            shots = sorted(settings.shots + settings.held_out)
            problem = windowed(settings.F, self._data, settings.picks, shots, settings.data_operator)
            self._data, self._picks = problem.data, settings.window_first_arrivals(problem)
            self._report(problem.summary)
        start = self._compare(settings.F, None)
        if state is None and settings.chooses_wavelet and (factor := start.wrong_scale()):
            self._say(f"{scale_in_words(factor)}, so each shot's wavelet is estimated")
            settings.estimate_wavelets()
            self._saved_state(resume=False)
            start = self._compare(settings.F, None)
        self._before = start
        self._spread = Spread(settings.F.survey, self._data, settings.shots, settings.fit.per_shot)
        self._seen = self._coverage(settings.F.model) if settings.fades else None
        self._schedule = (state and state.schedule) or settings.schedule(start)
        if state is None:
            if not (self._picks or start.warn_of_amplitude()) and not resists_skipping(settings.fit.loss):
                start.warn_if_skipped(self._schedule.frequencies[0])
            x = project(self._unknown.constraint, self._unknown.start(settings.dtype))
            state = State(x, self._illumination_scaling())
        state.schedule, self._state = self._schedule, state
        self._announce(resume)

    def _saved_state(self, resume: bool) -> State | None:
        """Read all data, so that a bad trace stops the run now.

        Return the state to go on from, if there is one.
        """
        settings, path = self._settings, self._path
        if path is None:
            for shot in settings.shots:
                read_gather(self._data, settings.F.survey, shot)
            return None
        saved, state = archive.load(path) if resume and path.exists() else ({}, None)
        release = archive.release_in(saved)
        saved = settings.keep_defaults_of(saved)
        options = settings.describe() | {"release": release}
        self._inputs = fingerprint(settings.F, self._data, settings.shots, settings.fit, options)
        if state:
            saved = forgiving_rounding(saved, self._inputs, state.history[0], settings, self._data)
            archive.check_same(path, saved, self._inputs)
            if not self._budget.passes and state.spent > self._budget.total:
                raise ValueError(
                    f"{path} already holds {state.spent} iterations; set niter={state.spent} or more."
                )
        return state

    def _compare(self, F: Modeling, vp: Array | None) -> Comparison:
        settings, fit = self._settings, self._settings.fit
        with side_by_side(F, len(a_few(settings.shots))) as G:
            return Comparison(
                G, self._data, settings.shots, fit.per_shot, fit.estimate_wavelet, vp, settings.normalises
            )

    def _coverage(self, model: Model) -> Array:
        return coverage(model, self._spread, self._before.dominant())

    def _illumination_scaling(self) -> Array | None:
        settings, unknown = self._settings, self._unknown
        if not (settings.illumination and settings.method.needs_illumination):
            return None
        J = settings.F.jacobian(
            storage=settings.storage,
            data=self._data,
            shots=settings.shots,
            parameter=unknown.parameter,
            imaging=settings.imaging,
            keep=0,
        )
        energy = J.illumination()
        # The sources, the brightest cells by far, usually lie in fixed water and must not set the floor.
        energy = np.broadcast_to(np.minimum(energy, energy[unknown.cells].max()), unknown.free.shape)
        return np.asarray(IlluminationScaling(energy, floor=_DARK, dtype=settings.dtype).diag)

    def _announce(self, resume: bool) -> None:
        settings, schedule, done = self._settings, self._schedule, len(self._state.history)
        if resume and done:
            self._say(f"Resuming from {self._path}, after {done} iteration{'s' * (done != 1)}")
        elif resume:
            self._say(f"There is no {self._path} to resume from, so the run begins afresh")
        corners = ", ".join(f"{corner:g}" for corner in schedule.frequencies[:-1])
        low_bands = f"below {corners} Hz and then " if corners else ""
        self._report(
            f"FWI by {settings.method.title}: {self._budget} over {_shots(len(settings.shots))}, "
            f"{schedule.batch} at a time, {low_bands}in the full band"
        )
        if slots(engine_of(settings.F).executor) > schedule.batch:
            self._report(
                f"Only {_shots(schedule.batch)} can run at once; a larger batch would use more workers."
            )

    def _report(self, line: str) -> None:
        if self._settings.mode.reports:
            self._say(line)

    @property
    def spent(self) -> float:
        """How much of the budget is used."""
        return self._state.spent

    @property
    def finished(self) -> bool:
        """Whether the next iteration would go beyond the budget."""
        done = len(self._state.history)
        return bool(done) and self.spent + self._budget.cost(len(self._batch(done))) > self._budget.total

    def _batch(self, iteration: int) -> list[int]:
        settings = self._settings
        return settings.mode.draw_batch(settings.shots, self._schedule.batch, settings.seed, iteration)

    def step(self) -> float:
        """Do one iteration and save it. Return its latest misfit."""
        state, unknown, previous_stage = self._state, self._unknown, self._stage
        stage = self._enter(self._schedule.band(state.spent))
        # The solver is given all its state, so a new one goes on as the old would.
        solver = stage.solver
        solver.iiter, solver.state = len(state.history), state.solver
        change, gradients_before = unknown.measured(state.x), solver.Op.shot_gradients
        state.x = solver.step(state.x)
        change -= unknown.measured(state.x)
        record = replace(solver.history.pop(), step=largest(change), frequency=stage.frequency)
        del change

        state.history.append(record)
        # A search that has stalled computes nothing, but must not stall the run.
        state.spent += self._budget.cost(
            max(solver.Op.shot_gradients - gradients_before, len(record.shots or ()))
        )
        if self._settings.fit.estimate_wavelet:
            # After a failed search the latest estimates belong to a rejected model.
            latest = stage.wavelets()
            state.wavelets = state.wavelets | latest if record.step else latest | state.wavelets
        if stage is not previous_stage:
            self._report(stage.describe())
        if self._path is not None:
            archive.save(
                self._path, self._inputs, state, unknown.velocity(state.best), self._settings.saved_version
            )
        return record.misfit if record.misfit_after is None else record.misfit_after

    def _enter(self, index: int) -> Stage:
        """Return the stage of a band. It is built when the band begins, and when a saved run is resumed."""
        state, settings, schedule = self._state, self._settings, self._schedule
        frequency = schedule.frequencies[index]
        same_band = bool(state.history) and state.history[-1].frequency == frequency
        if same_band and self._stage is not None:
            return self._stage
        self.close()
        if not same_band:
            state.x, state.band, state.wavelets = state.best, None, {}
            state.solver = settings.method.state(draw=len(state.history))
        self._stage = stage = Stage(settings, self._data, frequency, self._seen)
        if state.band is None:
            left = min([*schedule.ends[index:], self._budget.total]) - state.spent
            state.band = stage.choose(self._unknown.model(state.x), schedule, left / schedule.batch)
        stage.start(state.band, state.x, schedule.batch, self._batch, state.scaling)
        return stage

    def result(self, data: object, fit: TraceFit | None = None, verdict: Verdict | None = None) -> FWIResult:
        """Return the result so far, on the device of the user's `data`."""
        state = self._state
        wavelets = {shot: np.array(state.wavelets[shot]) for shot in sorted(state.wavelets)}
        model = self._unknown.model(state.best)
        vp = like(data, np.array(model.vp))
        return FWIResult(
            vp=vp, history=tuple(state.history), wavelets=wavelets, fit=fit, model=model, verdict=verdict
        )

    def end(self, data: object) -> FWIResult:
        """Estimate all wavelets in the final model, see how that fits, and give the verdict."""
        self.close()
        settings, state = self._settings, self._state
        F, vp = settings.F, self._unknown.velocity(state.best)
        if self._unknown.ranges:
            F = F.replace(model=self._unknown.model(state.best))
        if settings.fit.estimate_wavelet:
            state.wavelets = self._final_wavelets(F, vp)
        elif self._picks:
            state.wavelets = {shot: self._whole(F.survey.wavelet[shot]) for shot in settings.shots}
        before, after = self._before, self._compare(F, vp)
        del vp
        fit = TraceFit(
            explained_before=before.fitted.explained,
            explained_after=after.fitted.explained,
            shots=tuple(before.shots),
            shot=before.shot,
            observed=self._whole(before.observed),
            before=self._whole(before.modelled),
            after=self._whole(after.modelled),
        )
        self._report(explained(fit))
        after.warn_of_early_wavelet()
        verdict = self._verdict(F)
        if verdict.level == "good":
            self._report(str(verdict))
        warn_unless_good(verdict)
        return self.result(data, fit, verdict)

    def _whole(self, traces: Array) -> Array:
        """Pad traces to the user's length, from which picks may have cut them."""
        return with_length(traces, self._given_nt).astype(traces.dtype)

    def _verdict(self, F: Modeling) -> Verdict:
        """Judge the result by all shots, and its progress by a few.

        F has all its properties but the velocity.
        """
        settings, model, fit = self._settings, self._unknown.model(self._state.best), self._settings.fit
        frequency = self._before.dominant()

        def evidence(F: Modeling, shots: list[int], vp: Array) -> Evidence:
            G = coarsened(F, self._grid_of_verdict(), vp)
            with side_by_side(G, len(shots)) as threaded:
                return examine(
                    threaded,
                    self._data,
                    sorted(shots),
                    vp if G is F else None,
                    fit.per_shot if G is F else near_muted(G, settings.data_operator, whole_traces=True),
                    Scaling(fit.estimate_wavelet, settings.normalises),
                    frequency,
                )

        case = Case(
            model,
            evidence(F, settings.shots + settings.held_out, model.vp),
            self._coverage(model),
            self._unknown.cells,
            bounds=(self._unknown.limits[0], self._unknown.limits[1]),
            held_out=settings.held_out,
            matched=fit.estimate_wavelet or self._picks is not None,
            normalised=settings.normalises,
            start=settings.F.model.vp,
            before=evidence(
                settings.F, a_few(settings.shots, _SHOTS_BEFORE) + settings.held_out, settings.F.model.vp
            ),
        )
        reasons = self._stalled()
        if self._picks:
            reason, figures = self._picks.finding(model.vp)
            reasons.append(reason)
            case.figures |= figures
        return judge(case, reasons)

    def _grid_of_verdict(self) -> Grid:
        """Return the full band's grid, which was checked against the model's own, unless the own is cheap."""
        F, state = self._settings.F, self._state
        updates = F.model.vp.size * F.survey.times[-1] / engine_of(F).scheme.dt * len(self._settings.shots)
        in_full_band = state.history[-1].frequency is None
        return state.band.grid if state.band and in_full_band and updates > _CHEAP_VERDICT else own_grid(F)

    def _final_wavelets(self, F: Modeling, vp: Array) -> dict[int, Array]:
        settings, frequency = self._settings, self._state.history[-1].frequency
        G, data, operator = low_band(
            F, self._data, settings.data_operator, frequency, realign=settings.mode.realigns
        )
        with side_by_side(G, len(settings.shots)) as threaded:
            misfit = Misfit(threaded, data, data_operator=operator, estimate_wavelet=True)
            misfit.value(vp, shots=settings.shots)
        return misfit.report.wavelets

    def _stalled(self) -> list[Reason]:
        if not all(record.trials and not record.step for record in self._state.history):
            return []
        estimate = keyword("estimate_wavelet", True)
        advice = f"Check the wavelet's sign and scale, or give {estimate}, and try a storage of higher rank."
        return [Reason("doubtful", f"No step lowered the misfit, so the model is unchanged. {advice}")]

    def close(self) -> None:
        """Let go of the stage's solver and threads."""
        if self._stage is not None:
            self._stage.close()
        self._stage = None


def explained(fit: TraceFit) -> str:
    """Return a line on the share of the data that is explained."""
    before, after = percent(fit.explained_before), percent(fit.explained_after)
    return f"Data explained, on {_shots(len(fit.shots))}: {before} before, {after} after"


def _shots(count: int) -> str:
    return f"{count} shot{'s' * (count != 1)}"
