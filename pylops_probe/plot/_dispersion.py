"""The picture of surface waves' dispersion."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import Keywords
from ..fitting.dispersion import Dispersion
from ._common import own_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RIDGE = 0.8  # of each frequency's highest value: where the outline of a modelled image runs


def dispersion(
    observed: Dispersion,
    modelled: Dispersion | None = None,
    *,
    title: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw a dispersion image with its curve, and the outline of another over it.

    Where the outline misses the bright ridge, the model's vs is wrong at a third of that wavelength.

    Parameters
    ----------
    observed : Dispersion
        From `pylops_probe.dispersion`. It is drawn in colour, each frequency scaled to its highest value.
    modelled : Dispersion, optional
    title : str, optional
    ax : matplotlib.axes.Axes, optional
    **style
        Passed to ``pcolormesh``, such as `cmap`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not all(isinstance(image, Dispersion) for image in (observed, modelled or observed)):
        raise ValueError("Give what pp.dispersion(data, survey) returns, not the traces themselves.")

    def scaled(image: Dispersion) -> tuple[Any, ...]:
        return image.frequencies, image.velocities, image.values.T / image.values.max(axis=1)

    ax = own_axes(ax, (6.5, 4.5))
    colours: Keywords = {"cmap": "viridis", "vmin": 0, "vmax": 1}
    picture = ax.pcolormesh(*scaled(observed), **colours | style)
    ax.figure.colorbar(picture, cax=ax.inset_axes((1.02, 0, 0.025, 1)), label="Observed, over its peak")
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    ax.plot(observed.frequencies, observed.curve, "k.", ms=4, label="Observed curve")
    if modelled is not None:
        ax.contour(*scaled(modelled), [_RIDGE], colors="red", linewidths=1)
        ax.plot(np.nan, np.nan, "r", lw=1, label="Modelled ridge")
    ax.set(xlabel="Frequency (Hz)", ylabel="Phase velocity (m/s)", **limits)
    ax.set_title("Dispersion" if title is None else title)
    ax.legend(loc="upper right", fontsize="small")
    return ax
