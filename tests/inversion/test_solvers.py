"""Adam and L-BFGS on problems whose answers are known, without waves."""

import pickle
import tracemalloc

import numpy as np
import pylops
import pyproximal
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pylops.optimization.basesolver import Solver
from pylops.optimization.callback import Callbacks
from scipy.optimize import lsq_linear, rosen, rosen_der

import pylops_probe as pp

SHAPE, NSHOTS = (8, 6), 6
SOLVERS = pytest.mark.parametrize("kind", [pp.Adam, pp.LBFGS])


class Linear:
    """Least squares in blocks of rows, which stand for shots."""

    dims = SHAPE

    def __init__(self, seed=0, gain=1.0):
        rng = np.random.default_rng(seed)
        self.true = 2000 + 100 * rng.standard_normal(SHAPE)
        self.blocks, self.gradients = gain * rng.standard_normal((NSHOTS, 40, self.true.size)), 0

    def value(self, x, shots=range(NSHOTS)):
        return 0.5 * np.sum((self.blocks[list(shots)] @ (x.ravel() - self.true.ravel())) ** 2)

    def value_and_grad(self, x, shots=range(NSHOTS)):
        self.gradients += 1
        A = np.vstack(self.blocks[list(shots)])
        return self.value(x, shots), (A.T @ (A @ (x.ravel() - self.true.ravel()))).reshape(x.shape)


def pairs(iteration):
    return sorted(np.random.default_rng(iteration).choice(NSHOTS, 2, replace=False))


def start(dtype="f8"):
    return np.full(SHAPE, 2000.0, dtype)


@SOLVERS
def test_bounded_least_squares_ends_where_scipy_does(kind):
    problem = Linear()
    A = np.vstack(problem.blocks)
    expected = lsq_linear(A, A @ problem.true.ravel(), (1920, 2090), tol=1e-14).x
    x, _, cost = kind(problem).solve(start(), niter=150, constraint=pyproximal.Box(1920, 2090))
    assert np.abs(x.ravel() - expected).max() < (3 if kind is pp.Adam else 1e-3) and cost[-1] < cost[0]
    assert (expected < 1920.001).any() and (expected > 2089.999).any()


def test_lbfgs_follows_a_curved_valley():
    class Valley:
        def value_and_grad(self, x):
            return rosen(x), rosen_der(x)

    x, _, cost = pp.LBFGS(Valley()).solve(np.array([-1.2, 1.0, 0.5]), niter=100)
    assert np.abs(x - 1).max() < 1e-5 and (np.diff(cost) <= 0).all()


@SOLVERS
@given(seed=st.integers(0, 99), dtype=st.sampled_from(["f4", "f8"]), tv=st.booleans(), smooth=st.booleans())
def test_every_iterate_is_feasible_in_place_and_in_the_model_s_precision(kind, seed, dtype, tv, smooth):
    problem, x0, mask = Linear(seed), start(dtype), np.random.default_rng(seed).random(SHAPE) < 0.8
    box = pp.masked_box(x0, 1950.1, 2040.3, mask=mask)
    solver = kind(problem)
    x = solver.setup(
        x0,
        constraint=pp.TVBall(SHAPE, 900, box=box) if tv else box,
        batches=pairs,
        preconditioner=pp.GaussianSmoothing(pp.Model(x0, 1.0), 0.4) if smooth else None,
    )
    for _ in range(5):
        assert solver.step(x) is x and x.dtype == dtype
        assert float(x.min()) >= 1950.1 and float(x.max()) <= 2040.3 and (x[~mask] == 2000).all()
        assert not tv or pp.total_variation(x) < 1.002 * 900
    assert problem.value(x) < problem.value(x0) and (x0 == 2000).all()
    arrays = [a for v in vars(solver.state).values() for a in (v if isinstance(v, list) else [v])]
    assert {a.dtype for a in arrays if isinstance(a, np.ndarray)} == {np.dtype(dtype)}


@pytest.mark.parametrize("kind", [pp.Adam, pp.LBFGS, pp.SPG])
def test_a_mask_holds_against_a_smoothing_and_flat_models_keep_their_neighbours(kind):
    mask = np.indices(SHAPE)[1] >= 2
    options = {"niter": 15, "mask": mask, "preconditioner": pp.GaussianSmoothing(pp.Model(start(), 1.0), 0.5)}
    x, flat = (kind(Linear()).solve(x0, **options)[0] for x0 in (start(), start().ravel()))
    assert (x[~mask] == 2000).all() and Linear().value(x) < 0.5 * Linear().value(start())
    np.testing.assert_allclose(flat, x.ravel(), rtol=1e-12)


@SOLVERS
@pytest.mark.parametrize("gain", [1e-12, 1e10])
def test_the_misfit_s_scale_changes_nothing_in_float32(kind, gain):
    unit, scaled = (kind(Linear(gain=g)).solve(start("f4"), niter=12, batches=pairs)[0] for g in (1, gain))
    assert np.linalg.norm(scaled - unit) < 1e-3 * np.linalg.norm(unit - 2000)


def test_adam_takes_one_gradient_a_step():
    problem = Linear()
    x, niter, _ = pp.Adam(problem).solve(start(), niter=80, batches=pairs)
    assert problem.gradients == niter == 80 and problem.value(x) < 1e-3 * problem.value(start())


@pytest.mark.parametrize("first_step", [0.3, 30.0])
@SOLVERS
def test_a_step_that_diverges_is_taken_back(kind, first_step):
    problem = Linear()
    x = kind(problem).solve(start(), niter=60, batches=pairs, first_step=first_step)[0]
    assert problem.value(x) < 0.01 * problem.value(start())


@SOLVERS
def test_a_region_without_finite_misfits_is_left_again(kind):
    class Walled(Linear):
        def value(self, x, shots=range(NSHOTS)):
            return super().value(x, shots) if np.abs(x - 2000).max() < 400 else np.nan

    x = kind(Walled()).solve(start(), niter=60, first_step=0.25)[0]
    assert Walled().value(x) < 0.01 * Walled().value(start())
    with pytest.raises(ValueError, match="not finite"):
        kind(Walled()).solve(start() + 500)


@SOLVERS
def test_a_pickled_state_goes_on_to_the_bit(kind):
    options = {"niter": 20, "batches": pairs, "constraint": pyproximal.Box(1900, 2100)}
    first, second = kind(Linear()), kind(Linear())
    x, state = pickle.loads(pickle.dumps((first.run(first.setup(start("f4"), **options), 9), first.state)))
    second.setup(x, **options)
    second.state, second.iiter = state, 9
    np.testing.assert_array_equal(second.run(x), kind(Linear()).solve(start("f4"), **options)[0])


@SOLVERS
def test_they_are_pylops_solvers(kind, capsys):
    class Three(Callbacks):
        def on_step_end(self, solver, x):
            self.stop = solver.iiter == 3

    solver = kind(Linear(), callbacks=[Three()])
    assert isinstance(solver, Solver) and solver.solve(start(), show=True)[1] == len(solver.history) == 3
    assert kind.__name__ in capsys.readouterr().out
    with pytest.raises(ValueError, match="preconditioner"):
        solver.setup(start(), preconditioner=pylops.Identity(3))


@SOLVERS
def test_memory_usage_bounds_what_they_hold(kind):
    weights = np.random.default_rng(0).random((300, 300), "f4") ** 4

    class Bowl:
        def value_and_grad(self, x):
            gradient = x - 1
            value = float(np.einsum("ij,ij,ij", gradient, gradient, weights)) / 2
            gradient *= weights
            return value, gradient

    x0, solver = np.full(weights.shape, 2, "f4"), kind(Bowl())
    tracemalloc.start()
    try:
        solver.solve(x0, niter=9, constraint=pyproximal.Box(0, 3))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.6 * solver.memory_usage() < peak < solver.memory_usage()
