"""The picture of an inversion's progress."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import Array, Keywords, real_array
from ..inversion.history import FWIResult
from ._common import own_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def convergence(
    misfits: Sequence[float] | Array | FWIResult,
    *,
    relative: bool = True,
    label: str | None = None,
    title: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw the misfit against the iteration, on a logarithmic scale where it is positive.

    Of an inversion's result it marks the frequency bands.

    Parameters
    ----------
    misfits : sequence of float, or an inversion's result
        The values, or a result whose ``history`` holds records with a ``misfit``.
    relative : bool, optional
        Divide by the first value, or by each band's.
    label : str, optional
        Name in the legend, for comparing runs on one `ax`.
    title : str, optional
    ax : matplotlib.axes.Axes, optional
    **style
        Passed to ``plot``, such as `color`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    from matplotlib.ticker import EngFormatter, MaxNLocator

    records = getattr(misfits, "history", misfits)
    if not np.iterable(records):
        raise ValueError(f"misfits must be a sequence of values or an inversion's result, got {misfits!r}.")
    values = real_array([getattr(record, "misfit", record) for record in records], "misfits", float)
    if values.ndim != 1 or not values.size:
        raise ValueError(f"misfits has shape {values.shape}; it needs one value for each iteration.")
    if relative:  # batches may differ in size
        values = values / [len(getattr(record, "shots", None) or [0]) for record in records]
    bands: list[float | None] = [getattr(record, "frequency", None) for record in records]
    starts = [0, *(i for i in range(1, len(bands)) if bands[i] != bands[i - 1]), len(bands)]
    relative = relative and values[starts[:-1]].min() > 0
    ax = own_axes(ax, (5.5, 3.5))
    style.setdefault("marker", ".")
    # Misfits of different bands are not comparable, so no line joins them.
    for number, (first, stop) in enumerate(itertools.pairwise(starts)):
        part = values[first:stop] / (values[first] if relative else 1)
        (line,) = ax.plot(range(first, stop), part, label=None if number else label, **style)
        style["color"] = line.get_color()
        if any(bands):
            ax.axvspan(first - 0.5, stop - 0.5, color="0.5", alpha=0.15 * (number % 2), lw=0)
            corner = bands[first]
            name = "full" if corner is None else f"< {EngFormatter('Hz')(corner)}"
            place: Keywords = {"ha": "center", "va": "bottom", "transform": ax.get_xaxis_transform()}
            ax.text((first + stop - 1) / 2, 0.02, name, fontsize="small", **place)
    first_misfit = "band's first" if any(bands) else "first misfit"
    ax.set(xlabel="Iteration", ylabel=f"Misfit / {first_misfit}" if relative else "Misfit")
    ax.set_yscale("log" if values.min() > 0 else "linear")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(True, which="both", alpha=0.3)
    if title:
        ax.set_title(title)
    if label:
        ax.legend()
    return ax
