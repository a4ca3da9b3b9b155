"""Horizontal layers: building a model from a velocity profile, and finding the sea floor in a model."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, check_limit, grid_shape, positive, real_array
from .model import Model, check_model

__all__ = ["layered_model", "sea_floor"]


def layered_model(
    vp: ArrayLike,
    shape: Sequence[int],
    spacing: ArrayLike,
    origin: ArrayLike = 0.0,
    *,
    line: ArrayLike | None = None,
    surface: ArrayLike | None = None,
    vs: ArrayLike | None = None,
) -> Model:
    """Build a model whose velocity depends on depth alone, such as a start for FWI.

    Parameters
    ----------
    vp : float or array_like of shape (n, 2)
        A constant velocity in m/s, or rows of (depth in m, velocity in m/s). The velocity is linear between
        the rows, and constant above the first and below the last. Give a depth twice for a sharp interface.
    shape : sequence of int
        The number of cells, (nx, nz) or (nx, ny, nz).
    spacing, origin, line
        As for `Model`.
    surface : float or array_like of shape ``shape[:-1]``, optional
        The ground's z in m, as for `Model`. Depths then count from it, so the layers follow the topography.
    vs : float or array_like of shape (n, 2), optional
        The S-wave velocity in the same form, such as the `profile` of a `dispersion`.

    Returns
    -------
    Model
        Its velocity is float32. Add other properties with `Model.replace`.

    Examples
    --------
    Water to 300 m, over rock whose velocity rises from 1700 to 3000 m/s:

    >>> model = pp.layered_model([(0, 1500), (300, 1500), (300, 1700), (2000, 3000)], (401, 201), 10.0)
    """
    counts = grid_shape(shape, least=2)
    check_limit(math.prod(counts), "cells", "shape", 16)
    grid = Model(np.broadcast_to(np.float32(1500), counts), spacing, origin, line=line, surface=surface)
    shear = None if vs is None else along_depth(vs, grid, "vs")
    return grid.replace(vp=along_depth(vp, grid, "vp"), vs=shear)


def along_depth(profile: ArrayLike, model: Model, name: str) -> Array:
    """Return a constant, or rows of (depth, value), in each of a model's cells as float32.

    Depths count from the model's surface, if it has one.
    """
    rows, what = real_array(profile, name, float), "ratio" if name == "vp_vs" else "velocity"
    if rows.ndim == 0:
        rows = np.array([[0.0, rows]])
    if rows.ndim != 2 or rows.shape[1] != 2 or not len(rows):
        raise ValueError(f"{name} has shape {rows.shape}; give a number, or a list of [depth, {what}].")
    if (np.diff(rows[:, 0]) < 0).any():
        raise ValueError(f"{name} is a list of [depth, {what}], whose depths must not decrease.")
    if model.surface is None:
        depths = model.origin[-1] + model.spacing[-1] * np.arange(model.shape[-1])
    else:
        depths = np.linspace(*model.extent[-1], model.shape[-1]) - model.surface[..., None]
    return np.broadcast_to(np.interp(depths, *rows.T).astype("f4"), model.shape)


def sea_floor(model: Model, velocity: float) -> Array:
    """Find the sea floor, as the place where each column of a model first exceeds a velocity.

    Parameters
    ----------
    model : Model
    velocity : float
        In m/s: a little above the water's velocity and below the sediment's, such as 1510.

    Returns
    -------
    numpy.ndarray, shape (nx,) or (nx, ny)
        The sea floor's z in m, halfway between the last cell of water and the first of rock. In a column of
        water alone, it is half a cell below the model. `WaterMute` takes it as `depth`.

    Examples
    --------
    >>> mute = pp.WaterMute(model, pp.sea_floor(model, 1510))
    """
    vp = check_model(model).vp
    is_rock = vp > positive(velocity, "velocity")
    if is_rock[..., 0].all() or not is_rock.any():
        raise ValueError(
            f"velocity = {velocity:g} finds no sea floor: the model starts at "
            f"{vp[..., 0].min():g} m/s and reaches {vp.max():g} m/s."
        )
    water_cells = np.where(is_rock.any(axis=-1), is_rock.argmax(axis=-1), model.shape[-1])
    return model.origin[-1] + model.spacing[-1] * (water_cells - 0.5)
