"""The arrays in a file that holds several, before any of them is read."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from .._checks import Array
from ..rock.properties import ROCK

# Elastic models may keep this beside the properties that we read, and it must not be taken for one.
_OF_SHEAR_WAVES = ("qs",)


@dataclass(frozen=True)
class StoredArray:
    """An array in an HDF5, MATLAB or NumPy file. `load` reads it, and works only while the file is open."""

    shape: tuple[int, ...]
    load: Callable[[], Array]

    @classmethod
    def holding(cls, values: Array) -> StoredArray:
        """Return the entry for an array that has been read already."""
        return cls(values.shape, lambda: values)

    @property
    def sizes(self) -> tuple[int, ...]:
        """The shape without its axes of one entry, of which MATLAB gives one to every vector."""
        return tuple(size for size in self.shape if size > 1)


# By name. A group's dataset and a structure's field are named as "model/vp", and a cell as "gathers/0".
StoredArrays = Mapping[str, StoredArray]


def listing(arrays: StoredArrays) -> str:
    """List arrays with their shapes, for a message. Those in a cell array are listed once, by its name."""
    shapes_by_name: dict[str, list[tuple[int, ...]]] = {}
    for name, array in arrays.items():
        shapes_by_name.setdefault(re.sub(r"/\d+$", "", name), []).append(array.shape)
    entries = []
    for name, shapes in shapes_by_name.items():
        count = f"{len(shapes)} of " if len(shapes) > 1 else ""
        entries.append(f"'{name}' {count}{shapes[0]}")
    return ", ".join(entries) or "nothing"


def words_in(label: str) -> list[str]:
    """Return the words of an array's or a column's name, without its group and a unit in brackets."""
    stem = re.split(r"[(\[]", label)[0].rpartition("/")[2]
    return re.findall(r"[^\W\d_]+", stem.lower())


def property_named(label: str) -> str | None:
    """Return the rock property that an array's or a column's name stands for, as ``rho`` for density."""
    words = set(words_in(label))
    meant = [name for name, row in ROCK.items() if words & set(row.in_files.labels)]
    if "vp" in meant and "vp" not in words and ("vs" in meant or words_in(label)[0] == "s"):
        return "vs"  # as in "shear velocity" and "S-wave speed"
    if not meant:
        meant = [name for name in _OF_SHEAR_WAVES if name in words]
    return meant[0] if len(meant) == 1 else None


def unit_in_label(label: str, name: str) -> str | None:
    """Return the unit of the property `name` that a label carries, as ``tilt_deg`` and ``1/Q`` do."""
    if name == "q":
        return "1/Q" if re.search(r"(?<![\w/])1 ?/ ?q|inv", label, re.IGNORECASE) else None
    return ROCK[name].in_files.unit_named(re.split(r"[_ ]", label)[-1]) if label else None


def choose(path: Path, arrays: StoredArrays, key: str | None, wanted: str | None = None) -> str:
    """Return the name of the array to read: the one that `key` names, or the only one that can be meant.

    If a rock property is `wanted`, that is the one array which is named like it.
    """
    grids = {name: array for name, array in arrays.items() if len(array.sizes) in (2, 3)}
    # MATLAB's meshgrid gives the positions the values' shape.
    grids = {name: grids[name] for name in grids if words_in(name) not in (["x"], ["y"], ["z"])} or grids
    if key is not None:
        # MATLAB writes a structure's field as model.vp.
        for name in (str(key).lstrip("/"), str(key).replace(".", "/")):
            if name in arrays:
                return name
        cause = f"no array {key!r}"
    elif wanted and len(named := [name for name in grids if property_named(name) == wanted]) == 1:
        return named[0]
    elif (
        wanted not in (None, "vp")
        and grids
        and all(property_named(name) not in (None, wanted) for name in grids)
    ):
        cause = f"no array that is named like {wanted}"
    elif len(grids) == 1:
        return next(iter(grids))
    elif len(arrays) == 1:
        return next(iter(arrays))
    else:
        cause = "several arrays" if grids else "no 2D or 3D array"
    raise ValueError(
        f"{path} has {cause}: it holds {listing(grids or arrays)}. Name the one to read with key=."
    )
