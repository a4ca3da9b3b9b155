"""Which pieces of the large arrays each shot reads, so that a cluster's workers need be sent no more."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._checks import Array
from ..parallel.parcel import ArrayPieces, Piece
from ..propagation.medium import Medium
from ..propagation.traveltime_bounds import reachable_box
from ..survey import Survey
from .acquisition import acquisition_of

_PIECE_BYTES = 2e6
_FEWEST_COLUMNS = 32  # along a piece's side
_MARGIN = 80  # cells beyond a shot's box, since blocks, tiles and halos are all rounded outward


def _reached_columns(medium: Medium, survey: Survey, shot: int) -> list[tuple[int, int]]:
    """Return the range of cells that a shot may read along each lateral axis, in the user's order."""
    acquisition = acquisition_of(medium.scheme, survey, shot)
    sources = acquisition.sources.positions
    # The pilot of aligned probes has its receivers at the sources.
    stations = np.vstack([sources, acquisition.receivers.positions])
    box = reachable_box(medium, sources, stations, acquisition.time.nsteps, round_trip=True)
    lo, hi = np.minimum(box.lo, stations.min(axis=0)), np.maximum(box.hi, stations.max(axis=0))
    ranges = np.array([lo - _MARGIN, hi + _MARGIN], int) - medium.scheme.mesh.interior.lo
    return [(start, stop) for start, stop in ranges.T[:0:-1].tolist()]


def pieces_of(
    medium: Medium, survey: Survey, shots: Sequence[int], reads_a_window: bool, images: Array | None
) -> ArrayPieces:
    """Cut the model and any `images` into pieces of whole columns.

    Each spread of receivers is a piece too.
    """
    *lateral, nz = medium.scheme.mesh.cells[::-1]
    grids = list(medium.properties.values())
    if images is not None:
        grids.append(images)
    spreads = {id(spread): spread for spread in survey.receivers}
    spread_numbers = {key: number for number, key in enumerate(spreads, start=len(grids))}
    side = int((_PIECE_BYTES / 4 / nz) ** (1 / len(lateral)))
    side = max(min(side, math.ceil(max(lateral) / 16)), _FEWEST_COLUMNS)

    def pieces(shot: int) -> Iterator[Piece]:
        ranges = [(0, count) for count in lateral]
        if reads_a_window and medium.scheme.moving_box:
            ranges = _reached_columns(medium, survey, shot)
        starts = [
            range(max(lo, 0) // side * side, min(hi, count), side)
            for (lo, hi), count in zip(ranges, lateral, strict=True)
        ]
        for corner in itertools.product(*starts):
            columns = [(start, start + side) for start in corner]
            for number, grid in enumerate(grids):
                if any(grid.strides):  # a constant is sent as one number
                    leading = [(0, count) for count in grid.shape[: -len(lateral) - 1]]
                    yield Piece(number, (*leading, *columns))
        yield Piece(spread_numbers[id(survey.receivers[shot])])

    of_each_shot = (list(pieces(shot)) for shot in shots)
    return ArrayPieces([*grids, *spreads.values()], of_each_shot, list(spread_numbers.values()))
