"""First arrivals against closed forms, and tomography against a known earth."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from cases import distance
from hypothesis import given
from hypothesis import strategies as st

import pylops_probe as pp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def pairs(sources, receivers, times=None):
    fired, heard = np.repeat(sources, len(receivers), axis=0), np.tile(receivers, (len(sources), 1))
    return pp.Picks(fired, heard, np.full(len(fired), np.nan) if times is None else times)


def scattered(count, ndim, seed):
    return np.random.default_rng(seed).uniform(0, [*[60] * (ndim - 1), 12], (count, ndim))


def gradient_model(ndim, step):
    z = np.arange(0, 36.1, step)
    return pp.Model(np.broadcast_to(500 + 30 * z, (*[round(60 / step) + 1] * (ndim - 1), len(z))), step)


@pytest.mark.parametrize(("ndim", "step"), [(2, 1.0), (3, 2.0)])
def test_times_in_a_gradient_equal_the_closed_form(ndim, step):
    picks = pairs(scattered(3, ndim, 0), scattered(20, ndim, 1))
    at_ends = (500 + 30 * picks.sources[:, -1]) * (500 + 30 * picks.receivers[:, -1])
    exact = (
        np.arccosh(1 + 30**2 * np.sum((picks.sources - picks.receivers) ** 2, axis=1) / (2 * at_ends)) / 30
    )
    np.testing.assert_allclose(pp.Traveltimes(gradient_model(ndim, step), picks)(), exact, rtol=0.01)


def test_head_waves_and_a_valley():
    x, z = np.arange(2.0, 100, 4), 0.25 * np.arange(81)
    layers = pp.Model(np.tile(np.where(z < 4.9, 500.0, 2000), (401, 1)), 0.25)
    exact = np.minimum(x / 500, x / 2000 + 2 * 4.875 * np.sqrt(1 / 500**2 - 1 / 2000**2))
    np.testing.assert_allclose(pp.Traveltimes(layers, pairs([(0, 0)], np.c_[x, 0 * x]))(), exact, rtol=0.015)
    # From rim to rim, the wave must go under the valley's floor.
    valley = pp.Model(
        np.full((401, 161), 1000.0), 0.25, surface=30 - 0.6 * np.abs(0.25 * np.arange(401) - 50)
    )
    assert pp.Traveltimes(valley, pairs([(0, 0)], [(100, 0)]))()[0] == pytest.approx(
        2 * np.hypot(50, 30) / 1000, rel=0.01
    )


@pytest.mark.parametrize(("ndim", "step", "hills"), [(2, 1.0, False), (2, 1.0, True), (3, 3.0, True)])
def test_the_jacobian_passes_the_dot_and_taylor_tests(ndim, step, hills):
    model = gradient_model(ndim, step)
    cells = step * np.indices(model.shape)
    if hills:
        model = model.replace(surface=2 + 2 * np.sin(cells[0][..., 0] / 9))
    lower = np.append(np.zeros(ndim - 1), 4)
    T = pp.Traveltimes(model, pairs(scattered(3, ndim, 0) + lower, scattered(20, ndim, 1) + lower))
    J, change = T.jacobian(), 0.1 * model.vp * np.sin(cells[0] / 11) * np.cos(cells[-1] / 7)
    residual = np.random.default_rng(0).standard_normal(J.dimsd)
    assert np.vdot(J @ change, residual) == pytest.approx(np.vdot(change, J.H @ residual), rel=1e-10)
    # Fast marching jumps a little when a node changes its stencil, which would rule shorter steps.
    errors = [np.linalg.norm(T(model.vp + h * change) - T() - h * (J @ change)) for h in (2, 1, 0.5)]
    assert (np.log2(np.divide(errors[:-1], errors[1:])) > 1.7).all()
    assert distance((T(model.vp + 1e-5 * change) - T()) / 1e-5, J @ change) < 1e-5


@given(st.integers(0, 1000), st.floats(0.2, 5))
def test_times_scale_with_the_slowness_and_are_reciprocal(seed, factor):
    model, a, b = gradient_model(2, 1.0), scattered(2, 2, seed), scattered(2, 2, seed + 1)
    T = pp.Traveltimes(model, pairs(a, b))
    np.testing.assert_allclose(T(factor * model.vp) * factor, T(), rtol=2e-3)
    np.testing.assert_allclose(pp.Traveltimes(model, pairs(b, a))().reshape(2, 2).T.ravel(), T(), rtol=0.01)


X, Z = np.indices((201, 81)) / 2
GROUND = 3 + 2 * np.sin(X[:, 0] / 15)
DEPTH = np.maximum(Z - GROUND[:, None], 0)
EARTH = pp.Model(
    (500 + 50 * DEPTH) * (1 - 0.25 * np.exp(-(((X - 50) / 10) ** 2) - ((DEPTH - 6) / 4) ** 2)),
    0.5,
    surface=GROUND,
)


@pytest.fixture(scope="module")
def line():
    geometry = pairs(
        *(np.c_[x, np.interp(x, X[:, 0], GROUND)] for x in (np.arange(1, 100, 9), np.arange(0, 101, 2.5)))
    )
    times = pp.Traveltimes(EARTH, geometry)() * (
        1 + 0.004 * np.random.default_rng(0).standard_normal(len(geometry))
    )
    times[::17] = np.nan
    return pp.Picks(geometry.sources, geometry.receivers, times)


def test_tomography_finds_a_slow_body_and_says_what_it_chose(line, capsys):
    tomo = pp.tomography(line)
    found = tomo.model.regrid(spacing=0.5, extent=EARTH.extent)
    inside = (DEPTH > 1) & (DEPTH < 14) & (abs(X - 50) < 35)
    assert np.sqrt(np.mean((found.vp / EARTH.vp - 1)[inside] ** 2)) < 0.04
    assert np.abs(found.surface - GROUND).max() < 0.1
    assert tomo.rms < tomo.held_out_rms < 1e-3
    np.testing.assert_allclose(pp.Traveltimes(tomo.model, line)(), tomo.times, atol=1e-5)
    middle = tomo.coverage[len(tomo.coverage) // 2]
    assert middle[len(middle) // 4] > 0.9 > 0.1 > tomo.coverage[0, -1]
    printed = capsys.readouterr().out
    assert all(word in printed for word in ("Grid", "Start", "Smoothing", "held-out", "Coverage"))


def test_tomography_keeps_a_start_s_grid_its_bounds_and_its_result_on_workers(line):
    start = pp.Model(500 + 45 * DEPTH[::2, ::2], 1.0, surface=GROUND[::2], q=30.0)
    tomo = pp.tomography(line, start, bounds=(520, 1500), quiet=True)
    assert (tomo.model.shape, tomo.model.spacing, tomo.model.q.max()) == (start.shape, start.spacing, 30)
    assert (tomo.model.vp.min(), tomo.model.vp.max()) == (520, 1500)
    with ProcessPoolExecutor(2) as pool:
        shared = pp.tomography(line, start, bounds=(520, 1500), executor=pool, quiet=True)
    assert distance(shared.model.vp, tomo.model.vp) < 1e-4
    assert (
        pp.tomography(line, start, smoothing=1e3 * tomo.smoothing, quiet=True).rms
        > 2 * pp.tomography(line, start, quiet=True).rms
    )


def test_tomography_between_wells_and_in_3d():
    x, z = np.indices((41, 61))
    earth = pp.Model(2000 + 300 * np.exp(-((x - 20) ** 2 + (z - 30) ** 2) / 80), 1.0)
    wells = pairs([(0, depth) for depth in range(2, 60, 4)], [(40, depth) for depth in range(2, 60, 2)])
    tomo = pp.tomography(pp.Picks(wells.sources, wells.receivers, pp.Traveltimes(earth, wells)()), quiet=True)
    found = tomo.model.regrid(spacing=1.0, extent=earth.extent).vp
    assert tomo.model.surface is None and distance(found - 2000, earth.vp - 2000) < 0.5

    flat = pairs(scattered(5, 3, 0) * [1, 1, 0], scattered(40, 3, 1) * [1, 1, 0])
    cube = gradient_model(3, 2.0)
    tomo = pp.tomography(pp.Picks(flat.sources, flat.receivers, pp.Traveltimes(cube, flat)()), quiet=True)
    found = tomo.model.regrid(spacing=2.0, extent=[(20, 40), (20, 40), (0, 10)]).vp
    assert tomo.rms < 5e-4 and distance(found[..., 1:], cube.vp[10:21, 10:21, 1:6]) < 0.04


def test_picks_that_cannot_give_a_model_are_refused(line):
    with pytest.raises(ValueError, match="at least 10"):
        pp.tomography(pairs([(0, 0)], [(5, 0), (9, 0)], [0.01, 0.02]))
    with pytest.raises(ValueError, match="in s, not ms"):
        pp.tomography(pp.Picks(line.sources, line.receivers, 1e3 * line.times))
    with pytest.raises(ValueError, match=r"row 1 is -0.02 s.*impossible"):
        pairs([(0, 0)], [(5, 0), (9, 0)], [0.01, -0.02])
    with pytest.raises(ValueError, match="outside the model"):
        pp.Traveltimes(gradient_model(2, 1.0), line)


@pytest.mark.parametrize(
    ("name", "fit", "held_out"), [("refrapy/field_example_02", 1.3, 4.5), ("koenigsee", 0.65, 1.6)]
)
def test_published_picks(data_dir, name, fit, held_out):
    tomo = pp.tomography(pp.io.read_picks(data_dir / "field" / f"{name}.sgt"), quiet=True)
    assert 1e3 * tomo.rms < fit and 1e3 * tomo.held_out_rms < held_out
