"""Pictures of models and images."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

from .._checks import Array, Keywords, real_array, shaped
from ..gathers import AngleGathers
from ..model import Model, check_model, other_arrays
from ..rock.gardner import gardner_density, water_cells
from ..rock.properties import unit_of
from ..survey import Survey
from ._common import centred, draw, edges, own_axes

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage


_FAINT = 0.25  # of a gather's strongest amplitude
_GREY, _GREYEST = 0.75, 0.9  # the shade and the opacity that cover a cell without coverage


def model(
    model: Model,
    *,
    name: str = "vp",
    survey: Survey | None = None,
    y: float | None = None,
    coverage: ArrayLike | None = None,
    title: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw the velocity or another property of a model, and leave the air above its surface blank.

    Parameters
    ----------
    model : Model
    name : {"vp", "vs", "density", "q", "epsilon", "delta", "tilt", "azimuth"}, optional
    survey : Survey, optional
        Sources and receivers to mark; in 3D they are projected on the slice.
    y : float, optional
        Position in m of a single vertical slice through a 3D model. By default three slices through its
        middle are drawn, and the Axes of that along x are returned.
    coverage : array_like, shaped like the model, optional
        From 0 to 1, as a `Verdict` has it. The less it is, the more a cell is greyed out.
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
    label = {"vp": "Velocity", "vs": "S-wave velocity"}.get(name, name.title()) + (unit and f" ({unit})")
    air = (
        None
        if model.surface is None
        else np.linspace(*model.extent[-1], model.shape[-1]) < model.surface[..., None]
    )
    seen = None if coverage is None else shaped(coverage, "coverage", model.shape)
    ax = _volume(_Volume(known[name], air, seen), model, y, label, title, ax, {"cmap": "viridis"} | style)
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
        As for `model`.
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
    values = shaped(image, "image", model.shape)
    shown = np.concatenate([values[cut.cells].ravel() for cut in _cuts(model, y)])
    return _volume(_Volume(values), model, y, label, title, ax, centred(shown, clip, style))


def movie(
    wavefield: ArrayLike, model: Model, times: ArrayLike, *, clip: float = 99.0, y: float | None = None
) -> FuncAnimation:
    """Animate a wavefield over the model's velocity. Save it with ``.save("shot.gif", writer="pillow")``.

    Parameters
    ----------
    wavefield : array_like, shape (ntimes, nx, nz) or (ntimes, nx, ny, nz)
        From `Modeling.wavefield`.
    model : Model
    times : array_like, shape (ntimes,)
        In s.
    clip, y : optional
        As for `image`. Each frame has its own scale, since the wave weakens as it spreads.

    Returns
    -------
    matplotlib.animation.FuncAnimation
    """
    from matplotlib.animation import FuncAnimation
    from matplotlib.figure import Figure

    seconds = np.atleast_1d(real_array(times, "times", float))
    frames, cuts = shaped(wavefield, "wavefield", (len(seconds), *check_model(model).shape)), _cuts(model, y)
    panels = _panels(model, cuts, None)
    waves = []
    for ax, cut in zip(panels, cuts, strict=False):
        _section(ax, _Volume(model.vp), model, cut, None, {"cmap": "gray_r", "alpha": 0.4})
        waves.append(_section(ax, _Volume(frames[0]), model, cut, None, {"cmap": "RdBu_r"}))

    def show(number: int) -> list[AxesImage]:
        slices = [frames[number][cut.cells] for cut in cuts]
        sizes = np.abs(np.concatenate([values.ravel() for values in slices]))
        # Ahead of the wave there is only rounding, which would pull the percentile down.
        limit = centred(sizes * (sizes > 1e-3 * sizes.max()), clip, {})["vmax"]
        for wave, values in zip(waves, slices, strict=True):
            wave.set(data=values.T, clim=(-limit, limit), alpha=np.minimum(4 * np.abs(values.T) / limit, 1))
        panels[0].set_title(f"t = {seconds[number]:.4g} s")
        return waves

    figure = panels[0].get_figure()
    assert isinstance(figure, Figure)
    return FuncAnimation(figure, show, frames=len(seconds), interval=100)


def angle_gathers(
    gathers: AngleGathers,
    model: Model,
    *,
    clip: float = 99.0,
    title: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw angle gathers side by side, each with its angles growing to the right and its flatness below.

    Parameters
    ----------
    gathers : AngleGathers
    model : Model
        Gives the depths.
    clip : float, optional
        As for `image`. Each gather has its own scale, and a gain along depth.
    title : str, optional
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    places, count, nz = shaped(
        gathers.values, "gathers.values", (*gathers.values.shape[:2], check_model(model).shape[-1])
    ).shape
    panels = np.ma.masked_all((places, count + 1, nz))
    for panel, values in zip(panels, _balanced(gathers.values, nz / 10), strict=True):
        panel[:count] = values[np.argsort(gathers.angles)] / centred(values, clip, {})["vmax"]
    ax = own_axes(ax, (9, 5))
    style = {"cmap": "gray", "vmin": -1, "vmax": 1, "aspect": "auto", "interpolation": "nearest"}
    draw(ax, panels.reshape(-1, nz), (0, places), edges(model.origin[-1], model.spacing[-1], nz), None, style)
    xs = gathers.at.reshape(places, -1)[:, 0]
    labels = [f"{x:.7g}\n{flatness:.2f}" for x, flatness in zip(xs, gathers.flatness, strict=True)]
    ax.set_xticks(np.arange(places) + 0.5 * count / (count + 1), labels, fontsize="small")
    default = f"Angle gathers, {gathers.angles.min():g}° to {gathers.angles.max():g}°"
    ax.set(xlabel="x (m) and flatness", ylabel="Depth (m)", title=default if title is None else title)
    return ax


def _balanced(values: Array, window: float) -> Array:
    """Apply a gain along depth, over about `window` cells, that makes all but faint events equally strong."""
    power = gaussian_filter1d(np.mean(np.square(values, dtype=float), axis=1), window / 2)
    level = power + _FAINT**2 * power.max(axis=1, keepdims=True)
    return values / np.sqrt(np.where(level > 0, level, np.inf))[:, None]


class _Volume(NamedTuple):
    """Values on a model's grid, with the cells that are left blank and each cell's coverage."""

    values: Array
    air: Array | None = None
    coverage: Array | None = None


class _Cut(NamedTuple):
    """A slice: the index of its cells, the model's axes that run across and down it, and where it lies."""

    cells: tuple[int | slice, ...]
    across: int
    down: int
    where: str


def _cuts(model: Model, y: float | None) -> list[_Cut]:
    """Return the slices to draw. The first is the vertical one along x."""
    if model.ndim == 2:
        if y is not None:
            raise ValueError("y chooses a slice of a 3D model, but this one is 2D: leave it out.")
        return [_Cut((), 0, 1, "")]
    first, last = model.extent[1]
    if y is not None and not first <= y <= last:
        raise ValueError(f"y = {y:g} m is outside the model, which spans {first:g} to {last:g} m.")

    def cut(axis: int, index: int) -> _Cut:
        across, down = (other for other in range(3) if other != axis)
        position = model.origin[axis] + index * model.spacing[axis]
        return _Cut((*(slice(None),) * axis, index), across, down, f"{'xyz'[axis]} = {position:.10g} m")

    if y is not None:
        return [cut(1, round((y - first) / model.spacing[1]))]
    return [cut(axis, model.shape[axis] // 2) for axis in (1, 0, 2)]


def _panels(model: Model, cuts: Sequence[_Cut], ax: Axes | None) -> list[Axes]:
    """Return Axes for the slices. Three are laid out as an unfolded cube, in the place that `ax` had."""
    x, *_, z = lengths = np.multiply(model.shape, model.spacing)
    if len(cuts) == 1:
        return [own_axes(ax, (8, float(np.clip(6.2 * z / x, 1.6, 6)) + 1))]
    ax = own_axes(ax, (9, 7))
    if (place := ax.get_subplotspec()) is None:
        return [ax]
    depth = max(z, 0.3 * lengths[1])
    grid = place.subgridspec(2, 2, width_ratios=lengths[:2], height_ratios=(lengths[1], depth))
    ax.set_subplotspec(grid[1, 0])
    return [ax, ax.figure.add_subplot(grid[1, 1]), ax.figure.add_subplot(grid[0, 0])]


def _volume(
    volume: _Volume,
    model: Model,
    y: float | None,
    label: str,
    title: str | None,
    ax: Axes | None,
    style: Keywords,
) -> Axes:
    cuts = _cuts(model, y)
    panels = _panels(model, cuts, ax)
    if len(panels) > 1:
        shown = np.concatenate([volume.values[cut.cells].ravel() for cut in cuts])
        scale = {} if "norm" in style else {"vmin": shown.min(), "vmax": shown.max()}
        style = {"aspect": "auto"} | scale | style
    for number, (panel, cut) in enumerate(zip(panels, cuts, strict=False)):
        _section(panel, volume, model, cut, label if number == min(len(panels) - 1, 1) else None, style)
        if text := ", ".join(part for part in (None if number else title, cut.where) if part):
            panel.set_title(text)
    return panels[0]


def _section(
    ax: Axes, volume: _Volume, model: Model, cut: _Cut, label: str | None, style: Keywords
) -> AxesImage:
    across, down = (edges(model.origin[i], model.spacing[i], model.shape[i]) for i in (cut.across, cut.down))
    ratio, values = (down[1] - down[0]) / (across[1] - across[0]), volume.values[cut.cells]
    if volume.air is not None:
        values = np.ma.masked_where(volume.air[cut.cells], values)
    style = {"aspect": "equal" if 0.15 < ratio < 3 else "auto"} | style
    picture = draw(ax, values, across, down, label, style)
    if volume.coverage is not None:
        veil = np.full((*values.shape[::-1], 4), _GREY)
        veil[..., 3] = (
            _GREYEST * (1 - volume.coverage[cut.cells].clip(0, 1)) * ~np.ma.getmaskarray(values)
        ).T
        ax.imshow(veil, extent=picture.get_extent(), aspect=style["aspect"])
    names = ("x (m)", "Depth (m)") if model.ndim == 2 else ("x (m)", "y (m)", "Depth (m)")
    ax.set(xlabel=names[cut.across], ylabel=names[cut.down])
    return picture
