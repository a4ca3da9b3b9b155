"""Derivatives, storages and images of elastic waves."""

import numpy as np
import pytest
from elastic_cases import UNKNOWNS, by_trace, nodes, small, stacked
from exact_elastic import distance

import pylops_probe as pp

pytestmark = pytest.mark.filterwarnings("ignore:The grid is too coarse")


@pytest.mark.parametrize(
    ("kinds", "ndim"),
    [
        (("free", "sea", "q"), 2),
        ((), 3),
        pytest.param(("free", "hill"), 2, marks=pytest.mark.slow),
        pytest.param(("sea",), 2, marks=pytest.mark.slow),
        pytest.param(("free", "level", "sea", "q"), 3, marks=pytest.mark.slow),
    ],
)
def test_the_jacobian_passes_the_dot_and_taylor_tests(kinds, ndim):
    # The lowest order keeps the 3D kernels quick to build.
    F = small(*kinds, ndim=ndim, dtype="float64", absorbing_cells=8, space_order=8 if kinds else 2)
    J, data, x = F.jacobian(parameter=UNKNOWNS, storage=pp.FullStorage()), F(), stacked(F.model)
    rng = np.random.default_rng(0)
    change, y = 0.01 * x * rng.standard_normal(x.shape), by_trace(rng.standard_normal(data.shape), data)
    born = [J @ (change * only[(..., *[None] * ndim)]) for only in np.eye(3)]
    assert np.vdot(sum(born), y) == pytest.approx(np.vdot(change, J.H @ y), rel=1e-10)

    for name, values, part, linear in zip(UNKNOWNS, x, change, born, strict=True):
        # The density's contrasts set the time step, so the steps are too small to change it.
        moved = (F.replace(model=F.model.replace(**{name: values + h * part}))() for h in (1e-2, 1e-3))
        far, near = (
            np.linalg.norm(by_trace(other - data - h * linear, data))
            for other, h in zip(moved, (1e-2, 1e-3), strict=True)
        )
        assert far / near == pytest.approx(100, rel=0.1), name


@pytest.fixture(scope="module")
def at_sea():
    F, data, _ = nodes()
    options = {"parameter": ("vp", "vs"), "data_operator": pp.ComponentBalance(F.survey, data)}

    def gradient(storage):
        misfit = pp.Misfit(F, data, storage=storage, **options)
        return misfit.value_and_grad(stacked(F.model)[:2], shots=[2])[1], misfit.report

    return gradient, *gradient(pp.Snapshots())


def test_the_default_storage_is_packed_and_accurate(at_sea):
    gradient, exact, of_snapshots = at_sea
    packed, report = gradient(None)
    assert isinstance(report.storage, pp.PackedSnapshots)
    assert max(map(distance, packed, exact)) < 0.03
    assert 0.3 < report.error / distance(packed, exact) < 3
    assert (
        report.storage_bytes < 0.07 * of_snapshots.storage_bytes
    )  # in so small a model, half are monitor traces
    assert not packed[1, :, :8].any()  # in the water


@pytest.mark.parametrize(
    ("storage", "error"),
    [
        (pp.Checkpointing(6), 0.01),
        pytest.param(pp.QRProbes(60), 0.1, marks=pytest.mark.slow),
        pytest.param(pp.AlignedProbes(40), 0.2, marks=pytest.mark.slow),
    ],
)
def test_other_storages_serve_too(at_sea, storage, error):
    gradient, exact, _ = at_sea
    assert max(map(distance, gradient(storage)[0], exact)) < error


@pytest.mark.parametrize("imaging", ["pp", "ps"])
def test_a_reflector_is_imaged_at_its_depth_and_with_one_sign_on_both_sides(imaging):
    z = 20.0 * np.indices((80, 50))[1]
    model = pp.Model(np.where(z > 30, 2400, 1500), 20.0, vs=np.where(z > 30, 1200, 0), density=2000)
    places = np.repeat([(x, 300.0) for x in range(40, 1580, 40)], 2, axis=0)
    directions = np.tile(np.eye(2), (len(places) // 2, 1))
    survey = pp.Survey(
        [(800.0, 300.0)], places, pp.ricker(8.0, 140, 0.008), 0.008, receiver_direction=directions
    )
    F, name = pp.Modeling(model, survey), "vp" if imaging == "pp" else "vs"
    data = F.replace(model=model.replace(**{name: getattr(model, name) * (1 + 0.1 * (z == 800))}))()
    image = pp.rtm(F, data, imaging=imaging, subtract=True)
    assert [image[column, 25:].argmax() + 25 for column in (28, 52)] == [40, 40]
