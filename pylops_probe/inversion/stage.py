"""One stage of an FWI run: the inverse problem in one frequency band, on its grid, with its solver."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pylops

from .._checks import Array, Keywords
from ..fitting.datafit import DataFit
from ..fitting.losses import least_squares, resists_skipping, trace_normalized
from ..grid.spectrum import frequency_below
from ..model import Model
from ..operators.modeling import Modeling, engine_of, quietly_replaced
from ..operators.preconditioners import GaussianSmoothing
from ..picks import station_spacing
from ..rock.parameters import property_of
from ..rock.properties import as_unknown, slowest_wave
from ..storage.protocol import Storage
from ..storage.snapshots import Snapshots
from ..survey import LazyData, strongest_wavelet
from .bands import coarse
from .bands.continuation import LowBand
from .bands.decimation import decimation_for, undecimated
from .bands.grids import verified_grid
from .bands.schedule import Band, Schedule
from .comparison import a_few
from .evidence.coverage import fading
from .methods import MAX_STEP, Problem, Solver
from .objective import Objective
from .settings import Settings
from .solvers.adam import DECAY
from .threads import side_by_side

_LONGEST_ADAM_STEP = 0.06  # relative to the velocity
# The full band is seldom converged when its budget ends, so its step decays over this many times that budget.
_FULL_BAND_DECAY = 1.5
# The smoothing of updates, in wavelengths; it acts twice. A loss that resists cycle skipping is there to mend
# the long wavelengths of the model, so it gets the second.
_SMOOTHING, _BROAD_SMOOTHING = 0.02, 0.06
_SMOOTHING_ON_FITTED_GRID = 0.01  # whose wide cells have low-passed the gradient already
# With picks: the smoothing along the ground in receiver intervals, and the share of it that is used in depth.
_PICKS_SMOOTHING, _IN_DEPTH = 1.5, 0.25
_NEGLIGIBLE_BYTES = 256e6  # that a 2D shot may always take: less than Python and our imports do
_SHOTS_VERIFIED = 2
_FEW_UPDATES = 3e6  # of cells, in a propagation: finding its moving box would take longer than that saves


class Stage:
    """The problem below a corner `frequency`, or in the full band.

    `start` it, step its `solver`, `close` it. If `seen` gives the coverage, updates fade where there is none.
    """

    solver: Solver

    def __init__(
        self, settings: Settings, data: Array | LazyData, frequency: float | None, seen: Array | None
    ) -> None:
        self._seen = seen
        self._settings, self.frequency, self._resources = settings, frequency, ExitStack()
        self._problem = LowBand(
            settings.F, data, settings.data_operator, frequency, realign=settings.mode.realigns
        )
        self._F, self._data_operator = self._problem.F, self._problem.operator

    def choose(self, model: Model, schedule: Schedule, iterations: float) -> Band:
        """Choose the grid, storage, smoothing and step, for this model and about this many iterations."""
        settings, survey = self._settings, self._F.survey
        band = self._resources_for(model)
        if schedule.shift is None:
            return band

        centre = min(frequency_below(strongest_wavelet(survey), survey.dt, 0.5), self.frequency or np.inf)
        speeds = model.vp if model.vs is None else slowest_wave({"vp": model.vp, "vs": model.vs})
        wavelength = float(speeds.mean(where=settings.unknown.cells, dtype=float)) / centre
        smoothing = _SMOOTHING if band.slowest is None else _SMOOTHING_ON_FITTED_GRID
        if resists_skipping(settings.fit.loss):
            smoothing = _BROAD_SMOOTHING
        if settings.picks is not None:  # the weathered layer is far finer than a mean wavelength
            smoothing = _PICKS_SMOOTHING * station_spacing(survey.receivers[0]) / wavelength
        decay = max(round(iterations), 1) if settings.budget.passes else DECAY
        # What many steps pile up is noise and modelling error, so a long band takes shorter ones.
        periods_in_record = centre * survey.times[-1]
        step = schedule.shift / periods_in_record * min(1.0, math.sqrt(DECAY / decay))
        max_step = min(float(step), _LONGEST_ADAM_STEP)
        if self.frequency is None and settings.budget.passes and settings.release > 2:
            decay = round(_FULL_BAND_DECAY * decay)
        return replace(band, smoothing=smoothing * wavelength, max_step=max_step, decay=decay)

    def _resources_for(self, model: Model) -> Band:
        """Return a band with its grid, sampling and storage chosen, and the steps of manual FWI."""
        settings, F, vp = self._settings, self._F, model.vp
        if model.vs is not None:  # the grid must carry the S waves as they are now
            F = quietly_replaced(F, model=model)
        grid, G = coarse.own_grid(F), F
        if settings.coarsen:
            grid, G = verified_grid(
                F,
                self._problem.data(lazy=True),
                self._data_operator,
                vp,
                a_few(settings.shots, _SHOTS_VERIFIED),
                match=settings.fit.estimate_wavelet,
                full_band=self.frequency is None,
                release=settings.release,
            )
        if settings.release < 3:
            G = coarse.coarsened(F, grid, F.model.vp)
        snapshots = settings.chooses_storage and self._snapshots_fit(G)
        band = Band(grid.shape, grid.pml_cells, snapshots, 0.0, MAX_STEP, DECAY, grid.stencil, grid.order)
        if settings.release < 3 or not settings.coarsen:
            return band
        # A data operator is built for the user's sampling, and so are the thresholds of other losses.
        decimates = self._data_operator is None and settings.fit.loss in (least_squares, trace_normalized)
        scheme = engine_of(G).scheme
        return replace(
            band,
            slowest=None if grid.shape == F.model.shape or model.vs is not None else float(G.model.vp.min()),
            decimation=decimation_for(G) if decimates else 1,
            moving_box=scheme.mesh.whole.size * G.survey.times[-1] / scheme.dt > _FEW_UPDATES,
        )

    def _snapshots_fit(self, G: Modeling) -> bool:
        """Snapshots are exact and faster.

        Use them on G's grid if they take no more than probes on the model's.
        """
        settings, shots = self._settings, a_few(self._settings.shots)
        needed = self._peak_bytes(G, Snapshots(), shots)
        if G.model.ndim == 2 and needed <= _NEGLIGIBLE_BYTES:
            return True
        return needed <= self._peak_bytes(settings.F, settings.storage, shots)

    def _peak_bytes(self, G: Modeling, storage: Storage, shots: list[int]) -> int:
        """Return the memory of one shot's gradient on G's grid."""
        parameters = self._settings.unknown.parameters
        if G.model.shape != self._F.model.shape:
            parameters = coarse.coarse_parameters(self._F, parameters)
        return G.plan(storage, shots=shots, parameter=parameters).peak_bytes

    def start(
        self, band: Band, x: Array, batch: int, batches: Callable[[int], list[int]], scaling: Array | None
    ) -> None:
        """Build the solver."""
        settings, unknown = self._settings, self._settings.unknown
        self._band, self._mean_velocity = band, unknown.mean_velocity(x)
        self._storage = Snapshots() if band.snapshots else settings.storage
        G, self._data = self._as_chosen(), self._problem.data(band.decimation)
        if settings.mode.chooses_resources:
            nbytes = self._peak_bytes(G, self._storage, a_few(settings.shots, 1))
            G = self._resources.enter_context(side_by_side(G, batch, nbytes))
        self._on_own_grid = G
        problem = Problem(
            objective=self._objective,
            F=G,
            data=self._data,
            fit=DataFit(G.survey, loss=settings.loss, data_operator=self._data_operator),
            storage=self._storage,
            imaging=settings.imaging,
            unknown=unknown,
            band=band,
            batches=batches,
            full_batch=batch == len(settings.shots),
            scaling=scaling,
            preconditioner=self._preconditioner(),
            first_step=settings.step and unknown.power * settings.step / self._mean_velocity,
        )
        self.solver = settings.method.solver(problem, x)

    def _as_chosen(self) -> Modeling:
        """Return the band's operator on its grid, and at its sampling in time."""
        F, band, changes = self._F, self._band, Keywords()
        G = coarse.coarsened(F, band.grid, F.model.vp, band.slowest)
        if band.decimation > 1:
            changes["survey"] = self._problem.decimated_survey(G.survey, band.decimation)
        if not band.moving_box:
            changes["moving_box"] = False
        return quietly_replaced(G, **changes) if changes else G

    def wavelets(self) -> dict[int, Array]:
        """Return those that the latest evaluation estimated, at the user's sampling."""
        factor, nt = self._band.decimation, self._F.survey.nt
        estimates = self.solver.Op.report.wavelets
        return {shot: undecimated(w, factor, nt) if factor > 1 else w for shot, w in estimates.items()}

    def _objective(self) -> Objective:
        F, settings, unknown = self._F, self._settings, self._settings.unknown
        data_term = coarse.data_term(
            F,
            self._on_own_grid,
            self._data,
            unknown.parameters,
            unknown.to_parameters,
            mask=unknown.cells,
            data_operator=self._data_operator,
            storage=self._storage,
            imaging=settings.imaging,
            loss=settings.loss,
            estimate_wavelet=settings.fit.estimate_wavelet,
        )
        return Objective(
            [data_term, *settings.penalties], unknown.free.shape, stacked=unknown.free.ndim > F.model.ndim
        )

    def _preconditioner(self) -> pylops.LinearOperator | None:
        """Return the user's, or else the band's smoothing and fading, for each unknown."""
        settings, length = self._settings, self._band.smoothing
        if settings.preconditioner is None and not length:
            return None
        operators = []
        for parameter in settings.unknown.parameters:
            own_length = length * as_unknown(property_of(parameter)).smoothing
            if settings.picks is not None:
                own_length = own_length * np.append(np.ones(self._F.model.ndim - 1), _IN_DEPTH)
            operator = settings.preconditioner
            operators.append(
                self._faded(GaussianSmoothing(self._F.model, own_length)) if operator is None else operator
            )
        return operators[0] if len(operators) == 1 else pylops.BlockDiag(operators)

    def _faded(self, smoothing: pylops.LinearOperator) -> pylops.LinearOperator:
        if self._seen is None:
            return smoothing
        root = np.sqrt(fading(self._seen))  # a preconditioner acts twice
        return pylops.Diagonal(root, dtype=root.dtype) @ smoothing

    def describe(self) -> str:
        """Return a line with the band's choices, once its first step is known."""
        settings, G = self._settings, self._on_own_grid
        parts = [
            coarse.cells_in_words(G.model),
            f"time step {1e3 * engine_of(G).scheme.dt:.3g} ms",
            repr(self._storage),
        ]
        if settings.preconditioner is None:
            parts.append(f"smoothing {self._band.smoothing:.3g} m")
        if length := settings.method.step_length(self.solver):
            in_velocity = length if settings.unknown.power == 1 else length * self._mean_velocity**3 / 2
            parts.append(f"step {in_velocity:.3g} m/s")
        name = "Full band" if self.frequency is None else f"Below {self.frequency:g} Hz"
        return f"{name}: {', '.join(parts)}"

    def close(self) -> None:
        """End the threads, and free the solver's arrays: PyLops ties a solver into a reference cycle."""
        self._resources.close()
        if hasattr(self, "solver"):
            vars(self.solver).clear()
