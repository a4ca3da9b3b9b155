"""Which columns of the grid keep the coefficients of thin probes. The others are interpolated."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..._checks import Array
from ...grid.box import Box
from ...propagation.shot import PlannedShot, Shot
from ..stores.thin import NEIGHBOURS

_COLUMNS_PER_WAVELENGTH = 0.62  # the slowest wave's shortest one
_WIDEST_GAP = 4.3  # cells
# A steep contrast sends waves back sideways, which alignment does not straighten. Columns are added in
# proportion to its strength, out to some of the shortest wavelengths from it.
_COLUMNS_PER_CONTRAST, _CONTRAST_REACH = 1.2, 3.0
# The most that the rank times the kept fraction of the columns may be, in 2D and 3D. Half of it is the
# memory, in arrays of the model's size.
_BUDGET = {2: 12.8, 3: 7.0}
# All columns this near a source are kept, since its own force and near field are not smooth. But along a
# dense row of sources the near field is smooth again, so there is a limit to their number.
_NEAR_SOURCE, _MOST_NEAR_SOURCES = 5, 120


def densities(shot: PlannedShot, box: Box, rank: int) -> list[Array]:
    """Return, for each lateral axis, the fraction of the columns to keep around each one."""
    mesh = shot.mesh
    highest = (_BUDGET[mesh.ndim] / rank) ** (1 / (mesh.ndim - 1))
    if not isinstance(shot, Shot):
        return [np.full(count, highest) for count in box.shape[1:]]
    cells, result = mesh.nearest(box), []
    speed = shot.medium.fastest_speed(cells)
    for axis in range(1, mesh.ndim):
        # Every other depth is enough, and in 3D some 16 lines.
        lines = np.moveaxis(speed, axis, -1)[::2]
        if mesh.ndim == 3:
            lines = lines[:, :: math.ceil(lines.shape[1] / 16)]
        log_speed = np.log(lines)
        wavelength = np.exp(log_speed.min()) / shot.time.band / mesh.spacing[axis]
        usual = min(max(_COLUMNS_PER_WAVELENGTH / wavelength, 1 / _WIDEST_GAP), highest)

        # The squared change across two cells, summed over depth and counted in wavelengths.
        change = np.pad(log_speed[..., 2:] - log_speed[..., :-2], [(0, 0)] * (mesh.ndim - 1) + [(1, 1)])
        contrast = (change**2).sum(axis=0).reshape(-1, change.shape[-1]).mean(axis=0) * 2 / wavelength
        contrast = gaussian_filter1d(contrast, _CONTRAST_REACH * wavelength)
        extra = np.minimum(_COLUMNS_PER_CONTRAST * np.sqrt(contrast), 1 - usual)
        extra = extra.take(box.indices[axis] - mesh.interior.lo[axis] - cells.lo[axis], mode="clip")
        within_budget = min(1, (highest - usual) / (extra.mean() or 1))
        result.append(usual + extra * within_budget)
    return result


def kept(shot: PlannedShot, box: Box, densities: list[Array], factor: float = 1.0) -> list[Array]:
    """Return the columns of `box` along each lateral axis, at `factor` times these densities."""
    interior, result = shot.mesh.interior, []
    for axis, (cells, density) in enumerate(zip(box.indices[1:], densities, strict=True), start=1):
        columns_so_far = np.floor(np.cumsum(np.minimum(factor * density, 1)))
        keep = np.diff(columns_so_far, prepend=0) > 0
        sources = np.unique(shot.acquisition.sources.positions[:, axis])
        near_source = (np.abs(cells - sources[:, None]) <= _NEAR_SOURCE).any(axis=0)
        if near_source.sum() <= _MOST_NEAR_SOURCES:
            keep |= near_source
        keep |= (cells <= interior.lo[axis]) | (cells >= interior.hi[axis] - 1)  # the PML damps quickly
        keep[[0, -1]] = True
        if keep.sum() < NEIGHBOURS:
            keep[:] = True
        result.append(np.flatnonzero(keep))
    return result
