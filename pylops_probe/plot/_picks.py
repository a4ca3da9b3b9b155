"""Pictures of first-break picks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._checks import shaped
from ..picks import Picks, check_picks, offsets_of
from ._common import own_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def picks(
    picks: Picks, *, times: ArrayLike | None = None, title: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the picks' times against their offsets, coloured by shot.

    Parameters
    ----------
    picks : Picks
    times : array_like, shape (n,), optional
        A model's times in s, such as a tomogram's, to draw behind them.
    title : str, optional
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    offsets, ax = offsets_of(check_picks(picks)), own_axes(ax, (6.5, 4.5))
    picked = np.isfinite(picks.times)
    if times is not None:
        modelled = 1e3 * shaped(times, "times", picks.times.shape)
        ax.plot(
            offsets[picked],
            modelled[picked],
            "+",
            color="0.6",
            ms=5,
            label="Modelled",
            zorder=0,
            rasterized=True,
        )
        ax.legend(loc="upper right")
    dots = ax.scatter(
        offsets[picked], 1e3 * picks.times[picked], 8, picks.shots[picked], cmap="turbo", rasterized=True
    )
    ax.figure.colorbar(dots, cax=ax.inset_axes((1.02, 0, 0.025, 1)), label="Shot")
    ax.set(xlabel="Offset (m)", ylabel="Time (ms)", title="First breaks" if title is None else title)
    ax.set_ylim(max(ax.get_ylim()), 0)
    return ax
