"""Job files, flags and messages: all that is checked before a wave is run."""

import inspect
import re
import textwrap
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import pylops_probe as pp
from pylops_probe.cli import arguments, jobfile, main, options, schema
from pylops_probe.cli.problem import make_storage, problem
from pylops_probe.compiler import target
from pylops_probe.rock.properties import OPTIONAL_ARRAYS

MANUAL = Path(__file__).parents[2] / "docs" / "cli.md"
JOB = """\
version = 1

[model]
vp = [[0, 1500], [95, 1500], [100, 2000], [300, 2400]]  # "water", then rock
shape = [41, 31]
spacing = 10
origin = [-100, 0]

[survey]
sources = { x = [0, 200], z = 15 }
receivers = { x = { start = -100, stop = 100, step = 50 }, z = 25 }
dt = 0.004
nt = 100

[wavelet]
frequency = 15

[data]
file = "new/tést.sgy"
"""


def saved(folder, text=JOB):
    (folder / "job.toml").write_text(text, encoding="utf-8")
    return folder / "job.toml"


def built(folder, text=JOB):
    job = jobfile.load(saved(folder, text))
    return job, problem(job, observed=False).F


def refusal(capsys, *words, status=1):
    assert main([str(word) for word in words]) == status
    error = capsys.readouterr().err
    assert error.count("\n") == 1, error
    return error


@pytest.fixture
def no_waves(monkeypatch):
    monkeypatch.setattr(
        "pylops_probe.operators.engine.Engine.map", lambda *_: pytest.fail("work began before the refusal")
    )


@pytest.fixture
def with_data(tmp_path):
    (tmp_path / "new").mkdir()
    survey = built(tmp_path)[1].survey
    pp.io.write_shots(tmp_path / "new" / "tést.sgy", survey, np.ones((survey.ntraces, survey.nt)))


def test_a_job_gives_its_model_and_survey(tmp_path):
    F = built(tmp_path)[1]
    assert F.model.extent == ((-100, 300), (0, 300))
    np.testing.assert_array_equal(F.model.vp[7, [0, 9, 10, 20, 30]], [1500, 1500, 2000, 2200, 2400])
    np.testing.assert_array_equal(F.survey.sources, [[0, 15], [200, 15]])
    np.testing.assert_array_equal(F.survey.receivers[1][:, 0], [-100, -50, 0, 50, 100])
    np.testing.assert_array_equal(F.survey.wavelet, pp.ricker(15, 100, 0.004))


def test_towed_receivers_follow_the_source_in_3d(tmp_path):
    text = JOB.replace("[41, 31]", "[41, 9, 31]").replace("[-100, 0]", "[-100, 0, 0]\n")
    text = text.replace("z = 15 }", "y = 40, z = 15 }\ntowed = true").replace(
        "z = 25", "y = [-10, 10], z = 25"
    )
    spread = built(tmp_path, text)[1].survey.receivers[1]
    assert len(spread) == 10
    np.testing.assert_array_equal(spread[[0, 1, -1]], [[100, 30, 25], [100, 50, 25], [300, 50, 25]])


def test_positions_from_a_spreadsheet(tmp_path):
    (tmp_path / "s.csv").write_text("Depth (m);X (m)\r\n12,5;0\r\n15;100,5\r\n", encoding="utf-16")
    F = built(tmp_path, JOB.replace("{ x = [0, 200], z = 15 }", '"s.csv"'))[1]
    np.testing.assert_array_equal(F.survey.sources, [[0, 12.5], [100.5, 15]])


@pytest.mark.parametrize("name", ["w.npy", "w.txt", "w.csv", "w.sgy", "w.mat"])
def test_a_wavelet_file_is_resampled_and_padded(tmp_path, name):
    fine, extra = pp.ricker(15, 200, 0.001), "\ndt = 0.001" * (name in ("w.npy", "w.txt", "w.mat"))
    extra += '\nkey = "q"' * (name == "w.mat")
    scipy.io.savemat(tmp_path / "w.mat", {"q": fine[:, None], "dt": 0.001})
    np.save(tmp_path / "w.npy", fine)
    np.savetxt(tmp_path / "w.txt", fine)
    np.savetxt(tmp_path / "w.csv", np.c_[0.001 * np.arange(200), fine], delimiter=",", header="t,amplitude")
    pp.io.write_shots(tmp_path / "w.sgy", pp.Survey([[0, 0]], [[0, 0]], fine, 0.001), fine[None])
    F = built(tmp_path, JOB.replace("frequency = 15", f'file = "{name}"\nscale = -2{extra}'))[1]
    np.testing.assert_allclose(F.survey.wavelet, -2 * pp.ricker(15, 100, 0.004), atol=2e-3)


def test_fwi_options(tmp_path):
    mask = np.ones((41, 31))
    mask[:5] = 0
    np.save(tmp_path / "mask.npy", mask)
    job, F = built(
        tmp_path,
        f'{JOB}[water_mute]\nvelocity = 1510\n[storage]\nkind = "qr"\nrank = 4\n[gauss_newton]\nniter = 2\n'
        '[fwi]\nniter = 1\nbounds = [1400, 3500]\nmask = "mask.npy"\nloss = "huber"\nloss_scale = 2\n'
        'method = "gauss-newton"',
    )
    keywords = options.inversion(job, F)
    mask[:, :10] = 0
    np.testing.assert_array_equal(keywords["mask"], mask)
    assert (keywords["loss"], keywords["storage"]) == (pp.Huber(scale=2), pp.QRProbes(4))
    assert (keywords["method"], F.vmax) == (pp.GaussNewton(niter=2), 3500)


@pytest.mark.parametrize(
    "raw",
    [
        JOB.encode("utf-8-sig"),
        JOB.replace("\n", "\r\n").encode("utf-16"),
        JOB.encode("cp1252"),
        JOB.replace("new/", ".\\new\\").encode(),
        JOB.replace("new/", "new\\").encode(),
        JOB.replace("new/", "new\\\\").replace("é", "\\u00e9").encode(),
        re.sub('"(.*?)"', r"“\1”", JOB).encode("cp1252"),
        re.sub('"(.*?)"', r"‘\1’", JOB).replace(" = ", "\u00a0= ").replace("-100", "−100").encode(),
        JOB.replace("version = 1", "").encode(),
    ],
    ids=range(9),
)
def test_a_job_reads_the_same_however_it_was_saved(tmp_path, with_data, raw):
    (tmp_path / "other.toml").write_bytes(raw)
    tables = jobfile.load(tmp_path / "other.toml").tables
    assert tables == jobfile.load(saved(tmp_path)).tables
    assert tables["data"]["file"] == tmp_path / "new" / "tést.sgy"


def test_a_name_in_another_code_page_is_not_guessed(tmp_path, capsys):
    (tmp_path / "job.toml").write_bytes(JOB.replace("tést", "данные").encode("cp1251"))
    assert re.search("line 19.*Save it as UTF-8", refusal(capsys, "plan", tmp_path / "job.toml"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2\nfuture = 1", "version 2 job.*Upgrade"),
        ("[wavelet]", "[wavlet]", "line 15.*nearest is 'wavelet'"),
        ("frequency", "frequncy", "line 16.*nearest is 'frequency'"),
        ("frequency", "vmax", r"belongs in \[modeling\]"),
        ("step", "stepp", "nearest is 'step'"),
        ("step = 50", "step = 0", "receivers.x cannot go from"),
        ("nt = 100", 'nt = "100"', "line 13.*whole number.*Leave out the quotes"),
        ("nt = 100", "nt = true", "whole number"),
        ("nt = 100", "", r"\[survey\] needs nt"),
        ("0.004", "nan", "must be a number"),
        ("0.004", "0,004", "line 12.*decimal point"),
        ("0.004", "4 ms", "line 12.*Leave out the unit"),
        ("0.004", "4", "If dt is in ms"),
        ("nt = 100", "nt = 100\ntowed = True", "line 14.*lower case"),
        ("nt = 100", "nt = 100\nnt = 5", "line 14.*once"),
        ('"new/tést.sgy"', "shots.sgy", 'line 19.*"quotes"'),
        ("new/", "C:\\new\\", "line 19.*Windows"),
        ("[data]", '[storage]\nkind = "alinged"\n[data]', 'nearest is "aligned"'),
        ("[data]", '[storage]\nkind = "qr"\n[data]', "needs rank"),
        ("[data]", '[storage]\nkind = "full"\nrank = 4\n[data]', "rank does not apply"),
        ("[data]", "[modeling]\nvmax = 1600\n[data]", r"Raise \[modeling\] vmax"),
        ("[data]", "[modeling]\nvmax = 2600\n[fwi]\nniter = 1\nbounds = [1400, 3000]\n[data]", "vmax = 3000"),
        ("[data]", "[band_pass]\nhigh = 900\n[data]", r"\[band_pass\]: high is 900 Hz"),
        ("[data]", "[rtm]\noffsets = [0, 13]\n[data]", r"\[rtm\]: offsets must be multiples"),
        ("spacing = 10", 'spacing = 10\nfile = "vp.npy"', "file or vp, not both"),
        ("x = [0, 200]", "x = { start = 0, stop = 140, step = 0.0001 }", "sources gives 1,400,001 shots"),
        ("z = 25", "z = { start = 0, stop = 300, step = 0.0001 }", "receivers gives 15,000,005"),
        ("nt = 100", "nt = 10000000000", r"\[survey\]: nt gives"),
        ("nt = 100", "nt = 100\nt0 = 100000", "t0 = 100000 s gives.*limit"),
        ("[41, 31]", "[4100000, 3100000]", r"\[model\]: shape gives.*limit"),
        ("[41, 31]", "[310000, 310000]", "shape gives.*this machine's memory"),
        ("x = [0, 200]", "x = 900", "outside the model"),
    ],
)
def test_a_wrong_job_is_refused_in_one_line(tmp_path, capsys, old, new, message):
    assert re.search(message, refusal(capsys, "plan", saved(tmp_path, JOB.replace(old, new))))


@pytest.mark.parametrize("command", ["model", "rtm", "lsrtm", "fwi"])
@pytest.mark.parametrize(
    ("output", "message"),
    [
        ('picture = "taken.png"', "taken.png exists.*--overwrite"),
        ('file = "absent/out.sgy"', "create the folder"),
        ('file = "out.dat"', "suffix"),
        (f'file = "{"n" * 250}.sgy"', "Cannot write"),
        ('picture = "job.toml"', "an input of this job"),
    ],
    ids=range(5),
)
def test_outputs_are_checked_before_any_work(tmp_path, capsys, with_data, no_waves, command, output, message):
    (tmp_path / "taken.png").write_text("mine")
    job = saved(tmp_path, f"{JOB}[fwi]\nniter = 1\n[output]\n{output}")
    assert re.search(message, refusal(capsys, command, job))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["job.toml", "new", "taken.png"]


def test_inputs_and_earlier_results_are_kept(tmp_path, capsys, with_data, no_waves):
    job = saved(tmp_path, f'{JOB}[output]\nfile = "new/tést.sgy"')
    assert "an input" in refusal(capsys, "rtm", job, "--overwrite")
    job = saved(tmp_path, f'{JOB.replace("tést", "*")}[output]\nfile = "new/image.sgy"')
    assert "as shots next time" in refusal(capsys, "rtm", job)
    (tmp_path / "job_fwi.segy").write_text("an earlier result, without a checkpoint")
    assert "exists" in refusal(capsys, "fwi", saved(tmp_path, f"{JOB}[fwi]\nniter = 1"), "--resume")


def test_a_pattern_works_in_a_folder_with_brackets(tmp_path, with_data):
    (tmp_path / "new").rename(tmp_path / "line [1]")
    job = jobfile.load(saved(tmp_path / "line [1]", JOB.replace("new/tést", "*")))
    assert problem(job).data.shape == (10, 100)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fwii job.toml", "nearest is 'fwi'"),
        ("fwi job.toml --resum", "nearest is '--resume'"),
        ("fwi job.toml --resume --overwrite", "not allowed"),
        ("rtm job.toml --workers 0", "at least 1"),
        ("rtm", "JOB.toml"),
    ],
)
def test_misuse(capsys, words, message):
    assert message in refusal(capsys, *words.split(), status=2)


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [
        (KeyboardInterrupt(), 130, "interrupted: Stopped by Ctrl-C."),
        (MemoryError(), 1, "error: Out of memory."),
        (ImportError("no\nh5py"), 1, "error: no h5py"),
        (RuntimeError("The C compiler was not found."), 1, "error: The C compiler was not found."),
        (OSError(28, "No space left on device", "a.sgy"), 1, "error: a.sgy: No space left on device."),
    ],
)
def test_a_failure_leaves_one_line_and_no_file(tmp_path, capsys, monkeypatch, error, status, line):
    def fail(*_):
        raise error

    monkeypatch.setattr("pylops_probe.operators.engine.Engine.map", fail)
    assert main(["model", str(saved(tmp_path))]) == status
    assert capsys.readouterr().err.splitlines()[-1] == line
    assert [path.name for path in tmp_path.iterdir()] == ["job.toml"]


def test_plan_counts_each_storage_and_replaces_only_its_own_picture(tmp_path, capsys, with_data):
    job, F = built(tmp_path, f"{JOB}[offset_mute]\nfar = 150")
    assert main(["plan", str(job.path)]) == 0
    out = capsys.readouterr().out
    assert f"{F.plan().steps} of" in out
    assert all(f"\n{kind}" in out for kind in schema.solvers.STORAGES)
    full = re.search(r"\nfull +([\d.]+) MB", out)
    assert float(full[1]) == pytest.approx(F.plan(pp.FullStorage()).storage_bytes / 1e6, rel=0.01)

    assert main(["plan", str(saved(tmp_path, JOB.replace("frequency = 15", "frequency = 40")))]) == 0
    assert re.fullmatch(r"warning: The grid has .*\n", capsys.readouterr().err)
    (tmp_path / "job_plan.png").write_text("mine")
    assert "exists" in refusal(capsys, "plan", job.path)


def test_info_takes_reader_keys(tmp_path, capsys):
    np.full((6, 4), 2000, "<f4").tofile(tmp_path / "vp.bin")
    assert (
        main(["info", str(tmp_path / "vp.bin"), "shape=6,4", "spacing=[20,5]", "axes=xz", "dtype=<f4"]) == 0
    )
    assert "6 x 4 cells of 20 x 5 m" in capsys.readouterr().out
    assert "nearest is 'spacing'" in refusal(capsys, "info", tmp_path / "vp.bin", "spaceing=20")
    assert "absent.sgy" in refusal(capsys, "info", tmp_path / "absent.sgy")


@pytest.mark.parametrize("command", schema.USED)
def test_help_shows_a_valid_job(tmp_path, capsys, command):
    assert main([command, "--help"]) == 0
    assert arguments.example(command) in capsys.readouterr().out
    job = jobfile.load(saved(tmp_path, textwrap.dedent(arguments.example(command))))
    assert set(job.tables) <= set(schema.USED[command])


@pytest.mark.parametrize(
    ("table", "function", "own"),
    [
        ("model", pp.io.read_model, {"file", "vp", "vp_vs", "regrid", *OPTIONAL_ARRAYS} - {"surface"}),
        ("data", pp.io.read_shots, {"file", "towed", "end"}),
        ("modeling", pp.Modeling, set()),
        ("direct_wave_mute", pp.DirectWaveMute, set()),
        ("offset_mute", pp.OffsetMute, set()),
        ("band_pass", pp.BandPass, set()),
        ("rtm", pp.rtm, {"offsets"}),
        ("lsrtm", pp.lsrtm, {"offsets", "smoothing", "depth_scaling"}),
        (
            "fwi",
            pp.fwi,
            {"loss_scale", "smoothing", "depth_scaling"}
            | {f"{name}_bounds" for name in ("vs", "density", "epsilon", "delta")},
        ),
        ("moveout_window", pp.MoveoutWindow, set()),
        ("gain", pp.Gain, {"balance", "components"}),
        ("line_source", pp.to_line_source, set()),
        ("gauss_newton", pp.GaussNewton, set()),
    ],
)
def test_keys_are_the_python_keywords(table, function, own):
    assert set(schema.TABLES[table]) - set(inspect.signature(function).parameters) == own


def test_choices_are_the_library_s():
    assert set(schema.TABLES["modeling"]["offload"].words) == set(target.OFFLOADS)
    values = {"rank": 4, "seed": 3, "edges": False, "n": 5}
    for kind, (make, keys) in schema.solvers.STORAGES.items():
        settings = {key: values[key] for key in keys if key in values}
        assert make_storage(kind, **settings) == getattr(pp, make)(**settings)


def test_the_manual_lists_every_key_and_its_jobs_are_valid(tmp_path):
    text = MANUAL.read_text(encoding="utf-8")
    for table, keys in schema.TABLES.items():
        section = text.split(f"### `[{table}]`")[1].split("\n##")[0]
        rows = "".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE))
        assert set(re.findall(r"`(\w+)`", rows)) == set(keys), table
    jobs = re.findall(r"```toml\n(.*?)```", text, re.DOTALL)
    assert jobs and all(jobfile.load(saved(tmp_path, job)).tables for job in jobs)


@pytest.mark.parametrize("words", [[], ["--version"], ["fwi", "--help"]])
def test_help_and_version_succeed(words, capsys):
    assert main(words) == 0
    assert "pylops-probe" in capsys.readouterr().out
