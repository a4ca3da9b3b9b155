"""The functions that help to set a problem up: layered models, the sea floor, towed spreads, cut records."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pylops_probe as pp
from pylops_probe.io._wavelet import read_wavelet

SURVEY = pp.Survey([[0, 5], [10, 5]], [[0, 0], [10, 0], [20, 0]], pp.ricker(20, 100, 0.004), 0.004, t0=0.1)
DATA = np.arange(600, dtype="f4").reshape(6, 100)


def test_a_layered_model_is_linear_between_its_rows_and_constant_beyond():
    model = pp.layered_model([(10, 1500), (25, 1500), (25, 2000), (45, 2400)], (3, 7), (50, 10), (100, 0))
    assert_array_equal(model.vp, [[1500, 1500, 1500, 2100, 2300, 2400, 2400]] * 3)
    assert (model.extent, model.vp.dtype) == (((100, 200), (0, 60)), np.float32)
    assert_array_equal(pp.layered_model(1800, (2, 3, 4), 5).vp, np.full((2, 3, 4), 1800))


def test_layers_follow_the_topography():
    model = pp.layered_model([(0, 500), (30, 800)], (2, 4), 10, (0, -10), surface=[-10, 0])
    assert_array_equal(model.vp, [[500, 600, 700, 800], [500, 500, 600, 700]])
    assert_array_equal(model.surface, [-10, 0])


@pytest.mark.parametrize(
    ("vp", "shape", "message"),
    [
        ([(10, 1500), (0, 1600)], (4, 4), "must not decrease"),
        ([1500, 1600], (4, 4), r"list of \[depth, velocity\]"),
        (1.5, (4, 4), "km/s"),
        (1500, (4,), r"shape must be \(nx, nz\)"),
        (1500, (10**6, 10**6), "limit"),
    ],
)
def test_a_wrong_layered_model_is_refused(vp, shape, message):
    with pytest.raises(ValueError, match=message):
        pp.layered_model(vp, shape, 10)


@pytest.mark.parametrize("shape", [(30, 12), (6, 5, 12)])
def test_a_mute_at_the_sea_floor_removes_exactly_the_water(shape):
    random = np.random.default_rng(0)
    water_cells = random.integers(0, 13, shape[:-1])
    is_water = np.arange(12) < water_cells[..., None]
    model = pp.Model(np.where(is_water, 1500, random.uniform(1600, 3000, shape)), 10, -20)
    depth = pp.sea_floor(model, 1510)
    assert_allclose(depth, -25 + 10 * water_cells)
    assert_array_equal(pp.WaterMute(model, depth).diag.reshape(shape), ~is_water)
    for velocity in (1400, 3000):
        with pytest.raises(ValueError, match="finds no sea floor"):
            pp.sea_floor(model, velocity)


def test_towed_receivers_move_sideways_but_keep_their_depth():
    receivers = pp.towed_receivers([[1000, 50, 6], [1200, 60, 8]], [[-100, -10, 15], [-125, 10, 16]])
    assert_array_equal(receivers, [[[900, 40, 15], [875, 60, 16]], [[1100, 50, 15], [1075, 70, 16]]])
    with pytest.raises(ValueError, match="sources are 2D, but receivers are 3D"):
        pp.towed_receivers([[0, 5]], [[0, 0, 5]])


def test_cut_records_end_at_the_nearest_sample():
    data, survey = pp.cut_records(DATA, SURVEY, 0.299)
    assert_array_equal(data, DATA[:, :51])
    assert_array_equal(survey.wavelet, SURVEY.wavelet[:51])
    assert survey.times[-1] == pytest.approx(0.3)


def test_cut_records_stay_on_disk(tmp_path):
    pp.io.write_shots(tmp_path / "shots.segy", SURVEY, DATA)
    data, _ = pp.cut_records(pp.io.read_shots(tmp_path / "shots.segy").data, SURVEY, 0.3)
    data = pickle.loads(pickle.dumps(data))
    assert not isinstance(data, np.ndarray) and data.shape == (6, 51)
    for key in (np.s_[:], np.s_[2], np.s_[[4, 1]], np.s_[1:3, -2:], np.s_[..., -1]):
        assert_array_equal(data[key], DATA[:, :51][key])
    assert_array_equal(np.asarray(data), DATA[:, :51])


@pytest.mark.parametrize(("end", "message"), [(300, "not within"), (0.05, "not within"), (0.15, "wavelet")])
def test_a_wrong_end_is_refused(end, message):
    with pytest.raises(ValueError, match=message):
        pp.cut_records(DATA, SURVEY, end)


def test_a_wavelet_is_read_onto_the_time_axis_of_the_records(tmp_path):
    np.save(tmp_path / "wavelet.npy", pp.ricker(15, 200, 0.001))
    wavelet = read_wavelet(tmp_path / "wavelet.npy", 100, 0.004, file_dt=0.001)
    assert_allclose(wavelet, pp.ricker(15, 100, 0.004), atol=1e-3)
    with pytest.raises(ValueError, match="sample interval as file_dt"):
        read_wavelet(tmp_path / "wavelet.npy", 100, 0.004)
