"""Elastic models in files, jobs and pictures; their bad inputs; and the dispersion of ground roll."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from elastic_cases import nodes, small
from hypothesis import given
from hypothesis import strategies as st

import pylops_probe as pp
from pylops_probe.cli import jobfile
from pylops_probe.cli.model_table import job_model
from pylops_probe.inversion.bands import schedule
from pylops_probe.inversion.constraints.projection import project
from pylops_probe.inversion.settings import Settings
from pylops_probe.kernels.equation import Site
from pylops_probe.operators.modeling import engine_of
from pylops_probe.physics import elastic_stations

VP = np.full((30, 20), 2000.0)


def modeling(model, hertz=5.0, **options):
    place = np.mean(model.extent, axis=1)
    return pp.Modeling(
        model, pp.Survey([place], [place + 20], pp.ricker(hertz, 100, 0.008), 0.008), **options
    )


@pytest.mark.parametrize(
    ("properties", "message"),
    [
        ({"vs": 1800}, "too high for vp = 2000"),
        ({"vs": -1}, "vs is -1 .* at least zero"),
        ({"vs": 1.1}, "km/s"),
        ({"vs": 1000, "epsilon": 0.1}, "epsilon is 0.1 .* isotropic"),
        ({"vs": np.where(VP > 0, np.nan, 0)}, "vs is nan"),
    ],
)
def test_impossible_rock_is_refused_by_name(properties, message):
    with pytest.raises(ValueError, match=message):
        pp.Model(VP, 10.0, **properties)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            pp.Model(np.full((9, 8, 20), 2000), 10.0, vs=1000, surface=np.ones((9, 8)).cumsum(0)),
            "topography only in 2D",
        ),
        (pp.Model(VP, 10.0, vs=1000, surface=np.repeat([0, 40], 15)), "slopes by 76° at x = 140"),
        (pp.Model(VP, 10.0, vs=1000, surface=180), "extend the model downward"),
    ],
)
def test_ground_that_the_grid_cannot_follow_is_refused(model, message):
    with pytest.raises(ValueError, match=message):
        modeling(model, free_surface=True)


@pytest.mark.parametrize(("free_surface", "wave"), [(False, "S waves"), (True, "surface waves")])
def test_a_coarse_grid_brings_a_warning_with_a_spacing_that_ends_it(free_surface, wave):
    model = pp.Model(VP, 10.0, vs=250)
    with pytest.warns(UserWarning, match=f"too coarse for {wave}") as caught:
        modeling(model, free_surface=free_surface)
    spacing = float(str(caught[0].message).split("at most ")[1].split()[0])
    with np.testing.assert_no_warnings():
        modeling(model.regrid(spacing=spacing), free_surface=free_surface)


def test_what_only_one_kind_of_wave_has_is_refused_for_the_other():
    F = modeling(pp.Model(VP, 10.0, vs=1000))
    for call, message in (
        (lambda: F.jacobian(imaging="isic"), "for acoustic waves"),
        (lambda: F.jacobian(storage=pp.BoundarySaving()), "Checkpointing"),
        (lambda: F(VP / 2), "too high for vp"),
        (lambda: pp.Misfit(F, np.ones((1, 100)), imaging="ps"), "an image, not a gradient"),
        (lambda: modeling(pp.Model(VP, 10.0)).jacobian(imaging="ps"), "give the model a vs"),
        (lambda: modeling(pp.Model(VP, 10.0)).jacobian(parameter="vs"), "no values of it"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


@given(x=st.floats(0, 350), z=st.floats(0, 290), component=st.integers(0, 2))
def test_a_station_reads_only_its_own_side_of_the_sea_floor(x, z, component):
    engine = engine_of(small("free", "sea"))
    scheme, place = engine.scheme, np.array([[x, z]])
    site = Site(scheme.mesh, scheme.dt, None, engine.properties)
    points = elastic_stations.stencils(site, True, scheme.locate(place), np.eye(3)[[component]])
    in_rock, kinds, total = np.pad(engine.properties["vs"].T > 0, [(0, 20), (20, 20)], "edge"), set(), 0
    for (row, column), (rows, columns), weights in zip(
        points.corners, points.widths, points.weights, strict=True
    ):
        kinds |= set(in_rock[row + np.flatnonzero(weights[0, :rows]), column : column + columns].ravel())
        total += weights[0, :rows].sum() * weights[1, :columns].sum()
        assert row >= 0
    if component:  # the vertical motion has a node on the floor itself
        assert len(kinds) == 1 or (z < 1e-3 and not kinds)  # on the surface, the others vanish
    # The mirror turns the horizontal motion over, so near the surface its weights do not add up to one.
    if component == 0 or (component == 1 and z > 40):
        assert total == pytest.approx(1, abs=0.01)


def test_regridding_keeps_water_and_rock_apart():
    model = small("sea").model
    coarse = model.regrid(spacing=17.0)
    assert coarse.vs[coarse.vs > 0].min() >= model.vs[model.vs > 0].min()
    assert (coarse.vs == 0).mean() == pytest.approx((model.vs == 0).mean(), abs=0.03)


def test_vs_is_written_and_read_wherever_density_is(tmp_path):
    model = small("sea").model
    pp.io.write_model(tmp_path / "earth.h5", model)
    np.testing.assert_array_equal(pp.io.read_model(tmp_path / "earth.h5").vs, model.vs)
    np.savez(tmp_path / "earth.npz", p_velocity=model.vp / 1000, shear_velocity=model.vs / 1000)
    np.testing.assert_allclose(pp.io.read_property(tmp_path / "earth.npz", "vs", model, axes="xz"), model.vs)


@pytest.mark.parametrize(
    ("line", "column"),
    [
        ("vp_vs = 2", [0, 0, 1000, 1000]),
        ("vs = [[0, 500], [30, 800]]", [500, 600, 700, 800]),
        ("vs = 700", [700] * 4),
    ],
)
def test_a_job_gives_vs_in_several_ways(tmp_path, line, column):
    job = tmp_path / "job.toml"
    job.write_text(f"[model]\nvp = [[10, 1500], [20, 2000]]\nshape = [3, 4]\nspacing = 10\n{line}\n")
    np.testing.assert_allclose(job_model(jobfile.load(job), None).vs[1], column)


def test_components_are_weighted_and_drawn_alike():
    survey = small().survey
    sizes = np.tile([1e3, 2e-3, 1e3, 1e-3, 1e-3], 2)[:, None]
    data = sizes * np.random.default_rng(0).choice([-1.0, 1.0], (10, survey.nt))
    balance = pp.ComponentBalance(survey, data)
    assert balance.weights == pytest.approx({"pressure": 1, "x": 5e5, "z": 1e6})
    np.testing.assert_allclose(np.abs(balance @ data), 1e3)
    ax = pp.plot.gather(data, survey)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["pressure", "x", "z"]
    np.testing.assert_allclose(np.abs(ax.images[0].get_array()), 1)
    plt.close("all")


def test_the_dispersion_curve_is_the_phase_velocity():
    hertz, offsets = np.fft.rfftfreq(1000, 0.002), np.arange(4.0, 100, 2)

    def speed(hertz):
        return 180 + 250 * np.exp(-hertz / 15)

    survey = pp.Survey([(0.0, 0.0)], [(x, 0.0) for x in offsets], pp.ricker(20.0, 1000, 0.002), 0.002)
    data = np.fft.irfft(
        np.fft.rfft(survey.wavelet) * np.exp(-2j * np.pi * hertz * offsets[:, None] / speed(hertz))
    )
    image = pp.dispersion(data, survey)
    found = np.isfinite(image.curve)
    assert found.mean() > 0.8
    np.testing.assert_allclose(image.curve[found], speed(image.frequencies[found]), rtol=0.015)
    assert pp.layered_model(1000, (4, 30), 1.0, vs=image.profile).vs[0, 3] == pytest.approx(
        speed(24) / 0.92, rel=0.03
    )
    assert pp.plot.dispersion(image, image).get_xlabel() == "Frequency (Hz)"
    plt.close("all")
    with pytest.raises(ValueError, match="6 live traces"):
        pp.dispersion(0 * data, survey)


def test_fwi_finds_both_velocities_keeps_the_water_and_resumes_exactly(tmp_path):
    F, data, true = nodes()
    options = {"passes": 8, "quiet": True, "checkpoint": tmp_path / "run.npz"}
    result = pp.fwi(F, data, **options)
    for name, most in (("vp", 0.8), ("vs", 0.6)):
        start, found, truth = (getattr(model, name) for model in (F.model, result.model, true))
        assert np.linalg.norm(found - truth) < most * np.linalg.norm(start - truth)
        np.testing.assert_array_equal(found[:, :8], start[:, :8])
    assert result.verdict.level == "good"

    with pytest.warns(UserWarning, match="verdict"):
        pp.fwi(F, data, overwrite=True, callback=lambda so_far: len(so_far.history) == 1, **options)
    np.testing.assert_array_equal(pp.fwi(F, data, resume=True, **options).model.vs, result.model.vs)


@pytest.mark.parametrize("parameter", ["vp", "vs", ("vp", "vs"), ("squared_slowness", "vs", "density")])
@given(seed=st.integers(0, 2**32 - 1))
def test_any_step_is_projected_on_physical_rock(parameter, seed):
    F = small("sea")
    unknown = Settings(F, parameter=parameter, mask=np.ones(F.model.shape, bool)).unknown
    x = unknown.start(float)
    x *= np.random.default_rng(seed).uniform(0.1, 4, x.shape)
    model = unknown.model(project(unknown.constraint, x))
    assert (model.vs <= model.vp / np.sqrt(2) * (1 + 1e-6)).all()
    np.testing.assert_array_equal(model.vs > 0, F.model.vs > 0)


@pytest.mark.parametrize(("explained", "factor"), [(1.0, 1.0), (0.4, 1.6), (-3.0, 2.0)])
def test_a_start_that_explains_little_gets_longer_steps(explained, factor):
    assert schedule.bolder_for_shear(0.1, explained) == pytest.approx(0.1 * factor)
