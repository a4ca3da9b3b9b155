"""Tomography's unknown: the change of log slowness, on nodes that follow the ground."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import pylops
from scipy import sparse
from scipy.linalg import eigh

from .._checks import Array
from .eikonal import corners_and_weights, linear_weights

_DAMPING = 1e-4  # of the change itself, which holds the mean that differences leave free


@dataclass(frozen=True)
class Nodes:
    """`axes` are the nodes' evenly spaced x, perhaps y, and their depths below the `ground`, in m.

    `ground` has the ground's z under each column of nodes.
    """

    axes: tuple[Array, ...]
    ground: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    def interpolation(self, points: Array) -> sparse.csr_array:
        """Return the matrix that takes values at the nodes to points in m, shape (n, ndim)."""

        lateral = np.array(
            [(x - axis[0]) / (axis[1] - axis[0]) for axis, x in zip(self.axes[:-1], points.T, strict=False)]
        )
        indices, weights = corners_and_weights(lateral, self.ground.shape)
        depths = points[:, -1] - np.sum(weights * self.ground.ravel()[indices], axis=0)
        layers = np.interp(depths, self.axes[-1], np.arange(self.shape[-1]))
        return linear_weights(np.vstack([lateral, layers]).T, self.shape)

    @functools.cached_property
    def smoother(self) -> pylops.LinearOperator:
        """The operator S for which ``m = S z`` has the roughness ``|z|²``.

        The roughness is ``∫ |∇m|²`` by first differences. That is a sum of
        products of one matrix for each axis, so each axis' own eigenvectors diagonalise it.
        """
        unit, vectors, values = float(np.diff(self.axes[0]).mean()), [], []
        for axis in self.axes:
            gaps = np.diff(axis) / unit
            differences = np.diff(np.eye(len(axis)), axis=0)
            eigenvalues, eigenvectors = eigh(
                differences.T @ (differences / gaps[:, None]), np.diag(np.gradient(axis) / unit)
            )
            vectors.append(eigenvectors)
            values.append(np.maximum(eigenvalues, 0))
        gain = (sum(np.ix_(*values)) + _DAMPING) ** -0.5

        def along_axes(array: Array, transposed: bool) -> Array:
            for matrix in vectors:  # each product moves the axis that it acts on to the end
                array = array.reshape(len(matrix), -1).T @ (matrix if transposed else matrix.T)
            return array.ravel()

        return pylops.FunctionOperator(
            lambda z: along_axes(gain.ravel() * z, False),
            lambda m: gain.ravel() * along_axes(m, True),
            gain.size,
            gain.size,
        )
