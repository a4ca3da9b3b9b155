"""Values above a model's surface never matter."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import pylops_probe as pp
from pylops_probe._releases import reading_as
from pylops_probe.model import other_arrays, without_air

X, Z = 10.0 * np.indices((21, 16))
SURFACE = 50 + 30 * np.sin(X[:, 0] / 40)
AIR = SURFACE[:, None] >= Z
ROCK = {
    "vp": 1800 + Z + X,
    "density": 1900 + Z,
    "q": 40 + Z,
    "epsilon": 0.1 + Z / 1000,
    "delta": Z / 2000,
    "tilt": X / 1000,
}
FILLERS = [np.nan, 0.0, -999.25, np.inf, 1.70141e38, 1.2, 340.0, 9999.0]


def with_air(filler):
    arrays = {name: np.where(AIR, filler, values) for name, values in ROCK.items()}
    return pp.Model(spacing=10, surface=SURFACE, **arrays)


def assert_same_rock(first, second):
    for name in ROCK:
        assert_array_equal(getattr(first, name), getattr(second, name), err_msg=name)


@pytest.mark.parametrize("filler", FILLERS)
def test_any_value_may_stand_in_the_air(filler):
    model = with_air(filler)
    for name, values in ROCK.items():
        assert_array_equal(getattr(model, name)[~AIR], values[~AIR])
    assert_same_rock(without_air(model), without_air(pp.Model(spacing=10, surface=SURFACE, **ROCK)))
    # What is left in the air is rock that could exist, so the surface can be taken away.
    assert model.replace(surface=None).vp.max() < 1e4


def test_valid_values_in_the_air_are_kept():
    assert (with_air(340.0).vp[AIR] == 340).all()


@given(st.sampled_from(FILLERS), st.floats(3, 40), st.floats(3, 25), st.floats(-30, 15))
def test_regridding_keeps_the_air_out_of_the_rock(filler, dx, dz, top):
    grid = {"spacing": (dx, dz), "extent": [(-15, 190), (top, 150)]}
    moved = with_air(filler).regrid(**grid)
    assert_same_rock(moved, pp.Model(spacing=10, surface=SURFACE, **ROCK).regrid(**grid))
    assert moved.vp.min() >= ROCK["vp"][~AIR].min()
    assert set(other_arrays(moved)) == {*ROCK, "surface"} - {"vp"}


def test_release_2_regrids_the_air_with_the_rock():
    model = with_air(340.0)
    with reading_as(2):
        assert_array_equal(model.regrid(spacing=15).vp, model.replace(surface=None).regrid(spacing=15).vp)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("vp", np.nan, r"vp is nan at index \(0, 6\), 10 m below the surface"),
        ("vp", 0, r"vp is 0 at cell \(0, 6\)"),
        ("density", np.inf, r"density is inf at index \(0, 6\)"),
        ("q", 0, r"q is 0 at cell \(0, 6\)"),
        ("delta", 0.5, r"cell \(0, 6\), below delta"),
    ],
)
def test_the_ground_is_still_checked(name, value, message):
    values = ROCK[name].copy()
    values[0, 6] = value
    with pytest.raises(ValueError, match=message):
        with_air(np.nan).replace(**{name: values})


def test_the_air_does_not_hide_a_wrong_unit_and_needs_a_surface():
    with pytest.raises(ValueError, match="km/s"):
        pp.Model(np.where(AIR, 340, ROCK["vp"] / 1000), 10, surface=SURFACE)
    with pytest.raises(ValueError, match="give surface="):
        pp.Model(np.where(AIR, np.nan, ROCK["vp"]), 10)


def test_gardner_may_have_a_capital():
    assert pp.Model(ROCK["vp"], 10, density="Gardner").density == "gardner"
