"""A model on the mesh: `Scheme` is what stays fixed during an inversion, and `Medium` adds what changes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..grid.box import Box
from ..grid.mesh import Mesh
from ..grid.topography import Topography
from ..kernels.equation import Equation, StationsInRock
from ..rock.properties import Properties
from ..rock.sides import Side


class Stations(NamedTuple):
    """A shot's sources or receivers on the mesh. See `StationsInRock` for the attributes."""

    positions: Array
    directions: Array
    scaled: Array

    @property
    def directed(self) -> Array:
        """True for forces and geophones."""
        return np.asarray(self.directions.any(axis=1))


@dataclass(frozen=True)
class Scheme:
    """An equation and its discretisation, which hold for any values of the rock properties.

    Attributes
    ----------
    origin : tuple of float
        The position in m of the model's first cell, in the user's order of axes.
    dt : float
        The time step in s.
    topography : Topography or None
        The free surface, if it runs between the cells.
    """

    equation: Equation
    mesh: Mesh
    origin: tuple[float, ...]
    dt: float
    dtype: str
    moving_box: bool = True
    offload: str | None = None
    topography: Topography | None = None

    @property
    def strips(self) -> bool:
        """Whether dense receivers are recorded as `grid.strips`.

        That pays on the wide cells of fitted stencils in 2D, where receivers often outnumber the columns.
        """
        wide_cells = self.mesh.ndim == 2 and self.mesh.fitted_to is not None
        return wide_cells and len(self.equation.fields.components) == 1 and not self.offload

    def locate(self, points: Array) -> Array:
        """Return the fractional cell indices of positions in m, shape (n, ndim), with the axes reversed."""
        return (points - self.origin)[:, ::-1] / self.mesh.spacing + self.mesh.interior.lo


@dataclass(frozen=True)
class Medium:
    """The rock that waves run through in one evaluation.

    Attributes
    ----------
    properties : mapping
        Arrays in the user's order of axes. They are not copied: each shot takes the part that it reaches.
    fastest : float
        The speed in m/s of the fastest wave anywhere.
    threads : int
        How many one shot may use.
    layered : frozenset of Side
        Those of an elastic model. They are found once, since a worker may get only a part of the model.
    """

    scheme: Scheme
    properties: Properties
    fastest: float
    threads: int
    layered: frozenset[Side] = frozenset()

    def fastest_speed(self, cells: Box) -> Array:
        """Return the fastest wave's speed in m/s in a box of cells, counted from the model's corner."""
        in_box = {
            name: values.T[cells.slices].astype(self.scheme.dtype, copy=False)
            for name, values in self.properties.items()
        }
        return self.scheme.equation.fastest_speed(in_box)

    def rock_at(self, stations: Stations) -> StationsInRock:
        """Return the stations with the properties of the cell nearest to each."""
        nearest = np.rint(stations.positions).astype(int) - self.scheme.mesh.interior.lo
        index = tuple(nearest.T[::-1])
        return StationsInRock(
            *stations, {name: values[index].astype(float) for name, values in self.properties.items()}
        )
