"""CuPy arrays and offloaded kernels. None of this runs on a GPU.

CuPy is played by a stand-in. Offload source is read for what a device with its own memory would need, and
then built by GCC for the host.
"""

import functools
import re
import shutil
import sys
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
import pylops
import pytest
from devito import configuration
from devito.arch import compiler_registry

import pylops_probe as pp
from pylops_probe.wave import jit
from pylops_probe.wave.call import Call
from pylops_probe.wave.kernels import Variant

pytestmark = pytest.mark.filterwarnings("ignore::pylops_probe.PoorGradientWarning")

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


# Every kind of time loop. Snapshots are read back without a kernel, so "expand" needs probes.
TAPS = [
    {},
    *({"action": "record", "rank": rank, "energy": energy} for rank in (0, 4) for energy in (False, True)),
    *({"action": action, "rank": rank} for action in ("correlate", "drive") for rank in (0, 4)),
    {"action": "expand", "rank": 4},
]
PLANE, CUBE = Variant(2, 4, "float64"), Variant(3, 4, "float64")
VARIANTS = [
    *(replace(PLANE, offload=offload, **tap) for offload in ("openacc", "openmp") for tap in TAPS),
    *(replace(CUBE, offload="openacc", **tap) for tap in TAPS if tap.get("rank") and not tap.get("energy")),
    replace(CUBE, offload="openmp-amd", dtype="float32", window_dtype="int32", **TAPS[4]),
]
lower = functools.cache(jit.lower)


def label(variant):
    return f"{variant.offload}-{variant.ndim}D-{variant.action}-{variant.rank}" + "-energy" * variant.energy


def split(source, start):
    """Cut out each statement that follows the pattern `start`. Return the rest, and the cuts."""
    cuts = []
    while match := re.search(start, source):
        depth = 0
        for brace in re.finditer("[{}]", source[match.end() :]):
            depth += 1 if brace[0] == "{" else -1
            if not depth:
                break
        end = match.end() + brace.end()
        cuts.append(source[match.start() : end])
        source = source[: match.start()] + "@" + source[end:]
    return source, cuts


@pytest.mark.parametrize("variant", VARIANTS, ids=label)
def test_offload_source_keeps_the_sweep_on_the_device(variant):
    settings = {name: str(value) for name, value in configuration.items()}
    source = str(lower(variant))
    assert {name: str(value) for name, value in configuration.items()} == settings
    assert ('extern "C"' in source) == (variant.offload == "openacc")

    outside, (time_loop,) = split(source, r"for \(int time\b")
    before, after = outside.split("@")
    assert "for (" not in outside
    host, regions = split(time_loop, r"#pragma (acc parallel loop|omp target teams)")
    assert host.count("for (") == 1
    assert "#pragma" not in host
    # The host reads only the table of tapped steps, which no kernel writes.
    assert set(re.findall(r"(\w+)\[", host)) <= {"rows"}
    # Update, injection, sampling and mirror; the tap; the watch.
    assert len(regions) == {None: 4, "expand": 1, "drive": 5, "record": 6, "correlate": 6}[variant.action]

    device = "\n".join(regions)
    assert not re.search("enter data|exit data|copy|map\\(|update (from|to|self|device)", device)
    used = set(re.findall(r"(\w+)\[", device))
    written = set(re.findall(r"^\s*(\w+)\[.*\] \+?= ", device, re.MULTILINE))
    sent = re.findall(r"enter data (?:copyin\(|map\(to: )(\w+)\[", before)
    assert sorted(sent) == sorted(used)
    assert set(re.findall(r"(?:copyout|update from)\((\w+)\[", after)) == written
    assert set(re.findall(r"(?:delete\(|delete: |release: )(\w+)\[", after)) == used
    if variant.action:
        assert used & {"stack", "folded"}
        assert ("stack" in written) == (variant.action == "record")
    if variant.action != "expand":
        assert re.search(r"atomic update\s+u\[", regions[1])


class Cluster(Executor):
    """Workers on other machines, which may have compilers that this one lacks."""


@pytest.mark.parametrize("offload", jit.OFFLOADS)
def test_a_missing_compiler_is_named_at_once(monkeypatch, offload):
    monkeypatch.setattr(shutil, "which", lambda command: None)
    message = re.escape(f"needs the compiler '{jit.OFFLOADS[offload].command}'")
    with pytest.raises(RuntimeError, match=message):
        modeling(offload=offload)
    modeling(offload=offload, executor=Cluster())
    with pytest.raises(RuntimeError, match=message):
        jit.Kernel(replace(PLANE, offload=offload))


def test_an_unknown_offload_is_refused():
    with pytest.raises(ValueError, match="offload must be None or one of 'openacc'"):
        modeling(offload="cuda")


@pytest.mark.parametrize(
    ("offload", "flag"),
    [("openacc", "-acc:gpu"), ("openmp", "-fopenmp-targets=nvptx64"), ("openmp-amd", "--offload-arch=")],
)
def test_the_device_compiler_is_called_and_its_failure_shown(monkeypatch, tmp_path, offload, flag):
    fake = tmp_path / jit.OFFLOADS[offload].command
    fake.write_text(
        '#!/bin/sh\n[ "$1" = --version ] && echo "nvc++ 25.1-0" && exit\necho no GPU >&2\nexit 1\n'
    )
    fake.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    monkeypatch.setattr(jit, "lower", lower)
    with pytest.raises(RuntimeError, match=f"(?s)could not build a wave kernel.*{flag}.*no GPU"):
        jit.Kernel(replace(PLANE, offload=offload))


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
        compiler = compiler_registry["gcc"](cpp=offload == "openacc", language="C")
        compiler.cflags = ["-O1", "-fPIC", "-foffload=disable", flag, "-include", str(header)]
        compiler.cflags += [f"-Wl,--defsym={name}=stand_in" for name in missing]
        compiler.get_jit_dir = lambda: folder
        return compiler

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jit, "_device_compiler", gcc)
        patch.setattr(jit, "lower", lower)
        patch.setattr("pylops_probe.operators.modeling.check_offload", lambda name: None)
        yield
    for variant in [variant for variant in jit._KERNELS if variant.offload]:
        del jit._KERNELS[variant]


def results(F, storage, **options):
    start, change = F.model.vp, CHANGE if F.model.ndim == 2 else np.full(F.model.shape, 50.0)
    data, J = F(start + change), F.jacobian(storage=storage, data=F(), **options)
    misfit = pp.Misfit(F, data, storage=storage, illumination=F.model.ndim == 2, **options)
    values = [data, J @ change, J.H @ data, misfit.value_and_grad(start)[1]]
    return values + [each for each in (misfit.report.error, misfit.report.illumination) if each is not None]


def assert_equal_on_both(F, offload, storage, tolerance=1e-10, **options):
    both = (results(G, storage, **options) for G in (F.replace(offload=offload), F))
    for offloaded, plain in zip(*both, strict=True):
        assert np.linalg.norm(offloaded - plain) < tolerance * np.linalg.norm(plain)


SMALL = {"space_order": 4, "dtype": "float64", "free_surface": True}


@pytest.mark.parametrize("offload", ["openacc", "openmp"])
@pytest.mark.parametrize(
    ("storage", "imaging"),
    [
        (STORAGE, "cross-correlation"),
        (STORAGE, "isic"),
        (pp.QRProbes(4), "isic"),
        (pp.Snapshots(), "isic"),
        (pp.Checkpointing(3), "cross-correlation"),
        (pp.BoundarySaving(), "cross-correlation"),
    ],
    ids=str,
)
def test_offload_source_on_the_host_equals_the_cpu_kernels(host, offload, storage, imaging):
    assert_equal_on_both(modeling(moving_box=False, **SMALL), offload, storage, imaging=imaging)


def test_offload_source_on_the_host_in_3d(host):
    receivers = [[13.0, 24.0, 80.0], [21.0, 30.0, 83.0], [95.0, 70.0, 80.0]]
    survey = pp.Survey([[52.0, 40.0, 24.0]], receivers, pp.ricker(15.0, 50, 0.004), 0.004)
    model = pp.Model(np.full((12, 10, 11), 2000.0), spacing=(10.0, 10.0, 10.0))
    F = pp.Modeling(model, survey, absorbing_cells=8, moving_box=False, **SMALL)
    assert_equal_on_both(F, "openacc", STORAGE)


def test_a_standing_box_equals_the_moving_one(host):
    assert_equal_on_both(modeling(**SMALL), "openmp", pp.Snapshots(), 1e-5)


def test_a_probed_sweep_is_one_call(host, monkeypatch):
    F, calls, run = modeling(offload="openacc", **SMALL | {"free_surface": False}), [], Call.run
    misfit = pp.Misfit(F, F(START + CHANGE), storage=STORAGE)
    monkeypatch.setattr(Call, "run", lambda self, *steps: calls.append(steps) or run(self, *steps))
    misfit.value_and_grad(START, shots=[0])
    assert calls == [(0, F.plan(STORAGE).steps)] * 2
