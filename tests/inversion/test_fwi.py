import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise

import numpy as np
import pylops
import pytest
from pyproximal.optimization.primal import ProximalGradient
from scipy.optimize import Bounds, minimize

import pylops_probe as pp
from pylops_probe.inversion.bands.continuation import low_band

pytestmark = pytest.mark.filterwarnings("ignore::pylops_probe.PoorGradientWarning")

SHAPE, H, NT, DT = (36, 26), 15.0, 130, 0.004
X, Z = np.indices(SHAPE)
START = np.where(Z < 4, 1900.3, 2000.0)
TRUE = START + 150 * (np.hypot(X - 18, Z - 13) < 6)
MASK = Z >= 4


@cache
def problem(dtype="float32", gain=1.0):
    """A fast disc between four sources above and two lines of receivers."""
    sources = [[x, 20] for x in (40, 190, 340, 490)]
    receivers = [[x, z] for z in (25, 350) for x in np.linspace(10, 510, 12)]
    survey = pp.Survey(sources, receivers, gain * pp.ricker(12, NT, DT), DT)
    F = pp.Modeling(pp.Model(START.astype(dtype), H), survey, vmax=2500.0, dtype=dtype, absorbing_cells=12)
    return F, F(TRUE)


def error(vp):
    return np.linalg.norm(vp - TRUE) / np.linalg.norm(START - TRUE)


def data_error(F, data, vp):
    return np.linalg.norm(F(vp) - data) / np.linalg.norm(F(F.model.vp) - data)


class Lazy:
    def __init__(self, data):
        self._data, self.shape, self.most = data, data.shape, 0

    def __getitem__(self, rows):
        self.most = max(self.most, len(self._data[rows]))
        return self._data[rows].copy()


def quartic(synthetic, observed):
    return np.sum((synthetic - observed) ** 4) / 4, (synthetic - observed) ** 3


@pytest.mark.parametrize("estimate", [False, True])
@pytest.mark.parametrize("loss", ["l2", "huber", "student-t", "normalized", quartic])
def test_every_misfit_passes_a_taylor_test(loss, estimate):
    F, data = problem("float64")
    mute = pp.BandPass(F.survey, high=20) @ pp.OffsetMute(F.survey, near=30, taper=50)
    misfit = pp.Misfit(
        F, data, storage=pp.FullStorage(), loss=loss, estimate_wavelet=estimate, data_operator=mute
    )
    change = np.random.default_rng(0).standard_normal(SHAPE) + 1
    value, gradient = misfit.value_and_grad(START, shots=[1])
    slope = np.vdot(gradient, change)
    rests = [abs(misfit.value(START + h * change, shots=[1]) - value - h * slope) for h in (0.1, 0.01, 0.001)]
    assert [np.log10(a / b) for a, b in pairwise(rests)] == pytest.approx([2, 2], abs=0.1)


def test_an_operator_across_shots_passes_a_taylor_test():
    F, data = problem("float64")
    across = pylops.Smoothing1D(5, data.shape, axis=0)
    misfit = pp.Misfit(F, data, storage=pp.FullStorage(), data_operator=across, estimate_wavelet=True)
    slope = np.vdot(misfit.value_and_grad(START, shots=[2, 1])[1], TRUE - START)
    ahead, behind = (misfit.value(START + h * (TRUE - START), shots=[2, 1]) for h in (1e-4, -1e-4))
    assert slope == pytest.approx((ahead - behind) / 2e-4, rel=1e-5)
    assert sorted(misfit.report.wavelets) == [1, 2]


@pytest.mark.parametrize(
    "options",
    [
        {"niter": 5},
        {"niter": 8, "batch": 2, "parameter": "squared_slowness", "illumination": True},
        {"niter": 6, "continuation": {8: 2, 20: 2}, "loss": "huber"},
        {"niter": 1, "method": "gauss-newton", "illumination": True},
        {"niter": 2, "method": pp.GaussNewton(niter=3), "parameter": "squared_slowness", "loss": "student-t"},
    ],
    ids=["spg", "batches", "continuation", "newton", "robust-newton"],
)
def test_inversion_improves_the_model_within_its_constraints(options):
    F, data = problem()
    lazy = Lazy(data)
    result = pp.fwi(F, lazy, bounds=(1900.1, 2080.3), mask=MASK, **options)
    assert error(result.vp) < 0.85 and data_error(F, data, result.vp) < 0.5
    assert float(result.vp.min()) >= 1900.1 and 2080 < float(result.vp.max()) <= 2080.3
    np.testing.assert_array_equal(result.vp[~MASK], F.model.vp[~MASK], strict=True)
    assert len(result.history) == options["niter"] and lazy.most == 24


def test_history_compares_like_with_like_and_batches_ignore_the_storage():
    F, data = problem()
    models = [F.model.vp]
    options = {"niter": 3, "batch": 2, "seed": 3, "parameter": "squared_slowness"}
    result = pp.fwi(F, data, storage=pp.QRProbes(16), callback=lambda r: models.append(r.vp), **options)
    gathers = F.survey.split(data)
    for record, pair in zip(result.history, pairwise(models), strict=True):
        observed = np.vstack([gathers[shot] for shot in record.shots])
        expected = [0.5 * np.sum((F(vp, shots=record.shots) - observed) ** 2) for vp in pair]
        assert [record.misfit, record.misfit_after] == pytest.approx(expected, rel=1e-3)
        assert record.misfit_after < record.misfit and record.step == np.abs(pair[1] - pair[0]).max()
    batches = [record.shots for record in result.history]
    assert batches == [r.shots for r in pp.fwi(F, data, storage=pp.FullStorage(), **options).history]
    assert len(set(batches)) > 1


@pytest.mark.parametrize("method", ["spg", pp.GaussNewton(niter=2, damp=0.1)])
def test_amplitude_changes_nothing(method):
    options = {"niter": 2, "method": method, "loss": "huber", "illumination": True, "batch": 2}
    unit, tiny = (pp.fwi(*problem(gain=gain), **options).vp for gain in (1.0, 1e-8))
    assert np.linalg.norm(tiny - unit) < 1e-3 * np.linalg.norm(unit - START)


def test_a_model_may_rest_on_vmax():
    F, data = problem()
    tight = F.replace(vmax=2010.1)
    vp = pp.fwi(tight, data, niter=2, batch=1, parameter="squared_slowness").vp
    assert 2010 < float(vp.max()) <= 2010.1


def test_wavelet_is_recovered_with_the_model():
    F, _ = problem()
    wavelet = -40 * pp.ricker(12, NT, DT, delay=0.115)
    data = F.replace(survey=pp.Survey(F.survey.sources, F.survey.receivers, wavelet, DT))(TRUE)
    result = pp.fwi(F, data, niter=6, mask=MASK, estimate_wavelet=True)
    assert error(result.vp) < 0.85 and list(result.wavelets) == [0, 1, 2, 3]
    for estimate in result.wavelets.values():
        assert np.linalg.norm(estimate - wavelet) < 0.05 * np.linalg.norm(wavelet)


def test_tv_beats_the_box_alone_with_noisy_probes():
    F, data = problem()
    radius = pp.total_variation(TRUE, spacing=H)
    options = {"niter": 10, "storage": pp.RademacherProbes(8), "mask": MASK, "bounds": (1800, 2300)}
    box, ball = pp.fwi(F, data, **options).vp, pp.fwi(F, data, tv=radius, **options).vp
    assert error(ball) < 0.9 * error(box)
    assert pp.total_variation(ball, spacing=H) < 1.002 * radius < pp.total_variation(box, spacing=H)
    np.testing.assert_array_equal(ball[~MASK], F.model.vp[~MASK])


@pytest.mark.parametrize("form", ["by shot", "whole"])
def test_gauss_newton_ignores_muted_and_dead_traces(form):
    F, data = problem()
    mute = pp.OffsetMute(F.survey, far=300)
    clean = data.copy()
    clean[30] = 0
    spoilt = np.where(mute @ np.ones(data.shape) > 0, clean, 1e3)
    weights = pylops.Diagonal(mute @ np.ones(data.shape) * clean.any(axis=1, keepdims=True))
    options = {"niter": 1, "method": pp.GaussNewton(niter=2), "storage": pp.Snapshots(), "batch": 3}
    ours = pp.fwi(
        F, spoilt, data_operator=mute if form == "by shot" else pylops.LinearOperator(mute), **options
    )
    shots = list(ours.history[0].shots)
    rows = np.r_[tuple(F.survey.rows(shot) for shot in shots)]
    W = pylops.Diagonal(weights.diag[rows])
    J = F.jacobian(storage=pp.Snapshots(), shots=shots)
    update = pylops.lsqr(W @ J, (W @ (data[rows] - F(START, shots=shots))).ravel(), niter=2)[0]
    assert 1 in shots
    assert np.linalg.norm(ours.vp - START - update) < 1e-3 * np.linalg.norm(update)


@pytest.mark.parametrize(
    ("t0", "nt", "filters_source"), [(0, 250, True), (-0.02, 250, True), (0.12, 250, False), (0, 100, False)]
)
def test_a_low_band_stage_is_low_and_fits_the_true_model(t0, nt, filters_source):
    F = problem()[0]
    F = F.replace(survey=pp.Survey([[190, 20]], F.survey.receivers[0], pp.ricker(12, nt, DT), DT, t0=t0))
    data = F(TRUE)
    G, traces, operator = low_band(F, data, pp.OffsetMute(F.survey, near=30), 6.0)
    low = pp.Misfit(G, traces, data_operator=operator)
    assert 1e3 * low.value(TRUE) < low.value(START) < 0.1 * pp.Misfit(F, data).value(START)
    assert (G is not F) == filters_source


def test_an_executor_changes_nothing():
    F, data = problem()
    options = {"niter": 1, "batch": 2, "continuation": {20: 1}}
    with ThreadPoolExecutor(2) as pool:
        parallel = pp.fwi(F.replace(executor=pool), data, **options)
    np.testing.assert_array_equal(parallel.vp, pp.fwi(F, data, **options).vp)


def test_a_poor_gradient_warns_once_a_run():
    for _ in range(2):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.filterwarnings("ignore", "The verdict")
            pp.fwi(*problem(), niter=3, batch=1, storage=pp.RademacherProbes(8))
        assert [(w.category, w.filename) for w in caught] == [(pp.PoorGradientWarning, __file__)]


def test_callback_can_stop_and_progress_shows(capsys):
    result = pp.fwi(*problem(), niter=9, batch=1, callback=lambda r: len(r.history) == 2, progress=True)
    assert len(result.history) == 2 and "2/9" in capsys.readouterr().err


def test_three_dimensions():
    start = np.full((12, 11, 10), 2000.0, "f4")
    true = start.copy()
    true[4:8, 4:8, 4:7] += 100
    receivers = [[x, y, 130] for x in (20, 80, 140) for y in (20, 80, 140)]
    survey = pp.Survey([[50, 60, 10], [120, 90, 10]], receivers, pp.ricker(12, 75, DT), DT)
    F = pp.Modeling(pp.Model(start, H), survey, absorbing_cells=8)
    data, radius = F(true), 0.5 * pp.total_variation(true, spacing=H)
    result = pp.fwi(F, data, niter=2, tv=radius, storage=pp.Snapshots(), illumination=True)
    assert data_error(F, data, result.vp) < 0.6 and pp.total_variation(result.vp, spacing=H) < 1.002 * radius
    assert np.vdot(pp.rtm(F, data, subtract=True, storage=pp.Snapshots()), true - start) > 0


@pytest.mark.parametrize("gain", [1.0, 1e-8])
def test_scipy_lbfgsb_drives_a_misfit(gain):
    F, data = problem(gain=gain)
    misfit, x0 = pp.Misfit(F, data, mask=MASK), START.ravel()
    scale = 50 / float(np.abs(misfit.value_and_grad(x0)[1]).max())

    def scaled(x):
        return [scale * np.float64(part) for part in misfit.value_and_grad(x)]

    x = minimize(scaled, x0, jac=True, method="L-BFGS-B", bounds=Bounds(1800, 2400), options={"maxiter": 5}).x
    assert data_error(F, data, x.reshape(SHAPE)) < 0.4


def test_proximal_gradient_drives_a_misfit():
    F, data = problem()
    smooth, x0 = pp.SmoothTerm(pp.Misfit(F, data, mask=MASK)), START.ravel()
    box = pp.masked_box(x0, 1800, 2400, mask=MASK)
    ball = pp.TVBall(SHAPE, 0.7 * pp.total_variation(TRUE, spacing=H), spacing=H, box=box)
    tau = 50 / np.abs(smooth.grad(x0)).max()
    x = ProximalGradient(smooth, ball, x0, tau=tau, backtracking=True, niter=5)
    assert ball(x) and data_error(F, data, x.reshape(SHAPE)) < 0.6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (1500, 3000)}, r"vmax=3000"),
        ({"bounds": (1.5, 2.4)}, "km/s"),
        ({"bounds": (2400, 1500)}, "above the upper"),
        ({"bounds": 1500}, "pair"),
        ({"bounds": (1950, 2400), "mask": MASK}, "fixes cell"),
        ({"mask": MASK.T}, "transposed"),
        ({"batch": 5}, "4 shots"),
        ({"niter": 0}, "niter"),
        ({"parameter": "slowness"}, "squared_slowness"),
        ({"niter": None, "passes": 1e300}, "passes gives over 1e15"),
        ({"method": "bfgs"}, "gauss-newton"),
        ({"method": "gauss-newton", "loss": "normalized"}, "reweighted"),
        ({"method": "gauss-newton", "estimate_wavelet": True}, "wavelet fixed"),
        ({"tv": 500.0, "parameter": "squared_slowness"}, "those units"),
        ({"continuation": [3, 6]}, "number of iterations"),
        ({"continuation": {300: 2}}, "Nyquist"),
        ({"callback": 1}, "callback"),
        ({"resume": True}, "needs checkpoint"),
        ({"data": np.ones((5, NT))}, "data has shape"),
        ({"data": Lazy(np.r_[np.ones((95, NT)), np.full((1, NT), np.nan)]), "batch": 1}, "shot 3"),
    ],
)
def test_bad_input_is_refused(options, message):
    F, data = problem()
    with pytest.raises(ValueError, match=message):
        pp.fwi(F, **{"data": data, "niter": 1} | options)
