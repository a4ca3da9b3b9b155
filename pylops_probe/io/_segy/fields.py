"""Where the fields of a SEG-Y trace header are."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

from ..._wording import literal

# Each field's first byte, counted from 1 as in the standard, and its type. Byte 0 means that there is none.
FIELDS = {
    "record": (9, "i4"),
    "channel": (13, "i4"),
    "source_point": (17, "i4"),
    "cdp": (21, "i4"),
    "cdp_trace": (25, "i4"),
    "code": (29, "i2"),
    "vertical_sum": (31, "i2"),
    "use": (35, "i2"),
    "offset": (37, "i4"),
    "receiver_elevation": (41, "i4"),
    "receiver_depth": (0, "i4"),
    "source_elevation": (45, "i4"),
    "source_depth": (49, "i4"),
    "receiver_datum": (53, "i4"),
    "source_datum": (57, "i4"),
    "source_water_depth": (61, "i4"),
    "receiver_water_depth": (65, "i4"),
    "elevation_scalar": (69, "i2"),
    "coordinate_scalar": (71, "i2"),
    "source_x": (73, "i4"),
    "source_y": (77, "i4"),
    "receiver_x": (81, "i4"),
    "receiver_y": (85, "i4"),
    "coordinate_units": (89, "i2"),
    "static": (103, "i2"),
    "lag_a": (105, "i2"),
    "lag_b": (107, "i2"),
    "delay": (109, "i2"),
    "samples": (115, "u2"),
    "interval": (117, "u2"),
    "gain": (121, "i2"),
    "correlated": (125, "i2"),
    "sweep_length": (131, "i2"),
    "weighting": (169, "i2"),
    "cdp_x": (181, "i4"),
    "cdp_y": (185, "i4"),
    "inline": (189, "i4"),
    "crossline": (193, "i4"),
    "value_unit": (203, "i2"),
    "transduction": (205, "i4"),
    "transduction_power": (209, "i2"),
    "transduction_unit": (211, "i2"),
    "time_scalar": (215, "i2"),
    "source_type": (217, "i2"),
}

# Revision 2's first extension header: where not zero, these replace the fields above, free of their scalars.
EXTENSION = {
    "record": (17, "i8", None),
    "receiver_elevation": (33, "f8", "elevation_scalar"),
    "receiver_depth": (41, "f8", "elevation_scalar"),
    "source_elevation": (49, "f8", "elevation_scalar"),
    "source_depth": (57, "f8", "elevation_scalar"),
    "receiver_datum": (65, "f8", "elevation_scalar"),
    "source_datum": (73, "f8", "elevation_scalar"),
    "source_water_depth": (81, "f8", "elevation_scalar"),
    "receiver_water_depth": (89, "f8", "elevation_scalar"),
    "source_x": (97, "f8", "coordinate_scalar"),
    "source_y": (105, "f8", "coordinate_scalar"),
    "receiver_x": (113, "f8", "coordinate_scalar"),
    "receiver_y": (121, "f8", "coordinate_scalar"),
    "offset": (129, "f8", None),
    "interval": (145, "f8", None),
    "cdp_x": (161, "f8", "coordinate_scalar"),
    "cdp_y": (169, "f8", "coordinate_scalar"),
}
SCALARS = (0, 1, 10, 100, 1000, 10000)
TYPES = ("i2", "u2", "i4", "u4", "i8", "f4", "f8", "ibm")

Moved = tuple[tuple[str, int, str], ...]


def as_moved(header_bytes: Mapping[str, Any] | None, size: int) -> Moved:
    """Check the keyword `header_bytes` against headers of `size` bytes."""
    if not isinstance(header_bytes, Mapping | None):
        example = literal({"inline": 9})
        raise ValueError(f"header_bytes must be a dict such as {example}, got {header_bytes!r}.")
    moved = []
    for name, place in (header_bytes or {}).items():
        if name not in FIELDS:
            raise ValueError(f"header_bytes has no field {name!r}; use one of {', '.join(FIELDS)}.")
        paired = isinstance(place, list | tuple) and len(place) == 2
        byte, kind = place if paired else (place, FIELDS[name][1])
        whole = isinstance(byte, numbers.Integral) and not isinstance(byte, bool)
        if not (whole and kind in TYPES and 0 <= byte <= size + 1 - (4 if kind == "ibm" else int(kind[1]))):
            raise ValueError(
                f"header_bytes gives {place!r} for {name}. Give its first byte within the {size} of a trace "
                f"header, 0 for none, or that byte and one of the types {', '.join(TYPES)}."
            )
        moved.append((name, int(byte), kind))
    return tuple(moved)
