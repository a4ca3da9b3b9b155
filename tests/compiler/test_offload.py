"""Our OpenMP offload, built by Clang for its x86-64 device.

That device runs on the host's cores, but has a memory of its own, as a GPU does. So an array that a kernel
fails to copy there or back gives a wrong result. Each case runs in a new process, to keep Clang's runtime
apart.
"""

import functools
import pickle
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest

import pylops_probe as pp
from pylops_probe.compiler import lowering, toolchain

CASES = {
    "probes": {"storage": pp.AlignedProbes(4)},
    "snapshots": {"storage": pp.Snapshots(), "imaging": "isic"},
    "checkpoints": {"storage": pp.Checkpointing(3)},
}


@functools.cache
def clang():
    """The command, if this machine's Clang can offload to x86-64."""
    if not (path := shutil.which("clang")):
        return None
    libraries = Path(path).resolve().parents[1] / "lib"
    command = (
        path,
        "-O1",
        "-fPIC",
        "-shared",
        "-fopenmp",
        "-fopenmp-targets=x86_64-pc-linux-gnu",
        f"-Wl,-rpath,{libraries}",
    )
    trial = "int trial(void) {\n#pragma omp target\n{}\nreturn 0; }\n"
    with tempfile.TemporaryDirectory() as folder:
        try:
            toolchain.build(command, trial, Path(folder, "trial.so"))
        except RuntimeError:
            return None
    return command if list(libraries.glob("libomptarget.rtl.x86_64*")) else None


def results(offload, options):
    x, z = np.ogrid[:30, :24]
    start, change = np.full((30, 24), 2000.0), 150 * np.exp(-((x - 15) ** 2 + (z - 12) ** 2) / 20)
    receivers = np.column_stack([np.linspace(13, 277, 12), np.full(12, 204.0)])
    survey = pp.Survey([[63.0, 24.0]], receivers, pp.ricker(15.0, 60, 0.004), 0.004)
    F = pp.Modeling(
        pp.Model(start, 10.0), survey, space_order=4, moving_box=False, threads=1, offload=offload
    )
    data, J = F(start + change), F.jacobian(**options)
    return data, J @ change, J.H @ data


@pytest.mark.parametrize("case", CASES)
def test_a_device_with_its_own_memory_gives_the_cpus_results(tmp_path, case):
    if not clang():
        pytest.skip("needs Clang with x86-64 offload (Debian: apt install clang clang-tools libomp-dev)")
    run = subprocess.run([sys.executable, __file__, case, tmp_path / "out"], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    with warnings.catch_warnings(action="ignore", category=pp.PoorGradientWarning):
        expected = results(None, CASES[case])
    for offloaded, plain in zip(pickle.loads((tmp_path / "out").read_bytes()), expected, strict=True):
        assert np.linalg.norm(offloaded - plain) < 1e-5 * np.linalg.norm(plain)


if __name__ == "__main__":
    lowering.device_command = lambda name: list(clang())
    warnings.filterwarnings("error", "offload=.* found no device")
    Path(sys.argv[2]).write_bytes(pickle.dumps(results("openmp", CASES[sys.argv[1]])))
