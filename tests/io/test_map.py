"""One map frame from input to output, regridding, and reciprocity."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from segy_files import segy

import pylops_probe as pp
from pylops_probe.cli import jobfile, main
from pylops_probe.cli.problem import problem
from pylops_probe.io import read_image, read_model, read_shots
from pylops_probe.io._describe import describe

segyio = pytest.importorskip("segyio")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CORNER, WAVELET = np.array([431250.0, 6712400.0]), pp.ricker(6, 60, 0.008)
SECTION = (1500 + 10 * np.arange(40)[:, None] + 90 * np.arange(12)).astype("f4")
SX, GX = np.repeat([300.0, 700.0], 3), np.array([100.0, 150, 200, 500, 550, 600])
JOB = '[model]\nfile="vp.sgy"\nspacing=25\n[data]\nfile="d.sgy"\n[wavelet]\nfrequency=6\n'


def east_north(x, y=0.0, degrees=35.0, hand=1):
    turned = (np.asarray(x) + 1j * hand * np.asarray(y)) * np.exp(1j * np.radians(degrees))
    return CORNER[0] + turned.real, CORNER[1] + turned.imag


def grid_file(path, traces, x, y=0.0, *, degrees=35.0, hand=1, **fields):
    e, n = east_north(x, y, degrees, hand)
    return segy(path, traces, fldr=0, sx=0, gx=0, cdpx=100 * e, cdpy=100 * n, scalco=-100, **fields)


def shot_file(path, sx=SX, gx=GX, sy=0.0, gy=0.0, *, degrees=35.0, hand=1):
    (se, sn), (ge, gn) = east_north(sx, sy, degrees, hand), east_north(gx, gy, degrees, hand)
    places = dict(sx=100 * se, sy=100 * sn, gx=100 * ge, gy=100 * gn, scalco=-100)
    data = np.tile(WAVELET, (len(gx), 1))
    return segy(path, data, fldr=sx, dt=8000, binary=[(3217, "H", 8000)], **places)


def section(folder, degrees=35.0):
    return read_model(grid_file(folder / "vp.sgy", SECTION, 25 * np.arange(40), degrees=degrees), spacing=25)


def written_places(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return np.array([file.attributes(181)[:], file.attributes(185)[:]]) / -file.header[0][71]


def velocity_at_sources(F):
    cells = np.rint((F.survey.sources - F.model.origin) / F.model.spacing).astype(int)
    return F.model.vp[tuple(cells.T)]


@given(degrees=st.sampled_from([0, 90, 180, 270]) | st.floats(0, 360))
def test_shots_fall_on_their_cells_of_a_section_at_any_azimuth(tmp_path_factory, degrees):
    folder = tmp_path_factory.mktemp("line")
    model = section(folder, degrees)
    shots = read_shots(shot_file(folder / "d.sgy", degrees=degrees), ndim=2)
    F = pp.Modeling(model, shots.survey(WAVELET))
    assert_array_equal(velocity_at_sources(F), SECTION[[12, 28], 0])
    assert_allclose(np.abs(F.survey.receivers[1][:, 0] - F.survey.sources[1, 0]), [200, 150, 100], atol=0.2)
    pp.io.write_model(folder / "out.sgy", model)
    order = np.argsort(model.vp[:, 0])
    assert_allclose(
        written_places(folder / "out.sgy")[:, order], east_north(25 * np.arange(40), 0, degrees), 0, 0.02
    )


@given(degrees=st.floats(1, 89) | st.floats(91, 179), hand=st.sampled_from([1, -1]), numbered=st.booleans())
def test_a_cube_at_any_azimuth_and_of_either_hand(tmp_path_factory, degrees, hand, numbered):
    folder, way = tmp_path_factory.mktemp("cube"), dict(degrees=degrees, hand=hand)
    i, j = np.mgrid[:30, :5].reshape(2, -1)
    numbers = dict(iline=100 + i, xline=7 + 2 * j) if numbered else {}
    traces = (1500.0 + 10 * i + j)[:, None] + 200 * np.arange(4)
    model = read_model(
        grid_file(folder / "vp.sgy", traces, 25 * i, 20 * j, **way, **numbers), spacing=(25, 20, 25)
    )
    shots = read_shots(shot_file(folder / "d.sgy", sy=np.repeat([20, 60], 3), gy=[5, 40, 75] * 2, **way))
    F = pp.Modeling(model, shots.survey(WAVELET))
    assert_allclose(F.survey.sources, [[300, 20, 5], [700, 60, 5]], atol=0.05)
    assert_array_equal(velocity_at_sources(F), [1621, 1783])
    pp.io.write_image(folder / "out.sgy", model.vp, model)
    assert_allclose(written_places(folder / "out.sgy"), east_north(25 * i, 20 * j, **way), 0, 0.02)
    swapped = read_model(folder / "vp.sgy", spacing=(20, 25, 25), axes="yxz")
    assert_array_equal(velocity_at_sources(pp.Modeling(swapped, shots.survey(WAVELET))), [1621, 1783])
    for name in ("again.sgy", "again.h5"):
        pp.io.write_shots(folder / name, F.survey, shots.data)
        assert_allclose(read_shots(folder / name).sources, shots.sources, 0, 0.01)


def test_one_line_of_shots_and_positions_given_by_hand_in_a_turned_cube(tmp_path):
    line = np.transpose(east_north([0, 1]))
    model = pp.Model(np.full((40, 6, 4), 1500.0), 25, line=line)
    shots = read_shots(shot_file(tmp_path / "d.sgy", sy=50, gy=50))
    assert shots.sources.shape == (2, 2)
    assert_allclose(pp.Modeling(model, shots.survey(WAVELET)).survey.sources[0], [300, 50, 5], atol=0.02)
    for point in ((300, 50, 5), (*east_north(300, 50), 5)):
        F = pp.Modeling(model, pp.Survey([point], [point], WAVELET, 0.008))
        assert_allclose(F.survey.sources, [[300, 50, 5]], atol=1e-3)
        assert_array_equal(F.replace(vmax=4000).survey.sources, F.survey.sources)


@pytest.mark.parametrize("suffix", [".sgy", ".h5", ".npy"])
@pytest.mark.parametrize("start", ["own line", "the shots' line", "no line"])
def test_a_result_keeps_its_place_for_other_shots(tmp_path, suffix, start):
    model, shots = section(tmp_path, 215), read_shots(shot_file(tmp_path / "d.sgy", degrees=215))
    if start != "own line":
        model = read_model(tmp_path / "vp.sgy", spacing=25, line=shots.line)
    if start == "no line":
        model = pp.Model(model.vp, 25, model.origin)
    F = pickle.loads(pickle.dumps(pp.Modeling(model, shots.survey(WAVELET))))
    pp.io.write_model(tmp_path / f"result{suffix}", F.model.replace(vp=F.model.vp + 1))
    others = read_shots(shot_file(tmp_path / "few.sgy", SX[:3], GX[:3], degrees=215))
    for line in (None, others.line, others.line[::-1]):
        result = read_model(tmp_path / f"result{suffix}", line=line)
        assert velocity_at_sources(pp.Modeling(result, others.survey(WAVELET))) == SECTION[12, 0] + 1


@pytest.mark.parametrize("suffix", [".sgy", ".h5"])
def test_converted_shots_keep_their_place(tmp_path, suffix):
    parts = [read_shots(shot_file(tmp_path / "d.sgy", SX[k : k + 3], GX[k : k + 3])) for k in (0, 3)]
    for k, part in enumerate(parts):
        pp.io.write_shots(tmp_path / f"{k}{suffix}", part, np.ones((3, 60)))
        assert_allclose(read_shots(tmp_path / f"{k}{suffix}").sources, part.sources, atol=0.01)
    both = read_shots(tmp_path / f"[01]{suffix}").survey(WAVELET)
    assert_allclose(pp.Modeling(section(tmp_path), both).survey.sources[:, 0], [300, 700], atol=0.05)


def test_a_mask_runs_the_way_of_its_model(tmp_path):
    pp.io.write_model(tmp_path / "own.sgy", section(tmp_path, 215))
    line = read_shots(shot_file(tmp_path / "d.sgy", degrees=215)).line
    for name in ("vp.sgy", "own.sgy"):
        assert_array_equal(read_image(tmp_path / name), SECTION)
        assert_array_equal(read_image(tmp_path / name, line=line), SECTION[::-1])


def test_points_off_a_section_are_named(tmp_path):
    model = section(tmp_path)
    path = shot_file(tmp_path / "d.sgy", gy=[0, 60, 150] * 2)
    with pytest.warns(UserWarning, match="150 m off the model's line.*accept='projection'"):
        F = pp.Modeling(model, read_shots(path).survey(WAVELET))
    assert_allclose(np.concatenate(F.survey.receivers)[:, 0], GX, atol=0.02)
    with pytest.warns(UserWarning, match="150 m off a straight line.*accept='projection'"):
        read_shots(path, line=model.line)
    pp.Modeling(model, read_shots(path, line=model.line, accept="projection").survey(WAVELET))
    with pytest.warns(UserWarning, match="500 m off the line"):
        read_model(tmp_path / "vp.sgy", spacing=25, line=np.transpose(east_north([0, 1], 500)))
    with pytest.raises(ValueError, match=r"survey is 5000\S* m from the model"):
        pp.Modeling(model, read_shots(shot_file(path, sy=5000.0, gy=5000.0)).survey(WAVELET))


def test_coordinates_that_only_count_along_the_line_stay_as_they_are(tmp_path):
    shots = read_shots(shot_file(tmp_path / "d.sgy"))
    flat = dict(fldr=0, sx=0, gx=0, cdpx=25 * np.arange(40))
    F = pp.Modeling(read_model(segy(tmp_path / "m.sgy", SECTION, **flat), spacing=25), shots.survey(WAVELET))
    assert_array_equal(F.survey.sources, shots.sources)
    with pytest.warns(UserWarning, match="own coordinates are taken"):
        model = read_model(segy(tmp_path / "m.sgy", SECTION, cdpy=1, **flat), spacing=25)
        assert_array_equal(pp.Modeling(model, shots.survey(WAVELET)).survey.sources, shots.sources)
    section(tmp_path)
    with pytest.warns(UserWarning, match="off the map.*line="):
        assert read_model(tmp_path / "vp.sgy", spacing=25, origin=(-100, 0)).line is None


def test_a_streamer_line_needs_no_line_keyword(data_dir):
    model, path = read_model(data_dir / "streamer/start.sgy", spacing=40), data_dir / "streamer/line.sgy"
    F = pp.Modeling(model, read_shots(path, ndim=2).survey(pp.ricker(4, 100, 0.008)))
    with segyio.open(path, ignore_geometry=True) as file:
        distances = np.hypot(
            file.attributes(73)[::100] / 100 - CORNER[0], file.attributes(77)[::100] / 100 - CORNER[1]
        )
    assert_allclose(F.survey.sources[:, 0], distances, atol=0.1)


def test_a_job_regrids_and_migrates_on_the_map(tmp_path):
    section(tmp_path), shot_file(tmp_path / "d.sgy")
    regrid = "spacing=25\nregrid={spacing=[20,10], extent=[[60,900],[0,200]]}"
    (tmp_path / "j.toml").write_text(JOB.replace("spacing=25", regrid) + '[storage]\nkind="snapshots"')
    assert main(["rtm", str(tmp_path / "j.toml")]) == 0
    assert read_image(tmp_path / "j_rtm.segy").shape == (43, 21)
    assert_allclose(written_places(tmp_path / "j_rtm.segy"), east_north(np.arange(60, 901, 20)), 0, 0.02)
    assert "azimuth 55" in describe(tmp_path / "vp.sgy", spacing=25)


def test_another_spacing_does_not_stretch_a_model_in_silence(tmp_path, capsys):
    pp.io.write_model(tmp_path / "own.npy", section(tmp_path))
    for name in ("own.npy", "vp.sgy"):
        with pytest.warns(UserWarning, match="stretches.*25.*regrid"):
            read_model(tmp_path / name, spacing=50)
        assert read_model(tmp_path / name, spacing=50, accept="spacing").spacing == (50, 50)
    shot_file(tmp_path / "d.sgy")
    (tmp_path / "j.toml").write_text(JOB.replace("25", "25\nregrid={spacing=0.0001}"))
    assert main(["plan", str(tmp_path / "j.toml")]) == 1
    assert "regrid: spacing (0.0001, 0.0001)" in capsys.readouterr().err


@given(ndim=st.sampled_from([2, 3]), step=st.floats(4, 45), start=st.floats(0, 30))
def test_regridding_is_exact_for_linear_slowness(ndim, step, start):
    def earth(axes):
        return 1e4 / (7 - sum((k + 1) * a / 400 for k, a in enumerate(np.meshgrid(*axes, indexing="ij"))))

    model = pp.Model(earth([10.0 * np.arange(13)] * ndim), 10, 500)
    new = model.regrid(spacing=step, extent=[[500 + start, 620]] * ndim)
    assert 620 - step < new.extent[0][1] < 620.001
    assert_allclose(new.vp, earth([start + step * np.arange(n) for n in new.shape]), rtol=1e-7)


def test_regridding_keeps_travel_times_and_windows():
    vp = np.tile(np.where(np.arange(201) % 2, 1500, 4500).astype("f4"), (5, 1))
    model = pp.Model(vp, 5, line=[(1, 2), (3, 4)])
    coarse = model.regrid(spacing=(5, 20))
    assert_allclose(coarse.vp[:, 1:-1], 2250, rtol=1e-6)
    assert (coarse.line, coarse.vp.dtype, coarse.extent) == (model.line, np.float32, model.extent)
    window = model.regrid(extent=[[-10, 10], [15, 42]])
    assert_array_equal(window.vp, vp[:, 3:9])
    assert window.origin == (-10, 15)
    for keywords in ({"extent": [[30, 50], [0, 9]]}, {"extent": [0, 9]}, {"spacing": 900}, {"spacing": -1}):
        with pytest.raises(ValueError, match=next(iter(keywords))):
            model.regrid(**keywords)


@pytest.mark.parametrize("name", ["d.sgy", "d.h5"])
def test_four_nodes_and_sixty_shots_cost_four_propagations(tmp_path, name):
    model = pp.Model(SECTION, 25)
    guns, nodes = np.c_[np.linspace(40, 930, 60), np.full(60, 12.0)], [(x, 210) for x in (90, 333, 612, 880)]
    wavelet = pp.ricker(6, 120, 0.008)
    data = pp.Modeling(model, pp.Survey(guns, nodes, wavelet, 0.008))()
    pp.io.write_shots(tmp_path / name, pp.Survey(guns, nodes, wavelet, 0.008), data)
    (tmp_path / "j.toml").write_text(JOB.replace('"d.sgy"', f'"{name}"\nreciprocal=true'))
    pp.io.write_model(tmp_path / "vp.sgy", model)
    task = problem(jobfile.load(tmp_path / "j.toml"))
    assert_array_equal(task.F.survey.sources, nodes)
    assert_array_equal(task.data, data.reshape(60, 4, -1).swapaxes(0, 1).reshape(240, -1))
    assert np.linalg.norm(task.F() - task.data) < 0.01 * np.linalg.norm(data)


def test_a_file_sorted_by_node(tmp_path):
    path = segy(tmp_path / "d.sgy", sx=[10, 20, 30] * 2, gx=np.repeat([400, 100], 3))
    shots = read_shots(path, reciprocal=True)
    assert_array_equal(shots.sources, [[400, 10], [100, 10]])
    assert_array_equal(shots.receivers[1], [[10, 5], [20, 5], [30, 5]])
    assert_array_equal(shots.data[:, 0], [1, 11, 21, 31, 41, 51])
    with pytest.warns(UserWarning, match="2 shots into 6 gathers"):
        read_shots(segy(path), reciprocal=True)
