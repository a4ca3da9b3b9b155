"""The records that docs/land.md reads."""

import numpy as np

import pylops_probe as pp


def prepare(names):
    model = pp.Model(600 + 40 * np.indices((61, 25))[1], 1.0, surface=2.0)
    sources, geophones = ([(x, 2.0) for x in xs] for xs in (range(3, 60, 13), range(2, 60, 4)))
    t = 0.0005 * np.arange(260)
    wavelet = t**3 * np.exp(-t / 0.003) * np.sin(300 * t)
    survey = pp.Survey(
        sources, geophones, wavelet, 0.0005, source_direction=(0, 1), receiver_direction=(0, 1)
    )
    pp.io.write_shots("land.h5", survey, pp.Modeling(model, survey, free_surface=True)())


def check(names):
    figures = names["result"].verdict.figures
    assert names["tomogram"].rms < 0.001
    assert figures["held_out_correlation"] > 0.8
