import pickle
import tracemalloc

import numpy as np
import pytest
from pylops.utils import dottest

from pylops_probe import Model, Survey, ricker
from pylops_probe.fitting.filters import BandPass, DirectWaveMute, OffsetMute
from pylops_probe.operators.preconditioners import DepthScaling, IlluminationScaling, WaterMute

DT = 0.004


def setting(ndim, nt=200, t0=0.0):
    rng = np.random.default_rng(0)
    model = Model(np.full((6, 5, 8)[-ndim:], 1500.0), 10.0, origin=100.0)
    spreads = [rng.uniform(0, 400, (count, ndim)) for count in (7, 12, 1)]
    return model, Survey(rng.uniform(0, 400, (3, ndim)), spreads, ricker(20, nt, DT), DT, t0=t0)


def separations(survey):
    return np.vstack([r - s for s, r in zip(survey.sources, survey.receivers, strict=True)])


FACTORIES = [
    lambda m, s, **k: IlluminationScaling(np.arange(m.vp.size).reshape(m.shape), **k),
    lambda m, s, **k: DepthScaling(m, **k),
    lambda m, s, **k: WaterMute(m, 120, taper=25, **k),
    lambda m, s, **k: DirectWaveMute(s, 1500, **k),
    lambda m, s, **k: OffsetMute(s, near=20, far=300, taper=50, **k),
    lambda m, s, **k: BandPass(s, low=5, high=30, **k),
    lambda m, s, **k: BandPass(s, high=30, **k) @ DirectWaveMute(s, 1500, **k),
]


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("factory", FACTORIES)
def test_adjoint_pickle_and_dtype(factory, ndim):
    assert dottest(pickle.loads(pickle.dumps(factory(*setting(ndim)))), rtol=1e-9)
    single = factory(*setting(ndim), dtype="float32")
    result = single @ np.ones(single.dims, "f4")
    assert (result.dtype, result.shape) == (np.float32, single.dims)


def test_model_weights():
    model, _ = setting(2)
    ones = np.ones(model.shape)
    np.testing.assert_allclose((DepthScaling(model, power=2) @ ones)[3], (np.arange(1, 9) / 8) ** 2)
    np.testing.assert_array_equal(WaterMute(model, 100 + 10 * np.arange(5)) @ ones, np.triu(ones))
    np.testing.assert_allclose((WaterMute(model, 110, taper=20) @ ones)[0, :5], [0, 0, 0.5, 1, 1])
    light = 1e-20 * np.random.default_rng(0).uniform(1, 9, model.shape)
    np.testing.assert_allclose(IlluminationScaling(light, floor=1e-12) @ light, light.max())


@pytest.mark.parametrize("ndim", [2, 3])
def test_direct_wave_goes_and_a_reflection_stays(ndim):
    _, survey = setting(ndim, t0=0.02)
    arrivals = np.linalg.norm(separations(survey), axis=1) / 1500 + 0.06 - survey.t0
    direct, late = (np.array([ricker(20, 200, DT, delay=t + lag) for t in arrivals]) for lag in (0, 0.15))
    np.testing.assert_allclose(DirectWaveMute(survey, 1500) @ (direct + late), late, atol=2e-3)


@pytest.mark.parametrize("ndim", [2, 3])
def test_offset_mute_uses_horizontal_distance(ndim):
    _, survey = setting(ndim)
    offset = np.linalg.norm(separations(survey)[:, :-1], axis=1)
    kept = OffsetMute(survey, near=60, far=200) @ np.ones((survey.ntraces, survey.nt))
    np.testing.assert_array_equal(kept[:, 0], (offset >= 60) & (offset <= 200))


@pytest.mark.parametrize(("frequency", "gain"), [(2, 0), (8, 0.5**0.5), (18, 1), (40, 0.5**0.5), (110, 0)])
def test_band_pass_gain_with_no_phase_shift(frequency, gain):
    _, survey = setting(2, nt=1000)
    tone = np.tile(np.cos(2 * np.pi * frequency * survey.times), (survey.ntraces, 1))
    filtered = BandPass(survey, low=8, high=40) @ tone
    np.testing.assert_allclose(filtered[:, 400:600], gain * tone[:, 400:600], atol=5e-3)


def test_data_operators_hold_nothing_of_the_data_size():
    line = np.c_[np.arange(200.0), np.zeros(200)]
    survey = Survey(line, line, ricker(20, 1000, DT), DT)
    tracemalloc.start()
    product = BandPass(survey, high=30) @ DirectWaveMute(survey, 1500) @ OffsetMute(survey, far=100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < product.shape[0] / 20


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda m, s: IlluminationScaling(np.zeros(m.shape)), "energy"),
        (lambda m, s: WaterMute(m, 5000), "whole model"),
        (lambda m, s: WaterMute(m, [1, 2]), "depth has shape"),
        (lambda m, s: DirectWaveMute(s, 1.5), "m/s"),
        (lambda m, s: DirectWaveMute(s, 1500, taper=-1), "taper"),
        (lambda m, s: OffsetMute(s, near=300, far=100), "No trace"),
        (lambda m, s: BandPass(s), "corner"),
        (lambda m, s: BandPass(s, high=500), "Nyquist"),
        (lambda m, s: BandPass(s, high=0.02), "in Hz"),
        (lambda m, s: BandPass(s, low=30, high=10), "below high"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build(*setting(2))
