"""The time loop and the probed gradient in plain NumPy, on the whole grid and with the whole history.

The layer is written as filters in time on whole fields, not as the kernels' states.
"""

import functools
import math

import numpy as np
from cases import shot_of

from pylops_probe.grid.mesh import HALO
from pylops_probe.physics import pml


def along(mesh, axis):
    """Along one axis: the second derivative, the slopes between cells, and the rates in and between them."""
    count, (lo, hi), half = (
        mesh.whole.shape[axis],
        (end[axis] for end in mesh.interior),
        mesh.space_order // 2,
    )
    cells = np.arange(-half, count + half)
    padded = 1.0 * (cells[:, None] == np.arange(count))
    if not lo:  # a free surface
        padded -= -cells[:, None] == np.arange(count)
    depth = np.maximum(lo - cells if lo else 0, cells - hi + 1) - 0.5
    matrix = 0
    for m in range(1, half + 1):
        least = np.lib.stride_tricks.sliding_window_view(depth, m + 1).min(axis=1)
        fade = np.cos(np.pi / 2 * np.clip(least / mesh.pml_cells, 0, 1)) ** 2 if m > 1 else 1
        difference = np.diff(np.eye(len(cells)), m, axis=0)
        matrix -= 2 / (m * m * math.comb(2 * m, m)) * (difference.T * fade) @ difference
    matrix, slopes = (matrix @ padded)[half:-half], np.diff(np.eye(count + 2)[:, 1:-1], axis=0)
    ratio, profiles = min(mesh.spacing) / mesh.spacing[axis], pml.profiles(mesh)
    rate, leak = profiles[f"rate{axis}"][HALO:][:count], profiles[f"loss_before{axis}"][HALO:][: count + 1]
    return matrix * ratio**2, slopes * ratio, rate, leak / (1 - leak)


class Ratio:
    """The filter that multiplies by ``1 + a J`` and divides by ``1 + b J``, with J the trapezoid rule."""

    def __init__(self, a, b):
        self.a, self.b, self.x, self.y = a, b, 0, 0

    def __call__(self, x):
        self.x, self.y = x, ((1 + self.a) * x - (1 - self.a) * self.x + (1 - self.b) * self.y) / (1 + self.b)
        return self.y


def apply(matrix, field, axis):
    return np.moveaxis(np.tensordot(matrix, field, (1, axis)), 0, axis)


def recording(time):
    """The matrix from the steps to the receivers' traces."""
    (rows, weights), matrix = time.recording, np.zeros((time.recording.size, time.nsteps))
    matrix[rows[:, None] + np.arange(weights.shape[1]), np.arange(time.nsteps)[:, None]] = weights
    return matrix


def dense(mesh, points):
    """Each point's weights on the whole grid."""
    out = np.zeros((len(points.corners), *mesh.whole.shape))
    for field, corner, weights, widths in zip(
        out, points.corners, points.weights, points.widths, strict=True
    ):
        cells = tuple(slice(c, c + n) for c, n in zip(corner, widths, strict=True))
        field[cells] = functools.reduce(
            np.multiply.outer, (w[:n] for w, n in zip(weights, widths, strict=True))
        )
    return out


class Twin:
    """One shot of a `Modeling`. Fields have the mesh's reversed axes; images have the user's."""

    def __init__(self, F, index):
        self.shot = shot = shot_of(F, index)
        self.mesh, self.time = mesh, _ = shot.mesh, shot.time
        self.padding = list(zip(mesh.interior.lo, [mesh.pml_cells] * mesh.ndim, strict=True))
        self.vp = np.pad(F.model.vp.T, self.padding, mode="edge")
        self.receivers = dense(mesh, shot.receivers)
        self.pressure, self.scattering = self._propagation(
            dense(mesh, shot.source), shot.signal * shot.amplitude
        )

    def _propagation(self, points, signal):
        speed, axes = self.vp * self.time.dt / min(self.mesh.spacing), range(self.mesh.ndim)
        matrices, slopes, rates, between = zip(*(along(self.mesh, axis) for axis in axes), strict=True)
        rates, between = np.ix_(*rates), np.ix_(*between)
        inside = [Ratio(0, rate) for rate in between]
        outside = [[Ratio(rates[other], 0) for other in axes if other != axis] for axis in axes]
        undo = [Ratio(0, rate) for rate in rates]
        before = now = np.zeros_like(speed)
        levels, scattering = [], []
        for sample in signal:
            force = np.tensordot(sample, points, 1)
            for axis in axes:
                slope = apply(slopes[axis], now, axis)
                term = apply(matrices[axis], now, axis) - apply(
                    slopes[axis].T, inside[axis](slope) - slope, axis
                )
                force += functools.reduce(lambda value, stretch: stretch(value), outside[axis], term)
            force[0] *= not self.mesh.free_surface
            scattering.append(speed**2 * force)
            change = functools.reduce(lambda value, stretch: stretch(value), undo, scattering[-1])
            before, now = now, 2 * now - before + change
            levels.append(now)
        return np.array(levels), np.array(scattering)

    def data(self):
        traces = self.pressure.reshape(len(self.pressure), -1) @ self.receivers.reshape(-1, self.vp.size).T
        return self.time.receivers(False).forward(recording(self.time) @ traces).T

    def adjoint(self, gather, at_nyquist):
        """The adjoint field at every step."""
        signal = recording(self.time).T @ self.time.receivers(at_nyquist).adjoint(gather.T)
        return self._propagation(self.receivers, signal[::-1])[0][::-1]

    def reduced(self, history, store):
        """``Qᵀ history`` in each cell of the store's zone, with the rank axis last."""
        first, out = store.first.astype(int), 0
        for step in range(0, len(history), self.time.stride):
            live = (first <= step) & (step <= store.last)
            weights = store.table[0, np.where(live, step - first * store.aligned, 0)]
            out = out + weights * (history[step][store.box.slices] * live)[..., None]
        return out

    def thinned(self, store):
        """The scattering field at Nyquist sampling as thin probes give it back, but for their rounding."""
        steps = np.flatnonzero(store.rows >= 0)
        lags = store.rows[steps].reshape(-1, *[1] * self.mesh.ndim) - store.delays.astype(int)
        at = np.where(lags < 0, np.inf, lags / 2**store.shift)
        rows = np.arange(store.table.shape[1])
        probes = np.stack([np.interp(at, rows, column) for column in store.table[0].T], axis=-1)
        kept = (slice(None), slice(None), *np.ix_(*store.nodes))
        history = self.scattering[steps][(slice(None), *store.box.slices)][kept]
        history = history * (store.rows[steps].reshape(-1, *[1] * self.mesh.ndim) <= store.last)
        coefficients = np.einsum("t...,t...j->...j", history, probes[kept])
        for axis, nodes in enumerate(store.nodes, 1):
            matrix = np.zeros((store.box.shape[axis], len(nodes)))
            for cell, row in enumerate(matrix):
                start = np.clip(np.searchsorted(nodes, cell, "right") - 2, 0, len(nodes) - 4)
                row[start : start + 4] = np.linalg.inv(np.vander(nodes[start : start + 4] - cell))[-1]
            coefficients = apply(matrix, coefficients, axis)
        return np.einsum("...j,t...j->t...", coefficients, probes)

    def in_velocity(self, correlation):
        """A correlation on the whole grid as a gradient, with the layer added to the edge cells."""
        cells = np.arange(self.mesh.interior.size).reshape(self.mesh.cells)
        values = correlation * 2 * (min(self.mesh.spacing) / self.time.dt) ** 2 / self.vp**3
        owners = np.pad(cells, self.padding, mode="edge")
        return np.bincount(owners.ravel(), values.ravel()).reshape(cells.shape).T

    def gradient(self, gather, store=None):
        """The migrated gather: from every step, or through the probes of `store`."""
        if store is None:
            return self.in_velocity((self.scattering * self.adjoint(gather, False)).sum(axis=0))
        adjoint, correlation = self.adjoint(gather, True), np.zeros_like(self.vp)
        if hasattr(store, "nodes"):
            products = (
                self.thinned(store) * adjoint[:: self.time.stride][(slice(None), *store.box.slices)]
            ).sum(0)
        else:
            products = (self.reduced(self.scattering, store) * self.reduced(adjoint, store)).sum(axis=-1)
        correlation[store.box.slices] = self.time.stride * products
        return self.in_velocity(correlation)
