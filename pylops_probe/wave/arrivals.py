"""First-arrival times from a shot's source."""

from __future__ import annotations

import functools

import eikonalfm
import numpy as np

from .._checks import Array
from .box import Box
from .reach import upsample
from .shot import Shot

# Cells between the nodes of the eikonal solve. Times vary smoothly, and an error only costs a little rank.
_COARSE = {2: 3, 3: 4}


def first_arrivals(shot: Shot, zone: Box) -> Array:
    """Traveltimes in steps to the cells of `zone`, by factored fast marching on a coarser grid."""
    mesh, source = shot.mesh, shot.acquisition.source[0]
    spacing = np.array(mesh.spacing) / min(mesh.spacing)
    side = np.maximum(np.rint(_COARSE[mesh.ndim] / spacing), 1).astype(int)
    nearest = np.rint(source).astype(int)
    # The nodes pass through the source's cell, and reach just beyond the zone.
    before = np.maximum(-((zone.lo - nearest) // side), 1)
    after = np.maximum(-((nearest + 1 - zone.hi) // side), 1)
    nodes = [c + s * np.arange(-a, b + 1) for c, s, a, b in zip(nearest, side, before, after, strict=True)]
    cuts = tuple(slice(max(n[0] - s, 0), n[-1] + s) for n, s in zip(nodes, side, strict=True))
    slowness = 1 / shot.medium.speed[cuts]
    for axis, (where, count, cut) in enumerate(zip(nodes, side, cuts, strict=True)):
        around = (where - cut.start + shift for shift in range(-(count // 2), count // 2 + 1))
        slowness = sum(slowness.take(cells, axis=axis, mode="clip") for cells in around) / (
            count // 2 * 2 + 1
        )
    mean_slowness = eikonalfm.factored_fast_marching(
        1 / slowness.astype(float), tuple(before), tuple(side * spacing), 2
    )

    cells = [np.arange(a, b) for a, b in zip(*zone, strict=True)]
    times = upsample(
        mean_slowness.astype(np.float32), [(c - n[0]) / s for c, n, s in zip(cells, nodes, side, strict=True)]
    )
    offsets = np.ix_(
        *(((c - x) * h).astype(np.float32) for c, x, h in zip(cells, source, spacing, strict=True))
    )
    distance = functools.reduce(np.add, (offset**2 for offset in offsets))
    times *= np.sqrt(distance, out=distance)
    return times
