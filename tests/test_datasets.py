import hashlib
import threading
import tracemalloc
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pylops_probe import datasets


@pytest.mark.parametrize("make", [datasets.faulted, datasets.salt])
@pytest.mark.parametrize("shape", [(101, 41), (40, 12, 30), (8, 8)])
def test_generated_models(make, shape):
    case = make(shape, 10.0)
    for model in (case.true, case.start):
        assert (model.shape, model.vp.dtype, set(model.spacing)) == (shape, np.float32, {10})
        assert (model.vp[..., : case.water_rows] == 1500).all()
        assert 1600 < model.vp[..., case.water_rows :].min() < model.vp.max() <= 4500
    assert_array_equal(make(shape).start.vp, case.start.vp)
    assert_allclose((1 / case.start.vp).mean(), (1 / case.true.vp).mean(), rtol=0.02)


def test_starts_are_smooth_except_for_the_salt():
    case = datasets.faulted()
    true, start = (np.abs(np.diff(m.vp[:, case.water_rows :])).max() for m in (case.true, case.start))
    assert start < true / 5
    case = datasets.salt()
    assert_array_equal(case.start.vp == 4500, case.true.vp == 4500)
    assert 0.05 < np.mean(case.true.vp == 4500) < 0.3


@pytest.mark.parametrize("make", [datasets.faulted, datasets.salt])
def test_generation_is_lean(make):
    tracemalloc.start()
    try:
        size = make((100, 60, 50)).true.vp.nbytes
        assert tracemalloc.get_traced_memory()[1] < 3.6 * size
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("shape", [100, (100,), (10, 0), (10.5, 10)])
def test_bad_shapes(shape):
    with pytest.raises(ValueError, match="shape"):
        datasets.faulted(shape)


def test_public_models_from_a_folder(data_dir):
    pytest.importorskip("h5py")
    for case, shape, step, name in [
        (datasets.overthrust(mirror=data_dir), (801, 207), 25, "Aminzadeh"),
        (datasets.overthrust(small=True, mirror=data_dir), (401, 121), 25, "Aminzadeh"),
        (datasets.marmousi(mirror=data_dir), (500, 174), 20, "Marfurt"),
        (datasets.marmousi(start="1d", mirror=data_dir), (500, 174), 20, "Marfurt"),
    ]:
        assert name in case.credit
        for model in (case.true, case.start):
            assert (model.shape, model.spacing) == (shape, (step, step))
            assert_allclose(model.vp[:, : case.water_rows], 1500, rtol=1e-6)
            assert model.vp[:, case.water_rows].min() > 1600


def test_a_folder_with_the_wrong_files(tmp_path):
    with pytest.raises(FileNotFoundError, match="mirror="):
        datasets.marmousi(mirror=tmp_path)
    (tmp_path / "marmousi_II_marine.vp").write_bytes(b"other")
    with pytest.raises(ValueError, match="checksum"):
        datasets.marmousi(mirror=tmp_path)


@pytest.fixture
def server(tmp_path, monkeypatch):
    pytest.importorskip("pooch")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "site").mkdir()
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{http.server_port}"
        http.shutdown()


def test_download_checks_and_caches(server, tmp_path, monkeypatch):
    fetch = partial(datasets.marmousi, mirror=server, cache=tmp_path / "cache")
    with pytest.raises(OSError, match=r"404.*mirror="):
        fetch()
    content, names = (
        np.full(87000, 1500, "<f4").tobytes(),
        ["marmousi_II_marine.vp", "marmousi_II_smooth2.vp"],
    )
    for name in names:
        (tmp_path / "site" / name).write_bytes(content)
    with pytest.raises(ValueError, match="SHA256"):
        fetch()
    for name in names:
        monkeypatch.setitem(datasets._public._FILES, name, ("", hashlib.sha256(content).hexdigest()))
    assert (fetch().true.vp == 1500).all()
    for name in names:
        (tmp_path / "site" / name).unlink()
    assert fetch().start.shape == (500, 174)
