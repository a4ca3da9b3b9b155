"""Elastic waves in 2D in plain NumPy, with a flat free surface, water, attenuation and the PML.

Differences are dense matrices, and the layer and the attenuation are filters in time on whole fields.
"""

import numpy as np
from cases import shot_of
from twin import Ratio, dense, recording

from pylops_probe.physics import elastic_pml, surface_closure

TAYLOR = (1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168)


def to_half(count):
    return sum(c * (np.eye(count, k=k + 1) - np.eye(count, k=-k)) for k, c in enumerate(TAYLOR))


def between(values, *axes):
    for axis in axes:
        values = (values + np.take(values, np.arange(1, values.shape[axis] + 1), axis, mode="clip")) / 2
    return values


class Relaxed:
    """Each mechanism takes its share of a low-pass of the strain."""

    def __init__(self, coefficients):
        self.strengths = [coefficients[f"strength{k}"] for k in range(3)]
        self.high_passes = [
            Ratio(0, coefficients[f"gain{k}"] / (1 - coefficients[f"gain{k}"])) for k in range(3)
        ]

    def __call__(self, strain):
        lost = (y * (strain - high(strain)) for y, high in zip(self.strengths, self.high_passes, strict=True))
        return strain - sum(lost)


def data(F, index):
    shot = shot_of(F, index)
    mesh, dt, equation = shot.mesh, shot.time.dt, shot.scheme.equation
    (nz, nx), h, cells = mesh.whole.shape, mesh.spacing[0], mesh.pml_cells
    vp, vs, rho, q = (
        np.pad(values.T, [(0, cells), (cells, cells)], "edge")
        for values in (F.model.vp, F.model.vs, F.model.density / 1000, F.model.q)
    )
    scale = rho * (dt / h) ** 2 * equation.relaxation.unrelaxed(q)
    mu, lame = scale * vs**2, scale * (vp**2 - 2 * vs**2)
    lame[0] *= 2 * mu[0] / (lame[0] + 2 * mu[0])
    with np.errstate(divide="ignore"):
        shear = 1 / between(1 / mu, 0, 1)
    whole, half = (surface_closure.row_weights(np.arange(nz), half)[:, None] for half in (False, True))
    if under_water := not vs[0].any():
        whole = half = np.ones((nz, 1))
    buried = (np.arange(nz) > 0)[:, None]

    # A difference along depth acts on the steps between rows, and leaves out those in and beside water.
    across, down = to_half(nx), to_half(nz + 4)[:nz]
    if under_water:  # the difference of a field that goes on above the surface as minus its mirror image
        rows = np.arange(-4, nz + 4)
        down = to_half(nz + 8)[4:-4] @ (np.sign(rows)[:, None] * np.eye(nz + 4)[np.abs(rows)])
    else:
        down[:6, :10] = surface_closure.to_half()[:6, :10]
    to_whole = -(down[:, :nz] * half).T / whole * buried
    of_steps, steps = down @ np.tri(nz + 4, nz, -1), np.eye(nz, k=1) - np.eye(nz)
    welded = shear > 0
    derivatives = {
        (0, 0): (lambda u: to_whole @ u, lambda s: to_whole.T @ s),
        (1, 1): (lambda u: -u @ across, lambda s: -s @ across.T),
        (0, 1): (lambda u: u @ across.T, lambda s: s @ across),
        (1, 0): (
            lambda u: of_steps @ (welded * (steps @ u)),
            lambda s: steps.T @ (welded * (of_steps.T @ s)),
        ),
    }

    profiles = elastic_pml.profiles(mesh, mesh.whole, equation._longest_move(mesh), shot.medium.layered)

    def rate(name, axis, halves):
        return np.expand_dims(profiles[f"{name}{'_half' * (axis in halves)}{axis}"], 1 - axis)

    def through_layer(b, c, halves):
        """Multiply by both stretches, and divide by those of b and c with their transverse damping."""
        filters = [
            Ratio(rate("stretch", e, halves), rate("stretch", over, halves)) for e, over in enumerate((b, c))
        ]
        filters += [Ratio(0, rate("transverse", 1 - axis, halves)) for axis in (b, c)]
        return lambda value: filters[3](filters[2](filters[1](filters[0](value))))

    normal = {(b, c): through_layer(b, c, ()) for b in (0, 1) for c in (0, 1)}
    sheared = {(b, c): through_layer(b, c, (0, 1)) for b in (0, 1) for c in (0, 1)}
    mass = [[Ratio(0, rate("stretch", axis, (a,))) for axis in (0, 1)] for a in (0, 1)]
    relaxed = {pair: Relaxed(equation.relaxation.coefficients(q, dt)) for pair in derivatives}
    inertia = [between(rho, 0) * half, between(rho, 1) * whole]

    def by_components(points):
        weights = np.einsum("sc,szx->sczx", points.component_weights, dense(mesh, points))
        return np.array([weights[points.owners == owner].sum(axis=0) for owner in range(points.size)])

    sources, receivers = by_components(shot.source), by_components(shot.receivers)
    before, now, expansion, traces = np.zeros((2, nz, nx)), np.zeros((2, nz, nx)), 0, []
    for sample in shot.signal:
        strain = {(a, b): apply(now[a]) + (a == b) * expansion for (a, b), (apply, _) in derivatives.items()}
        strain[0, 0] = strain[0, 0] * buried
        strain = {pair: relaxed[pair](values) for pair, values in strain.items()}
        stress = {}
        for b, other in ((0, 1), (1, 0)):
            along, aside = normal[b, b](strain[b, b]), normal[b, other](strain[other, other])
            stress[b, b] = whole * ((lame + 2 * mu) * along + lame * aside) * (buried if b == 0 else 1)
            both = sheared[b, b](strain[other, b]) + sheared[b, other](strain[b, other])
            stress[other, b] = half * shear * both
        *forces, squeeze = np.tensordot(sample, sources, 1)
        change = [
            mass[a][0](
                mass[a][1]((forces[a] - sum(derivatives[a, b][1](stress[a, b]) for b in (0, 1))) / inertia[a])
            )
            for a in (0, 1)
        ]
        before, now, expansion = now, 2 * now - before + change, squeeze / 2
        traces.append(np.tensordot(receivers, np.array([*now, -(stress[0, 0] + stress[1, 1]) / 2]), 3))
    return shot.gather(recording(shot.time) @ traces)
