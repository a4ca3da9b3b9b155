"""Bad input is refused before any propagation, with its cause."""

import dataclasses
import inspect
import pickle
import warnings

import numpy as np
import pylops
import pytest
from cases import count_propagations, line, small

import pylops_probe as pp
from pylops_probe import _machine as machine

VP, WAVELET = np.full((41, 31), 2000.0), pp.ricker(10, 100, 0.004)
SOURCES, RECEIVERS = [(100.0, 20.0), (300.0, 20.0)], line([50, 150, 250, 350], 30.0)
DATA = np.ones((8, 100))


@pytest.fixture(autouse=True)
def propagations(monkeypatch):
    return count_propagations(monkeypatch)


def modeling(
    spacing=10.0, sources=SOURCES, receivers=RECEIVERS, wavelet=WAVELET, dt=0.004, t0=0.0, **options
):
    return pp.Modeling(pp.Model(VP, spacing), pp.Survey(sources, receivers, wavelet, dt, t0=t0), **options)


def with_cell(value, array=VP):
    array = array.copy()
    array[3, 7] = value
    return array


REFUSED = {
    r"km/s: multiply by 1000": lambda: pp.Model(VP / 1000, 10),
    r"slowness: convert it": lambda: pp.Model(1 / VP, 10),
    r"vp has shape \(41,\)": lambda: pp.Model(VP[:, 0], 10),
    r"at least 2 cells": lambda: pp.Model(VP[:, :1], 10),
    r"real numbers": lambda: pp.Model(VP + 0j, 10),
    r"spacing must be above zero": lambda: pp.Model(VP, (10, 0)),
    r"one value for each of the model's 2 axes": lambda: pp.Model(VP, (10, 10, 10)),
    r"dt is in ms": lambda: pp.ricker(10, 100, 4),
    r"not kHz": lambda: pp.ricker(0.01, 100, 0.004),
    r"Is dt = 4 in ms": lambda: modeling(dt=4.0),
    r"in m \(not km\)": lambda: modeling(spacing=0.01),
    r"spacing = \(0.01, 0.01\) in km": lambda: modeling(0.01, np.divide(SOURCES, 1e3), RECEIVERS / 1e3),
    r"Give t0 in s, not ms": lambda: modeling(t0=-100),
    r"t0 = 100000 s gives [\d,]+ time steps, but the limit is 2,000,000": lambda: modeling(t0=100000),
    r"nt gives 10,000,000,000 samples": lambda: pp.ricker(10, 10**10, 0.004),
    r"sources gives 1,000,001 shots": lambda: modeling(sources=np.ones((10**6 + 1, 2))),
    r"absorbing_cells gives": lambda: modeling(absorbing_cells=10**6),
    r"shape gives [\d,]+ cells": lambda: pp.datasets.salt((10**5, 10**5, 10**4)),
    r"line must be two different map points": lambda: pp.Model(VP, 10, line=[(1, 2), (1, 2)]),
    r"t0 must be one number": lambda: modeling(t0=[0.0, 0.1]),
    r"delay must be one number": lambda: pp.ricker(10, 100, 0.004, delay=[0.1, 0.2]),
    r"vmax is in m/s, not km/s": lambda: modeling(vmax=4.5),
    r"sources has shape \(2,\)": lambda: modeling(sources=SOURCES[0]),
    r"lists 1 spreads for 2 sources": lambda: modeling(receivers=[RECEIVERS]),
    r"receivers\[1\] has shape \(0, 2\)": lambda: modeling(receivers=[RECEIVERS, RECEIVERS[:0]]),
    r"wavelet has shape \(3, 100\)": lambda: modeling(wavelet=[WAVELET] * 3),
    r"wavelet is zero everywhere": lambda: modeling(wavelet=0 * WAVELET),
    r"points are 3D, but the model is 2D": lambda: modeling(sources=[(1, 1, 1)], receivers=[(2, 2, 2)]),
    r"source of shot 1, at \(401.0, 20.0\) m, is outside.*x = 0 to 400, z = 0 to 300": lambda: modeling(
        sources=[(1, 20), (401, 20)]
    ),
    r"Receiver 1 of shot 1.*outside": lambda: modeling(receivers=[RECEIVERS, [(5, 5), (5, -1)]]),
    r"source of shot 0.*on the free surface": lambda: modeling(sources=[(9, 0)], free_surface=True),
    r"space_order must be even": lambda: modeling(space_order=7),
    r"dtype must be": lambda: modeling(dtype="float16"),
    r"absorbing_cells must be a whole number of at least 8": lambda: modeling(absorbing_cells=4),
    r"pp.Model and then a pp.Survey": lambda: pp.Modeling(VP, modeling().survey),
    r"looks transposed": lambda: modeling()(VP.T),
    r"distinct indices from 0 to 1, got \[2\]": lambda: modeling()(shots=[2]),
    r"distinct indices from 0 to 1, got \[0, 0\]": lambda: modeling()(shots=[0, 0]),
    r"at least one shot index": lambda: modeling()(shots=[]),
    r"pass data=": lambda: modeling().jacobian(storage=pp.QRProbes(8)),
    r"storage must be an instance": lambda: modeling().jacobian(storage=pp.Snapshots),
    r"parameter must be": lambda: modeling().jacobian(parameter="slowness"),
    r"pass 1 / vp\*\*2": lambda: modeling().jacobian(VP, parameter="squared_slowness"),
    r"s²/km²": lambda: modeling().jacobian(1e6 / VP**2, parameter="squared_slowness"),
    r"keep must be a number of bytes": lambda: modeling().jacobian(keep="plenty"),
    r"imaging must be one of": lambda: modeling().jacobian(imaging="laplacian"),
    r"real PyLops operator": lambda: modeling().jacobian(imaging=[(pylops.Identity(5), None)]),
    r"multiples of the spacing": lambda: modeling().jacobian(imaging=pp.SubsurfaceOffsets([15])),
    r"at most 200 m": lambda: modeling().jacobian(imaging=pp.SubsurfaceOffsets([210])),
    r"perturbation is nan at index": lambda: modeling().jacobian() @ with_cell(np.nan),
    r"data is inf at index \(3, 7\)": lambda: pp.Misfit(modeling(), with_cell(np.inf, DATA)),
    r"data has shape \(7, 100\)": lambda: pp.Misfit(modeling(), DATA[1:]),
    r"mask is False everywhere; it must be True": lambda: pp.Misfit(modeling(), DATA, mask=0 * VP),
    r"Offset gathers": lambda: pp.Misfit(modeling(), DATA, imaging=pp.SubsurfaceOffsets([0])),
    r"rank must be a whole number of at least 1, got 0": lambda: pp.QRProbes(0),
    r"rank must be a whole number of at least 1, got 2.5": lambda: pp.AlignedProbes(2.5),
    r"even rank": lambda: pp.FourierProbes(7),
    r"not both": lambda: pp.AlignedProbes(8, tol=0.1),
    r"tol is a relative error": lambda: pp.AlignedProbes(tol=5),
    r"number of checkpoints": lambda: pp.Checkpointing(0),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused(message, propagations):
    with pytest.raises(ValueError, match=message):
        REFUSED[message]()
    assert not propagations


@pytest.mark.parametrize("value", [0.0, -3.0, np.nan, np.inf, 2501.0])
def test_a_bad_velocity_is_named_with_its_cell(value, propagations):
    F = modeling()
    misfit = pp.Misfit(F, DATA)
    for call in (F, F.jacobian, F.wavelet_operator, misfit.value, misfit.value_and_grad):
        with pytest.raises(ValueError, match=rf"vp is {value:g}.* \(3, 7\)"):
            call(with_cell(value))
    assert not propagations


@pytest.mark.parametrize(
    ("message", "options"),
    [
        (r"1\.\d points per shortest wavelength", {"spacing": 50.0}),
        ("Are they in km", {"sources": np.divide(SOURCES, 1e3), "receivers": RECEIVERS / 1e3}),
        ("Is it in ms", {"t0": 100.0}),
    ],
)
def test_warned(message, options):
    with pytest.warns(UserWarning, match=message):
        modeling(**options)


def test_the_grid_warning_knows_that_density_needs_more_points_at_order_four():
    model, survey = pp.Model(VP, 17.0), modeling().survey
    with warnings.catch_warnings(action="error"):
        pp.Modeling(model, survey, space_order=4)
        pp.Modeling(model.replace(density=2000), survey)
    with pytest.warns(UserWarning, match=r"space_order=4 needs 6\.\d"):
        pp.Modeling(model.replace(density=2000), survey, space_order=4)


def test_sound_input_up_to_the_models_corners_gives_no_warning():
    with warnings.catch_warnings(action="error"):
        assert modeling(receivers=[(0, 0), (400, 300)]).survey.ntraces == 4


def test_a_run_that_cannot_fit_is_refused(monkeypatch, propagations):
    F = modeling()
    monkeypatch.setattr(machine, "available", lambda: F.plan(pp.FullStorage()).peak_bytes // 2)
    with pytest.raises(ValueError, match=r"FullStorage\(\) needs [\d.]+ MB.*AlignedProbes"):
        pp.Misfit(F, DATA, storage=pp.FullStorage()).value_and_grad(VP)
    with pytest.raises(MemoryError):
        F.jacobian(storage=pp.FullStorage())
    assert F.jacobian(storage=pp.AlignedProbes(8)).dimsd == DATA.shape
    assert not propagations


def test_model_and_survey_are_immutable_copies():
    vp, wavelet = VP.copy(), WAVELET.copy()
    model, survey = pp.Model(vp, 10), pp.Survey(SOURCES, RECEIVERS, wavelet, 0.004)
    vp[:] = wavelet[:] = 1
    np.testing.assert_array_equal(model.vp, VP)
    np.testing.assert_array_equal(survey.wavelet, WAVELET)
    assert not any(a.flags.writeable for a in (model.vp, survey.wavelet, survey.sources, *survey.receivers))
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.spacing = (1.0, 1.0)


@pytest.mark.parametrize("name", inspect.signature(pp.Modeling).parameters)
def test_an_option_cannot_be_set_afterwards(name):
    with pytest.raises(AttributeError, match=rf"F.replace\({name}="):
        setattr(modeling(), name, True)


def test_any_layout_of_the_velocity_gives_the_same_data():
    F, _ = small()
    vp = np.rint(F.model.vp)
    for given in (np.asfortranarray(vp), vp.astype(">f4"), vp.astype(int), vp.ravel(), vp.tolist()):
        np.testing.assert_array_equal(F(given), F(vp))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(F))(vp), F(vp))
