import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pylops_probe import Model, Survey, io
from pylops_probe._files import save_array
from pylops_probe.io._describe import describe

h5py, segyio = pytest.importorskip("h5py"), pytest.importorskip("segyio")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MODEL = Model(1500 + np.arange(12.0).reshape(3, 4), (12.5, 4), (100, -8))
DATA = np.arange(24, dtype="f4").reshape(4, 6)


def survey(dt=0.002, t0=0.0, shift=0.0):
    return Survey([[10 + shift, 5], [20, -2]], [[0, 7], [30.5, -1.25]], np.ones(6), dt, t0=t0)


@pytest.mark.parametrize("suffix", [".sgy", ".h5"])
@given(
    counts=st.lists(st.integers(1, 4), min_size=1, max_size=4),
    ndim=st.sampled_from([2, 3]),
    centre=st.sampled_from([0, -6.7e6]),
    size=st.sampled_from([0, 500]),
    repeated=st.booleans(),
    t0=st.sampled_from([0, -0.1, 0.00125, 40]),
    dt=st.sampled_from([0.00025, 0.001001, 0.004]),
)
def test_shots_round_trip(tmp_path_factory, suffix, counts, ndim, centre, size, repeated, t0, dt):
    rng, middle = np.random.default_rng(0), [centre] * (ndim - 1) + [0]
    sources = middle + size * (not repeated) * rng.normal(size=(len(counts), ndim))
    receivers = [middle + size * rng.normal(size=(count, ndim)) for count in counts]
    data = rng.normal(size=(sum(counts), 5)).astype("f4")
    path = tmp_path_factory.getbasetemp() / f"round{suffix}"
    io.write_shots(path, Survey(sources, receivers, np.ones(5), dt, t0=t0), data, overwrite=True)
    shots, error = io.read_shots(path), 0 if suffix == ".h5" else 0.00501 if centre else 0.0000501
    assert_array_equal(shots.data, data)
    assert (shots.dt, shots.t0, [len(spread) for spread in shots.receivers]) == (dt, t0, counts)
    assert_allclose(shots.sources, sources, rtol=0, atol=error)
    assert_allclose(np.concatenate(shots.receivers), np.concatenate(receivers), rtol=0, atol=error)


@pytest.mark.parametrize("suffix", [".segy", ".h5", ".npy"])
@given(
    shape=st.lists(st.integers(2, 5), min_size=2, max_size=3),
    step=st.floats(1e-4, 100),
    start=st.floats(-7e6, 7e6),
    speed=st.sampled_from([100, 1500, 12000]),
)
def test_models_and_images_round_trip(tmp_path_factory, suffix, shape, step, start, speed):
    image = np.random.default_rng(0).normal(size=shape).astype("f4")
    model = Model(speed + image, step * np.arange(1, len(shape) + 1), start / np.arange(1, len(shape) + 1))
    path = tmp_path_factory.getbasetemp() / f"grid{suffix}"
    io.write_model(path, model, overwrite=True)
    back = io.read_model(path)
    assert_array_equal(back.vp, model.vp, strict=True)
    assert (back.spacing, back.origin) == (model.spacing, model.origin)
    io.write_image(path, image.ravel(), model, overwrite=True)
    assert_array_equal(io.read_image(path), image, strict=True)


def test_other_programs_read_our_shots(tmp_path):
    io.write_shots(tmp_path / "d.sgy", survey(t0=-0.02), DATA)
    with segyio.open(tmp_path / "d.sgy", ignore_geometry=True) as file:
        assert_array_equal(file.trace.raw[:], DATA)
        assert_allclose(file.samples, -20 + 2 * np.arange(6))
        header = file.header[1]
        assert [header[81] / -header[71], header[41] / -header[69], header[49] / -header[69]] == [
            30.5,
            1.25,
            5,
        ]
        assert list(file.attributes(9)[:]) == [1, 1, 2, 2]
    assert (tmp_path / "d.sgy").read_bytes()[3500:3502] == b"\1\0"
    shots = io.read_shots(tmp_path / "d.sgy")
    io.write_shots(tmp_path / "d.h5", shots, shots.data)
    with h5py.File(tmp_path / "d.h5") as file:
        assert_array_equal(file["data"], DATA)
        assert_array_equal(file["sources"], [[10, 5], [20, -2]])


def test_other_programs_read_our_models(tmp_path):
    cube = Model(1500 + np.arange(24, dtype="f4").reshape(2, 3, 4), 10)
    for suffix in ("sgy", "npy", "h5"):
        io.write_model(tmp_path / f"m.{suffix}", cube)
        assert "2 x 3 x 4 cells" in describe(tmp_path / f"m.{suffix}")
    assert_array_equal(segyio.tools.cube(tmp_path / "m.sgy"), cube.vp)
    assert_array_equal(np.load(tmp_path / "m.npy"), cube.vp)
    with h5py.File(tmp_path / "m.h5") as file:
        assert_array_equal(file["vp"], cube.vp)


def test_long_traces(tmp_path):
    data = np.arange(60000, dtype="f4")[None]
    io.write_shots(tmp_path / "d.sgy", Survey([[0, 1]], [[5, 1]], data[0], 0.001), data)
    assert_array_equal(io.read_shots(tmp_path / "d.sgy").data, data)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"dt": 1 / 3000}, "whole microseconds"),
        ({"dt": 0.1}, "whole microseconds"),
        ({"t0": 0.1234567}, "t0"),
        ({"shift": 1e10}, "too large"),
        ({"shift": 6.7e6 + 0.004, "dt": 1e-6}, "round positions"),
    ],
)
def test_what_segy_cannot_hold(tmp_path, keywords, message):
    with pytest.raises(ValueError, match=f"{message}.*HDF5"):
        io.write_shots(tmp_path / "d.sgy", survey(**keywords), DATA)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [".sgy", ".h5"])
def test_a_failed_write_leaves_the_old_file(tmp_path, suffix):
    path = tmp_path / f"d{suffix}"
    io.write_shots(path, survey(), DATA)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        io.write_model(path, MODEL)
    for value, message in ((np.nan, "shot 1 is nan"), (1e300, "float32")):
        with pytest.raises(ValueError, match=message):
            io.write_shots(path, survey(), np.where(DATA == 20, value, DATA.astype(float)), overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    assert_array_equal(io.read_shots(path).data, DATA)


@pytest.mark.parametrize("suffix", [".sgy", ".h5", ".npy"])
@pytest.mark.parametrize("short", [10, 30000])
def test_a_full_disk_is_named_with_the_file_and_what_survives(tmp_path, suffix, short):
    resource, path = pytest.importorskip("resource"), tmp_path / f"m{suffix}"
    model, limits = Model(np.full((100, 100), 1500, "f4"), 10), resource.getrlimit(resource.RLIMIT_FSIZE)
    io.write_model(path, model)
    resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size - short, limits[1]))
    try:
        with pytest.raises(OSError, match=rf"Cannot write \S+m{suffix}: .* earlier file .* is unchanged"):
            io.write_model(path, model.replace(vp=model.vp + 1), overwrite=True)
        resource.setrlimit(resource.RLIMIT_FSIZE, (128 + model.vp.nbytes - short, limits[1]))
        with pytest.raises(OSError, match=r"plain\.npy: .* No part of it is left"):
            save_array(tmp_path / "plain.npy", model.vp)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(tmp_path.iterdir()) == [path]
    assert_array_equal(io.read_model(path).vp, model.vp)


@pytest.mark.parametrize("suffix", [".sgy", ".h5"])
def test_shots_stream_out_and_in(tmp_path, suffix):
    many = Survey(np.ones((100, 2)), np.ones((10, 2)), np.ones(4000), 0.001)
    tracemalloc.start()
    try:
        io.write_shots(tmp_path / f"d{suffix}", many, np.broadcast_to(1.0, (1000, 4000)))
        data = io.read_shots(tmp_path / f"d{suffix}").data
        assert all(data[many.rows(shot)].all() for shot in range(100))
        assert tracemalloc.get_traced_memory()[1] < 16e6 / 5
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("suffix", [".sgy", ".h5", ".npy"])
def test_versions_kinds_and_truncation(tmp_path, suffix):
    path = tmp_path / f"m{suffix}"
    io.write_image(path, MODEL.vp, MODEL)
    with pytest.raises(ValueError, match="read_image"):
        io.read_model(path)
    whole = path.read_bytes()
    # For SEG-Y the cut is exactly one trace.
    path.write_bytes(whole[: -256 if suffix == ".sgy" else -10])
    with pytest.raises(ValueError, match="truncated"):
        io.read_image(path)
    old, new = ("VERSION = 1".encode("cp037"), "VERSION = 4".encode("cp037"))
    path.write_bytes(whole.replace(old, new).replace(b'"version": 1', b'"version": 4'))
    if suffix == ".h5":
        with h5py.File(path, "r+") as file:
            file.attrs["pylops_probe_version"] = 4
    with pytest.raises(ValueError, match=r"version 4.*Upgrade"):
        io.read_image(path)


def test_bad_arguments(tmp_path):
    with pytest.raises(ValueError, match="suffix"):
        io.write_shots(tmp_path / "d.npy", survey(), DATA)
    with pytest.raises(ValueError, match=r"\(4, 6\)"):
        io.write_shots(tmp_path / "d.h5", survey(), DATA.T)
    with pytest.raises(ValueError, match="transposed"):
        io.write_image(tmp_path / "i.h5", MODEL.vp.T, MODEL)
    with pytest.raises(ValueError, match="must be a Model"):
        io.write_model(tmp_path / "m.h5", MODEL.vp)
