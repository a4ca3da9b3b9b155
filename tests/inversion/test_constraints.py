import pickle

import numpy as np
import pylops
import pyproximal
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pylops_probe.inversion.constraints.bounds import masked_box
from pylops_probe.inversion.constraints.projection import project
from pylops_probe.inversion.constraints.tv import TVBall, total_variation

GRIDS = [((9, 7), (10.0, 25.0)), ((5, 4, 6), (20.0, 10.0, 5.0))]


def rough(shape, seed=0):
    layers = 2000 + 800 * (np.arange(shape[-1]) > shape[-1] // 2)
    return layers + 200 * np.random.default_rng(seed).standard_normal(shape)


def gradient(shape, spacing):
    return pylops.Gradient(shape, sampling=spacing, kind="forward")


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
def test_total_variation_matches_pylops(shape, spacing):
    x = rough(shape)
    slopes = (gradient(shape, spacing) @ x.ravel()).reshape(len(shape), -1)
    assert total_variation(x, spacing=spacing) == pytest.approx(np.linalg.norm(slopes, axis=0).sum())


@pytest.mark.parametrize("case", ["ball", "box", "metric"])
@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
def test_projection_matches_a_convex_solver(shape, spacing, case):
    cp = pytest.importorskip("cvxpy")
    y = rough(shape) / 1000
    radius = 0.5 * total_variation(y, spacing=spacing)
    mask = np.broadcast_to(np.arange(shape[-1]) > 0, shape)
    box = None if case == "ball" else masked_box(np.full(y.size, 1.5), 2.05, 2.6, mask=mask)
    scaling = np.random.default_rng(1).uniform(0.05, 1, y.size) if case == "metric" else None

    x = cp.Variable(y.size)
    slopes = cp.reshape(gradient(shape, spacing).todense() @ x, (len(shape), y.size), order="C")
    sets = [cp.sum(cp.norm(slopes, axis=0)) <= radius] + ([x >= box.lower, x <= box.upper] if box else [])
    weights = 1 if scaling is None else scaling**-0.5
    cp.Problem(cp.Minimize(cp.sum_squares(cp.multiply(weights, x - y.ravel()))), sets).solve(cp.CLARABEL)

    for options, accuracy in [({}, 1e-2), ({"tol": 1e-7, "niter": 20000}, 2e-4)]:
        ours = project(TVBall(shape, radius, spacing=spacing, box=box, **options), y.flatten(), scaling)
        assert np.linalg.norm(ours - x.value) < accuracy * np.linalg.norm(y.ravel() - x.value)


@given(seed=st.integers(0, 999), share=st.floats(0.3, 1.5), unit=st.sampled_from([1, 1e-10]))
def test_projection_is_in_the_set_and_stays_there(seed, share, unit):
    y, start = unit * rough((12, 10), seed), np.full((12, 10), unit * 2100.1)
    mask = np.random.default_rng(seed).random(y.shape) > 0.05
    box = masked_box(start, 1900.3 * unit, 2700.7 * unit, mask=mask)
    ball = pickle.loads(pickle.dumps(TVBall(y.shape, share * total_variation(y), box=box)))
    x = ball.prox(y, 1.0)
    assert x.min() >= 1900.3 * unit and x.max() <= 2700.7 * unit
    np.testing.assert_array_equal(x[~mask], start[~mask])
    assert ball(x) and not ball(y)
    np.testing.assert_array_equal(ball.prox(x, 1.0), x)


def test_an_unreachable_radius_warns_and_keeps_the_box():
    start = np.tile(np.linspace(0, 1, 8), (6, 1))
    box = masked_box(start, 0, 1, mask=(start > 0) & (start < 1))
    with pytest.warns(UserWarning, match="above the radius"):
        assert box(TVBall(start.shape, 1.0, box=box, niter=50).prox(start, 1.0))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: TVBall((4, 4), 0), "radius"),
        (lambda: TVBall(16, 1), "dims"),
        (lambda: TVBall((4, 4), 1, spacing=(1, 1, 1)), "spacing"),
        (lambda: TVBall((4, 4), 1, box=(0, 1)), "pyproximal.Box"),
        (lambda: TVBall((4, 4), 1, box=pyproximal.Box(2, 1)), "above the upper"),
        (lambda: TVBall((4, 4), 1, box=pyproximal.Box(np.eye(4), np.eye(4))), "Raise the radius"),
        (lambda: TVBall((4, 4), 1).prox(np.ones(5), 1), "shape"),
        (lambda: masked_box(np.ones(4), 0, 1, mask=np.full(4, 0.5)), "boolean"),
        (lambda: total_variation(np.ones(4)), "reshape"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
