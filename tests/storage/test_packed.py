"""Packed snapshots."""

import pickle
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from cases import (
    allow_poor_gradients,
    assert_adjoint,
    distance,
    gradient,
    layered,
    line,
    small,
    smooth_noise,
    wide,
)
from scipy.fft import dctn
from scipy.signal import chirp
from scipy.signal.windows import tukey

import pylops_probe as pp
from pylops_probe.storage.expansion import Expansion
from pylops_probe.storage.stores.packed import TILES

PACKED = pp.PackedSnapshots()
BELOW_THE_WATER = np.broadcast_to(np.arange(60) >= 8, (160, 60))


def errors(problem, storage, shots=None, **options):
    """The true plain and balanced errors below the water, the report, and that of snapshots."""
    (packed, report), (exact, reference) = (
        gradient(*problem, each, shots, mask=BELOW_THE_WATER, illumination=True, **options)
        for each in (storage, pp.Snapshots())
    )
    balance = 1 / (reference.illumination / reference.illumination[BELOW_THE_WATER].max() + 1e-3)
    return distance(packed, exact), distance(packed * balance, exact * balance), report, reference


@pytest.mark.parametrize("free_surface", [False, True])
def test_a_few_percent_of_the_bytes_give_the_gradient_and_its_error(free_surface):
    for shots in ([0], [2], None):
        plain, balanced, report, snapshots = errors(layered(free_surface), PACKED, shots)
        assert balanced < 0.03
        assert report.storage_bytes < 0.07 * snapshots.storage_bytes
        assert 0.5 < report.error / plain < 2
        assert 0.5 < report.balanced_error / balanced < 2
        assert report.rank is None
        np.testing.assert_allclose(report.illumination, snapshots.illumination, rtol=1e-5, atol=1e-30)


def test_an_inverse_scattering_image_is_as_good():
    plain, balanced, report, _ = errors(layered(), PACKED, [1], imaging="isic")
    assert balanced < 0.03
    assert 0.5 < report.error / plain < 2


def test_the_error_follows_tol_and_the_plan_follows_the_size():
    F, found = layered()[0], []
    for storage in (pp.PackedSnapshots(tol=tol) for tol in (0.2, 0.02, 0.002)):
        _, balanced, report, _ = errors(layered(), storage, [1])
        found.append(balanced)
        assert 0.5 < F.plan(storage, shots=[1]).storage_bytes / report.storage_bytes < 2
    assert found[0] > 5 * found[1] > 25 * found[2]


@pytest.mark.parametrize("problem", [wide(2, True), small(3, True)], ids=["2D", "3D"])
def test_the_finest_step_loses_nothing(problem):
    packed, exact = (gradient(*problem, s)[0] for s in (pp.PackedSnapshots(tol=1e-12), pp.Snapshots()))
    assert distance(packed, exact) < 1e-5


@pytest.mark.parametrize("problem", [wide(2, True), small(3, True)], ids=["2D", "3D"])
def test_each_tile_is_its_cosine_transform_rounded_to_one_step(problem):
    F, stores = problem[0], []
    for storage in (PACKED, pp.Snapshots()):
        J = F.jacobian(storage=storage)
        J.illumination()
        stores.append(J._born.kept[0].store)
    shot = J._born._migration.shot(0)
    step = shot.time.stored_steps(at_nyquist=True)[shot.time.samples // 2]
    packed, exact = (Expansion(shot.domain(shot.source_cells), store)(step)[0] for store in stores)
    sides = TILES[exact.ndim]
    corner = np.unravel_index(np.abs(exact).argmax(), exact.shape) // np.array(sides) * sides
    tile = tuple(map(slice, corner, corner + sides))
    rounded, true = (dctn(field[tile], norm="ortho").ravel() for field in (packed, exact))
    assert rounded.size == np.prod(sides)

    kept = np.abs(rounded) > 1e-9 * np.abs(rounded).max()
    rounding_step = np.abs(rounded[kept]).min() / 1.05
    sizes = np.floor(np.abs(true) / rounding_step + 0.35)
    assert 5 < kept.sum() < 0.9 * kept.size
    np.testing.assert_allclose(
        rounded / rounding_step, np.sign(true) * (sizes + 0.05) * (sizes > 0), atol=1e-4
    )


@allow_poor_gradients
@pytest.mark.parametrize(
    ("problem", "imaging"),
    [
        (wide(2, True), "cross-correlation"),
        (small(3, True), "cross-correlation"),
        (small(2, True), pp.SubsurfaceOffsets([-24, 0, 36])),
    ],
)
@pytest.mark.parametrize("keep", [0, "1GB"])
def test_the_matched_pair_passes_the_dot_test(problem, imaging, keep):
    assert_adjoint(problem[0].jacobian(storage=PACKED, imaging=imaging, keep=keep))


def test_threads_and_pickling_change_no_bit():
    F, data = layered()
    one, three = (F.replace(threads=threads).jacobian(storage=PACKED, shots=[1]) for threads in (1, 3))
    gather = data[F.survey.rows(1)]
    image = one.H @ gather
    np.testing.assert_array_equal(three.H @ gather, image)
    one._born.kept = pickle.loads(pickle.dumps(three._born.kept))
    np.testing.assert_array_equal(one.H @ gather, image)


@allow_poor_gradients
@pytest.mark.parametrize("share", [0.8, 0.5])
def test_a_memory_limit_is_kept_by_a_coarser_step(share):
    F, data = layered()
    fine = pp.PackedSnapshots(tol=0.01)
    _, free = gradient(F, data, fine, [1])
    plan = F.plan(fine, shots=[1])
    limit = plan.peak_bytes - plan.storage_bytes + int(share * free.storage_bytes)
    limited = pp.PackedSnapshots(tol=0.01, memory=limit)
    _, report = gradient(F, data, limited, [1])
    assert report.peak_bytes <= limit
    assert F.plan(limited, shots=[1]).peak_bytes <= limit
    assert 0.7 * share < report.storage_bytes / free.storage_bytes <= share
    assert free.error < report.error < 0.1


def test_bad_options_are_refused():
    for tol in (0, -1, 5, np.nan, "fine"):
        with pytest.raises(ValueError, match="tol"):
            pp.PackedSnapshots(tol=tol)
    with pytest.raises(ValueError, match="memory"):
        pp.PackedSnapshots(memory="plenty")
    with pytest.raises(ValueError, match="memory=10 kB is too little"):
        gradient(*layered(), pp.PackedSnapshots(memory="10kB"))


def with_sources(sources, wavelet):
    """`layered` with one other shot."""
    F = layered()[0]
    return F.replace(survey=pp.Survey([sources], F.survey.receivers[0], wavelet, F.survey.dt))


def test_encoded_shots_are_packed_without_asking_and_that_is_said_once(caplog):
    signs = np.array([1, -1, -1, 1, -1, 1, 1, 1])[:, None]
    F = with_sources(line(np.linspace(100, 1500, 8), 22.0), [signs * pp.ricker(14, 300, 0.004)])
    problem = F, F(F.model.vp + 60 * smooth_noise(F.model.shape) * BELOW_THE_WATER)
    _, balanced, report, snapshots = errors(problem, None)
    assert report.storage == F.plan().storage == PACKED
    assert balanced < 0.03
    assert report.storage_bytes < 0.07 * snapshots.storage_bytes
    assert caplog.messages == [
        "Using PackedSnapshots(), as aligned probes are poor where a shot's sources are far apart."
    ]


def test_a_sweep_is_packed_but_a_small_array_and_silent_sources_are_probed(caplog):
    ricker, times = pp.ricker(14, 300, 0.004), 0.004 * np.arange(300)
    array = with_sources([(500, 20), (515, 20)], ricker)
    one_fires = with_sources([(500, 20), (1500, 20)], [[ricker, 0 * ricker]])
    assert (
        array.plan().storage == one_fires.plan().storage == layered()[0].plan().storage == pp.AlignedProbes()
    )
    assert not caplog.messages
    sweep = with_sources((500, 20), chirp(times, 6, times[-1], 25) * tukey(300, 0.3))
    assert sweep.plan().storage == PACKED
    assert sweep.plan(pp.AlignedProbes()).storage == pp.AlignedProbes()
    assert "fire for a long time" in caplog.text


def test_a_saved_run_goes_on_with_the_storage_that_it_began_with(tmp_path):
    folder = Path(__file__).parents[1] / "stored" / "v2_encoded"
    F, data = runpy.run_path(folder / "program.py")["modeling"](), np.load(folder / "data.npy")
    old = pp.fwi(F, data, niter=3, checkpoint=shutil.copy(folder / "run.npz", tmp_path), resume=True)
    probed, packed = (pp.fwi(F, data, niter=3, storage=storage) for storage in (pp.AlignedProbes(), PACKED))
    assert distance(old.vp, probed.vp) < 0.1 * distance(old.vp, packed.vp)

    for niter in (2, 3):
        new = pp.fwi(F, data, niter=niter, checkpoint=tmp_path / "new.npz", resume=True)
    np.testing.assert_array_equal(new.vp, packed.vp)
