"""Weights on model-shaped arrays, as PyLops operators."""

from __future__ import annotations

import numpy as np
import pylops
from numpy.typing import ArrayLike, DTypeLike

from .._checks import not_negative, positive, real_array
from ..model import Model, check_model
from .filters import ramp


class IlluminationScaling(pylops.Diagonal):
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


class DepthScaling(pylops.Diagonal):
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


class WaterMute(pylops.Diagonal):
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
