import pickle

import numpy as np
import pylops
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from pylops_probe import Survey, ricker
from pylops_probe.fitting.datafit import DataFit
from pylops_probe.fitting.filters import BandPass, DirectWaveMute, OffsetMute
from pylops_probe.fitting.losses import Huber, StudentT

NT, DT, NREC = 96, 0.004, 5
RECEIVERS = np.c_[np.linspace(0, 200, NREC), np.zeros(NREC)]
SURVEY = Survey([[0, 10], [90, 10], [200, 10]], RECEIVERS, ricker(25, NT, DT), DT)
SHAPE = (SURVEY.ntraces, NT)


def quartic(synthetic, observed):
    residual = synthetic - observed
    return np.sum(np.abs(residual) ** 4) / 4, np.abs(residual) ** 2 * residual


NAMED = ["l2", "huber", "student-t", "normalized"]
OPERATORS = {
    "none": None,
    "ours": BandPass(SURVEY, high=40) @ DirectWaveMute(SURVEY, 2000),
    "gather": pylops.FirstDerivative((NREC, NT), axis=0),
    "callable": lambda shot: pylops.Restriction((NREC, NT), np.arange(shot, NT, 2), axis=1),
    "whole": pylops.Smoothing1D(3, SHAPE, axis=0),
    "complex": pylops.signalprocessing.FFT(SHAPE),
}


def noise(seed, count=2, shape=SHAPE):
    return np.random.default_rng(seed).standard_normal((count, *shape))


@given(seed=st.integers(0, 999), dead=st.sets(st.integers(0, NREC - 1)))
def test_l2_leaves_out_dead_traces_unless_all_are(seed, dead):
    synthetic, observed = noise(seed, shape=(NREC, NT)).astype("f4")
    observed[list(dead)] = 0
    residual = synthetic.astype(float) - observed
    if len(dead) < NREC:
        residual[list(dead)] = 0
    fit = DataFit(SURVEY).shot(1, synthetic, observed)
    assert fit.value == 0.5 * np.sum(residual**2)
    np.testing.assert_array_equal(fit.adjoint_source, residual)
    assert fit.wavelet is None


def test_robust_losses_match_scipy():
    synthetic, observed = noise(0)
    residual = synthetic - observed
    assert Huber(scale=0.7)(synthetic, observed)[0] == pytest.approx(special.huber(0.7, residual).sum())
    likelihood = stats.cauchy.logpdf(0, scale=0.7) - stats.cauchy.logpdf(residual, scale=0.7)
    assert StudentT(scale=0.7)(synthetic, observed)[0] == pytest.approx(0.7**2 / 2 * likelihood.sum())


def test_normalized_loss_is_one_minus_correlation():
    synthetic, observed = noise(0, shape=(NREC, NT))
    cosine = [s @ d / np.linalg.norm(s) / np.linalg.norm(d) for s, d in zip(synthetic, observed, strict=True)]
    gains = 1e6 * np.arange(1, NREC + 1)[:, None]
    fit = DataFit(SURVEY, loss="normalized").shot(0, synthetic, gains * observed)
    assert fit.value == pytest.approx(NREC - sum(cosine))


@pytest.mark.parametrize("estimate", [False, True])
@pytest.mark.parametrize("operator", OPERATORS)
@pytest.mark.parametrize("loss", [*NAMED, quartic])
def test_adjoint_source_is_the_derivative(loss, operator, estimate):
    fit = DataFit(SURVEY, loss=loss, data_operator=OPERATORS[operator], estimate_wavelet=estimate)
    synthetic, observed, change = noise(1, 3, (2 * NREC, NT))
    observed[3] = 0
    synthetic[6] *= 1e-3
    ahead, behind = (fit.whole([2, 0], synthetic + h * change, observed).value for h in (1e-7, -1e-7))
    slope = np.vdot(fit.whole([2, 0], synthetic, observed).adjoint_source, change)
    assert slope == pytest.approx((ahead - behind) / 2e-7, rel=2e-5)


@pytest.mark.parametrize("estimate", [False, True])
@pytest.mark.parametrize("loss", NAMED)
def test_amplitude_only_scales_the_fit(loss, estimate):
    fit = DataFit(SURVEY, loss=loss, estimate_wavelet=estimate)
    synthetic, observed = noise(2)
    unit, small = fit.whole(None, synthetic, observed), fit.whole(None, 1e-8 * synthetic, 1e-8 * observed)
    factor = 1 if loss == "normalized" else 1e-16
    assert small.value / factor == pytest.approx(unit.value)
    np.testing.assert_allclose(1e-8 * small.adjoint_source / factor, unit.adjoint_source, atol=1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("estimate", [False, True])
@pytest.mark.parametrize("loss", NAMED)
@pytest.mark.parametrize("gains", [(0, 1), (1, 0), (0, 0)])
def test_silent_gathers_stay_finite(loss, estimate, gains):
    synthetic, observed = noise(3, shape=(NREC, NT))
    fit = DataFit(SURVEY, loss=loss, estimate_wavelet=estimate)
    result = fit.shot(0, gains[0] * synthetic, gains[1] * observed)
    assert np.isfinite(result.value) and np.isfinite(result.adjoint_source).all()


@pytest.mark.parametrize("shift", [0.011, -0.006])
def test_scaled_delayed_wavelet_is_recovered_from_the_unmuted_traces(shift):
    def gather(delay):
        return np.array([ricker(25, NT, DT, delay=delay + 0.03 * k) / (1 + k) for k in range(NREC)])

    observed = -300 * gather(0.048 + shift + 0.02)
    observed[-1] = 1e4
    fit = DataFit(SURVEY, data_operator=OffsetMute(SURVEY, far=170), estimate_wavelet=True)
    result = fit.shot(0, gather(0.048 + 0.02), observed)
    np.testing.assert_allclose(result.wavelet / -300, ricker(25, NT, DT, delay=0.048 + shift), atol=2e-3)
    assert result.value < 1e-5 * np.sum(observed[:-1] ** 2)


@pytest.mark.parametrize("estimate", [False, True])
def test_our_products_go_shot_by_shot_and_equal_the_whole_operator(estimate):
    ours = OffsetMute(SURVEY, far=150) @ OPERATORS["ours"]
    split = pickle.loads(pickle.dumps(DataFit(SURVEY, data_operator=ours, estimate_wavelet=estimate)))
    joint = DataFit(SURVEY, data_operator=pylops.LinearOperator(ours), estimate_wavelet=estimate)
    assert split.by_shot and not joint.by_shot
    synthetic, observed = noise(4, shape=(2 * NREC, NT))
    a, b = (fit.whole([2, 1], synthetic, observed) for fit in (split, joint))
    assert a.value == pytest.approx(b.value)
    np.testing.assert_allclose(a.adjoint_source, b.adjoint_source, atol=1e-10)


def test_a_batch_is_padded_with_zeros_for_a_whole_operator():
    synthetic, observed = noise(5, shape=(NREC, NT))
    padded = np.zeros(SHAPE)
    padded[SURVEY.rows(1)] = synthetic - observed
    fit = DataFit(SURVEY, data_operator=OPERATORS["whole"]).whole([1], synthetic, observed)
    assert fit.value == pytest.approx(0.5 * np.sum((OPERATORS["whole"] @ padded) ** 2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "l3"}, "one of 'l2'"),
        ({"loss": Huber}, "instance"),
        ({"loss": lambda s, d: 1.0}, "pair"),
        ({"loss": lambda s, d: (1.0, s[0])}, "derivative of shape"),
        ({"loss": lambda s, d: (np.nan, s)}, "NaN"),
        ({"data_operator": np.ones(SHAPE)}, "pylops.Diagonal"),
        ({"data_operator": pylops.Identity(7)}, "takes 7 samples"),
        ({"data_operator": lambda shot: pylops.Identity(7)}, "shot 0"),
        ({"data_operator": OffsetMute(Survey([[0, 0]], RECEIVERS, np.ones(NT), DT))}, "another survey"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        DataFit(SURVEY, **options).whole(None, *noise(0))
