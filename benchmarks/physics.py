"""Benchmarks of density, Q, anisotropy and topography.

They measure the distance from exact waves and from Deepwave, the default storage's error, the speed beside
peers, and what these properties do for an image and a model.

The parts `rough` and `speed` need: pip install torch deepwave
"""

from __future__ import annotations

import contextlib
import os
import sys
import tempfile
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from accuracy import DEFAULT_TITLES, DEFAULTS, cells, scores
from cases import OUT, Case, bp_gas, line_survey, marmousi, relative, run_parts, table
from measure import measured, pool
from passes import STREAMER
from rivals import Gradient, deepwave_physics, deepwave_traces, devito_tti, ours
from scipy.ndimage import gaussian_filter

import pylops_probe as pp
from pylops_probe.cli import main as command

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import exact


def _with(case: Case, name: str, true: dict, start: dict | None = None) -> Case:
    return replace(case, name=name, true=case.true.replace(**true), start=case.start.replace(**start or true))


def _smoothed(name: str, true: pp.Model, water: int, hertz: float, seconds: float) -> Case:
    """With a start that is smoothed over 50 m, and a fixed spread just under the top."""

    def smooth(values: np.ndarray) -> np.ndarray:
        return np.c_[values[:, :water], gaussian_filter(values[:, water:], 50 / true.spacing[0])]

    start = true.replace(vp=1 / smooth(1 / true.vp), epsilon=smooth(true.epsilon), delta=smooth(true.delta))
    xs = true.spacing[0] * np.rint(np.linspace(8, true.shape[0] - 9, 20))
    return Case(
        name, true, start, line_survey(true, xs, (25.0, 25.0), hertz, seconds), water, float(true.vp.max())
    )


def compass(models: Path) -> Case:
    path = models / "compass_tti" / "BGCompass_tti.jld"
    model = pp.io.read_model(path, key="m")
    epsilon, delta, tilt = (
        pp.io.read_image(path, key=key, shape=model.shape) for key in ("epsilon", "delta", "theta")
    )
    true = model.replace(epsilon=epsilon, delta=np.minimum(delta, epsilon), tilt=tilt)
    return _smoothed("Compass, TTI", true, int(np.argmax((model.vp > 1510).any(axis=0))), 12.0, 2.4)


def marmousi_vti(models: Path) -> Case:
    folder, shape = models / "marmousi_vti", (737, 240)
    model = pp.io.read_model(folder / "marmvz.bin", shape=shape, spacing=12.5, axes="xz")
    eta = pp.io.read_image(folder / "marmeta.bin", shape=shape, axes="xz")
    return _smoothed("Marmousi, VTI", model.replace(epsilon=eta, delta=0.0), 6, 12.0, 3.0)


def bp_with_q(models: Path) -> Case:
    case = bp_gas(models)
    return _with(
        case, "BP gas, Q", {"q": pp.io.read_image(models / "bp_gas" / "qmodel.rsf", shape=case.true.shape)}
    )


def marmousi_density(models: Path) -> Case:
    case, folder = marmousi(models), models / "marmousi2_denise"
    read = partial(pp.io.read_image, shape=case.true.shape, axes="xz")
    return _with(
        case,
        "Marmousi-II, density",
        *({"density": read(folder / f"marmousi_II_{kind}.rho")} for kind in ("marine", "smooth2")),
    )


CASES = (marmousi_density, bp_with_q, marmousi_vti, compass)


def waves(_: Path) -> None:
    rows = {
        "Uniform density": exact.uniform_density,
        "The echo of a 2:1 density step": exact.density_step,
        "Q = 30": exact.constant_q,
        "Tilted elliptic rock, ε = 0.2": exact.ellipse,
        "A surface that dips by 20°": exact.dipping_surface,
        "The same with density": partial(exact.dipping_surface, density=2000.0),
        "Geophones on that surface": partial(exact.geophones, degrees=20.0),
        "A force": exact.force,
    }
    found = [
        [name, *(f"{100 * exact.worst(*wave(ndim)):.2f}" for ndim in (2, 3))] for name, wave in rows.items()
    ]
    table(["The worst trace's error (%)", "2D", "3D"], found)


def rough(models: Path) -> None:
    """Compare our data with Deepwave's at half the cell size.

    Also measure what the absorbing top and the source's zone add to the difference.
    """
    rows = []
    for build in CASES[:3]:
        case = build(models).spread(1)
        true = case.true.regrid(spacing=np.array(case.true.spacing) / 2)
        # Deepwave's source also sends a false shear wave, which covers a kilometre.
        near = 300 if true.epsilon is None else 1200
        raised = true.regrid(extent=[true.extent[0], (-400, true.extent[1][1])])
        distances = [
            *_distances(true, case, near, lift=0),
            _distances(raised, case, near, lift=0)[0],
            _distances(raised, case, near, lift=50)[0] if true.epsilon is not None else "",
        ]
        rows.append([case.name, *distances])
    columns = ["with the property", "without", "with the top 400 m higher", "and the stations in the water"]
    table(["Distance from Deepwave's data (%)", *columns], rows)


def _distances(model: pp.Model, case: Case, near: float, lift: float) -> list[str]:
    """Return the distance with and without the model's other properties, for stations raised by `lift` m."""
    sources, receivers = case.survey.sources - [0, lift], case.survey.receivers[0] - [0, lift]
    survey = pp.Survey(sources, receivers, pp.ricker(5.0, 750, 0.004), 0.004)
    theirs, F = deepwave_traces(model, survey), pp.Modeling(model, survey, vmax=case.vmax)
    without = F.replace(model=pp.Model(model.vp, model.spacing, model.origin))()
    far = np.abs(receivers[:, 0] - sources[0, 0]) > near
    return [f"{100 * relative(traces[far], theirs[far]):.1f}" for traces in (F(), without)]


def anisotropy(_: Path) -> None:
    """What the elliptic zones cost, and what is left of the false shear wave. Epsilon is 0.2."""
    warnings.simplefilter("ignore")
    wavelet, rows = pp.ricker(10, 400, 0.004), []

    def worst(a: np.ndarray, b: np.ndarray) -> str:
        return f"{100 * max(map(relative, a, b)):.1f}"

    def marine(step: int, source: tuple[float, float], receivers: list[tuple[float, float]]) -> np.ndarray:
        rock = np.sin(np.pi / 2 * np.clip((np.arange(0, 801, step) - 140) / 80, 0, 1)) ** 2
        rock = np.tile(rock, (1200 // step + 1, 1))
        model = pp.Model(1500 + 500 * rock, step, epsilon=0.2 * rock, delta=0.0)
        return pp.Modeling(model, pp.Survey([source], receivers, wavelet, 0.004))()

    deep = [(400.0, 700.0), (800.0, 600.0), (1100.0, 450.0)]
    for name, source in (("water", (400.0, 100.0)), ("rock", (207.0, 393.0))):
        fine = marine(5, source, deep)
        rows.append([f"A shot in {name}: 20 m against 5 m cells", worst(marine(20, source, deep), fine)])
        swapped = np.vstack([marine(5, receiver, [source]) for receiver in deep])
        rows.append([f"A shot in {name}: source and receiver swapped", worst(swapped, fine)])

    def land(step: int) -> np.ndarray:
        model = pp.Model(np.full((1400 // step + 1, 500 // step + 1), 2000.0), step, epsilon=0.2, delta=0.05)
        geophones = [(x, 0.0) for x in (700.0, 900.0, 1100.0)]
        survey = pp.Survey([(400.0, 30.0)], geophones, wavelet[:220], 0.004, receiver_direction=(0, 1))
        return pp.Modeling(model, survey, free_surface=True)()

    rows.append(["A shot under a free surface: 20 m against 5 m cells", worst(land(20), land(5))])

    z = 20.0 * np.arange(50)
    smooth = np.tile(np.where(z < 200, 1500, 1700 + z), (100, 1))
    for name, vp in (("smooth", smooth), ("sharply layered", smooth + 400 * (z > 600))):
        model = pp.Model(vp, 20, epsilon=0.2 * (vp > 1500), delta=0.1 * (vp > 1500), tilt=0.4)
        for place, depth in (("on the sea floor", 200), ("300 m below it", 500)):
            geophones = [(x, depth) for x in range(500, 2000, 300)]
            survey = pp.Survey(
                [(300, 20)], geophones, pp.ricker(8, 1000, 0.004), 0.004, receiver_direction=(0, 1)
            )
            traces = np.abs(pp.Modeling(model, survey)())
            left = (traces[:, 750:].max(axis=1) / traces.max(axis=1)).max()
            rows.append([f"Left after 3 s in {name} tilted rock, {place}", f"{100 * left:.1f}"])
    table(["The worst trace", "%"], rows)


def probes(models: Path) -> None:
    rows = []
    for case in (build(models).spread(3) for build in CASES):
        found = np.array(scores(case, DEFAULTS))
        ratios = found[..., 2:4] / found[..., :2]
        rows.append([case.name, *cells(found.mean(axis=0)), f"{ratios.min():.2f} to {ratios.max():.2f}"])
    table(["Plain and balanced error (%)", *DEFAULT_TITLES, "Reported over true"], rows)


def reported(_: Path) -> None:
    """Compare the aligned probes' reported errors with the true ones, where they are hardest to estimate."""
    warnings.simplefilter("ignore")
    earth, rows = pp.datasets.salt((131, 51), 40.0), []
    xs, rock = np.array([700.0, 2600.0, 4400.0]), earth.true.vp > 1510
    vti = {"epsilon": 0.2 * rock, "delta": 0.05 * rock}
    for name, properties, spread, imaging in (
        ("Cross-correlation", {}, [0], "cross-correlation"),
        ("ISIC", {}, [0], "isic"),
        ("VTI", vti, [0], "cross-correlation"),
        ("Three sources, 100 m apart", {}, [-100, 0, 100], "cross-correlation"),
        ("Three sources, 600 m apart", {}, [-600, 0, 600], "cross-correlation"),
    ):
        sources = [[(x + offset, 20) for offset in spread] for x in xs]
        survey = pp.Survey(sources, [(x, 20) for x in range(0, 5201, 40)], pp.ricker(5, 400, 0.008), 0.008)
        F = pp.Modeling(earth.true.replace(**properties), survey)
        data, vp, found = F(earth.true.vp + 0.02 * (earth.true.vp - earth.start.vp)), F.model.vp, []
        exact = pp.Misfit(F, data, storage=pp.Snapshots(), imaging=imaging, mask=rock, illumination=True)
        probed = pp.Misfit(F, data, storage=pp.AlignedProbes(), imaging=imaging, mask=rock)
        for shots in ([0], [1], [2], [0, 1, 2]):
            truth, gradient = (misfit.value_and_grad(vp, shots=shots)[1] for misfit in (exact, probed))
            light = exact.report.illumination
            balance = 1 / (light / light[rock].max() + 1e-3)
            true = relative(gradient, truth), relative(gradient * balance, truth * balance)
            found.append(np.divide([probed.report.error, probed.report.balanced_error], true))
        rows.append([name, *(f"{min(ratios):.2f} to {max(ratios):.2f}" for ratios in np.transpose(found))])
    table(["Reported over true error", "plain", "balanced"], rows)


def reciprocity(_: Path) -> None:
    """Model receiver gathers of nodes on the sea floor, in the first cell of rock, and in a well."""
    warnings.simplefilter("ignore")
    rock = np.broadcast_to(np.arange(40) >= 10, (70, 40))
    vp, wavelet = np.where(rock, 1900 + 12 * np.arange(40), 1500), pp.ricker(10, 200, 0.004, delay=0.15)
    shots, nodes = [(x, 22.0) for x in (150, 520, 900)], [(300, 143.0), (610, 152.0), (700, 400.0)]
    tilted = {"density": "gardner", "q": 60, "epsilon": 0.2 * rock, "delta": 0.05 * rock, "tilt": 0.4}
    rows = []
    for name, properties in (("Density", {"density": "gardner"}), ("Density, Q and tilted rock", tilted)):
        model, row = pp.Model(vp, 15.0, **properties), [name]
        for force, geophone in ((None, None), ((0, 1), (1, 0))):
            recorded = pp.Survey(
                shots, nodes, wavelet, 0.004, source_direction=force, receiver_direction=geophone
            )
            swapped = pp.Survey(
                nodes,
                shots,
                wavelet,
                0.004,
                source_direction=geophone,
                receiver_direction=force,
                reciprocal=True,
            )
            a, b = (pp.Modeling(model, survey)().reshape(3, 3, -1) for survey in (recorded, swapped))
            row.append(f"{100 * max(relative(b[j, i], a[i, j]) for i, j in np.ndindex(3, 3)):.2g}")
        rows.append(row)
    table(["The worst trace of the receiver gathers (%)", "hydrophones", "forces and geophones"], rows)


_gradient: list[Gradient] = []


def _prepare(build: object, rival: object, models: Path) -> None:
    warnings.simplefilter("ignore")
    _gradient.append(rival(build(models).spread(1), 1))
    _gradient[0]()


def _turn() -> tuple[float, int]:
    return measured(_gradient[0])[1:]


def speed(models: Path) -> None:
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    rows = []
    for build, rival in zip(CASES, (*[deepwave_physics] * 3, devito_tti), strict=True):
        with contextlib.ExitStack() as stack:
            processes = [stack.enter_context(pool(1)) for _ in range(2)]
            for process, builder in zip(processes, (partial(ours, storage=None), rival), strict=True):
                process.submit(_prepare, build, builder, models).result()
            rounds = [[process.submit(_turn).result() for process in processes] for _ in range(2)]
        seconds, megabytes = (
            np.min(rounds, axis=0)[:, 0],
            np.rint(np.max(rounds, axis=0)[:, 1] / 1e6).astype(int),
        )
        rows.append(
            [build(models).name, seconds[0], megabytes[0], seconds[1], megabytes[1], seconds[1] / seconds[0]]
        )
    table(["One shot's gradient", "s", "MB", "the peer's s", "MB", "times ours"], rows)


def migration(models: Path) -> None:
    case = compass(models)
    F, true = case.modeling(), case.true
    data, mute = F.replace(model=true)() - F(), pp.OffsetMute(case.survey, far=2500, taper=500)
    truth = true.vp - gaussian_filter(true.vp, 3)
    figure, axes = plt.subplots(3, figsize=(8, 11), layout="constrained")
    pp.plot.image(truth, true, title="The true model's reflectors", label="m/s", ax=axes[0])
    rows, inside = [], (slice(60, -60), slice(case.water_rows + 15, -10))
    for ax, (name, model) in zip(
        axes[1:],
        {"With anisotropy": case.start, "Without": pp.Model(case.start.vp, true.spacing)}.items(),
        strict=True,
    ):
        image = pp.rtm(F.replace(model=model), data, imaging="isic", data_operator=mute, illumination=True)
        image -= gaussian_filter(image, 3)
        image *= case.mask / np.sqrt(gaussian_filter(image**2, (60, 15)))
        pp.plot.image(image, true, title=name, ax=ax)
        for part, rows_ in (("upper", slice(None, 60)), ("lower", slice(60, None))):
            a, b = truth[inside][:, rows_], image[inside][:, rows_]
            products = np.fft.irfft((np.fft.rfft(b, 256) * np.fft.rfft(a, 256).conj()).sum(axis=0), 2560)
            lag = (np.argmax(products) + 1280) % 2560 - 1280
            rows.append([name, part, np.corrcoef(a.ravel(), b.ravel())[0, 1], lag / 10 * true.spacing[1]])
    figure.savefig(OUT / "compass_rtm.png", dpi=80)
    table(["Compass", "half", "correlation with the true reflectors", "too deep by (m)"], rows)


def gardner(models: Path) -> None:
    folder, rows = (models.parent / "streamer").resolve(), []
    for line in ("", 'density = "gardner"'):
        with tempfile.TemporaryDirectory() as scratch:
            job = Path(scratch, "job.toml")
            job.write_text(STREAMER.format(folder=folder).replace("[data]", f"{line}\n[data]"))
            command(["fwi", str(job)])
            error = pp.io.read_model(Path(scratch, "job_fwi.segy")).vp - np.load(folder / "true40.npy")
        rows.append([line or "Constant density", round(float(np.sqrt(np.mean(error[:, 11:] ** 2))))])
    table(["The streamer line", "RMS error (m/s)"], rows)


def several(models: Path) -> None:
    rows = []
    for case, name in ((marmousi_density(models), "density"), (marmousi_vti(models), "epsilon")):
        survey = pp.Survey(case.survey.sources, case.survey.receivers, pp.ricker(5.0, 750, 0.004), 0.004)
        true, start = (
            model.regrid(spacing=37.5, extent=np.add(model.extent, [0, 37.5]))
            for model in (case.true, case.start)
        )
        rock = np.broadcast_to(
            np.arange(true.shape[1]) * 37.5 > case.water_rows * case.true.spacing[1], true.shape
        )
        smooth = {key: gaussian_filter(getattr(start, key), 3) for key in ("vp", name)}
        start = start.replace(
            **{key: np.where(rock, values, getattr(true, key)) for key, values in smooth.items()}
        )
        start = start.replace(epsilon=start.epsilon / 2) if name == "epsilon" else start
        F = pp.Modeling(start, survey, vmax=case.vmax)
        data, options = F.replace(model=true)(), {"passes": 10, "mask": rock, "quiet": True}
        found = [
            pp.fwi(F, data, parameter=unknowns, **options).model
            for unknowns in ("velocity", ("velocity", name))
        ]
        for key in ("vp", name):
            errors = (
                np.sqrt(np.mean((getattr(model, key) - getattr(true, key))[rock] ** 2))
                for model in (start, *found)
            )
            rows.append([case.name, key, *map(float, errors)])
    table(["RMS error", "", "start", "velocity inverted alone", "both inverted"], rows)


if __name__ == "__main__":
    run_parts(
        __doc__, waves, rough, anisotropy, reciprocity, probes, reported, speed, migration, gardner, several
    )
