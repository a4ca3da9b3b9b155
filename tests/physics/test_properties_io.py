"""The other properties and the geophones: refused when bad, and read, written, drawn and named in jobs."""

import numpy as np
import pytest
from cases import count_propagations, line, smooth_noise
from hypothesis import given
from hypothesis import strategies as st

import pylops_probe as pp
from pylops_probe.cli import main
from pylops_probe.grid.mesh import Mesh
from pylops_probe.physics import density, flux

VP = (2000 + 10 * np.arange(30) + np.zeros((40, 1))).astype("f4")
SURVEY = pp.Survey([(200.0, 100.0)], line([50, 300], 90.0), pp.ricker(12, 80, 0.004), 0.004)
ONE = np.zeros(VP.shape)
ONE[7, 5] = 1
ROCK = {
    "density": 2000 + 100 * ONE,
    "q": 50,
    "epsilon": 0.2 + ONE / 10,
    "delta": 0.1,
    "tilt": ONE / 2,
    "surface": np.linspace(0, 40, 40),
}


@pytest.mark.parametrize(
    ("properties", "message"),
    [
        ({"epsilon": 0.1, "delta": 0.2 * ONE}, r"cell \(7, 5\), below delta = 0.2.*np.minimum"),
        ({"delta": 0.1}, "below delta"),
        ({"epsilon": 15 * ONE}, r"cell \(7, 5\).*percent"),
        ({"epsilon": 0.1, "tilt": 30 * ONE}, r"tilt is 30 at cell \(7, 5\).*np.radians"),
        ({"azimuth": 0.3}, "a 2D model has none"),
        ({"density": 2.2 + ONE / 10}, r"cell \(7, 5\).*g/cm³"),
        ({"density": 2000 * (1 - ONE)}, r"0 at cell \(7, 5\)"),
        ({"density": 2000 - 1998.8 * ONE}, r"1.67e\+03 times.*\(6, 5\).*surface="),
        ({"density": "Gardener"}, "or 'gardner'"),
        ({"q": 50 * (1 - ONE)}, r"q is 0 at cell \(7, 5\).*no loss"),
        ({"q": 0.02}, "1/Q"),
        ({"q": np.ones((30, 40))}, "transposed"),
        ({"surface": -np.ones(40)}, "minus the elevation"),
        ({"surface": 120.0}, r"The source of shot 0.*20 m above the ground"),
        ({"surface": 90.0}, r"Receiver 0 of shot 0.*receiver_direction"),
    ],
)
def test_bad_values_are_refused(properties, message):
    with pytest.raises(ValueError, match=message):
        pp.Modeling(pp.Model(VP, 10.0, **properties), SURVEY, free_surface=True)


def test_what_cannot_serve_is_refused_before_any_propagation(monkeypatch):
    F, propagations = (
        pp.Modeling(pp.Model(VP, 10.0, **ROCK), SURVEY, free_surface=True, vmax=2300),
        count_propagations(monkeypatch),
    )
    data, both = np.ones((2, 80)), ("velocity", "epsilon")
    misfit = pp.Misfit(F, data, parameter=both)
    for call, message in [
        (lambda: F.jacobian(storage=pp.BoundarySaving()), "backward through attenuation"),
        (lambda: F.jacobian(imaging="low-wavenumber"), "isotropic"),
        (lambda: F.jacobian(imaging="isic", parameter=both), "velocity alone"),
        (lambda: F.jacobian(parameter="q"), "'density', 'epsilon', 'delta'"),
        (lambda: F.jacobian(parameter=("velocity", "squared_slowness")), "at most once"),
        (lambda: pp.Modeling(pp.Model(VP, 10.0), SURVEY).jacobian(parameter="density"), "density=2000"),
        (lambda: F(F.model.replace(q=60)), r"F.replace\(model"),
        (lambda: misfit.value(VP), "stack of velocity, epsilon"),
        (lambda: misfit.value([VP, 0 * VP]), "below delta"),
        (lambda: misfit.value([VP, 0 * VP + 1]), "Raise Modeling's vmax"),
        (lambda: pp.fwi(F, data, parameter=both, tv=1.0), "only unknown"),
        (lambda: pp.fwi(F, data, parameter=both, method="gauss-newton"), "velocity alone"),
        (lambda: pp.fwi(F, data, parameter=both, bounds={"density": (1000, 3000)}), "the unknowns are"),
        (lambda: pp.fwi(F, data, parameter=both, bounds={"epsilon": (0, 0.05)}), "delta <= epsilon"),
        (lambda: pp.fwi(F, data, parameter="density", bounds=(1, 3)), "g/cm³"),
        (lambda: pp.Survey([(0, 0)], [(1, 1)], [1, 0], 1, receiver_direction=(0, 0, 1)), "downward"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert not propagations
    with pytest.warns(UserWarning, match="surface is not used"):
        F.replace(free_surface=False)


@given(st.integers(0, 2**31), st.floats(1, 30), st.sampled_from([2, 4, 8, 16]))
def test_the_time_step_holds_for_any_contrast(seed, ratio, order):
    rho = 1000 * ratio ** (np.random.default_rng(seed).random(40) < seed % 10 / 10)
    D = sum(weight * np.eye(40, k=k - order // 2) for k, weight in enumerate(flux.weights(order)))
    plain, rough = (
        np.linalg.norm(D * np.sqrt(density / density[:, None]), 2) ** 2 for density in (1 + 0 * rho, rho)
    )
    assert rough <= 1.01 * plain * density.stiffening(rho, Mesh((40,), (1.0,), order, False, 8))


@pytest.mark.parametrize("rock", [ROCK, {"density": "gardner"}], ids=["arrays", "gardner"])
def test_hdf5_keeps_all_and_the_other_formats_say_what_they_lack(tmp_path, rock):
    model = pp.Model(VP, 10.0, **rock)
    pp.io.write_model(tmp_path / "model.h5", model)
    again = pp.io.read_model(tmp_path / "model.h5")
    for name, value in vars(model).items():
        np.testing.assert_array_equal(getattr(again, name), value, strict=True)
    with pytest.warns(UserWarning, match="but not the model's density"):
        pp.io.write_model(tmp_path / "model.npy", model)
    assert pp.plot.model(model, name="density").images[0].colorbar.ax.get_ylabel() == "Density (kg/m³)"


def test_regridding_keeps_the_properties():
    model = pp.Model(VP, 10.0, **ROCK).regrid(spacing=5.0)
    np.testing.assert_allclose(model.surface, np.linspace(0, 40, 79))
    assert (model.density[14, 10], model.density[15, 10], model.q.max()) == (2100, 2050, 50)
    assert set(model.tilt.ravel()) == {0, 0.5}


@pytest.mark.parametrize("suffix", [".segy", ".h5"])
@pytest.mark.parametrize("direction", [(0, 1), (1, 0)])
def test_geophones_come_back_from_a_file(tmp_path, suffix, direction):
    survey = pp.Survey(
        SURVEY.sources, SURVEY.receivers[0], SURVEY.wavelet, 0.004, receiver_direction=direction
    )
    pp.io.write_shots(path := tmp_path / f"shots{suffix}", survey, np.ones((2, 80)))
    np.testing.assert_array_equal(
        pp.io.read_shots(path).survey(survey.wavelet).receiver_direction, [direction] * 2
    )
    assert pp.io.read_shots(path, receiver_direction=(0, 0)).receiver_direction is None


def test_a_job_names_the_properties_and_inverts_two(tmp_path, capsys):
    true = pp.Model(VP, 10.0, density=2000 + 200 * smooth_noise(VP.shape))
    true.density.astype("<f4").tofile(tmp_path / "rho.bin")
    np.save(tmp_path / "grams.npy", np.full(VP.shape, 2.0))
    job = """
        [model]
        vp = [[0, 2000], [290, 2290]]
        shape = [40, 30]
        spacing = 10
        density = {density}
        surface = [[0, 10], [390, 50]]
        [modeling]
        free_surface = true
        [survey]
        sources = [[195, 30]]
        receivers = [[0, 10], [390, 50], [100, 280]]
        source_direction = [0, 1]
        receiver_direction = [0, 1]
        dt = 0.004
        nt = 100
        [data]
        file = "shots.segy"
        source_direction = [0, 1]
        [wavelet]
        frequency = 12
        [fwi]
        passes = 3
        parameter = ["velocity", "density"]
        density_bounds = [1900, 2100]
    """
    (tmp_path / "true.toml").write_text(job.format(density='"rho.bin"') + '[output]\nfile = "shots.segy"')
    (tmp_path / "job.toml").write_text(job.format(density='{ file = "grams.npy", scale = 1000 }'))
    assert main(["model", str(tmp_path / "true.toml")]) == 0
    assert main(["plan", str(tmp_path / "job.toml")]) == main(["fwi", str(tmp_path / "job.toml")]) == 0
    assert "geophones along [0.0, 1.0]" in capsys.readouterr().out
    found = pp.io.read_image(tmp_path / "job_fwi_density.segy")
    assert 1900 <= found.min() < 2000 < found.max() <= 2100
