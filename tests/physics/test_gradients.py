"""Jacobians and gradients with density, Q, tilt, topography, forces and geophones, all at once."""

import functools

import numpy as np
import pytest
import twin_general
from cases import allow_poor_gradients, assert_adjoint, coarse_misfit, distance, line, smooth_noise

import pylops_probe as pp
from pylops_probe.inversion.bands.coarse import Grid, coarsened

# A derivative is exact on any grid, and order 4 builds fastest.
pytestmark = [allow_poor_gradients, pytest.mark.filterwarnings("ignore:The grid has")]
ALL, SIZES = ("velocity", "density", "epsilon", "delta"), (60.0, 60.0, 0.02, 0.02)


@functools.cache
def everything(ndim=2):
    """In 2D the box grows and shrinks."""
    shape, aside = ((110, 44), ()) if ndim == 2 else ((14, 9, 16), (37.0,))
    noise = functools.partial(smooth_noise, shape)
    model = pp.Model(
        2000 + 100 * noise(0),
        (12.0, 11.0, 10.0)[:: 4 - ndim],
        density=2000 + 400 * noise(1),
        q=40 + 20 * noise(2),
        epsilon=0.2 + 0.05 * noise(3),
        delta=0.05 + 0.05 * noise(4),
        tilt=0.3 + 0.4 * noise(5),
        azimuth=noise(6) if ndim == 3 else None,
        surface=14 + 12 * smooth_noise(shape[:-1], 7),
    )
    far = model.extent[0][1]
    sources, spread = (
        line([0.3 * far, 0.33 * far], *aside, [31.0, 93.0]),
        line(far * np.linspace(0, 0.6, 6), *aside, 33.0),
    )
    wavelet, directions = (
        pp.ricker(14, 120 if ndim == 2 else 36, 0.004),
        np.random.default_rng(0).normal(size=(8, ndim)),
    )
    directions[1::2] = 0
    directions[0] *= 30  # a length does not count
    wavelets = [[wavelet, np.roll(wavelet, 3) / 20]]
    survey = pp.Survey(
        [sources],
        spread,
        wavelets,
        0.004,
        source_direction=[directions[:2]],
        receiver_direction=directions[2:],
    )
    F = pp.Modeling(
        model, survey, vmax=2300, free_surface=True, space_order=4, absorbing_cells=8, dtype="float64"
    )
    x = np.stack([model.vp, model.density, model.epsilon, model.delta])
    return F, x, modelled(F, x + [size * noise(8 + k, 1.0) for k, size in enumerate(SIZES)])


def modelled(F, x):
    """By a new `Modeling`, as a user would check."""
    return F.replace(model=F.model.replace(vp=x[0], density=x[1], epsilon=x[2], delta=x[3]))()


def weighted(F):
    """Geophones record a millionth of the pressure."""
    return np.where(F.survey.receiver_direction.any(axis=1), 4e6, 1.0)[:, None]


@pytest.mark.parametrize(
    ("ndim", "storage"),
    [(2, pp.FullStorage()), (2, pp.AlignedProbes()), (2, pp.PackedSnapshots()), (3, pp.FullStorage())],
    ids=repr,
)
def test_dottest(ndim, storage):
    F, x, data = everything(ndim)
    J, rng = F.jacobian(storage=storage, parameter=ALL), np.random.default_rng(0)
    traces = rng.standard_normal(data.shape) * weighted(F)
    image = J.H @ traces
    for which in [[0], [1], [2], [3]] if ndim == 2 else [[0, 1, 2, 3]]:
        change = np.zeros_like(x)
        change[which] = [SIZES[k] * rng.standard_normal(F.model.shape) for k in which]
        assert np.vdot(J @ change, traces) == pytest.approx(np.vdot(change, image), rel=1e-10, abs=0)


@pytest.mark.parametrize("ndim", [2, 3])
def test_data_equal_the_numpy_twins(ndim):
    F = everything(ndim)[0].replace(moving_box=False)
    assert max(map(distance, F(), twin_general.data(F))) < 1e-9


def test_the_wavelet_operator_is_matched_and_gives_the_data():
    F = everything()[0]
    W = F.wavelet_operator()
    assert distance(W @ F.survey.wavelet, F()) < 1e-12
    assert_adjoint(W)


@pytest.mark.parametrize(("ndim", "which"), [*((2, [k]) for k in range(4)), (3, [0, 1, 2, 3])], ids=str)
def test_taylor(ndim, which):
    F, x, _ = everything(ndim)
    change, gain = np.zeros_like(x), weighted(F)
    change[which] = [SIZES[k] * smooth_noise(F.model.shape, 20 + k, 1.0) for k in which]
    base, slope = F(), F.jacobian(storage=pp.FullStorage(), parameter=ALL) @ change
    rests = [np.linalg.norm(gain * (modelled(F, x + h * change) - base - h * slope)) for h in (0.02, 0.002)]
    assert rests[0] / rests[1] == pytest.approx(100, rel=0.05)


def test_the_misfits_gradient_and_its_reported_error():
    F, x, data = everything()
    probed, exact = (
        pp.Misfit(F, data, storage=storage, parameter=ALL) for storage in (None, pp.FullStorage())
    )
    gradient, change = (
        exact.value_and_grad(x)[1],
        1e-3 * np.array([s * smooth_noise(F.model.shape, 3) for s in SIZES]),
    )
    slope = (exact.value(x + change) - exact.value(x - change)) / 2
    assert np.vdot(gradient, change) == pytest.approx(slope, rel=1e-5, abs=0)
    worst = max(map(distance, probed.value_and_grad(x)[1], gradient))
    assert worst < 0.05
    assert 0.4 < probed.report.error / worst < 2.5
    assert not gradient[..., 0].any()  # the air


@functools.cache
def marine():
    vp = np.where(np.arange(50) < 8, 1500, 1800 + 12 * np.arange(50) + 80 * smooth_noise((80, 50)))
    survey = pp.Survey(
        line([200, 600], 22.0), line(np.arange(0, 790, 20), 41.0), pp.ricker(12, 170, 0.004), 0.004
    )
    return pp.Modeling(pp.Model(vp, 10.0, density="gardner"), survey, vmax=2700)


def test_gardners_density_and_its_chain_rule():
    F = marine()
    vp, rock = F.model.vp, np.arange(50) >= 8
    fixed = F.replace(model=F.model.replace(density=np.where(rock, 310 * vp**0.25, 1000)))
    assert distance(fixed(), F()) < 2e-3
    change = 5 * smooth_noise(vp.shape, 1, 1.0)
    slope = (F(vp + change) - F(vp - change)) / 2
    assert distance(F.jacobian(storage=pp.Snapshots()) @ change, slope) < 0.02
    assert distance(fixed.jacobian(storage=pp.Snapshots()) @ change, slope) > 0.03


def test_fwi_finds_velocity_and_density_within_their_bounds(tmp_path):
    F, rock = marine(), np.broadcast_to(np.arange(50) >= 8, (80, 50))
    start = F.model.replace(density=np.where(rock, 2000.0, 1000.0))
    x, z = np.indices(start.shape)
    bumps = [np.exp(-((x - at) ** 2 + (z - 24) ** 2) / 12) for at in (28, 52)]
    true = start.replace(vp=start.vp + 150 * bumps[0], density=start.density + 250 * bumps[1])
    F, data = F.replace(model=start), F.replace(model=true)()
    options = {
        "parameter": ("velocity", "density"),
        "bounds": {"density": (1000, 2100)},
        "mask": rock,
        "quiet": True,
    }
    result = pp.fwi(F, data, passes=20, checkpoint=tmp_path / "run.npz", **options)
    assert 1 - result.fit.explained_after < 0.1 * (1 - result.fit.explained_before)
    found = result.model
    assert (found.vp - start.vp)[28, 24] > 40 and 2030 < found.density[52, 24] <= found.density.max() <= 2100
    np.testing.assert_array_equal(found.density[~rock], 1000)
    again = pp.fwi(F, data, passes=20, checkpoint=tmp_path / "run.npz", resume=True, **options)
    np.testing.assert_array_equal(again.model.density, found.density)
    with pytest.raises(ValueError, match="differ: density"):
        G = F.replace(model=start.replace(density=start.density + 1))
        pp.fwi(G, data, passes=20, checkpoint=tmp_path / "run.npz", resume=True, **options)


@pytest.mark.parametrize("method", ["adam", "lbfgs"])
def test_fwi_keeps_delta_below_epsilon(method):
    F, x, _ = everything()
    start, data = (
        F.model.replace(epsilon=0.0, delta=0.0),
        modelled(F, x * np.reshape([1, 1, 0.1, 0.1], (4, 1, 1))),
    )
    result = pp.fwi(
        F.replace(model=start),
        data,
        passes=5,
        parameter=ALL,
        method=method,
        storage=pp.FullStorage(),
        quiet=True,
    )
    found = result.model
    assert (found.delta <= found.epsilon).all() and found.epsilon.min() >= 0 and found.epsilon.max() > 0.003
    assert result.fit.explained_after > result.fit.explained_before


@pytest.mark.parametrize("parameter", ["velocity", ("squared_slowness", "density")], ids=str)
def test_the_gradient_comes_back_from_a_coarse_grid(parameter):
    F, x = marine(), marine().model.vp
    if parameter != "velocity":
        F = F.replace(model=F.model.replace(density=2000 + 300 * smooth_noise(x.shape, 4, 4.0)))
        x = np.stack([x**-2, F.model.density])
    data, coarse = (
        F(F.model.vp + 60 * smooth_noise((80, 50), 1)),
        coarsened(F, Grid((54, 34), 12), F.model.vp),
    )
    misfit = coarse_misfit(
        F,
        coarse,
        data,
        parameter=parameter,
        mask=np.ones((80, 50), bool),
        data_operator=None,
        storage=pp.Snapshots(),
    )
    gradient = misfit.value_and_grad(x)[1]
    for part in np.ndindex(x.shape[:-2]):
        change = np.zeros_like(x)
        change[part] = 2e-3 * x[part] * gradient[part] / np.abs(gradient[part]).max() * (np.arange(50) > 12)
        slope = (misfit.value(x + change) - misfit.value(x - change)) / 2
        assert np.vdot(gradient, change) == pytest.approx(slope, rel=0.05, abs=0)


def test_torch_takes_a_stack():
    torch = pytest.importorskip("torch")
    from pylops_probe.torch import TorchModeling

    F, x, data = everything()
    point = torch.tensor(x, requires_grad=True)
    (0.5 * (TorchModeling(F, parameter=ALL)(point) - torch.tensor(data)).square().sum()).backward()
    assert (
        max(map(distance, point.grad.numpy(), pp.Misfit(F, data, parameter=ALL).value_and_grad(x)[1])) < 1e-9
    )
