"""The checks that make a verdict. Each yields its reasons, and notes its numbers in `figures`.

The limits were set on the runs of ``benchmarks/verdicts.py``, and on ``random_runs.py --seeds 0 330``.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import gaussian_filter

from ..._checks import Array
from ..._wording import keyword, listed
from ...model import Model
from .. import noise
from .coverage import REFLECTED
from .faults import shot_faults, trace_faults
from .survey import Evidence, share_off
from .traces import Energies
from .verdict import Reason, Verdict, verdict_of

_NOTHING_EXPLAINED = 0.1
# Of the signal outside the direct wave. The second is asked of a model that has moved far from its start.
_LEAST_EXPLAINED, _WELL_EXPLAINED = 0.85, 0.95
_MOST_WINDOWS_OFF = 0.015
_MOST_DECAY = 0.08  # the logarithm of a ratio of amplitudes
_WORSE = 1.5  # times the start's residual energy
# Of the start's residual energy, after an inversion. The second holds where only the direct wave has gained.
_MOST_LEFT, _MOST_LEFT_IN_NOISE = 0.5, 0.25
_FITTED_NOISE = 0.12  # of the noise's energy: an inversion can fit this much of it
_NEGLIGIBLE = 1e-3  # of the data's energy
_DROWNED = 0.25  # of the noise's energy: a weaker signal is lost in the error of that estimate
_MOST_AT_BOUND = 0.02  # of the cells that may change
_NOTABLE_CHANGE, _LARGE_CHANGE = 0.025, 0.1  # of the smooth velocity
_HIGH_RISK = 0.1
_MOST_CHANGED = 0.1  # of the cells
_ODD_TRACES_MATTER = 0.25  # of the residual
_MOST_FAULTS = 4  # of one kind, that are listed


def _percent(share: float) -> str:
    return f"{100 * share:.{0 if share >= 0.095 else 1}f} %"


def _explained(share: float) -> str:
    return "none" if share <= 0 else f"{np.floor(1000 * share) / 10:.1f} %"


@dataclass
class Case:
    """All that is known of a model.

    Attributes
    ----------
    model : Model
    evidence : Evidence
        Of that model, in all shots.
    coverage, free : numpy.ndarray
        For each cell, how well the data see it, and whether it could be inverted.
    bounds : (lower, upper) or None
        On the velocity.
    held_out : sequence of int
        The shots that the model was not fitted to.
    matched : bool
        Whether each shot's wavelet was estimated.
    normalised : bool
        Whether each trace was scaled to unit norm, so that amplitudes do not count.
    start, before : numpy.ndarray and Evidence, or None
        After an inversion: the velocity that it began with, and the evidence of that on some of the shots.
    """

    model: Model
    evidence: Evidence
    coverage: Array
    free: Array
    bounds: tuple[Array, Array] | None
    held_out: Sequence[int]
    matched: bool
    normalised: bool = False
    start: Array | None = None
    before: Evidence | None = None
    figures: dict[str, float] = field(default_factory=dict)

    @property
    def fitted(self) -> list[int]:
        return [shot for shot in self.evidence.by_shot if shot not in self.held_out]

    @property
    def is_windowed(self) -> bool:
        """Whether only the first arrivals are fitted, as in `fwi` with picks."""
        return "picks_rms" in self.figures

    @property
    def transmitted(self) -> Array:
        """True in the cells that transmitted waves cross."""
        return self.coverage > (1 + REFLECTED) / 2

    def where(self, cells: Array) -> str:
        """Say between which positions most of these cells lie."""
        ranges = []
        for axis, name in enumerate("xz" if cells.ndim == 2 else "xyz"):
            share = np.cumsum(np.moveaxis(cells, axis, 0).reshape(cells.shape[axis], -1).sum(axis=1))
            ends = np.searchsorted(share, share[-1] * np.array([0.02, 0.98]))
            first, last = self.model.origin[axis] + self.model.spacing[axis] * ends
            ranges.append(f"{name} = {first:.6g} to {last:.6g} m")
        return ", ".join(ranges)


def judge(case: Case, more: Sequence[Reason] = ()) -> Verdict:
    """Run all checks. `more` are findings from elsewhere."""
    checks = (
        _fit,
        _cycle_skipping,
        _decay,
        _progress,
        _held_out,
        _shots,
        _channels,
        _bounds,
        _coverage,
        _trend,
    )
    reasons = [reason for check in checks for reason in check(case)]
    return verdict_of([*more, *reasons], case.coverage, case.figures)


def _telling(evidence: Evidence) -> Energies:
    """Return the energies without the direct wave, unless that is nearly all of the signal."""
    whole, indirect = evidence.whole, evidence.indirect
    least = max(_NEGLIGIBLE * whole.observed, _DROWNED * indirect.noise)
    return indirect if indirect.observed - indirect.noise > least else whole


def _fit(case: Case) -> Iterator[Reason]:
    evidence = case.evidence.of(case.fitted)
    whole, indirect = evidence.whole, evidence.indirect
    case.figures |= {"explained": whole.explained, "explained_without_direct_wave": indirect.explained}
    estimate = "" if case.matched else f"try {keyword('estimate_wavelet', True)}, "
    if not whole.observed:
        yield Reason("failed", "The data are all zero, or wholly muted. Check the files and the mutes.")
    elif whole.explained < _NOTHING_EXPLAINED:
        yield Reason(
            "failed",
            f"The model explains {_explained(whole.explained)} of the data. Look at observed and modelled "
            f"traces side by side, {estimate}and check time zero, the geometry and the kind of sensor.",
        )
    elif case.is_windowed:
        text = f"The model explains {_explained(whole.explained)} of the first arrivals."
        if whole.explained < _LEAST_EXPLAINED:
            advice = (
                "Acoustic waves seldom explain more on land, so rely only on what the tomogram shows too."
            )
            yield Reason("doubtful", f"{text} {advice}")
        else:
            yield Reason("good", text)
    elif _telling(evidence) != indirect:
        text = f"The model explains {_explained(whole.explained)} of the signal, nearly all direct wave."
        if whole.explained < _LEAST_EXPLAINED:
            yield Reason("doubtful", f"{text} Give more passes, {estimate}and check the geometry.")
        else:
            yield Reason("good", text)
    elif min(whole.explained, indirect.explained) < _LEAST_EXPLAINED:
        yield Reason(
            "doubtful",
            f"The model explains {_explained(whole.explained)} of the signal, and "
            f"{_explained(indirect.explained)} without the direct wave. Most of what is not explained lies "
            f"{_worst_band(evidence)}. Give more passes, {estimate}and check whether the data need a "
            "free surface, density or attenuation.",
        )
    else:
        yield Reason(
            "good",
            f"The model explains {_explained(whole.explained)} of the signal, and "
            f"{_explained(indirect.explained)} without the direct wave.",
        )


def _worst_band(evidence: Evidence) -> str:
    residual = np.cumsum(sum(shot.powers[1] for shot in evidence.by_shot.values()))
    low, high = noise.frequencies(evidence.survey)[
        np.searchsorted(residual, residual[-1] * np.array([0.15, 0.85]))
    ]
    return f"between {low:.3g} and {high:.3g} Hz"


def _cycle_skipping(case: Case) -> Iterator[Reason]:
    evidence = case.evidence.of(case.fitted)
    case.figures["windows_off"] = off = evidence.windows_off
    counted = f"Modelled and observed traces are out of phase in {_percent(off)} of the time windows"
    if off <= _MOST_WINDOWS_OFF:
        yield Reason("good", f"{counted}.")
        return
    order = np.argsort(evidence.offsets)
    in_order = np.cumsum(evidence.traces["off"][order], dtype=float)
    near, far = evidence.offsets[order][np.searchsorted(in_order, in_order[-1] * np.array([0.15, 0.85]))]
    by_shot = {shot: share_off(own.traces) for shot, own in evidence.by_shot.items()}
    worst = sorted(sorted(by_shot, key=by_shot.__getitem__)[-3:])
    advice = (
        "The model may be cycle-skipped there, or lack reflectors. Give more passes, begin at a lower "
        f"frequency, try {keyword('loss', 'adaptive')}, or build a better start by tomography."
    )
    if case.is_windowed:
        advice = "Look at those traces for wrong picks, and for ground roll in the window."
    yield Reason(
        "doubtful",
        f"{counted}, mostly at offsets of {near:.4g} to {far:.4g} m, and worst in {listed('shot', worst)}. "
        f"{advice}",
    )


def _decay(case: Case) -> Iterator[Reason]:
    """Compare how amplitudes fall with offset.

    An inversion bends the velocity to mimic a loss that it lacks.
    """
    evidence = case.evidence.of(case.fitted)
    traces, offsets = evidence.traces, evidence.offsets
    alike = traces["live"] & (traces["correlation"] > 0.7)
    if alike.sum() < 12 or case.normalised:
        return
    # This is the least-squares factor, which noise does not raise.
    gains, offsets = (traces["gain"] * traces["correlation"])[alike], offsets[alike]
    near, far = np.quantile(offsets, [0.25, 0.75])
    case.figures["far_over_near"] = ratio = float(
        np.median(gains[offsets >= far]) / np.median(gains[offsets <= near])
    )
    if abs(np.log(ratio)) > _MOST_DECAY:
        yield Reason(
            "doubtful",
            f"Beyond {far:.4g} m of offset the observed traces are {ratio:.2f} times as strong as the "
            "modelled ones, relative to the near traces. Give the model its attenuation and density, correct "
            f"field data to a line source for a 2D model, or try {keyword('loss', 'normalized')}.",
        )


def _residual_left(case: Case, shots: Sequence[int]) -> float:
    """Return the residual's energy over the start's, both without the noise."""
    assert case.before is not None
    start, result = case.before.of(shots), case.evidence.of(shots)
    # Whichever shows more: the direct wave may hide the rest, but between wells it is what was fitted.
    return min(_left(start.whole, result.whole), _left(start.indirect, result.indirect))


def _left(before: Energies, after: Energies) -> float:
    # The estimate of the noise is not exact, so a part of it always counts as residual.
    floor = 0.2 * after.noise + 1e-9 * after.observed
    return (max(after.residual - after.noise, 0) + floor) / (
        max(before.residual - before.noise, 0) + floor or 1
    )


def _progress(case: Case) -> Iterator[Reason]:
    if case.before is None or case.start is None:
        return
    shots = [shot for shot in case.before.by_shot if shot not in case.held_out]
    case.figures["residual_left"] = left = _residual_left(case, shots)
    if case.evidence.of(shots).whole.residual <= 1e-8 * case.evidence.of(shots).whole.observed:
        return  # the start was exact
    if left > _WORSE and 1 - case.evidence.of(shots).whole.explained > _NEGLIGIBLE:
        yield Reason(
            "failed" if case.evidence.of(shots).whole.explained < 0.5 else "doubtful",
            "The result fits the data worse than the start does. Check the wavelet and the geometry, and "
            "give more passes or a shorter step.",
        )
    elif left > _MOST_LEFT and not case.is_windowed:  # a tomogram leaves little to gain
        yield Reason(
            "doubtful",
            f"The result fits hardly better than the start: {_percent(left)} of the residual's energy is "
            "left. So the data do not support its changes. Give more passes. If that does not help, what is "
            "left is noise or physics that the model lacks, and the start is as good.",
        )
    elif left > _MOST_LEFT_IN_NOISE and not case.is_windowed and _gained_only_noise(case, shots):
        yield Reason(
            "doubtful",
            f"{_percent(left)} of the residual's energy is left, and outside the direct wave the fit has "
            "gained no more than fitting the noise would give. So the model's changes may be mostly noise. "
            "Use more shots or fewer passes, or give a penalty or tv.",
        )


def _gained_only_noise(case: Case, shots: Sequence[int]) -> bool:
    """Return whether the residual outside the direct wave fell by no more than it can by chance."""
    assert case.before is not None
    start, result = case.before.of(shots).indirect, case.evidence.of(shots).indirect
    return result.noise > 0 and start.residual - result.residual < _FITTED_NOISE * result.noise


def _held_out(case: Case) -> Iterator[Reason]:
    if not case.held_out:
        return
    held, fitted = case.evidence.of(case.held_out), case.evidence.of(case.fitted)
    case.figures |= {"held_out_explained": held.whole.explained, "held_out_correlation": held.correlation}
    text = (
        f"Held out were {listed('shot', list(case.held_out))}. The model explains "
        f"{_explained(held.whole.explained)} of their signal, and their traces correlate at "
        f"{held.correlation:.3f}"
    )
    overfitted = held.windows_off > 2 * max(fitted.windows_off, _MOST_WINDOWS_OFF)
    if case.before is not None:
        before = case.before.of(case.held_out)
        case.figures["held_out_explained_before"] = before.whole.explained
        case.figures["held_out_correlation_before"] = before.correlation
        text += f", against {_explained(before.whole.explained)} and {before.correlation:.3f} in the start"
        overfitted |= _residual_left(case, case.held_out) > 1 and held.correlation < before.correlation
    if overfitted:
        advice = (
            "So the model does not predict data that it has not seen. Smooth more, or give a penalty or tv."
        )
        yield Reason("doubtful", f"{text}. {advice}")
    else:
        yield Reason("good", f"{text}.")


def _first_few(reasons: list[Reason], what: str) -> Iterator[Reason]:
    yield from reasons[:_MOST_FAULTS]
    if rest := reasons[_MOST_FAULTS:]:
        yield Reason(rest[0].level, f"{len(rest)} more such faults were found in {what}.")


def _shots(case: Case) -> Iterator[Reason]:
    reasons = []
    for fault in shot_faults(case.evidence):
        if case.normalised and fault.text.startswith("mis-scaled"):
            continue
        if case.matched and "dead" not in fault.text:
            # With picks the wavelets are frozen, so the fault is what they have left.
            remark = "Look at its picks." if case.is_windowed else "Its estimated wavelet allows for that."
            reasons.append(Reason("good", f"{fault.subject} is {fault.text}. {remark}"))
        else:
            estimate = keyword("estimate_wavelet", True)
            advice = f"Correct it, leave it out of shots, or give {estimate}."
            reasons.append(Reason("doubtful", f"{fault.subject} is {fault.text}. {advice}"))
    yield from _first_few(sorted(reasons, key=lambda reason: reason.level == "good"), "other shots")


def _channels(case: Case) -> Iterator[Reason]:
    channels, singles = trace_faults(case.evidence)
    advice = "Correct those traces, or set them to zero, which leaves them out."
    yield from _first_few(
        [Reason("doubtful", f"{fault.subject} is {fault.text}. {advice}") for fault in channels],
        "other channels",
    )
    # A few odd traces are usual, and matter only if they are a large part of what the inversion works on.
    singles.sort(key=lambda fault: -fault.residual)
    matter = sum(fault.residual for fault in singles) > _ODD_TRACES_MATTER
    yield from _first_few(
        [
            Reason("doubtful" if matter else "good", f"{fault.subject}: {fault.text}. {advice}")
            for fault in singles
        ],
        "other traces",
    )


def _bounds(case: Case) -> Iterator[Reason]:
    if case.bounds is None:
        return
    vp, case.figures["at_bound"] = case.model.vp, 0.0
    for name, bound in zip(("lower", "upper"), case.bounds, strict=True):
        cells = case.free & (np.abs(vp - bound.astype(vp.dtype)) <= 1e-4 * vp)
        if case.start is not None:
            cells &= vp != case.start
        share = float(cells.sum() / max(case.free.sum(), 1))
        case.figures["at_bound"] += share
        if share > _MOST_AT_BOUND:
            yield Reason(
                "doubtful",
                f"{_percent(share)} of the cells are at their {name} bound, within {case.where(cells)}. "
                "Widen the bounds if the rock can be so. Otherwise the inversion has run away there.",
            )


def _coverage(case: Case) -> Iterator[Reason]:
    count = max(case.free.sum(), 1)
    unseen = case.free & (case.coverage < REFLECTED / 2)
    shares = float((case.free & case.transmitted).sum() / count), float(unseen.sum() / count)
    case.figures |= {"transmitted": shares[0], "unseen": shares[1]}
    text = f"The coverage: transmitted waves cross {_percent(shares[0])} of the cells"
    if shares[1] >= 0.01:
        text += f", and the data see nothing of {_percent(shares[1])}, within {case.where(unseen)}"
    if sum(shares) < 0.99:
        text += ". In the rest, only reflections constrain the model"
    yield Reason("good", f"{text}.")


def _trend(case: Case) -> Iterator[Reason]:
    """Question large changes of the smooth velocity, which only transmitted waves can vouch for."""
    if case.start is None:
        return
    vp, inside = case.model.vp, case.free & case.transmitted
    wavelength = float(vp.mean(where=case.free, dtype=float)) / case.evidence.frequency
    relative = vp / np.where(case.free, case.start, vp) - 1
    change = gaussian_filter(relative, 0.25 * wavelength / np.array(case.model.spacing))
    outside = case.free & ~case.transmitted
    case.figures["trend_change"] = found = float(np.sqrt(np.sum(change[inside] ** 2) / max(inside.sum(), 1)))
    # If a start is too fast or too slow throughout, the other cells may rightly follow the transmitted ones.
    shift_inside, shift_outside = (
        float(change[cells].sum() / max(cells.sum(), 1)) for cells in (inside, outside)
    )
    follows = (change * shift_inside > 0) & (np.abs(change) < abs(shift_inside) + _LARGE_CHANGE / 2)
    strayed = outside & (np.abs(change) > _LARGE_CHANGE) & ~follows
    not_followed = float(np.sqrt(np.sum((change[inside] - shift_outside) ** 2) / max(inside.sum(), 1)))
    advice = "Use longer offsets or lower frequencies, improve the start, or hold those cells with a mask."
    # The start's error that the hidden cells may still have, times how much of the model they are.
    risk, explained = not_followed * outside.sum() / max(inside.sum(), 1), _telling(case.evidence).explained
    if strayed.sum() > _MOST_CHANGED * case.free.sum():
        yield Reason(
            "doubtful",
            f"The smooth velocity changed by over {_percent(_LARGE_CHANGE)} within {case.where(strayed)}, "
            f"where there is no coverage by transmitted waves to constrain it. {advice}",
        )
    elif found > _NOTABLE_CHANGE and risk > _HIGH_RISK:
        yield Reason(
            "doubtful",
            f"The start was {_percent(found)} off where transmitted waves could correct it. It may be as far "
            f"off in the other {_percent(outside.sum() / case.free.sum())} of the cells, within "
            f"{case.where(outside)}, where they give no coverage. {advice}",
        )
    elif (
        found > _NOTABLE_CHANGE and risk > _HIGH_RISK / 2 and _LEAST_EXPLAINED <= explained < _WELL_EXPLAINED
    ):
        yield Reason(
            "doubtful",
            f"The smooth velocity changed by {_percent(found)}, but {_percent(1 - explained)} of the signal "
            "is still not explained. Give more passes. If that does not help, the change may stand in for "
            "anisotropy.",
        )
