"""Full-waveform inversion."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pylops.utils.backend import to_numpy
from tqdm.auto import tqdm

from .._checks import Array, like, whole_number
from ..operators.datafit import DataFit
from ..operators.linearisation import Linearisation
from ..operators.losses import Loss
from ..operators.misfit import Misfit
from ..operators.modeling import Modeling
from ..operators.preconditioners import IlluminationScaling
from . import checkpoint as saved
from .continuation import low_band, schedule
from .fingerprint import describe_imaging, digest, fingerprint
from .gauss_newton import GaussNewton, GaussNewtonSteps, check_fit
from .history import FWIResult
from .inputs import WarnOnce, check_callback, check_problem, read_gather
from .spg import SPG, Memory, project
from .unknown import Unknown

# No cell moves by more than this fraction of the mean model in one iteration, lest a cycle be skipped.
_MAX_STEP = 0.3
# Cells darker than this fraction of the brightest free one hold more noise than signal.
_DARK = 1e-2


def draw_batch(nshots: int, size: int, seed: int, iteration: int) -> list[int]:
    """The shots of an iteration, which depend on nothing but these four numbers."""
    return sorted(np.random.default_rng([seed, iteration]).choice(nshots, size, replace=False).tolist())


def fwi(
    F: Modeling,
    data: Any,
    *,
    niter: int,
    storage: Any = None,
    batch: int | None = None,
    seed: int = 0,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    mask: ArrayLike | None = None,
    tv: float | None = None,
    parameter: str = "velocity",
    method: str | GaussNewton = "spg",
    continuation: Mapping[float, int] | Sequence[tuple[float, int]] | None = None,
    illumination: bool = False,
    loss: str | Loss = "l2",
    data_operator: Any = None,
    estimate_wavelet: bool = False,
    imaging: Any = "cross-correlation",
    callback: Callable[[FWIResult], object] | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> FWIResult:
    """Invert data for velocity, starting from ``F.model``.

    Parameters
    ----------
    F : Modeling
    data : array_like, shape (ntraces, nt)
        Observed traces of the whole survey. A lazy object is read one shot at a time.
    niter : int
        Iterations in all, those of `continuation` and those before a resume included.
    storage : optional
        How the forward wavefield reaches the backward pass, as for `Misfit`.
    batch : int, optional
        Shots drawn at random for each iteration. The default is all.
    seed : int, optional
        Selects the batches. The probes have the storage's own seed.
    bounds : (lower, upper), optional
        In m/s, whatever the `parameter`: numbers or arrays shaped like the model. They default to
        half the slowest starting velocity and ``F.vmax``.
    mask : array_like of bool, shaped like the model, optional
        True where the model may change. Other cells keep their starting value exactly.
    tv : float, optional
        Upper limit on ``total_variation(x, spacing=F.model.spacing)``, with ``x`` in `parameter`'s units.
    parameter : {"velocity", "squared_slowness"}, optional
        The unknown that the solver updates, in m/s or s²/m².
    method : {"spg", "gauss-newton"} or GaussNewton, optional
    continuation : dict or sequence of pairs, optional
        Low-pass stages to begin with, as corner frequency in Hz and number of iterations:
        ``{3: 5, 6: 5}``. Iterations beyond them use the full band.
    illumination : bool, optional
        Precondition with the starting model's source illumination, at one more sweep for each shot.
    loss, data_operator, estimate_wavelet, imaging : optional
        As for `Misfit`.
    callback : callable, optional
        Gets the `FWIResult` so far after each iteration, and may return True to stop.
    progress : bool, optional
        Show a progress bar.
    checkpoint : path, optional
        File in which the state is saved after each iteration.
    resume : bool, optional
        Go on from `checkpoint` if it exists. All inputs that affect the result, but `niter`, must match.
    overwrite : bool, optional
        Start afresh and replace an existing `checkpoint`.

    Returns
    -------
    FWIResult
    """
    given, data, survey = data, check_problem(F, data), F.survey
    niter, seed = whole_number(niter, "niter"), whole_number(seed, "seed", 0)
    size = survey.nshots if batch is None else whole_number(batch, "batch")
    if size > survey.nshots:
        raise ValueError(f"batch is {size}, but the survey has {survey.nshots} shots; lower it or omit it.")
    batches = partial(draw_batch, survey.nshots, size, seed)
    corners = schedule(continuation, survey)
    unknown = Unknown(F.model, F.vmax, parameter, bounds, mask, tv)
    fitting: dict[str, Any] = {"loss": loss, "estimate_wavelet": estimate_wavelet}
    fit = DataFit(survey, data_operator=data_operator, **fitting)
    newton = _newton_settings(method, fit)
    check_callback(callback)
    path = saved.check_path(checkpoint, resume, overwrite)
    linearisation = Linearisation(F.model, F.dtype.name, storage, parameter, imaging)
    linearisation.check_gradient()
    probing, once = {"storage": linearisation.storage, "imaging": imaging}, WarnOnce()

    def stage(frequency: float | None, scaling: Array | None) -> SPG | GaussNewtonSteps:
        G, traces, operator = low_band(F, data, data_operator, frequency)
        steps: dict[str, Any] = {"batches": batches, "scaling": scaling, "max_step": _MAX_STEP}
        if newton is not None:
            stage_fit = DataFit(survey, data_operator=operator, **fitting)
            return GaussNewtonSteps(newton, G, traces, stage_fit, unknown, **steps, **probing)
        misfit = Misfit(
            G, traces, parameter=parameter, mask=unknown.free, data_operator=operator, **fitting, **probing
        )
        solver = SPG(misfit)
        # Two random batches are equal only by chance, which should not loosen the line search.
        memory = 5 if size == survey.nshots else 1
        solver.setup(x0=start, constraint=unknown.constraint, memory=memory, **steps)
        return solver

    inputs: dict[str, Any] = {}
    if path is None:
        # A bad trace should stop the run now, not when its shot is first drawn.
        for shot in range(survey.nshots):
            read_gather(data, survey, shot)
    else:
        options = {
            "storage": repr(linearisation.storage),
            "imaging": describe_imaging(imaging, F.model.shape),
            "batch": size,
            "seed": seed,
            "bounds": digest(unknown.lower, unknown.upper),
            "mask": digest(unknown.free),
            "tv": tv and float(tv),
            "parameter": parameter,
            "method": f"gauss-newton, niter={newton.niter}, damp={newton.damp}" if newton else "spg",
            "continuation": corners,
            "illumination": bool(illumination),
        }
        inputs = fingerprint(F, data, fit, options)

    with once():
        start = project(unknown.constraint, unknown.start)
        if path is not None and resume and path.exists():
            state = saved.load(path, inputs)
        else:
            state = saved.State(start, _scaling(F, data, unknown, probing) if illumination else None)
    done = len(state.history)
    if done > niter:
        raise ValueError(f"{path} already holds {done} iterations; pass niter={done} or more.")

    solver, result = None, _result(state, unknown, given)
    with tqdm(total=niter, initial=done, desc="FWI", disable=not progress) as bar:
        for iteration in range(done, niter):
            frequency = corners[iteration] if iteration < len(corners) else None
            with once():
                if state.history and state.history[-1].frequency != frequency:
                    solver, state.x, state.memory = None, state.best, Memory(draw=iteration)
                solver = solver or stage(frequency, state.scaling)
                _advance(state, solver, unknown, frequency)
            result = _result(state, unknown, given)
            if path is not None:
                saved.save(path, inputs, state, to_numpy(result.vp))
            bar.set_postfix(misfit=f"{state.history[-1].misfit_after:.4g}", refresh=False)
            bar.update()
            stop = callback(result) if callback else None
            if isinstance(stop, bool | np.bool_) and stop:
                break
    if all(record.trials and record.misfit_after == record.misfit for record in state.history):
        warnings.warn(
            "No step lowered the misfit, so the model is unchanged. Check the wavelet's sign and scale "
            "(or pass estimate_wavelet=True), and try a storage of higher rank.",
            stacklevel=2,
        )
    return result


def _newton_settings(method: Any, fit: DataFit) -> GaussNewton | None:
    if method == "spg":
        return None
    if method != "gauss-newton" and not isinstance(method, GaussNewton):
        raise ValueError(f"method must be 'spg', 'gauss-newton' or GaussNewton(...), got {method!r}.")
    check_fit(fit)
    return method if isinstance(method, GaussNewton) else GaussNewton()


def _scaling(F: Modeling, data: Any, unknown: Unknown, probing: dict[str, Any]) -> Array:
    energy = F.jacobian(data=data, parameter=unknown.parameter, keep=0, **probing).illumination()
    # The sources, the brightest cells by far, usually lie in fixed water and must not set the floor.
    energy = np.minimum(energy, energy[unknown.free].max())
    return np.asarray(IlluminationScaling(energy, floor=_DARK).diag)


def _advance(
    state: saved.State, solver: SPG | GaussNewtonSteps, unknown: Unknown, frequency: float | None
) -> None:
    """Do one iteration. The solver is given all its memory, so a new one goes on as the old would."""
    solver.iiter, solver._memory = len(state.history), state.memory
    before, state.x = state.x, solver.step(state.x)
    change = float(np.abs(unknown.velocity(state.x) - unknown.velocity(before)).max())
    state.history.append(replace(solver.history[-1], step=change, frequency=frequency))
    if isinstance(solver, SPG):
        estimates = solver.Op.report.wavelets
        # After a failed search the latest estimates belong to a rejected model.
        kept = {} if change else state.wavelets
        state.wavelets = state.wavelets | {int(shot): np.array(w) for shot, w in estimates.items()} | kept


def _result(state: saved.State, unknown: Unknown, data: Any) -> FWIResult:
    wavelets = {shot: state.wavelets[shot].copy() for shot in sorted(state.wavelets)}
    return FWIResult(
        vp=like(data, unknown.velocity(state.best)), history=tuple(state.history), wavelets=wavelets
    )
