"""Pictures of models, images, gathers and convergence.

Each function draws on `ax`, or on a new figure, and returns the Axes. None shows or saves the figure.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, positive, real_array, shaped
from .model import Model, check_model
from .survey import Survey, shot_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["convergence", "gather", "image", "model"]


def model(
    model: Model,
    *,
    survey: Survey | None = None,
    y: float | None = None,
    title: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw a velocity model.

    Parameters
    ----------
    model : Model
    survey : Survey, optional
        Sources and receivers to mark; in 3D they are projected on the slice.
    y : float, optional
        Position in m of the vertical slice through a 3D model. The default is the middle.
    title : str, optional
    ax : matplotlib.axes.Axes, optional
    **style
        Passed to ``imshow``, such as `cmap`, or `vmin` and `vmax` in m/s.

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_model(model)
    values, where = _slice(model.vp, model, y)
    ax = _section(values, model, "Velocity (m/s)", _join(title, where), ax, {"cmap": "viridis"} | style)
    if survey is not None:
        spreads = {id(spread): spread for spread in survey.receivers}.values()
        receivers = np.unique(np.concatenate([spread[:, [0, -1]] for spread in spreads]), axis=0)
        ax.plot(*receivers.T, "v", color="white", mec="black", mew=0.3, ms=4, label="Receivers")
        ax.plot(*survey.sources[:, [0, -1]].T, "*", color="red", mec="black", mew=0.3, ms=9, label="Sources")
        ax.legend(loc="lower right", fontsize="small")
    return ax


def image(
    image: ArrayLike,
    model: Model,
    *,
    clip: float = 99.0,
    y: float | None = None,
    label: str = "Amplitude",
    title: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw a migrated image, a gradient or a model update, on a scale centred on zero.

    Parameters
    ----------
    image : array_like
        Shaped like `model`, or flattened.
    model : Model
        Gives the grid.
    clip : float, optional
        Percentile of the non-zero magnitudes at which the colours saturate; 100 clips nothing.
    y : float, optional
        Position in m of the vertical slice through a 3D image. The default is the middle.
    label : str, optional
        Text beside the colour bar.
    title : str, optional
    ax : matplotlib.axes.Axes, optional
    **style
        Passed to ``imshow``, such as `cmap`, `vmin` and `vmax`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_model(model)
    values, where = _slice(shaped(image, "image", model.shape), model, y)
    return _section(values, model, label, _join(title, where), ax, _centred(values, clip, style))


def gather(
    data: Any,
    survey: Any,
    *,
    shot: int = 0,
    clip: float = 98.0,
    title: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw one shot's traces, with time running down.

    The horizontal axis is the receivers' x where they are evenly spaced along it, else their index.

    Parameters
    ----------
    data : array_like, shape (ntraces, nt) or (nreceivers, nt)
        All of the survey's traces, of which only this shot's are read, or this shot's alone.
    survey : Survey or pylops_probe.io.Shots
        Gives the receivers and the time axis.
    shot : int, optional
        Index of the shot.
    clip : float, optional
        Percentile of the non-zero magnitudes at which the colours saturate; 100 clips nothing.
    title : str, optional
    ax : matplotlib.axes.Axes, optional
    **style
        Passed to ``imshow``, such as `cmap`, `vmin` and `vmax`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not hasattr(survey, "receivers"):
        raise ValueError(f"survey must be a Survey or what read_shots returns, got {type(survey).__name__}.")
    counts = [len(spread) for spread in survey.receivers]
    if not -len(counts) <= shot < len(counts):
        raise ValueError(f"There is no shot {shot}: the survey's shots are 0 to {len(counts) - 1}.")
    shot %= len(counts)
    nt = survey.nt if isinstance(survey, Survey) else survey.data.shape[1]
    data = data if hasattr(data, "shape") else np.asarray(data)
    if tuple(data.shape) == (sum(counts) * nt,):
        data = data.reshape(-1, nt)
    if tuple(data.shape) == (sum(counts), nt):
        data = data[shot_rows(survey.receivers)[shot]]
    traces = shaped(data, "data", (counts[shot], nt))

    x = survey.receivers[shot][:, 0]
    step = (x[-1] - x[0]) / max(len(x) - 1, 1)
    even = step != 0 and np.abs(x - x[0] - step * np.arange(len(x))).max() < 0.25 * abs(step)
    across = _edges(x[0], step, len(x)) if even else _edges(0, 1, len(x))
    ax = _axes(ax, (5.5, 5.5))
    options = {"aspect": "auto"} | _centred(traces, clip, style)
    _draw(ax, traces, across, _edges(survey.t0, survey.dt, nt), "Amplitude", options)
    ax.set(xlim=sorted(across), xlabel="Receiver x (m)" if even else "Receiver index", ylabel="Time (s)")
    ax.set_title(f"Shot {shot}" if title is None else title)
    return ax


def convergence(
    misfits: Any,
    *,
    relative: bool = True,
    label: str | None = None,
    title: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw the misfit against the iteration, on a logarithmic scale where it is positive.

    Parameters
    ----------
    misfits : sequence of float, or an inversion's result
        The values, or a result whose ``history`` holds records with a ``misfit``.
    relative : bool, optional
        Divide by the first value.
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
    from matplotlib.ticker import MaxNLocator

    records = getattr(misfits, "history", misfits)
    if not np.iterable(records):
        raise ValueError(f"misfits must be a sequence of values or an inversion's result, got {misfits!r}.")
    values = real_array([getattr(record, "misfit", record) for record in records], "misfits", float)
    if values.ndim != 1 or not values.size:
        raise ValueError(f"misfits has shape {values.shape}; it needs one value for each iteration.")
    relative = relative and values[0] > 0
    ax = _axes(ax, (5.5, 3.5))
    style.setdefault("marker", ".")
    ax.plot(values / values[0] if relative else values, label=label, **style)
    ax.set(xlabel="Iteration", ylabel="Misfit / first misfit" if relative else "Misfit")
    ax.set_yscale("log" if values.min() > 0 else "linear")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(True, which="both", alpha=0.3)
    if title:
        ax.set_title(title)
    if label:
        ax.legend()
    return ax


def _axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def _join(*parts: str | None) -> str:
    return ", ".join(part for part in parts if part)


def _edges(start: float, step: float, count: int) -> tuple[float, float]:
    return start - step / 2, start + step * (count - 0.5)


def _slice(values: Array, model: Model, y: float | None) -> tuple[Array, str]:
    if model.ndim == 2:
        if y is not None:
            raise ValueError("y chooses a slice of a 3D model, but this one is 2D: leave it out.")
        return values, ""
    first, last = model.extent[1]
    if y is not None and not first <= y <= last:
        raise ValueError(f"y = {y:g} m is outside the model, which spans {first:g} to {last:g} m.")
    index = model.shape[1] // 2 if y is None else round((y - first) / model.spacing[1])
    return values[:, index], f"y = {first + index * model.spacing[1]:.10g} m"


def _centred(values: Array, clip: float, style: dict[str, Any]) -> dict[str, Any]:
    if not 50 <= positive(clip, "clip") <= 100:
        raise ValueError(f"clip is a percentile from 50 to 100, such as 99, got {clip!r}.")
    if "norm" in style:
        return {"cmap": "gray"} | style
    # Muted zones and dead traces would pull the percentile down to zero.
    live = np.abs(values[values != 0], dtype=float)
    limit = style.get("vmax") or (float(np.percentile(live, clip)) if live.size else 1.0)
    return {"cmap": "gray", "vmin": -limit, "vmax": limit} | style


def _section(
    values: Array, model: Model, label: str, title: str, ax: Axes | None, style: dict[str, Any]
) -> Axes:
    across, down = (_edges(model.origin[i], model.spacing[i], model.shape[i]) for i in (0, -1))
    ratio = (down[1] - down[0]) / (across[1] - across[0])
    ax = _axes(ax, (8, float(np.clip(6.2 * ratio, 1.6, 6)) + 1))
    _draw(ax, values, across, down, label, {"aspect": "equal" if 0.15 < ratio < 3 else "auto"} | style)
    ax.set(xlabel="x (m)", ylabel="Depth (m)")
    if title:
        ax.set_title(title)
    return ax


def _draw(
    ax: Axes,
    values: Array,
    across: tuple[float, float],
    down: tuple[float, float],
    label: str,
    style: dict[str, Any],
) -> None:
    picture = ax.imshow(values.T, origin="upper", extent=(*across, down[1], down[0]), **style)
    # An inset keeps the bar as tall as the picture, whatever its aspect.
    ax.figure.colorbar(picture, cax=ax.inset_axes((1.02, 0, 0.025, 1)), label=label)
    ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
