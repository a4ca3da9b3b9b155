"""Stepping only where the wave matters, against the whole grid."""

import numpy as np
import pytest
from cases import KINDS, STORAGES, allow_poor_gradients, assert_adjoint, distance, smooth_noise, wide

import pylops_probe as pp

pytestmark = allow_poor_gradients
CASES = [(2, False), (2, True), (3, True)]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_box_of_these_cases_grows_and_shrinks(case):
    shot = wide(*case)[0]._job(None).shot(0)
    sizes = [segment.box.size for segment in shot.source_side]
    assert max(sizes[0], sizes[-1]) < 0.8 * max(sizes)


@pytest.mark.parametrize(
    ("case", "storage"), [(c, s) for c in CASES for s in (STORAGES if c[0] == 2 else KINDS)], ids=repr
)
def test_dottest(case, storage):
    F, data = wide(*case)
    assert_adjoint(F.jacobian(storage=storage, data=data))


@pytest.mark.parametrize("storage", KINDS, ids=repr)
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
