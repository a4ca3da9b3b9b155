import json
import subprocess
import sys
import time
import zipfile
from dataclasses import replace
from functools import cache

import numpy as np
import pylops
import pytest

import pylops_probe as pp
from pylops_probe.inversion.saving import archive

pytestmark = pytest.mark.filterwarnings("ignore::pylops_probe.PoorGradientWarning")

START = np.full((24, 18), 2000.0, "f4")
LONG_RUN = {"niter": 6, "batch": 2, "continuation": {8: 3, 25: 2}, "storage": pp.QRProbes(8), "tv": 150.0}


@cache
def problem():
    receivers = [[x, 230] for x in range(10, 340, 40)]
    survey = pp.Survey([[40, 20], [170, 20], [300, 20]], receivers, pp.ricker(12, 100, 0.004), 0.004)
    F = pp.Modeling(pp.Model(START, 15.0), survey, absorbing_cells=12)
    true = START.copy()
    true[8:16, 6:12] += 150
    return F, F(true)


def assert_same(a, b):
    np.testing.assert_array_equal(a.vp, b.vp, strict=True)
    timeless = [[replace(record, seconds=0, peak_bytes=0) for record in r.history] for r in (a, b)]
    assert timeless[0] == timeless[1]
    np.testing.assert_equal(a.wavelets, b.wavelets)


@pytest.mark.parametrize(
    "options",
    [
        {"illumination": True, "estimate_wavelet": True, "continuation": {10: 2}},
        {"batch": 2, "storage": pp.RademacherProbes(8), "parameter": "squared_slowness"},
        {"method": pp.GaussNewton(niter=1), "storage": pp.QRProbes(8), "batch": 2},
    ],
    ids=["all-shots", "batches", "newton"],
)
def test_a_run_extended_one_iteration_at_a_time_equals_an_unbroken_one(tmp_path, options):
    for niter in (1, 2, 3, 4, 4):
        resumed = pp.fwi(*problem(), niter=niter, checkpoint=tmp_path / "state", resume=True, **options)
    assert_same(resumed, pp.fwi(*problem(), niter=4, **options))
    assert (resumed.vp != START).any()


def test_a_process_killed_while_saving_resumes_to_the_same_model(tmp_path):
    path = tmp_path / "run.npz"
    with subprocess.Popen([sys.executable, __file__, path], stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "half written\n"
        finally:
            child.kill()
    assert len(list(tmp_path.iterdir())) == 3  # the state, its successor's half, and the dead run's lock
    counts = []
    resumed = pp.fwi(
        *problem(), checkpoint=path, resume=True, callback=lambda r: counts.append(len(r.history)), **LONG_RUN
    )
    assert counts == [3, 4, 5, 6]
    assert [record.frequency for record in resumed.history] == [8, 8, 8, 25, 25, None]
    assert_same(resumed, pp.fwi(*problem(), **LONG_RUN))
    assert list(tmp_path.iterdir()) == [path]


def weighted(weight):
    return lambda s, d: (0.5 * weight * np.sum((s - d) ** 2), weight * (s - d))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    F, data = problem()
    path = tmp_path_factory.mktemp("state") / "run.npz"
    options = {"niter": 2, "batch": 1, "storage": pp.QRProbes(8), "loss": weighted(1), "checkpoint": path}
    options |= {"F": F, "data": data, "data_operator": pp.BandPass(F.survey, high=30)}
    return options, pp.fwi(**options)


def test_state_reads_without_pickle(saved):
    options, result = saved
    with np.load(options["checkpoint"], allow_pickle=False) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].item())
    assert header["version"] == 1 and header["history"][1]["misfit"] == result.history[1].misfit
    np.testing.assert_array_equal(arrays["vp"], result.vp)


def test_other_inputs_are_refused_by_name_and_the_file_stays(saved):
    options, result = saved
    F, data, survey = options["F"], options["data"], options["F"].survey
    before = options["checkpoint"].read_bytes()
    other = data.copy()
    other[survey.rows(2)][0, 50] += 1
    louder = pp.Survey(survey.sources, survey.receivers, 2 * survey.wavelet, survey.dt)
    for change, message in [
        ({"data": other}, r"differ: data \(shot 2\)"),
        ({"F": F.replace(model=pp.Model(START - 1, 15.0))}, "differ: model"),
        ({"F": F.replace(survey=louder)}, "differ: wavelet"),
        ({"F": F.replace(vmax=3000.0)}, "differ: vmax"),
        ({"storage": pp.QRProbes(8, seed=1)}, "differ: storage"),
        ({"seed": 1}, r"differ: seed \(saved 0, now 1\)"),
        ({"loss": weighted(2)}, "differ: loss"),
        ({"data_operator": pp.BandPass(survey, high=31)}, "data_operator"),
        ({"imaging": [(None, pylops.Laplacian(START.shape))]}, "differ: imaging"),
        ({"bounds": (1500, 2400)}, "differ: bounds"),
        ({"continuation": {8: 1}}, "differ: continuation"),
        ({"niter": 1}, "already holds 2"),
        ({"resume": False}, "exists"),
        ({"overwrite": True}, "exclude"),
        ({"checkpoint": options["checkpoint"].parent / "absent" / "run.npz"}, "create the folder"),
    ]:
        with pytest.raises(ValueError, match=message):
            pp.fwi(**options | {"resume": True} | change)
    assert_same(pp.fwi(**options | {"resume": True, "loss": weighted(1), "data": data.astype("f8")}), result)
    assert options["checkpoint"].read_bytes() == before


def test_damaged_and_newer_files_are_refused_until_overwritten(saved, tmp_path):
    options, result = saved
    whole, path = options["checkpoint"].read_bytes(), tmp_path / "run.npz"
    options = options | {"checkpoint": path}
    for content in (b"", b"some notes", whole[: len(whole) // 2], whole[:300] + b"?" * 9 + whole[309:]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            pp.fwi(**options, resume=True)
    np.savez(path, header=json.dumps({"format": "pylops-probe fwi state", "version": 4}))
    with pytest.raises(ValueError, match="version 4"):
        pp.fwi(**options, resume=True)
    assert_same(pp.fwi(**options, overwrite=True), result)


if __name__ == "__main__":
    # The process that the kill test starts: it stalls half-way through its third save.
    savez, saves = np.savez, []

    def stalling_savez(file, **arrays):
        savez(file, **arrays)
        saves.append(file)
        if len(saves) == 3:
            file.truncate(file.tell() // 2)
            print("half written", flush=True)
            time.sleep(60)

    np.savez = stalling_savez
    pp.fwi(*problem(), checkpoint=sys.argv[1], **LONG_RUN)


def test_an_absurd_member_of_a_checkpoint_is_refused_by_name(tmp_path):
    with zipfile.ZipFile(tmp_path / "run.npz", "w") as file, file.open("x.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<f8", "fortran_order": False, "shape": (10**7,) * 2}
        )
    with pytest.raises(ValueError, match=r"run\.npz is damaged: its member 'x' claims the shape"):
        archive.load(tmp_path / "run.npz")
