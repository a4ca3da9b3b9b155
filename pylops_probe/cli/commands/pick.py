"""``pylops-probe pick``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ... import plot
from ...inversion.comparison import a_few
from ...io import Shots, write_picks
from ...io._picks import SUFFIXES
from ...picking.pick import pick
from ...picks import Picks
from .. import land, outputs, pictures
from ..executors import executor
from ..survey_tables import job_shots


def run(arguments: Namespace) -> None:
    job = land.job_of(arguments)
    path = land.picks_path(job)
    picture = Path(arguments.picture or outputs.default_path(job, "pick", ".png")).expanduser()
    outputs.check_not_data(job, path)
    outputs.check_writable(
        path, SUFFIXES, arguments.overwrite, "--overwrite, which loses any corrections in it"
    )
    outputs.check_writable(
        picture, outputs.PICTURES, arguments.overwrite or pictures.drawn_by(picture, "pick")
    )
    shots = job_shots(job)
    with executor(arguments.workers, arguments.scheduler) as pool:
        picks = pick(shots, executor=pool)
    write_picks(path, picks, overwrite=arguments.overwrite, **land.picks_options(job))
    print(f"Wrote {path}")

    figure = Figure(figsize=(16, 9), layout="constrained")
    *panels, last = figure.subplots(2, 3).flat
    shown = a_few(range(len(shots.sources)), len(panels))
    for shot, ax in zip(shown, panels, strict=False):
        _picks_on_traces(ax, shots, picks, shot)
    for ax in panels[len(shown) :]:
        ax.set_axis_off()
    plot.picks(picks, ax=last)
    pictures.save(figure, picture, "pick")


def _picks_on_traces(ax: Axes, shots: Shots, picks: Picks, shot: int) -> None:
    rows = np.flatnonzero(picks.shots == shot)
    delay = 0.0 if picks.shot_delays is None else float(picks.shot_delays[shot])
    traces, times = (
        shots.data[rows[0] : rows[-1] + 1],
        shots.t0 + shots.dt * np.arange(shots.data.shape[1]) - delay,
    )
    end = 1.5 * np.nanmax(picks.times) if np.isfinite(picks.times).any() else times[-1]
    shown = (times >= -0.1 * end) & (times <= end)
    shown |= not shown.any()
    traces, times = traces[:, shown], 1e3 * times[shown]
    traces = traces - np.median(traces[:, : max(len(times) // 8, 1)], axis=1, keepdims=True)
    peaks = np.abs(traces).max(axis=1, keepdims=True)
    extent = (-0.5, len(rows) - 0.5, times[-1], times[0])
    ax.imshow(
        (traces / np.where(peaks > 0, peaks, 1)).T,
        cmap="gray",
        vmin=-0.25,
        vmax=0.25,
        aspect="auto",
        extent=extent,
        interpolation="nearest",
    )
    ax.plot(1e3 * picks.times[rows], "r_", mew=2)
    title = f"Shot {shot}" + (f", less its trigger error of {1e3 * delay:.1f} ms" if delay else "")
    ax.set(xlabel="Receiver index", ylabel="Time (ms)", title=title)
