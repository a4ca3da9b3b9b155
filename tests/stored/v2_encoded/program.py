"""FWI of shots with two distant sources. Commit bf7fc9e ran this, and saved the files beside it."""

import numpy as np

import pylops_probe as pp


def modeling():
    sources = [[(40, 20), (300, 20)], [(120, 20), (330, 20)]]
    survey = pp.Survey(sources, [(x, 230) for x in range(10, 340, 40)], pp.ricker(12, 200, 0.004), 0.004)
    return pp.Modeling(pp.Model(np.full((24, 18), 2000, "f4"), 15.0), survey)


if __name__ == "__main__":
    F = modeling()
    data = F(F.model.vp + np.pad(np.full((8, 6), 150), [(8, 8), (6, 6)]))
    np.save("data.npy", data)
    pp.fwi(F, data, niter=2, checkpoint="run.npz")
