"""Imaging conditions: sums of products of spatial operators on the two wavefields."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import toeplitz

from ._checks import Array, real_array
from ._pylops import pylops
from .model import Model

__all__ = ["SubsurfaceOffsets"]

Pair = tuple[pylops.LinearOperator | None, pylops.LinearOperator | None]


class Condition(ABC):
    """A bilinear map from the source wavefield u and the adjoint one v, both model-shaped, to an image.

    It acts in space alone, so u and v may be snapshots or the coefficients of shared probes.
    """

    dims: tuple[int, ...]  # the image's

    @abstractmethod
    def correlate(self, u: Array, v: Array, image: Array) -> None:
        """Add to `image`."""

    @abstractmethod
    def scatter(self, u: Array, image: Array) -> Array:
        """The transpose of `correlate` in v."""


class _Terms(Condition):
    """``weight * sum((A u) * (B v))`` over pairs (A, B), with None for the identity."""

    def __init__(self, pairs: Sequence[Pair], dims: tuple[int, ...], weight: float = 1.0) -> None:
        self.pairs, self.dims, self.weight = pairs, dims, weight

    def _apply(self, operator: pylops.LinearOperator | None, x: Array, adjoint: bool = False) -> Array:
        if operator is None:
            return x
        return (operator.rmatvec if adjoint else operator.matvec)(x.ravel()).reshape(self.dims)

    def correlate(self, u: Array, v: Array, image: Array) -> None:
        for a, b in self.pairs:
            image += self.weight * self._apply(a, u) * self._apply(b, v)

    def scatter(self, u: Array, image: Array) -> Array:
        terms = (self._apply(b, self._apply(a, u) * image, adjoint=True) for a, b in self.pairs)
        return self.weight * sum(terms, np.zeros_like(u))


class Recipe(NamedTuple):
    """How an image is formed.

    Attributes
    ----------
    plain : bool
        Whether it holds the equation's own correlations, as a gradient does.
    inverse_scattering : int
        The factor, -1, 0 or 1, with which the inverse-scattering image is added.
    condition : Condition or None
        If given, it forms the products from whole fields. Otherwise the kernel forms them cell by cell.
    reflections : str or None
        If given, the equation's image of this kind of reflection takes the place of the gradient.
    """

    plain: bool = True
    inverse_scattering: int = 0
    condition: Condition | None = None
    reflections: str | None = None

    @property
    def pointwise(self) -> bool:
        """Whether the two wavefields meet only in the same cell."""
        return self.condition is None

    @property
    def is_derivative(self) -> bool:
        """Whether the image is the true derivative of the data, and so can be a gradient."""
        return self.pointwise and not (self.inverse_scattering or self.reflections)


def _inverse_scattering(model: Model, plain: bool, sign: int) -> Recipe:
    """Summed over time, ``(Δu v + ∇u·∇v) / 2`` is ``Δ(u v) / 4``, as u and v obey the wave equation."""
    if min(model.shape) < 5:
        raise ValueError(f"This imaging condition needs 5 cells along each axis, but vp is {model.shape}.")
    return Recipe(plain, sign)


class _DepthHilbert(pylops.LinearOperator):
    """The Hilbert transform along depth, with nothing above or below the model."""

    def __init__(self, dims: tuple[int, ...], dtype: str) -> None:
        lag = np.arange(dims[-1])
        column = 2 / np.pi * (lag % 2) / np.maximum(lag, 1)
        self._matrix = toeplitz(column, -column).astype(dtype)
        super().__init__(dtype=np.dtype(dtype), dims=dims, dimsd=dims)

    def _matvec(self, x: Array) -> Array:
        return (x.reshape(-1, len(self._matrix)) @ self._matrix.T).ravel()

    def _rmatvec(self, x: Array) -> Array:
        return -self._matvec(x)


def _up_down(model: Model, dtype: str) -> Condition:
    """``(ü v - Hü Hv) / 2`` keeps waves that go opposite ways in depth (Liu et al. 2011)."""
    hilbert = _DepthHilbert(model.shape, dtype)
    return _Terms([(None, None), (-hilbert, hilbert)], model.shape, 0.5)


_NAMED: dict[str, Callable[[Model, str], Recipe]] = {
    "cross-correlation": lambda model, dtype: Recipe(),
    "isic": lambda model, dtype: _inverse_scattering(model, False, 1),
    "low-wavenumber": lambda model, dtype: _inverse_scattering(model, True, -1),
    "up-down": lambda model, dtype: Recipe(condition=_up_down(model, dtype)),
    "pp": lambda model, dtype: Recipe(reflections="pp"),
    "ps": lambda model, dtype: Recipe(reflections="ps"),
}


@dataclass(frozen=True, eq=False)
class SubsurfaceOffsets:
    """The imaging condition for subsurface-offset gathers, ``image[h, x] = sum over t of ü(x - h) v(x + h)``.

    Pass it as ``imaging=``. The image has shape ``(len(offsets), *vp.shape)``, and costs no extra
    propagation.

    Parameters
    ----------
    offsets : array_like, shape (noffsets,)
        Half-offsets h in m. Each must be a whole number of cells.
    axis : int, optional
        The model's axis along which the fields are shifted.
    """

    offsets: ArrayLike
    axis: int = field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        offsets = real_array(self.offsets, "offsets", float)
        if offsets.ndim != 1 or not offsets.size:
            raise ValueError(f"offsets has shape {offsets.shape}; give a list of half-offsets in m.")
        object.__setattr__(self, "offsets", tuple(offsets.tolist()))


class _Shifted(Condition):
    def __init__(self, spec: SubsurfaceOffsets, model: Model) -> None:
        if spec.axis not in range(-model.ndim, model.ndim):
            raise ValueError(f"axis must be one of the model's {model.ndim} axes, got {spec.axis!r}.")
        axis = spec.axis % model.ndim
        step, count = model.spacing[axis], model.shape[axis]
        cells = np.asarray(spec.offsets) / step
        if np.abs(cells - np.rint(cells)).max() > 1e-6 or 2 * np.abs(cells).max() >= count:
            given = np.array2string(np.asarray(spec.offsets), threshold=8, separator=", ")
            raise ValueError(
                f"offsets must be multiples of the spacing, {step:g} m, and at most "
                f"{(count - 1) // 2 * step:g} m, half the model's length; got {given}."
            )
        self.dims = (len(cells), *model.shape)

        def shifted(h: int, by: int) -> tuple[slice, ...]:
            """Index the cells at least |h| from both ends of the axis, moved `by` some cells."""
            return (*[slice(None)] * axis, slice(abs(h) + by, count - abs(h) + by))

        self._cuts = [(shifted(h, 0), shifted(h, -h), shifted(h, h)) for h in np.rint(cells).astype(int)]

    def correlate(self, u: Array, v: Array, image: Array) -> None:
        for panel, (middle, left, right) in zip(image, self._cuts, strict=True):
            panel[middle] += u[left] * v[right]

    def scatter(self, u: Array, image: Array) -> Array:
        source = np.zeros_like(u)
        for panel, (middle, left, right) in zip(image, self._cuts, strict=True):
            source[right] += u[left] * panel[middle]
        return source


Imaging = str | SubsurfaceOffsets | Sequence[Pair]


def recipe(imaging: Imaging, model: Model, dtype: str) -> Recipe:
    """Return what a user's ``imaging=`` stands for."""
    if isinstance(imaging, SubsurfaceOffsets):
        return Recipe(condition=_Shifted(imaging, model))
    if isinstance(imaging, str) and imaging in _NAMED:
        return _NAMED[imaging](model, dtype)
    pairs = imaging if isinstance(imaging, list | tuple) else []
    if not pairs or not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise ValueError(
            f"imaging must be one of {', '.join(map(repr, _NAMED))}, a SubsurfaceOffsets, or a list of "
            f"(A, B) pairs of PyLops operators; got {imaging!r}."
        )
    size = model.vp.size
    for operator in (operator for pair in pairs for operator in pair if operator is not None):
        usable = isinstance(operator, pylops.LinearOperator) and operator.shape == (size, size)
        if not usable or np.dtype(operator.dtype).kind == "c":
            raise ValueError(
                f"Each operator of an imaging condition must be a real PyLops operator from the model's "
                f"{model.shape} cells to as many, or None for the identity; got {operator!r}."
            )
    return Recipe(condition=_Terms(list(pairs), model.shape))
