"""One test of the derivatives for every change of variables."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pylops_probe as pp
from pylops_probe.operators.modeling import engine_of
from pylops_probe.rock import coarsening, maps, water
from pylops_probe.rock.parameters import PARAMETERS

SHAPE, COARSE = (23, 17), (9, 8)
TYPICAL = {"vp": 2500, "density": 2100, "q": 60, "epsilon": 0.2, "delta": 0.05, "tilt": 0.4}
WATER = np.broadcast_to(np.arange(SHAPE[1]) < 4, SHAPE)
LOW_PASS = [coarsening.lanczos(*counts) for counts in zip(SHAPE, COARSE, strict=True)]
WITH_SLOWNESS = {"squared_slowness": 1.6e-7, "density": 2100}

# Each map, with the typical values of its inputs.
CASES = {
    "slowness to velocity": (maps.SquaredSlownessToVelocity(), WITH_SLOWNESS),
    "velocity to slowness": (maps.VelocityToSquaredSlowness(), TYPICAL),
    "gardner": (maps.Gardner(WATER), {"vp": 2500}),
    "scaling": (maps.Scaling("density", 2000.0, 2100.0, 0.4), TYPICAL),
    "masking": (maps.Masking("epsilon", ~WATER, np.zeros(SHAPE)), TYPICAL),
    "clipping": (maps.Clipping("vp", 1000, 5000), TYPICAL),
    "delta below epsilon": (maps.DeltaBelowEpsilon(changes="delta"), TYPICAL),
    "filtering": (coarsening.Filtering("vp", LOW_PASS, no_overshoot=False), TYPICAL),
    "filling": (coarsening.Filling(np.arange(SHAPE[1]) < np.arange(SHAPE[0])[:, None] % 5), TYPICAL),
    "reciprocal": (coarsening.Reciprocal("q"), TYPICAL),
    "times density": (coarsening.TimesDensity("squared_slowness", "compliance", -1), WITH_SLOWNESS),
    "coarsening of all": (coarsening.coarsening(TYPICAL, SHAPE, COARSE, 9000), TYPICAL),
    "vp above vs": (maps.VpAboveVs(0.85), {"squared_slowness": 1.6e-7, "vs": 600}),
    "continuing": (water.Continuing(~WATER), TYPICAL),
    "water and rock": (
        water.WaterAndRock(
            ~WATER,
            COARSE,
            coarsening.coarsening(["vp", "vs"], SHAPE, COARSE, 9000),
            coarsening.coarsening(["vp"], SHAPE, COARSE, 9000),
        ),
        {"vp": 2500, "vs": 600},
    ),
    "chain": (
        maps.Chain(
            maps.SquaredSlownessToVelocity(),
            maps.Gardner(np.zeros(SHAPE, bool)),
            coarsening.coarsening(["vp", "density"], SHAPE, COARSE, 9000),
        ),
        {"squared_slowness": 1.6e-7},
    ),
}


def concrete(kind):
    for subclass in kind.__subclasses__():
        yield from concrete(subclass)
        if not subclass.__abstractmethods__:
            yield subclass


def test_every_map_has_a_case():
    assert set(concrete(maps.Map)) == {type(change) for change, _ in CASES.values()}


@pytest.mark.parametrize("name", CASES)
@given(seed=st.integers(0, 2**32 - 1))
def test_jvp_is_the_derivative_and_vjp_its_transpose(name, seed):
    (change_of_variables, typical), rng = CASES[name], np.random.default_rng(seed)
    values = {key: size * rng.uniform(0.8, 1.2, SHAPE) for key, size in typical.items()}
    for array in values.values():
        # With wider extremes, a filter's overshoot is not cut off.
        array[11, 8:10] *= [0.5, 1.5]
    before = {key: array.copy() for key, array in values.items()}
    # Some entries are left out of the perturbation, which stands for zero.
    moved = [key for key in values if rng.random() < 0.7] or list(values)
    change = {key: typical[key] * rng.standard_normal(SHAPE) for key in moved}

    def at(h):
        return change_of_variables.forward({key: values[key] + h * change.get(key, 0) for key in values})

    outputs, tangent = at(0), change_of_variables.jvp(values, change)
    above, below = at(1e-6), at(-1e-6)
    for key, output in outputs.items():
        slope = (above[key] - below[key]) / 2e-6
        np.testing.assert_allclose(
            tangent.get(key, 0 * slope), slope, rtol=0, atol=1e-6 * np.abs(output).max()
        )

    gradient = {
        key: rng.standard_normal(output.shape) / np.abs(output).max() for key, output in outputs.items()
    }
    pulled = change_of_variables.vjp(values, gradient)
    forward = sum(np.vdot(tangent[key], gradient[key]) for key in tangent)
    assert sum(np.vdot(change[key], pulled[key]) for key in change) == pytest.approx(
        forward, rel=1e-9, abs=1e-9
    )
    for key, array in before.items():
        np.testing.assert_array_equal(values[key], array)


@pytest.mark.parametrize("name", PARAMETERS)
def test_a_parameter_and_its_property_convert_both_ways(name):
    unknown, values = PARAMETERS[name], np.linspace(0.1, 3000, 7)
    back = unknown.to_property.forward(unknown.from_property.forward({unknown.rock_property: values}))
    np.testing.assert_allclose(back[unknown.rock_property], values, rtol=1e-14)


def modeling(**rock):
    survey = pp.Survey([(100, 20)], [(150, 20)], pp.ricker(10, 100, 0.004), 0.004)
    return pp.Modeling(pp.Model(np.full(SHAPE, 2000.0), 10, **rock), survey)


@pytest.mark.parametrize(
    ("rock", "name"),
    [({}, "vs"), ({}, "density"), ({"density": 2000}, "vs"), ({"q": 50}, "epsilon")],
    ids=str,
)
def test_an_equation_refuses_a_property_that_it_lacks(rock, name):
    engine = engine_of(modeling(**rock))
    with pytest.raises(ValueError, match=f"no gradient in {name}, only in vp"):
        engine.scheme.equation.sensitivity(name, engine.properties, engine.scheme.mesh, engine.scheme.dt)


def test_vp_is_another_name_for_the_velocity():
    F = modeling()
    data = F(F.model.vp + 50)
    results = [
        pp.fwi(F, data, niter=1, parameter=name, bounds={name: (1990, 2020)}).vp
        for name in ("vp", "velocity")
    ]
    np.testing.assert_array_equal(*results)
    assert 2000 < results[0].max() <= 2020
