import subprocess
import sys

import numpy as np
import pylops
import pytest

import pylops_probe as pp
from pylops_probe.propagation.propagator import Propagation

torch = pytest.importorskip("torch")
from pylops_probe.torch import TorchModeling  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::pylops_probe.PoorGradientWarning")

x, z = np.ogrid[:40, :30]
START = np.full((40, 30), 2000.0)
BLOB = np.exp(-((x - 20) ** 2 + (z - 15) ** 2) / 30)
TRUE = START + 150 * BLOB


@pytest.fixture(scope="module")
def F():
    receivers = np.column_stack([np.linspace(10, 380, 12), np.full(12, 270.0)])
    sources = [[60.0, 20.0], [200.0, 20.0], [330.0, 20.0]]
    survey = pp.Survey(sources, receivers, pp.ricker(15.0, 100, 0.004), 0.004)
    return pp.Modeling(pp.Model(START, spacing=(10.0, 10.0)), survey, dtype="float64", absorbing_cells=12)


@pytest.fixture(scope="module")
def data(F):
    return F(TRUE)


@pytest.fixture
def propagations(monkeypatch):
    made, original = [], Propagation.__init__

    def counted(self, *args, **kwargs):
        made.append(1)
        original(self, *args, **kwargs)

    monkeypatch.setattr(Propagation, "__init__", counted)
    return made


def loss(module, vp, data, shots=None):
    return 0.5 * (module(vp, shots=shots) - torch.tensor(data)).square().sum()


def distance(a, b):
    return np.linalg.norm(np.asarray(a) - b) / np.linalg.norm(b)


@pytest.mark.parametrize("keep", [0, "1GB"])
@pytest.mark.parametrize("storage", [pp.AlignedProbes(8), pp.QRProbes(8), pp.Checkpointing(4)], ids=repr)
@pytest.mark.parametrize("parameter", ["velocity", "squared_slowness"])
def test_value_and_gradient_are_the_misfits(F, data, storage, parameter, keep):
    point = START if parameter == "velocity" else START**-2
    module = TorchModeling(F, storage=storage, data=torch.tensor(data), parameter=parameter, keep=keep)
    misfit = pp.Misfit(F, data, storage=storage, parameter=parameter)
    module.redraw()
    misfit.redraw()
    vp = torch.tensor(point, requires_grad=True)
    value = loss(module, vp, data)
    value.backward()
    expected, gradient = misfit.value_and_grad(point)
    assert value.item() == pytest.approx(expected, rel=1e-10)
    assert distance(vp.grad, gradient) < 1e-10
    assert module.report.error == pytest.approx(misfit.report.error)
    assert loss(module, vp.detach(), data).item() == pytest.approx(expected, rel=1e-10)


def test_gradient_of_a_composed_loss_matches_finite_differences(F):
    module = TorchModeling(F, storage=pp.FullStorage())

    def objective(height):
        return (
            (10 * module(torch.tensor(START) + height * torch.tensor(BLOB), shots=[2, 0]))
            .tanh()
            .square()
            .sum()
        )

    height = torch.tensor(50.0, dtype=torch.float64, requires_grad=True)
    objective(height).backward()
    assert height.grad.item() == pytest.approx((objective(50.01) - objective(49.99)).item() / 0.02, rel=1e-5)


def test_propagations_for_each_shot(F, data, propagations):
    storage, vp = pp.AlignedProbes(8), torch.tensor(START, requires_grad=True)
    one = F.plan(storage).storage_bytes
    for keep, expected in [("1GB", 6), (one, 8), (0, 9)]:
        propagations.clear()
        loss(TorchModeling(F, storage=storage, keep=keep), vp, data).backward()
        assert len(propagations) == expected
    propagations.clear()
    with torch.no_grad():
        assert not TorchModeling(F)(vp).requires_grad
    assert len(propagations) == 3


def test_backward_frees_the_source_wavefields_and_can_be_repeated(F):
    vp = torch.tensor(START, requires_grad=True)
    modelled = TorchModeling(F, storage=pp.AlignedProbes(8))(vp)
    assert len(modelled.grad_fn.born.kept) == 3
    (first,) = torch.autograd.grad(modelled.square().sum(), vp, retain_graph=True)
    assert not modelled.grad_fn.born.kept
    with torch.no_grad():
        vp += 100  # the graph holds its own copy of the model
    assert torch.equal(torch.autograd.grad(modelled.square().sum(), vp)[0], first)


def test_result_follows_the_inputs_dtype_shape_and_shots(F):
    vp = torch.tensor(START, dtype=torch.float32).ravel().requires_grad_()
    modelled = TorchModeling(F, storage=pp.AlignedProbes(8))(vp, shots=torch.tensor([2, 0]))
    modelled.sum().backward()
    assert (modelled.dtype, vp.grad.dtype, vp.grad.shape) == (torch.float32, torch.float32, vp.shape)
    assert distance(modelled.detach(), F(START, shots=[2, 0])) < 1e-6


def test_jvp_is_born_modelling_and_second_derivatives_raise(F):
    module, vp, change = (
        TorchModeling(F, storage=pp.AlignedProbes(8)),
        torch.tensor(START),
        torch.tensor(BLOB),
    )
    with torch.autograd.forward_ad.dual_level():
        forward = torch.autograd.forward_ad.unpack_dual(
            module(torch.autograd.forward_ad.make_dual(vp, change))
        )
    for tangent in (forward.tangent, torch.autograd.functional.jvp(module, vp, change)[1]):
        assert distance(tangent, (F(START + BLOB / 100) - F(START - BLOB / 100)) * 50) < 1e-4
    for second in (torch.autograd.functional.hvp, torch.autograd.functional.vhp):
        with pytest.raises(NotImplementedError, match="no second derivatives"):
            second(lambda x: module(x).square().sum(), vp, change)


def test_pylops_torch_operator(F, data):
    J = F.jacobian(storage=pp.AlignedProbes(8))
    dv = torch.tensor(BLOB.ravel(), requires_grad=True)
    born = pylops.TorchOperator(J).apply(dv)
    born.backward(torch.tensor(data.ravel()))
    np.testing.assert_array_equal(born.detach(), J @ BLOB.ravel())
    np.testing.assert_array_equal(dv.grad, J.H @ data.ravel())


def test_adam_inversion(F, data):
    module = TorchModeling(F, storage=pp.AlignedProbes(8))
    vp = torch.tensor(START, requires_grad=True)
    optimiser, values = torch.optim.Adam([vp], lr=5.0), []
    for _ in range(20):
        optimiser.zero_grad()
        value = loss(module, vp, data) / np.sum(data**2) * 1e4
        value.backward()
        optimiser.step()
        values.append(value.item())
    assert values[-1] < 0.2 * values[0]
    assert vp[20, 15] > 2030


def test_bad_input(F, data):
    for call, message in [
        (lambda: TorchModeling(data), "takes a pp.Modeling"),
        (lambda: TorchModeling(F, storage=pp.QRProbes(8)), "pass data="),
        (lambda: TorchModeling(F, parameter="slowness"), "parameter must be"),
        (lambda: TorchModeling(F, keep="much"), "keep must be"),
        (lambda: TorchModeling(F)(START), "must be a torch.Tensor"),
        (lambda: TorchModeling(F)(torch.tensor(START).half()), "float32 or float64"),
        (lambda: TorchModeling(F)(torch.tensor(START.T)), "transposed"),
        (lambda: TorchModeling(F)(torch.tensor(2 * START, requires_grad=True)), "above vmax"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_the_package_works_without_torch():
    script = """
import importlib.machinery, sys
find = importlib.machinery.PathFinder.find_spec
importlib.machinery.PathFinder.find_spec = lambda name, *rest: None if name == "torch" else find(name, *rest)
import pylops_probe
assert "pylops_probe.torch" not in sys.modules
print("imported")
import pylops_probe.torch
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout == "imported\n"
    assert "ImportError: pylops_probe.torch needs PyTorch" in run.stderr


def test_the_hessian_at_the_true_model_is_gauss_newtons_and_other_second_derivatives_raise(F):
    module, vp = TorchModeling(F, storage=pp.FullStorage()), torch.tensor(F.model.vp)
    data, spike = module(vp), torch.zeros_like(vp)
    spike[15, 12] = 100
    J = F.jacobian(storage=pp.FullStorage())
    expected = J.H @ (J @ spike.numpy())
    for product in (torch.autograd.functional.hvp, torch.autograd.functional.vhp):
        found = product(lambda v: 0.5 * (module(v) - data).square().sum(), vp, spike)[1]
        assert np.linalg.norm(found.numpy() - expected) < 1e-4 * np.linalg.norm(expected)
        with pytest.raises(NotImplementedError, match="no second derivatives"):
            product(lambda v: module(v).square().sum(), vp, spike)
    point = vp.clone().requires_grad_()
    tangent = torch.autograd.functional.jvp(module, point, spike, create_graph=True)[1]
    with pytest.raises(NotImplementedError, match="no second derivatives"):
        tangent.square().sum().backward()


def test_torch_func_is_refused_by_name(F):
    with pytest.raises(NotImplementedError, match=r"torch\.func"):
        torch.func.grad(lambda v: TorchModeling(F)(v).square().sum())(torch.tensor(F.model.vp))
