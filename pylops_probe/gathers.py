"""Angle gathers, as they are returned, written and drawn."""

from __future__ import annotations

from dataclasses import dataclass, field

from ._checks import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class AngleGathers:
    """What `angle_gathers` returns.

    Attributes
    ----------
    values : numpy.ndarray, shape (places, angles, nz)
        The image at each place and angle, on the model's depths. It is positive where the velocity should be
        higher, and is divided by the source illumination.
    at : numpy.ndarray, shape (places,) in 2D and (places, 2) in 3D
        The places' x, or x and y, in m: the model's columns nearest to those that were asked for.
    angles : numpy.ndarray, shape (angles,)
        Of incidence, in degrees.
    flatness : numpy.ndarray, shape (places,)
        The semblance across the angles. It is 1 if all events are flat and equally strong, as in the right
        velocity, and falls toward 0 as they bend.
    """

    values: Array = field(repr=False)
    at: Array
    angles: Array
    flatness: Array
