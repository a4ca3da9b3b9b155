"""The equation protocol, tried with one that has two of everything: two sheets joined by springs."""

from dataclasses import dataclass

import numpy as np
import pytest
from cases import KINDS, allow_poor_gradients, distance, smooth_noise, wide

import pylops_probe as pp
from pylops_probe.physics import edges, equations, stencil
from pylops_probe.physics.acoustic import Acoustic

pytestmark = allow_poor_gradients
SHEETS, BOTH = {"top": "vp", "bottom": "other"}, ("velocity", "other")


@dataclass(frozen=True)
class Sheets(Acoustic):
    stepped, carried, passes = tuple(SHEETS), ("pull",), 2
    pressure = {"top": 1.0, "bottom": 0.5}  # noqa: RUF012
    images = {name: ((f"{name} acceleration", name),) for name in SHEETS}  # noqa: RUF012

    def speed(self, properties):
        return np.maximum(properties["vp"], properties["other"])

    def coefficients(self, properties, mesh, dt):
        return {
            f"{name}_gain": (properties[key] * (dt / min(mesh.spacing))) ** 2 for name, key in SHEETS.items()
        }

    def layer_states(self, damped):
        return 2 * edges.states(damped)

    def update(self, cell, stage):
        if not stage:
            cell.code.set(cell.value("pull"), 0.02 * (cell.level("bottom", 0) - cell.level("top", 0)))
        for name, sign in zip(SHEETS, (1, -1), strict=True) if stage else ():
            terms = [stencil.second_derivative(cell, name, axis) for axis in cell.axes]
            force = edges.stretched(cell, name, terms) + sign * cell.value("pull")
            edges.step(cell, name, cell.value(f"{name}_gain") * force)

    def drive(self, cell, forces):
        gains = {name: cell.value(f"{name}_gain") / edges.inertia(cell) for name in SHEETS}
        return [(cell.level(name, 1), forces[name] * gains[name]) for name in SHEETS]

    def probed(self, cell, name):
        return edges.acceleration(cell, name.split()[0])

    def sensitivity(self, name, properties, mesh, dt):
        factor = super().sensitivity("vp", {"vp": properties[name]}, mesh, dt)["scattering"]
        return {"top" if name == "vp" else "bottom": factor}


@pytest.fixture(scope="module")
def problem():
    F = wide(2, True)[0]
    x = np.stack([F.model.vp, 0.9 * F.model.vp])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(equations, "equation_for", lambda model: (Sheets(), {"vp": x[0], "other": x[1]}))
        F = F.replace()
    return F, x, F(x[0] + 60 * smooth_noise(F.model.shape, 1, 1.0))


@pytest.mark.parametrize(
    ("storage", "imaging"),
    [
        *((each, "cross-correlation") for each in KINDS[:3]),
        (None, "cross-correlation"),
        (KINDS[4], "up-down"),
    ],
    ids=repr,
)
def test_dottest(problem, storage, imaging):
    F, x, data = problem
    J = F.jacobian(x, storage=storage, data=data, parameter=BOTH, imaging=imaging)
    rng = np.random.default_rng(0)
    change, traces = rng.standard_normal(x.shape), rng.standard_normal(data.shape)
    assert np.vdot(J @ change, traces) == pytest.approx(np.vdot(change, J.H @ traces), rel=1e-10, abs=0)


@pytest.mark.parametrize("which", [0, 1])
def test_each_parameters_gradient_is_the_derivative(problem, which):
    F, x, data = problem
    misfit, change = pp.Misfit(F, data, storage=pp.FullStorage(), parameter=BOTH), np.zeros_like(x)
    change[which] = 0.01 * smooth_noise(F.model.shape, 2)
    slope = (misfit.value(x + change) - misfit.value(x - change)) / 2
    assert np.vdot(misfit.value_and_grad(x)[1], change) == pytest.approx(slope, rel=1e-5, abs=0)


def test_the_reported_error_is_that_of_the_worse_parameter(problem):
    F, x, data = problem
    probed, exact = (pp.Misfit(F, data, storage=each, parameter=BOTH) for each in (None, pp.FullStorage()))
    worst = max(map(distance, probed.value_and_grad(x)[1], exact.value_and_grad(x)[1]))
    assert worst < 0.05
    assert 0.5 < probed.report.error / worst < 2
