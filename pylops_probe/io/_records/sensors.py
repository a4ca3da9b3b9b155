"""What the traces record: the directions of geophones and forces, and the sign of the samples."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import Array, frozen
from ..._coordinates import Line, turned
from ..._releases import reading_release
from ...survey import Survey
from .._findings import Findings
from .grouping import Found


def stated_directions(found: Found, own_line: Line | None, findings: Findings) -> Array | None:
    """Return the directions that the files give their receivers, along the axes that the positions now have.

    In-line geophones point along `own_line`. On a 2D line, cross-line geophones among others are dropped.
    """
    stated, ndim = found.direction, found.sources.shape[1]
    if stated is None:
        return None
    if stated.shape[-1] < ndim:
        return np.insert(stated, 1, 0, axis=-1)
    if ndim == 3:
        if not found.ours and stated[..., :2].any():
            findings.doubt(
                "sensor",
                "Horizontal geophones are taken to point along the model's axes. Confirm that with "
                "receiver_direction=.",
            )
        return stated
    directions = stated if stated.shape[-1] == 2 else stated[..., ::2]
    cross_line = np.asarray(stated.any(axis=-1) & ~directions.any(axis=-1))
    if cross_line.all():
        raise findings.fatal(
            "The geophones point across the line, where 2D waves do not move. Give another trace_code=, or "
            "ndim=3."
        )
    if cross_line.any() and reading_release() >= 3:
        findings.doubt(
            "sensor",
            f"{cross_line.sum()} traces of cross-line geophones are left out, since 2D waves do not move "
            "that way. trace_code= chooses the components, and ndim=3 keeps all.",
        )
        found.keep(~cross_line)
        directions = directions[~cross_line]
    if own_line and found.line and reading_release() >= 3:
        directions = turned(directions, own_line, found.line, 2)
    return directions


def checked_directions(
    found: Found, source: ArrayLike | None, receiver: ArrayLike | None
) -> tuple[Array | None, Array | None]:
    """Check the directions as `Survey` will. Those that are all zero become None."""
    if source is not None or receiver is not None:
        Survey(
            found.sources, found.spreads, [1, 0], 1.0, source_direction=source, receiver_direction=receiver
        )

    def checked(vectors: ArrayLike | None) -> Array | None:
        return None if vectors is None or not np.any(vectors) else frozen(np.asarray(vectors, float))

    return checked(source), checked(receiver)


def for_each_trace(vectors: Array | None, found: Found) -> Array:
    """Return the receivers' directions with a row for each trace."""
    shape = found.receivers.shape
    if vectors is None or vectors.ndim == 1:
        return np.broadcast_to(0.0 if vectors is None else vectors, shape)
    return np.tile(vectors, (shape[0] // len(vectors), 1))


def apply_polarity(found: Found, directions: Array | None, polarity: int | None) -> None:
    """Turn the traces so that a rise in pressure, and motion along a geophone's direction, are positive.

    SEG-Y's code 1 stores a rise in pressure and upward motion as negative numbers, and code 2 as positive
    ones. It says nothing of horizontal geophones. A user's `polarity` replaces the code, once the files
    agree.
    """
    codes, signs = found.polarity_codes, np.ones(1)
    if codes is not None and codes.any() and reading_release() > 1:
        if polarity is None and reading_release() >= 3:
            live = found.numbers >= 0
            vectors = for_each_trace(directions, found)[live]
            # 1 for what code 2 stores as positive: pressure, or a geophone that points up.
            sense = np.where(vectors.any(axis=1), -np.sign(vectors[:, -1]), 1)
            stored = np.select([codes == 1, codes == 2], [-1, 1], 0)[found.numbers[live]]
            signs = np.ones(len(codes))
            signs[found.numbers[live]] = np.where(sense * stored < 0, -1, 1)
        elif 1 in codes and 2 in codes:
            signs = np.where(codes == 1, -1.0, 1.0)
    found.gains = found.gains * signs * (polarity or 1)


def name_reciprocal_wavelets(sources: Array | None, receivers: Array | None, findings: Findings) -> None:
    """Say which wavelet a reciprocal gather needs, given the directions once the roles are swapped."""
    forces = np.atleast_1d(False if sources is None else sources.any(axis=-1))
    geophones = np.atleast_1d(False if receivers is None else receivers.any(axis=-1))
    advice = []
    if forces.any() and not geophones.all():
        advice.append(
            "of a geophone's gather must be minus the integral over time of the true one, over 1000"
        )
    if geophones.any() and not forces.all():
        advice.append("of a hydrophone's gather must be -1000 times the true one's derivative")
    if advice:
        findings.doubt(
            "sensor",
            f"With the roles swapped, the wavelet {', and that '.join(advice)}. Give that, or estimate it.",
        )
