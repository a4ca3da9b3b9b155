"""How an FWI run spends its budget: its bands, their lengths, and the shots of each iteration."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...survey import Survey
from ..comparison import SKIPPED, Comparison

PASSES = 15
_STEPS = 200  # of a stochastic run; more of them, on fewer shots, gain little
# Corners relative to the data's centre frequency. Even a good start gains from one cheap low band.
_HIGHEST, _LOWER, _WIDEST = 0.7, 0.8, 1.6
_LEAST_ENERGY, _FEWEST_PERIODS = 1e-3, 2.0  # of the data below a corner, and of a corner in the record
_TOLERATED = 0.03  # share of first arrivals that may be missed in the first band
# Periods by which a step may move an arrival at the record's end, for a start that is in phase up to the
# centre frequency. One that is further off gets bolder steps, up to the second figure.
_SHIFT, _BOLDEST = 0.1, 0.4
UNBOUND = 0.6  # the same, for a loss that has no cycle to skip


@dataclass(frozen=True)
class Schedule:
    """A budget counts shot gradients if the run is given passes, and else iterations."""

    frequencies: list[float | None]  # each band's corner
    ends: list[float]  # the budget at which each band but the last is over
    batch: int
    shift: float | None = None  # see _SHIFT; None for a run that chooses nothing

    def band(self, spent: float) -> int:
        return bisect.bisect_right(self.ends, spent)


def stochastic_batch(nshots: int, passes: float) -> int:
    """Even, for two cores, unless that would leave too few steps."""
    total = nshots * passes
    return min(1 if total < 100 else 2 * max(round(total / _STEPS / 2), 1), nshots)


def random_batch(shots: Sequence[int], size: int, seed: int, iteration: int) -> list[int]:
    """Shots drawn afresh for an iteration; they depend on nothing but the arguments."""
    drawn = np.random.default_rng([seed, iteration]).choice(len(shots), size, replace=False)
    return sorted(shots[index] for index in drawn)


def dealt_batch(shots: Sequence[int], size: int, seed: int, iteration: int) -> list[int]:
    """An iteration's hand, when each pass deals out all shots in hands of at most `size`."""
    hands = math.ceil(len(shots) / size)
    deal, hand = divmod(iteration, hands)
    drawn = np.random.default_rng([seed, deal]).permutation(len(shots))[hand::hands]
    return sorted(shots[index] for index in drawn)


def safe_corner(comparison: Comparison, survey: Survey) -> float | None:
    """The highest corner below which the start is in phase, or else nearest to that. None if none serves."""
    frequency, power = comparison.spectrum()
    lowest = max(
        frequency[np.searchsorted(np.cumsum(power), _LEAST_ENERGY * power.sum())],
        _FEWEST_PERIODS / (survey.nt * survey.dt),
    )
    top, shares = _HIGHEST * comparison.centre(), {}
    for corner in (_rounded(top * _LOWER**k) for k in itertools.count()):
        if corner < lowest:
            break
        shares[corner] = comparison.skipped(corner)
        if shares[corner] <= _TOLERATED:
            return corner
    least = min(shares.values(), default=1.0)
    if least > SKIPPED:  # the share no longer tells how far off the start is
        return min(shares, default=None)
    # Below the noise, lower is no better.
    return max(corner for corner, share in shares.items() if share <= least + _TOLERATED)


def boldness(safe: float | None, centre: float) -> float:
    """The `Schedule.shift` for a start that is in phase below `safe`."""
    return min(_SHIFT * centre / (safe or _HIGHEST * centre), _BOLDEST)


def corners(safe: float | None, centre: float, most: int) -> list[float]:
    """At most `most` corners, from the safe one up toward the centre frequency."""
    if safe is None or most < 1:
        return []
    count = 1 + math.ceil(math.log(_HIGHEST * centre / safe) / math.log(_WIDEST) - 0.15)
    return [_rounded(f) for f in np.geomspace(safe, _HIGHEST * centre, min(count, most))]


def _rounded(frequency: float) -> float:
    return float(f"{frequency:.2g}")
