"""The default absorbing layer beside Deepwave's PML: its echo by angle, and traces just under the top.

It needs: pip install torch deepwave
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from cases import relative, table
from scipy.special import hankel2

import pylops_probe as pp

SPEED, STEP, DEPTH = 2000.0, 10.0, 200.0
ANGLES, OFFSETS = np.array([0, 30, 45, 60, 75]), np.array([10, 30, 60, 100])

Traces = Callable[[pp.Model, pp.Survey, float], np.ndarray]


def ours(model: pp.Model, survey: pp.Survey, hertz: float) -> np.ndarray:
    return pp.Modeling(model, survey)()


def deepwave(model: pp.Model, survey: pp.Survey, hertz: float) -> np.ndarray:
    import deepwave
    import torch

    torch.set_flush_denormal(True)
    source, receivers = (
        torch.tensor(np.rint((points - model.origin) / STEP)).long()[None]
        for points in (survey.sources, survey.receivers[0])
    )
    wavelet = torch.tensor(survey.wavelet / -(STEP**model.ndim), dtype=torch.float32)[None, None]
    places = {"source_amplitudes": wavelet, "source_locations": source, "receiver_locations": receivers}
    result = deepwave.scalar(torch.tensor(model.vp), STEP, survey.dt, accuracy=8, pml_freq=hertz, **places)
    return result.receiver_amplitudes[0].numpy()


def reflections(solve: Traces, hertz: float) -> np.ndarray:
    """The echo of the top edge, over the direct wave that has gone as far, at each angle of incidence."""
    offsets = np.round(2 * DEPTH * np.tan(np.radians(ANGLES)), -1)
    seconds = 1.3 + 2.4 / hertz
    far = round(SPEED * seconds / 2 / STEP)
    wavelet, shape = pp.ricker(hertz, round(seconds / 0.004), 0.004), (2 * far + 150, 2 * far)

    def traces(top: float, depth: float) -> np.ndarray:
        model = pp.Model(np.full(shape, SPEED, "f4"), STEP, (-far * STEP, top))
        return solve(
            model, pp.Survey([[0, DEPTH]], np.c_[offsets, 0 * offsets + depth], wavelet, 0.004), hertz
        )

    echo = traces(0, DEPTH) - traces(-far * STEP, DEPTH)
    return np.abs(echo).max(axis=1) / np.abs(traces(-far * STEP, -DEPTH)).max(axis=1)


def grazing(solve: Traces, ndim: int, cells: int) -> list[float]:
    """The distance from the analytic wave, two cells under the top."""
    hertz, dt, rest = SPEED / STEP / cells, 0.002, (150.0, 2 * STEP)[3 - ndim :]
    wavelet, r = pp.ricker(hertz, round((0.55 + 4 / hertz) / dt), dt), STEP * OFFSETS[:, None]
    survey = pp.Survey([(100.0, *rest)], [(100 + x, *rest) for x in r[:, 0]], wavelet, dt)
    traces = solve(pp.Model(np.full((121, *[31] * (ndim - 1)), SPEED, "f4"), STEP), survey, hertz)
    kr = 2 * np.pi * np.maximum(np.fft.rfftfreq(16 * survey.nt, dt), 1e-9) / SPEED * r
    green = -0.25j * hankel2(0, kr) if ndim == 2 else np.exp(-1j * kr) / (4 * np.pi * r)
    return list(
        map(relative, traces, np.fft.irfft(green * np.fft.rfft(wavelet, 16 * survey.nt))[:, : survey.nt])
    )


def percents(ours: list[float], theirs: list[float]) -> list[str]:
    return [f"{100 * a:.2f} ({100 * b:.2f})" for a, b in zip(ours, theirs, strict=True)]


if __name__ == "__main__":
    rows = [
        [round(SPEED / hertz / STEP), *percents(reflections(ours, hertz), reflections(deepwave, hertz))]
        for hertz in (20.0, 8.0, 3.0)
    ]
    table(["Cells a wavelength", *(f"{angle}°" for angle in ANGLES)], rows)
    rows = [
        [f"{ndim}D", cells, *percents(grazing(ours, ndim, cells), grazing(deepwave, ndim, cells))]
        for ndim in (2, 3)
        for cells in (25, 60)
    ]
    table(["", "Cells a wavelength", *(f"{offset} cells away" for offset in OFFSETS)], rows)
