"""The pictures that commands save. They avoid pyplot, so they need no display."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import plot
from .._checks import Array, Keywords
from .._files import atomic_path
from ..gathers import AngleGathers
from ..imaging import Imaging, SubsurfaceOffsets
from ..inversion.history import FWIResult
from ..model import Model, other_arrays
from ..survey import Survey, strongest_wavelet


def save(figure: Figure, path: Path, command: str) -> None:
    """Write a picture whole or not at all."""
    marks: Keywords = (
        {"metadata": {"Software": f"pylops-probe {command}"}} if path.suffix.lower() == ".png" else {}
    )
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=120, bbox_inches="tight", **marks)
    print(f"Wrote {path}")


def drawn_by(path: Path, command: str) -> bool:
    """Whether `path` is a PNG that `command` saved."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return f"Software\0pylops-probe {command}".encode() in file.read(256)


def panels(model: Model, count: int, columns: int = 1) -> tuple[Figure, list[Axes]]:
    width = 9 if columns == 1 else 6.5
    (left, right), (top, bottom) = model.extent[0], model.extent[-1]
    height = float(np.clip(0.75 * width * (bottom - top) / (right - left), 1.8, 5)) + 1
    if model.ndim == 3:  # for three slices
        height = 0.75 * width
    rows = -(-count // columns)
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def geometry(model: Model, survey: Survey, gather: Array | None, shot: int, spectrum: Array | None) -> Figure:
    """The model with its sources and receivers, the wavelet, the spectra, a 3D map and a gather."""
    others = [name for name, values in other_arrays(model).items() if name != "surface" and np.ptp(values)]
    figure, axes = panels(model, model.ndim + 1 + len(others) + (gather is not None), 2)
    for name, ax in zip(others, axes[model.ndim + 1 :], strict=False):
        plot.model(model, name=name, ax=ax)
    plot.model(model, survey=survey, ax=axes[0], title="Model and survey")
    pulse = strongest_wavelet(survey)
    axes[1].plot(survey.dt * np.arange(survey.nt), pulse)
    axes[1].set(title="Wavelet", xlabel="Time (s)", ylabel="Amplitude")
    frequency, top = np.fft.rfftfreq(survey.nt, survey.dt), 0.0
    for label, amplitude in (("Wavelet", np.abs(np.fft.rfft(pulse))), ("Data", spectrum)):
        if amplitude is not None and amplitude.any():
            axes[2].plot(frequency, amplitude / amplitude.max(), label=label)
            top = max(top, frequency[amplitude > 0.03 * amplitude.max()][-1])
    axes[2].set(title="Spectra", xlabel="Frequency (Hz)", ylabel="Relative amplitude")
    axes[2].set_xlim(0, min(1.5 * top, frequency[-1]) or None)
    axes[2].legend()
    if model.ndim == 3:
        spreads = {id(spread): spread[:, :2] for spread in survey.receivers}.values()
        axes[3].plot(*np.unique(np.concatenate(list(spreads)), axis=0).T, "v", color="gray", ms=3)
        axes[3].plot(*survey.sources[:, :2].T, "*", color="red", ms=9)
        axes[3].set(title="Map", xlabel="x (m)", ylabel="y (m)", xlim=model.extent[0], ylim=model.extent[1])
    if gather is not None:
        plot.gather(gather, survey, shot=shot, ax=axes[-1], title=f"Shot {shot}, after any mutes and filter")
    return figure


def shots(model: Model, survey: Survey, gather: Array, shot: int) -> Figure:
    """The survey, and one of its gathers."""
    figure = Figure(figsize=(13, 5), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    plot.model(model, survey=survey, ax=left, title="Model and survey")
    plot.gather(gather, survey, shot=shot, ax=right)
    return figure


def migrated(
    image: Array,
    model: Model,
    title: str,
    imaging: Imaging | None,
    residuals: Array | None = None,
    angles: AngleGathers | None = None,
) -> Figure:
    """An image; of offset gathers, the panel nearest zero offset and the strongest gather."""
    gathers = isinstance(imaging, SubsurfaceOffsets)
    count = 1 + gathers + (residuals is not None) + (angles is not None)
    figure, axes = panels(model, count, min(count, 2))
    panel = image
    if isinstance(imaging, SubsurfaceOffsets):
        offsets = np.array(imaging.offsets)
        index = int(np.abs(offsets).argmin())
        panel, title = image[index], f"{title} at half-offset {offsets[index]:g} m"
        section = image if model.ndim == 2 else image[:, :, model.shape[1] // 2]
        column, order = int(np.abs(section[index]).sum(axis=-1).argmax()), offsets.argsort()
        gather, z = section[order, column].T, np.linspace(*model.extent[-1], model.shape[-1])
        limit = float(np.percentile(np.abs(gather), 99)) or 1.0
        axes[1].pcolormesh(offsets[order], z, gather, cmap="gray", vmin=-limit, vmax=limit)
        x = model.origin[0] + column * model.spacing[0]
        axes[1].set(title=f"Gather at x = {x:.10g} m", xlabel="Half-offset (m)", ylabel="Depth (m)")
        axes[1].invert_yaxis()
    plot.image(panel, model, ax=axes[0], title=title)
    if angles is not None:
        plot.angle_gathers(angles, model, ax=axes[-1])
    if residuals is not None:
        plot.convergence(residuals, ax=axes[-1]).set_ylabel("Residual / first residual")
    return figure


def common_scale(models: Sequence[Model], name: str) -> Keywords:
    """Return the style in which a property of several models can be compared."""
    values = [getattr(model, name) for model in models]
    return {"cmap": "turbo", "vmin": min(map(np.min, values)), "vmax": max(map(np.max, values))}


def inverted(start: Model, survey: Survey, result: FWIResult, true: Model | None = None) -> Figure:
    """The start, the result, the true model or else the update, the misfit, the fit and the wavelets."""
    final = result.model or start.replace(vp=result.vp)
    others = [
        name
        for name in ("vs", "density", "epsilon", "delta")
        if not np.array_equal(getattr(start, name), getattr(final, name))
    ]
    count = 6 + 2 * len(others) + bool(result.wavelets)
    figure, axes = panels(start, count, 2)
    figure.set_figheight(max(figure.get_figheight(), 3.2 * -(-count // 2)))
    scale = common_scale([true] if true else [start, final], "vp")
    plot.model(start, ax=axes[0], title="Start", **scale)
    verdict = result.verdict
    plot.model(
        final, ax=axes[1], title=f"Result, whose verdict is {verdict.level}" if verdict else "Result", **scale
    )
    if true:
        plot.model(true, ax=axes[3], title="True model", **scale)
    else:
        plot.image(final.vp - start.vp, start, ax=axes[3], title="Update", label="m/s", cmap="RdBu_r")
    plot.convergence(result, ax=axes[2], title="Misfit of each iteration's shots")
    plot.fit(result, survey, after=False, ax=axes[4])
    plot.fit(result, survey, ax=axes[5])
    for name, before, after in zip(others, axes[6::2], axes[7::2], strict=False):
        scale = common_scale([start, final], name)
        plot.model(start, name=name, ax=before, title="Start", **scale)
        plot.model(final, name=name, ax=after, title="Result", **scale)
    if result.wavelets:
        plot.wavelets(result, survey, ax=axes[-1])
    return figure
