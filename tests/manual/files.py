"""The files that the page on files reads."""

from pathlib import Path

import numpy as np

import pylops_probe as pp


def prepare(names):
    model, survey, data = names["model"], names["survey"], names["data"]
    Path("line7").mkdir()
    pp.io.write_shots("line7/shot_1.sgy", survey, data)

    wide = np.pad(model.vp, ((0, 36), (0, 0)), mode="edge")  # the page cuts a window out of it
    nx, nz = wide.shape
    wide.astype("<f4").tofile("vp.rsf@")
    Path("vp.rsf").write_text(
        f'n1={nz} d1=25 o1=0 n2={nx} d2=25 o2=0 esize=4 data_format="native_float" in="vp.rsf@"\n'
    )
    np.tile(np.linspace(1500, 4000, 174, dtype="<f4"), (500, 1)).tofile("vp.bin")
    np.savetxt("vp.csv", model.vp.T / 0.3048, delimiter=",")
    (310 * wide**0.25).astype("<f4").tofile("rho.bin")
