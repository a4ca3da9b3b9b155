"""Elastic waves: accuracy, absorbing edges, storage, speed beside Deepwave, and two inversions.

The part `deepwave` needs: pip install deepwave
"""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from cases import OUT, relative, run_parts, table
from matplotlib.figure import Figure
from measure import apart, measured, warm
from pages import DOCS, save_small
from scipy.ndimage import gaussian_filter
from scipy.signal import resample_poly

import pylops_probe as pp
from pylops_probe.operators.modeling import engine_of

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import exact_elastic as exact

BOTH = ("vp", "vs")
FLOOR = 430.0  # m: Marmousi-II's sea floor, halfway between two rows


def _marmousi(models: Path, name: str) -> pp.Model:
    vp, vs, density = (
        np.fromfile(models / "marmousi2_denise" / f"marmousi_II_{name}.{suffix}", "<f4").reshape(500, 174)
        for suffix in ("vp", "vs", "rho")
    )
    return pp.Model(vp, 20.0, vs=vs, density=density)


def _nodes(shots: np.ndarray, hertz: float, nt: int, dt: float) -> pp.Survey:
    """Air guns at 40 m, over nodes of a hydrophone and two geophones every 100 m."""
    places = np.repeat([(x, FLOOR) for x in range(100, 9901, 100)], 3, axis=0)
    directions = np.tile([(0, 0), (1, 0), (0, 1)], (len(places) // 3, 1))
    sources = [(x, 40.0) for x in shots]
    return pp.Survey(sources, places, pp.ricker(hertz, nt, dt), dt, receiver_direction=directions)


def accuracy(models: Path) -> None:
    """Distances from exact waves, in %."""
    rows = []
    for ndim in (2, 3):
        errors = [exact.full_space_errors(ndim, explosion) for explosion in (True, False)]
        rows.append(
            [f"Full space, {ndim}D: the worst of force, explosion, geophone and hydrophone", np.max(errors)]
        )
    for name, options in {
        "vp / vs = 1.73": {},
        "vp / vs = 4": {"ratio": 4.0},
        "at 15 cells": {"cells": 15},
        "sloping 10°": {"degrees": 10.0},
        "sloping 25°": {"degrees": 25.0},
        "3D, after 4 wavelengths at 15 cells": {"ndim": 3, "cells": 15, "wavelengths": 4},
    }.items():
        rows.append([f"Lamb's problem, {name}", exact.lamb_error(**options)])
    for name, error in zip(("horizontal", "vertical", "pressure"), exact.node_errors(), strict=True):
        rows.append([f"A node on soft rock, {name}", error])
    start = _marmousi(models, "smooth2")
    survey = pp.Survey(
        [(5010.0, 45.0)], [(x, 105.0) for x in range(3000, 7001, 100)], pp.ricker(5.0, 400, 0.008), 0.008
    )
    for name, density in (("without", None), ("with", start.density)):
        acoustic = pp.Modeling(start.replace(vs=None, density=density), survey, free_surface=True)
        distance = relative(acoustic.replace(model=acoustic.model.replace(vs=0))(), acoustic())
        rows.append([f"vs = 0 against acoustics, {name} density", distance])
    table(["", "%"], [[name, 100 * float(error)] for name, error in rows])


# Rows of the depth in cells from which a layer goes on, and its vp, vs and density.
_LAYERS = {
    "Half-space": [(0, 1730, 1000, 2000)],
    "Half-space, vp / vs = 5": [(0, 2500, 500, 2000)],
    "Soil on rock": [(0, 600, 250, 1700), (10, 2400, 1300, 2300)],
    "Wet soil, vp / vs = 5": [(0, 1500, 300, 1800), (12, 3000, 1700, 2400)],
    "Buried slow layer": [(0, 2000, 1100, 2100), (10, 1000, 400, 1800), (20, 3000, 1700, 2400)],
    "Sea on hard rock": [(0, 1500, 0, 1000), (14, 3400, 1960, 2450)],
    "Sea on mud on rock": [(0, 1500, 0, 1000), (14, 1700, 350, 1800), (24, 3000, 1600, 2300)],
}


def _layered(layers: list[tuple[int, ...]], beyond: int = 0) -> pp.Model:
    values = np.zeros((3, 80 + 2 * beyond, 50 + beyond))
    for top, *rock in layers:
        values[:, :, top:] = np.reshape(rock, (3, 1, 1))
    return pp.Model(values[0], 5.0, (-5.0 * beyond, 0), vs=values[1], density=values[2])


def edges(models: Path) -> None:
    """The echo, against a model too large to have one; and what is left after 30,000 steps."""
    rows = []
    for name, layers in _LAYERS.items():
        model = _layered(layers)
        hertz = min(model.vs[model.vs > 0].min(), model.vp.min()) / 5.0 / 12
        receivers = np.repeat([(x, z) for x in (40.0, 120.0, 360.0) for z in (67.5, 200.0)], 2, axis=0)
        options = {"source_direction": (0.6, 0.8), "receiver_direction": np.tile(np.eye(2), (6, 1))}

        def record(
            model: pp.Model, periods: float, hertz=hertz, receivers=receivers, options=options
        ) -> tuple:
            wavelet = pp.ricker(hertz, round(10 * periods), 0.1 / hertz)
            survey = pp.Survey([(200.0, 80.0)], receivers, wavelet, 0.1 / hertz, **options)
            F = pp.Modeling(model, survey, free_surface=True, vmax=model.vp.max())
            return F(), engine_of(F).scheme.dt

        near, dt = record(model, 10)
        far = record(_layered(layers, int(model.vp.max() * 5.5 / hertz / 5.0)), 10)[0]
        long = np.abs(record(model, 30_000 * dt * hertz)[0]).max(axis=0)
        middle, end = (float(part.max() / long.max()) for part in np.array_split(long, 6)[2::3])
        rows.append(
            [name, 100 * float(np.abs(near - far).max() / np.abs(far).max()), f"{middle:.0e}", f"{end:.0e}"]
        )
    table(["", "echo, % of the peak", "left after 10,000 steps", "after 25,000"], rows)


def _land() -> tuple[pp.Model, pp.Model, pp.Survey]:
    """Soil with a soft lens over dipping rock, and a hammer on it."""
    x, z = 0.5 * np.indices((300, 70))
    vs = np.where(z < 8 + 0.03 * x + np.sin(x / 7), 200 + 12 * z, 520 + 4 * z)
    vs *= 1 - 0.25 * np.exp(-(((x - 70) / 8) ** 2) - ((z - 4) / 2) ** 2)
    true = pp.Model(2.2 * vs, 0.5, vs=vs, density=1900)
    start = true.replace(vp=gaussian_filter(true.vp, 6), vs=gaussian_filter(vs, 6))
    receivers = [(at, 0.0) for at in range(4, 147, 2)]
    wavelet = pp.ricker(22.0, 400, 0.002)
    return (
        true,
        start,
        pp.Survey(
            [(55.0, 0.0)], receivers, wavelet, 0.002, source_direction=(0, 1), receiver_direction=(0, 1)
        ),
    )


def storage(models: Path) -> None:
    """The balanced error of one shot's gradient against `Snapshots`, and the share of their bytes."""
    at_sea = (
        _marmousi(models, "marine"),
        _marmousi(models, "smooth2"),
        _nodes(np.array([4000.0]), 5.0, 625, 0.008),
    )
    rows = []
    for name, (true, start, survey) in {"Land": _land(), "Nodes on Marmousi-II": at_sea}.items():
        F = pp.Modeling(start, survey, free_surface=name == "Land", vmax=true.vp.max())
        data = F.replace(model=true)()
        options = {"parameter": BOTH, "data_operator": pp.ComponentBalance(survey, data)}
        light = F.jacobian(storage=pp.Snapshots(), keep=0).illumination()
        weights, results = (start.vs > 0) / (light + 1e-3 * light.max()), []
        for kind in (pp.Snapshots(), None, pp.QRProbes(48)):
            misfit = pp.Misfit(F, data, storage=kind, **options)
            results.append(
                (weights * misfit.value_and_grad(np.array([start.vp, start.vs]))[1], misfit.report)
            )
        (reference, of_snapshots), *others = results
        for gradient, report in others:
            errors = [100 * relative(*pair) for pair in zip(gradient, reference, strict=True)]
            share = 100 * report.storage_bytes / of_snapshots.storage_bytes
            rows.append([name, report.storage, *errors, 100 * report.balanced_error, share])
    table(["", "storage", "vp, %", "vs, %", "reported, %", "bytes, %"], rows)


def _rivals_problem(models: Path) -> tuple[pp.Model, pp.Model, pp.Survey]:
    """A vertical force and geophones, all on the nodes of Deepwave's vertical component."""
    receivers = [(x, 490.0) for x in range(100, 9901, 100)]
    survey = pp.Survey(
        [(4000.0, 510.0)],
        receivers,
        pp.ricker(4.0, 624, 0.008),
        0.008,
        source_direction=(0, 1),
        receiver_direction=(0, 1),
    )
    return _marmousi(models, "marine"), _marmousi(models, "smooth2"), survey


def _deepwave_solver(survey: pp.Survey, **options: object) -> Callable:
    import deepwave
    import torch

    torch.set_flush_denormal(True)
    torch.set_num_threads(1)
    source, receivers = (
        torch.tensor(points[:, ::-1] // 20).long()[None] for points in (survey.sources, survey.receivers[0])
    )
    force = torch.tensor(survey.wavelet / 20.0**2, dtype=torch.float32)[None, None]
    options |= {"sources": {"y": (force, source)}, "receivers": {"y": receivers}, "pml_freq": 4.0}

    def solve(*rock: torch.Tensor) -> torch.Tensor:
        moduli = deepwave.vpvsrho_to_lambmubuoyancy(*rock)
        return deepwave.elastic(*moduli, 20.0, survey.dt, **options).receiver_amplitudes_y[0]

    return solve


def _tensors(model: pp.Model) -> list:
    import torch

    return [torch.tensor(np.ascontiguousarray(values.T)) for values in (model.vp, model.vs, model.density)]


def _timed_gradient(models: Path, options: dict | None) -> tuple[float, int]:
    """Ours if `options` is None, and else Deepwave's."""
    true, start, survey = _rivals_problem(models)
    if options is None:
        F = pp.Modeling(start, survey, vmax=true.vp.max(), threads=1)
        data, x = F.replace(model=true)(), np.array([start.vp, start.vs])
        return warm(lambda: pp.Misfit(F, data, parameter=BOTH).value_and_grad(x))[1:]
    solve = _deepwave_solver(survey, **options)
    data = solve(*_tensors(true))

    def gradient() -> None:
        vp, vs, density = _tensors(start)
        (0.5 * ((solve(vp.requires_grad_(), vs.requires_grad_(), density) - data) ** 2).sum()).backward()

    return measured(gradient)[1:]


def deepwave(models: Path) -> None:
    """The distance from Deepwave's traces, and one gradient in vp and vs on one thread."""
    true, _, survey = _rivals_problem(models)
    # Deepwave needs short steps to have no time dispersion. Its velocities are half a step early.
    wavelet = pp.ricker(4.0, 6000, 0.0005)
    fine = pp.Survey(
        survey.sources,
        survey.receivers[0],
        wavelet,
        0.0005,
        source_direction=(0, 1),
        receiver_direction=(0, 1),
    )
    for name, model in (
        ("rock alone", true.regrid(extent=[(0, 9980), (440, 3460)])),
        ("with its water", true),
    ):
        model = pp.Model(model.vp, 20.0, vs=model.vs, density=model.density)
        theirs = _deepwave_solver(fine, accuracy=8)(*_tensors(model)).numpy()
        distance = relative(pp.Modeling(model, fine)(), theirs)
        print(f"Distance from Deepwave's traces, {name}: {100 * distance:.2g} %")

    tuned = {"model_gradient_sampling_interval": 4, "courant_number": 0.77}
    rivals = {
        "Ours": None,
        "Deepwave, order 8, tuned": {"accuracy": 8, **tuned},
        "Deepwave, order 4, tuned": {"accuracy": 4, **tuned},
    }
    results = {name: apart(_timed_gradient, models, options) for name, options in rivals.items()}
    rows = [[name, s, s / results["Ours"][0], size / 1e6] for name, (s, size) in results.items()]
    table(["", "s", "times ours", "MB"], rows)


def marmousi(models: Path) -> None:
    """Automatic FWI of vp and vs from `smooth2`, with the true density unknown to it."""
    true, start = _marmousi(models, "marine"), _marmousi(models, "smooth2")
    rows = []
    for hertz in (3.0, 4.5, 6.0):
        survey = _nodes(np.linspace(400, 9600, 16), hertz, 625, 0.008)
        data, began = pp.Modeling(true, survey)(), time.perf_counter()
        result = pp.fwi(pp.Modeling(start, survey, vmax=5000.0), data)
        row = [hertz, time.perf_counter() - began, result.verdict.level]
        for name in BOTH:
            before, after = (
                float(np.sqrt(np.mean((getattr(model, name) - getattr(true, name))[:, 22:] ** 2)))
                for model in (start, result.model)
            )
            row += [before, after, after / before]
        rows.append(row)
    errors = [f"{name}: {what}" for name in BOTH for what in ("start, m/s", "result, m/s", "ratio")]
    table(["Hz", "s", "verdict", *errors], rows)

    figure = Figure(figsize=(12, 7), layout="constrained")
    for name, axes in zip(BOTH, figure.subplots(3, 2).T, strict=True):
        colours = {"cmap": "turbo", "vmin": getattr(true, name).min(), "vmax": getattr(true, name).max()}
        for ax, title, model in zip(
            axes, ("Start", "Result", "Truth"), (start, result.model, true), strict=True
        ):
            pp.plot.model(model, name=name, title=title, ax=ax, **colours)
    save_small(figure, DOCS / "figures" / "elastic_marmousi.png")


def _real_line(models: Path) -> tuple[pp.Model, pp.Survey, np.ndarray]:
    """The tomogram of `pyrefra` with a vs from its dispersion, and its ground roll as a line source's."""
    folder = models.parent / "field" / "pyrefra"
    positions = {"sources": folder / "shots.geo", "receivers": folder / "receivers.geo"}
    shots = pp.io.read_shots(folder / "*.seg2", **positions)
    picks = pp.pick(shots, quiet=True)
    tomogram = pp.tomography(picks, quiet=True).model
    # Ground roll does not reach the fast rock further down, which would only shorten the time step.
    grid = tomogram.regrid(spacing=(0.5, 0.25), extent=[tomogram.extent[0], (0, 9)])
    vp = np.minimum(grid.vp, 2500)
    profile = pp.layered_model(1e4, grid.shape, grid.spacing, vs=pp.dispersion(shots.data, shots).profile).vs
    model = pp.Model(vp, grid.spacing, grid.origin, vs=np.clip(profile, vp / 4, vp / 1.7), density=1800, q=20)

    dt, nt, down = 0.002, 225, {"source_direction": (0, 1), "receiver_direction": (0, 1)}
    traces = resample_poly(np.array(shots.data[:]), 1, round(dt / shots.dt), axis=1)
    first = np.rint((picks.shot_delays[picks.shots] - shots.t0) / dt).astype(int)
    traces = np.take_along_axis(traces, first[:, None] + np.arange(nt), 1)
    survey = pp.Survey(shots.sources, shots.receivers, pp.ricker(30.0, nt, dt, delay=0.03), dt, **down)
    return model, survey, pp.to_line_source(traces, survey, 200.0)


def ground_roll(models: Path) -> None:
    """Elastic and acoustic FWI of the real line `pyrefra`, with every third shot held out."""
    model, survey, data = _real_line(models)
    weights = pp.BandPass(survey, low=15, high=50) @ pp.OffsetMute(survey, near=3, far=25, taper=2)
    options = {"data_operator": weights, "loss": "normalized", "estimate_wavelet": True, "hold_out": 3}
    rows, results = [], []
    for name, start in (("Elastic", model), ("Acoustic", model.replace(vs=None))):
        with warnings.catch_warnings(
            action="ignore"
        ):  # of the few cells in the slowest soil, and the verdict
            F, began = pp.Modeling(start, survey, free_surface=True, vmax=2600.0), time.perf_counter()
            results.append(pp.fwi(F, data, passes=6, coarsen=False, **options))
        figures = results[-1].verdict.figures
        scores = [
            figures[f"held_out_{what}{when}"]
            for what in ("explained", "correlation")
            for when in ("_before", "")
        ]
        rows.append([name, *scores, results[-1].verdict.level, time.perf_counter() - began])
    table(
        ["Held-out shots", "explained before", "after", "correlation before", "after", "verdict", "s"], rows
    )

    figure = Figure(figsize=(12, 7), layout="constrained")
    axes = figure.subplots(2, 2, height_ratios=(1, 2))
    for after, (of_model, of_traces) in enumerate(axes.T):
        shown, title = (results[0].model, "Result") if after else (model, "Start")
        pp.plot.model(
            shown, name="vs", title=title, ax=of_model, cmap="turbo", aspect="auto", vmin=50, vmax=700
        )
        pp.plot.fit(results[0], survey, after=bool(after), ax=of_traces)
    figure.savefig(OUT / "ground_roll.png")


if __name__ == "__main__":
    run_parts(__doc__, accuracy, edges, storage, deepwave, marmousi, ground_roll)
