"""Reflections from the default absorbing layer, against a far larger domain, by angle and wavelength."""

from __future__ import annotations

import numpy as np
from cases import table

import pylops_probe as pp

SPEED, STEP, DEPTH = 2000.0, 10.0, 200.0
ANGLES = np.array([0, 30, 45, 60, 75])


def reflections(hertz: float, layer: int) -> np.ndarray:
    """The echo of the top edge, over the direct wave that has gone as far, at each angle of incidence."""
    offsets = np.round(2 * DEPTH * np.tan(np.radians(ANGLES)), -1)
    seconds = 1.3 + 2.4 / hertz
    far = round(SPEED * seconds / 2 / STEP)
    wavelet, shape = pp.ricker(hertz, round(seconds / 0.004), 0.004), (2 * far + 150, 2 * far)

    def traces(top: float, depth: float) -> np.ndarray:
        model = pp.Model(np.full(shape, SPEED), STEP, (-far * STEP, top))
        survey = pp.Survey([[0, DEPTH]], np.c_[offsets, 0 * offsets + depth], wavelet, 0.004)
        return pp.Modeling(model, survey, absorbing_cells=layer)()

    echo = traces(0, DEPTH) - traces(-far * STEP, DEPTH)
    return np.abs(echo).max(axis=1) / np.abs(traces(-far * STEP, -DEPTH)).max(axis=1)


if __name__ == "__main__":
    rows = [
        [layer, round(SPEED / hertz / STEP), *(f"{100 * r:.2f}" for r in reflections(hertz, layer))]
        for layer in (40, 30)
        for hertz in (20.0, 8.0, 3.0)
    ]
    table(["Layer (cells)", "dominant wavelength (cells)", *(f"{angle}° (%)" for angle in ANGLES)], rows)
