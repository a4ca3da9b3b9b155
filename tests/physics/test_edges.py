"""The absorbing layer, and stability at the automatic step."""

import numpy as np
import pytest
from cases import analytic, distance, line
from twin import along

import pylops_probe as pp
from pylops_probe.grid.mesh import Mesh
from pylops_probe.physics import stencil

ORDERS = range(2, 17, 2)


def reflection(frequency, source, receivers, shape, duration):
    """The peak difference from a model too large to echo, over each trace's peak."""
    dt, pad = 0.06 / frequency, int(duration * 2000 / 10 / 2)
    survey = pp.Survey([source], receivers, pp.ricker(frequency, int(duration / dt), dt), dt)
    near, far = (
        pp.Modeling(pp.Model(np.full(np.add(shape, 2 * n), 2000.0), 10.0, -10.0 * n), survey, vmax=2000)()
        for n in (0, pad)
    )
    return np.abs(near - far).max(axis=1) / np.abs(far).max(axis=1)


@pytest.mark.parametrize(("frequency", "edge"), [(20, "top"), (8, "right"), (3, "top")])
def test_reflection_at_normal_incidence(frequency, edge):
    # The other three edges are too far to be heard, since their echoes would come at an angle.
    duration = 0.9 + 2.4 / frequency
    half = int(100 * duration)
    points, shape = np.array([(10.0 * half, z) for z in (1000, 100, 500)]), np.array([2 * half, half + 70])
    if edge == "right":
        points, shape = np.column_stack([10 * (shape[1] - 1) - points[:, 1], points[:, 0]]), shape[::-1]
    assert reflection(frequency, points[0], points[1:], shape, duration).max() < 0.004


def test_reflection_at_grazing_angles():
    # Two cells below the edge, at offsets of 2, 5 and 9 wavelengths.
    assert reflection(15, (100.0, 20.0), line([400, 800, 1300], 20.0), (141, 40), 1.0).max() < 0.005


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("cells_a_wavelength", [25, 60])
def test_traces_just_under_the_top_are_the_analytic_wave(cells_a_wavelength, ndim):
    frequency, rest = 200 / cells_a_wavelength, (100.0, 20.0)[3 - ndim :]
    dt = 0.04 / frequency
    source, receivers = (50.0, *rest), line([80, 150, 350, 650, 1050], *rest)
    wavelet = pp.ricker(frequency, int((0.55 + 4 / frequency) / dt), dt)
    model = pp.Model(np.full((111, *[21] * (ndim - 1)), 2000, "f4"), 10.0)
    traces = pp.Modeling(model, pp.Survey([source], receivers, wavelet, dt))()
    assert max(map(distance, traces, analytic(source, receivers, wavelet, dt, 2000))) < 0.02


@pytest.mark.parametrize("free_surface", [False, True])
@pytest.mark.parametrize("order", ORDERS)
def test_no_mode_grows_and_the_step_is_stable(order, free_surface):
    for layer in [*range(8, 17), 20, 40, 60]:
        for cells, spacing in (((2, 60), (10.0, 25.0)), ((40, 2, 9), (10.0, 10.0, 7.0))):
            mesh, lowest = Mesh(cells, spacing, order, free_surface, layer), 0
            for axis in range(mesh.ndim):
                matrix, slopes, *_ = along(mesh, axis)
                live = (slice(free_surface and not axis, None),) * 2
                # At low frequencies the layer takes the first differences away, and the rest must not push.
                assert np.linalg.eigvalsh((matrix + slopes.T @ slopes)[live])[-1] < 1e-12, layer
                lowest += np.linalg.eigvalsh(matrix[live])[0]  # the operator is a Kronecker sum
            assert -lowest * (stencil.longest_move(mesh) / min(spacing)) ** 2 < 4, layer


def last_over_first(vp, spacing, steps, **options):
    """The peak of a trace's last tenth, over that of its first."""
    mesh = Mesh(vp.shape, spacing[::-1], options["space_order"], False, 8)
    dt = 2 * stencil.longest_move(mesh) / 4000
    survey = pp.Survey([(33.0,) * vp.ndim], [(51.0,) * vp.ndim], pp.ricker(30, steps // 2, dt), dt)
    F = pp.Modeling(pp.Model(vp, spacing), survey, vmax=4000, **options)
    assert F.plan().steps >= steps
    trace = np.abs(F()[0])
    return trace[-steps // 20 :].max() / trace[: steps // 20].max()


@pytest.mark.filterwarnings("ignore:The grid has")
@pytest.mark.parametrize(
    ("order", "ndim"),
    [
        pytest.param(order, ndim, marks=[pytest.mark.slow] * (ndim == 3 and order in (6, 10, 12, 14)))
        for ndim in (2, 3)
        for order in ORDERS
    ],
)
def test_bounded_over_5000_steps(order, ndim):
    # Most cells are at vmax, and the rest scatter the wave into the shortest wavelengths.
    vp = np.where(np.random.default_rng(0).random((9,) * ndim) < 0.9, 4000.0, 1500.0)
    options = {"space_order": order, "free_surface": order % 4 == 0, "absorbing_cells": 8}
    assert last_over_first(vp, (14.0, 11.0, 8.0)[-ndim:], 5000, **options) < 1e-3


@pytest.mark.filterwarnings("ignore:The grid has")
@pytest.mark.parametrize(("shape", "free_surface"), [((40, 30), False), ((40, 30), True), ((8, 7, 8), True)])
def test_30000_steps_decay_in_a_rough_model(shape, free_surface):
    vp = np.random.default_rng(0).uniform(1500, 4000, shape).astype("f4")
    assert last_over_first(vp, (10.0,) * vp.ndim, 30_000, space_order=8, free_surface=free_surface) < 1e-4
