"""The time loop and the probed gradient in plain NumPy, on the whole grid and with the whole history."""

import functools

import numpy as np

from pylops_probe.wave import acoustic
from pylops_probe.wave.mesh import HALO


def along(mesh, axis):
    """The matrix of ``L - V`` along one axis, and the decay rate there."""
    values, count = acoustic.coefficients(mesh), mesh.whole.shape[axis]
    matrix = np.diag(values[f"centre{axis}"][HALO:-HALO])
    i, j = np.indices(matrix.shape)
    mirrored = mesh.free_surface and axis == 0
    for k in range(1, mesh.space_order // 2 + 1):
        matrix += values[f"weight{axis}_{k}"] * (1.0 * (abs(i - j) == k) - mirrored * (i + j == k))
    if mirrored:
        matrix[0] = matrix[:, 0] = 0
    return matrix, values[f"damping{axis}"][HALO : HALO + count]


def dense(mesh, points):
    """Each point's weights on the whole grid."""
    out = np.zeros((len(points.corners), *mesh.whole.shape))
    for field, corner, weights in zip(out, points.corners.astype(int), points.weights, strict=True):
        cells = tuple(slice(c, c + n) for c, n in zip(corner, points.widths, strict=True))
        field[cells] = functools.reduce(
            np.multiply.outer, (w[:n] for w, n in zip(weights, points.widths, strict=True))
        )
    return out


class Twin:
    """One shot of a `Modeling`. Fields have the mesh's reversed axes; images have the user's."""

    def __init__(self, F, index):
        self.shot = shot = F._job(None).shot(index)
        self.mesh, self.clock = mesh, _ = shot.mesh, shot.clock
        self.padding = list(zip(mesh.interior.lo, [mesh.layer] * mesh.ndim, strict=True))
        self.vp = np.pad(F.model.vp.T, self.padding, mode="edge")
        self.receivers = dense(mesh, shot.receivers)
        self.pressure, self.scattering = self._sweep(dense(mesh, shot.source), shot.signal * shot.amplitude)

    def _sweep(self, points, signal):
        speed = self.vp * self.clock.dt / min(self.mesh.spacing)
        matrices, rates = zip(*(along(self.mesh, axis) for axis in range(self.mesh.ndim)), strict=True)
        damping = speed * functools.reduce(np.add.outer, rates)
        before = now = np.zeros_like(speed)
        levels, scattering = [], []
        for sample in signal:
            force = np.tensordot(sample, points, 1)
            for axis, matrix in enumerate(matrices):
                force += np.moveaxis(np.tensordot(matrix, now, (1, axis)), 0, axis)
            after = (2 * now - (1 - damping) * before + speed**2 * force) / (1 + damping)
            levels.append(after)
            scattering.append(after - 2 * now + before + damping * (after - before) / 2)
            before, now = now, after
        return np.array(levels), np.array(scattering)

    def data(self):
        traces = self.pressure.reshape(len(self.pressure), -1) @ self.receivers.reshape(-1, self.vp.size).T
        return self.clock.receivers(False).forward(traces).T

    def adjoint(self, gather, strided):
        """The adjoint field at every step."""
        return self._sweep(self.receivers, self.clock.receivers(strided).adjoint(gather.T)[::-1])[0][::-1]

    def reduced(self, history, store):
        """``Qᵀ history`` in each cell of the store's zone, with the rank axis last."""
        probing, out = store.probing, 0
        first = probing.first.astype(int)
        for step in range(0, len(history), self.clock.stride):
            live = (first <= step) & (step <= probing.last)
            weights = probing.table[np.where(live, step - first * probing.aligned, 0)]
            out = out + weights * (history[step][store.zone.slices] * live)[..., None]
        return out

    def in_velocity(self, correlation):
        """A correlation on the whole grid as a gradient, with the layer added to the edge cells."""
        cells = np.arange(self.mesh.interior.size).reshape(self.mesh.cells)
        values = correlation * 2 * (min(self.mesh.spacing) / self.clock.dt) ** 2 / self.vp**3
        owners = np.pad(cells, self.padding, mode="edge")
        return np.bincount(owners.ravel(), values.ravel()).reshape(cells.shape).T

    def gradient(self, gather, store=None):
        """The migrated gather: from every step, or through the probes of `store`."""
        if store is None:
            return self.in_velocity((self.scattering * self.adjoint(gather, False)).sum(axis=0))
        u, v = (self.reduced(history, store) for history in (self.scattering, self.adjoint(gather, True)))
        correlation = np.zeros_like(self.vp)
        correlation[store.zone.slices] = self.clock.stride * (u * v).sum(axis=-1)
        return self.in_velocity(correlation)
