"""Stepping only where the wave matters, against the whole grid."""

import numpy as np
import pytest
from cases import (
    KINDS,
    STORAGES,
    THIN,
    allow_poor_gradients,
    assert_adjoint,
    distance,
    gradient,
    shot_of,
    small,
    smooth_noise,
    wide,
)
from hypothesis import given
from hypothesis import strategies as st

import pylops_probe as pp
from pylops_probe.grid.active_cells import ActiveCells, tile_edges
from pylops_probe.propagation.propagator import Propagation

pytestmark = allow_poor_gradients
CASES = [(2, False), (2, True), (3, True)]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_box_of_these_cases_grows_and_shrinks(case):
    boxes, starts = shot_of(wide(*case)[0]).source_cells.tile_order(False, 1, 1)
    lo, hi = np.split(boxes[:, 3:], 2, axis=1)
    sizes = [((hi - lo).prod(axis=1) * boxes[:, 1])[slice(*segment)].sum() for segment in starts]
    assert max(sizes[0], sizes[-1]) <= 0.8 * max(sizes)


@pytest.mark.parametrize(
    ("case", "storage"),
    [(c, s) for c in CASES for s in [*(STORAGES if c[0] == 2 else KINDS), THIN]],
    ids=repr,
)
def test_dottest(case, storage):
    F, data = wide(*case)
    assert_adjoint(F.jacobian(storage=storage, data=data))


@pytest.mark.parametrize("storage", [*KINDS, THIN], ids=repr)
def test_dottest_with_an_imaging_condition(storage):
    F, data = wide(2, True)
    assert_adjoint(F.jacobian(storage=storage, data=data, imaging=pp.SubsurfaceOffsets([-240, 0, 36])))


def test_dottest_of_the_wavelet_operator():
    assert_adjoint(wide()[0].wavelet_operator())


@pytest.mark.parametrize("case", [(2, False, "float32"), (2, True, "float32"), (3, True)], ids=str)
def test_data(case):
    F, _ = wide(*case)
    assert distance(F(), F.replace(moving_box=False)()) < 1e-3


def assert_like_the_whole_grid(F, data, **options):
    moving, whole = (G.jacobian(data=data, **options) for G in (F, F.replace(moving_box=False)))
    residual, dv = F() - data, smooth_noise(moving.dims, sigma=1.0)
    assert distance(moving.H @ residual, whole.H @ residual) < 1e-3
    assert distance(moving @ dv, whole @ dv) < 1e-3


@pytest.mark.parametrize("free_surface", [False, True])
@pytest.mark.parametrize("storage", STORAGES, ids=repr)
def test_born_and_gradient(storage, free_surface):
    assert_like_the_whole_grid(*wide(2, free_surface, "float32"), storage=storage)


@pytest.mark.parametrize("imaging", ["isic", "up-down", pp.SubsurfaceOffsets([-240, 0, 36])], ids=str)
def test_imaging_conditions(imaging):
    assert_like_the_whole_grid(*wide(2, False, "float32"), storage=pp.Snapshots(), imaging=imaging)


def test_a_thin_fast_layer_carries_the_wave_ahead():
    F, _ = wide(2, False, "float32")
    vp = np.full(F.model.shape, 1900.0)
    vp[:, 7:9] = 6000
    F = F.replace(model=pp.Model(vp, F.model.spacing), vmax=6000)
    assert max(map(distance, F(), F.replace(moving_box=False)())) < 1e-3


@given(st.integers(0, 2**32 - 1), st.booleans())
def test_any_active_cells_keeps_reciprocity(seed, free_surface):
    F, rng = small(2, free_surface)[0], np.random.default_rng(seed)
    shot = shot_of(F, 1)
    edges, nsteps = tile_edges(shot.mesh, shot.mesh.updated), shot.time.nsteps
    first, last = rng.integers(0, nsteps // 2, (2, *(len(axis) - 1 for axis in edges)))
    domain = shot.domain(ActiveCells(shot.mesh, edges, first, nsteps - last, nsteps))
    signal, traces = (
        rng.standard_normal((points.times.size, len(points.corners)))
        for points in (shot.source, shot.receivers)
    )
    there = Propagation(domain, (shot.source, signal), shot.receivers)
    back = Propagation(domain, (shot.receivers, traces), shot.source, reverse=True, stored=True)
    for propagation in (there, back):
        propagation.advance(nsteps)
    assert np.vdot(there.traces, traces) == pytest.approx(np.vdot(signal, back.traces), rel=1e-10)


def test_cells_out_of_reach_cost_nothing_and_change_nothing():
    F, data = wide(2, False, "float32")
    vast = F.replace(model=pp.Model(np.pad(F.model.vp, [(0, 3000), (0, 1500)], mode="edge"), F.model.spacing))
    large = F.replace(model=pp.Model(vast.model.vp[:300, :200], F.model.spacing))
    shots, gradients = zip(*((shot_of(G), gradient(G, data, None)[0]) for G in (vast, large)), strict=True)
    assert shots[0].traveltime_bounds.first.shape == shots[1].traveltime_bounds.first.shape
    assert shots[0].propagation_bytes(3) == shots[1].propagation_bytes(3)
    np.testing.assert_array_equal(gradients[0][:300, :200], gradients[1])
    assert np.count_nonzero(gradients[0]) == np.count_nonzero(gradients[1]) > 0
