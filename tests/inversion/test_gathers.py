"""Angle gathers against the depth that a flat reflector must have, and wavefields against traces."""

import numpy as np
import pytest
from cases import distance

import pylops_probe as pp

ANGLES, DEPTH = np.arange(0, 41, 10), 500.0


def reflected(shape, sources, receivers, **rock):
    survey = pp.Survey(sources, receivers, pp.ricker(10, 170, 0.008), 0.008)
    F = pp.Modeling(pp.Model(np.full(shape, 2000.0), 20.0, **rock), survey, vmax=2300)
    return F, F(F.model.vp + 200 * (np.arange(shape[-1]) == DEPTH / 20)) - F()


@pytest.fixture(scope="module")
def line():
    return reflected((121, 41), [(x, 0) for x in range(400, 2001, 100)], [(x, 0) for x in range(0, 2401, 40)])


def depths(gathers):
    return 20 * gathers.values[0].argmax(axis=1)


def test_a_flat_reflector_lies_where_the_formula_says(line):
    (F, data), flatness = line, []
    for ratio in (0.93, 1.0, 1.07):
        gathers = pp.angle_gathers(
            F.replace(model=pp.Model(ratio * F.model.vp, 20.0)), data, at=[1200], angles=ANGLES
        )
        theta = np.radians(ANGLES)
        np.testing.assert_allclose(
            depths(gathers), DEPTH * np.sqrt(ratio**2 - np.sin(theta) ** 2) / np.cos(theta), atol=20
        )
        flatness.append(gathers.flatness[0])
    assert flatness[1] > 0.8 and flatness[1] > 1.2 * max(flatness[0], flatness[2])


def test_other_physics():
    F, data = reflected(
        (121, 41),
        [(x, 0) for x in range(600, 1801, 100)],
        [(x, 0) for x in range(0, 2401, 40)],
        density=2000.0,
        q=80.0,
        epsilon=0.1,
        delta=0.1,
    )
    np.testing.assert_allclose(depths(pp.angle_gathers(F, data, at=[1200], angles=ANGLES)), DEPTH, atol=20)


def test_along_a_line_in_3d():
    F, data = reflected(
        (71, 13, 33), [(x, 120, 0) for x in range(300, 1101, 200)], [(x, 120, 0) for x in range(0, 1401, 40)]
    )
    gathers = pp.angle_gathers(F, data, at=[700], angles=[0, 10, 20])
    np.testing.assert_array_equal(gathers.at, [[700, 120]])
    np.testing.assert_allclose(depths(gathers), DEPTH, atol=20)


def test_gathers_as_segy(line, tmp_path):
    segyio = pytest.importorskip("segyio")
    F, data = line
    gathers = pp.angle_gathers(F, data, at=[1000, 1400], angles=ANGLES, shots=[8])
    pp.io.write_image(tmp_path / "a.sgy", gathers, F.model)
    np.testing.assert_array_equal(pp.io.read_image(tmp_path / "a.sgy"), gathers.values)
    with segyio.open(tmp_path / "a.sgy", ignore_geometry=True) as file:
        assert file.attributes(37)[:].tolist() == 2 * ANGLES.tolist()
        assert file.attributes(21)[:].tolist() == [1] * 5 + [2] * 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": [5000]}, "outside the model"),
        ({"at": []}, "at has shape"),
        ({"at": [0], "angles": [90]}, "0 to 80"),
    ],
)
def test_bad_places_and_angles(line, options, message):
    with pytest.raises(ValueError, match=message):
        pp.angle_gathers(*line, **options)


@pytest.mark.parametrize("rock", [{}, {"density": 2000.0, "q": 80.0, "epsilon": 0.1, "delta": 0.1}])
def test_the_wavefield_holds_the_traces(rock, tmp_path):
    survey = pp.Survey([(900, 0), (210, 95)], [(600, 400)], pp.ricker(10, 80, 0.008), 0.008, t0=0.1)
    F = pp.Modeling(pp.Model(np.full((61, 31), 2000.0), 20.0, **rock), survey)
    snapshots = F.wavefield(survey.times, shot=1)
    assert distance(snapshots[:, 30, 20], F(shots=[1])[0]) < 0.005
    pp.plot.movie(snapshots[:3], F.model, survey.times[:3]).save(tmp_path / "a.gif", writer="pillow")
    assert (tmp_path / "a.gif").read_bytes().startswith(b"GIF")
    with pytest.raises(ValueError, match="record's end"):
        F.wavefield([300])
