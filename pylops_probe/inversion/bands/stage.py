"""One band of an FWI run: what is chosen for it, and its solver."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
import pylops

from ..._checks import Array
from ...fitting.datafit import DataFit
from ...fitting.losses import resists_skipping
from ...grid.spectrum import frequency_below
from ...operators.misfit import Misfit
from ...operators.modeling import Modeling, engine_of
from ...operators.preconditioners import GaussianSmoothing
from ...parallel.executors import default_threads
from ...storage.snapshots import Snapshots
from ...survey import strongest_wavelet
from ..comparison import a_few
from ..settings import Settings
from ..solvers.adam import DECAY, Adam
from ..solvers.gauss_newton import GaussNewtonSteps
from ..solvers.lbfgs import LBFGS
from ..solvers.spg import SPG
from .coarse import CoarseMisfit, coarse_unknowns, coarsened, verified
from .continuation import low_band
from .schedule import Schedule

# No cell moves by more than this fraction of the mean model in one iteration, lest a cycle be skipped.
_MAX_STEP = 0.3
_LONGEST = 0.06  # of Adam's steps, relative to the velocity
# In wavelengths; it acts twice. A loss that resists cycle skipping is there to mend the long ones.
_SMOOTHING, _BROAD = 0.02, 0.06
_THOMSEN = 10  # times that: the data hold only the long wavelengths of epsilon and delta
# Up to this size a 2D shot gains less from threads of its own than shots do from running side by side.
_SMALL = 500_000
_TRIFLE = 256e6  # bytes that a 2D shot may always take: less than Python and our imports do


@dataclass(frozen=True)
class Band:
    """What was chosen on entering a band. It is saved, so that a run goes on as it began."""

    shape: Sequence[int]
    layer: int
    snapshots: bool  # whether they stand in for the default storage
    smoothing: float  # m
    max_step: float  # Adam's, relative to the velocity
    decay: int


class Stage:
    """The inverse problem in one band. `start` it, `step` it, and `close` it."""

    def __init__(self, settings: Settings, data: Any, frequency: float | None) -> None:
        self._settings, self.frequency, self._resources = settings, frequency, ExitStack()
        self._F, self._data, self._operator = low_band(
            settings.F, data, settings.data_operator, frequency, realign=settings.automatic
        )

    def choose(self, vp: Array, schedule: Schedule, steps: float) -> Band:
        """Choose for the model `vp` and about this many `steps`."""
        settings, F, survey = self._settings, self._F, self._F.survey
        shape, layer = F.model.shape, engine_of(F).settings["absorbing_cells"]
        if settings.coarsen:
            match, shots = settings.fit.estimate_wavelet, a_few(settings.shots, 2)
            shape, layer = verified(F, self._data, self._operator, match, vp, shots, self.frequency is None)
        snapshots = settings.chooses_storage and self._snapshots_fit(coarsened(F, shape, layer, F.model.vp))
        if schedule.shift is None:
            return Band(shape, layer, snapshots, 0.0, _MAX_STEP, DECAY)
        centre = min(frequency_below(strongest_wavelet(survey), survey.dt, 0.5), self.frequency or np.inf)
        wavelength = float(vp.mean(where=settings.unknown.cells, dtype=float)) / centre
        # What many steps pile up is noise, and modelling error.
        decay = max(round(steps), 1) if settings.passes else DECAY
        step = schedule.shift / (centre * survey.times[-1]) * min(1.0, math.sqrt(DECAY / decay))
        smoothing = _BROAD if resists_skipping(settings.fit.loss) else _SMOOTHING
        return Band(shape, layer, snapshots, smoothing * wavelength, min(float(step), _LONGEST), decay)

    def _snapshots_fit(self, G: Modeling) -> bool:
        """Snapshots are exact and faster. Use them where they take no more than probes on F's grid."""
        F, probes, shots = self._settings.F, self._settings.storage, a_few(self._settings.shots)
        parameter = self._settings.unknown.parameter
        room = max(F.plan(probes, shots=shots, parameter=parameter).peak_bytes, _TRIFLE * (F.model.ndim == 2))
        parameter = parameter if G.model.shape == F.model.shape else coarse_unknowns(F, parameter)
        return G.plan(Snapshots(), shots=shots, parameter=parameter).peak_bytes <= room

    def start(
        self, band: Band, x: Array, batch: int, batches: Callable[[int], list[int]], scaling: Array | None
    ) -> None:
        """Build the solver."""
        settings, unknown = self._settings, self._settings.unknown
        self._band = band
        self._storage = Snapshots() if band.snapshots else settings.storage
        F = self._side_by_side(min(default_threads(None), batch))
        self._grid = coarsened(F, band.shape, band.layer, F.model.vp)
        preconditioner = self._preconditioner(x.ndim > F.model.ndim)
        probing: dict[str, Any] = {"storage": self._storage, "imaging": settings.imaging}
        options: dict[str, Any] = {"batches": batches, "scaling": scaling, "preconditioner": preconditioner}
        if settings.method == "gauss-newton":
            fit = DataFit(F.survey, data_operator=self._operator, **settings.fitting)
            self.solver: Any = GaussNewtonSteps(
                settings.newton, F, self._data, fit, unknown, max_step=_MAX_STEP, **options, **probing
            )
            return
        probing |= {"parameter": unknown.parameter, "mask": unknown.cells, "data_operator": self._operator}
        probing |= settings.fitting
        coarse = self._grid is not F
        misfit = (
            CoarseMisfit(F, self._grid, self._data, **probing) if coarse else Misfit(F, self._data, **probing)
        )
        power = unknown.power
        self._mean = float(x.mean(dtype=float)) ** (1 if power == 1 else -0.5)  # m/s
        if settings.step:
            options["first_step"] = power * settings.step / self._mean
        if settings.method == "adam":
            shares = unknown.shares(settings.dtype)
            options |= {"scaling": shares, "max_step": power * band.max_step, "decay": band.decay}
        else:
            options["max_step"] = _MAX_STEP
        if settings.method == "spg":
            # Two random batches are equal only by chance, which should not loosen the line search.
            options["memory"] = 5 if batch == len(settings.shots) else 1
        self.solver = {"adam": Adam, "lbfgs": LBFGS, "spg": SPG}[settings.method](unknown.objective(misfit))
        self.solver.setup(x0=x, constraint=unknown.constraint, mask=unknown.free, **options)

    def _side_by_side(self, workers: int) -> Modeling:
        """The band's modelling, with a thread for each shot if those are small and the choice is ours."""
        F, engine = self._F, engine_of(self._F)
        ours = engine.executor is None and engine.threads is None and not engine.scheme.offload
        small = F.model.ndim == 2 and np.prod(self._band.shape) < _SMALL
        if not (self._settings.automatic and ours and small and workers > 1):
            return F
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # those of F again
            return F.replace(executor=self._resources.enter_context(ThreadPoolExecutor(workers)))

    def _preconditioner(self, stacked: bool) -> pylops.LinearOperator | None:
        """The user's, or else the band's smoothing; one for each unknown if they are `stacked`."""
        settings, model, length = self._settings, self._F.model, self._band.smoothing
        usual = broad = settings.preconditioner
        if usual is None and length:
            usual = GaussianSmoothing(model, length)
            broad = GaussianSmoothing(model, _THOMSEN * length) if stacked else None
        if usual is None or not stacked:
            return usual
        names = settings.unknown.parameter
        return pylops.BlockDiag([broad if name in ("epsilon", "delta") else usual for name in names])

    def step(self, x: Array) -> tuple[Array, float]:
        """Do an iteration. Return the next model, and the shot gradients that it took."""
        if isinstance(self.solver, GaussNewtonSteps):
            x, record = self.solver.step(x), self.solver.history[-1]
            return x, len(record.shots or ()) * (self._settings.newton.niter + 1)
        before = self.solver.Op.gradients
        x = self.solver.step(x)
        return x, self.solver.Op.gradients - before

    def describe(self) -> str:
        """The band's choices, once its first step is known."""
        band, grid, settings = self._band, self._grid, self._settings
        cells, steps = (" x ".join(f"{n:.4g}" for n in each) for each in (band.shape, grid.model.spacing))
        parts = [
            f"{cells} cells of {steps} m",
            f"time step {1e3 * engine_of(grid).scheme.dt:.3g} ms",
        ]
        parts.append(repr(self._storage))
        if settings.preconditioner is None:
            parts.append(f"smoothing {band.smoothing:.3g} m")
        if settings.method == "adam" and (length := self.solver.state.length or self.solver.state.limit):
            speed = length if settings.unknown.power == 1 else length * self._mean**3 / 2
            parts.append(f"step {speed:.3g} m/s")
        name = "Full band" if self.frequency is None else f"Below {self.frequency:g} Hz"
        return f"{name}: {', '.join(parts)}"

    def close(self) -> None:
        """End the threads, and free the solver's arrays: PyLops ties a solver into a reference cycle."""
        self._resources.close()
        if hasattr(self, "solver"):
            vars(self.solver).clear()
