"""What a process holds, and what it must find unchanged, after importing and using the package."""

import gc
import os
import shutil
import subprocess
import sys
import tempfile
import textwrap

import numpy as np
import psutil
import pytest
from cases import RANK, allow_poor_gradients, gradient, line, small

import pylops_probe as pp
from pylops_probe.compiler import kernel

MODELING = """
F = pp.Modeling(
    pp.Model(np.full((30, 30), 2000.0), 10.0),
    pp.Survey([(50.0, 50.0)], [(200.0, 50.0)], pp.ricker(10, 100, 0.004), 0.004),
    space_order=4,
)
"""


def run(*parts, **environment):
    script = "\n".join(map(textwrap.dedent, parts))
    return subprocess.run(
        [sys.executable, "-c", script], env=os.environ | environment, capture_output=True, text=True
    )


def test_global_state_is_left_alone():
    before = """
    import pickle, random, sys
    import devito, matplotlib, numpy as np

    def state():
        return {
            "devito": {name: str(value) for name, value in devito.configuration.items()},
            "numpy": (pickle.dumps(np.random.get_state()), np.geterr()),
            "random": random.getstate(),
            "rcParams": {key: matplotlib.rcParams[key] for key in matplotlib.rcParams if key != "backend"},
            "denormals": (sys.float_info.min / 4 > 0, (np.full(64, 1e-38, "f4") / 100).tobytes()),
        }

    def check(when):
        changed = [name for name, value in state().items() if value != start[name]]
        assert not changed, f"{when} changed {changed}"

    matplotlib.rcParams["font.size"] = 7
    start = state()
    import pylops_probe as pp
    check("the import")
    """
    after = """
    pp.Misfit(F, 0.5 * F(), storage=pp.QRProbes(8)).value_and_grad(F.model.vp)
    check("a gradient")
    """
    result = run(before, MODELING, after)
    assert result.returncode == 0, result.stderr


def model_afresh(monkeypatch):
    """Model a shot as a new process would, which has loaded no kernel yet."""
    monkeypatch.setattr(kernel, "KERNELS", {})
    survey = pp.Survey([(50.0, 50.0)], [(200.0, 50.0)], pp.ricker(10, 100, 0.004), 0.004)
    return pp.Modeling(pp.Model(np.full((30, 30), 2000.0), 10.0), survey, space_order=4)()


def test_a_missing_compiler_gets_a_plain_message(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    with pytest.raises(RuntimeError, match="no C compiler was found"):
        model_afresh(monkeypatch)


@allow_poor_gradients
def test_no_kernel_is_built_for_a_new_shot_model_draw_or_receiver_count(monkeypatch):
    F, data = small()
    survey = pp.Survey([(20.0, 20.0)], line(np.arange(5, 300, 9), 40.0), pp.ricker(9, 77, 0.005), 0.005)
    model = pp.Model(np.full((47, 19), 2100.0), 9.0)
    other = F.replace(model=model, survey=survey, free_surface=True, absorbing_cells=13, vmax=3000)
    other_data = 0.5 * other()
    monkeypatch.setattr(kernel, "KERNELS", {})  # or those of earlier tests would hide a new one
    gradient(F, data, pp.QRProbes(RANK), [0])
    built = set(kernel.KERNELS)
    assert len(built) == 2  # one that records, and one that correlates
    gradient(F, data, pp.QRProbes(RANK, seed=5))
    gradient(other, other_data, pp.QRProbes(RANK))
    gradient(F, data, pp.AlignedProbes(RANK))
    assert set(kernel.KERNELS) == built


def test_memory_is_flat_over_200_shots():
    F, _ = small()
    survey = pp.Survey(line(np.linspace(0, 420, 200), 24.0), F.survey.receivers[0], F.survey.wavelet, 0.004)
    F, resident = F.replace(survey=survey), []

    def loss(synthetic, observed):
        resident.append(psutil.Process().memory_info().rss)
        return 0.5 * ((synthetic - observed) ** 2).sum(), synthetic - observed

    data = 0.5 * F()
    gc.disable()  # arrays must be freed by their reference counts, not at some later collection
    try:
        _, report = gradient(F, data, pp.Snapshots(), loss=loss)
    finally:
        gc.enable()
    assert len(resident) == 200
    assert max(resident[20:]) - resident[20] < 4 * report.peak_bytes


def test_any_compilers_name_will_do_and_a_damaged_cache_is_built_again(tmp_path, monkeypatch):
    tools = tmp_path / "bin"
    tools.mkdir()
    for name, real in (("cc", "gcc"), ("as", "as"), ("ld", "ld")):
        (tools / name).symlink_to(os.path.realpath(shutil.which(real)))
    monkeypatch.setenv("PATH", str(tools))
    monkeypatch.setenv("CC", "cc")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert model_afresh(monkeypatch).any()
    for suffix in ("so", "json"):
        (path,) = tmp_path.glob(f"pylops-probe-kernels-*/*.{suffix}")
        whole = path.read_bytes()
        path.unlink()  # this process has the library mapped, so that file must stay whole
        path.write_bytes(whole[: len(whole) // 2])
        assert model_afresh(monkeypatch).any()
        assert path.stat().st_size == len(whole)
