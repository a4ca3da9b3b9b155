"""Files that an earlier release wrote must open whole."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import pylops_probe as pp
from pylops_probe.cli import main

V1 = Path(__file__).parent / "stored" / "v1"
V2, LINE = V1.with_name("v2"), ((431250.0, 6712400.0), (431254.0, 6712403.0))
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


@pytest.mark.parametrize("suffix", [".segy", ".h5", ".npy"])
def test_models_and_images_of_version_2(suffix):
    model, cube = (pp.io.read_model(V2 / f"{name}{suffix}") for name in ("section", "cube"))
    np.testing.assert_array_equal(model.vp, START, strict=True)
    np.testing.assert_array_equal(cube.vp, START.reshape(4, 4, 12), strict=True)
    assert (model.spacing, model.origin, model.line) == ((15.0, 12.5), (100.0, 0.0), LINE)
    assert cube.line == (*LINE, (431253.0, 6712396.0))
    np.testing.assert_array_equal(pp.io.read_image(V2 / f"image{suffix}"), START - 2005, strict=True)


@pytest.mark.parametrize("suffix", [".segy", ".h5"])
def test_shots_of_version_2(suffix):
    shots, old = pp.io.read_shots(V2 / f"shots{suffix}"), pp.io.read_shots(V1 / f"shots{suffix}")
    assert (shots.dt, shots.t0, shots.line) == (0.004, 0.0, LINE)
    np.testing.assert_allclose(shots.sources, old.sources, rtol=0, atol=1e-6)
    np.testing.assert_allclose(shots.receivers, old.receivers, rtol=0, atol=1e-6)
    np.testing.assert_array_equal(shots.data, old.data)


def test_properties_and_geophones_of_version_2():
    model, shots = pp.io.read_model(V2 / "rock.h5"), pp.io.read_shots(V2 / "geophones.h5")
    np.testing.assert_array_equal(
        [model.q, model.epsilon, model.delta, model.tilt], [START / n for n in (2**5, 2**13, 2**14, 2**12)]
    )
    assert (model.density, model.azimuth, model.surface.tolist()) == ("gardner", None, list(range(16)))
    np.testing.assert_array_equal(shots.receiver_direction, [[0, 0], [0.6, 0.8]])


def history(path):
    with np.load(path) as state:
        return json.loads(state["header"].item())["history"]


def resumed(tmp_path, name):
    """The saved records, and those that a resumed job adds."""
    folder = shutil.copytree(V1.parent, tmp_path / "stored") / name
    before = history(folder / "job_fwi.npz")
    assert main(["fwi", str(folder / "job.toml"), "--resume"]) == 0
    after = history(folder / "job_fwi.npz")
    assert after[: len(before)] == before
    return before, after[len(before) :]


@pytest.mark.parametrize("name", ["v1", "v1_on_a_line", "v1_defaults"])
def test_a_job_of_version_1_goes_on_from_its_saved_run(tmp_path, name):
    before, (new,) = resumed(tmp_path, name)
    assert len(before) == 2 and new["misfit_after"] < new["misfit"]


def test_a_job_goes_on_from_a_saved_run_of_version_2(tmp_path):
    before, new = resumed(tmp_path, "v2")
    assert (len(before), len(new)) == (12, 3)
    assert sum(each["misfit"] for each in new) < sum(each["misfit"] for each in before[:3])
