"""Dense receivers on fitted grids, which are recorded by columns and combined afterwards."""

import numpy as np
import pytest
from cases import assert_adjoint, distance, line, shot_of, smooth_noise
from hypothesis import given
from hypothesis import strategies as st

import pylops_probe as pp
from pylops_probe.grid import points
from pylops_probe.grid.mesh import Mesh
from pylops_probe.grid.strips import strips

DT = 0.004


def modeling(receivers, dtype, rock, **directions):
    model = pp.Model(2000 + 200 * smooth_noise((110, 30)), 20.0, **rock)
    survey = pp.Survey([(310.0, 95.0)], receivers, pp.ricker(10, 220, DT), DT, **directions)
    return pp.Modeling(model, survey, stencil="fitted", free_surface=True, dtype=dtype)


def two_streamers():
    """One lies on a row of cells, and the other between the surface and the first row."""
    return np.vstack([line(np.arange(0, 2181, 10.0), 60.0), line(np.arange(403, 1700, 12.5), 13.0)])


@pytest.mark.parametrize(
    ("rock", "directions"),
    [({}, {}), ({}, {"receiver_direction": (0.6, 0.8)}), ({"q": 30.0}, {})],
    ids=["hydrophones", "geophones", "q"],
)
def test_they_record_what_each_would_alone(rock, directions):
    receivers = two_streamers()
    dense, sparse = (modeling(some, "float32", rock, **directions) for some in (receivers, receivers[::25]))
    assert shot_of(dense).receivers.in_strips
    assert not shot_of(sparse).receivers.in_strips
    assert distance(dense()[::25], sparse()) < 2e-4


@pytest.mark.parametrize("rock", [{}, {"q": 30.0}], ids=["plain", "q"])
def test_their_injection_is_the_transpose(rock):
    F = modeling(two_streamers(), "float64", rock)
    assert shot_of(F).receivers.in_strips
    assert_adjoint(F.wavelet_operator())


@given(st.integers(0, 2**32 - 1))
def test_the_columns_combine_to_the_stencils(seed):
    rng = np.random.default_rng(seed)
    mesh = Mesh((30, 60), (10.0, 12.0), 8, free_surface=bool(seed % 2), pml_cells=8)
    depths = rng.choice([rng.uniform(9, 25), 12.0], 300)
    positions = np.column_stack([depths, rng.uniform(8, 67, 300).round(rng.integers(3))])
    weights = rng.normal(size=(300, 3, 1)) * np.array([1, 0, rng.integers(2)])[:, None]
    receivers = points.stencils(mesh, None, positions, weights)
    columns, to_receivers = strips(receivers, "float64")
    field = rng.normal(size=(60, 90))

    def by_column(stencils):
        """Each stencil's sums over depth, times its weights along x."""
        for (top, left), (rows, width), along in zip(*stencils[4:7], strict=True):
            yield along[0, :rows] @ field[top : top + rows, left : left + width] * along[1, :width]

    values = receivers.component_weights[:, 0] * [sums.sum() for sums in by_column(receivers)]
    combined = to_receivers @ np.concatenate(list(by_column(columns)))
    np.testing.assert_allclose(combined, np.bincount(receivers.owners, values), atol=1e-12)
