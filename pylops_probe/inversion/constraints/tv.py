"""Total variation, and the projection on a ball of it."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
import pyproximal
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter

from ..._checks import Array, Built, positive, real_array, shaped, whole_number
from .bounds import limits


def _steps(spacing: ArrayLike, ndim: int) -> Array:
    steps = real_array(spacing, "spacing", float)
    if steps.shape not in ((), (ndim,)) or steps.min() <= 0:
        raise ValueError(f"spacing must be above zero: one number or one for each of {ndim} axes.")
    return np.broadcast_to(steps, ndim)


class _Differences:
    """Forward differences, zero at the far edges.

    They equal ``pylops.Gradient(kind="forward")``, but write in place: the projection's loop is
    nothing but these and is bound by memory traffic.
    """

    def __init__(self, shape: tuple[int, ...], steps: Array) -> None:
        self._shape = shape
        self._axes = [(int(np.prod(shape[axis + 1 :])), float(1 / h)) for axis, h in enumerate(steps)]

    def forward(self, x: Array, out: Array) -> Array:
        for axis, (stride, gain) in enumerate(self._axes):
            np.subtract(x[stride:], x[:-stride], out=out[axis, :-stride])
            out[axis].reshape(self._shape).swapaxes(0, axis)[-1] = 0
            if gain != 1:
                out[axis] *= gain
        return out

    def adjoint(self, p: Array, out: Array) -> Array:
        out[:] = 0
        for axis, (stride, gain) in enumerate(self._axes):
            part = p[axis] if gain == 1 else gain * p[axis]
            out -= part
            out[stride:] += part[:-stride]
        return out


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("ai,ai->i", vectors, vectors))


def total_variation(x: ArrayLike, *, spacing: ArrayLike = 1.0) -> float:
    """Return the isotropic total variation: the sum over cells of the length of the gradient.

    Parameters
    ----------
    x : array_like, shape (nx, nz) or (nx, ny, nz)
        A model. Its gradient is taken by forward differences, zero at the far edges.
    spacing : float or sequence of float, optional
        Distance between cells along each axis, in m.

    Returns
    -------
    float
        In the units of `x` per m.
    """
    array = real_array(x, "x", float)
    if array.ndim not in (2, 3):
        raise ValueError(f"x has shape {array.shape}; reshape it to (nx, nz) or (nx, ny, nz).")
    differences = _Differences(array.shape, _steps(spacing, array.ndim))
    return float(_lengths(differences.forward(array.ravel(), np.empty((array.ndim, array.size)))).sum())


def _water_level(lengths: Array, weights: Array, volume: float, guess: float) -> float:
    """The level at which ``sum(weights * max(lengths - level, 0))`` is `volume`, or 0 if none is."""
    level = guess
    # Newton's method on a convex, piecewise linear function; from the last level it takes a step or two.
    for _ in range(100):
        above = weights * (lengths > level)
        slope = float(above.sum())
        new = max((float(above @ lengths) - volume) / slope, 0.0) if slope else 0.0
        if abs(new - level) <= 1e3 * np.finfo(lengths.dtype).eps * new:
            return new
        level = new
    return level


class TVBall(Built, pyproximal.ProxOperator):
    """The models whose total variation is at most `radius`, within an optional box.

    ``prox`` is the Euclidean projection on the set. It meets the box exactly, and the radius to `tol`.

    Parameters
    ----------
    dims : tuple of int
        The model's shape, (nx, nz) or (nx, ny, nz). ``prox`` takes it or its flattened form.
    radius : float
        Largest `total_variation`, in the model's units per m.
    spacing : float or sequence of float, optional
        Distance between cells along each axis, in m.
    box : pyproximal.Box, optional
        Bounds to intersect with. `masked_box` makes one that also fixes cells.
    tol : float, optional
        Relative excess of variation, and relative duality gap, at which the projection stops.
    niter : int, optional
        Most iterations of one projection. It warns if it then ends over ``10 * tol`` outside.

    Notes
    -----
    The projection is an accelerated gradient method on the dual problem, in which the box is only a
    clip. It keeps no state, so equal inputs give equal outputs.
    """

    def __init__(
        self,
        dims: Sequence[int],
        radius: float,
        *,
        spacing: ArrayLike = 1.0,
        box: pyproximal.Box | None = None,
        tol: float = 1e-3,
        niter: int = 2000,
    ) -> None:
        super().__init__(None, False)
        if np.ndim(dims) != 1 or len(dims) not in (2, 3):
            raise ValueError("dims must be the model's shape, (nx, nz) or (nx, ny, nz).")
        if box is not None and not isinstance(box, pyproximal.Box):
            raise ValueError("box must be a pyproximal.Box(lower, upper).")
        self._dims = tuple(whole_number(count, "each of dims") for count in dims)
        self._radius, self._spacing = positive(radius, "radius"), _steps(spacing, len(dims))
        self._tol, self._niter = positive(tol, "tol"), whole_number(niter, "niter")
        box = box or pyproximal.Box()
        self._lower, self._upper = limits(box.lower, box.upper, self._dims)
        least = self._least_variation()
        if least > self._radius * (1 + self._tol):
            raise ValueError(
                f"The bounds and fixed cells alone force a total variation of {least:.4g}, above the "
                f"radius of {self._radius:.4g}. Raise the radius."
            )

    def _least_variation(self) -> float:
        low, high = np.broadcast_to(self._lower, self._dims), np.broadcast_to(self._upper, self._dims)
        squares = np.zeros(self._dims)
        for axis, step in enumerate(self._spacing):
            a, b = low.swapaxes(0, axis), high.swapaxes(0, axis)
            gap = np.maximum(np.maximum(a[1:] - b[:-1], a[:-1] - b[1:]), 0)
            squares.swapaxes(0, axis)[:-1] += (gap / step) ** 2
        return float(np.sqrt(squares).sum())

    def __call__(self, x: ArrayLike) -> bool:
        """Say whether a model is in the set, to the projection's tolerance."""
        model = shaped(x, "x", self._dims)
        boxed = np.all((model >= self._lower) & (model <= self._upper))
        return bool(boxed and total_variation(model, spacing=self._spacing) <= self._radius * (1 + self._tol))

    def prox(self, x: ArrayLike, tau: float = 1.0) -> Array:
        """Return the nearest model in the set, in float64 and shaped like `x`; `tau` has no effect."""
        return self._project(x, None)

    def _project(self, x: ArrayLike, scaling: Array | None) -> Array:
        """Minimise ``sum((result - x)**2 / scaling)`` over the set."""
        point = shaped(x, "x", self._dims, float)
        result = np.clip(point, self._lower, self._upper)
        if not self(result):
            # Centred and scaled, the problem fits float32 whatever the units, at twice the speed.
            centre, size = result.mean(), np.ptp(result)
            dtype = np.float32 if self._tol >= 1e-4 else np.float64
            y, low, high = (
                ((a - centre) / size).astype(dtype).ravel() for a in (point, self._lower, self._upper)
            )
            metric = np.ones(self._dims) if scaling is None else scaling.reshape(self._dims) / scaling.max()
            radius = float(self._radius * self._spacing.min() / size)
            unit = self._solve(y, low, high, metric.astype(dtype), radius).reshape(self._dims)
            result = np.clip(centre + size * unit.astype(float), self._lower, self._upper)
            excess = total_variation(result, spacing=self._spacing) / self._radius - 1
            if excess > 10 * self._tol:
                warnings.warn(
                    f"The TV projection ended {excess:.1%} above the radius after {self._niter} iterations. "
                    "The radius may be too small for the bounds and fixed cells; raise it.",
                    stacklevel=3,
                )
        return result.reshape(np.shape(x))

    def _solve(self, y: Array, low: Array, high: Array, metric: Array, radius: float) -> Array:
        steps = self._spacing / self._spacing.min()
        differences = _Differences(self._dims, steps)
        curvature = 4 * float(np.sum(steps**-2.0)) * maximum_filter(metric, 3).ravel()
        rate, descent = 1 / curvature, -metric.ravel()
        dual, ahead, slopes = np.zeros((3, len(self._dims), y.size), y.dtype)
        x, level = np.empty_like(y), 0.0

        def primal(p: Array) -> None:
            np.multiply(differences.adjoint(p, x), descent, out=x)
            np.add(x, y, out=x)
            np.minimum(np.maximum(x, low, out=x), high, out=x)
            differences.forward(x, slopes)

        for count in range(1, self._niter + 1):
            primal(ahead)
            slopes *= rate
            ahead += slopes
            lengths = _lengths(ahead)
            level = _water_level(lengths, curvature, radius, level)
            ahead *= level / np.maximum(lengths, level) if level else 0
            # The new dual point is in `ahead`; build the next extrapolation in the old one's place.
            dual -= ahead
            dual *= -(count - 1) / (count + 3)
            dual += ahead
            dual, ahead = ahead, dual
            if count % 10 == 0 or count == self._niter:
                primal(dual)
                variation = float(_lengths(slopes).sum(dtype=float))
                gap = level * max(variation, radius) - float((dual * slopes).sum(dtype=float))
                # The margin leaves room for rounding, so that the result counts as inside.
                if variation <= radius * (1 + 0.9 * self._tol) and gap <= self._tol * level * radius:
                    break
        return x


def limits_of(ball: TVBall) -> tuple[Array, Array]:
    """The lower and upper bounds of a ball's box."""
    return ball._lower, ball._upper  # noqa: SLF001


def nearest_in(ball: TVBall, x: Array, scaling: Array | None) -> Array:
    """The projection on a ball, in the metric of a diagonal preconditioner."""
    return ball._project(x, scaling)  # noqa: SLF001
