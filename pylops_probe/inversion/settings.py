"""The options of an FWI run, checked before any wave is run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pylops

from .._checks import positive, whole_number
from ..fitting.datafit import DataFit
from ..fitting.losses import Loss, resists_skipping
from ..imaging import Imaging
from ..operators.arguments import check_shots
from ..operators.linearisation import Linearisation
from ..operators.modeling import Modeling, engine_of, with_room
from ..rock.parameters import VELOCITY_PARAMETERS
from ..storage.aligned.probes import as_saved
from ..storage.protocol import Storage
from .bands import continuation as bands
from .bands import schedule
from .bands.schedule import Schedule
from .comparison import Comparison
from .saving.fingerprint import action, describe_imaging, digest
from .solvers.adam import Adam
from .solvers.descent import check_preconditioner
from .solvers.gauss_newton import GaussNewton, check_fit
from .solvers.lbfgs import LBFGS
from .solvers.spg import SPG
from .stack import Stack, by_name
from .unknown import Speed, Unknown


@dataclass(frozen=True)
class Method:
    """What the driver needs to know of a solver."""

    title: str
    fields: int  # the most arrays of the model's size that a run holds beside one shot's, as measured
    batches: int  # the least of them for which a band is worth entering
    double: bool  # whether its state is in float64, whatever the model's precision


METHODS = {
    "adam": Method("Adam", 10, 8, False),
    "lbfgs": Method("L-BFGS", 22, 5, False),
    "spg": Method("SPG", 12, 8, True),
    "gauss-newton": Method("Gauss-Newton", 16, 16, True),
}
_CLASSES = ((Adam, "adam"), (LBFGS, "lbfgs"), (SPG, "spg"))
_TV_FIELDS = {2: 26, 3: 33}  # in float32


class Settings:
    """See `fwi` for the arguments. A run that is `automatic` chooses what they leave open."""

    def __init__(
        self,
        F: Modeling,
        *,
        passes: float | None = None,
        niter: int | None = None,
        method: Any = None,
        shots: Any = None,
        batch: int | None = None,
        seed: int = 0,
        continuation: Any = None,
        coarsen: bool | None = None,
        step: float | None = None,
        preconditioner: pylops.LinearOperator | None = None,
        illumination: bool = False,
        bounds: Any = None,
        mask: Any = None,
        tv: float | None = None,
        parameter: Any = "velocity",
        storage: Storage | None = None,
        imaging: Imaging = "cross-correlation",
        loss: str | Loss = "l2",
        data_operator: Any = None,
        estimate_wavelet: bool = False,
    ) -> None:
        if passes is not None and niter is not None:
            raise ValueError("passes and niter are two ways to give the budget; give one.")
        self.F, self.shots, self.seed = F, sorted(check_shots(shots, F.survey)), whole_number(seed, "seed", 0)
        self.niter = None if niter is None else whole_number(niter, "niter")
        self.passes = (
            None if self.niter else positive(schedule.PASSES if passes is None else passes, "passes")
        )
        self.batch = None if batch is None else whole_number(batch, "batch")
        if (self.batch or 0) > len(self.shots):
            raise ValueError(f"batch is {batch}, but there are {len(self.shots)} shots; lower it or omit it.")
        self.stages = None if continuation is None else bands.stages(continuation, F.survey, not self.niter)
        self.unknown, self.tv = _unknown(F, parameter, bounds, mask, tv), tv and float(tv)
        self.F = with_room(F, self.unknown.ranges)
        self.data_operator = data_operator
        self.fitting: dict[str, Any] = {"loss": loss, "estimate_wavelet": estimate_wavelet}
        self.fit = DataFit(F.survey, data_operator=data_operator, **self.fitting)

        self.method = _name(("spg" if self.niter else "adam") if method is None else method)
        self.newton = method if isinstance(method, GaussNewton) else GaussNewton()
        if self.method == "gauss-newton":
            check_fit(self.fit)
            if isinstance(self.unknown, Stack):
                raise ValueError("Gauss-Newton inverts the velocity alone; use method='adam' or 'lbfgs'.")
        self.automatic = not self.niter or self.method in ("adam", "lbfgs")
        self.dtype = np.dtype(float if METHODS[self.method].double else F.dtype)
        self.illumination, self.imaging = bool(illumination), imaging
        self.preconditioner = check_preconditioner(preconditioner, F.model.shape)
        self.step = None if step is None else positive(step, "step")
        if self.step and self.method == "gauss-newton":
            raise ValueError("Gauss-Newton finds its own step; remove step, or choose another method.")
        movable = self.method != "gauss-newton" and isinstance(imaging, str)
        if coarsen and not movable:
            raise ValueError("Gauss-Newton and imaging operators need the model's own grid; remove coarsen.")
        self.coarsen = self.automatic and movable if coarsen is None else bool(coarsen)
        linearisation = Linearisation(engine_of(F), storage, parameter, imaging)
        linearisation.check_gradient()
        self.storage, self.chooses_storage = linearisation.storage, self.automatic and storage is None

    @property
    def budget(self) -> float:
        """Iterations, or shot gradients."""
        return self.niter or math.ceil((self.passes or 0) * len(self.shots) - 1e-9)

    @property
    def nbytes(self) -> int:
        """The most that the driver holds, beside one shot's gradient."""
        model = self.F.model
        ball = 4 * _TV_FIELDS[model.ndim] if self.tv else 0
        return self.unknown.free.size * (METHODS[self.method].fields * self.dtype.itemsize + ball)

    def keep_defaults_of(self, saved: dict[str, Any]) -> dict[str, Any]:
        """Where the user left a choice to us, make the one that a saved run had. Return that run's inputs."""
        engine, self.storage = engine_of(self.F), as_saved(self.storage, saved.get("storage"))
        earlier = {name: saved[name] for name in engine.defaulted if name in saved}
        if "edges" not in saved:  # its layer was no PML, and had to be far thicker
            return saved | {name: engine.settings[name] for name in earlier}
        if any(engine.settings[name] != value for name, value in earlier.items()):
            self.F = self.F.replace(**earlier)
        return saved

    def describe(self) -> dict[str, Any]:
        """The options that a saved run must share. Those that came after version 1 are absent unless used."""
        unknown, shape, newton = self.unknown, self.F.model.shape, self.newton
        detail = f", niter={newton.niter}, damp={newton.damp}" if self.method == "gauss-newton" else ""
        released = {
            "storage": None if self.chooses_storage else repr(self.storage),
            "imaging": describe_imaging(self.imaging, shape),
            "batch": self.batch if self.automatic else self.batch or len(self.shots),
            "seed": self.seed,
            "bounds": digest(*(np.broadcast_to(limit, shape) for limit in unknown.limits)),
            "mask": digest(unknown.cells),
            "tv": self.tv,
            "parameter": unknown.parameter,
            "method": self.method + detail,
            "continuation": self.stages
            if self.passes
            else [f for f, n in self.stages or () for _ in range(int(n or 0))],
            "illumination": self.illumination,
        }
        operator = self.preconditioner
        later = {
            "budget": self.passes and "passes",
            "shots": len(self.shots) < self.F.survey.nshots and digest(self.shots),
            "coarsen": self.coarsen,
            "step": self.step,
            "preconditioner": operator is not None and action(operator, (operator.shape[1],)),
        }
        return released | {name: value for name, value in later.items() if value}

    def schedule(self, start: Comparison) -> Schedule:
        """Choose what is open, from how the start's traces compare with the data."""
        count = len(self.shots)
        usual = schedule.stochastic_batch(count, self.passes or schedule.PASSES)
        batch, stages, shift = self.batch or (usual if self.method == "adam" else count), self.stages, None
        if self.automatic:
            safe, centre = schedule.safe_corner(start, self.F.survey), start.centre()
            shift = schedule.UNBOUND if resists_skipping(self.fit.loss) else schedule.boldness(safe, centre)
            if self.data_operator is not None:  # a window may end long before the record does
                shift /= start.used()
            if stages is None and self.passes:
                most = int(self.budget / batch / METHODS[self.method].batches) - 1
                stages = [(corner, None) for corner in schedule.corners(safe, centre, most)]
        stages = stages or []
        unit = count if self.passes else 1
        lengths = [self.budget / (len(stages) + 1) if n is None else n * unit for _, n in stages]
        return Schedule([*(f for f, _ in stages), None], np.cumsum(lengths).tolist(), batch, shift)


def _unknown(F: Modeling, parameter: Any, bounds: Any, mask: Any, tv: float | None) -> Unknown:
    names = engine_of(F).unknowns(parameter)
    if len(names) == 1 and names[0] in VELOCITY_PARAMETERS:
        pair = by_name(bounds, names).get("velocity") if isinstance(bounds, Mapping) else bounds
        return Speed(F, names[0], pair, mask, tv)
    if tv is not None:
        raise ValueError("tv bounds the velocity when it is the only unknown; remove it, or the others.")
    return Stack(F, names, bounds, mask)


def _name(method: Any) -> str:
    if isinstance(method, GaussNewton):
        return "gauss-newton"
    name = next((name for kind, name in _CLASSES if method is kind), method)
    if not (isinstance(name, str) and name in METHODS):
        raise ValueError(
            f"method must be one of {', '.join(map(repr, METHODS))} or GaussNewton(...), got {method!r}."
        )
    return name
