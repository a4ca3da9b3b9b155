"""A verdict on any model."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import Keywords, free_cells, user_level, whole_number
from ...fitting.data_operator import DataOperator, split_operator
from ...model import Model
from ...operators.arguments import check_shots
from ...operators.modeling import Modeling, engine_of, quietly_replaced
from ...survey import LazyData
from ..balance import unit_balance
from ..bands.continuation import then
from ..comparison import Comparison
from ..inputs import check_problem
from ..threads import side_by_side
from ..unknown import Pair, checked_bounds, rock_alone
from .checks import Case, judge
from .coverage import Spread, coverage
from .survey import examine
from .traces import Scaling
from .verdict import Verdict


def assess(
    F: Modeling,
    data: ArrayLike | LazyData,
    vp: ArrayLike | Model | None = None,
    *,
    shots: Sequence[int] | None = None,
    hold_out: int | None = None,
    bounds: Pair | None = None,
    mask: ArrayLike | None = None,
    data_operator: DataOperator | None = None,
    estimate_wavelet: bool | None = None,
) -> Verdict:
    """Say whether a model can be trusted, at the cost of modelling each shot once.

    Anything but "good" also brings a warning.

    Parameters
    ----------
    F : Modeling
    data : array_like, shape (ntraces, nt)
        Observed traces of the whole survey. A lazy object is read one shot at a time.
    vp : array_like shaped like the model, or Model, optional
        The velocity in m/s, or a model with all its properties. The default is ``F.model``.
    shots : sequence of int, optional
        The shots to look at. The default is all.
    hold_out : int, optional
        As it was given to `fwi`. Those shots are scored apart.
    bounds : (lower, upper), optional
        In m/s, as for `fwi`. Cells at a bound are counted only if it is given.
    mask : array_like of bool, shaped like the model, optional
        The cells that matter, such as those below the water.
    data_operator : pylops.LinearOperator or callable, optional
        Mutes and filters, as for `Misfit`. One that mixes the shots is left out.
    estimate_wavelet : bool, optional
        Fit each shot's wavelet first. By default that is done if the data's scale or polarity is not the
        wavelet's.

    Returns
    -------
    Verdict
    """
    options: Keywords = {"shots": shots, "hold_out": hold_out, "bounds": bounds, "mask": mask}
    verdict = judge(
        case_of(F, data, vp, data_operator=data_operator, estimate_wavelet=estimate_wavelet, **options)
    )
    warn_unless_good(verdict)
    return verdict


def case_of(
    F: Modeling,
    data: ArrayLike | LazyData,
    vp: ArrayLike | Model | None = None,
    *,
    shots: Sequence[int] | None = None,
    hold_out: int | None = None,
    bounds: Pair | None = None,
    mask: ArrayLike | None = None,
    data_operator: DataOperator | None = None,
    estimate_wavelet: bool | None = None,
    normalise: bool = False,
) -> Case:
    """Check the arguments of `assess`, and gather the evidence.

    `normalise` scales each trace to unit norm.
    """
    traces = check_problem(F, data)
    if vp is not None:
        model = vp if isinstance(vp, Model) else F.model.replace(vp=engine_of(F).medium(vp).properties["vp"])
        F = quietly_replaced(F, model=model, vmax=max(F.vmax, float(model.vp.max())))
    chosen, free = sorted(check_shots(shots, F.survey)), free_cells(rock_alone(F.model, mask), F.model.shape)
    held_out = held_out_shots(chosen, hold_out)
    if topography := engine_of(F).scheme.topography:
        free &= ~topography.air
    limits = None if bounds is None else checked_bounds(F, "vp", bounds, np.ones_like(free))
    if balance := unit_balance(F, traces, data_operator):
        data_operator = then(balance, data_operator, F.survey)
    weights = split_operator(data_operator, F.survey)[0]
    comparison = Comparison(F, traces, chosen, weights, bool(estimate_wavelet))
    match = comparison.wrong_scale() is not None if estimate_wavelet is None else bool(estimate_wavelet)
    with side_by_side(F, len(chosen)) as G:
        evidence = examine(G, traces, chosen, None, weights, Scaling(match, normalise), comparison.dominant())
    spread = Spread(F.survey, traces, [shot for shot in chosen if shot not in held_out], weights)
    seen = coverage(F.model, spread, evidence.frequency)
    return Case(F.model, evidence, seen, free, limits, held_out, match, normalise)


def held_out_shots(shots: Sequence[int], hold_out: int | None) -> list[int]:
    """Return every `hold_out`-th shot. The count begins so that the ends of a line are seldom among them."""
    if hold_out is None:
        return []
    every = whole_number(hold_out, "hold_out", 2)
    if every > len(shots):
        raise ValueError(
            f"hold_out={every} leaves out one shot in {every}, but there are {len(shots)}. Lower it."
        )
    return list(shots[every // 2 :: every])


def warn_unless_good(verdict: Verdict) -> None:
    if verdict.level != "good":
        warnings.warn(str(verdict), stacklevel=user_level())
