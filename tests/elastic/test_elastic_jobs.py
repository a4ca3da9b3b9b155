"""Nodes at sea, from the command line alone."""

import json
from pathlib import Path

import numpy as np
import pytest

import pylops_probe as pp
from pylops_probe.cli import main

MODEL = """
[model]
vp = [[0, 1500], [80, 1500], [100, 2000], [280, 2200], [300, {deep}], [500, {deep}]]
vp_vs = 1.8
shape = [41, 26]
spacing = 20
[wavelet]
frequency = 6
"""
SURVEY = """
[survey]
sources = { x = [200, 400, 600], z = 20 }
receivers = { x = { start = 100, stop = 700, step = 50 }, z = 90 }
components = [[0, 0], [1, 0], [0, 1]]
dt = 0.008
nt = 110
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command, name, text):
    Path(f"{name}.toml").write_text(text)
    return main([command, f"{name}.toml"])


def stored_bytes(printed):
    """Return what `plan` gives for full storage."""
    return next(line for line in printed.splitlines() if line.startswith("full")).split()[1:3]


def test_three_components_are_modelled_inverted_and_judged(capsys):
    assert run("model", "true", MODEL.format(deep=2350) + SURVEY) == 0
    shots = pp.io.read_shots("true_model.segy")
    assert np.array_equal(shots.receiver_direction[:3], [[0, 0], [1, 0], [0, 1]])
    assert np.array_equal(shots.receivers[0][2:4], [[100, 90], [150, 90]])
    assert main(["info", "true_model.segy"]) == 0
    assert "39 traces of hydrophones, 39 traces of geophones along x" in capsys.readouterr().out

    job = MODEL.format(deep=2250) + '[data]\nfile = "true_model.segy"\n[fwi]\npasses = 2\ncontinuation = []\n'
    assert run("fwi", "job", job) == run("qc", "job", job) == 0
    vs = pp.io.read_image("job_fwi_vs.segy")
    assert not vs[:, :5].any() and vs[10:30, 15:18].mean() > 2250 / 1.8
    # The horizontal geophones under the sources record next to nothing, which is no fault.
    assert not any("channel" in reason for reason in json.loads(Path("job_qc.json").read_text())["reasons"])


def test_plan_shows_the_command_that_needs_most_memory(capsys):
    job, sizes = MODEL.format(deep=2250) + SURVEY, []
    for tables in ("[fwi]\n", '[rtm]\nimaging = "ps"\n', '[fwi]\n[rtm]\nimaging = "ps"\n'):
        assert run("plan", "job", job + tables) == 0
        sizes.append(stored_bytes(capsys.readouterr().out))
    assert sizes[2] == sizes[0] != sizes[1]


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("receiver_direction = [0, 1]\n", "remove receiver_direction"),
        ("[lsrtm]\nniter = 1000000000000\n", "niter gives"),
        ('[fwi]\nmethod = "gauss-newton"\n[gauss_newton]\nniter = 1000000000000\n', "niter gives"),
        ("[modeling]\nthreads = 1000000\n", "threads gives"),
    ],
)
def test_plan_refuses_by_name(extra, message, capsys):
    assert run("plan", "job", MODEL.format(deep=2250) + SURVEY + extra) == 1
    assert message in capsys.readouterr().err


def test_a_towed_spread_gets_the_components_too(capsys):
    towed = SURVEY.replace("start = 100, stop = 700", "start = -100, stop = 100") + "towed = true\n"
    assert run("plan", "job", MODEL.format(deep=2250) + towed) == 0
    assert "3 shots, 45 traces" in capsys.readouterr().out
