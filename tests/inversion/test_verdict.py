"""The verdict, the defaults for field data, and priors."""

import warnings

import numpy as np
import pyproximal
import pytest
from cases import distance, line
from scipy.ndimage import gaussian_filter1d

import pylops_probe as pp
from pylops_probe.inversion import noise
from pylops_probe.inversion.evidence.assess import case_of
from pylops_probe.inversion.evidence.checks import judge

DT, EARTH = 0.008, pp.datasets.faulted((81, 31), 40.0)
SURVEY = pp.Survey(
    [(x, 20) for x in np.linspace(200, 3000, 6)],
    [(x, 20) for x in range(0, 3201, 80)],
    pp.ricker(4.5, 330, DT),
    DT,
)
F = pp.Modeling(EARTH.start, SURVEY, vmax=4800)
MASK = np.broadcast_to(np.arange(31) >= EARTH.water_rows, (81, 31))
OPTIONS = {"mask": MASK, "bounds": (1400, 4800), "quiet": True}


@pytest.fixture(scope="module")
def data():
    return F(EARTH.true.vp)


def error(vp):
    return np.sqrt(np.mean((vp - EARTH.true.vp)[MASK] ** 2))


def doubted(*args, level="doubtful", **options):
    with pytest.warns(UserWarning, match=f"verdict is {level}"):
        verdict = pp.assess(*args, **options)
    assert verdict.level == level
    return " ".join(verdict.reasons)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_truth_is_good_with_and_without_noise(data):
    hiss = 0.5 * np.median(data.std(axis=1)) * np.random.default_rng(0).standard_normal(data.shape)
    for traces in (data, data + hiss, -3e7 * data):
        verdict = pp.assess(F, traces, EARTH.true.vp)
        assert verdict.level == "good" and verdict.figures["explained"] > 0.99
    assert verdict.figures["explained_without_direct_wave"] > 0.9
    assert verdict.coverage[40, 10] > 0.95 and verdict.coverage[0, -1] < 0.55


def test_water_that_explains_most_of_the_data_is_not_good(data):
    reasons = doubted(F, data, np.full((81, 31), 1500.0))
    assert "out of phase" in reasons and "offsets of" in reasons and "without the direct wave" in reasons
    assert "explains none" in doubted(F, -data, EARTH.true.vp, level="failed", estimate_wavelet=False)


def late(traces):
    return np.roll(traces, 7, axis=-1)


def clipped(traces):
    limit = 0.4 * np.abs(traces).max(axis=-1, keepdims=True)
    return traces.clip(-limit, limit)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (np.negative, "of reversed polarity"),
        (late, "late by 5"),
        (lambda d: 4 * d, "mis-scaled"),
        (clipped, "clipped"),
    ],
)
def test_single_shots_and_channels_are_named(data, spoil, words):
    shot, channel = data.reshape(6, 41, -1).copy(), data.reshape(6, 41, -1).copy()
    shot[1], channel[:, 17] = spoil(shot[1]), spoil(channel[:, 17])
    of_shot = doubted(F, shot.reshape(data.shape), EARTH.true.vp, estimate_wavelet=False, level="doubtful")
    assert (
        "In shot 1, channels" if spoil is clipped else f"Shot 1 is {words}"
    ) in of_shot and words in of_shot
    assert f"Channel 17 is {words}" in doubted(F, channel.reshape(data.shape), EARTH.true.vp)


def test_cells_at_a_bound_and_a_loss_of_amplitude(data):
    assert "upper bound" in doubted(F, data, EARTH.true.vp, bounds=(1400, 4000))
    lossy = pp.Modeling(EARTH.true.replace(q=np.where(MASK, 60, 1e4)), SURVEY)()
    assert "attenuation" in doubted(F, lossy, EARTH.true.vp)


def test_a_good_run_with_shots_held_out(data):
    result = pp.fwi(F, data, passes=8, hold_out=3, **OPTIONS)
    figures = result.verdict.figures
    assert result.verdict.level == "good" and error(result.vp) < 0.8 * error(EARTH.start.vp)
    assert {shot for record in result.history for shot in record.shots} == {0, 2, 3, 5}
    assert figures["held_out_explained"] > figures["held_out_explained_before"]
    assert pp.assess(F, data, result.model, hold_out=3).figures["held_out_explained"] == pytest.approx(
        figures["held_out_explained"], abs=1e-3
    )
    with pytest.raises(ValueError, match="hold_out"):
        pp.fwi(F, data, hold_out=1)


@pytest.mark.parametrize(("deep_change", "level"), [(-0.13, "good"), (0.13, "doubtful")])
def test_hidden_cells_may_follow_the_transmitted_ones_but_not_run_the_other_way(data, deep_change, level):
    case = case_of(F, data, EARTH.true.vp, mask=MASK)
    case.coverage = np.broadcast_to(np.where(np.arange(31) < 19, 1.0, 0.5), (81, 31))
    case.start = EARTH.true.vp / (1 + np.where(case.transmitted, -0.15, deep_change))
    assert judge(case).level == level


@pytest.mark.filterwarnings("ignore:The verdict")
@pytest.mark.parametrize(("level_of_noise", "is_worse"), [(0.1, False), (1.0, True)])
def test_a_run_between_wells_that_fits_its_noise_is_doubted(level_of_noise, is_worse):
    x, z = 10.0 * np.indices((60, 60))
    start, body = np.full((60, 60), 2200.0), 250 * np.exp(-((x - 300) ** 2 + (z - 280) ** 2) / 90**2)
    sources, receivers = line(60.0, np.linspace(80, 510, 6)), line(530.0, np.linspace(60, 530, 30))
    G = pp.Modeling(pp.Model(start, 10.0), pp.Survey(sources, receivers, pp.ricker(16, 260, 0.002), 0.002))
    clean = G(start + body)
    hiss = gaussian_filter1d(np.random.default_rng(0).standard_normal(clean.shape), 1.5)
    traces = clean + level_of_noise * clean.std() * hiss / hiss.std()
    result = pp.fwi(G, traces, passes=10, bounds=(1500, 2750), quiet=True)
    assert (distance(result.vp - start, body) > 1) == is_worse
    assert ("fitting the noise" in str(result.verdict)) == is_worse
    assert result.verdict.level == ("doubtful" if is_worse else "good")


def test_a_cycle_skipped_run_is_doubted(data):
    slow = F.replace(model=EARTH.start.replace(vp=np.maximum(0.8 * EARTH.start.vp, 1500)))
    with pytest.warns(UserWarning) as caught:
        result = pp.fwi(slow, data, passes=6, continuation=[], **OPTIONS)
    assert result.verdict.level == "doubtful" and "cycle-skipped" in str(caught[-1].message)


@pytest.mark.filterwarnings("ignore:The verdict")
def test_data_in_another_unit_have_their_wavelet_estimated_and_resume(data, tmp_path, capsys):
    options = OPTIONS | {"quiet": False, "checkpoint": tmp_path / "a.npz", "resume": True, "continuation": []}
    pp.fwi(F, -2e5 * data, passes=1, **options)
    assert "so each shot's wavelet is estimated" in capsys.readouterr().out
    result = pp.fwi(F, -2e5 * data, passes=3, **options)
    assert distance(result.wavelets[2], -2e5 * SURVEY.wavelet) < 0.1 and result.fit.explained_after > 0.97
    with pytest.warns(UserWarning, match="polarity looks reversed"):
        assert pp.fwi(F, -2e5 * data, passes=1, estimate_wavelet=False, **OPTIONS).verdict.level == "failed"


def test_the_noise_is_measured_before_the_first_arrivals(data):
    hiss = 1e-3 * np.random.default_rng(0).standard_normal((41, 330))
    spectra = noise.spectra(data[:41], data[:41] + hiss, SURVEY, 0.22)
    assert spectra.noise.sum() == pytest.approx(330e-6, rel=0.2)
    assert np.sum(noise.noise_like(spectra.noise, (41, 330)) ** 2) == pytest.approx(np.sum(hiss**2), rel=0.25)


@pytest.mark.filterwarnings("ignore")
def test_bands_begin_above_the_swell(data):
    f = np.fft.rfftfreq(330, DT)
    swell = np.fft.irfft(np.fft.rfft(np.random.default_rng(0).standard_normal(data.shape)) * (f < 2), 330)
    slow = F.replace(model=EARTH.start.replace(vp=np.maximum(0.8 * EARTH.start.vp, 1500)))
    quiet, noisy = (
        pp.fwi(slow, traces, passes=12, callback=lambda _: True, **OPTIONS).history[0].frequency
        for traces in (data, data + 2 * data.std() / swell.std() * swell)
    )
    assert quiet < 2 < (noisy or np.inf)


@pytest.mark.filterwarnings("ignore:The verdict")
def test_updates_fade_where_the_data_see_nothing(data):
    half = pp.Survey(SURVEY.sources[:2], SURVEY.receivers[0][:12], SURVEY.wavelet, DT)
    G = F.replace(survey=half)
    result = pp.fwi(G, G(EARTH.true.vp), passes=20, **OPTIONS)
    change, seen = np.abs(result.vp - EARTH.start.vp), result.verdict.coverage
    assert change[MASK & (seen < 0.05)].mean() < 0.15 * change[MASK & (seen > 0.45)].mean()


@pytest.mark.filterwarnings("ignore:The verdict")
@pytest.mark.parametrize("method", ["adam", "lbfgs"])
def test_a_penalty_is_a_function_or_a_pyproximal_term(data, method, tmp_path):
    weight, wanted = 1e-7, EARTH.start.vp + 200.0

    def pull(vp):
        return 0.5 * weight * np.sum((vp - wanted) ** 2), weight * (vp - wanted)

    options = OPTIONS | {"passes": 6, "method": method, "continuation": [2.5]}
    plain = pp.fwi(F, data, **options)
    by_function = pp.fwi(F, data, penalty=pull, checkpoint=tmp_path / "a.npz", **options)
    by_term = pp.fwi(F, data, penalty=pyproximal.L2(b=wanted.ravel(), sigma=weight), **options)
    assert distance(by_term.vp, by_function.vp) < 1e-4
    assert np.mean((by_function.vp - plain.vp)[:, -5:]) > 50 and by_function.history[0].frequency == 2.5
    with pytest.raises(ValueError, match="penalty"):
        pp.fwi(F, data, checkpoint=tmp_path / "a.npz", resume=True, **options)


@pytest.mark.parametrize(
    ("penalty", "message"),
    [
        (pyproximal.L1(), "smooth"),
        (lambda vp: 1.0, "a pair"),
        (lambda vp: (1.0, vp[0]), "shape"),
        (3, "function"),
    ],
)
def test_a_bad_penalty_is_refused_at_once(data, penalty, message):
    with warnings.catch_warnings(), pytest.raises(ValueError, match=message):
        pp.fwi(F, data, penalty=penalty)
