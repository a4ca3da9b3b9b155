"""Which columns thin probes keep."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .._checks import Array
from ..grid.box import Box
from ..propagation.shot import PlannedShot, Shot

# Columns in the slowest wave's shortest wavelength, and the most cells between them.
_PER_WAVELENGTH, _WIDEST = 0.62, 4.3
# A steep contrast sends waves back sideways, which alignment does not straighten. Columns are added by its
# strength, and out to this many of the shortest wavelengths from it.
_PER_CONTRAST, _SPREAD = 1.2, 3.0
_MOST = {2: 12.8, 3: 7.0}  # the rank times the share of the columns that is kept: twice the fields
_MOST_NEAR = 120  # columns
_NEAR = 5  # cells around the source, where its own force and near field are not smooth


def densities(shot: PlannedShot, zone: Box, rank: int) -> list[Array]:
    """Along each lateral axis, the share of the columns to keep around each one."""
    mesh = shot.mesh
    most = (_MOST[mesh.ndim] / rank) ** (1 / (mesh.ndim - 1))
    if not isinstance(shot, Shot):
        return [np.full(count, most) for count in zone.shape[1:]]
    cells, result = mesh.nearest(zone), []
    speed = shot.medium.speed(cells)
    for axis in range(1, mesh.ndim):
        lines = np.moveaxis(speed, axis, -1)
        lines = np.log(lines[::2, :: -(-lines.shape[1] // 16)] if mesh.ndim == 3 else lines[::2])
        wavelength = np.exp(lines.min()) / shot.time.band / mesh.spacing[axis]
        # Over a wavelength of depth, and across two cells.
        steps = np.pad(lines[..., 2:] - lines[..., :-2], [(0, 0)] * (lines.ndim - 1) + [(1, 1)])
        contrast = (steps**2).sum(axis=0).reshape(-1, steps.shape[-1]).mean(axis=0) * 2 / wavelength
        usual = min(max(_PER_WAVELENGTH / wavelength, 1 / _WIDEST), most)
        extra = np.minimum(
            _PER_CONTRAST * np.sqrt(gaussian_filter1d(contrast, _SPREAD * wavelength)), 1 - usual
        )
        extra = extra.take(zone.indices[axis] - mesh.interior.lo[axis] - cells.lo[axis], mode="clip")
        result.append(usual + extra * min(1, (most - usual) / (extra.mean() or 1)))
    return result


def kept(shot: PlannedShot, zone: Box, densities: list[Array], factor: float = 1.0) -> list[Array]:
    """Along each lateral axis, the columns of `zone`, counted from its corner."""
    interior, result = shot.mesh.interior, []
    for axis, (cells, density) in enumerate(zip(zone.indices[1:], densities, strict=True), 1):
        keep = np.diff(np.floor(np.cumsum(np.minimum(factor * density, 1))), prepend=0) > 0
        # Along a dense row of sources the near field is smooth again.
        sources = np.unique(shot.acquisition.sources.positions[:, axis])
        near = (np.abs(cells - sources[:, None]) <= _NEAR).any(axis=0)
        keep |= near & (near.sum() <= _MOST_NEAR)
        keep |= (cells <= interior.lo[axis]) | (cells >= interior.hi[axis] - 1)  # the layer damps quickly
        keep[[0, -1]] = True
        result.append(np.flatnonzero(keep | (keep.sum() < 4)))
    return result
