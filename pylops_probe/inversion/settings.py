"""The options of an FWI run, checked before any wave is run."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pylops
from numpy.typing import ArrayLike

from .._checks import positive, whole_number
from .._releases import CURRENT_RELEASE
from ..fitting.data_operator import DataOperator
from ..fitting.datafit import DataFit
from ..fitting.filters import ShotOperator
from ..fitting.losses import Loss, resists_skipping, trace_normalized
from ..imaging import Imaging
from ..operators.arguments import check_shots
from ..operators.linearisation import Linearisation
from ..operators.modeling import Modeling, engine_of, with_room
from ..picks import Picks
from ..rock.parameters import VELOCITY_PARAMETERS
from ..storage.aligned.probes import AlignedProbes, as_saved
from ..storage.protocol import Storage
from ..traveltime.operator import paths_in
from ..traveltime.tomography import usable_rows
from .bands import schedule
from .bands.continuation import Continuation, checked_bands, then
from .bands.schedule import Schedule
from .budget import budget_of
from .comparison import Comparison
from .evidence.assess import held_out_shots
from .first_arrivals import Windowed, on_survey
from .held_picks import PicksTerm
from .methods import method_of
from .modes import AUTOMATIC, MANUAL
from .multi_parameter import MultiParameter
from .objective import Term
from .penalty import Penalty, PenaltyTerm
from .saving.archive import release_in
from .saving.fingerprint import Inputs, action, describe_imaging, digest
from .solvers.descent import check_preconditioner
from .solvers.gauss_newton import GaussNewton
from .unknown import Bounds, Unknown, Velocity, bounds_by_property, default_unknowns, rock_alone

_TV_ARRAYS = {2: 26, 3: 33}  # of the model's size and in float32, that the projection on a TV ball holds


class Settings:
    """See `fwi` for the arguments.

    Attributes
    ----------
    budget : Budget
    method : Method
    mode : Mode
    unknown : Unknown
    shots, held_out : list of int
        Those that are inverted, and those that are only scored.
    chooses_wavelet : bool
        Whether the run may decide to estimate the wavelets.
    fades : bool
        Whether updates fade where the data see nothing.
    release : int
        That which began the run. Its grids are chosen by that release's rules.
    bands : list of (float, float or None), or None
        The user's `continuation`: each band's corner frequency, and its length if that was given.
    """

    def __init__(
        self,
        F: Modeling,
        *,
        passes: float | None = None,
        niter: int | None = None,
        method: str | type | GaussNewton | None = None,
        shots: Sequence[int] | None = None,
        batch: int | None = None,
        seed: int = 0,
        continuation: Continuation | None = None,
        coarsen: bool | None = None,
        step: float | None = None,
        preconditioner: pylops.LinearOperator | None = None,
        illumination: bool = False,
        bounds: Bounds | None = None,
        mask: ArrayLike | None = None,
        tv: float | None = None,
        parameter: str | Sequence[str] | None = None,
        storage: Storage | None = None,
        imaging: Imaging = "cross-correlation",
        loss: str | Loss = "l2",
        data_operator: DataOperator | None = None,
        estimate_wavelet: bool | None = None,
        hold_out: int | None = None,
        penalty: Penalty | None = None,
        picks: Picks | None = None,
    ) -> None:
        chosen, self.seed = sorted(check_shots(shots, F.survey)), whole_number(seed, "seed", 0)
        self.held_out = held_out_shots(chosen, hold_out)
        self.shots = [shot for shot in chosen if shot not in self.held_out]
        self.budget = budget_of(passes, niter, len(self.shots))
        in_passes = niter is None
        self.method = method_of(("adam" if in_passes else "spg") if method is None else method)
        self.mode = AUTOMATIC if in_passes else self.method.mode_with_niter
        self.bands = None if continuation is None else checked_bands(continuation, F.survey, in_passes)
        self.batch = None if batch is None else whole_number(batch, "batch")
        if self.batch and self.batch > len(self.shots):
            raise ValueError(f"batch is {batch}, but there are {len(self.shots)} shots; lower it or omit it.")

        if parameter is None:
            several = tv is None and self.method.takes_several_unknowns
            parameter = default_unknowns(F.model) if several else "velocity"
        self.unknown = _unknown(F, parameter, bounds, rock_alone(F.model, mask), tv)
        self.tv = None if tv is None else float(tv)
        self.F = with_room(F, self.unknown.ranges)
        self.picks = None if picks is None else _checked_picks(picks, F, estimate_wavelet)
        if picks is not None:
            loss, estimate_wavelet, self.bands = (
                "normalized" if loss == "l2" else loss,
                False,
                self.bands or [],
            )
        self.loss, self.data_operator = loss, data_operator
        self.fit = DataFit(
            F.survey, loss=loss, data_operator=data_operator, estimate_wavelet=bool(estimate_wavelet)
        )
        self.step = None if step is None else positive(step, "step")
        self.method.check(self.fit, self.unknown, self.step, penalty is not None or picks is not None)
        self.chooses_wavelet = (
            estimate_wavelet is None and self.mode is AUTOMATIC and self.method.can_estimate_wavelet
        )
        self.penalties: list[Term] = (
            [] if penalty is None else [PenaltyTerm(penalty, self.unknown, len(self.shots))]
        )
        self._penalty_description = [
            term.describe() for term in self.penalties if isinstance(term, PenaltyTerm)
        ]
        # A penalty or a preconditioner is the user's own word on what to do where the data see little.
        self.fades = self.mode.tunes_steps and penalty is None and preconditioner is None
        self.release = CURRENT_RELEASE
        self.dtype = np.dtype(float if self.method.double else F.dtype)
        self.illumination, self.imaging = bool(illumination), imaging
        self.preconditioner = check_preconditioner(preconditioner, F.model.shape)

        can_coarsen = self.method.can_coarsen and isinstance(imaging, str)
        if coarsen and not can_coarsen:
            raise ValueError("Gauss-Newton and imaging operators need the model's own grid; remove coarsen.")
        self.coarsen = (self.mode.chooses_resources and can_coarsen) if coarsen is None else bool(coarsen)
        linearisation = Linearisation(engine_of(F), storage, parameter, imaging)
        linearisation.check_gradient()
        self.storage = linearisation.storage
        self._storage_is_default = storage is None
        self.chooses_storage = self.mode.chooses_resources and storage is None

    def window_first_arrivals(self, problem: Windowed) -> PicksTerm:
        """Solve the problem that the picks have set from now on. Return the term that holds them."""
        self.F, self.data_operator = problem.F, problem.data_operator
        self.fit = DataFit(self.F.survey, loss=self.loss, data_operator=self.data_operator)
        term = PicksTerm(problem.picks, self.F.model, self.unknown, self.shots, problem.period)
        self.penalties.append(term)
        return term

    def weigh_data(self, weights: ShotOperator) -> None:
        """Apply these weights to the data from now on, before the user's operator."""
        self.data_operator = then(weights, self.data_operator, self.F.survey)
        self.fit = DataFit(
            self.F.survey,
            loss=self.loss,
            data_operator=self.data_operator,
            estimate_wavelet=self.fit.estimate_wavelet,
        )

    def estimate_wavelets(self) -> None:
        """Fit each shot's wavelet from now on."""
        self.fit = DataFit(
            self.F.survey, loss=self.loss, data_operator=self.data_operator, estimate_wavelet=True
        )

    @property
    def normalises(self) -> bool:
        """Whether the misfit ignores each trace's amplitude."""
        return self.fit.loss is trace_normalized

    @property
    def nbytes(self) -> int:
        """The most that the driver holds, beside one shot's gradient."""
        of_tv = 4 * _TV_ARRAYS[self.F.model.ndim] if self.tv else 0
        return self.unknown.free.size * (self.method.arrays * self.dtype.itemsize + of_tv)

    def schedule(self, start: Comparison) -> Schedule:
        """Plan the run. What the options leave open follows from how the start's traces fit the data."""
        budget, bands, shift = self.budget, self.bands, None
        batch = self.batch or self.method.default_batch(len(self.shots), budget.passes)
        if self.mode.tunes_steps:
            safe, centre = schedule.safe_corner(start, self.F.survey), start.centre()
            shift = schedule.UNBOUND if resists_skipping(self.fit.loss) else schedule.boldness(safe, centre)
            if self.F.model.vs is not None:
                shift = schedule.bolder_for_shear(shift, start.fitted.explained)
            if self.data_operator is not None:  # a window may end long before the record does
                shift /= start.used()
            if bands is None and budget.passes:
                most = int(budget.total / batch / self.method.fewest_batches) - 1
                bands = [(corner, None) for corner in schedule.corners(safe, centre, most)]
        bands = bands or []
        even_share = budget.total / (len(bands) + 1)
        costs = [even_share if length is None else budget.of(length) for _, length in bands]
        return Schedule([*(corner for corner, _ in bands), None], np.cumsum(costs).tolist(), batch, shift)

    # Saved runs

    @property
    def saved_version(self) -> int:
        """The oldest version of the format that holds this run's state."""
        return 1 if self.mode is MANUAL and not self.coarsen else 3

    def keep_defaults_of(self, saved: Inputs) -> Inputs:
        """Where the user left a choice to us, make the one that a saved run had. Return that run's inputs."""
        if self._storage_is_default and release_in(saved) < 3:
            self.storage = AlignedProbes()  # the only default that they had
        engine, self.storage = engine_of(self.F), as_saved(self.storage, saved.get("storage"))
        if saved and self.chooses_wavelet and saved.get("estimate_wavelet"):
            self.estimate_wavelets()
        self.release = release_in(saved)
        if self.release < 3:
            self.fades = False
        earlier = {name: saved[name] for name in engine.defaulted if name in saved}
        if "edges" not in saved:  # the first release's absorbing layer was no PML, and had to be far thicker
            return {**saved, **{name: engine.settings[name] for name in earlier}}
        if any(engine.settings[name] != value for name, value in earlier.items()):
            self.F = self.F.replace(**earlier)
        return dict(saved)

    def describe(self) -> dict[str, object]:
        """Return the options that a saved run must share.

        Saved runs hold these keys and values as they are.
        """
        unknown, shape, operator = self.unknown, self.F.model.shape, self.preconditioner
        corner_of_each_iteration = [
            corner for corner, count in self.bands or () for _ in range(int(count or 0))
        ]
        always = {
            "storage": None if self.chooses_storage else repr(self.storage),
            "imaging": describe_imaging(self.imaging, shape),
            "batch": (self.batch or len(self.shots)) if self.mode is MANUAL else self.batch,
            "seed": self.seed,
            "bounds": digest(*(np.broadcast_to(limit, shape) for limit in unknown.limits)),
            "mask": digest(unknown.cells),
            "tv": self.tv,
            "parameter": unknown.parameter,
            "method": self.method.describe(),
            "continuation": self.bands if self.budget.passes else corner_of_each_iteration,
            "illumination": self.illumination,
        }
        # The first release did not have these, so they are absent unless they are used.
        if_used = {
            "budget": self.budget.passes and "passes",
            "shots": len(self.shots) < self.F.survey.nshots and digest(self.shots),
            "coarsen": self.coarsen,
            "picks": self.picks is not None and _picks_digest(self.picks),
            "penalty": " ".join(self._penalty_description),
            "step": self.step,
            "preconditioner": operator is not None and action(operator, (operator.shape[1],)),
        }
        return always | {name: value for name, value in if_used.items() if value}


def _checked_picks(picks: Picks, F: Modeling, estimate_wavelet: bool | None) -> Picks:
    if estimate_wavelet:
        raise ValueError(
            "With picks, each wavelet is estimated once and frozen, since a free one would hide its shot's "
            "delay. Remove estimate_wavelet."
        )
    picks = on_survey(picks, F.survey)
    usable_rows(picks)
    paths_in(F.model, picks)
    return picks


def _picks_digest(picks: Picks) -> str:
    delays = () if picks.shot_delays is None else picks.shot_delays
    return digest(np.nan_to_num(picks.times), delays, picks.reversed)


def _unknown(
    F: Modeling,
    parameter: str | Sequence[str],
    bounds: Bounds | None,
    mask: ArrayLike | None,
    tv: float | None,
) -> Unknown:
    parameters = engine_of(F).unknowns(parameter)
    by_property = bounds_by_property(bounds, parameters)
    if len(parameters) == 1 and parameters[0] in VELOCITY_PARAMETERS:
        return Velocity(F, parameters[0], by_property.get("vp"), mask, tv)
    if tv is not None:
        raise ValueError("tv bounds the velocity when it is the only unknown; remove it, or the others.")
    return MultiParameter(F, parameters, by_property, mask)
