"""Which parts of a scene each shot reads, for workers that are sent no more."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._checks import Array
from ..parallel.parcel import ArrayPieces, Piece
from ..propagation.shot import PlannedShot
from ..propagation.traveltime_bounds import window
from .scene import Scene

_TILE_BYTES, _LEAST_TILE = 2e6, 32  # and columns along a side
# Cells beyond a shot's window: blocks, tiles and frames are rounded outward.
_MARGIN = 80


def _columns(scene: Scene, index: int) -> list[tuple[int, int]]:
    """Along each lateral axis in the user's order, the cells that a shot with a moving box may read."""
    shot = PlannedShot(scene.geometry.scheme, scene.geometry.acquisition(index))
    sources, receivers = shot.acquisition.sources.positions, shot.acquisition.receivers.positions
    # The pilot listens at the sources.
    points = np.vstack([sources, receivers])
    box = window(scene.medium, sources, points, shot.time.nsteps, True)
    lo, hi = np.minimum(box.lo, points.min(axis=0)), np.maximum(box.hi, points.max(axis=0))
    ends = np.array([lo - _MARGIN, hi + _MARGIN], int) - shot.mesh.interior.lo
    return [(start, stop) for start, stop in ends.T[:0:-1].tolist()]


def portions(scene: Scene, shots: Sequence[int], local: bool, images: Array | None) -> ArrayPieces:
    """The model and any `images` in tiles of whole columns, and each shot's receivers."""
    survey, shape = scene.geometry.survey, scene.geometry.scheme.mesh.cells[::-1]
    grids = [*scene.medium.properties.values(), *([] if images is None else [images])]
    spreads = {id(each): each for each in survey.receivers}
    numbers = {key: number for number, key in enumerate(spreads, len(grids))}
    side = max(int((_TILE_BYTES / 4 / shape[-1]) ** (1 / (len(shape) - 1))), _LEAST_TILE)
    side = min(side, max(math.ceil(max(shape[:-1]) / 16), _LEAST_TILE))

    def pieces(shot: int) -> Iterator[Piece]:
        ends = (
            _columns(scene, shot)
            if local and scene.geometry.scheme.moving_box
            else [(0, n) for n in shape[:-1]]
        )
        starts = (
            range(max(lo, 0) // side * side, min(hi, n), side)
            for (lo, hi), n in zip(ends, shape, strict=False)
        )
        for corner in itertools.product(*starts):
            for number, grid in enumerate(grids):
                if any(grid.strides):
                    leading = ((0, count) for count in grid.shape[: -len(shape)])
                    yield Piece(number, (*leading, *((start, start + side) for start in corner)))
        yield Piece(numbers[id(survey.receivers[shot])])

    return ArrayPieces(
        [*grids, *spreads.values()], (list(pieces(shot)) for shot in shots), list(numbers.values())
    )
