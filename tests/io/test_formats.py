"""SEG-2, MATLAB and Julia files, unknown formats, and models that do not look like the earth."""

import struct

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter
from scipy.signal import hilbert
from segy_files import segy

import pylops_probe as pp
from pylops_probe.cli import main
from pylops_probe.io import read_image, read_model, read_shots
from pylops_probe.io._describe import describe

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

EARTH = pp.datasets.faulted((60, 36)).true.vp
CUBE = pp.datasets.faulted((20, 12, 16)).true.vp
GATHERS = np.random.default_rng(0).normal(size=(2, 3, 7)).astype("f4")
GIVEN = dict(sources=[[0, 1], [9, 1]], receivers=[[1, 2], [2, 2], [3, 2]], dt=0.004)


def seg2(path, traces, units="METERS", **keys):
    def strings(entries):
        texts = [f"{key} {value}\0".encode() for key, value in entries.items()]
        return b"".join(struct.pack("<H", len(text) + 2) + text for text in texts).ljust(480, b"\0")

    blocks = []
    for row, trace in enumerate(traces):
        entries = {key: value[row] if isinstance(value, list) else value for key, value in keys.items()}
        head = struct.pack("<HHIIB19x", 0x4422, 512, 4 * len(trace), len(trace), 4)
        blocks.append(head + strings({"SAMPLE_INTERVAL": 0.0005} | entries) + trace.astype("<f4").tobytes())
    count = len(blocks)
    pointers = 512 + 4 * count + len(blocks[0]) * np.arange(count, dtype="<u4")
    start = struct.pack("<HHHHBccBcc18x", 0x3A55, 1, 4 * count, count, 1, b"\0", b"\0", 1, b"\n", b"\0")
    path.write_bytes(start + pointers.tobytes() + strings({"UNITS": units}) + b"".join(blocks))
    return path


def test_seg2(tmp_path):
    keys = dict(
        SOURCE_LOCATION="-10 0 -5", RECEIVER_LOCATION=[f"{x} 0 -20" for x in (0, 10, 20)], DELAY=-0.01
    )
    path = seg2(
        tmp_path / "1.dat", GATHERS[0], "FEET", DESCALING_FACTOR=[2, 4, 2], POLARITY=[1, 1, -1], **keys
    )
    shots = read_shots(path)
    assert (shots.dt, shots.t0) == (0.0005, -0.01)
    assert_allclose(
        np.r_[shots.sources, shots.receivers[0]] / 0.3048, [[-10, 5], [0, 20], [10, 20], [20, 20]]
    )
    assert_array_equal(shots.data, GATHERS[0] * np.c_[[2, 4, -2]])
    geophones = read_shots(seg2(path, GATHERS[0], RECEIVER="VERTICAL_GEOPHONE 1", **keys))
    assert_array_equal(geophones.receiver_direction, [0, 1])
    for cut in (8, 700):
        path.write_bytes(path.read_bytes()[:-cut])
        with pytest.raises(ValueError, match="truncated"):
            read_shots(path)


def test_a_real_land_line(data_dir):
    folder = data_dir / "field/refrapy"
    lines = (folder / "field_example_02.sgt").read_text().splitlines()
    stations, picks = np.loadtxt(lines[2:59]), np.loadtxt(lines[61:])
    shots = read_shots(folder / "*.dat", topography=stations, datum=610)
    assert (shots.data.shape, shots.dt, shots.t0) == ((216, 4000), 0.00025, 0)
    places = np.c_[stations[:, 0], 610 - stations[:, 1]]
    traces = np.c_[np.repeat(shots.sources, 24, axis=0), np.concatenate(shots.receivers)]
    data, rises = np.asarray(shots.data), []
    for source, geophone, time in picks:
        wanted = np.r_[places[int(source) - 1], places[int(geophone) - 1]]
        (row,) = np.flatnonzero(np.isclose(traces, wanted).all(axis=1))
        pick = round(time / shots.dt)
        rises.append(data[row, pick : pick + 60].std() / data[row, :pick].std())
    assert np.median(rises) > 5  # the surveyors' first breaks are on these traces
    coarse = read_shots(folder / "1.dat", topography=folder / "field_example_02_topography.txt", datum=610)
    assert_allclose(coarse.receivers[0], shots.receivers[0], atol=0.006)


def test_real_ultrasound_migrates_to_the_pins(data_dir):
    elements = np.c_[0.001 * np.arange(32), np.zeros(32)]
    path, given = data_dir / "field/ArraySteelPins.mat", dict(sources=elements, receivers=elements, dt=2e-8)
    shots = read_shots(path, key="data", t0=40e-6, **given)
    survey = shots.survey(pp.ricker(1.7e6, 1750, 2e-8, delay=0.7e-6))
    model = pp.Model(np.full((234, 307), 1480.0), 0.00015, (-0.002, 0))
    F, band = pp.Modeling(model, survey, vmax=1480, space_order=16), pp.BandPass(survey, low=1e6, high=3e6)
    image = pp.rtm(F, shots.data, storage=pp.Snapshots(), shots=[6, 26], data_operator=band)
    envelope = gaussian_filter(np.abs(hilbert(image)), 1.5)  # this coarse grid leaves ripples in it
    x, z = (1000 * np.linspace(*ends, n) for ends, n in zip(model.extent, model.shape, strict=True))
    for half, pin in ((x < 16, (6, 42.5)), (x > 16, (26, 37.5))):
        i, k = np.unravel_index(np.argmax(envelope * np.outer(half, z > 30)), model.shape)
        assert np.hypot(x[i] - pin[0], z[k] - pin[1]) < 0.5


def matlab73(path, **arrays):
    with pytest.importorskip("h5py").File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            if isinstance(array, list):
                cells = [file.create_dataset(f"#refs#/{k}", data=cell.T) for k, cell in enumerate(array)]
                file[name] = np.array([[cell.ref for cell in cells]], pytest.importorskip("h5py").ref_dtype)
            else:
                cells = [file.create_dataset(name, data=array.T)]
            for cell in cells:
                cell.attrs["MATLAB_class"] = b"single"
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path


@pytest.mark.parametrize("options", [dict(format="4"), {}, dict(do_compression=True)])
def test_matlab_models(tmp_path, options):
    scipy.io.savemat(tmp_path / "m.mat", {"vp": EARTH.T, "dx": 25.0, "note": "a model"}, **options)
    assert_array_equal(read_model(tmp_path / "m.mat", spacing=25, axes="zx").vp, EARTH)
    assert "vp (36, 60)" in describe(tmp_path / "m.mat")
    (tmp_path / "m.mat").write_bytes((tmp_path / "m.mat").read_bytes()[:200])
    with pytest.raises(ValueError, match="truncated"):
        read_model(tmp_path / "m.mat", spacing=25)


def test_matlab_structures_and_version_73(tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", {"model": {"vp": EARTH, "rho": EARTH / 2}})
    assert_array_equal(read_model(tmp_path / "m.mat", spacing=25).vp, EARTH)
    scipy.io.savemat(tmp_path / "m.mat", {"model": {"true": EARTH, "start": EARTH / 2}})
    with pytest.raises(ValueError, match=r"'model/true'.*key="):
        read_model(tmp_path / "m.mat", spacing=25)
    assert_array_equal(read_model(tmp_path / "m.mat", key="model.true", spacing=25).vp, EARTH)
    path = matlab73(tmp_path / "m.mat", vp=EARTH.T)
    assert_array_equal(read_model(path, spacing=25).vp, EARTH)
    with pytest.warns(UserWarning, match="grows along axis 1.*reverse of MATLAB's"):
        read_model(path, spacing=25, axes="zx")


def test_shots_as_bare_arrays(tmp_path):
    cells = np.empty(2, object)
    cells[:] = [gather.T for gather in GATHERS]
    scipy.io.savemat(tmp_path / "d.mat", {"cells": cells, "cube": GATHERS.T, "rows": GATHERS.reshape(6, 7)})
    matlab73(tmp_path / "new.mat", cells=list(cells), cube=GATHERS.T)
    for shot, gather in enumerate(GATHERS):
        np.save(tmp_path / f"{shot}.npy", gather.T)
    cases = [(name, key) for name in ("d.mat", "new.mat") for key in ("cells", "cube")]
    for name, key in [*cases, ("d.mat", "rows"), ("*.npy", None)]:
        assert_array_equal(read_shots(tmp_path / name, key=key, **GIVEN).data, GATHERS.reshape(6, 7))
    with pytest.raises(ValueError, match="sources=, receivers= and dt="):
        read_shots(tmp_path / "d.mat")
    with pytest.raises(ValueError, match=r"\(7, 3, 2\).*2 shots with 2 traces"):
        read_shots(tmp_path / "d.mat", key="cube", **GIVEN | {"receivers": [[1, 2]]})
    np.save(tmp_path / "square.npy", GATHERS[:, :2])
    two = GIVEN | {"receivers": GIVEN["sources"]}
    with pytest.raises(ValueError, match="axes="):
        read_shots(tmp_path / "square.npy", **two)
    assert_array_equal(read_shots(tmp_path / "square.npy", axes="rst", **two).data[1], GATHERS[1, 0])


def test_julia_tuples(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "m.jld", "w", userblock_size=512) as file:
        file["m"] = 1e6 / EARTH.T**2
        for name, pair, kind in ("n", (60, 36), "i8"), ("d", (12.5, 10), "f4"), ("o", (100, 0), "f4"):
            file[name] = np.array(pair, [("1_", kind), ("2_", kind)])
    model = read_model(tmp_path / "m.jld")
    assert_allclose(model.vp, EARTH, rtol=1e-6)
    assert (model.spacing, model.origin) == ((12.5, 10), (100, 0))


def test_compass(data_dir):
    path = data_dir / "models/compass_tti/BGCompass_tti.jld"
    model = read_model(path, key="m")
    assert (model.shape, model.spacing, round(model.vp[0, 0])) == ((325, 171), (12.5, 12.5), 1480)
    assert read_image(path, key="theta").shape == (325, 171)


@pytest.mark.parametrize("name", ["file", "file.dat", "file.sgy", "file.h5", "file.npy", "file.sg2"])
@pytest.mark.parametrize("start", [b"", b"%PDF-1.4", b"<!DOCTYPE html>", b"CDF\1\0", b"000001D ANMO 00BHZIU"])
def test_an_unknown_format_is_not_called_truncated(tmp_path, name, start):
    (tmp_path / name).write_bytes(start + np.random.default_rng(1).bytes(9000))
    for reader in (read_shots, read_model):
        with pytest.raises(ValueError, match=r"format|not read here") as caught:
            reader(tmp_path / name)
        assert "truncated" not in str(caught.value).replace(str(tmp_path), "")


def test_upside_down(tmp_path):
    np.save(tmp_path / "m.npy", EARTH.T[::-1])
    with pytest.warns(UserWarning, match="upside down.*axes='-zx'"):
        read_model(tmp_path / "m.npy", axes="zx", spacing=10)
    assert_array_equal(read_model(tmp_path / "m.npy", axes="-zx", spacing=10).vp, EARTH)
    assert_array_equal(read_image(tmp_path / "m.npy", axes="-z-x"), EARTH[::-1])
    assert read_model(tmp_path / "m.npy", axes="zx", spacing=10, accept="upside_down").vp[0, -1] == 1500
    path = segy(tmp_path / "m.sgy", CUBE[:, 0, ::-1], fldr=0, sx=0, gx=0)
    with pytest.warns(UserWarning, match="axes='x-z'"):
        read_model(path, spacing=10)
    assert_array_equal(read_model(path, spacing=10, axes="x-z").vp, CUBE[:, 0])


@pytest.mark.parametrize(
    ("values", "keywords", "message"),
    [
        (EARTH, dict(shape=(54, 40), axes="xz"), "scrambled.*36 cells, not 40"),
        (EARTH, dict(shape=(60, 36), axes="zx"), "scrambled.*36 cells, not 60"),
        (CUBE, dict(shape=(16, 12, 20), axes="xyz"), "scrambled.*16 cells, not 20"),
        (
            CUBE + 40 * np.arange(12, dtype="f4")[:, None],
            dict(shape=(12, 20, 16), axes="xyz"),
            "12 cells, not 20",
        ),
        (CUBE.swapaxes(0, 1), dict(shape=(240, 16), axes="xz"), r"cube.*shape=\(12, 20, 16\)"),
        (EARTH[np.random.default_rng(0).permutation(60)], dict(shape=(60, 36), axes="xz"), "scrambled"),
    ],
)
def test_a_wrong_shape_is_questioned(tmp_path, values, keywords, message):
    values.tofile(tmp_path / "m.bin")
    with pytest.warns(UserWarning, match=message):
        read_model(tmp_path / "m.bin", spacing=10, **keywords)
    assert read_model(tmp_path / "m.bin", spacing=10, accept="shape", **keywords).shape == keywords["shape"]


def test_sound_models_are_not_questioned(tmp_path):
    x, z = np.mgrid[:96, :48]
    models = [EARTH, CUBE, pp.datasets.salt().true.vp, pp.datasets.salt((40, 30, 24)).true.vp, 0 * x + 1500.0]
    models += [
        2000 + 200 * np.sin(x * np.pi / 8) * np.sin(z * np.pi / 8),
        2000.0 + 200 * ((x // 8 + z // 8) % 2),
    ]
    models += [
        1500 + 30 * z + np.random.default_rng(0).normal(0, 20, z.shape),
        2500.0 + 500 * (np.hypot(x - 48, z - 24) < 9),
    ]
    for vp in models:
        vp.tofile(tmp_path / "m.bin")
        axes = "xz" if vp.ndim == 2 else "xyz"
        assert_array_equal(read_model(tmp_path / "m.bin", shape=vp.shape, axes=axes, spacing=10).vp, vp)


def test_a_cube_numbered_in_other_bytes(tmp_path, capsys):
    i, j = np.mgrid[:20, :12].reshape(2, -1)
    path = segy(tmp_path / "m.sgy", CUBE[i, j], fldr=i + 1, cdp=j + 1, sx=0, gx=0)
    assert main(["info", str(path), "spacing=10"]) == 0
    assert "20 x 12. If it is one, give header_bytes={inline=9, crossline=21}" in capsys.readouterr().out
    assert main(["info", str(path), "spacing=10", "header_bytes={inline=9, crossline=21}"]) == 0
    assert "20 x 12 x 16 cells" in capsys.readouterr().out
    assert_array_equal(read_model(path, spacing=10, header_bytes={"inline": 9, "crossline": 21}).vp, CUBE)


def test_info_shows_millimetre_scales(tmp_path):
    pp.io.write_model(tmp_path / "m.npy", pp.Model(EARTH, 0.000025, (0.00012, 0)))
    assert "x 0.00012 to 0.001595 m, z 0 to 0.000875 m" in describe(tmp_path / "m.npy")
    np.save(tmp_path / "d.npy", GATHERS)
    small = GIVEN | {name: 0.00025 * np.array(GIVEN[name]) for name in ("sources", "receivers")}
    assert "x 0.00025 to 0.00075 m, z 0.0005 m" in describe(tmp_path / "d.npy", **small)
