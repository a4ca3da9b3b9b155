"""Weights on model-shaped arrays, as PyLops operators."""

from __future__ import annotations

import numpy as np
import pylops
from numpy.typing import ArrayLike, DTypeLike

from .._checks import Array, Built, not_negative, positive, real_array
from .._grids import smoothed
from ..fitting.filters import ramp
from ..model import Model, check_model


class IlluminationScaling(Built, pylops.Diagonal):
    """Compensate a model-shaped array for uneven source illumination.

    Each cell is multiplied by ``(I / max(I) + floor) ** -power``, so the units of ``I`` do not matter.

    Parameters
    ----------
    illumination : array_like, shape (nx, nz) or (nx, ny, nz)
        Energy ``I`` of the source wavefields, as ``J.illumination()`` gives it.
    power : float, optional
        1 suits an image or a gradient; 0.5 suits a least-squares preconditioner, which acts twice.
    floor : float, optional
        Fraction of the brightest cell's illumination below which the gain levels off.
    dtype : dtype, optional
        Type of the operator.
    """

    def __init__(
        self, illumination: ArrayLike, *, power: float = 1.0, floor: float = 1e-3, dtype: DTypeLike = "f8"
    ) -> None:
        energy = real_array(illumination, "illumination", float)
        if not energy.size or energy.min() < 0 or not energy.any():
            raise ValueError(
                "illumination must be an energy, nowhere negative and not all zero: pass J.illumination()."
            )
        gain = (energy / energy.max() + positive(floor, "floor")) ** -positive(power, "power")
        super().__init__(gain.astype(dtype), dtype=dtype)


class DepthScaling(Built, pylops.Diagonal):
    """Multiply a model-shaped array by a power of depth.

    The weight of layer ``k``, counted from 0 at the top, is ``((k + 1) / nz) ** power``.

    Parameters
    ----------
    model : Model
        Gives the grid.
    power : float, optional
        Exponent of depth.
    dtype : dtype, optional
        Type of the operator.
    """

    def __init__(self, model: Model, *, power: float = 0.5, dtype: DTypeLike = "f8") -> None:
        nz = check_model(model).shape[-1]
        gain = (np.arange(1, nz + 1) / nz) ** positive(power, "power")
        super().__init__(gain.astype(dtype), dims=model.shape, axis=-1, dtype=dtype)


class GaussianSmoothing(Built, pylops.LinearOperator):
    """Smooth a model-shaped array with a Gaussian. It mirrors at the edges, so it is symmetric.

    Parameters
    ----------
    model : Model
        Gives the grid.
    length : float or sequence of float
        The Gaussian's standard deviation in m: one for all axes, or one for each. Zero leaves an axis alone.
    dtype : dtype, optional
        Type of the operator.
    """

    def __init__(self, model: Model, length: ArrayLike, *, dtype: DTypeLike = "f8") -> None:
        lengths = real_array(length, "length", float)
        if lengths.shape not in ((), (check_model(model).ndim,)) or lengths.min() < 0:
            raise ValueError(
                f"The smoothing length must be a distance in m, or one for each of {model.ndim} axes, "
                f"and not negative; got {length!r}."
            )
        self._cells = lengths / model.spacing
        if (self._cells > 10 * np.array(model.shape)).any():
            raise ValueError(f"The smoothing length {length!r} is far beyond the model's size; give it in m.")
        super().__init__(dtype=np.dtype(dtype), dims=model.shape, dimsd=model.shape, name="S")

    def _matvec(self, x: Array) -> Array:
        values = x.reshape(self.dims).astype(np.result_type(x.dtype, np.float32), copy=False)
        return smoothed(values, self._cells).ravel()

    _rmatvec = _matvec


class WaterMute(Built, pylops.Diagonal):
    """Zero a model-shaped array above the sea floor.

    Parameters
    ----------
    model : Model
        Gives the grid.
    depth : float or array_like of shape (nx,) or (nx, ny)
        The z coordinate of the sea floor, in m. Cells above it are zeroed.
    taper : float, optional
        Distance below the sea floor over which the weight rises to one, in m.
    dtype : dtype, optional
        Type of the operator.
    """

    def __init__(
        self, model: Model, depth: ArrayLike, *, taper: float = 0.0, dtype: DTypeLike = "f8"
    ) -> None:
        floor = real_array(depth, "depth", float)
        if floor.shape not in ((), check_model(model).shape[:-1]):
            raise ValueError(f"depth has shape {floor.shape}; give a number or {model.shape[:-1]}, in m.")
        z = np.linspace(*model.extent[-1], model.shape[-1])
        gain = ramp(z - floor[..., None], not_negative(taper, "taper"))
        if not gain.any():
            raise ValueError(f"depth mutes the whole model, which ends at z = {z[-1]:g} m; give it in m.")
        super().__init__(np.broadcast_to(gain, model.shape).astype(dtype), dtype=dtype)
