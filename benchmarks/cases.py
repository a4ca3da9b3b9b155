"""The models and surveys that the benchmarks share."""

from __future__ import annotations

import argparse
import json
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

import pylops_probe as pp

OUT = Path(__file__).parent / "out"


@dataclass(frozen=True)
class Case:
    """A true model, a starting model and a survey."""

    name: str
    true: pp.Model
    start: pp.Model
    survey: pp.Survey
    water_rows: int
    vmax: float
    free_surface: bool = False

    def modeling(self, **options: Any) -> pp.Modeling:
        return pp.Modeling(self.start, self.survey, vmax=self.vmax, free_surface=self.free_surface, **options)

    def only(self, shots: list[int]) -> Case:
        """The same case with just these shots."""
        s = self.survey
        wavelet = s.wavelet if s.wavelet.ndim == 1 else s.wavelet[shots]
        return replace(
            self, survey=pp.Survey(s.sources[shots], [s.receivers[i] for i in shots], wavelet, s.dt)
        )

    def spread(self, count: int) -> Case:
        """The same case with at most `count` shots, evenly spread."""
        count = min(count, self.survey.nshots)
        return self.only([int((i + 0.5) * self.survey.nshots / count) for i in range(count)])

    @property
    def mask(self) -> np.ndarray:
        """The cells below the water."""
        return np.broadcast_to(np.arange(self.true.shape[-1]) >= self.water_rows, self.true.shape)

    def error(self, vp: np.ndarray) -> float:
        """The RMS error in m/s below the water."""
        return float(np.sqrt(np.mean((vp - self.true.vp)[self.mask] ** 2)))


def line_survey(
    model: pp.Model, xs: np.ndarray, depths: tuple[float, float], hertz: float, seconds: float
) -> pp.Survey:
    """Sources at `xs`, and receivers at every second cell out to 6 km of offset."""
    nodes = np.arange(0, model.shape[0], 2) * model.spacing[0]
    spreads = [nodes[np.abs(nodes - x) <= 6000] for x in xs]
    receivers = [np.column_stack([x, np.full_like(x, depths[1])]) for x in spreads]
    wavelet = pp.ricker(hertz, round(seconds / 0.004) + 1, 0.004)
    return pp.Survey(np.column_stack([xs, np.full_like(xs, depths[0])]), receivers, wavelet, 0.004)


def overthrust(path: Path) -> Case:
    """The paper's experiment, from overthrust_model_2D.h5. Shot 48 is at x = 10 km."""
    true, start = (pp.io.read_model(path, key=key) for key in ("m", "m0"))
    survey = line_survey(true, 400.0 + 200.0 * np.arange(97), (50.0, 500.0), 8.0, 3.0)
    return Case("Overthrust", true, start, survey, 21, 6500.0)


def marmousi(models: Path) -> Case:
    """Marmousi-II from its smooth start, with nodes just above the sea floor."""
    true, start = (
        pp.io.read_model(
            models / "marmousi2_denise" / f"marmousi_II_{name}.vp", shape=(500, 174), spacing=20.0
        )
        for name in ("marine", "smooth2")
    )
    survey = line_survey(true, 200.0 + 400.0 * np.arange(25), (40.0, 420.0), 8.0, 3.5)
    return Case("Marmousi-II", true, start, survey, 22, 5000.0)


def marmousi_1d(models: Path) -> Case:
    """Marmousi-II from its 1D start, with 33 shots of 4 s at 6 Hz."""
    true = marmousi(models).true
    path = models / "marmousi2_denise" / "marmousi_II_start_1D.vp"
    survey = line_survey(true, 200.0 + 300.0 * np.arange(33), (40.0, 420.0), 6.0, 4.0)
    return Case(
        "Marmousi-II", true, pp.io.read_model(path, shape=true.shape, spacing=20.0), survey, 22, 4800.0
    )


def bp_gas(models: Path) -> Case:
    """The BP gas model from its smooth version, with a towed spread."""
    true, start = (pp.io.read_model(models / "bp_gas" / f"{name}.rsf") for name in ("vp", "vp_smooth"))
    water = int(np.argmax((true.vp > true.vp[0, 0] + 1).any(axis=0)))
    survey = line_survey(true, 500.0 + 450.0 * np.arange(20), (20.0, 20.0), 12.0, 4.0)
    return Case("BP gas", true, start, survey, water, 4600.0)


def salt() -> Case:
    """A generated salt body, sharp in the starting model too."""
    data = pp.datasets.salt((481, 161), 20.0)
    survey = line_survey(data.true, 400.0 + 440.0 * np.arange(21), (40.0, 40.0), 8.0, 3.5)
    return Case("Salt", data.true, data.start, survey, data.water_rows, 4800.0)


def nearly_converged(case: Case) -> Case:
    """Start from the true slowness, smoothed over two cells below the water."""
    vp = np.where(case.mask, 1 / gaussian_filter(1 / case.true.vp, 2.0), case.true.vp)
    return replace(case, name=f"{case.name}, nearly converged", start=pp.Model(vp, case.true.spacing))


def encoded(case: Case, sources: int = 8) -> Case:
    """Shots of several sources along the whole line, with random signs, over fixed receivers."""
    survey, rng = case.survey, np.random.default_rng(0)
    apart = survey.nshots // sources
    together = [survey.sources[first::apart][:sources] for first in range(apart)]
    wavelets = rng.choice([-1, 1], (apart, sources, 1)) * survey.wavelet
    receivers = np.unique(np.concatenate(survey.receivers), axis=0)
    mixed = pp.Survey(together, receivers, wavelets, survey.dt)
    return replace(case, name=f"{case.name}, encoded", survey=mixed)


def all_cases(models: Path) -> list[Case]:
    paper = overthrust(models / "overthrust_model_2D.h5")
    multiples = replace(paper, name="Overthrust, free surface", free_surface=True)
    return [paper, marmousi(models), multiples, nearly_converged(paper), bp_gas(models), salt()]


def parser(doc: str | None) -> argparse.ArgumentParser:
    """A command line that takes the folder of public models."""
    result = argparse.ArgumentParser(description=doc, formatter_class=argparse.RawDescriptionHelpFormatter)
    result.add_argument(
        "models", type=Path, help="the folder that holds overthrust_model_2D.h5 and the other models"
    )
    return result


def run_parts(doc: str | None, *parts: Callable[[Path], None]) -> None:
    """A command line that runs these parts on the folder of models, or those that ``--only`` names."""
    named, options = {part.__name__: part for part in parts}, parser(doc)
    options.add_argument("--only", nargs="+", choices=named, default=list(named))
    args = options.parse_args()
    OUT.mkdir(exist_ok=True)
    for name in args.only:
        named[name](args.models)


def relative(a: np.ndarray, b: np.ndarray) -> float:
    """The L2 distance of `a` from `b`, relative to `b`."""
    return float(np.linalg.norm((a - b).astype(float)) / np.linalg.norm(b.astype(float)))


def fitted(a: np.ndarray, b: np.ndarray) -> float:
    """The distance of `a` from `b` at its best scale."""
    a, b = a.astype(float), b.astype(float)
    return relative(a * np.vdot(a, b) / np.vdot(a, a), b)


def save_json(path: Path, value: Any) -> None:
    """Write atomically, so that a killed benchmark can go on."""
    path.parent.mkdir(parents=True, exist_ok=True)
    part = path.with_suffix(".part")
    part.write_text(json.dumps(value, indent=1))
    os.replace(part, path)


def table(header: list[str], rows: list[list[Any]]) -> None:
    """Print a Markdown table."""
    for row in [header, ["---"] * len(header), *rows]:
        print(
            "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |"
        )
    print(flush=True)


def cube(
    shape: tuple[int, int, int], half_spread: float, seconds: float, hertz: float = 8.0, kind: str = "faulted"
) -> Case:
    """One shot in the middle of a generated 3D model, under a square of receivers 100 m apart."""
    data = getattr(pp.datasets, kind)(shape, 25.0)
    middle = np.array(shape[:2]) // 2 * 25.0
    line = np.arange(-half_spread, half_spread + 1, 100.0)
    receivers = [[middle[0] + x, middle[1] + y, 50.0] for x in line for y in line]
    survey = pp.Survey([[*middle, 50.0]], receivers, pp.ricker(hertz, round(seconds / 0.004), 0.004), 0.004)
    return Case(
        f"{kind.title()}, 3D", data.true, data.start, survey, data.water_rows, float(data.true.vp.max())
    )
