"""The exact derivative of fast marching's times in the slowness s.

At each node the solver has met ``Σ_axes g² = s²``, where g is an upwind difference of ``T = r τ``, and is
linear in τ. A small change therefore obeys ``Σ_axes g δg = s δs``. Each node depends only on nodes that were
reached before it, so in the order of their arrival that is a triangular system.
"""

from __future__ import annotations

from typing import NamedTuple

import eikonalfm
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from .._checks import Array
from .eikonal import Paths, Window


class Derivative(NamedTuple):
    """One source's system. Its unknowns are δτ at the `nodes`, in the order of their arrival.

    The `matrix` has a unit diagonal, and the right side is `gain` times δs.
    """

    window: Window
    nodes: Array
    matrix: sparse.csr_array
    gain: Array
    readout: sparse.csr_array

    def forward(self, paths: Paths, change: Array) -> Array:
        """Return the change of the traces' times, for a change of the model's filled slowness."""
        right = self.gain * paths.sample(self.window, change).ravel()[self.nodes]
        return self.readout @ spsolve_triangular(self.matrix, right, lower=True, unit_diagonal=True)

    def transpose(self, paths: Paths, residual: Array) -> Array:
        values = np.zeros(paths.window_shape)
        adjoint = spsolve_triangular(
            self.matrix.T.tocsr(), self.readout.T @ residual, lower=False, unit_diagonal=True
        )
        values.ravel()[self.nodes] = self.gain * adjoint
        return paths.sample_transpose(self.window, values)


def linearised(paths: Paths, slowness: Array, windows: list[Window]) -> list[tuple[Array, Derivative]]:
    """Return each window's times and their derivative. This is one task."""
    return [_linearised(paths, window, paths.sample(window, slowness)) for window in windows]


def _linearised(paths: Paths, window: Window, slowness: Array) -> tuple[Array, Derivative]:
    shape, readout = paths.window_shape, paths.readout(window)
    tau, rank, stencils = eikonalfm.factored_fast_marching(
        np.ascontiguousarray(1 / slowness), window.node, paths.spacing, 2, output_sensitivities=True
    )
    tau, rank = tau.ravel(), rank.ravel().astype(int)  # each node's place in the order of arrival
    nodes = np.argsort(rank)[: rank[readout.indices].max() + 1]  # later ones cannot reach a receiver

    # For each axis and node: the upwind direction, and whether the difference is of the second order.
    stencils = stencils.reshape(len(shape), -1)[:, nodes]
    direction, second = np.sign(stencils).astype(int), np.abs(stencils) == 2
    along = np.array([np.broadcast_to(axis, shape).ravel()[nodes] for axis in paths.from_source(window)])
    r = np.linalg.norm(along, axis=0)
    per_cell = r / paths.spacing[:, None]
    step = direction * np.cumprod([1, *shape[:0:-1]])[::-1, None]
    near, far = nodes + step, nodes + 2 * step * second
    # g = own τ[node] + of_near τ[near] + of_far τ[far]
    own = np.where(second, 1.5, 1.0) * per_cell - direction * along / np.where(r > 0, r, 1.0)
    of_near, of_far = -np.where(second, 2.0, 1.0) * per_cell, 0.5 * second * per_cell
    upwind = of_near * tau[near] + of_far * tau[far]
    g = (own * tau[nodes] + upwind) * (direction != 0)
    s = slowness.ravel()[nodes]
    for _ in shape[1:]:
        # Where the quadratic had no root, the solver dropped the axis with the latest neighbour.
        unmet = np.flatnonzero((np.sum(g**2, axis=0) > s**2 * (1 + 1e-7)) & ((g != 0).sum(axis=0) > 1))
        latest = np.where(g[:, unmet] != 0, -upwind[:, unmet] / own[:, unmet], -np.inf).argmax(axis=0)
        g[latest, unmet] = 0

    diagonal = np.sum(g * own, axis=0)
    diagonal[0] = s[0]  # at the source, τ = s
    values = np.vstack([np.ones(len(nodes)), g * of_near / diagonal, g * of_far / diagonal])
    columns, used = rank[np.vstack([nodes, near, far])], values != 0
    rows = np.broadcast_to(np.arange(len(nodes)), values.shape)
    matrix = sparse.csr_array(
        (values[used], (rows[used].astype(np.int32), columns[used].astype(np.int32))), shape=(len(nodes),) * 2
    )
    return readout @ tau, Derivative(window, nodes, matrix, s / diagonal, readout[:, nodes])
