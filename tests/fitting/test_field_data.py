"""Windows, weights, the line-source correction, smoothing, and the losses that resist cycle skipping."""

import pickle

import numpy as np
import pytest
from cases import analytic, distance
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import hilbert

import pylops_probe as pp
from pylops_probe.fitting.losses import as_loss

DT, NT = 0.004, 400
RECEIVERS = [[x, 10] for x in range(200, 2001, 200)]
SURVEY = pp.Survey([[0, 10], [100, 10]], [RECEIVERS, RECEIVERS[:4]], pp.ricker(12, NT, DT), DT)
OFFSETS = np.r_[200:2001:200, 100:701:200]
ONES = np.ones((SURVEY.ntraces, NT))
NOISE = np.random.default_rng(0).standard_normal(ONES.shape)


@pytest.mark.parametrize("moveout", [2000.0, [[400, 0.2], [1000, 0.5]], OFFSETS / 2000])
def test_a_window_keeps_the_times_around_its_moveout(moveout):
    gain = pp.MoveoutWindow(SURVEY, moveout, before=0.02, after=0.1, taper=0.03) @ ONES
    late = SURVEY.times - OFFSETS[:, None] / 2000
    np.testing.assert_allclose(gain[(late >= -0.02) & (late <= 0.1)], 1)
    np.testing.assert_allclose(gain[(late <= -0.05) | (late >= 0.13)], 0, atol=1e-20)


def test_the_default_window_keeps_its_wave_and_drops_a_slower_one():
    fast, slow = (analytic([0, 10], RECEIVERS, SURVEY.wavelet, DT, v) for v in (3000, 1400))
    kept = pp.MoveoutWindow(SURVEY, 3000) @ np.vstack([fast + slow, np.zeros((4, NT))])
    assert distance(kept[7:10], fast[7:]) < 0.02


def test_gain_and_balance():
    expected = np.sqrt(OFFSETS[:, None] / 2000) * (SURVEY.times / SURVEY.times[-1]) ** 2
    np.testing.assert_allclose(pp.Gain(SURVEY, offset_power=0.5, time_power=2) @ ONES, expected)
    data = NOISE * OFFSETS[:, None]
    data[3], data[5] = 0, 1e-9 * data[5]
    rms = np.sqrt(np.mean((pp.TraceBalance(SURVEY, data) @ data) ** 2, axis=1))
    assert rms[3] == 0 and rms[5] < 1e-6 * rms[0]
    np.testing.assert_allclose(np.delete(rms, [3, 5]), rms[0])


def test_weights_chain_shot_by_shot_pickle_and_have_their_transposes():
    W = pp.Gain(SURVEY, time_power=1) @ pp.TraceBalance(SURVEY, NOISE) @ pp.MoveoutWindow(SURVEY, 2000)
    part = pickle.loads(pickle.dumps(W))._for_shot(1)
    np.testing.assert_allclose(part @ NOISE[10:].ravel(), (W @ NOISE)[10:].ravel())
    assert np.vdot(W @ NOISE, ONES) == pytest.approx(np.vdot(NOISE, W.H @ ONES))


def test_a_point_source_becomes_a_line_source_for_direct_waves_and_echoes():
    def record(*y):
        direct, echo = (
            analytic([0, *y, z], [[x, *y, 10] for x, _ in RECEIVERS], *medium) for z in (10, 1500)
        )
        return direct + 0.5 * echo

    medium = SURVEY.wavelet, DT, 2000
    survey = pp.Survey([[0, 10]], RECEIVERS, SURVEY.wavelet, DT)
    corrected = pp.to_line_source(record(0), survey, 2000)
    assert max(distance(*pair) for pair in zip(corrected, record(), strict=True)) < 0.04

    class Lazy:
        shape = corrected.shape

        def __getitem__(self, rows):
            return record(0)[rows]

    np.testing.assert_allclose(pp.to_line_source(Lazy(), survey, 2000)[2:5], corrected[2:5], atol=1e-8)


@given(shape=st.lists(st.integers(2, 9), min_size=2, max_size=3), length=st.floats(0, 150))
def test_smoothing_is_symmetric_and_keeps_constants(shape, length):
    S = pp.GaussianSmoothing(pp.Model(np.full(shape, 1500.0), 10), length)
    x, y = np.random.default_rng(0).standard_normal((2, *shape))
    assert np.vdot(S @ x, y) == pytest.approx(np.vdot(x, S.H @ y), abs=1e-12)
    np.testing.assert_allclose(S @ np.ones(shape), 1)


def test_smoothing_lengths_are_in_metres():
    spike = np.zeros((81, 61), "f4")
    spike[40, 30] = 1
    blob = pp.GaussianSmoothing(pp.Model(spike + 1500, (10, 4)), (50, 12)) @ spike
    x, z = np.indices(spike.shape)
    widths = [np.sqrt(np.sum(blob * offsets**2)) for offsets in (10 * (x - 40), 4 * (z - 30))]
    assert widths == pytest.approx([50, 12], rel=1e-2) and blob.dtype == "f4"


def delayed(delay):
    return pp.ricker(12, NT, DT, delay=0.6 + delay)[None]


@pytest.mark.parametrize(("loss", "reach"), [("l2", 0.035), ("envelope", 0.12), ("adaptive", 0.6)])
def test_how_far_each_loss_grows_with_a_delay(loss, reach):
    """The period is 0.083 s."""
    delays = np.arange(0, 0.7, 0.004)
    values = np.array([as_loss(loss)(delayed(delay), delayed(0))[0] for delay in delays])
    grows = np.diff(values) > 1e-3 * values[1:]
    assert values[0] < 1e-20 and grows[delays[1:] <= reach].all()
    assert loss == "adaptive" or not grows[delays[1:] <= 2 * reach].all()


def test_the_envelope_is_scipy_s():
    own, other = (np.abs(hilbert(trace)) for trace in (delayed(0.05), delayed(0)))
    value = as_loss("envelope")(delayed(0.05), delayed(0))[0]
    assert value == pytest.approx(0.5 * np.sum((own - other) ** 2), rel=0.01)


@pytest.mark.parametrize("loss", ["envelope", "adaptive"])
@given(seed=st.integers(0, 99), nt=st.integers(8, 60), scale=st.sampled_from([1e-9, 1.0, 1e7]))
def test_derivatives_match_differences_with_silent_traces(loss, seed, nt, scale):
    synthetic, observed, change = scale * np.random.default_rng(seed).standard_normal((3, 4, nt))
    synthetic[1] = observed[1] = change[1] = 0
    f = as_loss(loss)
    slope = (f(synthetic + 1e-6 * change, observed)[0] - f(synthetic - 1e-6 * change, observed)[0]) / 2e-6
    assert np.vdot(f(synthetic, observed)[1], change) == pytest.approx(slope, rel=1e-5, abs=0)
    for silent in ((0 * synthetic, observed), (synthetic, 0 * observed), (0 * synthetic, 0 * observed)):
        assert all(np.isfinite(part).all() for part in f(*silent))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pp.MoveoutWindow(SURVEY, 2.0), "m/s"),
        (lambda: pp.MoveoutWindow(SURVEY, [[900, 0.4], [100, 0.1]]), "growing offsets"),
        (lambda: pp.MoveoutWindow(SURVEY, 2000, before=-0.2, after=0.1), "empty"),
        (lambda: pp.Gain(SURVEY), "offset_power, time_power"),
        (lambda: pp.TraceBalance(SURVEY, 0 * ONES), "all zero"),
        (lambda: pp.to_line_source(ONES, SURVEY, 1.5), "km/s"),
        (lambda: pp.to_line_source(ONES[:1], pp.Survey([[0, 0, 0]], [[9, 0, 0]], ONES[0], DT), 1500), "3D"),
        (lambda: pp.GaussianSmoothing(pp.Model(1500 * ONES, 10), -1), "negative"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
