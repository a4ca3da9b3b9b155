"""Stencils that are fitted to the wavelet, on cells too wide for Taylor's."""

import exact
import numpy as np
import pytest
from cases import distance, line
from hypothesis import given, settings
from hypothesis import strategies as st

import pylops_probe as pp
from pylops_probe.grid.mesh import HALO, Mesh
from pylops_probe.grid.spectrum import waves_of
from pylops_probe.physics import density, dispersion, flux, pml, stencil

DT = 0.004


def hertz_for(order, spacing=exact.STEP):
    """The Ricker frequency for which cells of `spacing` are the coarsest."""
    return (
        10 * dispersion.coarsest_spacing(waves_of(pp.ricker(10, 400, DT), DT, exact.SPEED), order) / spacing
    )


@pytest.mark.parametrize("order", [8, 12])
def test_the_coarsest_spacing_keeps_its_promise_after_30_wavelengths(order):
    hertz = hertz_for(order, 20.0)
    wavelet, far = pp.ricker(hertz, int(34 / hertz / DT), DT), 30 * exact.SPEED / hertz
    source, receivers = np.array([107.0, 611.0]), np.array([(107 + far, 603.0), (107 + far, 900.0)])
    model = pp.Model(np.full((int(far / 20) + 15, 70), exact.SPEED, "f4"), 20.0)
    survey, truth = pp.Survey([source], receivers, wavelet, DT), exact.green(receivers - source, wavelet)
    fitted, taylor = (
        exact.worst(pp.Modeling(model, survey, space_order=order, stencil=name)(), truth)
        for name in ("fitted", "taylor")
    )
    assert fitted < 0.025
    assert taylor > 0.08


@pytest.mark.parametrize(
    ("wave", "options", "limit"),
    [
        (exact.uniform_density, {}, 0.005),
        (exact.density_step, {}, 0.06),
        (exact.constant_q, {}, 0.015),
        (exact.ellipse, {}, 0.005),
        (exact.dipping_surface, {"density": 2000.0}, 0.02),
        (exact.geophones, {}, 0.005),
        (exact.geophones, {"degrees": 20.0}, 0.05),
        (exact.force, {"density": 2500.0}, 0.015),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
def test_each_physics_on_the_coarsest_grid(wave, options, limit, monkeypatch):
    monkeypatch.setattr(exact, "HERTZ", hertz_for(8))
    monkeypatch.setattr(exact, "OPTIONS", {"stencil": "fitted"})
    assert exact.worst(*wave(2, **options)) < limit


def test_sources_and_receivers_swap_under_a_free_surface():
    vp = np.random.default_rng(0).uniform(2000, 3000, (30, 24))
    points, wavelet = [(3.0, 17.0), (281.0, 218.0)], pp.ricker(22, 150, DT)
    options = {"stencil": "fitted", "free_surface": True, "dtype": "float64", "moving_box": False}
    there, back = (
        pp.Modeling(pp.Model(vp, (10.0, 9.5)), pp.Survey([a], [b], wavelet, DT), **options)()
        for a, b in (points, points[::-1])
    )
    assert distance(there, back) < 1e-10


@pytest.mark.parametrize("rock", [{}, {"density": 2000.0}], ids=["plain", "flux"])
@pytest.mark.parametrize("vmax", [2000, 6000])
def test_the_thin_layer_hardly_echoes(rock, vmax):
    """Stations lie on a ring near all four edges, so waves meet those at every angle."""
    receivers = np.vstack([line([150, 380, 590], 14.0), line([5, 300, 585], 395.0), [(595, 200)]])
    survey = pp.Survey([(63.0, 17.0)], receivers, pp.ricker(hertz_for(8), 150, DT), DT)

    def traces(margin, cells):
        model = pp.Model(
            np.full((61 + 2 * margin, 41 + 2 * margin), 2000, "f4"), 10.0, -10.0 * margin, **rock
        )
        return pp.Modeling(model, survey, vmax=vmax, stencil="fitted", absorbing_cells=cells)()

    far = traces(40, 12)
    assert exact.worst(traces(0, 6), far) < 0.03
    assert exact.worst(traces(0, 8), far) < 0.012


@pytest.mark.parametrize(("shape", "with_density"), [((40, 30), False), ((40, 30), True), ((8, 7, 8), False)])
def test_30000_steps_decay_inside_the_thin_layer(shape, with_density):
    rng, ndim = np.random.default_rng(0), len(shape)
    rock = {"density": rng.uniform(1000, 2500, shape)} if with_density else {}
    model = pp.Model(rng.uniform(1500, 4000, shape).astype("f4"), 10.0, **rock)
    survey = pp.Survey([(33.0,) * ndim], [(51.0,) * ndim], pp.ricker(20, 10_000, DT), DT)
    F = pp.Modeling(model, survey, vmax=4000, stencil="fitted", absorbing_cells=6, free_surface=ndim == 3)
    assert F.plan().steps > 30_000
    trace = np.abs(F()[0])
    assert trace[-1000:].max() < 1e-4 * trace.max()


def matrix_of(diagonals):
    upper = sum(np.diag(values[: len(values) - k], k) for k, values in enumerate(diagonals))
    return upper + np.triu(upper, 1).T


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    order=st.sampled_from(range(2, 17, 2)),
    cells_a_wavelength=st.floats(2, 40),
    noise=st.sampled_from([0, 1e-3, 0.1]),
    layer=st.integers(6, 20),
    ratio=st.floats(1, 30),
    seed=st.integers(0, 100),
)
def test_no_mode_grows_and_the_step_is_stable(order, cells_a_wavelength, noise, layer, ratio, seed):
    rng = np.random.default_rng(seed)
    waves = waves_of(pp.ricker(10, 200, DT) + noise * rng.standard_normal(200), DT, 10 * cells_a_wavelength)
    layer = layer if order == pml.TUNED_ORDER else max(layer, 8)
    mesh = Mesh((30,), (1.0,), order, False, layer, fitted_to=waves)
    profiles, count = pml.profiles(mesh), mesh.whole.size
    matrix = matrix_of([profiles[f"diagonal{k}_0"][HALO:-HALO] for k in range(order // 2 + 1)])
    assert np.allclose(
        matrix[count // 2, count // 2 - order // 2 :][: order + 1], stencil.weights_along(mesh, 0)
    )
    # At low frequencies the layer takes the first differences away, and the rest must not push.
    assert np.linalg.eigvalsh(matrix - matrix_of([np.full(count, -2), np.ones(count)]))[-1] < 1e-9
    assert -np.linalg.eigvalsh(matrix)[0] * stencil.longest_move(mesh) ** 2 < 4

    rho = np.resize(np.where(rng.random(rng.integers(2, 7)) < 0.5, 1.0, ratio), 40)
    D = sum(weight * np.eye(40, k=k - order // 2) for k, weight in enumerate(flux.weights_along(mesh, 0)))
    fastest = np.linalg.norm(D * np.sqrt(rho / rho[:, None]), 2) ** 2
    assert fastest * stencil.longest_move(mesh) ** 2 < 4 * flux.stiffening(mesh, True) * density.stiffening(
        rho, mesh
    )


def test_the_warning_knows_the_stencil():
    def modeling(cells_a_wavelength, name):
        survey = pp.Survey([(50.0, 50.0)], [(90.0, 50.0)], pp.ricker(200 / cells_a_wavelength, 99, DT), DT)
        return pp.Modeling(pp.Model(np.full((12, 12), 2000.0), 10.0), survey, stencil=name)

    with pytest.warns(UserWarning, match="space_order=8 needs"):
        modeling(5.5, "taylor")
    assert "stencil='fitted'" in repr(modeling(5.5, "fitted").replace(vmax=3000))
    with pytest.warns(UserWarning, match="with fitted weights needs"):
        modeling(4, "fitted")
    with pytest.raises(ValueError, match="stencil must be 'taylor' or 'fitted'"):
        modeling(9, "optimal")


@pytest.mark.parametrize("width", [58, 61, 66])
def test_the_moving_box_and_the_adjoint_inside_the_thin_layer(width):
    """The widths put the layer's start at different places in a vector."""
    rng = np.random.default_rng(width)
    model = pp.Model(rng.uniform(2000, 2400, (width, 50)).astype("f4"), 10.0)
    survey = pp.Survey([(303.0, 14.0)], line([5, 250, 565], 21.0), pp.ricker(hertz_for(8), 90, DT), DT)
    F = pp.Modeling(model, survey, stencil="fitted", absorbing_cells=6)
    assert distance(F(), F.replace(moving_box=False)()) < 1e-3
    W = F.wavelet_operator()
    wavelet, data = (rng.standard_normal(size).astype("f4") for size in W.shape[::-1])
    forward = W.matvec(wavelet)
    assert abs(forward @ data - wavelet @ W.rmatvec(data)) < 1e-4 * np.linalg.norm(forward)
