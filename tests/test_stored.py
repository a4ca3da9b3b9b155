"""Files that an earlier release wrote must open whole."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import pylops_probe as pp
from pylops_probe.cli import main

V1 = Path(__file__).parent / "stored" / "v1"
START = 2000 + np.arange(12, dtype="f4") + np.zeros((16, 1), "f4")


@pytest.mark.parametrize("suffix", [".segy", ".h5", ".npy"])
def test_models_and_images_of_version_1(suffix):
    model = pp.io.read_model(V1 / f"start{suffix}")
    np.testing.assert_array_equal(model.vp, START, strict=True)
    assert (model.spacing, model.origin) == ((15.0, 12.5), (100.0, 0.0))
    np.testing.assert_array_equal(pp.io.read_image(V1 / f"image{suffix}"), START - 2005, strict=True)


@pytest.mark.parametrize("suffix", [".segy", ".h5"])
def test_shots_of_version_1(suffix):
    shots = pp.io.read_shots(V1 / f"shots{suffix}")
    assert (shots.dt, shots.t0) == (0.004, 0.0)
    np.testing.assert_array_equal(shots.sources, [[130, 10], [205, 10], [295, 10]])
    np.testing.assert_array_equal(shots.receivers, [[[x, 125] for x in (115, 175, 250, 310)]] * 3)
    np.testing.assert_array_equal(shots.data, np.load(V1 / "traces.npy"), strict=True)


def history(path):
    with np.load(path) as state:
        return json.loads(state["header"].item())["history"]


def test_a_job_of_version_1_goes_on_from_its_saved_run(tmp_path):
    folder = shutil.copytree(V1, tmp_path / "v1")
    assert main(["fwi", str(folder / "job.toml"), "--resume"]) == 0
    *before, new = history(folder / "job_fwi.npz")
    assert before == history(V1 / "job_fwi.npz") and len(before) == 2
    assert new["misfit_after"] < new["misfit"]
