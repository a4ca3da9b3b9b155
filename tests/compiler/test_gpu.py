"""CuPy arrays and offloaded kernels. None of this runs on a GPU.

CuPy is played by a stand-in. Offload source is built by GCC for the host; test_offload.py runs it in a
memory of its own.
"""

import re
import shutil
import sys
from concurrent.futures import Executor

import numpy as np
import pylops
import pytest
from devito import configuration

import pylops_probe as pp
from pylops_probe.compiler import kernel, lowering
from pylops_probe.compiler.call import Call
from pylops_probe.compiler.target import OFFLOADS, Target
from pylops_probe.kernels.time_loop import TimeLoop
from pylops_probe.physics.acoustic import Acoustic

pytestmark = pytest.mark.filterwarnings(
    "ignore::pylops_probe.PoorGradientWarning", "ignore:offload=.* no device"
)

x, z = np.ogrid[:30, :24]
START = np.full((30, 24), 2000.0)
CHANGE = 150 * np.exp(-((x - 15) ** 2 + (z - 12) ** 2) / 20)
STORAGE = pp.AlignedProbes(4)


def modeling(**options):
    # Receivers lie between cells and close together, so their stencils overlap.
    receivers = np.column_stack([np.linspace(13, 277, 12), np.full(12, 204.0)])
    survey = pp.Survey([[63.0, 24.0], [220.0, 30.0]], receivers, pp.ricker(15.0, 80, 0.004), 0.004)
    return pp.Modeling(pp.Model(START, spacing=(10.0, 10.0)), survey, absorbing_cells=10, **options)


class DeviceArray:
    """Like CuPy's array, it refuses to become NumPy's by accident."""

    __cuda_array_interface__ = None
    __array_ufunc__ = None

    def __init__(self, array):
        self._array = np.array(array)
        self.shape, self.ndim, self.size, self.dtype = array.shape, array.ndim, array.size, array.dtype

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def ravel(self):
        return DeviceArray(self._array.ravel())

    def reshape(self, *shape):
        return DeviceArray(self._array.reshape(*shape))

    def get(self):
        return self._array


class StandInCuPy:
    ndarray = asarray = DeviceArray
    asnumpy = staticmethod(DeviceArray.get)

    @classmethod
    def get_array_module(cls, array):
        return cls if isinstance(array, DeviceArray) else np


CALLS = {
    "F": lambda F, d, to: F(to(START)),
    "J": lambda F, d, to: F.jacobian(to(START), storage=STORAGE) @ to(CHANGE),
    "J.H": lambda F, d, to: F.jacobian(storage=pp.QRProbes(4), data=to(d)).H @ to(d),
    "wavelet": lambda F, d, to: F.wavelet_operator().H @ to(d),
    "Misfit": lambda F, d, to: pp.Misfit(F, to(d), storage=STORAGE).value_and_grad(to(START))[1],
    "rtm": lambda F, d, to: pp.rtm(F, to(d), storage=STORAGE),
    "rtm, scaled": lambda F, d, to: pp.rtm(F, to(d), storage=STORAGE, illumination=True),
    "lsrtm": lambda F, d, to: pp.lsrtm(F, to(d), storage=STORAGE, niter=2, subtract=True).image,
    "fwi": lambda F, d, to: (
        pp.fwi(F, to(d), storage=STORAGE, niter=1, bounds=(to(START - 200), 2400), mask=to(CHANGE > 1)).vp
    ),
}


@pytest.fixture
def cupy(monkeypatch):
    monkeypatch.setattr(pylops.utils.deps, "cupy_enabled", True)
    monkeypatch.setattr(pylops.utils.backend, "cp", StandInCuPy, raising=False)


@pytest.mark.parametrize("name", CALLS)
def test_stand_in_cupy_in_gives_cupy_out(cupy, name):
    F = modeling()
    data = F(START + CHANGE)
    expected, result = CALLS[name](F, data, np.array), CALLS[name](F, data, DeviceArray)
    assert (type(expected), type(result)) == (np.ndarray, DeviceArray)
    np.testing.assert_array_equal(result.get(), expected)


def test_fwi_on_stand_in_cupy_data_resumes(cupy, tmp_path):
    F = modeling()
    data, options = F(START + CHANGE), {"storage": STORAGE, "checkpoint": tmp_path / "state.npz"}
    pp.fwi(F, DeviceArray(data), niter=1, **options)
    resumed = pp.fwi(F, DeviceArray(data), niter=2, resume=True, **options)
    np.testing.assert_array_equal(resumed.vp.get(), pp.fwi(F, data, niter=2, storage=STORAGE).vp)


def loop(offload):
    return TimeLoop(Acoustic(), 2, 4, Target("float64", offload=offload))


@pytest.mark.parametrize("offload", OFFLOADS)
def test_writing_offload_source_leaves_devitos_configuration_alone(offload):
    settings = {name: str(value) for name, value in configuration.items()}
    source, _ = kernel.source(loop(offload))
    assert ("#pragma acc" if offload == "openacc" else "#pragma omp target") in source
    assert {name: str(value) for name, value in configuration.items()} == settings


class Cluster(Executor):
    """Workers on other machines, which may have compilers that this one lacks."""


@pytest.mark.parametrize("offload", OFFLOADS)
def test_a_missing_compiler_is_named_at_once(monkeypatch, offload):
    monkeypatch.setattr(shutil, "which", lambda command: None)
    message = re.escape(f"needs the compiler '{OFFLOADS[offload].command}'")
    with pytest.raises(RuntimeError, match=message):
        modeling(offload=offload)
    modeling(offload=offload, executor=Cluster())
    with pytest.raises(RuntimeError, match=message):
        kernel._load(loop(offload))


def test_an_unknown_offload_is_refused():
    with pytest.raises(ValueError, match="offload must be None or one of 'openacc'"):
        modeling(offload="cuda")


@pytest.mark.parametrize(
    ("offload", "flag"),
    [("openacc", "-acc:gpu"), ("openmp", "-fopenmp-targets=nvptx64"), ("openmp-amd", "--offload-arch=")],
)
def test_the_device_compiler_is_called_and_its_failure_shown(monkeypatch, tmp_path, offload, flag):
    fake = tmp_path / OFFLOADS[offload].command
    fake.write_text(
        '#!/bin/sh\n[ "$1" = --version ] && echo "nvc++ 25.1-0" && exit\necho no GPU >&2\nexit 1\n'
    )
    fake.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    with pytest.raises(RuntimeError, match=f"(?s)could not build a wave kernel.*{flag}.*no GPU"):
        kernel._load(loop(offload))


# PyTorch loads an older libgomp, which lacks three calls. On the host they only copy nothing or start one
# team, so the header stands in for them. There is no device to initialise either.
ON_THE_HOST = {
    "openacc": (
        '#include <openacc.h>\n#define acc_init(device)\nextern "C" void stand_in() {}\n',
        "-fopenacc",
        ["GOACC_enter_data", "GOACC_exit_data"],
    ),
    "openmp": (
        "_Bool stand_in(unsigned low, unsigned high, unsigned limit, _Bool first) { return first; }\n",
        "-fopenmp",
        ["GOMP_teams4"],
    ),
}


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    """Build offload source, unchanged, with GCC: its device regions then run on the host."""
    if sys.platform != "linux" or not (shutil.which("gcc") and shutil.which("g++")):
        pytest.skip("needs GCC's C and C++ compilers")
    folder = tmp_path_factory.mktemp("host")

    def gcc(offload):
        text, flag, missing = ON_THE_HOST[offload]
        header = folder / f"{offload}.h"
        header.write_text(text)
        command = [
            "g++" if offload == "openacc" else "gcc",
            "-O0",
            "-fPIC",
            "-shared",
            "-foffload=disable",
            flag,
        ]
        return [*command, "-include", str(header), *(f"-Wl,--defsym={name}=stand_in" for name in missing)]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lowering, "device_command", gcc)
        patch.setattr(kernel, "cache_folder", lambda: folder)
        for module in ("compiler.kernel", "operators.modeling"):
            patch.setattr(f"pylops_probe.{module}.check_offload", lambda name: None)
        yield
    for program in [program for program in kernel.KERNELS if program.target.offload]:
        del kernel.KERNELS[program]


def results(F, storage, **options):
    start, change = F.model.vp, CHANGE if F.model.ndim == 2 else np.full(F.model.shape, 50.0)
    data, J = F(start + change), F.jacobian(storage=storage, data=F(), **options)
    misfit = pp.Misfit(F, data, storage=storage, illumination=F.model.ndim == 2, **options)
    values = [data, J @ change, J.H @ data, misfit.value_and_grad(start)[1]]
    return values + [
        figure for figure in (misfit.report.error, misfit.report.illumination) if figure is not None
    ]


def assert_equal_on_both(F, offload, storage, tolerance=1e-10, **options):
    both = (results(G, storage, **options) for G in (F.replace(offload=offload), F))
    for offloaded, plain in zip(*both, strict=True):
        assert np.linalg.norm(offloaded - plain) < tolerance * np.linalg.norm(plain)


SMALL = {"space_order": 4, "dtype": "float64", "free_surface": True}


CASES = [
    (STORAGE, "cross-correlation", "openacc"),
    (STORAGE, "up-down", "openacc"),
    (pp.QRProbes(4), "up-down", "openacc"),
    (pp.Snapshots(), "isic", "openmp"),
    (pp.Checkpointing(3), "cross-correlation", "openmp"),
    (pp.BoundarySaving(), "cross-correlation", "openmp"),
]
OTHER = {"openacc": "openmp", "openmp": "openacc"}


@pytest.mark.parametrize(
    ("storage", "imaging", "offload"),
    [*CASES, *(pytest.param(*case, OTHER[offload], marks=pytest.mark.slow) for *case, offload in CASES)],
    ids=str,
)
def test_offload_source_on_the_host_equals_the_cpu_kernels(host, offload, storage, imaging):
    assert_equal_on_both(modeling(moving_box=False, **SMALL), offload, storage, imaging=imaging)


@pytest.mark.slow
def test_offload_source_on_the_host_in_3d(host):
    receivers = [[13.0, 24.0, 80.0], [21.0, 30.0, 83.0], [95.0, 70.0, 80.0]]
    survey = pp.Survey([[52.0, 40.0, 24.0]], receivers, pp.ricker(15.0, 50, 0.004), 0.004)
    model = pp.Model(np.full((12, 10, 11), 2000.0), spacing=(10.0, 10.0, 10.0))
    F = pp.Modeling(model, survey, absorbing_cells=8, moving_box=False, **SMALL)
    assert_equal_on_both(F, "openacc", STORAGE)


@pytest.mark.slow
def test_offload_source_on_the_host_with_density_and_topography(host):
    F = modeling(moving_box=False, **SMALL)
    F = F.replace(model=F.model.replace(density="gardner", surface=np.linspace(2, 20, 30)))
    both = [G.jacobian(storage=pp.Snapshots()) @ CHANGE for G in (F.replace(offload="openmp"), F)]
    assert np.linalg.norm(both[0] - both[1]) < 1e-10 * np.linalg.norm(both[1])


def test_offload_without_a_device_says_so(host):
    kernel._warn_of_no_device.cache_clear()
    with pytest.warns(UserWarning, match="found no device"):
        kernel._load(loop("openmp"))


def test_the_default_storage_is_whole_on_a_device(host):
    F = modeling(offload="openacc", **SMALL)
    assert F.plan().storage_bytes == F.plan(pp.AlignedProbes(32)).storage_bytes


def test_a_standing_box_equals_the_moving_one(host):
    assert_equal_on_both(modeling(**SMALL), "openmp", pp.Snapshots(), 1e-5)


def test_a_probed_propagation_is_one_call(host, monkeypatch):
    F, calls, run = modeling(offload="openacc", **SMALL | {"free_surface": False}), [], Call.run
    misfit = pp.Misfit(F, F(START + CHANGE), storage=STORAGE)
    monkeypatch.setattr(Call, "run", lambda self, *steps: calls.append(steps) or run(self, *steps))
    misfit.value_and_grad(START, shots=[0])
    assert calls == [(0, F.plan(STORAGE).steps)] * 2
