"""The absorbing layer, and stability at the automatic step."""

import numpy as np
import pytest
from cases import line
from twin import along

import pylops_probe as pp
from pylops_probe.wave import acoustic
from pylops_probe.wave.mesh import Mesh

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
    assert reflection(frequency, points[0], points[1:], shape, duration).max() < 0.01


def test_reflection_at_grazing_angles():
    # Two cells below the edge, at offsets of 2, 5 and 9 wavelengths.
    echoes = reflection(15, (100.0, 20.0), line([400, 800, 1300], 20.0), (141, 40), 1.0)
    np.testing.assert_array_less(echoes, [0.005, 0.02, 0.1])


@pytest.mark.parametrize("free_surface", [False, True])
@pytest.mark.parametrize("order", ORDERS)
def test_no_mode_grows_and_the_step_is_stable(order, free_surface):
    for layer in [*range(8, 17), 20, 24, 32, 40, 50, 60]:
        for cells, spacing in (((2, 60), (10.0, 25.0)), ((40, 2, 9), (10.0, 10.0, 7.0))):
            mesh = Mesh(cells, spacing, order, free_surface, layer)
            matrices, rates = zip(*(along(mesh, axis) for axis in range(mesh.ndim)), strict=True)
            # The operator is a Kronecker sum, so its extreme eigenvalues are sums over the axes.
            spectra = [np.linalg.eigvalsh(matrix) for matrix in matrices]
            speed = acoustic.time_step(mesh, 1.0) / min(spacing)
            assert max(spectrum[-1] for spectrum in spectra) < 1e-12, layer
            assert -sum(spectrum[0] for spectrum in spectra) * speed**2 < 4, layer
            assert min(rate.min() for rate in rates) >= 0


@pytest.mark.filterwarnings("ignore:The grid has")
@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("order", ORDERS)
def test_bounded_over_5000_steps(order, ndim):
    # Most cells are at vmax, and the rest scatter the wave into the shortest wavelengths.
    vp = np.where(np.random.default_rng(0).random((9,) * ndim) < 0.9, 4000.0, 1500.0)
    spacing, free_surface = (14.0, 11.0, 8.0)[-ndim:], order % 4 == 0
    step = acoustic.time_step(Mesh(vp.shape, spacing[::-1], order, free_surface, 8), 4000)
    survey = pp.Survey([(33.0,) * ndim], [(51.0,) * ndim], pp.ricker(30, 2500, 2 * step), 2 * step)
    options = {"space_order": order, "free_surface": free_surface, "absorbing_cells": 8}
    F = pp.Modeling(pp.Model(vp, spacing), survey, vmax=4000, **options)
    trace = np.abs(F()[0])
    assert F.plan().steps >= 5000
    assert trace[-250:].max() < 1e-3 * trace[:250].max()
