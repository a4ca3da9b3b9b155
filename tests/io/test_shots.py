import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from segy_files import DATA, GX, SX, TYPES, check_default, segy

from pylops_probe.io import read_shots

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "shots.sgy"


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [1, 7, 15, *TYPES])
def test_sample_formats_and_byte_orders(path, order, code):
    data = DATA if code in (10, 11, 12, 15, 16) else DATA - 30
    check_default(read_shots(segy(path, data, order=order, code=code)), data)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("nt", [10, 257, 2048, 3000])
def test_seismic_unix_without_a_suffix(tmp_path, order, nt):
    data = np.random.default_rng(0).normal(size=(6, nt)).astype("f4")
    check_default(read_shots(segy(tmp_path / "line", data, order=order, su=True, sctrh=-10)), data)


@pytest.mark.parametrize(
    ("binary", "extra"),
    [
        ([(3501, "H", 256), (3505, "h", 2)], b" " * 6400),
        ([(3501, "H", 256), (3505, "h", -1)], b" " * 3200 + "((SEG: EndText))".ljust(3200).encode("cp037")),
        ([(3505, "h", 77)], b""),
        ([(3221, "H", 0)], b""),
        ([(3221, "H", 80)], b""),
        ([(3501, "B", 2), (3221, "H", 0), (3269, "i", 10), (3217, "H", 0), (3273, "d", 2000)], b""),
    ],
    ids=["extended", "end text", "junk count", "no nt", "wrong nt", "revision 2"],
)
def test_binary_header_variants(path, binary, extra):
    check_default(read_shots(segy(path, binary=binary, extra=extra)))


@pytest.mark.parametrize(("scalar", "factor"), [(0, 1), (1, 1), (-1, 1), (10, 10), (-100, 0.01)])
@pytest.mark.parametrize(("system", "metres"), [(1, 1), (2, 0.3048)])
def test_scalars_and_feet(path, scalar, factor, system, metres):
    shots = read_shots(
        segy(path, scalco=scalar, scalel=scalar, sctrh=scalar, delrt=-40, binary=[(3255, "h", system)])
    )
    assert_allclose(shots.sources, np.array([[100, 5], [300, 5]]) * factor * metres)
    assert_allclose(shots.receivers[1][2], np.array([450, 10]) * factor * metres)
    assert shots.t0 == pytest.approx(-0.04 * factor)


def test_stations_above_the_datum_stay_above_it(path):
    segy(path, selev=120, sdepth=20, gelev=[110, 111, 112, 113, 114, -3])
    shots = read_shots(path)
    assert_array_equal(shots.sources[:, 1], -100)
    assert_array_equal(shots.receivers[1][:, 1], [-113, -114, 3])
    assert_array_equal(read_shots(path, datum=150).receivers[1][:, 1], [37, 36, 153])


@pytest.mark.parametrize(
    ("fields", "message", "keywords"),
    [
        (dict(dt=4000), "2000 µs in the binary header and 4000", dict(dt=0.002)),
        (dict(dt=0, binary=[(3217, "H", 0)]), "missing", dict(dt=0.002)),
        (dict(delrt=[0, 0, 0, 8, 8, 8]), "0 to 8 ms", dict(t0=0)),
        (dict(selev=5, gelev=10), "5 m at sources and 10 m", dict(elevations="depth")),
        (dict(sdepth=5), "twice", dict(source_depth="depth")),
        (dict(counit=2), "seconds of arc", dict(units="m")),
        (dict(sx=SX * 100, gx=GX * 100, offset=GX - SX), "50 to 150", dict(coordinate_scalar=-100)),
        (dict(binary=[(3225, "h", 0)]), "format code 0", dict(sample_format="ieee")),
        (dict(ns=[10, 10, 11, 12, 10, 10]), "other counts", dict(nt=10)),
        (
            dict(sx=0, gx=0),
            "no source or receiver coordinates",
            dict(sources=[[100, 5], [300, 5]], receivers=np.c_[GX, np.full(6, 10)].reshape(2, 3, 2)),
        ),
    ],
)
def test_a_doubt_names_its_values_and_keyword(path, fields, message, keywords):
    with pytest.raises(ValueError, match=f"{message}.*{next(iter(keywords))}="):
        read_shots(segy(path, **fields))
    check_default(read_shots(path, **keywords))


def test_all_doubts_come_in_one_message(path):
    with pytest.raises(ValueError, match=r"dt=.*elevations="):
        read_shots(segy(path, dt=4000, selev=5, gelev=10))


def test_missing_depths_are_warned_of(path):
    segy(path, selev=0, gelev=0, gwdep=10)
    with pytest.warns(UserWarning) as caught:
        read_shots(path)
    assert ["source_depth=" in str(w.message) for w in caught] == [True, False]
    check_default(read_shots(path, source_depth=5, receiver_depth="water_depth"))


@pytest.mark.parametrize(("true", "label"), [(5, 1), (1, 5)])
def test_mislabelled_floats_are_warned_of(path, true, label):
    data = (
        (300 * np.sin(0.37 * np.arange(3000)) * np.exp(-np.arange(3000) / 500)).reshape(6, 500).astype("f4")
    )
    read_shots(segy(path, data, code=true))
    with pytest.warns(UserWarning, match="sample_format="):
        read_shots(segy(path, data, code=true, binary=[(3225, "h", label)]))
    assert_allclose(read_shots(path, sample_format="ibm" if true == 1 else "ieee").data, data, rtol=2e-6)


@given(
    counts=st.lists(st.integers(2, 6), min_size=1, max_size=5),
    seed=st.integers(0, 99),
    record=st.integers(0, 2),
)
def test_unsorted_ragged_shots_keep_each_trace_with_its_positions(tmp_path_factory, counts, seed, record):
    shot = np.random.default_rng(seed).permutation(np.repeat(np.arange(len(counts)), counts))
    sx, gx = 1000 + 50 * shot, 10 + 7 * np.arange(len(shot))
    fldr = [shot + 1, 7, np.arange(len(shot))][record]
    shots = read_shots(segy(tmp_path_factory.getbasetemp() / "u.sgy", np.c_[sx, gx], fldr=fldr, sx=sx, gx=gx))
    assert sorted(map(len, shots.receivers)) == sorted(counts)
    gathers = shots.survey([1]).split(shots.data)
    for source, spread, gather in zip(shots.sources, shots.receivers, gathers, strict=True):
        assert_array_equal(gather, np.c_[np.full(len(spread), source[0]), spread[:, 0]])


def test_a_drifting_source(path):
    segy(path, sx=[99, 100, 101, 300, 300, 300])
    with pytest.warns(UserWarning, match="2 records became 4 shots"):
        read_shots(path)
    check_default(read_shots(path, group_by="record"))


def test_dead_and_auxiliary_traces(path):
    shots = read_shots(segy(path, trid=[1, 2, 1, 4, 3, 1]))
    assert_array_equal(shots.data, DATA[[0, 1, 2, 4, 5]] * np.c_[[1, 0, 1, 0, 1]])
    assert_array_equal(np.concatenate(shots.receivers)[:, 0], GX[[0, 1, 2, 4, 5]])


def test_a_dead_trace_with_a_blank_header_stays_in_its_shot(path):
    on = np.array([1, 1, 1, 0, 1, 1])
    shots = read_shots(segy(path, trid=2 - on, sx=(SX + 500000) * on, gx=(GX + 500000) * on, dt=2000 * on))
    assert_array_equal(shots.receivers[1][:, 0], [500400, 500400, 500450])
    assert_array_equal(shots.data, DATA * on[:, None])


def test_components_keep_their_directions(path):
    directions = read_shots(segy(path, trid=[11, 12, 11] * 2)).receiver_direction
    assert_array_equal(directions, [(0, 0), (0, 1), (0, 0)] * 2)
    assert_array_equal(read_shots(path, trace_code=11).data, DATA[[0, 2, 3, 5]])


@pytest.mark.parametrize("degrees", [0, 3, 30, 90, 110, -40])
def test_a_line_in_map_coordinates(path, degrees):
    start, way = np.array([5e5, 6.7e6]), np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    s, g = (np.rint(100 * (start + np.outer(x, way))) for x in (SX, GX))
    segy(path, sx=s[:, 0], sy=s[:, 1], gx=g[:, 0], gy=g[:, 1], scalco=-100)
    shots = read_shots(path)
    x = np.concatenate(shots.receivers)[:, 0]
    assert_allclose(x - shots.sources[0, 0], GX - 100, atol=0.02)
    assert x[0] == pytest.approx({0: 5e5 + 150, 90: 6.7e6 + 150}.get(degrees, 50), abs=0.02)
    assert_allclose(
        read_shots(path, line=[start, start + 1e3 * way]).sources, [[100, 5], [300, 5]], atol=0.02
    )
    assert_allclose(read_shots(path, ndim=3).sources, np.c_[s[::3] / 100, [5, 5]])


def test_areal_shots(path):
    segy(path, gy=[-40, 0, 40] * 2)
    assert_array_equal(read_shots(path).receivers[0], [[150, -40, 10], [200, 0, 10], [250, 40, 10]])
    assert read_shots(path, ndim=2).sources.shape == (2, 2)
    check_default(read_shots(path, line=[(0, 0), (1, 0)]))


def test_many_files(tmp_path):
    one = segy(tmp_path / "shot_2.sgy", DATA[:4])
    segy(tmp_path / "shot_10.sgy", DATA[4:], order="<", code=1, fldr=2, sx=300, gx=GX[4:])
    check_default(read_shots(tmp_path / "shot_*.sgy"))
    assert len(read_shots([one, segy(tmp_path / "again.sgy", DATA[:4])]).sources) == 4
    with pytest.raises(ValueError, match=r"10 samples.*has 5"):
        read_shots([one, segy(tmp_path / "short.sgy", DATA[:, :5])])
    with pytest.raises(ValueError, match="twice"):
        read_shots([one, one])
    with pytest.raises(FileNotFoundError, match="No file matches"):
        read_shots(tmp_path / "*.su")


@pytest.mark.parametrize("su", [False, True])
@pytest.mark.parametrize("cut", [1, 40, 300, 1600])
def test_truncated_files(tmp_path, su, cut):
    path = segy(tmp_path / "cut", su=su)
    path.write_bytes(path.read_bytes()[:-cut])
    with pytest.raises(ValueError, match="truncated"):
        read_shots(path)


@pytest.mark.parametrize(
    "binary",
    [
        [(3221, "H", 65535)],
        [(3501, "H", 256), (3505, "h", 32000)],
        [(3501, "B", 2), (3269, "I", 2**32 - 1)],
        [(3501, "B", 2), (3521, "Q", 2**63)],
    ],
)
def test_absurd_sizes(path, binary):
    with pytest.raises(ValueError, match="truncated"):
        read_shots(segy(path, binary=binary, ns=65535))


@pytest.mark.parametrize(
    "keywords",
    [
        {"dt": 4},
        {"ndim": 1},
        {"units": "km"},
        {"source_depth": "deep"},
        {"sources": [[0, 0]]},
        {"line": [1, 2]},
    ],
)
def test_bad_keywords(path, keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        read_shots(segy(path), **keywords)


def test_indexing_is_numpy_s(path):
    data = read_shots(segy(path)).data
    assert (data.shape, data.dtype, data.ndim, len(data)) == ((6, 10), np.float32, 2, 6)
    s = np.s_
    keys = [
        s[1:4],
        s[::-2],
        s[3:3],
        s[4:99],
        s[-1],
        s[2, 3],
        s[1:, 2:5],
        s[..., 1],
        s[None],
        s[[4, 0, 4]],
        s[[]],
    ]
    keys += [
        s[[0, 5], [1, 2]],
        s[:, [1, 2]],
        s[1, ...],
        DATA[:, 0] > 20,
        DATA > 20,
        np.array([[0, 1], [5, -1]]),
    ]
    for key in keys:
        assert_array_equal(data[key], DATA[key], strict=True)
    assert_array_equal(list(data), DATA)
    for key in (6, -7, 1.5, [True]):
        with pytest.raises(IndexError):
            data[key]


def test_data_travels_as_paths_and_serves_threads(path, monkeypatch):
    data = np.random.default_rng(0).normal(size=(600, 50)).astype("f4")
    monkeypatch.chdir(segy(path, data, fldr=1, sx=5, gx=np.arange(600)).parent)
    packed = pickle.dumps(read_shots(path.name).data)
    assert len(packed) < 1500
    monkeypatch.chdir(path.parent.parent)
    lazy = pickle.loads(packed)
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(
            np.concatenate(list(pool.map(lambda i: lazy[i : i + 10], range(0, 600, 10)))), data
        )


def test_a_changed_file_is_noticed(path):
    data, before = read_shots(segy(path)).data, path.stat()
    segy(path, DATA + 1)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(ValueError, match="has changed"):
        data[:1]
    path.unlink()
    with pytest.raises(FileNotFoundError, match="is gone"):
        data[:1]


def test_survey_pads_the_wavelet(path):
    shots = read_shots(segy(path, delrt=12))
    survey = shots.survey([1, 2])
    assert_array_equal(survey.wavelet, [1, 2] + [0] * 8)
    assert (survey.dt, survey.t0, survey.ntraces) == (0.002, 0.012, 6)
    with pytest.raises(ValueError, match="11 samples"):
        shots.survey(np.ones(11))


def test_optional_packages_are_optional(path):
    # The package's own __init__ is skipped, since importing the wave solver takes seconds.
    code = """
import importlib.util, sys, types
package = types.ModuleType("pylops_probe")
package.__path__ = importlib.util.find_spec("pylops_probe").submodule_search_locations
sys.modules.update(pylops_probe=package, segyio=None, h5py=None, pooch=None, devito=None)
import pylops_probe.datasets, pylops_probe.io as io
shots = io.read_shots(sys.argv[1])
io.write_shots(sys.argv[1] + ".h5", shots, shots.data)
"""
    error = subprocess.run([sys.executable, "-c", code, segy(path)], capture_output=True, text=True)
    assert 'needs the package h5py. Run `pip install ".[io]"`' in error.stderr


def test_viking(data_dir):
    shots = read_shots(data_dir / "segy/viking_small.segy")
    assert ([len(r) for r in shots.receivers], shots.dt) == ([120] * 4, 0.004)
    assert_array_equal([shots.sources[0], shots.receivers[0][0]], [[3237, 6], [0, 10]])
    with pytest.importorskip("segyio").open(
        data_dir / "segy/viking_small.segy", ignore_geometry=True
    ) as file:
        assert_array_equal(shots.data, -file.trace.raw[:])  # its polarity code is 1


@pytest.mark.parametrize("count", [1, 2])
def test_judi_shots(data_dir, count):
    path = data_dir / f"segy/unit_test_shot_records_{count}.segy"
    with pytest.raises(ValueError, match="elevations="):
        read_shots(path)
    shots = read_shots(path, elevations="depth")
    assert (shots.data.shape, shots.dt, np.any(shots.data[:])) == ((120 * count, 501), 0.002, count == 2)
    assert_array_equal([shots.sources[0], shots.receivers[0][0]], [[100, 20], [50, 50]])
    assert read_shots(path, elevations="height").sources[0, 1] == -20


@pytest.mark.parametrize(("name", "dt", "t0"), [("00001034", 0.002, 0), ("1", 0.00025, -0.1)])
def test_single_field_traces(data_dir, name, dt, t0):
    # The first file's samples are smoother as IEEE floats than as the IBM floats that it declares.
    with pytest.warns(UserWarning, match="look like IEEE") if name == "00001034" else nullcontext():
        shots = read_shots(
            data_dir / f"segy/{name}.sgy_first_trace", sources=[[0, 1]], receivers=[[3, 1]], polarity=1
        )
    assert_array_equal(shots.data, np.load(data_dir / f"segy/{name}.sgy_first_trace.npy"))
    assert (shots.dt, shots.t0) == (dt, t0)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Format1lsb.sgy", "post-stack"),
        ("Format8msb.sgy", "post-stack"),
        ("ozdata.16", "no source or receiver coordinates.*sources="),
        ("small-lsb.su", "sources=.*dt="),
        ("faultVelocityModel.segy", "1000 µs in the binary header and 1 µs"),
    ],
)
def test_public_files_that_are_not_whole_shots(data_dir, name, message):
    with pytest.raises(ValueError, match=message):
        read_shots(data_dir / "segy" / name)


@pytest.mark.parametrize(
    ("name", "kind", "shape", "dt"),
    [("ozdata.16", ">f4", (48, 1325), None), ("small-lsb.su", "<f4", (25, 50), 0.004)],
)
def test_public_seismic_unix(data_dir, name, kind, shape, dt):
    spread = np.c_[np.arange(shape[0]), np.ones(shape[0])]
    shots = read_shots(data_dir / "segy" / name, sources=[[0, 1]], receivers=spread, dt=dt)
    assert shots.dt == 0.004
    assert_array_equal(shots.data, np.fromfile(data_dir / "segy" / name, kind).reshape(shape[0], -1)[:, 60:])
