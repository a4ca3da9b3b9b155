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
V3 = V1.with_name("v3")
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


@pytest.mark.parametrize("name", ["components.segy", "receiver_gathers.segy", "receiver_gathers.h5"])
def test_shots_of_version_3(name):
    shots, old = pp.io.read_shots(V3 / name), pp.io.read_shots(V1 / "shots.h5")
    np.testing.assert_array_equal(shots.sources, old.sources)
    np.testing.assert_array_equal(shots.receivers, old.receivers)
    np.testing.assert_array_equal(shots.data, old.data)
    assert shots.reciprocal == name.startswith("receiver")
    directions = None if shots.reciprocal else np.tile([[0, 0], [0, 0], [0, 1], [0, 1]], (3, 1))
    np.testing.assert_array_equal(shots.receiver_direction, directions)


def test_angle_gathers_and_picks_of_version_3():
    np.testing.assert_array_equal(pp.io.read_image(V3 / "gathers.segy"), np.arange(72).reshape(2, 3, 12))
    picks, traces = pp.io.read_picks(V3 / "picks.csv", pp.io.read_shots(V1 / "shots.h5")), np.arange(12)
    np.testing.assert_allclose(picks.times, np.where(traces == 5, np.nan, 0.06 + traces / 1000))
    np.testing.assert_array_equal(picks.shot_delays, [0, 0.004, 0])
    np.testing.assert_array_equal(picks.reversed, traces % 4 == 2)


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


@pytest.mark.parametrize(
    "name", ["v1", "v1_on_a_line", "v1_defaults", "v1_gains", "v2_polarity", "v3_receiver_gathers"]
)
def test_a_job_goes_on_from_its_saved_run(tmp_path, name):
    before, (new,) = resumed(tmp_path, name)
    assert len(before) == 2 and new["misfit_after"] < new["misfit"]


def test_a_job_goes_on_from_a_saved_run_of_version_2(tmp_path):
    before, new = resumed(tmp_path, "v2")
    assert (len(before), len(new)) == (12, 3)
    assert sum(record["misfit"] for record in new) < sum(record["misfit"] for record in before[:3])


def test_an_elastic_model_of_version_3():
    model = pp.io.read_model(V3 / "elastic.h5")
    np.testing.assert_array_equal(model.vs, START / 2 * (START > 2002), strict=True)


def test_a_job_goes_on_from_a_saved_run_of_release_3(tmp_path):
    before, new = resumed(tmp_path, "v3")
    assert new and {shot for record in before + new for shot in record["shots"]} == {0, 2}  # 1 is held out
    assert min(record["misfit"] for record in new) < before[0]["misfit"]


def test_a_run_that_has_been_resumed_still_reads_its_files_as_at_first(tmp_path):
    resumed(tmp_path, "v1_gains")
    job = tmp_path / "stored" / "v1_gains" / "job.toml"
    job.write_text(job.read_text().replace("niter = 3", "niter = 4"))
    assert main(["fwi", str(job), "--resume"]) == 0
    assert len(history(job.with_name("job_fwi.npz"))) == 4


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("load", [np.asarray, lambda traces: traces], ids=["in memory", "on disk"])
def test_a_python_program_resumes_on_the_data_as_they_were_read_then(tmp_path, load):
    folder = shutil.copytree(V1.with_name("v1_gains"), tmp_path / "run")
    shots = pp.io.read_shots(folder / "shots.sgy")
    assert shots.receiver_direction is not None  # which the first release did not see
    model = pp.layered_model([[0, 2000], [165, 2110]], shape=(16, 12), spacing=15)
    F = pp.Modeling(model, shots.survey(pp.ricker(20, 50, 0.004)))
    options = {"niter": 3, "checkpoint": folder / "job_fwi.npz", "resume": True}
    with pytest.raises(ValueError, match=r"differ: (wavelet; )?data"):
        pp.fwi(F, 2 * np.asarray(shots.data), **options)
    last = pp.fwi(F, load(shots.data), **options).history[2]
    assert last.misfit_after < last.misfit


@pytest.mark.parametrize("name", ["v1_gains", "v2_polarity"])
def test_a_wavelet_may_differ_by_rounding_but_no_more(tmp_path, capsys, name):
    job = shutil.copytree(V1.with_name(name), tmp_path / "run") / "job.toml"
    text = job.read_text()
    job.write_text(text.replace("frequency = 20", "frequency = 19"))
    assert main(["fwi", str(job), "--resume"]) == 1
    assert "differ: wavelet" in capsys.readouterr().err
    job.write_text(text.replace("frequency = 20", "frequency = 20.00000000000001"))
    assert main(["fwi", str(job), "--resume"]) == 0
    assert "another kind of processor" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["shots.sgy", "shots.h5"])
def test_receiver_gathers(name):
    shots, plain = (
        pp.io.read_shots(V2.with_name(folder) / file, polarity=1)
        for folder, file in (("v3_receiver_gathers", name), ("v2_polarity", "shots.sgy"))
    )
    assert shots.reciprocal and not plain.reciprocal
    np.testing.assert_array_equal(shots.data, plain.data)
