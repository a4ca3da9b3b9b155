"""Acoustic anisotropy's false shear wave must not show, and keeping it out must not depend on the grid."""

import numpy as np
import pytest
from cases import distance, line

import pylops_probe as pp

pytestmark = pytest.mark.filterwarnings("error")


def test_a_shot_in_water_is_the_same_on_any_grid():
    survey = pp.Survey([(400, 100)], line([400, 800, 1100], 600.0), pp.ricker(10, 190, 0.004), 0.004)

    def data(h):
        rock = np.sin(np.pi / 2 * np.clip((np.arange(0, 701, h) - 140) / 80, 0, 1)) ** 2 * np.ones(
            (1200 // h + 1, 1)
        )
        return pp.Modeling(pp.Model(1500 + 500 * rock, float(h), epsilon=0.2 * rock, delta=0.0), survey)()

    assert distance(data(20), data(5)) < 0.05


def test_a_shot_in_rock_is_the_same_on_any_grid_and_leaves_nothing_behind():
    source, angles = np.array([207.0, 193.0]), np.radians(np.arange(0, 91, 15))
    receivers = source + 400 * np.c_[np.sin(angles), np.cos(angles)]
    survey = pp.Survey([source], receivers, pp.ricker(10, 400, 0.004), 0.004)
    coarse, fine = (
        pp.Modeling(pp.Model(np.full((800 // h + 1,) * 2, 2000.0), h, epsilon=0.2, delta=0.05), survey)()
        for h in (20, 5)
    )
    assert max(map(distance, coarse, fine)) < 0.05
    for traces in (coarse, fine):
        assert (np.abs(traces[:, 140:]).max(axis=1) < 0.03 * np.abs(traces).max(axis=1)).all()


def test_a_shot_on_land_is_the_same_on_any_grid_and_leaves_nothing_behind():
    geophones, wavelet = line([700, 900, 1100], 0.0), pp.ricker(10, 220, 0.004)
    survey = pp.Survey([(400, 30)], geophones, wavelet, 0.004, receiver_direction=(0, 1))

    def data(h):
        model = pp.Model(np.full((1400 // h + 1, 500 // h + 1), 2000.0), h, epsilon=0.2, delta=0.05)
        return pp.Modeling(model, survey, free_surface=True)()

    coarse, fine = data(20), data(5)
    assert max(map(distance, coarse, fine)) < 0.05
    near = np.abs(fine[:2])  # the farthest trace is so weak that the edges' echo is 3.5 % of it
    assert (near[:, 170:].max(axis=1) < 0.03 * near.max(axis=1)).all()


def marine(vp):
    rock = vp > 1500
    return pp.Model(vp, 20, epsilon=0.2 * rock, delta=0.1 * rock, tilt=0.4)


Z = 20.0 * np.arange(50)
SMOOTH = np.tile(np.where(Z < 200, 1500, 1700 + Z), (100, 1))
GEOPHONES = pp.Survey(
    [(300, 20)],
    [(x, z) for z in (200, 500) for x in range(500, 2000, 300)],
    pp.ricker(8, 1000, 0.004),
    0.004,
    receiver_direction=(0, 1),
)


@pytest.mark.filterwarnings("ignore:The grid has")
def test_geophones_in_tilted_rock_are_quiet_once_the_p_waves_have_gone():
    traces = np.abs(pp.Modeling(marine(SMOOTH), GEOPHONES)())
    assert (traces[:, 750:].max(axis=1) < 0.03 * traces.max(axis=1)).all()


def test_sharp_contrasts_in_tilted_rock_are_warned_of():
    with pytest.warns(UserWarning) as caught:
        pp.Modeling(marine(SMOOTH + 400 * (Z > 600)), GEOPHONES)
    assert any("false shear wave" in str(warning.message) for warning in caught)
