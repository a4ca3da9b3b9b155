"""Commands that run waves give what the library gives."""

import multiprocessing
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import pylops_probe as pp
from pylops_probe.cli import main
from pylops_probe.cli.commands import demo
from pylops_probe.cli.executors import executor
from pylops_probe.inversion.saving import archive

EARTH = pp.datasets.faulted((41, 25), 20.0)
SURVEY = pp.Survey(
    [(x, 20) for x in (100, 400, 700)], [(x, 30) for x in range(0, 801, 40)], pp.ricker(10, 120, 0.006), 0.006
)
F = pp.Modeling(EARTH.start, SURVEY, vmax=4200, absorbing_cells=12, threads=1)
COMMON = """
[wavelet]
frequency = 10
[modeling]
vmax = 4200
absorbing_cells = 12
threads = 1
[storage]
rank = 8
[data]
file = "../shots.segy"
"""
MODEL = f"""{COMMON}
[model]
file = "../true.npy"
[survey]
sources = {{ x = [100, 400, 700], z = 20 }}
receivers = {{ x = {{ start = 0, stop = 800, step = 40 }}, z = 30 }}
dt = 0.006
nt = 120
"""
START = f'{COMMON}[model]\nfile = "../start.npy"\n[water_mute]\ndepth = 50\n'
FWI = f"{START}[fwi]\nniter = 4\nbatch = 2\nbounds = [1400, 4200]\ncontinuation = [[9, 1]]\n"
MUTES = "[direct_wave_mute]\nvelocity = 1500\n[band_pass]\nhigh = 20\n[offset_mute]\nfar = 600\n"
WEIGHTS = pp.BandPass(SURVEY, high=20) @ pp.OffsetMute(SURVEY, far=600) @ pp.DirectWaveMute(SURVEY, 1500)
WATER = pp.WaterMute(EARTH.start, 50)


def run(folder, command, text, *flags):
    (folder / "job.toml").write_text(text)
    assert main([command, str(folder / "job.toml"), *flags]) == 0
    assert (folder / f"job_{command}.png").read_bytes().startswith(b"\x89PNG")


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """The shots in memory; `model` writes them beside each test's folder."""
    root = tmp_path_factory.getbasetemp()
    pp.io.write_model(root / "true.npy", EARTH.true)
    pp.io.write_model(root / "start.npy", EARTH.start)
    run(tmp_path_factory.mktemp("model"), "model", f'{MODEL}[output]\nfile = "../shots.segy"')
    return F(EARTH.true.vp)


@pytest.fixture(scope="module")
def inverted(data):
    options = {"niter": 4, "batch": 2, "bounds": (1400, 4200), "continuation": {9: 1}}
    mask = WATER.diag.reshape(EARTH.start.shape) > 0
    vp = pp.fwi(F, data, storage=pp.AlignedProbes(8), mask=mask, **options).vp
    assert np.abs(vp - EARTH.start.vp).max() > 10
    return vp


def test_shots_through_segy_invert_as_from_memory(tmp_path, data, inverted):
    np.testing.assert_array_equal(pp.io.read_shots(tmp_path.parent / "shots.segy").data, data)
    run(tmp_path, "fwi", FWI)
    np.testing.assert_array_equal(pp.io.read_model(tmp_path / "job_fwi.segy").vp, inverted)
    assert main(["fwi", str(tmp_path / "job.toml")]) == 1


def test_a_killed_run_resumes_to_the_same_model(tmp_path, inverted, capsys):
    (tmp_path / "job.toml").write_text(FWI)
    # The process kills itself in mid-write of its third checkpoint, so that no timing is involved.
    script = """
import os, runpy, signal, numpy
savez, calls = numpy.savez, []
def dying(file, **members):
    calls.append(savez(file, **members))
    if len(calls) == 3:
        file.truncate(100)
        os.kill(os.getpid(), signal.SIGKILL)
numpy.savez = dying
runpy.run_module("pylops_probe", run_name="__main__")
"""
    killed = subprocess.run([sys.executable, "-c", script, "fwi", tmp_path / "job.toml"], capture_output=True)
    assert killed.returncode == -9, killed.stderr
    assert not (tmp_path / "job_fwi.segy").exists()
    run(tmp_path, "fwi", FWI, "--resume")
    out, err = capsys.readouterr()
    assert "Resuming from" in out and "2/4" in err.splitlines()[0] and "\r" not in err
    np.testing.assert_array_equal(pp.io.read_model(tmp_path / "job_fwi.segy").vp, inverted)

    (tmp_path / "job.toml").write_text(FWI.replace("batch = 2", "batch = 1"))
    assert main(["fwi", str(tmp_path / "job.toml"), "--resume"]) == 1
    assert re.search("differ: batch.*--overwrite", capsys.readouterr().err)


def test_ctrl_c_names_resume_and_wavelets_are_written(tmp_path, data, capsys, monkeypatch):
    def interrupted(*state, save=archive.save):
        save(*state)
        raise KeyboardInterrupt

    text = f"{START}[fwi]\nniter = 1\nbatch = 2\nestimate_wavelet = true"
    (tmp_path / "job.toml").write_text(text)
    monkeypatch.setattr(archive, "save", interrupted)
    assert main(["fwi", str(tmp_path / "job.toml")]) == 130
    assert "--resume" in capsys.readouterr().err.splitlines()[-1]
    run(tmp_path, "fwi", text, "--resume")
    peaks = np.sort(np.load(tmp_path / "job_fwi_wavelets.npy").max(axis=1))
    np.testing.assert_allclose(peaks, [1, 1, 1], atol=0.1)


def test_rtm_on_a_dask_cluster(tmp_path, data):
    distributed = pytest.importorskip("distributed")
    text = f"{START}{MUTES}[rtm]\nshots = {{ start = 0, stop = 2, step = 2 }}\nillumination = true"
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1",
        dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    ) as cluster:  # fmt: skip
        run(tmp_path, "rtm", text, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 2
    image = pp.rtm(
        F, data, storage=pp.AlignedProbes(8), data_operator=WEIGHTS, shots=[0, 2], illumination=True
    )
    expected = (WATER @ image).astype("f4")
    assert expected.any()
    np.testing.assert_allclose(
        pp.io.read_image(tmp_path / "job_rtm.segy"), expected, atol=1e-5 * np.abs(expected).max()
    )


def test_lsrtm_offset_gathers(tmp_path, data):
    run(tmp_path, "lsrtm", f"{START}{MUTES}[lsrtm]\nniter = 2\noffsets = [-20, 0, 20]\nshots = [1]")
    gathers = np.load(tmp_path / "job_lsrtm.npy")
    assert gathers.shape == (3, 41, 25)
    assert not gathers[..., :3].any() and gathers[..., 3:].any(axis=(1, 2)).all()


def test_workers_model_the_same_shots(tmp_path, data):
    run(tmp_path, "model", f'{MODEL}[output]\nfile = "shots.h5"', "--workers", "2")
    np.testing.assert_array_equal(pp.io.read_shots(tmp_path / "shots.h5").data, data)


def test_ctrl_c_ends_the_workers_without_a_traceback(monkeypatch):
    raised = []
    monkeypatch.setattr(threading, "excepthook", raised.append)
    with pytest.raises(KeyboardInterrupt), executor(2, None) as pool:
        others = set(multiprocessing.active_children())
        futures = [pool.submit(time.sleep, 600) for _ in range(8)]
        workers = set(multiprocessing.active_children()) - others
        for future in futures:
            future.cancel()
        raise KeyboardInterrupt
    assert workers and not any(worker.is_alive() for worker in workers)
    assert not raised


def test_demo_improves_the_model_and_keeps_other_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(demo, "_PASSES", 6)
    Path("pylops_probe_demo.png").write_text("mine")
    assert main(["demo"]) == 0
    out = capsys.readouterr().out
    for name, share in (("Misfit", 0.3), ("Model error", 0.8)):
        before, after = map(float, re.search(rf"{name}.* (\S+) +(\S+)\n", out).groups())
        assert after < share * before
    assert int(re.search(r"(\d+) times more", out)[1]) >= 4
    assert Path("pylops_probe_demo.png").read_text() == "mine"
    assert Path("pylops_probe_demo_2.png").read_bytes().startswith(b"\x89PNG")


def test_the_manual_s_viking_job_images_the_sea_floor(tmp_path, data_dir):
    manual = (Path(__file__).parents[2] / "docs" / "cli.md").read_text(encoding="utf-8")
    text = next(job for job in re.findall(r"```toml\n(.*?)```", manual, re.DOTALL) if "viking" in job)
    (tmp_path / "viking_small.segy").symlink_to(data_dir / "segy" / "viking_small.segy")
    run(tmp_path, "rtm", f"{text}shots = [0]\n[storage]\nrank = 8")
    # Below the nearest midpoints, the first strong event.
    trace = np.abs(pp.io.read_image(tmp_path / "job_rtm.segy")[295:310]).mean(axis=0)
    assert 32 <= np.argmax(trace > 0.5 * trace[:60].max()) <= 40
