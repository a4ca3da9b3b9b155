"""FWI with noisy, low-rank probes: the box alone against box and TV, on a disc between two wells."""

from __future__ import annotations

import warnings

import numpy as np
from cases import table

import pylops_probe as pp

if __name__ == "__main__":
    warnings.simplefilter("ignore", pp.PoorGradientWarning)
    x, z = np.ogrid[0:901:15.0, 0:901:15.0]
    true = 2000 + 250.0 * (np.hypot(x - 450, z - 450) < 180)
    sources, receivers = [(30, d) for d in range(60, 841, 195)], [(870, d) for d in range(30, 871, 30)]
    survey = pp.Survey(sources, receivers, pp.ricker(12.0, 200, 0.004), 0.004)
    F = pp.Modeling(pp.Model(np.full(true.shape, 2000.0), 15.0), survey, vmax=2500.0)
    data, rows = F(true), []
    for seed in range(3):
        options = {"storage": pp.RademacherProbes(4, seed=seed), "niter": 15, "bounds": (1900, 2300)}
        models = [
            pp.fwi(F, data, tv=tv, **options).vp for tv in (None, pp.total_variation(true, spacing=15.0))
        ]
        rows.append([seed, *(float(np.sqrt(np.mean((vp - true) ** 2))) for vp in (F.model.vp, *models))])
    table(["Seed", "start (m/s RMS)", "box", "box and TV"], rows)
