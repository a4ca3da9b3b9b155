"""The compiled kernels against plain NumPy."""

import numpy as np
import pylops
import pytest
from cases import RANK, allow_poor_gradients, distance, small
from twin import Twin

import pylops_probe as pp

pytestmark = allow_poor_gradients


@pytest.fixture(scope="module", params=[(2, False), (2, True), (3, False), (3, True)], ids=str)
def problem(request):
    F, data = small(*request.param)
    F = F.replace(moving_box=False)
    return F, data, Twin(F, 0), data[F.survey.rows(0)]


def test_data(problem):
    F, _, twin, _ = problem
    assert distance(F(shots=[0]), twin.data()) < 1e-12


def test_unprobed_gradient(problem):
    F, _, twin, gather = problem
    J = F.jacobian(storage=pp.FullStorage(), shots=[0])
    assert distance(J.H @ gather, twin.gradient(gather)) < 1e-11


@pytest.mark.parametrize("storage", [pp.QRProbes(RANK), pp.AlignedProbes(RANK)], ids=repr)
def test_probed_gradient(problem, storage):
    F, data, twin, gather = problem
    J = F.jacobian(storage=storage, data=data, shots=[0])
    image = J.H @ gather
    assert distance(image, twin.gradient(gather, J._born.kept[0].store)) < 1e-11


@pytest.mark.parametrize("free_surface", [False, True])
@pytest.mark.parametrize("ndim", [2, 3])
def test_thin_probes(ndim, free_surface):
    F, _ = small(ndim, free_surface)
    if ndim == 3:  # wide enough for columns to be left out beyond the source's own
        F = F.replace(model=pp.Model(np.pad(F.model.vp, [(0, 10), (0, 13), (0, 0)], "edge"), F.model.spacing))
    F = F.replace(moving_box=False)
    gather = F(F.model.vp + 50, shots=[0])
    J = F.jacobian(storage=pp.AlignedProbes(memory=F.plan(pp.AlignedProbes(12)).peak_bytes), shots=[0])
    image, store = J.H @ gather, J._born.kept[0].store
    for columns, cells in zip(store.nodes, store.box.shape[1:], strict=True):
        assert len(columns) < cells - 3
    assert distance(image, Twin(F, 0).gradient(gather, store)) < 5e-4  # the rounding to 16 bits


def test_condition_on_reduced_fields_equals_probing_the_conditioned_snapshots(problem):
    """Equation 5 of the paper."""
    F, data, twin, gather = problem
    shape, interior = F.model.shape, twin.mesh.interior.slices
    A, B = pylops.FirstDerivative(shape, axis=0), pylops.SecondDerivative(shape, axis=-1)
    J = F.jacobian(storage=pp.QRProbes(RANK), data=data, shots=[0], imaging=[(A, B)])
    image = J.H @ gather

    steps = twin.time.stored_steps(True)
    Q = J._born.kept[0].store.table[0, steps]
    u = np.tensordot(Q.T, [A @ field[interior].T for field in twin.scattering[steps]], 1)
    v = np.tensordot(Q.T, [B @ field[interior].T for field in twin.adjoint(gather, True)[steps]], 1)
    correlation = np.pad(twin.time.stride * (u * v).sum(axis=0).T, twin.padding)
    assert distance(image, twin.in_velocity(correlation)) < 1e-11
