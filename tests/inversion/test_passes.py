"""Automatic FWI: what it finds, what it says, and what may be overruled."""

import re
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cases import coarse_misfit, distance, smooth_noise
from hypothesis import given
from hypothesis import strategies as st

import pylops_probe as pp
from pylops_probe.inversion.bands.coarse import coarsened
from pylops_probe.inversion.bands.continuation import low_band
from pylops_probe.inversion.bands.grids import coarsest
from pylops_probe.inversion.bands.schedule import shuffled_batch
from pylops_probe.inversion.saving.lock import locked
from pylops_probe.survey import altered

pytestmark = pytest.mark.filterwarnings("ignore::pylops_probe.PoorGradientWarning")

SHAPE, H, NT, DT = (60, 60), 10.0, 220, 0.004
X, Z = np.indices(SHAPE)
RADIUS = np.hypot(X - 29.5, Z - 29.5)
INSIDE = RADIUS < 24


def ring(count):
    angles = 0.1 + 2 * np.pi * np.arange(count) / count
    return 295 + 270 * np.c_[np.cos(angles), np.sin(angles)]


def true(contrast=150):
    return 2000 + contrast / (1 + np.exp(RADIUS - 16)) * INSIDE


@cache
def problem(contrast=150, size=1.0, t0=0.0, hertz=14):
    """A fast disc in a ring of sources and receivers, with all lengths and times multiplied by `size`."""
    wavelet = pp.ricker(hertz / size, NT, DT * size)
    survey = pp.Survey(size * ring(6), size * ring(29), wavelet, DT * size, t0=t0)
    F = pp.Modeling(pp.Model(np.full(SHAPE, 2000, "f4"), H * size), survey, vmax=3200, absorbing_cells=16)
    return F, F(true(contrast))


def error(vp, contrast=150):
    return distance(vp - 2000, true(contrast) - 2000)


def said(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    assert all(w.filename == __file__ for w in caught)
    messages = [str(w.message) for w in caught if w.category is UserWarning]
    if function is DRIVERS["fwi"]:  # a single step, of which the verdict rightly says that it is too little
        messages = [message for message in messages if not message.startswith("The verdict")]
    return " ".join(messages)


@pytest.mark.filterwarnings("error")
def test_it_finds_the_model_within_its_budget_and_says_how(capsys):
    F, data = problem()
    result = pp.fwi(F, data, mask=INSIDE)
    assert error(result.vp) < 0.12 and result.vp.dtype == "f4" and (result.vp[~INSIDE] == 2000).all()
    assert np.bincount(np.concatenate([it.shots for it in result.history])).tolist() == [15] * 6
    bands = list(dict.fromkeys(it.frequency for it in result.history))
    assert len(bands) > 1 and bands[-1] is None and bands[:-1] == sorted(bands[:-1])
    out = capsys.readouterr().out
    cells = [int(n) for n in re.findall(r"(\d+) x \d+ cells", out)]
    assert "Adam: 15 passes" in out and out.count("step") == 2 * len(bands) and cells[0] < 30

    fit = result.fit
    rows = np.r_[tuple(F.survey.rows(shot) for shot in fit.shots)]
    for vp, share, traces in (
        (None, fit.explained_before, fit.before),
        (result.vp, fit.explained_after, fit.after),
    ):
        assert share == pytest.approx(1 - distance(F(vp, shots=fit.shots), data[rows]) ** 2, abs=1e-6)
        np.testing.assert_array_equal(traces, F(vp, shots=[fit.shot]))
    np.testing.assert_array_equal(fit.observed, data[F.survey.rows(fit.shot)])


@pytest.mark.parametrize("size", [1e-5, 100.0])
def test_ultrasound_and_crust_invert_alike(size):
    usual, scaled = (pp.fwi(*problem(size=factor), passes=4, mask=INSIDE).vp for factor in (1.0, size))
    assert error(usual) < 0.35 and distance(scaled - 2000, usual - 2000) < 0.01


@pytest.mark.parametrize(
    "options",
    [
        {"method": pp.LBFGS, "passes": 12},
        {"method": "lbfgs", "batch": 3, "loss": "student-t", "parameter": "squared_slowness", "passes": 10},
        {"method": "spg", "passes": 10, "preconditioner": pp.GaussianSmoothing(problem()[0].model, 10)},
        {
            "method": pp.GaussNewton(niter=2),
            "passes": 6,
            "preconditioner": pp.DepthScaling(problem()[0].model, power=0.1),
        },
        {"parameter": "squared_slowness", "loss": "normalized"},
        {"loss": "envelope", "tv": pp.total_variation(true(), spacing=H)},
        {"loss": "adaptive", "shots": [0, 2, 3, 5], "passes": 8},
        {"method": "adam", "passes": None, "niter": 20, "step": 900, "seed": 2},
    ],
    ids=["lbfgs", "lbfgs-batches", "spg", "newton", "slowness", "envelope-tv", "adaptive", "wild-step"],
)
def test_each_method_and_loss_improves_the_model_within_its_constraints(options):
    upper = np.linspace(2130.1, 2170.3, 60)
    result = pp.fwi(*problem(), **{"passes": 5, "mask": INSIDE, "bounds": (1990.1, upper)} | options)
    assert error(result.vp) < 0.5 and result.fit.explained_after > result.fit.explained_before
    assert (
        float(result.vp.min()) >= 1990.1 and (result.vp <= upper).all() and (result.vp[~INSIDE] == 2000).all()
    )
    assert {shot for it in result.history for shot in it.shots} == set(options.get("shots", range(6)))
    assert pp.total_variation(result.vp, spacing=H) < 1.002 * options.get("tv", np.inf)


def test_each_choice_can_be_overruled(capsys):
    F, data = problem()
    options = {"batch": 3, "coarsen": False, "step": 7, "storage": pp.AlignedProbes(8)}
    result = pp.fwi(
        F, data, passes=2, continuation={9: 0.5}, preconditioner=pp.DepthScaling(F.model), **options
    )
    assert [(it.frequency, len(it.shots)) for it in result.history] == [(9, 3), *[(None, 3)] * 3]
    out = capsys.readouterr().out
    assert out.count("60 x 60 cells") == out.count("AlignedProbes(8)") == out.count("step 7 m/s") == 2, out
    assert "smoothing" not in out
    for corners, expected in (([8, 12], [8, 12, None]), ([], [None] * 3)):
        history = pp.fwi(F, data, passes=1.5, batch=3, continuation=corners, quiet=True).history
        assert [it.frequency for it in history] == expected
    pp.fwi(F, data, niter=1, batch=1)
    assert not capsys.readouterr().out


def test_a_start_out_of_phase_is_named_and_lower_bands_or_the_adaptive_loss_mend_it():
    F, data = problem(700, hertz=20)
    results = []

    def invert(**options):
        return said(lambda: results.append(pp.fwi(F, data, passes=12, mask=INSIDE, **options)))

    assert "cycle-skipped" in invert(continuation=[])
    assert not invert(continuation=[], loss="adaptive") and "cycle-skipped" not in invert()
    skipped, adaptive, banded = (error(result.vp, 700) for result in results)
    assert skipped > 0.8 and adaptive < 0.3 and banded < 0.3


DRIVERS = {
    "fwi": lambda *problem, **options: pp.fwi(*problem, passes=0.1, **{"estimate_wavelet": False} | options),
    "spg": lambda *problem, **options: pp.fwi(*problem, niter=1, batch=1, **options),
    "rtm": lambda *problem, **options: pp.rtm(*problem, shots=[1], **options),
    "lsrtm": lambda *problem, **options: pp.lsrtm(*problem, niter=1, shots=[1], subtract=True, **options),
}


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("factor", [1e5, 1e-4, -1.0, 2.0])
def test_every_driver_names_a_wrong_scale_or_polarity(driver, factor):
    F, data = problem(30)
    text = said(DRIVERS[driver], F, factor * data, **({"subtract": True} if driver == "rtm" else {}))
    assert float(re.search(r"are (\S+) times", text)[1]) == pytest.approx(factor, rel=0.05)
    assert "estimate_wavelet" in text and ("polarity" in text) == (factor < 0)
    assert not said(DRIVERS[driver], F, factor * data, estimate_wavelet=True)


def test_a_plain_image_is_warned_of_a_reversed_polarity_but_not_of_a_scale():
    F, data = problem(30)
    assert not said(DRIVERS["rtm"], F, 1e4 * data) and "polarity" in said(DRIVERS["rtm"], F, -data)


def test_wavelets_that_begin_before_time_zero_are_warned_of_and_the_advice_mends_them():
    F, _ = problem(30)
    data = F.replace(survey=altered(F.survey, t0=0.08))()  # the wavelet's peak is now near the first sample
    text = said(DRIVERS["fwi"], F, data, estimate_wavelet=True)
    t0 = float(re.search(r"begin too early.* t0=([\d.]+)", text)[1])
    assert not said(DRIVERS["fwi"], F.replace(survey=altered(F.survey, t0=t0)), data, estimate_wavelet=True)


def test_clean_data_bring_no_warning():
    F, data = problem(30)
    wild, mute = data.copy(), pp.DirectWaveMute(F.survey, 2000)
    wild[5::29] *= 1e4
    assert not any(said(driver, F, data) for driver in DRIVERS.values())
    assert not said(DRIVERS["rtm"], F, data - F()) and not said(DRIVERS["fwi"], F, wild, loss="student-t")
    assert not said(DRIVERS["fwi"], F, mute @ data, data_operator=mute)


@pytest.mark.parametrize("method", ["adam", "lbfgs"])
def test_all_wavelets_come_from_the_last_band(method):
    F, _ = problem()
    wavelet = -3e4 * pp.ricker(14, NT, DT, delay=0.1)
    data = F.replace(survey=pp.Survey(F.survey.sources, F.survey.receivers, wavelet, DT))(true(30))
    options = {"niter": 3, "batch": 1, "continuation": {9: 2}, "mask": INSIDE}
    result = pp.fwi(F, data, method=method, estimate_wavelet=True, **options)
    assert list(result.wavelets) == list(range(6)) and result.fit.explained_after > 0.95
    assert max(distance(estimate, wavelet) for estimate in result.wavelets.values()) < 0.25


@pytest.mark.parametrize("free_surface", [False, True])
@pytest.mark.parametrize("parameter", ["velocity", "squared_slowness"])
def test_a_coarse_grid_gives_the_fine_one_s_misfit_and_its_own_gradient(parameter, free_surface):
    F = problem()[0].replace(dtype="float64", free_surface=free_surface, absorbing_cells=40)
    G, data, _ = low_band(F, F(true()), None, 9.0)
    coarse = coarsened(G, coarsest(G, 2000, False), G.model.vp)
    options = {"parameter": parameter, "mask": INSIDE, "storage": pp.FullStorage(), "data_operator": None}
    x = (2000 + 20 * smooth_noise(SHAPE)) ** (1 if parameter == "velocity" else -2)
    misfit, change = (
        coarse_misfit(G, coarse, data, **options),
        1e-5 * x * smooth_noise(SHAPE, 1, 1.0) * INSIDE,
    )
    (value, gradient), (fine, exact) = (
        m.value_and_grad(x, shots=[1]) for m in (misfit, pp.Misfit(G, data, **options))
    )
    assert coarse.model.vp.size < F.model.vp.size / 6 and coarse.model.extent == F.model.extent
    assert value == pytest.approx(fine, rel=0.05) and distance(gradient * INSIDE, exact) < 0.1
    slope = (misfit.value(x + change, shots=[1]) - misfit.value(x - change, shots=[1])) / 2
    assert np.vdot(gradient, change) == pytest.approx(slope, rel=1e-4)


def test_three_dimensions_on_unequal_cells():
    start = np.full((24, 22, 30), 2000, "f4")
    vp = start + 80 * (np.linalg.norm(np.indices(start.shape).T - [12, 11, 15], axis=-1).T < 7)
    receivers = [[x, y, 140] for x in (20, 110, 200) for y in (20, 110, 200)]
    survey = pp.Survey([[50, 60, 5], [180, 150, 5]], receivers, pp.ricker(14, 90, DT), DT)
    F = pp.Modeling(pp.Model(start, (10, 10, 5)), survey, absorbing_cells=12)
    result = pp.fwi(F, F(vp), passes=5, continuation=[])
    assert 1 - result.fit.explained_after < 0.3 * (1 - result.fit.explained_before)
    assert np.vdot(result.vp - start, vp - start) > 0


@pytest.mark.parametrize("t0", [0.0, 0.12])
def test_a_low_band_keeps_windows_on_their_events_and_fits_late_records(t0):
    F, data = problem(t0=t0)
    window = pp.MoveoutWindow(F.survey, 2000, before=0.0, after=0.2)
    G, traces, operator = low_band(F, data, window, 9.0, realign=True)
    low = pp.Misfit(G, traces, data_operator=operator)
    assert G is not F and 1e3 * low.value(true()) < low.value(F.model.vp)
    far = traces[F.survey.rows(0)]
    assert np.linalg.norm((operator(0) @ far.ravel()).reshape(far.shape)[14]) > 0.8 * np.linalg.norm(far[14])


@given(count=st.integers(1, 40), size=st.integers(1, 40), seed=st.integers(0, 9))
def test_each_pass_deals_every_shot_once(count, size, seed):
    shots, hands = list(range(3, 3 + 2 * count, 2)), -(-count // size)
    dealt = [shuffled_batch(shots, size, seed, hands + hand) for hand in range(hands)]
    assert sorted(np.concatenate(dealt)) == shots and all(0 < len(hand) <= size for hand in dealt)


def assert_same(a, b):
    np.testing.assert_array_equal(a.vp, b.vp, strict=True)
    assert [replace(it, seconds=0) for it in a.history] == [replace(it, seconds=0) for it in b.history]
    np.testing.assert_equal(a.wavelets, b.wavelets)


@pytest.mark.parametrize(
    "options",
    [
        {"passes": 1.5, "continuation": [9], "estimate_wavelet": True, "step": 600},
        {"passes": 7, "method": "lbfgs", "batch": 3, "continuation": [9], "tv": 900.0},
        {"niter": 3, "coarsen": True, "shots": [0, 4]},
    ],
    ids=["adam", "lbfgs", "spg"],
)
@pytest.mark.filterwarnings("ignore:No step lowered")  # Adam's first step is far too long, and is taken back
def test_a_run_stopped_after_every_iteration_equals_an_unbroken_one_on_an_executor(tmp_path, options):
    F, data = problem()
    with ThreadPoolExecutor(2) as pool:
        whole = pp.fwi(F.replace(executor=pool), data, **options)
    for _ in whole.history:
        resumed = pp.fwi(
            F, data, checkpoint=tmp_path / "run", resume=True, callback=lambda _: True, **options
        )
    assert_same(resumed, whole)
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_a_run_that_cannot_move_says_so():
    def uphill(synthetic, observed):
        return 0.5 * np.sum((synthetic - observed) ** 2), observed - synthetic

    F, data = problem()
    with pytest.warns(UserWarning, match="No step lowered the misfit"):
        result = pp.fwi(F, data, niter=1, loss=uphill, shots=[0])
    np.testing.assert_array_equal(result.vp, F.model.vp)


def test_a_saved_run_keeps_its_choices_and_more_passes_extend_it(tmp_path, monkeypatch):
    saving = {"checkpoint": tmp_path / "run.npz", "resume": True}
    whole = pp.fwi(*problem(), passes=3)
    pp.fwi(*problem(), passes=3, callback=lambda result: len(result.history) == 12, **saving)
    for name in (
        "bands.schedule._HIGHEST",
        "bands.schedule._SHIFT",
        "stage._SMOOTHING",
        "bands.grids._FULL_BAND_ERROR",
    ):
        monkeypatch.setattr(f"pylops_probe.inversion.{name}", 0.3)
    assert_same(pp.fwi(*problem(), passes=3, **saving), whole)
    longer = pp.fwi(*problem(), passes=5, **saving)
    assert len(longer.history) == 30 and error(longer.vp) < error(whole.vp)
    for change, name in (({"method": "lbfgs"}, "method"), ({"step": 5}, "step"), ({"shots": [1]}, "shots")):
        with pytest.raises(ValueError, match=f"differ: .*{name}"):
            pp.fwi(*problem(), passes=5, **saving, **change)


def test_changed_data_are_not_blamed_on_the_loss(tmp_path):
    (F, data), options = (
        problem(),
        {"niter": 1, "batch": 1, "checkpoint": tmp_path / "run.npz", "resume": True},
    )
    pp.fwi(F, data, **options)
    with pytest.raises(ValueError, match=r"differ: data \(shot 0\)\. Choose"):
        pp.fwi(F, np.r_[2 * data[:1], data[1:]], **options)


def test_a_second_run_on_a_checkpoint_is_refused(tmp_path):
    path = tmp_path / "run.npz"
    options = {"niter": 1, "batch": 1, "checkpoint": path, "resume": True}
    with locked(path), pytest.raises(ValueError, match=r"Another run is using .*run\.npz"):
        pp.fwi(*problem(), **options)
    script = (
        f"import runpy, pathlib\nwith runpy.run_path({sys.modules[locked.__module__].__file__!r})['locked']"
    )
    script += f"(pathlib.Path({str(path)!r})):\n    print(flush=True)\n    input()"
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        other.stdout.readline()
        with pytest.raises(ValueError, match=f"process {other.pid}"):
            pp.fwi(*problem(), **options)
        other.kill()
    assert not path.exists() and len(pp.fwi(*problem(), **options).history) == 1


def test_options_cannot_be_set_afterwards():
    F, data = problem()
    for built, option in (
        (pp.Misfit(F, data), "loss"),
        (F.jacobian(), "storage"),
        (pp.BandPass(F.survey, high=20), "high"),
        (pp.GaussianSmoothing(F.model, 10), "length"),
        (pp.DepthScaling(F.model), "power"),
        (pp.TVBall(SHAPE, 1.0), "radius"),
    ):
        with pytest.raises(AttributeError, match=f"{option} is fixed"):
            setattr(built, option, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"niter": 3}, "give one"),
        ({"passes": 0}, "passes"),
        ({"continuation": {9: 0}}, "passes at 9 Hz"),
        ({"continuation": [9000]}, "Nyquist"),
        ({"shots": [0, 1], "batch": 3}, "2 shots"),
        ({"shots": [6]}, "0 to 5"),
        ({"step": -1}, "step"),
        ({"method": "gauss-newton", "coarsen": True}, "own grid"),
        ({"preconditioner": np.ones(SHAPE)}, "PyLops operator"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        pp.fwi(*problem(), **{"passes": 1} | options)
