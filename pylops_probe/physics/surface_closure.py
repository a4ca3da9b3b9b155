"""Vertical differences in the top rows of an elastic model, under a free surface.

Nothing lies above the surface, so the top rows need one-sided stencils. These *sum by parts*: each row has a
weight, as in a quadrature rule, with which the two staggered differences are minus each other's transpose.
The traction then vanishes at the surface of itself, as it does in a finite-element method, and the wave
operator stays symmetric. See Strand (1994, doi 10.1006/jcph.1994.1005).

Under water there is an exact way, which is taken instead. The model is mirrored in the surface, and so is the
wavefield, with the signs that leave no pressure there: see `mirror_image`.

Row 0 of the *whole* rows lies on the surface, and the *half* rows lie at 1/2, 3/2 and so on. Every matrix
here is the top left corner of a difference of order 8, for a spacing of one.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable

import numpy as np
from scipy.linalg import null_space

from .._checks import Array
from ..grid.staggering import difference_weights, lagrange_weights

ORDER = 8
REACH = 5  # the furthest row, up or down, that a one-sided stencil reads
ROWS = 10  # that differ from the interior, in a difference or its transpose
SIZE = 28  # of the matrices. Their last rows are cut off, and are not to be used.
_CORNER = 6
_PULL = 0.1  # how firmly `in_place` is held to the central difference, which keeps the time step

# The corner of the difference from whole to half rows, times the weights of those. It and its transpose are
# exact for parabolas. What freedom is left was fitted by least squares to the speed and the surface amplitude
# of the Rayleigh wave, at 5 to 14 cells a wavelength and vp / vs of 1.6 to 5.
_WEIGHTED_CORNER = (
    (-1.202886744149, 1.321194176392, -0.102233547712, -0.040787394172, 0.005634841544, 0.019078668097),
    (0.076848934272, -0.916196430309, 0.816360222526, 0.070055165203, -0.045167750225, -0.001900141467),
    (0.161289675807, -0.464855028848, -0.810062708543, 1.049634704472, 0.104450717990, -0.039759816235),
    (0.006116369120, -0.026164412320, 0.132602670583, -1.139486805902, 1.133392728645, -0.115333317984),
    (-0.029621469869, 0.079217171259, -0.063210232750, 0.065769303906, -1.211206923162, 1.229931986925),
    (-0.011746765182, 0.006804523825, 0.026543595897, -0.005882518150, 0.021769153065, -1.162897215646),
)
_ROW_WEIGHTS = {
    False: (0.259442312138, 1.573508420802, 0.526080134329, 1.011285950826, 1.224609118133, 0.905074063773),
    True: (1.112297605110, 0.736517802117, 1.278742190409, 0.830023898305, 1.037833064812, 1.004585439247),
}


def row_weights(rows: Array, half: bool) -> Array:
    """Return the weights of some whole or half rows. They are one from the seventh row on."""
    return np.array([*_ROW_WEIGHTS[half], 1.0])[np.clip(rows, 0, _CORNER)]


def _depths(half: bool) -> Array:
    return np.arange(SIZE) + half / 2


def _at_surface(half: bool) -> Array:
    """Return the weights that give a field's value on the surface. Half rows are extrapolated from four."""
    top = lagrange_weights(_depths(half)[:4], np.array(0.0))
    return np.pad(top, (0, SIZE - 4))


def mirror_image(rows: Array, half: bool) -> tuple[Array, Array]:
    """Return the rows, and the signs, that give a field in some rows which may lie above a water surface.

    The fields in whole rows, the pressure and the horizontal motion, are minus their mirror image, and so
    zero on the surface. The vertical motion, in half rows, equals its mirror image.
    """
    if half:
        return np.where(rows < 0, -1 - rows, rows), np.ones_like(rows)
    return np.abs(rows), np.sign(rows)


def mirrored_difference(to_half: bool) -> Array:
    """Return the difference from whole rows to half rows under a water surface, or that the other way."""
    matrix, rows = np.zeros((SIZE, SIZE + REACH)), np.arange(SIZE)
    for k, weight in enumerate(difference_weights(ORDER)):
        for read, side in ((rows + to_half + k, 1), (rows + to_half - k - 1, -1)):
            columns, signs = mirror_image(read, half=not to_half)
            matrix[rows, columns] += side * signs * weight
    return matrix[:, :SIZE]


def _weighted_to_half() -> Array:
    matrix = mirrored_difference(to_half=True)
    matrix[:_CORNER, :_CORNER] = _WEIGHTED_CORNER
    return matrix


def to_half() -> Array:
    """Return the difference from whole rows to half rows."""
    return _weighted_to_half() / row_weights(np.arange(SIZE), half=True)[:, None]


def to_whole(sloping: bool) -> Array:
    """Return the difference from half rows to whole rows.

    On a level surface its row 0 is left out: no vertical stress acts there, which fixes the vertical strain.
    """
    weighted = -_weighted_to_half().T
    weighted[0] = weighted[0] - _at_surface(half=True) if sloping else 0
    return weighted / row_weights(np.arange(SIZE), half=False)[:, None]


@functools.cache
def in_place(half: bool) -> Array:
    """Return the difference from whole or half rows to the same rows, which a sloping surface needs.

    To sum by parts, its weighted matrix is antisymmetric but for the term of the surface itself. Its corner
    is exact for straight lines, and otherwise fitted to waves and to decaying exponentials.
    """
    central = np.array([4 / 5, -1 / 5, 4 / 105, -1 / 280])
    upper = sum(weight * np.eye(SIZE, k=k + 1) for k, weight in enumerate(central))
    assert isinstance(upper, np.ndarray)
    surface, depth, weights = _at_surface(half), _depths(half), row_weights(np.arange(SIZE), half)
    start = upper - upper.T - np.outer(surface, surface) / 2
    pairs = [(row, column) for row, column in itertools.combinations(range(ROWS), 2) if column - row <= REACH]
    changes = np.zeros((len(pairs), SIZE, SIZE))
    for change, (row, column) in zip(changes, pairs, strict=True):
        change[row, column], change[column, row] = 1, -1

    def equations(functions: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        """Ask for each function's derivative in the corner's rows."""
        matrix = np.vstack([(changes @ values)[:, :ROWS].T for values, _ in functions])
        lacking = [(weights * derivative - start @ values)[:ROWS] for values, derivative in functions]
        return matrix, np.concatenate(lacking)

    waves: list[tuple[Callable[[Array], Array], Callable[[Array], Array]]] = [
        (np.sin, np.cos),
        (np.cos, lambda phase: -np.sin(phase)),
        (lambda phase: np.exp(-phase), lambda phase: -np.exp(-phase)),
    ]
    exact, required = equations([(depth**n, n * depth ** max(n - 1, 0)) for n in range(2)])
    fitted, wanted = equations(
        [(f(k * depth) / k**2, df(k * depth) / k) for k in np.linspace(0.2, 1.0, 9) for f, df in waves]
    )
    amounts, free = np.linalg.lstsq(exact, required, rcond=1e-9)[0], null_space(exact, 1e-9)
    fitted, wanted = np.vstack([fitted, _PULL * np.eye(len(pairs))]), np.pad(wanted, (0, len(pairs)))
    amounts += free @ np.linalg.lstsq(fitted @ free, wanted - fitted @ amounts, rcond=None)[0]
    return (start + np.tensordot(amounts, changes, 1)) / weights[:, None]


def diagonal(matrix: Array, offset: int, rows: Array) -> Array:
    """Return the weight that each of some rows gives to the row `offset` below it. It is zero above row 0."""
    typical = rows.clip(0, SIZE // 2)
    return np.where((rows >= 0) & (rows + offset >= 0), matrix[typical, typical + offset], 0)
