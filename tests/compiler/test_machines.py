"""The environment must not silently cost speed, or break a run."""

import os
import shutil
import subprocess
import sys
import tempfile

import numpy as np
import pytest

import pylops_probe as pp
from pylops_probe import _machine as machine
from pylops_probe.cli import main
from pylops_probe.compiler import kernel, toolchain

THREADED = """
import os, numpy as np, pylops_probe as pp
allowed = os.sched_getaffinity(0)
survey = pp.Survey([(500, 20)], [(600, 20)], pp.ricker(15, 40, 0.004), 0.004)
F = pp.Modeling(pp.Model(np.full((400, 300), 2000.0), 10), survey, moving_box=False, threads=2, space_order=2)
print(f"{np.abs(F()).max():.4g}", os.sched_getaffinity(0) == allowed)
"""


def run(**environment):
    command = [sys.executable, "-W", "ignore:The grid has", "-c", THREADED]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def test_devitos_settings_pinning_and_a_compiler_without_openmp_change_no_result(tmp_path):
    plain = tmp_path / "plaincc"
    plain.write_text(
        f'#!/bin/sh\ncase " $* " in *" -fopenmp "*) exit 1;; esac\nexec {shutil.which("gcc")} "$@"\n'
    )
    plain.chmod(0o755)
    usual = run(OMP_PROC_BIND="close", CFLAGS="")
    odd = run(CC=str(plain), DEVITO_PLATFORM="nvidiaX", DEVITO_MPI="1", TMPDIR=str(tmp_path))
    assert usual.stdout.endswith("True\n") and "OpenMP" not in usual.stderr, usual.stderr
    assert odd.stdout == usual.stdout and odd.stderr.count("has no OpenMP") == 1, odd.stderr


def test_our_flags_follow_condas(monkeypatch):
    monkeypatch.setenv("CC", "cc")
    monkeypatch.setenv("CFLAGS", "-march=nocona -O1" if os.uname().machine == "x86_64" else "-O1")
    flags = toolchain.optimising(toolchain.compiler())
    assert [flag for flag in flags if flag.startswith(("-march", "-mcpu"))][-1].endswith("native")
    assert flags.index("-O1") < flags.index("-O2")
    assert toolchain.openmp(toolchain.compiler()) == ("-fopenmp",)


class Empty:
    target = kernel.Target("float32")

    def write(self, code):
        code.set(code.array("out", 0), 1)

    def __repr__(self):
        return "Empty()"


def test_kernels_are_lowered_once_for_each_kind_of_processor(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    lowered, source = [], kernel.source
    monkeypatch.setattr(kernel, "source", lambda program: lowered.append(name) or source(program))
    for name in ("old", "new", "old"):
        monkeypatch.setattr(toolchain, "processor", name.lower)
        kernel._load(Empty())
    assert lowered == ["old", "new"]
    assert kernel.cache_folder().stat().st_mode & 0o777 == 0o700


def test_a_cache_that_others_can_write_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    shared = kernel.cache_folder()
    shared.chmod(0o777)
    with pytest.warns(UserWarning, match="Others can write"):
        assert kernel.cache_folder() != shared


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/slurm/job/step",
            {
                "slurm/job/cpu.max": "250000 100000",
                "slurm/job/step/cpu.max": "max 100000",
                "slurm/job/memory.max": "3000",
                "slurm/job/memory.stat": "anon 1000\nfile 1500",
                "slurm/job/step/memory.max": "max",
            },
        ),
        (
            "4:memory:/docker/a\n3:cpu,cpuacct:/docker/a\n2:pids:/",
            {
                "cpu/cpu.cfs_quota_us": "300000",
                "cpu/cpu.cfs_period_us": "100000",
                "cpu/docker/a/cpu.cfs_quota_us": "-1",
                "cpu/docker/a/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "3000",
                "memory/memory.stat": "total_cache 1500\ntotal_rss 1000",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_control_groups_and_slurm_limit_cores_and_memory(tmp_path, monkeypatch, membership, files):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(64)))
    assert (machine.cores(), machine.available(), machine.total()) == (3, 2000, 3000)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "2")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1")
    assert (machine.cores(), machine.available()) == (2, 0)
    monkeypatch.delenv("SLURM_MEM_PER_NODE")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "8")
    assert (machine.cores(), machine.available()) == (2, 2000)
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "1")
    assert machine.available() == 0


def test_a_grid_that_fits_the_host_but_not_the_job_is_refused(tmp_path, monkeypatch):
    np.save(tmp_path / "vp.npy", np.full((800, 400), 2000.0))
    model = pp.io.read_model(tmp_path / "vp.npy", spacing=10.0, axes="xz")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "2")
    with pytest.raises(ValueError, match=r"vp.npy claims.*memory allows \(2.1 MB\)"):
        pp.io.read_model(tmp_path / "vp.npy", spacing=10.0, axes="xz")
    with pytest.raises(ValueError, match=r"spacing.*memory allows \(2.1 MB\)"):
        model.regrid(spacing=5.0)


def test_info_without_a_file_describes_the_machine(capsys):
    assert main(["info"]) == 0
    lines = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())
    assert {"Compiler", "Flags", "OpenMP", "Cores", "Memory"} < set(lines) and "devito 4." in lines[
        "Versions"
    ]
