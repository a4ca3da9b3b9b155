"""The commands that show a model's evidence."""

import json
from pathlib import Path

import numpy as np
import pytest

import pylops_probe as pp
from pylops_probe.cli import main

EARTH = pp.datasets.faulted((61, 25), 25.0)
SURVEY = pp.Survey(
    [(x, 20) for x in (200, 600, 900, 1300)],
    [(x, 20) for x in range(0, 1501, 50)],
    pp.ricker(7, 160, 0.008),
    0.008,
)
JOB = '[model]\nfile = "start.npy"\n[data]\nfile = "shots.segy"\n[water_mute]\nvelocity = 1510\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pp.io.write_model("start.npy", EARTH.start)
    pp.io.write_shots("shots.segy", SURVEY, -3e5 * pp.Modeling(EARTH.true, SURVEY)())


def run(command, text):
    Path("job.toml").write_text(JOB + text)
    return main([command, "job.toml"])


def test_a_job_without_a_wavelet_and_its_qc_before_and_after():
    assert run("qc", "") == 0
    start = json.loads(Path("job_qc.json").read_text())
    assert run("fwi", "[fwi]\npasses = 6\n") == run("qc", "") == 0
    result = json.loads(Path("job_qc.json").read_text())
    assert result["explained_without_direct_wave"] > start["explained_without_direct_wave"]
    assert (
        len(result["shots"]) == 4
        and len(result["flatness"]["result"]) == 8
        and "result" not in start["flatness"]
    )
    assert np.load("job_fwi_wavelets.npy").shape == (4, 160) and Path("job_qc.png").exists()


def test_a_failed_run_saves_all_and_has_a_failing_status(capsys):
    assert run("fwi", "[wavelet]\nfrequency = 7\n[fwi]\npasses = 1\nestimate_wavelet = false\n") == 3
    assert all(Path(f"job_fwi.{suffix}").exists() for suffix in ("segy", "png", "npz"))
    assert "The verdict is failed.\n- The model explains none" in capsys.readouterr().err


def test_gathers_and_wavefields_by_job_keys_and_plots_of_any_file(capsys):
    assert run("rtm", "[angle_gathers]\nat = [500, 1000]\nangles = [0, 15, 30]\n") == 0
    assert pp.io.read_image("job_rtm_gathers.segy").shape == (2, 3, 25)
    assert run("model", "[wavefield]\ntimes = [0.2, 0.4]\n") == 0
    assert np.load("job_model_wavefield.npy").shape == (2, 61, 25) and Path("job_model_movie.gif").exists()
    pp.io.write_model("cube.h5", pp.datasets.faulted((21, 17, 13)).true.replace(density="gardner"))
    np.save("bare.npy", np.random.default_rng(0).standard_normal((30, 20)))
    for name in ("shots.segy", "start.npy", "cube.h5", "job_rtm.segy", "job_rtm_gathers.segy"):
        assert main(["plot", name]) == main(["info", name]) == 0
        assert Path(f"{Path(name).stem}_plot.png").exists()
    assert main(["plot", "bare.npy", "axes=xz"]) == main(["plot", "shots.segy", "--shot", "2"]) == 0
    assert main(["plot", "job.toml"]) == main(["plot", "job.toml", "--dispersion"]) == 0
    assert Path("job_plot.png").exists()
    assert main(["info", "job.toml"]) == 1 and "pylops-probe plan job.toml" in capsys.readouterr().err
    assert main(["plot", "shots.segy", "--shot", "9"]) == 1 and "no shot 9" in capsys.readouterr().err
