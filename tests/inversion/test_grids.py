"""The grids and samplings that we choose: for a band of FWI, for an image, and under topography."""

import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from cases import coarse_misfit, distance, smooth_noise
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import pylops_probe as pp
from pylops_probe import _cache
from pylops_probe._grids import smoothed
from pylops_probe.inversion import threads
from pylops_probe.inversion.bands.coarse import coarsened
from pylops_probe.inversion.bands.continuation import LowBand
from pylops_probe.inversion.bands.decimation import Processed, decimation_for
from pylops_probe.inversion.bands.grids import coarsest
from pylops_probe.operators.modeling import engine_of

pytestmark = pytest.mark.filterwarnings("ignore::pylops_probe.PoorGradientWarning", "ignore:The verdict")

SHAPE, H, NT, DT = (120, 70), 5.0, 400, 0.0015
X, Z = H * np.indices(SHAPE)


@cache
def line(density=None):
    """A dipping reflector, on a grid that is three times finer than the wavelet needs."""
    receivers = [[x, 12.0] for x in np.arange(10, 590, 15.0)]
    survey = pp.Survey([[150, 12.0], [420, 12.0]], receivers, pp.ricker(14, NT, DT), DT)
    start = (2000 + 0.5 * Z).astype("f4")
    F = pp.Modeling(pp.Model(start, H, density=density), survey, vmax=2600)
    return F, F(start + 60 * np.exp(-(((Z - 180 - 0.1 * X) / 12) ** 2)))


class Lazy:
    def __init__(self, array):
        self.array, self.shape = array, array.shape

    def __getitem__(self, rows):
        return self.array[rows]


@pytest.mark.parametrize(
    ("density", "options"),
    [(None, {}), (None, {"illumination": True}), ("gardner", {})],
    ids=["plain", "illumination", "gardner"],
)
def test_an_image_from_a_coarse_grid_is_that_from_the_model_s(density, options, capsys):
    F, data = line(density)
    options = options | {"subtract": True, "storage": pp.Snapshots()}
    fine, image = (pp.rtm(F, data, coarsen=coarsen, progress=True, **options) for coarsen in (False, True))
    assert int(capsys.readouterr().out.split("run on ")[1].split()[0]) < SHAPE[0] / 2
    # The illumination counts from the brightest cell, which is the source's and depends on the grid.
    scale = np.linalg.norm(fine[:, 15:]) / np.linalg.norm(image[:, 15:]) if "illumination" in options else 1
    assert image.dtype == fine.dtype and distance(scale * image[:, 15:], fine[:, 15:]) < 0.06
    with ThreadPoolExecutor(1) as pool:
        lazily = pp.rtm(F.replace(executor=pool), Lazy(data), coarsen=True, **options)
    np.testing.assert_allclose(lazily, image, atol=1e-5 * np.abs(image).max())


@pytest.mark.parametrize("method", ["lsqr", "cg"])
def test_least_squares_on_a_coarse_grid_fits_the_data_on_the_model_s(method):
    F, data = line()
    options = {"niter": 4, "subtract": True, "illumination": True, "storage": pp.Snapshots()}
    result = pp.lsrtm(
        F, data, coarsen=True, method=method, preconditioner=pp.WaterMute(F.model, 60), **options
    )
    misfit = distance(F.jacobian(storage=pp.Snapshots()) @ result.image, data - F())
    assert misfit < 0.4 and misfit == pytest.approx(result.residuals[-1], abs=0.03)
    assert not result.image[:, :12].any()


def test_what_cannot_be_coarsened_is_refused_or_left_alone():
    F, data = line()
    with pytest.raises(ValueError, match="own grid; remove coarsen"):
        pp.rtm(F, data, imaging=pp.SubsurfaceOffsets([0, 10]), coarsen=True)
    with pytest.raises(ValueError, match="True or False"):
        pp.lsrtm(F, data, coarsen=20.0)
    G = F.replace(model=F.model.regrid(spacing=17.0))
    options = {"storage": pp.Snapshots(), "shots": [0]}
    np.testing.assert_array_equal(pp.rtm(G, data, coarsen=True, **options), pp.rtm(G, data, **options))


@pytest.mark.parametrize("corner", [None, 9.0])
def test_decimated_data_give_the_same_misfit_and_gradient(corner):
    F, data = line()
    noise = np.random.default_rng(0).standard_normal(data.shape)
    # Noise above the band must not fold into it.
    hiss = 0.01 * data.std() * (pp.BandPass(F.survey, low=200, order=12) @ noise)
    band, clean = LowBand(F, data + hiss, None, corner), LowBand(F, data, None, corner)
    G = coarsened(band.F, coarsest(band.F, 2000, corner is None), F.model.vp)
    factor = decimation_for(G)
    thin = band.F.replace(survey=band.decimated_survey(band.F.survey, factor))
    (value, gradient), (whole, exact) = (
        pp.Misfit(*problem, storage=pp.Snapshots()).value_and_grad(F.model.vp)
        for problem in ((thin, band.data(factor)), (band.F, clean.data()))
    )
    assert factor >= 3 and value == pytest.approx(whole, rel=0.02) and distance(gradient, exact) < 0.02


def hills(air=2000.0):
    surface = 45 + 25 * np.sin(X[:, 0] / 70) + 0.5 * np.sin(X[:, 0] / 6)
    on_ground = np.c_[X[:, 0], surface]
    survey = pp.Survey(
        on_ground[[30, 85]] + [0, 6], on_ground[3::4], pp.ricker(10, NT, DT), DT, receiver_direction=(0, 1)
    )
    vp = np.where(surface[:, None] < Z, 2000 + 0.5 * Z, air)
    return pp.Modeling(pp.Model(vp, H, surface=surface), survey, free_surface=True, vmax=2600)


def test_a_model_with_a_surface_is_coarsened_with_its_stations_and_without_its_air():
    F = hills()
    grid = coarsest(F, 2000, True)
    G, with_air = (coarsened(each, grid, each.model.vp) for each in (F, hills(air=340.0)))
    assert G.model.vp.size < F.model.vp.size / 8
    np.testing.assert_array_equal(G.model.vp, with_air.model.vp)
    ground = (np.linspace(*G.model.extent[0], G.model.shape[0]), G.model.surface)
    for points, depth in ((G.survey.receivers[0], 0), (G.survey.sources, 6)):
        np.testing.assert_allclose(points[:, 1] - np.interp(points[:, 0], *ground), depth, atol=0.2)

    data, rock = F(F.model.vp + 80 * smooth_noise(SHAPE)), ~engine_of(F).scheme.topography.air
    far = np.abs(F.survey.receivers[0][:, 0] - F.survey.sources[0, 0]) > 5.5 * G.model.spacing[0]
    assert distance(G(shots=[0])[far], F(shots=[0])[far]) < 0.15
    misfit = coarse_misfit(
        F, G, data, parameter="velocity", mask=rock, data_operator=None, storage=pp.Snapshots()
    )
    gradient = misfit.value_and_grad(F.model.vp)[1]
    change = 3 * gradient / np.abs(gradient).max()
    slope = (misfit.value(F.model.vp + change) - misfit.value(F.model.vp - change)) / 2
    assert not gradient[~rock].any() and np.vdot(gradient, change) == pytest.approx(slope, rel=0.03, abs=0)


def saved_band(path):
    with np.load(path) as state:
        header = json.loads(state["header"].item())
    return header["version"], header["band"]


def test_a_saved_run_holds_its_stencil_and_needs_nothing_that_was_cached(tmp_path, monkeypatch):
    F = line()[0]
    data = F(F.model.vp + 300 * (Z > 60))
    options = {"passes": 2, "continuation": [9], "quiet": True, "mask": Z > 60}
    whole = pp.fwi(F, data, **options)
    monkeypatch.setattr(_cache, "CACHE", _cache._Cache(room=0))
    for _ in whole.history:
        part = pp.fwi(F, data, checkpoint=tmp_path / "run", resume=True, callback=lambda _: True, **options)
    np.testing.assert_array_equal(part.vp, whole.vp)
    version, band = saved_band(tmp_path / "run")
    assert (version, band["stencil"], band["order"]) == (3, "fitted", 8) and band["decimation"] > 1


@given(sizes=st.lists(st.integers(1, 4000), max_size=30))
def test_the_caches_keep_to_their_bytes_and_change_nothing(sizes):
    kept = _cache._Cache(room=40_000)
    for size in sizes * 2:
        np.testing.assert_array_equal(kept.get(size, lambda size=size: np.arange(size)), np.arange(size))
        assert sum(entry[0].nbytes for entry in kept._entries.values()) <= kept.nbytes <= 40_000
    array, reads = np.arange(300.0).reshape(30, 10), []
    data = Processed(lambda rows: reads.append(rows) or array[rows].copy(), array.shape, room=800)
    for row in [*range(len(sizes))] * 2:
        np.testing.assert_array_equal(data[row : row + 1], array[row : row + 1])
    assert len(reads) == 2 * len(sizes) - min(len(sizes), 10)


@given(
    shape=st.lists(st.integers(1, 12), min_size=1, max_size=3), spread=st.floats(0, 9), seed=st.integers(0, 9)
)
def test_our_gaussian_filter_is_scipy_s(shape, spread, seed):
    rng = np.random.default_rng(seed)
    values, spreads = rng.standard_normal(shape), spread * rng.integers(0, 3, len(shape)) / 2
    np.testing.assert_allclose(smoothed(values, spreads), gaussian_filter(values, spreads), atol=1e-12)


def test_small_shots_run_side_by_side_in_3d_too_as_far_as_memory_allows(monkeypatch):
    survey = pp.Survey([[50, 60, 5]], [[150, 20, 100]], pp.ricker(14, 90, 0.004), 0.004)
    F = pp.Modeling(pp.Model(np.full((24, 22, 30), 2000.0), 10.0), survey)
    monkeypatch.setattr(threads, "default_threads", lambda _: 8)
    monkeypatch.setattr(threads, "available", lambda: 6000)

    def workers(G, *arguments):
        with threads.side_by_side(G, *arguments) as threaded:
            return getattr(engine_of(threaded).executor, "_max_workers", 1)

    assert [workers(F, 4), workers(F, 4, 1000), workers(F, 4, 4000), workers(F.replace(threads=2), 4)] == [
        4,
        3,
        1,
        1,
    ]


@pytest.mark.parametrize("name", ["v2_coarse", "v3_coarse"])
def test_a_stored_run_goes_on_with_the_grids_and_stencils_of_its_release(name, tmp_path, capsys):
    """run.npz was stopped in its first band. unbroken.npz has its inputs, and how that release went on."""
    folder = shutil.copytree(Path(__file__).parents[1] / "stored" / name, tmp_path / name)
    then = dict(np.load(folder / "unbroken.npz"))
    survey = pp.Survey(then["sources"], then["receivers"], then["wavelet"], 0.002)
    F = pp.Modeling(pp.Model(np.full((60, 40), 2000, "f4"), 5.0), survey, vmax=2600)
    result = pp.fwi(F, then["data"], passes=3, continuation=[12], checkpoint=folder / "run.npz", resume=True)
    assert re.findall(r"\d+ x \d+ cells", capsys.readouterr().out) == then["grids"].tolist()
    assert saved_band(folder / "run.npz")[1]["stencil"] == ("taylor" if name == "v2_coarse" else "fitted")
    assert distance(result.vp - 2000, then["vp"] - 2000) < 1e-3
