"""Elastic modelling against exact waves, acoustics and a NumPy twin."""

import exact_elastic as exact
import numpy as np
import pytest
import twin_elastic
from elastic_cases import by_trace, small
from exact_elastic import distance

import pylops_probe as pp
from pylops_probe.physics import elastic_pml, surface_closure


@pytest.mark.parametrize("explosion", [True, False])
@pytest.mark.parametrize("ndim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_full_space_has_the_exact_waves(ndim, explosion):
    assert max(exact.full_space_errors(ndim, explosion)) < 0.005


def test_fitted_stencils_do_as_well():
    assert max(exact.full_space_errors(2, False, stencil="fitted")) < 0.005


@pytest.mark.parametrize("free_surface", [False, True])
@pytest.mark.parametrize(("force", "geophone"), [(None, None), ((0.6, 0.8), (0.8, -0.6))])
def test_without_shear_the_data_are_acoustic(free_surface, force, geophone):
    x, z = 8.0 * np.indices((90, 70))
    model = pp.Model(2000 + 0.8 * z + 100 * np.sin(x / 90), 8.0)
    receivers = np.c_[np.linspace(53, 650, 12), np.linspace(33, 401, 12)]
    survey = pp.Survey(
        [(301.0, 92.0 if force else 172.0)],  # the explosion is beside a hydrophone
        receivers,
        pp.ricker(12.0, 200, 0.004),
        0.004,
        source_direction=force,
        receiver_direction=geophone,
    )
    F = pp.Modeling(model, survey, free_surface=free_surface)
    assert distance(F.replace(model=model.replace(vs=0))(), F()) < 0.01


@pytest.mark.parametrize("direction", [None, (0.0, 1.0), (1.0, 0.0)])
def test_stations_just_under_a_water_surface_record_what_they_do_in_acoustics(direction):
    model = pp.Model(np.full((60, 40), 1500.0), 10.0)
    receivers = np.c_[np.linspace(180, 500, 9), np.linspace(3, 43, 9)]
    survey = pp.Survey(
        [(301.0, 7.0)], receivers, pp.ricker(10.0, 120, 0.004), 0.004, receiver_direction=direction
    )
    F = pp.Modeling(model, survey, free_surface=True)
    far = np.abs(receivers[:, 0] - 301) > 70
    assert distance(F.replace(model=model.replace(vs=0))()[far], F()[far]) < 0.01


def test_rock_may_not_be_put_on_a_surface_that_was_set_up_for_water():
    F = small("free", "sea")
    with pytest.raises(ValueError, match="water under its free surface"):
        F.jacobian(np.maximum(F.model.vs, 300), parameter="vs") @ np.ones(F.model.shape)


def test_ground_roll_is_that_of_lambs_problem():
    assert exact.lamb_error() < 0.015


def test_ground_roll_on_a_slope_is_too():
    assert exact.lamb_error(25, cells=15, wavelengths=4) < 0.02


@pytest.mark.slow
def test_ground_roll_in_3d_is_too():
    assert exact.lamb_error(cells=14, wavelengths=3, ndim=3) < 0.02


def test_a_node_on_soft_rock_has_the_exact_wave_in_each_component():
    assert max(exact.node_errors()) < 0.02


@pytest.mark.parametrize("top", [("free", "sea"), ("free",)])
def test_the_kernel_equals_its_twin(top):
    F = small(*top, "q", dtype="float64", moving_box=False)
    for shot in range(2):
        data = F(shots=[shot])
        assert np.abs(by_trace(twin_elastic.data(F, shot) - data, data)).max() < 1e-10


def test_a_force_and_a_geophone_may_change_places():
    F = small("free", "sea", "q", dtype="float64")
    ends, directions = [(53.0, 77.0), (291.0, 130.0)], [(0.6, 0.8), (1.0, 0.0)]
    there, back = (
        F.replace(
            survey=pp.Survey(
                [ends[a]],
                [ends[b]],
                F.survey.wavelet,
                0.004,
                source_direction=directions[a],
                receiver_direction=directions[b],
            )
        )()
        for a, b in ((0, 1), (1, 0))
    )
    assert distance(there, back) < 1e-6


@pytest.mark.filterwarnings("ignore:The grid is too coarse")
def test_the_wavefield_is_what_a_hydrophone_reads():
    F = small("free", "sea", "q", dtype="float64")
    survey = pp.Survey([(103.0, 41.0)], [(250.0, 30.0), (200.0, 200.0)], F.survey.wavelet, 0.004)
    G, samples = F.replace(survey=survey), np.arange(30, 80, 7)
    field = G.wavefield(0.004 * samples)
    assert distance(field[:, [25, 20], [3, 20]].T, G()[:, samples]) < 0.01


@pytest.mark.parametrize("half", [False, True])
def test_the_top_rows_differentiate_exactly(half):
    whole, halves = np.arange(surface_closure.SIZE), np.arange(surface_closure.SIZE) + 0.5
    matrix = surface_closure.to_half() if half else surface_closure.to_whole(sloping=True)
    of, at = (whole, halves) if half else (halves, whole)
    np.testing.assert_allclose((matrix @ (1 + of + of**2))[:14], (1 + 2 * at)[:14], atol=1e-8)
    np.testing.assert_allclose((surface_closure.in_place(half) @ (1 + at))[:14], 1, atol=1e-8)


def soil(seconds):
    z = 5.0 * np.indices((30, 30))[1]
    model = pp.Model(np.where(z < 50, 1500, 3000), 5.0, vs=np.where(z < 50, 300, 1700), density=2000)
    wavelet = pp.ricker(4.5, round(seconds / 0.02), 0.02)
    survey = pp.Survey(
        [(70.0, 0.0)], [(30.0, 0.0)], wavelet, 0.02, source_direction=(0, 1), receiver_direction=(0, 1)
    )
    return pp.Modeling(model, survey, free_surface=True)


def test_the_layer_stays_stable_beside_soil():
    trace = np.abs(soil(12.0)()[0])
    assert trace[-100:].max() < 0.2 * trace[100:200].max()


def test_the_layer_stays_stable_where_water_meets_mud():
    z = 5.0 * np.indices((20, 30))[1]
    vp, vs = (
        np.select([z < 70, z < 120], layers[:2], layers[2]) for layers in ((1500, 1700, 3000), (0, 350, 1600))
    )
    survey = pp.Survey(
        [(50.0, 80.0)],
        [(0.0, 75.0)],
        pp.ricker(5.0, 1000, 0.02),
        0.02,
        source_direction=(0.6, 0.8),
        receiver_direction=(0, 1),
    )
    trace = np.abs(pp.Modeling(pp.Model(vp, 5.0, vs=vs, density=1800), survey)()[0])
    assert trace[-100:].max() < 0.01 * trace.max()


def test_a_field_that_grows_is_an_error(monkeypatch):
    monkeypatch.setattr(elastic_pml, "_LAYERED_SHARE", 0.0)
    with pytest.raises(FloatingPointError, match="grows without a source"):
        soil(6.0)()
