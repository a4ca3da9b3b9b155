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
from .coarse import Grid

PASSES = 15
_STEPS = 200  # of a stochastic run; more of them, on fewer shots, gain little
# The highest corner, over the data's centre frequency. Even a good start gains from one cheap low band.
_HIGHEST = 0.7
_LOWER = 0.8  # the ratio of each corner that is tried to the one before
_WIDEST = 1.6  # the largest ratio of one band's corner to that of the band before
_LEAST_ENERGY = 1e-3  # the fraction of the data's that must lie below a corner
_CLEAR_OF_NOISE = 1.1  # the least ratio of a corner to the frequency at which signal and noise are equal
_FEWEST_PERIODS = 2.0  # of a corner frequency, in the record
_TOLERATED = 0.03  # share of first arrivals that may be missed in the first band
# Periods by which a step may move an arrival at the record's end, for a start that is in phase up to the
# centre frequency. One that is further off gets bolder steps, up to the second figure.
_SHIFT, _BOLDEST = 0.1, 0.4
UNBOUND = 0.6  # the same, for a loss that has no cycle to skip


@dataclass(frozen=True)
class Band:
    """What was chosen on entering a band.

    It is saved under these names, so that a run goes on as it began.
    """

    shape: Sequence[int]  # of the grid on which the waves run
    layer: int  # the cells of its PML
    snapshots: bool  # whether they stand in for the default storage
    smoothing: float  # of the updates, in m
    max_step: float  # Adam's, relative to the velocity
    decay: int  # the iterations over which Adam's step falls
    # Version 2 of saved runs lacks the rest.
    stencil: str = "taylor"
    order: int | None = None  # of the stencil; None is the user's
    slowest: float | None = None  # the velocity in m/s to which it is fitted
    decimation: int = 1  # the samples of the data that one stands for
    moving_box: bool = True  # False where finding it would take longer than it saves

    @property
    def grid(self) -> Grid:
        return Grid(tuple(self.shape), self.layer, self.stencil, self.order)


@dataclass(frozen=True)
class Schedule:
    """The stages of a run: one for each band, from the lowest up. It is saved under these names.

    Attributes
    ----------
    frequencies : list
        Each band's corner in Hz. The last is None, for the full band.
    ends : list
        How much of the `Budget` is spent when each band but the last is over.
    batch : int
        The shots in an iteration.
    shift : float or None
        The periods by which one step may move an arrival at the record's end. It is None in manual FWI.
    """

    frequencies: list[float | None]
    ends: list[float]
    batch: int
    shift: float | None = None

    def band(self, spent: float) -> int:
        """Return the number of the band that is due."""
        return bisect.bisect_right(self.ends, spent)


def stochastic_batch(nshots: int, passes: float | None) -> int:
    """Return the size of Adam's batches. It is even, for two cores, unless that would leave too few steps."""
    gradients = nshots * (passes or PASSES)
    if gradients < 100:
        return 1
    return min(2 * max(round(gradients / _STEPS / 2), 1), nshots)


def random_batch(shots: Sequence[int], size: int, seed: int, iteration: int) -> list[int]:
    """Draw an iteration's shots afresh. They depend on nothing but the arguments."""
    drawn = np.random.default_rng([seed, iteration]).choice(len(shots), size, replace=False)
    return sorted(shots[index] for index in drawn)


def shuffled_batch(shots: Sequence[int], size: int, seed: int, iteration: int) -> list[int]:
    """Return an iteration's shots, when each pass shuffles all shots and splits them into batches."""
    batches_in_pass = math.ceil(len(shots) / size)
    pass_number, batch = divmod(iteration, batches_in_pass)
    drawn = np.random.default_rng([seed, pass_number]).permutation(len(shots))[batch::batches_in_pass]
    return sorted(shots[index] for index in drawn)


def safe_corner(comparison: Comparison, survey: Survey) -> float | None:
    """Return the highest corner frequency below which the start is not cycle-skipped.

    If there is none, return that which comes nearest, or None if the data hold no low frequencies to try.
    """
    frequency, power = comparison.spectrum()
    lowest = max(
        frequency[np.searchsorted(np.cumsum(power), _LEAST_ENERGY * power.sum())],
        _FEWEST_PERIODS / (survey.nt * survey.dt),
        _CLEAR_OF_NOISE * comparison.lowest_clear(),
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
    """Return the `Schedule.shift` for a start that is in phase below `safe`."""
    return min(_SHIFT * centre / (safe or _HIGHEST * centre), _BOLDEST)


def bolder_for_shear(shift: float, explained: float) -> float:
    """Return the `boldness` of an elastic run, whose start has `explained` this share of the data.

    The first arrivals, by which `safe` is judged, say nothing of how far off the S waves are. The residual
    does, so the steps are up to twice as long for a start that explains little.
    """
    return min(shift * (2 - max(explained, 0)), max(shift, _BOLDEST))


def corners(safe: float | None, centre: float, most: int) -> list[float]:
    """Return at most `most` corner frequencies, from the safe one up toward the centre frequency."""
    if safe is None or most < 1:
        return []
    count = 1 + math.ceil(math.log(_HIGHEST * centre / safe) / math.log(_WIDEST) - 0.15)
    return [_rounded(f) for f in np.geomspace(safe, _HIGHEST * centre, min(count, most))]


def _rounded(frequency: float) -> float:
    return float(f"{frequency:.2g}")
