"""First-arrival tomography."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import threadpoolctl
from scipy.ndimage import gaussian_filter
from tqdm.auto import tqdm

from .._checks import Array, positive, real_array, user_level
from ..model import Model, check_model
from ..parallel import executors
from ..parallel.executors import Executor
from ..picks import Picks, along, check_picks, offsets_of
from .gauss_newton import Grid, Inversion, Iterate
from .nodes import Nodes
from .operator import paths_in
from .start import Stations, nodes_in, starting_model

FEWEST_PICKS = 10
_VELOCITIES = (20.0, 20000.0)  # in m/s, between which the picks' median apparent velocity must lie
_MANY_PICKS = 20_000  # for which one fold of held-out shots says enough
_CHECKING_PATH = 3.0 ** -np.array([0, 1, 2, 3, 4, 4])  # a picker's smoothings, over the first
_POOR_FIT = 0.15  # of the median time


@dataclass(frozen=True, eq=False, kw_only=True)
class Tomogram:
    """What `tomography` returns.

    Attributes
    ----------
    model : Model
        With its surface, and ready for `Modeling`.
    times : numpy.ndarray, shape (n,)
        The model's first arrivals in s, for every row of the picks.
    rms : float
        Their RMS distance from the picks, in s.
    coverage : numpy.ndarray, shaped like the model
        1 where several rays pass, and 0 where none does. There the model is only a smooth guess.
    smoothing : float
        The weight of the roughness, in s².
    """

    model: Model
    times: Array = field(repr=False)
    rms: float
    coverage: Array = field(repr=False)
    smoothing: float
    _held_out: Callable[[], float] = field(repr=False)

    @functools.cached_property
    def held_out_rms(self) -> float:
        """The RMS error in s with which the same steps predict shots that they were not given.

        It takes further inversions, which a quiet run leaves until this is first read. It is NaN with under
        three shots.
        """
        return self._held_out()


def tomography(
    picks: Picks,
    start: Model | None = None,
    *,
    bounds: tuple[float, float] | None = None,
    smoothing: float | None = None,
    executor: Executor | None = None,
    quiet: bool = False,
) -> Tomogram:
    """Invert first arrivals for a smooth velocity, in 2D or 3D.

    It chooses what is left open, and prints that.

    Parameters
    ----------
    picks : Picks
    start : Model, optional
        Its grid, surface and other properties are kept. By default the ground runs through the stations, and
        the velocity grows with depth as the picks' moveout says.
    bounds : (float, float), optional
        In m/s. The default is a third of the start's lowest velocity, and twice its highest.
    smoothing : float, optional
        The weight of the roughness in s², as an earlier result's `smoothing` gives it. Ten times as much
        gives a clearly smoother model. By default generalised cross-validation chooses it.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the sources, as for `Modeling`.
    quiet : bool, optional
        Print nothing.

    Returns
    -------
    Tomogram
    """
    executors.check_executor(executor)
    picks = along(check_picks(picks), None if start is None else check_model(start).line)
    used, say = usable_rows(picks), (lambda line: None) if quiet else tqdm.write
    least = 0.0 if smoothing is None else positive(smoothing, "smoothing")
    stations = Stations(picks)
    model = starting_model(picks, used, stations) if start is None else start
    ground = paths_in(model, picks).filled(model.vp)
    limits, nodes = _checked_bounds(bounds, ground), nodes_in(model, stations)
    fine, coarse = (
        Grid(grid, picks, nodes, limits, executor)
        for grid in (model.replace(vp=ground), _coarser(model.replace(vp=ground)))
    )
    say(f"Tomography of {used.sum()} picks in {len(np.unique(picks.shots[used]))} shots")
    say(
        f"Grid: {' x '.join(map(str, model.shape))} cells of {model.spacing[0]:g} m, and "
        f"{' x '.join(map(str, nodes.shape))} nodes"
    )

    # The products here are small, and threads would only wait for each other.
    with threadpoolctl.threadpool_limits(1, "blas"):
        inversion = Inversion(nodes, picks.times, used)
        now = inversion.at(coarse)
        say(
            f"Start: {ground.min():.0f} to {ground.max():.0f} m/s, which fits within "
            f"{_ms(_rms(now.residual))}. Bounds: {limits[0]:.0f} to {limits[1]:.0f} m/s"
        )
        now, path = inversion.search(coarse, now, least)
        now = _refined(inversion, now, fine, path[-1])
        change, coverage = nodes.smoother.matvec(now.z), _coverage(now, fine, nodes)
        del now  # its Jacobian is the largest thing here
        times = fine.times(change).copy()
    picked = np.isfinite(picks.times)
    result = Tomogram(
        model=model.replace(vp=fine.velocity(change).astype(model.vp.dtype)),
        times=times,
        rms=_rms((times - picks.times)[picked]),
        coverage=coverage,
        smoothing=path[-1],
        _held_out=functools.partial(_held_out_rms, picks, used, nodes, coarse, fine, path),
    )
    how = "as given" if smoothing else "by cross-validation"
    say(f"Smoothing: {result.smoothing:.3g} s², {how}, after {len(path) + 1} steps")
    if not quiet:
        held_out = (
            "" if np.isnan(result.held_out_rms) else f", and {_ms(result.held_out_rms)} on held-out shots"
        )
        say(f"Fit: {_ms(result.rms)} RMS{held_out}")
        say(f"Coverage: rays cross {np.mean(result.coverage > 0.5):.0%} of the cells")
    fine.executor = coarse.executor = None  # it may be closed before `held_out_rms` is read
    if result.rms > _POOR_FIT * np.median(picks.times[used]):
        warnings.warn(
            f"The tomogram misses the picks by {_ms(result.rms)} RMS. Look for wrong picks, trigger errors "
            "or wrong positions, and check the bounds.",
            stacklevel=user_level(),
        )
    return result


def predicted_times(picks: Picks, untimed: Array, executor: Executor | None) -> Array:
    """Return the times of a quick, smooth tomogram for every row, by which a picker can check its picks.

    The shots with the numbers `untimed` may have trigger errors, which are kept out of the tomogram.
    """
    used, stations = usable_rows(picks), Stations(picks)
    start = starting_model(picks, used, stations)
    nodes = nodes_in(start, stations)
    grid = Grid(_coarser(start), picks, nodes, _checked_bounds(None, start.vp), executor)
    with threadpoolctl.threadpool_limits(1, "blas"):
        inversion = Inversion(nodes, picks.times, used, (picks.shots == shot for shot in untimed))
        now = inversion.at(grid)
        for smoothing in inversion.first_smoothing(now) * _CHECKING_PATH:
            now = inversion.step(grid, now, smoothing)
        return grid.times(nodes.smoother.matvec(now.z))


def usable_rows(picks: Picks) -> Array:
    """Return which rows have a pick away from their source. Refuse picks that could give no model."""
    offsets = offsets_of(picks)
    used = (picks.times > 0) & (offsets > 0.02 * np.median(offsets))
    if used.sum() < FEWEST_PICKS:
        raise ValueError(
            f"There are {used.sum()} picks away from their sources, but tomography needs at least "
            f"{FEWEST_PICKS}."
        )
    velocity = float(np.median(offsets[used] / picks.times[used]))
    if not _VELOCITIES[0] < velocity < _VELOCITIES[1]:
        raise ValueError(
            f"The picks' offsets over their times are about {velocity:.3g} m/s, which is impossible. Give "
            "times in s, not ms, and positions in m."
        )
    return used


def _checked_bounds(bounds: tuple[float, float] | None, vp: Array) -> tuple[float, float]:
    if bounds is None:
        return float(vp.min()) / 3, 2 * float(vp.max())
    pair = real_array(bounds, "bounds", float)
    if pair.shape != (2,) or not _VELOCITIES[0] <= pair[0] < pair[1]:
        raise ValueError(f"bounds must be a lower and a higher velocity in m/s, got {bounds!r}.")
    return float(pair[0]), float(pair[1])


def _coarser(model: Model) -> Model:
    """Return the model on cells of twice the size, on which all but the last steps are taken."""
    if min(model.shape) < 20:
        return model
    spacing = 2 * np.array(model.spacing)
    only_vp = Model(model.vp, model.spacing, model.origin, surface=model.surface)
    return only_vp.regrid(spacing=spacing, extent=np.add(model.extent, np.c_[0 * spacing, 0.75 * spacing]))


def _refined(inversion: Inversion, now: Iterate, fine: Grid, smoothing: float) -> Iterate:
    """Take the last two steps, on the model's own grid. Its rays are costly, so they are traced only once."""
    now = inversion.along_old_rays(fine, now.z, now.jacobian)
    now = inversion.step(fine, now, smoothing)
    return inversion.step(fine, now, smoothing, new_rays=False)


def _held_out_rms(
    picks: Picks, used: Array, nodes: Nodes, coarse: Grid, fine: Grid, path: list[float]
) -> float:
    """Repeat the steps three times, each without every third shot. The ends of a line are always kept."""
    shots, first = np.unique(picks.shots[used], return_index=True)
    places = picks.sources[used][first]
    inner = shots[np.argsort(places[:, np.ptp(places, axis=0).argmax()], kind="stable")][1:-1]
    errors = []
    with threadpoolctl.threadpool_limits(1, "blas"):
        for fold in range(min(1 if used.sum() > _MANY_PICKS else 3, len(inner))):
            held = used & np.isin(picks.shots, inner[fold::3])
            inversion = Inversion(nodes, picks.times, used & ~held)
            now = inversion.at(coarse)
            for smoothing in path[:-1]:
                now = inversion.step(coarse, now, smoothing)
            change = nodes.smoother.matvec(_refined(inversion, now, fine, path[-1]).z)
            errors.append((fine.times(change) - picks.times)[held])
    return _rms(np.concatenate(errors)) if errors else np.nan


def _coverage(best: Iterate, grid: Grid, nodes: Nodes) -> Array:
    """Count the rays near each node, as the time that they spend there over that of one crossing."""
    model = grid.start
    shares = grid.to_cells.sum(axis=0)
    slowness = (grid.to_cells.T @ (1 / model.vp).ravel()) / np.where(shares > 0, shares, np.inf)
    crossing = slowness * np.diff(nodes.axes[0]).mean()
    time_near_node = best.jacobian.transpose(np.ones(len(best.residual)))
    rays = time_near_node / np.where(crossing > 0, crossing, np.inf)
    seen = (grid.to_cells @ -np.expm1(-gaussian_filter(rays.reshape(nodes.shape), 0.7).ravel())).reshape(
        model.shape
    )
    if grid.paths.ground is not None:
        seen *= grid.paths.ground == np.arange(seen.size).reshape(model.shape)
    return seen.clip(0, 1).astype(np.float32)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _ms(seconds: float) -> str:
    return f"{1e3 * seconds:.3g} ms"
