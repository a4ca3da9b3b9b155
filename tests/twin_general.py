"""The general equation in plain NumPy, on the whole grid.

It steps the two stresses themselves, where the kernel steps one stress and a strain. Derivatives are
matrices, and the PML and the attenuation are filters in time on whole fields. Only the cells' coefficients
are the product's.
"""

import numpy as np
from cases import shot_of
from twin import Ratio, apply, dense, recording

from pylops_probe.grid.mesh import HALO
from pylops_probe.physics import flux, pml


def spread(mesh, points):
    """Each point's weights on the whole grid, shape (points, components, *grid)."""
    out = np.zeros((points.size, points.component_weights.shape[1], *mesh.whole.shape))
    for owner, weights, stencil in zip(
        points.owners, points.component_weights, dense(mesh, points), strict=True
    ):
        out[owner] += np.multiply.outer(weights, stencil)
    return out


class Relaxed:
    """The filter ``g - Σ y r``, where each r follows g by the trapezoid rule."""

    def __init__(self, strengths, gains):
        self.mechanisms = [(y, gain / (1 - gain)) for y, gain in zip(strengths, gains, strict=True)]
        self.before, self.memories = 0, [0] * len(gains)

    def __call__(self, g):
        for k, (_, rate) in enumerate(self.mechanisms):
            self.memories[k] = ((1 - rate) * self.memories[k] + rate * (g + self.before)) / (1 + rate)
        self.before = g
        return g - sum(y * r for (y, _), r in zip(self.mechanisms, self.memories, strict=True))


def data(F, index=0):
    """One shot of a model that has density, Q, a tilt and topography."""
    shot = shot_of(F, index)
    mesh, domain, axes = shot.mesh, shot.domain(shot.whole_grid), range(shot.mesh.ndim)

    def cells(name):
        return domain.arguments[name][mesh.whole.within(domain.box).slices]

    half, profiles = mesh.space_order // 2, pml.profiles(mesh, for_fluxes=True)
    D = [
        sum(w * np.eye(count, k=k - half) for k, w in enumerate(flux.weights_along(mesh, axis)))
        for axis, count in enumerate(mesh.whole.shape)
    ]
    rates = np.ix_(*(profiles[f"rate{axis}"][HALO:][:count] for axis, count in enumerate(mesh.whole.shape)))
    along = np.zeros((mesh.ndim, mesh.ndim, *mesh.whole.shape))
    for i in axes[:-1]:
        for j in axes[i:]:
            along[i, j] = along[j, i] = cells(f"axis{i}{j}")
    along[-1, -1] = 1 - np.trace(along)
    projectors = along, np.eye(mesh.ndim).reshape(*along.shape[:2], *[1] * mesh.ndim) - along
    K, s, b = cells("stiffness"), cells("coupling"), cells("buoyancy")
    moduli = np.array([[K, K * s], [K * s, K * s**2 + cells("anellipticity")]])
    potentials = cells("potential_u"), cells("potential_across")

    def stretches(own):
        return [Ratio(0, rates[axis]) if axis == own else Ratio(rates[axis], 0) for axis in axes]

    def through(filters, value):
        for stretch in filters:
            value = stretch(value)
        return value

    of_fluxes = [[stretches(axis) for axis in axes] for _ in projectors]
    of_surface, undo = [stretches(0) for _ in projectors], [Ratio(0, rate) for rate in rates]
    relaxed = Relaxed(
        [cells(f"strength{k}") for k in range(3)], [domain.arguments[f"gain{k}"] for k in range(3)]
    )
    sources, receivers = spread(mesh, shot.source), spread(mesh, shot.receivers)
    before = now = np.zeros((2, *mesh.whole.shape))
    traces = []
    for sample in shot.signal:
        forces = np.tensordot(sample, sources, 1)
        for k, stress in enumerate(now):
            gradient = np.array([apply(D[axis], stress, axis) for axis in axes])
            fluxes = b * np.einsum("ij...,j...->i...", projectors[k], gradient)
            for axis in axes:
                forces[k] -= apply(D[axis].T, through(of_fluxes[k][axis], fluxes[axis]), axis)
            forces[k] -= through(of_surface[k], b * potentials[k] * stress)
        acceleration = through(undo, relaxed(np.einsum("ij...,j...->i...", moduli, forces)))
        before, now = now, 2 * now - before + acceleration
        traces.append(receivers.reshape(len(receivers), -1) @ now.ravel())
    return shot.gather(recording(shot.time) @ traces)
