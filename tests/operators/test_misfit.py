"""The misfit and its gradient, on ordinary and on degenerate problems."""

import numpy as np
import pytest
from cases import (
    KINDS,
    RANK,
    STORAGES,
    UNPROBED,
    allow_poor_gradients,
    assert_adjoint,
    count_propagations,
    distance,
    gradient,
    line,
    small,
    smooth_noise,
)
from twin import Twin

import pylops_probe as pp

pytestmark = [allow_poor_gradients, pytest.mark.filterwarnings("error::RuntimeWarning")]


def assert_error_is_reported(report, storage):
    if storage in UNPROBED:
        assert report.error is None and report.balanced_error is None
    else:
        assert 0 <= report.error < np.inf and 0 <= report.balanced_error < np.inf


@pytest.mark.parametrize("dt", [0.0007, 0.0071])
@pytest.mark.parametrize("storage", KINDS, ids=repr)
def test_fused_gradient_equals_the_migrated_residual(storage, dt):
    F, _ = small(2, True)
    F = F.replace(
        survey=pp.Survey(F.survey.sources, F.survey.receivers, pp.ricker(14, int(0.4 / dt), dt), dt)
    )
    data = F(F.model.vp + 40)
    value, fused = pp.Misfit(F, data, storage=storage).value_and_grad(F.model.vp)
    assert value == pytest.approx(0.5 * ((F() - data) ** 2).sum(), rel=1e-9)
    assert distance(fused, F.jacobian(storage=storage, data=data).H @ (F() - data)) < 1e-9


@pytest.mark.parametrize(("parameter", "power"), [("velocity", 1), ("squared_slowness", -2)])
def test_gradient_is_the_derivative_of_the_value(parameter, power):
    F, data = small()
    misfit, x = pp.Misfit(F, data, storage=pp.FullStorage(), parameter=parameter), F.model.vp**power
    dx = 1e-6 * x * smooth_noise(x.shape, 3)
    slope = (misfit.value(x + dx) - misfit.value(x - dx)) / 2
    assert np.vdot(misfit.value_and_grad(x)[1], dx) == pytest.approx(slope, rel=1e-6)


def test_batches_add_up_and_a_mask_zeroes_the_rest():
    F, data = small()
    storage, mask = pp.QRProbes(RANK), smooth_noise(F.model.shape) > 0
    whole = gradient(F, data, storage)[0]
    assert distance(gradient(F, data, storage, [2, 0])[0] + gradient(F, data, storage, [1])[0], whole) < 1e-12
    np.testing.assert_array_equal(gradient(F, data, storage, mask=mask)[0], whole * mask)


def test_a_point_just_seen_costs_no_propagation(monkeypatch):
    F, data = small()
    misfit, vp = pp.Misfit(F, data, storage=pp.QRProbes(RANK)), F.model.vp.copy()
    propagations = count_propagations(monkeypatch)
    value, first = misfit.value_and_grad(vp)
    expected = first.copy()
    first[:] = 0
    assert misfit.value(vp) == value
    np.testing.assert_array_equal(misfit.value_and_grad(vp.ravel())[1], expected.ravel())
    assert len(propagations) == 2 * 3

    misfit.redraw()
    assert distance(misfit.value_and_grad(vp)[1], expected) > 1e-3
    vp[5, 5] += 1
    assert misfit.value(vp) != value
    assert misfit.value(vp, shots=[0]) < misfit.value(vp)
    assert len(propagations) == 2 * 3 + 2 * 3 + 3 + 1


@pytest.mark.parametrize("storage", KINDS, ids=repr)
def test_illumination_is_the_time_integral_of_the_squared_acceleration(storage):
    F, data = small()
    F = F.replace(moving_box=False)
    twin = Twin(F, 0)
    truth = (twin.scattering**2).sum(axis=0)[twin.mesh.interior.slices].T / twin.time.dt**3
    image, report = gradient(F, data, storage, [0], illumination=True)
    assert distance(report.illumination, truth) < 1e-3
    assert distance(F.jacobian(storage=storage, data=data, shots=[0]).illumination(), truth) < 1e-3
    assert distance(image, gradient(F, data, storage, [0])[0]) < 1e-12


@pytest.mark.parametrize("storage", STORAGES, ids=repr)
def test_dead_traces_are_left_out_and_an_all_zero_shot_is_fitted(storage):
    F, data = small()
    data = data.copy()
    data[[0, 3]] = data[F.survey.rows(1)] = 0
    residual = F() - data
    residual[[0, 3]] = 0
    with pytest.warns(UserWarning, match="shot 1 are all zero"):
        misfit = pp.Misfit(F, data, storage=storage)
    value, image = misfit.value_and_grad(F.model.vp)
    assert value == pytest.approx(0.5 * (residual**2).sum())
    assert distance(image, F.jacobian(storage=storage, data=data).H @ residual) < 1e-9
    assert_error_is_reported(misfit.report, storage)


@pytest.mark.parametrize("storage", STORAGES, ids=repr)
def test_a_shot_that_did_not_fire_adds_no_gradient(storage):
    F, data = small(2, True)
    survey = F.survey
    F = F.replace(
        survey=pp.Survey(survey.sources, survey.receivers, np.outer([1, 0, 1], survey.wavelet), 0.004)
    )
    assert not F(shots=[1]).any()
    assert not gradient(F, data, storage, [1])[0].any()


@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize("storage", [pp.QRProbes(RANK), pp.AlignedProbes(RANK)], ids=repr)
def test_single_precision_holds_at_any_amplitude(storage, scale):
    F, data = small()
    F, survey = F.replace(dtype="float32"), F.survey
    scaled = F.replace(survey=pp.Survey(survey.sources, survey.receivers, scale * survey.wavelet, 0.004))
    image, report = gradient(scaled, scale * data, storage)
    expected, expected_report = gradient(F, data, storage)
    assert image.dtype == np.float32
    assert distance(image.astype(float) / scale**2, expected) < 1e-3
    assert report.error == pytest.approx(expected_report.error, rel=0.01)


DEGENERATE = {
    "2 samples": ((20, 20), 2, (55.0, 41.0)),
    "3 samples": ((20, 20), 3, (55.0, 41.0)),
    "9 samples": ((20, 20), 9, (55.0, 41.0)),
    "2 by 2 cells": ((2, 2), 60, (10.0, 7.0)),
    "2 rows": ((50, 2), 60, (200.0, 10.0)),
}


@pytest.mark.filterwarnings("ignore:The grid has")
@pytest.mark.parametrize("free_surface", [False, True])
@pytest.mark.parametrize("name", DEGENERATE)
def test_tiny_records_and_models(name, free_surface):
    shape, nt, receiver = DEGENERATE[name]
    wavelet = pp.ricker(14, nt, 0.004) if nt > 50 else np.hanning(nt + 2)[1:-1]
    survey = pp.Survey([(4.0, 6.0)], [(9.0, 9.0), receiver], wavelet, 0.004)
    F = small(2, free_surface)[0].replace(model=pp.Model(np.full(shape, 2000.0), 10.0), survey=survey)
    data = F(F.model.vp + 50)
    for storage in [*STORAGES, pp.AlignedProbes(tol=1e-9)]:
        image, report = gradient(F, data, storage)
        assert np.isfinite(image).all() and image.any(), storage
        assert_error_is_reported(report, storage)
        assert_adjoint(F.jacobian(storage=storage, data=data))


@pytest.mark.parametrize("free_surface", [False, True])
@pytest.mark.parametrize("storage", [*STORAGES, pp.AlignedProbes(tol=1e-9)], ids=repr)
def test_receivers_that_the_wave_never_reaches(storage, free_surface):
    survey = pp.Survey([(40.0, 30.0)], line([2800, 2900], 30.0), pp.ricker(14, 70, 0.004), 0.004)
    F = small(2, free_surface)[0].replace(model=pp.Model(np.full((300, 12), 2000.0), 10.0), survey=survey)
    noise = np.random.default_rng(0).standard_normal((2, 70))
    assert np.abs(F()).max() < 1e-12
    for imaging in ("cross-correlation", "isic"):
        image, report = gradient(F, noise, storage, imaging=imaging)
        assert np.abs(image).max() < 1e-12
        assert_error_is_reported(report, storage)
    assert np.abs(F.jacobian(storage=storage, data=noise) @ np.ones((300, 12))).max() < 1e-12
