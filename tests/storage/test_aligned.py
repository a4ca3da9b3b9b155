"""Aligned probes, the reported error, and memory budgets."""

import dataclasses
import tracemalloc
import warnings

import numpy as np
import pytest
from cases import (
    HIGH_RANK,
    KINDS,
    PROBED,
    RANK,
    THIN,
    allow_poor_gradients,
    distance,
    gradient,
    layered,
    shot_of,
    small,
)

import pylops_probe as pp
from pylops_probe.propagation.arrivals import first_arrivals

BELOW_THE_WATER = np.broadcast_to(np.arange(60) >= 8, (160, 60))


def error(problem, storage, shots):
    """The true error below the water, and the report."""
    (probed, report), (exact, _) = (
        gradient(*problem, kind, shots, mask=BELOW_THE_WATER) for kind in (storage, pp.Snapshots())
    )
    return distance(probed, exact), report


@allow_poor_gradients
@pytest.mark.parametrize("free_surface", [False, True])
def test_accuracy(free_surface):
    low, default, shared = (
        np.mean([error(layered(free_surface), storage, [shot])[0] for shot in range(4)])
        for storage in (pp.AlignedProbes(RANK), None, pp.QRProbes(RANK))
    )
    assert low < (0.08 if free_surface else 0.06)
    assert default < 0.02
    assert low < shared / 5


@pytest.mark.parametrize("free_surface", [False, True])
def test_accuracy_in_3d(free_surface):
    F, data = small(3, free_surface)
    assert distance(gradient(F, data, pp.AlignedProbes(RANK))[0], gradient(F, data, pp.Snapshots())[0]) < 0.06


@pytest.mark.parametrize("ndim", [2, 3])
def test_first_arrivals_in_a_linear_gradient(ndim):
    F, _ = small(ndim)
    cells = np.moveaxis(np.indices(F.model.shape), 0, -1) * F.model.spacing
    source, vp = F.survey.sources[0], 1900 + 2 * cells[..., -1]
    squared = ((cells - source) ** 2).sum(axis=-1)
    truth = np.arccosh(1 + 2**2 * squared / (2 * vp * (1900 + 2 * source[-1]))) / 2
    shot = shot_of(F, 0, vp)
    times = first_arrivals(shot, shot.mesh.interior).T * shot.time.dt
    assert np.abs(times - truth).max() < 0.02 * truth.max()


@allow_poor_gradients
@pytest.mark.parametrize("free_surface", [False, True])
@pytest.mark.parametrize("storage", PROBED, ids=repr)
def test_reported_error_is_within_a_factor_of_two(storage, free_surface):
    for shots in ([0], [1], [2], [3], None):
        truth, report = error(layered(free_surface), storage, shots)
        assert 0.5 < report.error / truth < 2, shots
        assert report.rank == RANK


@allow_poor_gradients
@pytest.mark.parametrize("ndim", [2, 3])
def test_a_jacobian_reports_the_error_of_its_adjoint(ndim):
    F, data = small(ndim)
    J, residual = F.jacobian(storage=pp.QRProbes(RANK), data=data), F() - data
    exact = F.jacobian(storage=pp.Snapshots())
    truth = distance(J.H @ residual, exact.H @ residual)
    assert 0.5 < J.report.error / truth < 2
    assert exact.report.error is None


def balanced_error(problem, storage, shots, mask, imaging="cross-correlation"):
    (probed, report), (exact, reference) = (
        gradient(*problem, each, shots, mask=mask, illumination=True, imaging=imaging)
        for each in (storage, pp.Snapshots())
    )
    balance = 1 / (reference.illumination / reference.illumination[mask].max() + 1e-3)
    return distance(probed * balance, exact * balance), report


@allow_poor_gradients
@pytest.mark.parametrize("free_surface", [False, True])
@pytest.mark.parametrize("storage", [THIN, pp.AlignedProbes(RANK)], ids=repr)
def test_the_balanced_error_is_reported_within_a_factor_of_two(storage, free_surface):
    for shots in ([0], [2], None):
        truth, report = balanced_error(layered(free_surface), storage, shots, BELOW_THE_WATER)
        assert 0.5 < report.balanced_error / truth < 2, shots
        assert truth < 0.04 or storage != THIN


@pytest.mark.parametrize("imaging", ["isic", "low-wavenumber"])
def test_thin_probes_serve_inverse_scattering(imaging):
    assert balanced_error(layered(), THIN, [1], BELOW_THE_WATER, imaging)[0] < 0.05


def test_columns_crowd_at_a_steep_flank():
    x, z = np.indices((260, 80))
    start = np.where((abs(x - 150) < 8 + z / 4) & (z > 12), 4500, 1900 + 8.0 * z)
    spread = np.c_[np.arange(0, 2590, 20), np.full(130, 20)]
    survey = pp.Survey([(1100.0, 20.0)], spread, pp.ricker(20, 350, 0.003), 0.003)
    F = pp.Modeling(pp.Model(start, 10.0), survey, vmax=4600)
    problem = F, F(start + 90 * np.sin(z / 2) * (start < 4500) * (z > 8))
    assert balanced_error(problem, THIN, [0], z > 8)[0] < 0.04
    J = F.jacobian()
    J.illumination()
    store = J._born.kept[0].store
    columns = store.nodes[0] + store.box.lo[1] - 12
    assert (abs(columns - 135) < 10).sum() > 2 * (abs(columns - 70) < 10).sum()
    assert store.values.nbytes + store.delays.nbytes + store.last.nbytes < 9 * 4 * store.box.size


def test_only_a_poor_gradient_warns_and_at_the_callers_line():
    F, data = layered()
    with pytest.warns(pp.PoorGradientWarning, match=r"RademacherProbes\(8\)") as caught:
        pp.Misfit(F, data, storage=pp.RademacherProbes(RANK)).value_and_grad(F.model.vp, shots=[0])
        F.jacobian(storage=pp.RademacherProbes(RANK)).H @ data
        pp.rtm(F, data, storage=pp.RademacherProbes(RANK))
    assert [warning.filename for warning in caught] == [__file__] * 3
    with warnings.catch_warnings(action="error"):
        assert gradient(F, data, pp.AlignedProbes(RANK), [0])[1].error < 0.3


def test_tol_chooses_a_rank_that_meets_it():
    (loose, loose_report), (tight, tight_report) = (
        error(layered(), pp.AlignedProbes(tol=tol), [1]) for tol in (0.1, 0.01)
    )
    assert loose < 0.1
    assert tight < 0.01
    assert loose_report.rank < tight_report.rank
    assert tight_report.balanced_error < 0.01


def test_an_unreachable_tol_gives_snapshots():
    assert error(layered(), pp.AlignedProbes(tol=1e-9), [1])[0] == 0


@pytest.mark.parametrize("imaging", ["cross-correlation", "isic"])
@pytest.mark.parametrize("rank", [RANK, HIGH_RANK])
def test_memory_is_spent_on_thin_probes_of_a_higher_rank(rank, imaging):
    F, data = layered()
    budget = F.plan(pp.AlignedProbes(rank), shots=[1], imaging=imaging).peak_bytes
    for options in ({}, {"tol": 1e-9}):
        _, report = gradient(F, data, pp.AlignedProbes(memory=budget, **options), [1], imaging=imaging)
        assert report.rank >= 1.5 * rank
        assert report.peak_bytes <= budget


def test_memory_counts_the_panels_of_offset_gathers():
    F, data = layered()
    options = {"shots": [1], "imaging": pp.SubsurfaceOffsets(np.arange(-200, 201, 10))}
    budget = F.plan(pp.AlignedProbes(RANK), **options).peak_bytes
    J = F.jacobian(storage=pp.AlignedProbes(memory=budget), **options)
    J.H @ data[F.survey.rows(1)]
    assert RANK < J.report.rank <= HIGH_RANK
    assert J.report.peak_bytes <= budget


def test_ample_memory_gives_snapshots_and_too_little_is_refused():
    assert error(layered(), pp.AlignedProbes(memory="1GB"), [1])[0] == 0
    with pytest.raises(ValueError, match="memory=10 kB is too little"):
        gradient(*layered(), pp.AlignedProbes(memory="10kB"))


@allow_poor_gradients
@pytest.mark.parametrize("imaging", ["cross-correlation", "isic"])
@pytest.mark.parametrize("storage", [*KINDS, THIN], ids=repr)
def test_plan_and_report_agree_with_the_allocator(storage, imaging):
    # Large enough that fields outweigh the work arrays of the resampler, which are not counted.
    survey = pp.Survey([(1500.0, 1500.0)], [(1300.0, 1400.0)], pp.ricker(14, 70, 0.004), 0.004)
    model = pp.Model(np.full((300, 300), 2000, np.float32), 10.0)
    threads = None if storage is THIN else 1  # threaded kernels would be built for this test alone
    F = pp.Modeling(model, survey, space_order=4, moving_box=False, threads=threads)
    data = 0.5 * F()
    gradient(F, data, storage, imaging=imaging)  # builds the kernels
    tracemalloc.start()
    try:
        _, report = gradient(F, data, storage, imaging=imaging)
        measured = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert report.peak_bytes == pytest.approx(measured, rel=0.25)
    assert 0.7 < report.peak_bytes / F.plan(storage, imaging=imaging).peak_bytes <= 1


@pytest.mark.parametrize(("storage", "fields"), [(pp.AlignedProbes(32), 0), (None, 1)], ids=repr)
def test_what_a_longer_record_adds_does_not_grow_with_the_model(storage, fields):
    """But thin probes' delays may outgrow 16 bits."""
    F = layered()[0].replace(moving_box=False)
    longer = pp.Survey(F.survey.sources, F.survey.receivers, pp.ricker(14, 3000, 0.004), 0.004)

    def added(model):
        short, long = (
            F.replace(model=model, survey=survey).plan(storage, shots=[0]) for survey in (F.survey, longer)
        )
        return long.peak_bytes - short.peak_bytes

    # Both have the full sample of monitor cells.
    modest, large = (pp.Model(np.full((n, n), 2000, np.float32), 10.0) for n in (200, 900))
    assert 0 <= added(large) - added(modest) <= fields * large.vp.nbytes


def test_another_seed_changes_nothing_else():
    assert (
        dataclasses.replace(pp.AlignedProbes(), seed=1)
        == pp.AlignedProbes(seed=1)
        != pp.AlignedProbes(32, seed=1)
    )
    assert dataclasses.replace(pp.AlignedProbes(), tol=0.1) == pp.AlignedProbes(tol=0.1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("imaging", ["isic", "low-wavenumber"])
def test_the_error_of_an_inverse_scattering_image_is_reported_within_a_factor_of_two(imaging):
    earth, xs = pp.datasets.salt((131, 51), 40.0), np.arange(0, 5201, 40)
    survey = pp.Survey(
        [(x, 20) for x in (700, 2600, 4400)], [(x, 20) for x in xs], pp.ricker(5, 400, 0.008), 0.008
    )
    F = pp.Modeling(earth.true, survey)
    data = F(earth.true.vp + 0.02 * (earth.true.vp - earth.start.vp))
    (probed, report), (exact, _) = (
        gradient(F, data, storage, imaging=imaging) for storage in (None, pp.Snapshots())
    )
    assert 0.5 < report.error / distance(probed, exact) < 2
