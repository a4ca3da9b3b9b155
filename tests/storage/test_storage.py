"""Each storage against the gradient from every step."""

import numpy as np
import pytest
from cases import (
    HIGH_RANK,
    PROBED,
    RANK,
    UNBIASED,
    allow_poor_gradients,
    assert_adjoint,
    distance,
    gradient,
    inner,
    layered,
    small,
    wide,
)
from twin import Twin

import pylops_probe as pp
from pylops_probe.storage import shared_basis

pytestmark = allow_poor_gradients
CASES = [(2, False), (2, True), (3, False), (3, True)]


@pytest.mark.parametrize("free_surface", [False, True])
def test_snapshots_are_within_half_a_percent(free_surface):
    F, data = layered(free_surface)
    at_nyquist, exact = (gradient(F, data, storage, [1])[0] for storage in (pp.Snapshots(), pp.FullStorage()))
    assert F.plan().stride > 3
    assert distance(at_nyquist, exact) < 0.005


def test_noise_above_the_band_does_not_alias_into_snapshots():
    F, data = layered()
    noisy = data + 0.3 * (F() - data).std() * np.random.default_rng(0).standard_normal(data.shape)
    at_nyquist, exact = (
        gradient(F, noisy, storage, [1])[0] for storage in (pp.Snapshots(), pp.FullStorage())
    )
    assert distance(at_nyquist, exact) < 0.005


@pytest.mark.parametrize("n", [1, 2, 7, 10_000])
@pytest.mark.parametrize("problem", [small, wide])
def test_checkpointing_is_exact(problem, n):
    F, data = problem(2, True)
    rebuilt, exact = (gradient(F, data, s, [0])[0] for s in (pp.Checkpointing(n), pp.FullStorage()))
    assert distance(rebuilt, exact) < 1e-12


def test_checkpointing_is_exact_where_a_condition_reads_beyond_the_box():
    F, data = wide(2, True, "float32")
    rebuilt, exact = (
        pp.rtm(F, data, storage=storage, imaging=pp.SubsurfaceOffsets([240]))
        for storage in (pp.Checkpointing(7), pp.FullStorage())
    )
    np.testing.assert_array_equal(rebuilt, exact)


@pytest.mark.parametrize("case", CASES, ids=str)
@pytest.mark.parametrize("problem", [small, wide])
def test_boundary_saving_is_exact_but_in_the_edge_cells(problem, case):
    F, data = problem(*case)
    rebuilt, exact = (inner(gradient(F, data, s)[0]) for s in (pp.BoundarySaving(), pp.FullStorage()))
    assert distance(rebuilt, exact) < 1e-10


@pytest.mark.parametrize("storage", UNBIASED, ids=repr)
def test_unbiased_probes_converge_as_one_over_the_root_of_the_draws(storage):
    F, data = small()
    misfit, exact = pp.Misfit(F, data, storage=storage), gradient(F, data, pp.Snapshots(), [0])[0]
    draws = []
    for misfit.draw in range(256):
        draws.append(misfit.value_and_grad(F.model.vp, shots=[0])[1] - exact)
    counts = np.array([1, 4, 16, 64])
    errors = [np.sqrt(np.mean(np.reshape(draws, (-1, n, exact.size)).mean(axis=1) ** 2)) for n in counts]
    assert np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(-0.5, abs=0.07)
    assert np.sqrt(np.mean(np.mean(draws, axis=0) ** 2)) < 2 * errors[0] / np.sqrt(len(draws))


@pytest.mark.parametrize("kind", [pp.QRProbes, pp.FourierProbes, pp.HutchPPProbes, pp.AlignedProbes])
def test_more_rank_gives_less_error_until_there_is_none(kind):
    F, data = layered()
    exact = gradient(F, data, pp.Snapshots())[0]
    low, high, whole = (distance(gradient(F, data, kind(r))[0], exact) for r in (RANK, HIGH_RANK, 1000))
    assert high < 0.75 * low
    assert whole < 1e-6


@pytest.mark.parametrize("kind", [pp.QRProbes, pp.AlignedProbes])
def test_rank_one(kind):
    F, data = small()
    F, gather = F.replace(moving_box=False), data[F.survey.rows(0)]
    J = F.jacobian(storage=kind(1), data=data, shots=[0])
    image = J.H @ gather
    assert distance(image, Twin(F, 0).gradient(gather, J._born.kept[0].store)) < 1e-11
    assert_adjoint(J)


@pytest.mark.parametrize("storage", PROBED, ids=repr)
def test_probes_depend_on_seed_draw_and_shot_only(storage):
    F, data = small(2, True)
    gathers = F.survey.split(data)

    def image(storage=storage, **options):
        return F.jacobian(storage=storage, data=data, shots=[1], **options).H @ gathers[1]

    among_others = F.jacobian(storage=storage, data=data, shots=[2, 1])
    padded = np.vstack([0 * gathers[2], gathers[1]])
    np.testing.assert_array_equal(among_others.H @ padded, image())
    among_others.redraw()
    np.testing.assert_array_equal(among_others.H @ padded, image(draw=1))
    assert distance(image(draw=1), image()) > 1e-6
    assert distance(image(type(storage)(RANK, seed=1)), image()) > 1e-6


def test_two_shots_at_one_place_get_different_probes():
    F, _ = small()
    F = F.replace(survey=pp.Survey(F.survey.sources[[0, 0]], F.survey.receivers[0], F.survey.wavelet, 0.004))
    first, second = (gradient(F, 0.5 * F(), pp.RademacherProbes(RANK), [shot])[0] for shot in (0, 1))
    assert distance(first, second) > 0.1


@pytest.mark.parametrize("kind", [pp.QRProbes, pp.AlignedProbes])
def test_without_edges_only_the_outermost_cells_change_and_memory_falls(kind):
    F, data = small()
    (g, report), (bare, bare_report) = (gradient(F, data, kind(RANK, edges=e)) for e in (True, False))
    assert distance(inner(bare), inner(g)) < 1e-9
    assert distance(bare, g) > 1e-3
    assert bare_report.peak_bytes < report.peak_bytes


def test_orthonormal_bases():
    rng = np.random.default_rng(0)
    one_trace = shared_basis.sketch(rng.standard_normal((1, 50)), 6, rng)
    for Q in (
        shared_basis.orthonormal(one_trace, rng),
        shared_basis.fourier(pp.ricker(10, 50, 0.01), 6, rng),
    ):
        np.testing.assert_allclose(Q.T @ Q, np.eye(6), atol=1e-12)
