"""Pictures of models, images, gathers and inversions.

Each function draws on `ax`, or on a new figure, and returns the Axes. None shows or saves the figure.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, Keywords, positive, real_array, shaped
from .inversion.history import FWIResult, percent
from .model import Model, check_model, other_arrays
from .rock.gardner import gardner_density, water_cells
from .rock.properties import unit_of
from .survey import LazyData, Survey, as_traces, shot_rows, strongest_wavelet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .inversion.lsrtm import LSRTMResult
    from .io import Shots

__all__ = ["convergence", "fit", "gather", "image", "model", "wavelets"]

_WIGGLES = 10


def model(
    model: Model,
    *,
    name: str = "vp",
    survey: Survey | None = None,
    y: float | None = None,
    title: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw the velocity or another property of a model, and leave the air above its surface blank.

    Parameters
    ----------
    model : Model
    name : {"vp", "density", "q", "epsilon", "delta", "tilt", "azimuth"}, optional
    survey : Survey, optional
        Sources and receivers to mark; in 3D they are projected on the slice.
    y : float, optional
        Position in m of the vertical slice through a 3D model. The default is the middle.
    title : str, optional
    ax : matplotlib.axes.Axes, optional
    **style
        Passed to ``imshow``, such as `cmap`, or `vmin` and `vmax`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    known = {"vp": check_model(model).vp} | other_arrays(model)
    if isinstance(model.density, str):
        known["density"] = gardner_density(model.vp, water_cells(model.vp))
    if name not in known or name == "surface":
        raise ValueError(
            f"name must be one of this model's {sorted(set(known) - {'surface'})}, got {name!r}."
        )
    unit = unit_of(name)
    label = ("Velocity" if name == "vp" else name.title()) + (unit and f" ({unit})")
    values, where = _slice(known[name], model, y)
    if model.surface is not None:
        air = np.linspace(*model.extent[-1], model.shape[-1]) < model.surface[..., None]
        values = np.ma.masked_where(_slice(air, model, y)[0], values)
    ax = _section(values, model, label, _join(title, where), ax, {"cmap": "viridis"} | style)
    if survey is not None:
        spreads = {id(spread): spread for spread in survey.receivers}.values()
        receivers = np.unique(np.concatenate([spread[:, [0, -1]] for spread in spreads]), axis=0)
        ax.plot(*receivers.T, "v", color="white", mec="black", mew=0.3, ms=4, label="Receivers")
        ax.plot(
            *survey.sources.reshape(-1, survey.sources.shape[-1])[:, [0, -1]].T,
            "*",
            color="red",
            mec="black",
            mew=0.3,
            ms=9,
            label="Sources",
        )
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
    data: ArrayLike | LazyData,
    survey: Survey | Shots,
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
    rows = as_traces(data)
    if tuple(rows.shape) == (sum(counts) * nt,):
        rows = rows[:].reshape(-1, nt)
    if tuple(rows.shape) == (sum(counts), nt):
        rows = rows[shot_rows(survey.receivers)[shot]]
    traces = shaped(rows, "data", (counts[shot], nt))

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
    ax = _axes(ax, (5.5, 3.5))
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


def fit(
    result: FWIResult, survey: Survey, *, after: bool = True, title: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw some of a shot's modelled traces over the observed ones, with time running across.

    Each pair is scaled by the observed trace's peak, and clipped at twice that.

    Parameters
    ----------
    result : FWIResult
    survey : Survey
        Gives the time axis.
    after : bool, optional
        Draw the traces of the result, or else those of the start.
    title : str, optional
        The default gives the share of the data explained.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    traces = getattr(result, "fit", None)
    if traces is None:
        raise ValueError("result must be what fwi returns at its end; a callback's has no fit.")
    modelled, share = (
        (traces.after, traces.explained_after) if after else (traces.before, traces.explained_before)
    )
    live = np.flatnonzero(traces.observed.any(axis=1))
    rows = live[np.unique(np.linspace(0, len(live) - 1, min(len(live), _WIGGLES)).round().astype(int))]
    peaks = np.abs(traces.observed[rows]).max(axis=1, keepdims=True)
    ax = _axes(ax, (6.5, 4.5))
    for label, values, colour, width in (
        ("Observed", traces.observed, "k", 1.3),
        ("Modelled", modelled, "r", 0.8),
    ):
        wiggles = np.arange(len(rows)) + 0.8 * np.clip(values[rows] / peaks, -2, 2).T
        for line in ax.plot(survey.times, wiggles, color=colour, lw=width)[:1]:
            line.set_label(label)
    default = f"Shot {traces.shot} {'after' if after else 'before'}: {percent(share)} of the data explained"
    ax.set(xlabel="Time (s)", ylabel="Receiver index", title=default if title is None else title)
    ax.set(xlim=survey.times[[0, -1]], yticks=range(len(rows)), yticklabels=rows)
    if len(rows):
        ax.legend(loc="upper right", fontsize="small")
    return ax


def wavelets(
    result: FWIResult | LSRTMResult, survey: Survey, *, title: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the estimated wavelets, and the survey's scaled to their size.

    Parameters
    ----------
    result : FWIResult or LSRTMResult
        From a run with ``estimate_wavelet=True``.
    survey : Survey
    title : str, optional
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not getattr(result, "wavelets", None):
        raise ValueError("result holds no wavelets: run fwi or lsrtm with estimate_wavelet=True.")
    estimates, given = np.vstack(list(result.wavelets.values())), strongest_wavelet(survey)
    given = given * np.median(np.abs(estimates).max(axis=1)) / np.abs(given).max()
    energy = np.cumsum(np.median(estimates, axis=0) ** 2 + given**2)
    times = survey.dt * np.arange(survey.nt)[: 2 * np.searchsorted(energy, 0.99 * energy[-1]) + 2]
    ax = _axes(ax, (5.5, 3.5))
    ax.plot(times, estimates[:, : len(times)].T, color="C0", lw=0.7, alpha=0.6)[0].set_label("Estimates")
    ax.plot(times, given[: len(times)], "k--", label="Given, scaled")
    ax.set(xlabel="Time (s)", ylabel="Amplitude", title="Wavelets" if title is None else title)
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


def _centred(values: Array, clip: float, style: Keywords) -> Keywords:
    if not 50 <= positive(clip, "clip") <= 100:
        raise ValueError(f"clip is a percentile from 50 to 100, such as 99, got {clip!r}.")
    if "norm" in style:
        return {"cmap": "gray"} | style
    # Muted zones and dead traces would pull the percentile down to zero.
    live = np.abs(values[values != 0], dtype=float)
    limit = style.get("vmax") or (float(np.percentile(live, clip)) if live.size else 1.0)
    return {"cmap": "gray", "vmin": -limit, "vmax": limit} | style


def _section(values: Array, model: Model, label: str, title: str, ax: Axes | None, style: Keywords) -> Axes:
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
    style: Keywords,
) -> None:
    picture = ax.imshow(values.T, origin="upper", extent=(*across, down[1], down[0]), **style)
    # An inset keeps the bar as tall as the picture, whatever its aspect.
    ax.figure.colorbar(picture, cax=ax.inset_axes((1.02, 0, 0.025, 1)), label=label)
    ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
