"""What all pictures share."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._checks import Array, Keywords, positive

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage


def own_axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def edges(start: float, step: float, count: int) -> tuple[float, float]:
    return start - step / 2, start + step * (count - 0.5)


def centred(values: Array, clip: float, style: Keywords) -> Keywords:
    if not 50 <= positive(clip, "clip") <= 100:
        raise ValueError(f"clip is a percentile from 50 to 100, such as 99, got {clip!r}.")
    if "norm" in style:
        return {"cmap": "gray"} | style
    # Muted zones and dead traces would pull the percentile down to zero.
    live = np.abs(values[values != 0], dtype=float)
    limit = style.get("vmax") or (float(np.percentile(live, clip)) if live.size else 1.0)
    return {"cmap": "gray", "vmin": -limit, "vmax": limit} | style


def draw(
    ax: Axes,
    values: Array,
    across: tuple[float, float],
    down: tuple[float, float],
    label: str | None,
    style: Keywords,
) -> AxesImage:
    """Draw values whose first axis runs across, and a colour bar if there is a `label` for it."""
    picture = ax.imshow(values.T, origin="upper", extent=(*across, down[1], down[0]), **style)
    if label is not None:
        # An inset keeps the bar as tall as the picture, whatever its aspect.
        ax.figure.colorbar(picture, cax=ax.inset_axes((1.02, 0, 0.025, 1)), label=label)
    ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    return picture
