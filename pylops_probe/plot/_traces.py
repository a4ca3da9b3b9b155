"""Pictures of traces."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Keywords, shaped
from ..inversion.history import FWIResult, percent
from ..survey import COMPONENTS, LazyData, Survey, as_traces, components_of, shot_rows, strongest_wavelet
from ._common import centred, draw, edges, own_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..inversion.lsrtm import LSRTMResult
    from ..io import Shots

_WIGGLES = 10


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
    Hydrophones and the components of geophones are drawn side by side, each on its own scale.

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

    ax = own_axes(ax, (5.5, 5.5))
    ax.set(ylabel="Time (s)", title=f"Shot {shot}" if title is None else title)
    components = components_of(survey.receiver_direction, sum(counts))[shot_rows(survey.receivers)[shot]]
    if np.ptp(components):
        _side_by_side(ax, traces, components, edges(survey.t0, survey.dt, nt), clip, style)
        return ax

    x = survey.receivers[shot][:, 0]
    step = (x[-1] - x[0]) / max(len(x) - 1, 1)
    even = step != 0 and np.abs(x - x[0] - step * np.arange(len(x))).max() < 0.25 * abs(step)
    across = edges(x[0], step, len(x)) if even else edges(0, 1, len(x))
    options = {"aspect": "auto"} | centred(traces, clip, style)
    draw(ax, traces, across, edges(survey.t0, survey.dt, nt), "Amplitude", options)
    ax.set(xlim=sorted(across), xlabel="Receiver x (m)" if even else "Receiver index")
    return ax


def _side_by_side(
    ax: Axes, traces: Array, components: Array, times: tuple[float, float], clip: float, style: Keywords
) -> None:
    """Draw each component's traces in a panel of their own."""
    present, counts = np.unique(components, return_counts=True)
    panels = [traces[components == component] for component in present]
    scaled = np.vstack([panel / centred(panel, clip, {})["vmax"] for panel in panels])
    options = {"aspect": "auto"} | centred(scaled, clip, {"vmax": 1} | style)
    draw(ax, scaled, edges(0, 1, len(scaled)), times, "Amplitude, on each component's scale", options)
    ends = np.cumsum(counts) - 0.5
    for end in ends[:-1]:
        ax.axvline(end, color="red", lw=1)
    ax.set_xticks(ends - counts / 2, [COMPONENTS[component] for component in present])
    ax.set_xlabel("Receivers of each component")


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
        The default gives the share of that shot's data that is explained.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    traces = getattr(result, "fit", None)
    if traces is None:
        raise ValueError("result must be what fwi returns at its end; a callback's has no fit.")
    modelled, observed = traces.after if after else traces.before, traces.observed.astype(float)
    share = (
        float(1 - np.sum((modelled - observed) ** 2) / (np.sum(observed**2) or np.inf))
        if observed.any()
        else 0.0
    )
    live = np.flatnonzero(traces.observed.any(axis=1))
    rows = live[np.unique(np.linspace(0, len(live) - 1, min(len(live), _WIGGLES)).round().astype(int))]
    peaks = np.abs(traces.observed[rows]).max(axis=1, keepdims=True)
    ax = own_axes(ax, (6.5, 4.5))
    for label, values, colour, width in (
        ("Observed", traces.observed, "k", 1.3),
        ("Modelled", modelled, "r", 0.8),
    ):
        wiggles = np.arange(len(rows)) + 0.8 * np.clip(values[rows] / peaks, -2, 2).T
        for line in ax.plot(survey.times, wiggles, color=colour, lw=width)[:1]:
            line.set_label(label)
    default = f"Shot {traces.shot} {'after' if after else 'before'}: {percent(share)} of its data explained"
    ax.set(xlabel="Time (s)", ylabel="Receiver index", title=default if title is None else title)
    ax.set(xlim=_span(traces.observed, survey.times), yticks=range(len(rows)), yticklabels=rows)
    if len(rows):
        ax.legend(loc="upper right", fontsize="small")
    return ax


def _span(traces: Array, times: Array) -> Array:
    """Return the first and the last time that a mute has left."""
    live = np.flatnonzero(traces.any(axis=0))
    return times[live[[0, -1]] if len(live) > 1 else [0, -1]]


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
    ax = own_axes(ax, (5.5, 3.5))
    ax.plot(times, estimates[:, : len(times)].T, color="C0", lw=0.7, alpha=0.6)[0].set_label("Estimates")
    ax.plot(times, given[: len(times)], "k--", label="Given, scaled")
    ax.set(xlabel="Time (s)", ylabel="Amplitude", title="Wavelets" if title is None else title)
    ax.legend()
    return ax
