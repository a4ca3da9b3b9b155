"""The Jacobian as a linear operator, and as the derivative of modelling."""

import numpy as np
import pylops
import pytest
from cases import (
    KINDS,
    RANK,
    STORAGES,
    allow_poor_gradients,
    assert_adjoint,
    count_propagations,
    distance,
    small,
    smooth_noise,
)
from scipy.sparse.linalg import svds

import pylops_probe as pp

pytestmark = allow_poor_gradients


@pytest.mark.parametrize("free_surface", [False, True])
@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("storage", STORAGES, ids=repr)
def test_dottest(storage, ndim, free_surface):
    F, data = small(ndim, free_surface)
    J = F.jacobian(storage=storage, data=data)
    assert (J.dims, J.dimsd) == (F.model.shape, data.shape)
    assert_adjoint(J)


@pytest.mark.parametrize("parameter", ["velocity", "squared_slowness"])
@pytest.mark.parametrize("edges_only", [False, True])
@pytest.mark.parametrize("case", [(2, False), (2, True), (3, True)], ids=str)
def test_taylor_remainder_is_of_second_order(case, edges_only, parameter):
    F, _ = small(*case)
    power = 1 if parameter == "velocity" else -2
    x = F.model.vp**power
    dx = x * np.random.default_rng(0).uniform(-1, 1, x.shape)
    if edges_only:
        dx[(slice(1, -1),) * x.ndim] = 0
    born, data = F.jacobian(x, storage=pp.FullStorage(), parameter=parameter) @ dx, F()
    rest = [np.linalg.norm(F((x + h * dx) ** (1 / power)) - data - h * born) for h in (1e-3, 1e-4, 1e-5)]
    np.testing.assert_allclose(-np.diff(np.log10(rest)), 2, atol=0.02)


@pytest.mark.parametrize("storage", KINDS, ids=repr)
def test_squared_slowness_follows_the_chain_rule(storage):
    F, data = small()
    vp = F.model.vp
    J = F.jacobian(vp**-2, storage=storage, data=data, parameter="squared_slowness")
    assert distance(J.H @ data, -(vp**3) / 2 * (F.jacobian(storage=storage, data=data).H @ data)) < 1e-9
    assert_adjoint(J)


@pytest.mark.parametrize("storage", [pp.Snapshots(), pp.QRProbes(RANK), pp.AlignedProbes(RANK)], ids=repr)
def test_unmatched_pair_has_the_exact_forward_and_the_same_adjoint(storage):
    F, data = small()
    dv, J = smooth_noise(F.model.shape), F.jacobian(storage=storage, data=data, matched=False)
    assert distance(J @ dv, F.jacobian(storage=pp.FullStorage()) @ dv) < 1e-12
    np.testing.assert_array_equal(J.H @ data, F.jacobian(storage=storage, data=data).H @ data)


@pytest.mark.parametrize("storage", STORAGES, ids=repr)
def test_uneven_shots_equal_the_stack_of_single_shots(storage):
    F, data = small(2, True)
    gathers, dv, order = F.survey.split(data), smooth_noise(F.model.shape).ravel(), [2, 0, 1]
    J = F.jacobian(storage=storage, data=data, shots=order)
    stack = pylops.VStack([F.jacobian(storage=storage, data=data, shots=[shot]) for shot in order])
    y = np.vstack([gathers[shot] for shot in order]).ravel()
    assert distance(J @ dv, stack @ dv) < 1e-12
    assert distance(J.H @ y, stack.H @ y) < 1e-12


def test_later_changes_to_its_inputs_and_results_do_not_reach_it():
    F, data = small()
    vp = F.model.vp.copy()
    J = F.jacobian(vp, storage=pp.QRProbes(RANK), data=data, keep=0)
    first = J.H @ data
    expected = first.copy()
    vp += 50
    first[:] = 0
    np.testing.assert_array_equal(J.H @ data, expected)


@pytest.mark.parametrize("storage", [pp.FullStorage(), pp.QRProbes(RANK), pp.AlignedProbes(RANK)], ids=repr)
def test_a_kept_source_wavefield_gives_the_same_result_in_one_propagation(storage, monkeypatch):
    F, data = small()
    dv, propagations = smooth_noise(F.model.shape), count_propagations(monkeypatch)
    results = []
    for keep, per_shot in ((0, 2), ("1GB", 1)):
        J = F.jacobian(storage=storage, data=data, keep=keep)
        J.H @ data
        propagations.clear()
        results.append((J @ dv, J.H @ data))
        assert len(propagations) == 2 * 3 * per_shot
    for fresh, kept in zip(*results, strict=True):
        assert distance(kept, fresh) < 1e-13


def test_kept_source_wavefields_respect_the_budget(monkeypatch):
    F, data = small()
    one = F.plan(pp.Snapshots()).storage_bytes
    J = F.jacobian(storage=pp.Snapshots(), keep=int(2.1 * one))
    J.H @ data
    propagations = count_propagations(monkeypatch)
    J.H @ data
    assert len(propagations) == 1 + 1 + 2
    assert J._born.kept_bytes <= 2.1 * one
    # The shot that is not kept holds a third source wavefield beside the two that are.
    assert J.report.peak_bytes >= J._born.kept_bytes + F.plan(pp.Snapshots(), shots=[2]).storage_bytes


def test_kept_illumination_counts_toward_the_budget():
    F, _ = small()
    budget = 3 * F.plan(pp.Snapshots()).storage_bytes
    J = F.jacobian(storage=pp.Snapshots(), keep=budget)
    J.illumination()
    assert 0 < sum(kept.store.nbytes + kept.illumination.nbytes for kept in J._born.kept.values()) <= budget


def test_lsqr_fits_born_data():
    F, _ = small()
    J = F.jacobian(storage=pp.AlignedProbes(RANK))
    born = (J @ smooth_noise(F.model.shape)).ravel()
    assert distance(J @ pylops.lsqr(J, born, niter=20)[0], born) < 0.05


def test_zero_in_gives_zero_out():
    F, data = small()
    J = F.jacobian(storage=pp.AlignedProbes(RANK))
    assert not (J @ np.zeros(J.dims)).any()
    assert not (J.H @ np.zeros_like(data)).any()
    assert J.report.error == 0


@pytest.mark.parametrize("kind", ["jacobian", "wavelet_operator"])
def test_columns_complex_vectors_and_scipy(kind):
    A, rng = getattr(small()[0], kind)(shots=[0]), np.random.default_rng(0)
    for apply, size in ((A.matvec, A.shape[1]), (A.rmatvec, A.shape[0])):
        a, b = rng.standard_normal((2, size))
        np.testing.assert_array_equal(apply(a[:, None]), apply(a)[:, None])
        assert np.allclose(apply(a + 1j * b), apply(a) + 1j * apply(b), rtol=1e-12, atol=0)
    left, (value,), right = svds(A, k=1, tol=1e-3, v0=np.ones(min(A.shape)))
    assert distance(A.matvec(right[0]), value * left[:, 0]) < 0.01


@pytest.mark.parametrize("solver", ["cgls", "lsqr", "ista", "fista"])
def test_pylops_solvers_and_their_callbacks(solver):
    J, seen = small()[0].jacobian(storage=pp.AlignedProbes(RANK), shots=[0]), []
    born = (J @ smooth_noise(J.dims)).ravel()
    sparse = {"eps": 0, "tol": 0, "eigsdict": {"niter": 20, "tol": 0.1, "ncv": 4}}
    options = {"cgls": {"tol": 0}, "lsqr": {}}.get(solver, sparse)
    x = getattr(pylops, solver)(J, born, niter=5, callback=lambda x: seen.append(x.copy()), **options)[0]
    assert len(seen) == 5 and distance(J @ x.ravel(), born) < 0.7
