"""Inversions that go right and wrong, and what the verdict says of each.

The verdict's limits were set on the parts `calibration` and `validation`, and on the first seeds of
random_runs.py. Some data come from another code, which needs: pip install torch deepwave

To run only some inversions, set RUNS to a regular expression for their names: RUNS="Salt|Overthrust".
"""

from __future__ import annotations

import os
import re
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from cases import OUT, Case, bp_gas, marmousi, marmousi_1d, overthrust, run_parts, save_json, table
from rivals import deepwave_traces
from scipy.ndimage import gaussian_filter
from scipy.signal import resample

import pylops_probe as pp
from pylops_probe.inversion.run import Run

DT = 0.008


class Trial(NamedTuple):
    name: str
    case: Case
    data: np.ndarray | Callable[[], np.ndarray]  # a function, if they are slow to make
    options: dict[str, object] = {}  # noqa: RUF012


def high_wavelet(nt: int) -> np.ndarray:
    """Return a wavelet with nothing below 4 Hz or above 12."""
    f, t = np.fft.rfftfreq(4 * nt, DT), DT * np.arange(nt)
    band = np.clip((f - 4) / 1.5, 0, 1) * np.clip((12 - f) / 3, 0, 1)
    pulse = np.fft.irfft(np.fft.rfft(pp.ricker(6, nt, DT, delay=0.5), 4 * nt) * band)[:nt]
    return pulse * np.clip((1.2 - t) / 0.3, 0, 1) * np.clip(t / 0.15, 0, 1)


def line(earth: pp.datasets.Dataset, wavelet: np.ndarray, shots: int = 8, reach: float = np.inf) -> Case:
    length = earth.true.extent[0][1]
    xs, nodes = 40 * np.rint(np.linspace(200, length - 200, shots) / 40), np.arange(0, length + 1, 40.0)
    spreads = [[(node, 40.0) for node in nodes[np.abs(nodes - x) <= reach]] for x in xs]
    survey = pp.Survey([(x, 40.0) for x in xs], spreads, wavelet, DT)
    return Case("", earth.true, earth.start, survey, earth.water_rows, 4800.0)


def halved(case: Case, shots: int, hertz: float) -> Case:
    """Return a case on cells of twice the size, with fewer shots."""
    survey = case.spread(shots).survey
    spacing = 2 * np.array(case.true.spacing)
    extent = np.add(case.true.extent, [[0, spacing[0]], [0, 0]])
    true, start = (model.regrid(spacing=spacing, extent=extent) for model in (case.true, case.start))
    survey = pp.Survey(survey.sources, survey.receivers, pp.ricker(hertz, survey.nt // 2, DT), DT)
    return replace(case, true=true, start=start, survey=survey, water_rows=case.water_rows // 2 + 1)


def started(case: Case, change: Callable[[np.ndarray], np.ndarray]) -> Case:
    """Return the case with its start changed below the water."""
    vp = np.where(case.mask, np.clip(change(case.start.vp), 1500, case.vmax), case.start.vp)
    return replace(case, start=case.start.replace(vp=vp))


def scaled(case: Case, factor: float) -> Case:
    return started(case, lambda vp: factor * vp)


def near_truth(case: Case, cells: float) -> Case:
    return started(case, lambda _: gaussian_filter(case.true.vp, cells))


def with_wavelet(case: Case, wavelet: np.ndarray) -> Case:
    return replace(case, survey=pp.Survey(case.survey.sources, case.survey.receivers, wavelet, DT))


def recorded(case: Case, free_surface: bool = False, **rock: object) -> np.ndarray:
    return pp.Modeling(case.true.replace(**rock), case.survey, free_surface=free_surface)()


def by_deepwave(case: Case, density: bool) -> np.ndarray:
    true = case.true.replace(density=np.where(case.mask, 310 * case.true.vp**0.25, 1000) if density else None)
    true, survey = true.regrid(spacing=np.array(true.spacing) / 2), case.survey
    return np.vstack([deepwave_traces(true, case.only([shot]).survey) for shot in range(survey.nshots)])


def noisy(data: np.ndarray, level: float, band: tuple[float, float] = (0, 15), seed: int = 0) -> np.ndarray:
    """Add noise in a band, whose RMS is `level` times that of the median trace."""
    f = np.fft.rfftfreq(data.shape[1], DT)
    white = np.fft.rfft(np.random.default_rng(seed).standard_normal(data.shape))
    hiss = np.fft.irfft(white * ((f >= band[0]) & (f <= band[1])), data.shape[1])
    return data + level * np.median(data.std(axis=1)) / hiss.std() * hiss


def _calibration(models: Path) -> Iterator[Trial]:
    ricker, estimate = pp.ricker(5, 400, DT), {"estimate_wavelet": True}
    faulted, salt = (line(make((131, 51), 40.0), ricker) for make in (pp.datasets.faulted, pp.datasets.salt))
    high = with_wavelet(faulted, high_wavelet(400))
    clean, narrow = recorded(faulted), recorded(high)
    yield Trial("Faulted", faulted, clean)
    yield Trial("Faulted, noise", faulted, noisy(clean, 0.3))
    yield Trial("Faulted, strong noise", faulted, noisy(clean, 1.5))
    yield Trial("Faulted, a third held out", faulted, clean, {"hold_out": 3})
    yield Trial("Faulted, L-BFGS", faulted, clean, {"method": "lbfgs"})
    yield Trial("Faulted, 2 passes", faulted, clean, {"passes": 2})
    for factor in (0.75, 0.85, 0.93, 1.1, 1.2):
        yield Trial(f"Faulted, start times {factor}", scaled(faulted, factor), clean)
    for factor in (0.85, 0.93, 1.0, 1.15):
        yield Trial(f"Above 4 Hz, start times {factor}", scaled(high, factor), narrow)
    yield Trial("Above 4 Hz, start times 0.85, noise", scaled(high, 0.85), noisy(narrow, 0.5))
    guess = with_wavelet(high, pp.ricker(6, 400, DT, delay=0.5))
    yield Trial("Above 4 Hz, swell, a guessed wavelet", guess, noisy(narrow, 1.0, (0, 2.5)), estimate)
    yield Trial("Faulted, a late wavelet", with_wavelet(faulted, pp.ricker(5, 400, DT, delay=0.28)), clean)
    yield Trial("Faulted, unmodelled density", faulted, recorded(faulted, density="gardner"))
    yield Trial("Faulted, unmodelled Q", faulted, recorded(faulted, q=np.where(faulted.mask, 30, 1e4)))
    yield Trial(
        "Faulted, unmodelled anisotropy", faulted, recorded(faulted, epsilon=0.15 * faulted.mask, delta=0.0)
    )
    yield Trial("Faulted, unmodelled free surface", faulted, recorded(faulted, free_surface=True), estimate)
    yield Trial("Near the truth, noise", near_truth(faulted, 0.6), noisy(clean, 1.0))
    yield Trial(
        "Near the truth, unmodelled density", near_truth(faulted, 0.6), recorded(faulted, density="gardner")
    )
    yield Trial("Faulted, by Deepwave", faulted, partial(by_deepwave, faulted, density=False))
    short = line(pp.datasets.faulted((131, 51), 40.0), ricker, 12, reach=1200)
    yield Trial("Short offsets", short, recorded(short))
    yield Trial("Short offsets, start times 0.9", scaled(short, 0.9), recorded(short))
    yield Trial("Salt", salt, recorded(salt))
    yield Trial(
        "Salt, not in the start", started(salt, lambda vp: np.tile(vp[0], (len(vp), 1))), recorded(salt)
    )
    rough = halved(marmousi_1d(models), 16, 4.0)
    yield Trial("Marmousi-II from 1D", rough, recorded(rough), {"passes": 15})
    yield Trial("Marmousi-II from 1D, noise", rough, noisy(recorded(rough), 0.5), {"passes": 15})
    yield Trial("Marmousi-II from 1D, one band", rough, recorded(rough), {"continuation": []})
    thrust = halved(overthrust(models / "overthrust_model_2D.h5"), 24, 4.0)
    yield Trial("Overthrust", thrust, recorded(thrust), {"passes": 8})


def _validation(models: Path) -> Iterator[Trial]:
    ricker, estimate = pp.ricker(6, 350, DT), {"estimate_wavelet": True}
    faulted = line(pp.datasets.faulted((111, 41), 40.0), ricker, 10)
    clean = recorded(faulted)
    yield Trial("Faulted, noise", faulted, noisy(clean, 0.5, seed=1))
    yield Trial(
        "Faulted, another unit and wavelet", with_wavelet(faulted, pp.ricker(7, 350, DT)), -4e4 * clean
    )
    yield Trial(
        "Faulted, by Deepwave with density", faulted, partial(by_deepwave, faulted, density=True), estimate
    )
    yield Trial(
        "Faulted, from a 1D start", started(faulted, lambda vp: np.tile(vp.mean(axis=0), (len(vp), 1))), clean
    )
    yield Trial("Faulted, from a constant", started(faulted, lambda vp: 2000 + 0 * vp), clean)
    for factor in (0.8, 0.9, 0.96, 1.05, 1.3):
        yield Trial(f"Faulted, start times {factor}", scaled(faulted, factor), noisy(clean, 0.1, seed=2))
        yield Trial(f"The same in one band, {factor}", scaled(faulted, factor), clean, {"continuation": []})
    yield Trial(
        "Near the truth, unmodelled Q",
        near_truth(faulted, 1),
        recorded(faulted, q=np.where(faulted.mask, 50, 1e4)),
    )
    yield Trial(
        "Near the truth, unmodelled anisotropy",
        near_truth(faulted, 1),
        recorded(faulted, epsilon=0.1 * faulted.mask, delta=0.05 * faulted.mask),
    )
    smooth = halved(marmousi(models), 16, 4.5)
    yield Trial("Marmousi-II, smooth", smooth, recorded(smooth))
    yield Trial("Marmousi-II, smooth, noise", smooth, noisy(recorded(smooth), 0.3), {"hold_out": 4})
    yield Trial("Marmousi-II, start times 0.88", scaled(smooth, 0.88), recorded(smooth))
    gas = halved(halved(bp_gas(models), 12, 8.0), 12, 4.0)
    gas = with_wavelet(gas, pp.ricker(4.0, 500, DT))
    yield Trial("BP gas", gas, recorded(gas))
    yield Trial("BP gas, start times 1.1", scaled(gas, 1.1), recorded(gas))


def _is_wanted(name: str) -> bool:
    return bool(re.search(os.environ.get("RUNS", ""), name))


def judge(trials: Iterable[Trial], title: str) -> None:
    """Invert each trial, and count how often the verdict is right. All figures go to benchmarks/out."""
    warnings.simplefilter("ignore")
    runs = []
    for name, case, data, options in trials:
        if not _is_wanted(name):
            continue
        options = {"passes": 10, "bounds": (1400, case.vmax), "mask": case.mask, "quiet": True} | options
        result = pp.fwi(case.modeling(), data() if callable(data) else data, **options)
        errors = {"before": case.error(case.start.vp), "after": case.error(result.vp)}
        verdict = result.verdict
        runs.append(
            {"name": name, "level": verdict.level, "reasons": verdict.reasons} | errors | verdict.figures
        )
        save_json(OUT / f"verdicts_{title}.json", runs)

    shares = ("explained", "explained_without_direct_wave", "windows_off")
    rows = [
        [run["name"], round(run["before"]), round(run["after"])]
        + [f"{100 * run[share]:.1f}" for share in shares]
        + [run["level"]]
        for run in runs
    ]
    table(
        ["", "start (m/s)", "result", "explained (%)", "without the direct wave", "windows off", "verdict"],
        rows,
    )
    worse = [run["level"] for run in runs if run["after"] > run["before"]]
    better = [run["level"] for run in runs if run["after"] <= 0.7 * run["before"]]
    print(f"Called good: {worse.count('good')} of the {len(worse)} runs that ended further from the truth,")
    print(f"and {better.count('good')} of the {len(better)} that cut the error by 30 %.")


def calibration(models: Path) -> None:
    judge(_calibration(models), "calibration")


def validation(models: Path) -> None:
    judge(_validation(models), "validation")


def cost(models: Path) -> None:
    """Time the verdict within a whole run."""
    rows = []
    for case, passes, lower in (
        (marmousi_1d(models), 15, 1400),
        (overthrust(models / "overthrust_model_2D.h5"), 8, 1300),
    ):
        if not _is_wanted(case.name):
            continue
        F, spent = case.modeling(), []
        options = {"passes": passes, "bounds": (lower, case.vmax), "mask": case.mask, "quiet": True}
        data = F(case.true.vp)
        with mock.patch.object(Run, "_verdict", _timed(Run._verdict, spent)):
            result = _timed(pp.fwi, spent)(F, data, **options)
        verdict, whole = spent
        added = 100 * verdict / (whole - verdict)
        rows.append([case.name, round(case.error(result.vp)), result.verdict.level, whole, added])
    table(["", "RMS error (m/s)", "verdict", "CPU s", "added by the verdict (%)"], rows)


def gathers(models: Path) -> None:
    """A flat reflector's angle gathers against the formula, and the time of ten beside a migration."""
    depth, spacing, angles = 800.0, 10.0, np.arange(0, 41, 5)
    sources, receivers = ([(x, 0) for x in xs] for xs in (range(600, 3001, 100), range(0, 3601, 20)))
    survey = pp.Survey(sources, receivers, pp.ricker(15, 450, 0.004), 0.004)
    F = pp.Modeling(pp.Model(np.full((361, 111), 2000.0), spacing), survey, vmax=2300)
    data = F(F.model.vp + 200 * (spacing * np.arange(111) == depth)) - F()
    rows, theta = [], np.radians(angles)
    for ratio in (0.93, 1.0, 1.07):
        G = F.replace(model=pp.Model(ratio * F.model.vp, spacing))
        found = pp.angle_gathers(G, data, at=[1800], angles=angles)
        peaks = resample(found.values[0], 1110, axis=1).argmax(axis=1) * spacing / 10
        expected = depth * np.sqrt(ratio**2 - np.sin(theta) ** 2) / np.cos(theta)
        rows.append([f"{ratio:.0%}", np.abs(peaks - expected).max() / spacing, float(found.flatness[0])])
    table(["Velocity", "furthest from the formula (cells)", "flatness"], rows)

    rows = []
    for case in (marmousi(models).spread(4), overthrust(models / "overthrust_model_2D.h5").spread(4)):
        F, spent = case.modeling(), []
        data, at = F(case.true.vp), np.linspace(*F.model.extent[0], 12)[1:-1]
        for _ in range(2):  # the first builds the kernels
            _timed(pp.rtm, spent)(F, data)
            _timed(pp.angle_gathers, spent)(F, data, at=at)
        rows.append([case.name, spent[-1] / spent[-2]])
    table(["", "CPU time of ten gathers over that of RTM"], rows)


def _timed(function: Callable, spent: list[float]) -> Callable:
    def timed(*args: object, **kwargs: object) -> object:
        started, result = time.process_time(), function(*args, **kwargs)
        spent.append(time.process_time() - started)
        return result

    return timed


if __name__ == "__main__":
    run_parts(__doc__, calibration, validation, cost, gathers)
