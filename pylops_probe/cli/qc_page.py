"""The page that ``pylops-probe qc`` draws."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from .. import plot
from .._checks import Array
from ..fitting.dispersion import dispersion
from ..gathers import AngleGathers
from ..inversion import noise
from ..inversion.comparison import Comparison
from ..inversion.evidence.checks import Case
from ..inversion.evidence.survey import Evidence
from ..inversion.evidence.verdict import Verdict
from ..survey import COMPONENTS, Survey, centres, components_in_shot, strongest_wavelet
from .pictures import common_scale

_COLOURS = {"good": "darkgreen", "doubtful": "darkorange", "failed": "firebrick"}
_PANELS = 10  # of observed and modelled traces in turn
_FAINTEST = 0.04  # of a trace's strongest amplitude: what is weaker gets no further gain


class Look(NamedTuple):
    """The evidence on the start, or on the result."""

    name: str
    case: Case
    traces: Comparison
    gathers: AngleGathers


def page(looks: Sequence[Look], verdict: Verdict, free_surface: bool) -> Figure:
    """Draw a column for each look, and below them the spectra and the verdict."""
    models = [look.case.model for look in looks]
    vs = models[0].vs
    has_ground_roll = (
        vs is not None and free_surface and bool(vs[..., 0].any() or models[0].surface is not None)
    )
    count = (4 + (vs is not None) + has_ground_roll) * len(looks)
    rows = 1 + math.ceil(count / 2)
    figure = Figure(figsize=(15, 2.5 + 3.5 * rows), layout="constrained")
    *cells, of_spectra, of_verdict = figure.subplots(rows, 2).flat
    for unused in cells[count:]:
        unused.set_axis_off()
    scale = common_scale(models, "vp")
    for number, (name, case, traces, gathers) in enumerate(looks):
        of_model, of_traces, of_lags, of_gathers, *of_shear = cells[number :: len(looks)]
        title = f"{name}, greyed out where the data see little"
        plot.model(case.model, coverage=case.coverage, title=title, ax=of_model, aspect="auto", **scale)
        _interleaved(of_traces, traces, case.evidence, name)
        _lags(of_lags, case.evidence, name)
        title = f"{name}: angle gathers, of mean flatness {gathers.flatness.mean():.2f}"
        plot.angle_gathers(gathers, case.model, title=title, ax=of_gathers)
        if vs is not None:
            style = common_scale(models, "vs")
            plot.model(case.model, name="vs", title=name, ax=of_shear[0], aspect="auto", **style)
        if has_ground_roll:
            _dispersion(of_shear[1], traces, case.evidence, name)
    _spectra(of_spectra, looks[-1].case.evidence)
    of_verdict.set_axis_off()
    of_verdict.set_title(
        f"The verdict is {verdict.level}", color=_COLOURS[verdict.level], weight="bold", loc="left"
    )
    lines = [
        line
        for reason in verdict.reasons
        for line in textwrap.wrap(f"• {reason}", 100, subsequent_indent="   ")
    ]
    text = of_verdict.text(0, 1, "\n".join(lines[:26] + ["…"] * (len(lines) > 26)), va="top", fontsize=9)
    text.set_in_layout(False)
    return figure


def _interleaved(ax: Axes, traces: Comparison, evidence: Evidence, name: str) -> None:
    """Where the model fits, events run through the panels without a break."""
    order = _by_component(evidence.survey, traces.shot)
    modelled, observed, count = traces.modelled[order], traces.observed[order], len(order)
    panel = np.arange(count) * min(_PANELS, count) // count
    times = evidence.survey.times
    # Both get the gain that evens out the observed trace, so that late events show beside the direct wave.
    samples_in_period = 1 / (evidence.frequency * evidence.survey.dt)
    power = gaussian_filter1d(np.square(observed, dtype=float), 1.5 * samples_in_period)
    level = np.sqrt(power + _FAINTEST**2 * power.max(axis=1, keepdims=True))
    mixed = np.where(panel[:, None] % 2, modelled, observed) / np.where(level > 0, level, np.inf)
    extent = (-0.5, count - 0.5, times[-1], times[0])
    ax.imshow(mixed.T, cmap="gray", vmin=-2, vmax=2, aspect="auto", extent=extent)
    ax.set_ylim(times[-1], max(times[0], 0))
    for number in range(1, panel[-1] + 1, 2):
        first, *_, last = np.flatnonzero(panel == number).repeat(2)
        ax.axvspan(first - 0.5, last + 0.5, color="red", alpha=0.1, lw=0)
    title = f"{name}: shot {traces.shot}, observed and modelled (red) in turn"
    ax.set(ylabel="Time (s)", title=title)
    _label_receivers(ax, evidence.survey, traces.shot)


def _by_component(survey: Survey, shot: int) -> Array:
    """Return the order in which a shot's traces are drawn: one component after another."""
    return np.argsort(components_in_shot(survey, shot), kind="stable")


def _label_receivers(ax: Axes, survey: Survey, shot: int) -> None:
    names = [COMPONENTS[component] for component in np.unique(components_in_shot(survey, shot))]
    ax.set_xlabel(f"Receivers of each component: {', '.join(names)}" if names[1:] else "Receiver index")


def _dispersion(ax: Axes, traces: Comparison, evidence: Evidence, name: str) -> None:
    survey, shot = evidence.survey, traces.shot
    directions = survey.receiver_direction
    alone = Survey(
        [centres(survey.sources)[shot]],
        survey.receivers[shot],
        strongest_wavelet(survey),
        survey.dt,
        receiver_direction=None if directions is None else directions[survey.rows(shot)],
    )
    try:
        observed = dispersion(traces.observed, alone)
        modelled = dispersion(
            traces.modelled, alone, frequencies=observed.frequencies, velocities=observed.velocities
        )
    except ValueError:  # too few traces
        ax.set_axis_off()
        return
    plot.dispersion(observed, modelled, title=f"{name}: dispersion of shot {shot}", ax=ax)


def _lags(ax: Axes, evidence: Evidence, name: str) -> None:
    """A wrong shot shows as a row, a wrong channel as a column, and a wrong model as a patch."""
    shots = list(evidence.by_shot)
    lags = np.ma.masked_all((len(shots), max(len(own.traces) for own in evidence.by_shot.values())))
    for row, (shot, own) in zip(lags, evidence.by_shot.items(), strict=True):
        traces = own.traces[_by_component(evidence.survey, shot)]
        row[: len(traces)] = np.ma.masked_where(traces["windows"] == 0, 1e3 * traces["lag"])
    half_period = 500 / evidence.frequency
    colours = colormaps["RdBu_r"].with_extremes(bad="0.7")
    picture = ax.imshow(
        lags, cmap=colours, vmin=-half_period, vmax=half_period, aspect="auto", interpolation="nearest"
    )
    ax.figure.colorbar(
        picture, cax=ax.inset_axes((1.02, 0, 0.025, 1)), label="Observed later than modelled (ms)"
    )
    rows = range(0, len(shots), -(-len(shots) // 10))
    ax.set_yticks(rows, [str(shots[row]) for row in rows])
    ax.set(ylabel="Shot", title=f"{name}: time lags, up to half a period")
    _label_receivers(ax, evidence.survey, shots[0])


def _spectra(ax: Axes, evidence: Evidence) -> None:
    frequency, (signal, hiss) = noise.frequencies(evidence.survey), evidence.spectra
    peak = max(signal.max(), hiss.max()) or 1.0
    for label, power in (("Signal", signal), ("Noise, before the first arrivals", hiss)):
        ax.plot(frequency, 10 * np.log10(np.maximum(power / peak, 1e-9)), label=label)
    ax.set(
        xlim=(0, min(4 * evidence.frequency, frequency[-1])),
        ylim=(-60, 3),
        xlabel="Frequency (Hz)",
        ylabel="Power (dB)",
    )
    ax.set_title("Signal and noise")
    ax.legend()
