"""What docs/recipes.md says of its results."""

import numpy as np

import pylops_probe as pp


def check(names):
    log, start, F = names["log"], names["model"], names["F"]
    plain = pp.fwi(F, names["data"], passes=4, mask=names["below_water"], quiet=True)
    assert np.linalg.norm(names["baseline"].vp[32] - log) < 0.8 * np.linalg.norm(plain.vp[32] - log)

    change, reservoir = names["change"], names["reservoir"]
    assert change[reservoir].mean() < -3 * abs(change[~reservoir].mean())

    around = names["blurred"][27:38, 10:21]
    assert np.unravel_index(around.argmax(), around.shape) == (5, 5)
    assert names["image"].shape == start.shape

    # At the source, a zero-phase wavelet peaks as the record begins.
    traces = pp.Modeling(start, names["zero_phase"])()
    assert np.abs(traces[6]).argmax() <= 2
