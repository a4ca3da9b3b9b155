from types import SimpleNamespace

import numpy as np
import pyproximal
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pylops.optimization.callback import Callbacks, CostToInitialCallback
from pyproximal.optimization.primal import ProximalGradient
from scipy import optimize

from pylops_probe.inversion.constraints.smooth import SmoothTerm
from pylops_probe.inversion.constraints.tv import TVBall, total_variation
from pylops_probe.inversion.solvers.spg import SPG

START = np.ones(12)


class Rows:
    """Linear least squares with a row for each shot, and noise on the gradient that `draw` selects."""

    def __init__(self, seed=0, gain=1.0, unit=1.0, noise=0.0, residual=1.0):
        rng = np.random.default_rng(seed)
        self.A = rng.standard_normal((40, 12))
        self.truth = rng.uniform(0, 2, 12)
        self.b = self.A @ self.truth + residual * rng.standard_normal(40)
        self.gain, self.unit, self.noise = gain, unit, noise
        self.draw, self.calls, self.report = 0, [], SimpleNamespace(error=noise)

    def value_and_grad(self, x, shots=None):
        self.calls.append((x.tobytes(), shots and tuple(shots), self.draw))
        rows = slice(None) if shots is None else shots
        residual = self.A[rows] @ (x.ravel() / self.unit) - self.b[rows]
        blur = 1 + self.noise * np.random.default_rng(self.draw).standard_normal(12)
        gradient = self.gain / self.unit * blur * (self.A[rows].T @ residual)
        return self.gain * 0.5 * residual @ residual, gradient.reshape(x.shape)


@given(seed=st.integers(0, 999), scaled=st.booleans())
def test_box_solution_matches_scipy(seed, scaled):
    problem = Rows(seed)
    scaling = np.linspace(0.3, 3, 12) if scaled else None
    x, _, _ = SPG(problem).solve(START, niter=150, constraint=pyproximal.Box(0.6, 1.3), scaling=scaling)
    expected = optimize.lsq_linear(problem.A, problem.b, (0.6, 1.3), method="bvls").x
    np.testing.assert_allclose(x, expected, atol=1e-6)
    assert x.min() >= 0.6 and x.max() <= 1.3


def test_rosenbrock_is_solved_with_rises_on_the_way():
    problem = SimpleNamespace(value_and_grad=lambda x: (optimize.rosen(x), optimize.rosen_der(x)))
    x, _, cost = SPG(problem).solve([-1.2, 1.0], niter=500, memory=10)
    np.testing.assert_allclose(x, 1, atol=1e-6)
    rise = int(np.argmax(np.diff(cost) > 0)) + 1
    x, _, cost = SPG(problem).solve([-1.2, 1.0], niter=rise, memory=10)
    assert optimize.rosen(x) == cost.min() < cost[-1]
    assert (np.diff(SPG(problem).solve([-1.2, 1.0], niter=50, memory=1)[2]) <= 0).all()


def test_iterates_do_not_depend_on_units():
    plain = SPG(Rows()).solve(START, niter=6)[0]
    scaled = SPG(Rows(gain=1e-16, unit=1e-7)).solve(1e-7 * START, niter=6)[0]
    np.testing.assert_allclose(scaled / 1e-7, plain, rtol=1e-9)


def test_first_and_largest_step():
    solver = SPG(Rows())
    solver.solve(START, niter=2, first_step=0.01, max_step=0.1)
    assert [record.step for record in solver.history] == pytest.approx([0.01, 0.1], rel=0.02)


def test_an_exact_gradient_is_carried_to_the_next_iteration():
    problem = Rows()
    solver = SPG(problem)
    solver.solve(START, niter=10)
    assert len(problem.calls) == 1 + sum(record.trials for record in solver.history)
    assert len({x for x, _, _ in problem.calls}) == len(problem.calls)


def test_batches_compare_like_with_like_and_redraw():
    def batches(iteration):
        return np.random.default_rng(iteration).choice(40, 20, replace=False)

    problem = Rows(noise=0.5, residual=0)
    solver = SPG(problem)
    x, _, _ = solver.solve(START, niter=80, batches=batches)
    expected = [(tuple(batches(k)), k) for k, r in enumerate(solver.history) for _ in range(1 + r.trials)]
    assert [call[1:] for call in problem.calls] == expected
    assert all(record.misfit_after <= record.misfit for record in solver.history)
    np.testing.assert_allclose(x, problem.truth, atol=1e-3)


def test_poor_gradients_are_redrawn_and_still_converge():
    problem = Rows(noise=1.0, residual=0)
    x, _, _ = SPG(problem).solve(START, niter=200)
    np.testing.assert_allclose(x, problem.truth, atol=1e-2)


def test_failed_searches_keep_the_model_and_end_the_run():
    solver = SPG(SimpleNamespace(value_and_grad=lambda x: (x @ x, -x)))
    x, niter, _ = solver.solve(START, niter=50)
    np.testing.assert_array_equal(x, START)
    assert niter == 3 and all(record.step == 0 for record in solver.history)


def test_search_backs_away_from_nan():
    problem = SimpleNamespace(value_and_grad=lambda x: (x @ x if x.min() > -0.1 else np.nan, 2 * x))
    np.testing.assert_allclose(SPG(problem).solve(START, niter=20, first_step=30)[0], 0, atol=1e-9)


def test_pylops_callbacks_and_log(capsys):
    class Steps(Callbacks):
        count = 0

        def on_step_end(self, solver, x):
            self.count += 1

    steps = Steps()
    solver = SPG(Rows(residual=0), callbacks=[steps, CostToInitialCallback(1e-3)])
    _, niter, cost = solver.solve(START, niter=99, show=True)
    assert steps.count == niter == len(cost) - 1
    assert cost[-1] < 1e-3 * cost[0] <= cost[-2]
    assert f"Iterations = {niter}" in capsys.readouterr().out
    assert solver.memory_usage() == 1024 * solver.memory_usage(unit="KB") > START.nbytes


def test_spg_and_proximal_gradient_agree_on_a_tv_ball():
    problem = Rows()
    radius = 0.4 * total_variation(problem.truth.reshape(4, 3))
    ball = TVBall((4, 3), radius, box=pyproximal.Box(0.5, 1.2), tol=1e-8)
    theirs = ProximalGradient(SmoothTerm(problem), ball, START, tau=0.1, backtracking=True, niter=40)
    assert len(set(problem.calls)) == len(problem.calls)
    assert total_variation(theirs.reshape(4, 3)) == pytest.approx(radius)
    for scaling in (None, np.linspace(0.3, 3, 12)):
        ours = SPG(problem).solve(START, niter=40, constraint=ball, scaling=scaling)[0]
        np.testing.assert_allclose(ours, theirs, atol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraint": (0, 1)}, "PyProximal"),
        ({"batches": 3}, "callable"),
        ({"scaling": 0 * START}, "above zero"),
        ({"scaling": START, "constraint": pyproximal.EuclideanBall(0, 1)}, "only Box"),
        ({"niter": 2.5}, "niter"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        SPG(Rows()).solve(START, **options)
