"""Questioning a model that was read without an error, but does not look like the earth."""

from __future__ import annotations

import math

import numpy as np

from ..._checks import Array
from ..._wording import keyword
from .._findings import Findings

_SAMPLE = 200_000  # values; enough to judge by, whatever the model's size


def depth_axis(vp: Array) -> int | None:
    """Return the axis along which velocity clearly grows, while it hardly changes along the others."""
    profiles = [vp.mean(tuple(set(range(vp.ndim)) - {axis}), dtype=float) for axis in range(vp.ndim)]
    spreads = [float(profile.std()) for profile in profiles]
    axis = int(np.argmax(spreads))
    half = len(profiles[axis]) // 2
    growth = profiles[axis][-half:].mean() - profiles[axis][:half].mean() if half else 0
    return axis if growth > spreads[axis] > 3 * sorted(spreads)[-2] else None


def _change(values: Array, lag: int) -> float:
    """Return the mean difference between entries that are `lag` apart along the first axis."""
    starts = np.arange(len(values) - lag)
    if starts.size * values[0].size > _SAMPLE:
        starts = np.random.default_rng(0).choice(starts, max(16, _SAMPLE // values[0].size))
    return float(np.abs(values[starts + lag] - values[starts]).mean()) if starts.size else 0.0


def _divisors(count: int) -> list[int]:
    """Return the divisors of `count` in rising order, but for 1 and itself."""
    small = [n for n in range(2, math.isqrt(count) + 1) if count % n == 0]
    return sorted({*small, *(count // n for n in small)})


def check_shape(values: Array, findings: Findings) -> bool:
    """Warn if bare values, in their stored order, repeat at another size than the one that they were given.

    Return whether they do.
    """
    given_sizes: list[tuple[str, Array, int]] = [("fastest", values.ravel(), values.shape[-1])]
    if values.ndim == 3:
        given_sizes.append(("middle", values.reshape(-1, values.shape[-1]), values.shape[1]))
    for name, entries, given in given_sizes:
        period = _better_period(entries, given, noise=0.002 * abs(values.mean()))
        if period:
            findings.doubt(
                "shape",
                f"It looks scrambled: it is far smoother with {period} cells, not {given}, along its {name} "
                "axis, as if sizes were swapped. Check shape= and axes=.",
            )
            return True
    return False


def _better_period(entries: Array, given: int, noise: float) -> int | None:
    """Return a period at which entries repeat far better than at the `given` one, if there is one."""
    change_as_given = _change(entries, given)
    if change_as_given <= noise:
        return None
    # Rows that line up as they are given may still hold a pattern, as a checkerboard does.
    lined_up = change_as_given < 0.9 * min(_change(entries, given - 1), _change(entries, given + 1))
    for period in _divisors(len(entries)):
        # Close neighbours are alike in any case, so a true period must also beat its half.
        to_beat = min(change_as_given, _change(entries, period // 2))
        repeats = period > 2 and 3 * _change(entries, period) < to_beat
        if repeats and (not lined_up or _jumps_after(entries, period)):
            return period
    return None


def falls_with_depth(values: Array) -> tuple[float, float] | None:
    """Return the means of the top and bottom quarters, if values clearly fall along their last axis."""
    profile = values.mean(tuple(range(values.ndim - 1)), dtype=float)
    quarter = max(1, len(profile) // 4)
    top, bottom = profile[:quarter].mean(), profile[-quarter:].mean()
    falls = len(profile) > 3 and top > 1.1 * bottom and np.corrcoef(profile, range(len(profile)))[0, 1] < -0.6
    return (top, bottom) if falls else None


def turned_over(axes: str) -> str:
    """Return the keyword `axes` that reads the depth axis the other way round."""
    return axes.replace("-z", "z") if "-z" in axes else axes.replace("z", "-z")


def check_earth(vp: Array, stored: str, findings: Findings) -> None:
    """Warn of a velocity that looks upside down, or scrambled. Its axes were `stored` in that order."""
    if ends := falls_with_depth(vp):
        findings.doubt(
            "upside_down",
            f"It looks upside down: velocity falls from {ends[0]:.0f} m/s at the top to {ends[1]:.0f} m/s at "
            f"the bottom. If the deepest cells come first, flip it with axes='{turned_over(stored)}'.",
        )
    columns = vp.reshape(-1, vp.shape[-1])[:, :: max(1, vp.shape[-1] // 32)]
    if vp.ndim == 2 and (period := _sections(columns)):
        findings.doubt(
            "shape",
            f"It looks like a cube: its {len(vp)} columns start afresh every {period}. If so, give "
            f"{keyword('shape', (len(vp) // period, period, vp.shape[-1]))} and axes='xyz', or swap x and y "
            "in both.",
        )
    elif len(columns) >= 16:
        near, far = _change(columns, 1), _change(columns, len(columns) // 3)
        if near > 0.03 * vp.mean(dtype=float) and near > 0.8 * far:
            findings.doubt(
                "shape",
                f"It looks scrambled: neighbouring columns differ by {near:.0f} m/s, and distant ones by "
                f"{far:.0f} m/s. Check shape=, axes= and the order of the traces.",
            )


def _jumps_after(values: Array, period: int) -> bool:
    """Return whether entries change more from one run of `period` to the next than anywhere within one."""
    part = values[: period * max(4, _SAMPLE // (period * values[0].size))]
    jumps = np.abs(np.diff(part, axis=0)).reshape(len(part) - 1, -1).mean(axis=1)
    within = np.append(jumps, 0).reshape(-1, period)[:, :-1].mean(axis=0).max()
    return bool(np.median(jumps[period - 1 :: period]) > 1.15 * within)


def _sections(columns: Array) -> int | None:
    """Return the length of the sections that a line of columns is made of, if it starts afresh after each."""
    for period in _divisors(len(columns)):
        if period <= 3 or len(columns) <= 3 * period:
            continue
        if 2 * _change(columns, period) < _change(columns, period // 2) and _jumps_after(columns, period):
            return period
    return None
