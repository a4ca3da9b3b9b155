"""Modelled data against analytic waves, and what must leave them unchanged."""

import numpy as np
import pytest
from cases import analytic, assert_adjoint, distance, gradient, line, small

import pylops_probe as pp


def worst_trace(data, truth):
    return max(map(distance, data, truth))


@pytest.mark.parametrize("dt", [0.00037, 0.0021, 0.0073])
def test_2d_wave_whether_the_data_are_finer_or_coarser_than_the_step(dt):
    source, receivers = (203.3, 251.7), [(700.0, 250.0), (611.1, 47.3), (96.0, 430.0), (251.2, 263.9)]
    wavelet = pp.ricker(15, int(0.55 / dt), dt)
    model = pp.Model(np.full((64, 51), 2000.0), (12.0, 10.0))
    data = pp.Modeling(model, pp.Survey([source], receivers, wavelet, dt))()
    assert worst_trace(data, analytic(source, receivers, wavelet, dt, 2000)) < 0.02


@pytest.mark.parametrize("free_surface", [False, True])
def test_3d_wave(free_surface):
    source, receivers = (53.3, 71.7, 44.1), [(290.0, 80.0, 50.0), (211.1, 147.3, 131.9), (20.0, 11.0, 96.0)]
    wavelet = pp.ricker(12, 110, 0.0033)
    model = pp.Model(np.full((27, 16, 16), 2000.0), (12.0, 11.0, 10.0))
    survey = pp.Survey([source], receivers, wavelet, 0.0033)
    truth = analytic(source, receivers, wavelet, 0.0033, 2000)
    truth -= free_surface * analytic(np.multiply(source, (1, 1, -1)), receivers, wavelet, 0.0033, 2000)
    assert worst_trace(pp.Modeling(model, survey, free_surface=free_surface, space_order=4)(), truth) < 0.02


@pytest.mark.parametrize("depth", [3.0, 10.0, 27.5, 140.0])
def test_ghost_is_the_negative_mirror_source(depth):
    receivers, wavelet = [(500.0, 200.0), (411.1, 77.3), (96.0, 330.0), (300, 6.0)], pp.ricker(15, 250, 0.002)
    model = pp.Model(np.full((54, 41), 2000.0), (12.0, 10.0))
    data = pp.Modeling(model, pp.Survey([(203.3, depth)], receivers, wavelet, 0.002), free_surface=True)()
    direct, ghost = (analytic((203.3, z), receivers, wavelet, 0.002, 2000) for z in (depth, -depth))
    assert worst_trace(data, direct - ghost) < 0.02


def test_ultrasound():
    source, receivers, dt = (4.03e-3, 5.01e-3), line(np.linspace(8e-3, 14e-3, 5), 2.2e-3), 2e-8
    wavelet = pp.ricker(1e6, 600, dt)
    F = pp.Modeling(pp.Model(np.full((101, 61), 1500.0), 1.5e-4), pp.Survey([source], receivers, wavelet, dt))
    assert worst_trace(F(), analytic(source, receivers, wavelet, dt, 1500)) < 0.02
    F = F.replace(space_order=4, survey=pp.Survey([source], receivers, pp.ricker(6e5, 600, dt), dt))
    data = F(F.model.vp + 5)
    probed, exact = (gradient(F, data, storage)[0] for storage in (pp.AlignedProbes(8), pp.FullStorage()))
    assert distance(probed, exact) < 0.05


def test_source_and_receiver_are_reciprocal():
    F, _ = small(2, True)
    a, b = [(103.0, 24.0)], [(377.0, 201.0)]
    there, back = (F.replace(survey=pp.Survey(*ends, F.survey.wavelet, 0.004))() for ends in ((a, b), (b, a)))
    assert distance(there, back) < 1e-9


def test_map_coordinates_change_nothing():
    F, data = small()
    shift, survey = np.array([5e5, 6.7e6]), F.survey
    moved = F.replace(
        model=pp.Model(F.model.vp, F.model.spacing, shift),
        survey=pp.Survey(
            survey.sources + shift, [r + shift for r in survey.receivers], survey.wavelet, 0.004
        ),
    )
    assert distance(moved(), F()) < 1e-9
    for storage in (pp.FullStorage(), pp.AlignedProbes(8)):
        assert distance(gradient(moved, data, storage)[0], gradient(F, data, storage)[0]) < 1e-8


@pytest.mark.parametrize("samples", [30, -20])
def test_recording_delay_is_a_slice_of_the_longer_record(samples):
    F, _ = small(nt=160)
    survey = pp.Survey(
        F.survey.sources, F.survey.receivers, F.survey.wavelet[:110], 0.004, t0=0.004 * samples
    )
    longer = np.pad(F(), ((0, 0), (20, 0)))
    assert distance(F.replace(survey=survey)(), longer[:, 20 + samples :][:, :110]) < 1e-3


def test_shots_come_in_the_order_asked():
    F, _ = small()
    gathers = F.survey.split(F())
    np.testing.assert_array_equal(F(shots=[2, 0]), np.vstack([gathers[2], gathers[0]]))


def test_the_step_follows_vmax_and_not_the_model():
    F, _ = small()
    slower = F.replace(model=pp.Model(0.9 * F.model.vp, F.model.spacing))
    np.testing.assert_array_equal(slower(F.model.vp), F())
    assert F.replace(vmax=5000).plan().dt == pytest.approx(F.plan().dt / 2)
    assert distance(F.replace(vmax=5000)(), F()) < 2e-3


@pytest.mark.parametrize("case", [(2, False), (2, True), (3, True)], ids=str)
def test_wavelet_operator(case):
    F, _ = small(*case)
    W = F.wavelet_operator()
    assert distance(W @ F.survey.wavelet, F()) < 1e-12
    assert_adjoint(W)


def test_a_wavelet_for_each_shot():
    F, _ = small()
    sources, spreads = F.survey.sources, F.survey.receivers
    wavelets = np.array([a * pp.ricker(f, 110, 0.004) for a, f in ((1, 14), (-3, 9), (0.1, 11))])
    each = F.replace(survey=pp.Survey(sources, spreads, wavelets, 0.004))
    for shot, gather in enumerate(each.survey.split(each())):
        alone = F.replace(survey=pp.Survey(sources[[shot]], spreads[shot], wavelets[shot], 0.004))
        assert distance(gather, alone()) < 1e-12
    W = each.wavelet_operator(shots=[2, 1])
    assert distance(W @ wavelets[[2, 1]], each(shots=[2, 1])) < 1e-12
    assert_adjoint(W)
    assert_adjoint(each.jacobian(storage=pp.Snapshots()))
