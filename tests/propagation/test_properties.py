"""Properties of the small parts: resampling, the mesh, sinc stencils, boxes and byte sizes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from twin import dense, recording

from pylops_probe._checks import byte_count, format_bytes
from pylops_probe.grid import points
from pylops_probe.grid.box import Box
from pylops_probe.grid.mesh import Mesh
from pylops_probe.grid.resample import Resampler, Sampling, roll_off
from pylops_probe.grid.time_axis import TimeAxis
from pylops_probe.physics import stencil

steps = st.floats(3e-4, 8e-3)


@st.composite
def boxes(draw, within):
    ends = [sorted(draw(st.sets(st.integers(0, n), min_size=2, max_size=2))) for n in within]
    return Box(*zip(*ends, strict=True))


@given(steps, steps, st.integers(2, 200), st.floats(0, 0.1), st.floats(3, 60))
def test_the_clocks_maps_have_exact_transposes(step, dt, nt, t0, band):
    time, rng = TimeAxis(step, Sampling(t0, dt, nt), band, "float64"), np.random.default_rng(0)
    on_steps, on_data = rng.standard_normal((time.nsteps, 2)), rng.standard_normal((nt, 2))
    recorded = rng.standard_normal((time.recording.size, 2))
    for resampler, x, y in (
        (time.source, on_data, on_steps),
        (time.receivers(False), recorded, on_data),
        (time.receivers(True), recorded, on_data),
    ):
        forward = resampler.forward(x)
        gap = np.vdot(forward, y) - np.vdot(x, resampler.adjoint(y))
        assert abs(gap) < 1e-12 * np.linalg.norm(forward) * np.linalg.norm(y)


@given(st.floats(2e-4, 1e-3), st.floats(2e-3, 5e-3))
def test_traces_are_not_kept_at_every_step_and_lose_nothing(step, dt):
    def pulse(times):
        return np.exp(-(((times - 0.15) / 0.03) ** 2))[:, None]

    time = TimeAxis(step, Sampling(0.0, dt, round(0.3 / dt)), 40.0, "float64")
    assert time.recording.size < 3 * time.nsteps * step / dt + 5
    on_steps = time.source.forward(pulse(dt * np.arange(time.data.size) - step))
    data = time.receivers(False).forward(recording(time) @ on_steps)
    np.testing.assert_allclose(data, pulse(dt * np.arange(time.data.size) - 2 * step), atol=1e-4)


@given(steps, steps, st.floats(-0.1, 0.1))
def test_resampling_keeps_a_band_limited_pulse(old, new, start):
    def pulse(axis):
        return np.exp(-(((axis.start + axis.step * np.arange(axis.size) - 0.5) / 0.05) ** 2))[:, None]

    source, target = Sampling(0.0, old, int(1 / old)), Sampling(start, new, int(1 / new))
    resampler = Resampler(source, target, lambda f: f, lambda f: roll_off(f, 40, 60), 1.0, "float64")
    np.testing.assert_allclose(resampler.forward(pulse(source)), pulse(target), atol=1e-6)


@given(st.lists(st.integers(2, 7), min_size=2, max_size=3), st.booleans(), st.data())
def test_extend_repeats_the_edges_and_fold_is_its_transpose(cells, free_surface, data):
    mesh, rng = Mesh(tuple(cells), (1.0,) * len(cells), 4, free_surface, 8), np.random.default_rng(0)
    box = data.draw(boxes(mesh.whole.hi))
    x, y = rng.standard_normal(cells[::-1]), rng.standard_normal(box.shape)
    extended = mesh.extend(x, box, np.empty(box.shape))
    padded = np.pad(x.T, [(lo, 8) for lo in mesh.interior.lo], mode="edge")
    np.testing.assert_array_equal(extended, padded[box.slices])
    where, folded = mesh.fold(y.copy(), box)
    assert np.vdot(extended, y) == pytest.approx(np.vdot(x[where], folded))


@given(st.floats(0.01, 9), st.floats(8, 17), st.floats(0, np.pi / 2), st.booleans())
def test_sinc_stencils_interpolate_up_to_half_the_nyquist_wavenumber(z, x, k, free_surface):
    mesh = Mesh((10, 10), (1.0, 1.0), 4, free_surface, 8)
    z += mesh.interior.lo[0]
    weights = dense(mesh, points.stencils(mesh, None, np.array([[z, x]]), np.eye(3, 1)[None]))[0]
    rows, columns = np.indices(weights.shape)
    value = np.vdot(weights, np.sin(k * rows) * np.cos(k * columns))
    assert value == pytest.approx(np.sin(k * z) * np.cos(k * x), abs=3e-3)


@pytest.mark.parametrize("order", range(2, 17, 2))
def test_stencils_differentiate_polynomials_up_to_their_order(order):
    x = np.linspace(-1, 1, order + 1)
    derivatives = [stencil.weights(order) @ x**power * (order / 2) ** 2 for power in range(order + 2)]
    np.testing.assert_allclose(derivatives, 2 * (np.arange(order + 2) == 2), atol=1e-11)


@given(boxes((9, 9)), boxes((9, 9)))
def test_boxes_behave_as_sets_of_cells(a, b):
    cells = np.indices((9, 9)).reshape(2, -1).T
    both = a.holds(cells) & b.holds(cells)
    np.testing.assert_array_equal((a & b).holds(cells), both)
    assert (a & b).size == both.sum() == np.ones((9, 9))[(a & b).slices].size


@given(st.integers(0, 10**14))
def test_written_byte_sizes_read_back(count):
    assert byte_count(format_bytes(count), "size") == pytest.approx(count, rel=0.006)


@pytest.mark.parametrize(("text", "count"), [("2GB", 2e9), ("512 MiB", 2**29), (".5k", 500), (1e6, 1e6)])
def test_byte_sizes(text, count):
    assert byte_count(text, "size") == count
