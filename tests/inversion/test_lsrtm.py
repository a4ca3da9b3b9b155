import tracemalloc
from functools import cache

import numpy as np
import pylops
import pytest
from pylops.optimization.leastsquares import preconditioned_inversion, regularized_inversion
from pylops.optimization.sparsity import fista
from scipy.sparse.linalg import lsqr as scipy_lsqr

import pylops_probe as pp

pytestmark = pytest.mark.filterwarnings("ignore::pylops_probe.PoorGradientWarning")

SHAPE, NT, DT = (32, 32), 150, 0.004
REFLECTORS = np.zeros(SHAPE)
REFLECTORS[:, 14], REFLECTORS[:, 24] = 60, -60
STORAGE = pp.QRProbes(16)


@cache
def problem(gain=1.0):
    """Modelling, recorded data, and their reflections alone."""
    receivers = [[x, 20] for x in range(10, 460, 30)]
    survey = pp.Survey([[80, 20], [230, 20], [380, 20]], receivers, gain * pp.ricker(14, NT, DT), DT)
    F = pp.Modeling(pp.Model(np.full(SHAPE, 2000.0), 15.0), survey, absorbing_cells=12)
    data = F(F.model.vp + REFLECTORS)
    return F, data, data - F(F.model.vp)


def distance(a, b):
    return np.linalg.norm(np.ravel(a).astype(float) - np.ravel(b)) / np.linalg.norm(np.ravel(b).astype(float))


def test_rtm_is_the_adjoint_of_the_jacobian(capsys):
    F, data, echoes = problem()
    J = F.jacobian(storage=STORAGE, data=data)
    image = pp.rtm(F, data, storage=STORAGE, progress=True)
    assert image.shape == SHAPE and distance(image, J.H @ data) < 1e-5
    assert "3/3" in capsys.readouterr().err
    assert distance(pp.rtm(F, data, storage=STORAGE, subtract=True), J.H @ echoes) < 1e-3
    assert distance(sum(pp.rtm(F, data, storage=STORAGE, shots=s) for s in ([2, 0], [1])), image) < 1e-5
    mute = pp.DirectWaveMute(F.survey, 2000)
    expected = pp.IlluminationScaling(J.illumination()) @ (J.H @ (mute @ data))
    assert distance(pp.rtm(F, data, storage=STORAGE, data_operator=mute, illumination=True), expected) < 1e-4


def test_reflectors_have_their_depth_and_sign():
    F, data, _ = problem()
    images = (
        pp.rtm(F, data, subtract=True, illumination=True),
        pp.lsrtm(F, data, subtract=True, niter=4).image,
    )
    for image in images:
        profile = image[10:22].mean(axis=0)
        assert (8 + profile[8:20].argmax(), 20 + profile[20:].argmin()) == (14, 24)


def test_offset_gathers_hold_the_image_at_zero_offset():
    F, _, echoes = problem()
    options = {"storage": pp.FullStorage(), "shots": [1], "illumination": True}
    offsets = pp.SubsurfaceOffsets([-15, 0, 15])
    gathers = pp.rtm(F, echoes, imaging=offsets, **options)
    assert distance(gathers[1, 1:-1, 1:-1], pp.rtm(F, echoes, **options)[1:-1, 1:-1]) < 1e-3
    result = pp.lsrtm(F, echoes, imaging=offsets, niter=2, **options)
    assert result.image.shape == (3, *SHAPE) and result.residuals[-1] < 0.9


def test_subtraction_leaves_dead_traces_out():
    F, data, echoes = problem()
    live = (np.arange(len(data)) != 17)[:, None]
    options = {"storage": pp.Snapshots(), "shots": [1]}
    assert (
        distance(pp.rtm(F, data * live, subtract=True, **options), pp.rtm(F, echoes * live, **options)) < 1e-3
    )
    ours = pp.lsrtm(F, data * live, subtract=True, niter=2, **options).image
    assert distance(ours, pp.lsrtm(F, echoes * live, niter=2, **options).image) < 1e-3


def test_lsrtm_solves_the_documented_problem():
    F, _, echoes = problem()
    W, P = pp.OffsetMute(F.survey, far=300, taper=100), pp.WaterMute(F.model, 100)
    images = []
    options = {"data_operator": W, "preconditioner": P, "illumination": True, "callback": images.append}
    result = pp.lsrtm(F, echoes, storage=STORAGE, niter=4, damp=0.3, **options)
    J = F.jacobian(storage=STORAGE, data=echoes)
    right = pp.IlluminationScaling(J.illumination(), power=0.5) @ P
    A, b = W @ J @ right, (W @ echoes).ravel()
    z = scipy_lsqr(A, b, damp=0.3 * np.linalg.norm(A.H @ b) / np.linalg.norm(b), iter_lim=4)[0]
    assert distance(result.image, right @ z) < 1e-3 and not result.image[:, :7].any()
    expected = [1] + [distance(W @ (J @ image), b) for image in images]
    np.testing.assert_allclose(result.residuals, expected, rtol=1e-3)


def test_lsrtm_ignores_amplitude():
    unit, tiny = (pp.lsrtm(*problem(gain)[:2], subtract=True, niter=3, damp=0.1) for gain in (1.0, 1e-8))
    assert distance(tiny.image, unit.image) < 1e-3
    assert len(tiny.residuals) == 4 and (np.diff(tiny.residuals) < 0).all()


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_nothing_to_fit_gives_a_zero_image():
    F, _, echoes = problem()
    assert not pp.lsrtm(F, 0 * echoes, shots=[0]).image.any()
    assert not pp.lsrtm(F, echoes, shots=[0], preconditioner=pylops.Diagonal(np.zeros(SHAPE))).image.any()


def sparse(J, d, gain):
    pytest.importorskip("pywt")
    frame = pylops.signalprocessing.DWT2D(SHAPE, wavelet="db2", level=2)
    A = J @ frame.H
    eps = 0.05 * np.abs(A.H @ d).max()
    z = fista(A, d, niter=8, eps=eps, eigsdict={"niter": 20, "tol": 0.1, "ncv": 4})[0]
    assert (z == 0).mean() > 0.3
    return frame.H @ z


SOLVERS = {
    "lsqr": lambda J, d, gain: pylops.lsqr(J, d, niter=4)[0],
    "cgls": lambda J, d, gain: pylops.cgls(J, d, niter=4, tol=0)[0],
    "regularized": lambda J, d, gain: regularized_inversion(
        J, d, [pylops.FirstDerivative(SHAPE, axis=0)], epsRs=[0.3 * gain], iter_lim=4
    )[0],
    "preconditioned": lambda J, d, gain: preconditioned_inversion(
        J, d, pp.DepthScaling(problem()[0].model), iter_lim=4
    )[0],
    "fista": sparse,
}


@pytest.mark.parametrize("solver", SOLVERS)
def test_unmodified_pylops_solvers_reduce_the_residual(solver):
    F, _, echoes = problem()
    J, d = F.jacobian(storage=STORAGE, data=echoes), echoes.ravel()
    image = SOLVERS[solver](J, d, np.linalg.norm(J.H @ d) / np.linalg.norm(d))
    assert distance(J @ image.ravel(), d) < (0.92 if solver == "fista" else 0.8)
    assert np.vdot(image, REFLECTORS) > 0


@pytest.mark.parametrize(
    ("driver", "options", "message"),
    [
        (pp.rtm, {"shots": [3]}, "shot"),
        (pp.rtm, {"data_operator": pylops.Identity(45 * NT)}, "shot by shot"),
        (pp.rtm, {"data_operator": pylops.Sum((15, NT), axis=0)}, "same shape"),
        (pp.lsrtm, {"damp": -1}, "damp"),
        (pp.lsrtm, {"preconditioner": np.ones(SHAPE)}, "preconditioner"),
        (pp.lsrtm, {"data_operator": pylops.signalprocessing.FFT((15, NT))}, "real"),
    ],
)
def test_bad_input_is_refused(driver, options, message):
    with pytest.raises(ValueError, match=message):
        driver(*problem()[:2], **options)


@pytest.mark.parametrize(
    "options",
    [
        {"storage": STORAGE, "damp": 0.3, "illumination": True},
        {"storage": pp.Checkpointing(3), "shots": [2, 0]},
        {"storage": pp.Snapshots(), "imaging": "isic", "preconditioner": pp.DepthScaling(problem()[0].model)},
    ],
    ids=["probes", "recomputed", "isic"],
)
def test_conjugate_gradients_reach_the_iterates_of_lsqr(options):
    F, data, _ = problem(1e-8)
    data = np.r_[0 * data[:1], data[1:]]
    options = options | {"niter": 3, "subtract": True, "data_operator": pp.Gain(F.survey, time_power=1)}
    cg, lsqr = (pp.lsrtm(F, data, method=method, **options) for method in ("cg", "lsqr"))
    assert distance(cg.image, lsqr.image) < 2e-3
    np.testing.assert_allclose(cg.residuals, lsqr.residuals, atol=2e-3)


def test_conjugate_gradients_hold_no_more_for_more_shots():
    def peak(count, method):
        receivers = [[x, 20] for x in range(10, 460, 3)]
        F = problem()[0]
        F = F.replace(survey=pp.Survey([[230, 20]] * count, receivers, F.survey.wavelet, DT))
        data = F(F.model.vp + REFLECTORS)
        tracemalloc.start()
        try:
            pp.lsrtm(F, data, niter=1, method=method, subtract=True, storage=pp.Snapshots())
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    few = min(peak(5, "cg"), peak(5, "cg"))  # the first may build kernels
    assert peak(25, "cg") < 1.1 * few and peak(25, "lsqr") > 3 * few


@pytest.mark.filterwarnings("ignore:The grid has")  # a wavelet that is fitted to noise is too broad
def test_an_estimated_wavelet_gives_the_images_of_the_true_one():
    F = problem()[0]
    wavelet = -2e4 * (pp.ricker(14, NT, DT, delay=0.1) - 0.3 * pp.ricker(10, NT, DT, delay=0.17))
    G = F.replace(survey=pp.Survey(F.survey.sources, F.survey.receivers, wavelet, DT))
    data, options = G(F.model.vp + REFLECTORS), {"storage": pp.Snapshots(), "subtract": True}
    deep = np.s_[:, 18:]
    assert (
        distance(pp.rtm(F, data, estimate_wavelet=True, **options)[deep], pp.rtm(G, data, **options)[deep])
        < 0.3
    )
    result = pp.lsrtm(F, data, niter=3, estimate_wavelet=True, **options)
    assert max(distance(estimate, wavelet) for estimate in result.wavelets.values()) < 0.05
    assert result.image[16, 14] > 5 and result.image[16, 24] < -5
    with pytest.warns(UserWarning, match="direct wave"):
        pp.rtm(F, np.random.default_rng(0).standard_normal(data.shape), estimate_wavelet=True, shots=[0])


def test_rtm_prints_its_probing_error(capsys):
    F, _, echoes = problem()
    J = F.jacobian(storage=STORAGE, data=echoes)
    J.H @ echoes
    pp.rtm(F, echoes, storage=STORAGE, progress=True)
    assert f"{J.report.error:.1%}" in capsys.readouterr().out
