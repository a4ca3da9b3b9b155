"""The verdict on random inversions: each seed draws an earth, a survey, a start and faults in the data.

The data are modelled on cells of half the size, so that no run has the exact physics.
"""

from __future__ import annotations

import argparse

import numpy as np
from cases import OUT, Case
from scipy.ndimage import gaussian_filter
from verdicts import DT, Trial, high_wavelet, judge, noisy

import pylops_probe as pp

SHAPE, SPACING, NT, VMAX = (111, 41), 40.0, 360, 4800.0


def earth(rng: np.random.Generator, water_rows: int) -> np.ndarray:
    """Return the velocity of folded layers, cut by a fault, with a few slow or fast lenses."""
    x, z = SPACING * np.indices(SHAPE)
    depth = z - SPACING * water_rows
    folds = rng.uniform(30, 160) * np.sin(x / rng.uniform(350, 900) + rng.uniform(0, 7))
    throw = rng.uniform(-120, 120) * (x > rng.uniform(1200, 3200) + rng.uniform(-0.7, 0.7) * depth)
    unfolded = depth + (folds + throw) * np.clip(depth / 500, 0, 1)
    tops = np.cumsum(rng.uniform(80, 260, 24))
    layers = 1 + rng.uniform(0.03, 0.08) * rng.standard_normal(25)
    vp = (rng.uniform(1650, 1950) + rng.uniform(0.6, 1.4) * unfolded) * layers[
        np.searchsorted(tops, unfolded)
    ]
    for _ in range(rng.integers(4)):
        across, down = (x - rng.uniform(700, 3700)) / 300, (depth - rng.uniform(200, 800)) / 110
        vp *= 1 + rng.uniform(-0.2, 0.2) * np.exp(-(across**2) - down**2)
    return np.where(depth < 0, 1500, vp.clip(1520, VMAX - 300))


def trial(seed: int) -> Trial:
    rng = np.random.default_rng(seed)
    water_rows, notes, options = int(rng.integers(3, 8)), [], {"passes": int(rng.choice([6, 10, 15]))}
    vp, rock = earth(rng, water_rows), np.arange(SHAPE[1]) >= water_rows

    start = vp.copy()
    start[:, rock] = 1 / gaussian_filter(1 / vp[:, rock], rng.uniform(2, 8))
    if rng.random() < 0.25:
        start[:] = start.mean(axis=0)
        notes.append("1D start")
    if rng.random() < 0.5:
        factor = rng.choice([0.82, 0.9, 0.95, 0.97, 1.03, 1.05, 1.1, 1.2])
        start[:, rock] = np.clip(factor * start[:, rock], 1500, VMAX)
        notes.append(f"start times {factor}")

    stations = SPACING * np.arange(SHAPE[0])
    sources = np.linspace(200, stations[-1] - 200, rng.integers(6, 13))
    reach = rng.choice([1500, 2500, np.inf, np.inf])
    spreads = [[(x, 20.0) for x in stations[np.abs(stations - source) <= reach]] for source in sources]
    notes += [f"offsets to {reach:.0f} m"] if np.isfinite(reach) else []
    wavelet = pp.ricker(rng.uniform(4, 6), NT, DT)
    if rng.random() < 0.3:
        wavelet = high_wavelet(NT)
        notes.append("nothing below 4 Hz")
    survey = pp.Survey([(x, 20.0) for x in sources], spreads, wavelet, DT)

    true = pp.Model(vp, SPACING)
    recorded_in = true
    if rng.random() < 0.2:
        recorded_in = true.replace(density=np.where(rock, 310 * vp**0.25, 1000))
        notes.append("unmodelled density")
    data = pp.Modeling(recorded_in.regrid(spacing=SPACING / 2), survey)()
    if level := rng.choice([0, 0, 0.1, 0.3, 0.8]):
        data = noisy(data, level, seed=seed)
        notes.append(f"noise {level}")
    if rng.random() < 0.3:
        data *= -2e4
        notes.append("another unit")
    if rng.random() < 0.15:
        options["continuation"] = []
        notes.append("one band")
    case = Case("", true, pp.Model(start, SPACING), survey, water_rows, VMAX)
    return Trial(", ".join([f"Seed {seed}", *notes]), case, data, options)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs=2, type=int, default=(1000, 1120), metavar=("FIRST", "STOP"))
    first, stop = parser.parse_args().seeds
    OUT.mkdir(exist_ok=True)
    judge(map(trial, range(first, stop)), f"seeds_{first}")
